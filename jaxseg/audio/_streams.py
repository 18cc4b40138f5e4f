"""Regroups a stream of blocks, so that no result depends on where the blocks happen to end."""

import itertools
from collections.abc import Iterable, Iterator

import numpy as np
from jaxtyping import Float, Shaped
from numpy.lib.stride_tricks import sliding_window_view

from jaxseg.audio._reading import Samples

Rows = Shaped[np.ndarray, "row ..."]

# Shorter gaps belong to the sound around them, like those between a clock's ticks.
SHORTEST_SILENCE = 0.5
_CELL_SECONDS = 0.01


def windows(
    blocks: Iterable[Rows], size: int, hop: int
) -> Iterator[Shaped[np.ndarray, "window ... size"]]:
    """Every whole window of `size` rows that starts at a multiple of `hop`, in batches."""
    held = None
    for block in blocks:
        held = block if held is None else np.concatenate([held, block])
        if len(held) >= size:
            batch = sliding_window_view(held, size, axis=0)[::hop]
            held = held[len(batch) * hop :]
            yield batch


def frames(
    blocks: Iterable[Samples], size: int, hop: int
) -> Iterator[Float[np.ndarray, "frame size"]]:
    """A window centred on every `hop` samples, the last of which may be fewer."""
    before = (size - hop) // 2
    return windows(_mirrored(blocks, before, size - 1 - before), size, hop)


def _mirrored(blocks: Iterable[Samples], before: int, after: int) -> Iterator[Samples]:
    """Extends both ends by reflection, since zeros would sound like a change."""
    held, started = np.empty(0), False
    for block in blocks:
        held = np.concatenate([held, block])
        if len(held) > 2 * (before + after):
            yield np.pad(held, (0 if started else before, 0), "reflect")[: -after - 1]
            held, started = held[-after - 1 :], True
    if len(held):
        yield np.pad(held, (0 if started else before, after), "reflect")


def stretches(
    blocks: Iterable[Samples], rate: int, silent_power: float
) -> Iterator[tuple[bool, Iterator[Samples]]]:
    """Alternating silence and sound: whether it is silent, and its blocks."""
    marked = _long_silences(_quiet_runs(blocks, rate, silent_power), SHORTEST_SILENCE * rate)
    for silent, group in itertools.groupby(marked, key=lambda pair: pair[0]):
        yield silent, (block for _, block in group)


def _quiet_runs(
    blocks: Iterable[Samples], rate: int, silent_power: float
) -> Iterator[tuple[bool, Samples]]:
    cell = round(_CELL_SECONDS * rate)
    held, last = np.empty(0), None
    for block in blocks:
        held = np.concatenate([held, block])
        whole, held = np.split(held, [len(held) // cell * cell])
        if len(whole):
            quiet = whole.reshape(-1, cell).var(axis=1) <= silent_power
            changes = np.flatnonzero(np.diff(quiet)) + 1
            yield from zip(
                quiet[np.r_[0, changes]].tolist(), np.split(whole, changes * cell), strict=True
            )
            last = bool(quiet[-1])
    if len(held):
        # Too few samples to judge, unless they are all there is.
        yield bool(held.var() <= silent_power) if last is None else last, held


def _long_silences(
    runs: Iterable[tuple[bool, Samples]], shortest: float
) -> Iterator[tuple[bool, Samples]]:
    held: list[Samples] = []
    quiet_length, heard = 0, False
    for quiet, block in runs:
        held.append(block)
        quiet_length = quiet_length + len(block) if quiet else 0
        heard = heard or not quiet
        if not quiet or quiet_length >= shortest:
            yield from ((quiet, part) for part in held)
            held = []
    yield from ((not heard, part) for part in held)
