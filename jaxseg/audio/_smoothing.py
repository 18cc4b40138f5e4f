"""Turns noisy local opinions into runs of one label, holding only what is still undecided."""

import itertools
from collections.abc import Iterable, Iterator

import numpy as np
from jaxtyping import Float, Int

from jaxseg.audio._streams import windows


def best_path(evidence: Iterable[Float[np.ndarray, " state"]], switch_cost: float) -> Iterator[int]:
    """The states with the greatest total evidence, less a cost for each change (Viterbi)."""
    totals = None
    undecided: list[Int[np.ndarray, " state"]] = []
    for scores in evidence:
        if totals is None:
            totals = scores
            continue
        leader = totals.argmax()
        stays = totals > totals[leader] - switch_cost
        origins = np.where(stays, np.arange(len(totals)), leader)
        if (origins == leader).all():
            # Every path now runs through the leader, so nothing later can change the past.
            yield from _traced(undecided, int(leader))
            undecided = []
        else:
            undecided.append(origins)
        totals = np.maximum(totals - totals[leader], -switch_cost) + scores
    if totals is not None:
        yield from _traced(undecided, int(totals.argmax()))


def _traced(origins: list[Int[np.ndarray, " state"]], last: int) -> list[int]:
    path = [last]
    for step in reversed(origins):
        path.append(int(step[path[-1]]))
    return path[::-1]


def majority(
    votes: Iterable[Int[np.ndarray, " frame"]], classes: int, reach: int
) -> Iterator[tuple[int, bool]]:
    """The commonest vote within `reach` of each frame, and whether the frame agrees with it."""
    absent = [np.full(reach, -1)]
    for batch in windows(itertools.chain(absent, votes, absent), 2 * reach + 1, 1):
        winners = np.argmax([(batch == target).sum(axis=1) for target in range(classes)], axis=0)
        yield from zip(winners.tolist(), (batch[:, reach] == winners).tolist(), strict=True)
