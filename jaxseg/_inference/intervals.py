"""Intervals for breaks, from draws of their errors."""

import math

import numpy as np
from jaxtyping import Int

from jaxseg._drive.requests import stacked


@stacked
def intervals(
    errors: Int[np.ndarray, "series break replicate"],
    edges: Int[np.ndarray, "series break+2"],
    *,
    level: float,
) -> Int[np.ndarray, "series break 2"]:
    """Intervals with both ends included. Each holds its break, and stops short of the next ones."""
    tail, ordered, last = (1 - level) / 2, np.sort(errors), errors.shape[2] - 1
    earliest = ordered[..., math.floor(last * tail)]
    latest = ordered[..., math.ceil(last * (1 - tail))]
    previous, breaks, following = edges[:, :-2], edges[:, 1:-1], edges[:, 2:]
    # An estimate that tends to come late puts the true break early.
    low = np.clip(breaks - latest, previous + 1, breaks)
    return np.stack([low, np.clip(breaks - earliest, breaks, following - 1)], axis=2)
