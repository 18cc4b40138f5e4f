"""Intervals for breaks, from draws of their errors."""

import math
from collections.abc import Sequence

import numpy as np
from jaxtyping import Int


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
