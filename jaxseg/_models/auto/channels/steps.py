"""A second start for the search, where steps are so frequent that they pass for persistence."""

import math
from collections.abc import Sequence

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from jaxseg._models.auto.channels import traits

# The median size of a difference of two standard normal values.
_MEDIAN_MOVE = 0.954
_WIDTH = 5
# A random walk has a few steps by chance, so fewer than this must save half a nat a row.
_MANY_MORE = 3


def plain_steps(z: traits.Table, min_size: int) -> list[int]:
    """The edges where the means of a few rows differ by more than independent noise would allow."""
    (n, count), width = z.shape, _WIDTH
    if n < 2 * width:
        return [0, n]
    moves = np.abs(np.diff(z, axis=0))
    # Most moves of a channel with few values are zero.
    spread = np.maximum(np.median(moves, axis=0) / _MEDIAN_MOVE, moves.mean(axis=0) / 4 + 1e-12)
    sums = np.pad(np.cumsum(traits.despiked(z) / spread, axis=0), ((1, 0), (0, 0)))
    gains = (sums[2 * width :] - 2 * sums[width:-width] + sums[: -2 * width]) ** 2 / (4 * width)
    savings = np.maximum(gains - math.log(n) / 2 - math.log(count), 0).sum(axis=1)
    near = sliding_window_view(np.pad(savings, width - 1), 2 * width - 1)
    is_peak = (near.argmax(axis=1) == width - 1) & (savings > math.log(n))
    edges = [0]
    for place in (width + np.flatnonzero(is_peak)).tolist():
        if edges[-1] + min_size <= place <= n - min_size:
            edges.append(place)
    return [*edges, n]


def are_better(view: traits.View, edges: Sequence[int], others: Sequence[int]) -> bool:
    """Whether these edges are more, and describe the levels more briefly under their own lags."""
    if (more := len(edges) - len(others)) <= 0:
        return False
    return _nats(view, others) - _nats(view, edges) > (0 if more >= _MANY_MORE else len(view.z) / 2)


def _nats(view: traits.View, edges: Sequence[int]) -> float:
    """The code length of the levels, where each channel takes all of the breaks or none."""
    n, lengths = len(view.z), []
    for own in edges, [0, n]:
        fit = view.about(own)
        variances = (fit.innovations - traits.by_segment(fit.innovations, own)).var(axis=0)
        lengths.append(n / 2 * np.log(variances + 1e-24) + fit.nats + len(own) * math.log(n) / 2)
    return float(np.minimum(*lengths).sum()) + len(edges) * (math.log(3 * n) + 1)
