"""What each row adds to the sums of `rate_loss`, for events, counts and amounts."""

import math
from typing import Any, Literal

import numpy as np
from jaxtyping import Float

Kind = Literal["events", "counts", "amounts"]
Values = Float[np.ndarray, "*series time"]

# Poisson counts are negative binomial ones whose variance is this share above their mean.
_NO_EXCESS = 1e-7
_HIGHEST_SHAPE = 1e4

_lgamma = np.vectorize(math.lgamma, otypes=[float])


def rate_statistics(
    y: Values, kind: Kind, size: Any, weights: Any = 1.0
) -> tuple[Float[np.ndarray, "4 *series time"], Values]:
    """Each row's (k, f, A, S), and what `rate_loss` leaves out of minus its log-likelihood.

    Args:
        y: The observations.
        kind: What they are.
        size: The negative binomial's size, or the amounts' gamma shape.
        weights: For counts their exposures, and otherwise the weight of being zero or not.
    """
    statistics = np.zeros((4, *y.shape))
    if kind == "counts":
        statistics[0], statistics[1] = y, size * weights
        return statistics, minus_log_ways(y, statistics[1])
    is_some = y > 0
    statistics[0], statistics[1] = weights * is_some, weights * ~is_some
    if kind == "events":
        return statistics, np.zeros(y.shape)
    statistics[2], statistics[3] = size * is_some, y
    constants = size + _lgamma(size) - (size - 1) * np.log(np.where(is_some, y, 1))
    return statistics, is_some * constants


def poisson_size(y: Float[np.ndarray, " time"]) -> float:
    """A negative binomial's size that is as good as infinite for these counts."""
    return max(float(y.mean()), 1) / _NO_EXCESS


def minus_log_ways(y: np.ndarray, size: Any) -> np.ndarray:
    """Minus the log of the negative binomial's coefficient."""
    from scipy.special import betaln

    return np.log(y + size) + betaln(size, y + 1)


def gamma_shape(y: Float[np.ndarray, " time"], starts: Any) -> float:
    """The shape of the values above zero, given a scale for each segment."""
    counts, totals = np.add.reduceat(1.0 * (y > 0), starts), np.add.reduceat(y, starts)
    counts, totals = counts[counts > 0], totals[counts > 0]
    if (freedom := counts.sum() - len(counts)) == 0:
        return 1.0
    gap = (counts @ np.log(totals / counts) - np.log(y[y > 0]).sum()) / freedom
    gap = max(float(gap), 0.5 / _HIGHEST_SHAPE)
    # Within 1.5% of the root of log(shape) - digamma(shape) = gap.
    return (3 - gap + math.sqrt((gap - 3) ** 2 + 24 * gap)) / (12 * gap)
