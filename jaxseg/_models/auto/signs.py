"""Cheap checks of a fit, which say what is worth judging. They keep clean series fast."""

import math

import numpy as np

from jaxseg._models.auto.description import Judged

# In standard errors. A sign is only a reason to look, so it may often be false.
_NOTICEABLE = 2.5
_CLUSTER_SPAN = 10


def of_heavy_tails(judged: Judged) -> bool:
    """A high kurtosis, or a short segment that may have fenced off an outlier."""
    squares = judged.squares
    excess = len(squares) * (squares @ squares) / (squares.sum() ** 2 + 1e-100) - 3
    return excess > _NOTICEABLE * math.sqrt(24 / len(squares)) or judged.pieces.lengths.min() < 30


def of_clusters(judged: Judged) -> bool:
    """Sizes that follow the last few, or segments that may each be one cluster."""
    if len(judged.squares) < 4 * _CLUSTER_SPAN:
        return False
    if judged.pieces.variances.max() > 1.5 * judged.pieces.variances.min():
        return True
    sizes = np.sqrt(judged.squares)
    sizes -= sizes.sum() / len(sizes)
    sums = sizes.cumsum()
    recent = sums[_CLUSTER_SPAN:-1] - sums[: -_CLUSTER_SPAN - 1]
    correlation = sizes[_CLUSTER_SPAN + 1 :] @ recent / (sizes @ sizes + 1e-100)
    return correlation * math.sqrt(len(sizes) / _CLUSTER_SPAN) > _NOTICEABLE


def of_odd_shape(judged: Judged) -> bool:
    """Jarque and Bera's statistic, beyond what a broken line's knots would cost."""
    squares, n = judged.squares, len(judged.squares)
    variance = squares.sum() / n + 1e-50
    skewness = squares @ np.copysign(np.sqrt(squares), judged.pieces.residuals) / n / variance**1.5
    excess = squares @ squares / n / variance**2 - 3
    return n * (skewness**2 / 6 + excess**2 / 24) > 15


def of_one_noise(judged: Judged) -> bool:
    """Whether a rough test fails to tell the segments' variances and first lags apart."""
    pieces = judged.pieces
    if (count := len(pieces.orders)) == 1:
        return True
    lengths = pieces.lengths
    traits = np.array(
        [np.log(pieces.variances) / 2, pieces.filters[:, 1] * pieces.orders.astype(bool) / 2**0.5]
    )
    traits -= (traits @ lengths)[:, None] / pieces.edges[-1]
    return float((traits * traits).sum(axis=0) @ lengths) < 30 + 5 * count
