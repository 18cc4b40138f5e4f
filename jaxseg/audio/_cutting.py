"""Runs jaxseg's search along a stream of any length, a window at a time."""

from collections.abc import Callable, Iterable, Iterator
from typing import Generic, NamedTuple, TypeVar

import numpy as np

from jaxseg.audio._streams import Rows

Fit = TypeVar("Fit")


class Piece(NamedTuple, Generic[Fit]):
    """A segment, or a part of one that is longer than the window.

    Attributes:
        fit: What the search said of the segment.
        continues: Whether the next piece belongs to the same segment.
    """

    rows: Rows
    fit: Fit
    continues: bool


def cut(
    blocks: Iterable[Rows], search: Callable[[Rows], list[tuple[int, Fit]]], window: int
) -> Iterator[Piece[Fit]]:
    """Cut a stream where `search`, which gives each segment's stop and fit, finds breaks.

    Breaks near the end of a window were placed without seeing what follows, so they are
    dropped, and the next window starts from the last break that was kept. The edge of a
    window is therefore never taken for a break.
    """
    trusted = window - window // 8
    held = None
    for block in blocks:
        held = block if held is None else np.concatenate([held, block])
        while len(held) > window:
            start = 0
            for stop, fit in search(held[:window]):
                if stop > trusted:
                    break
                yield Piece(held[start:stop], fit, continues=False)
                start = stop
            if start < window // 4:
                yield Piece(held[start : window // 2], fit, continues=True)
                start = window // 2
            held = held[start:]
    if held is not None:
        start = 0
        for stop, fit in search(held):
            yield Piece(held[start:stop], fit, continues=False)
            start = stop
