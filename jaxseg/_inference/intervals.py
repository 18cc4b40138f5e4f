"""Intervals for breaks, from the simulated two-sided walk of Ma and Yau.

Data are drawn from a break's two fitted neighbours, and the break is estimated again with their
parameters known. The error of that estimate stands for the error of the real one.
"""

import itertools
import math
from collections.abc import Sequence

import numpy as np
from jaxtyping import Int

from jaxseg._contract.answer import Segment, Solved
from jaxseg._contract.model import REPLICATES, Likelihood, Walk

_PILOT, _FIRST_REACH = 100, 16
# Replicates are drawn in parts of about this many values.
_VALUES_AT_ONCE = 2**19


def simulated_errors(
    solved: Solved, likelihood: Likelihood, segments: Sequence[Segment], seed: int
) -> Int[np.ndarray, "break replicate"]:
    if (own := likelihood.break_errors(solved, seed)) is not None:
        return own
    errors = [
        _errors(solved, likelihood, left, right, seed, index)
        for index, (left, right) in enumerate(itertools.pairwise(segments))
    ]
    return np.array(errors, np.int64).reshape(-1, REPLICATES)


def intervals(
    errors: Int[np.ndarray, "break replicate"], edges: Sequence[int], level: float
) -> Int[np.ndarray, "break 2"]:
    """Both ends included. Each holds its break, and stops short of the breaks on either side."""
    if not len(errors):
        return np.zeros((0, 2), np.int64)
    tail, ordered, last = (1 - level) / 2, np.sort(errors, axis=1), errors.shape[1] - 1
    earliest, latest = ordered[:, math.floor(last * tail)], ordered[:, math.ceil(last * (1 - tail))]
    previous, breaks, following = (np.array(part) for part in (edges[:-2], edges[1:-1], edges[2:]))
    # An estimate that tends to come late puts the true break early.
    low = np.clip(breaks - latest, previous + 1, breaks)
    return np.column_stack([low, np.clip(breaks - earliest, breaks, following - 1)])


def _errors(
    solved: Solved, likelihood: Likelihood, left: Segment, right: Segment, seed: int, index: int
) -> Int[np.ndarray, " replicate"]:
    observed, shared = solved.observed, solved.answer.findings.shared
    room = left.stop - max(left.start, likelihood.initial_values), right.stop - right.start
    if (quick := likelihood.quick_errors(observed, left, right, room, seed)) is not None:
        return quick
    rng = np.random.default_rng([seed, index])
    sources = likelihood.source(observed, left, right), likelihood.source(observed, right, left)

    def draw(reach: int, count: int) -> Int[np.ndarray, " count"]:
        before, after = min(reach, room[0]), min(reach, room[1])
        size = max(1, _VALUES_AT_ONCE // ((before + after) * observed[0].size))
        requests = (
            Walk(left, right, before, after, min(size, count - done), rng, sources, shared)
            for done in range(0, count, size)
        )
        walks = (np.nan_to_num(likelihood.walk(observed, one), nan=-np.inf) for one in requests)
        return np.concatenate([walk.argmax(axis=0) for walk in walks]) - before

    # The walk must be long enough that its peak is seldom near an end.
    reach = _FIRST_REACH
    while reach < max(room) and np.mean(np.abs(draw(reach, _PILOT)) > reach // 2) > 0.015:
        reach *= 2
    return draw(reach, REPLICATES)
