"""How much a pairwise likelihood overstates its evidence."""

from collections.abc import Sequence

import numpy as np
from jaxtyping import Float

from jaxseg._families.gradient.sandwich import Sandwich, memory, score_autocovariance

# Every observation is in two pairs at least.
_LEAST_CALIBRATION = 2.0
# A break at the best of all places takes out as much noise as this many more means would.
_SEARCH_FREEDOM = 3
# A faint but long memory can end Geyer's sequence at once, so look at least this many lags back.
_LEAST_REACH = 20
# What is left of slow dependence within segments understates it, and counts this many times.
_WARINESS = 1.5


def calibration(sandwiches: Sequence[Sandwich], searched: bool) -> float:
    """The mean eigenvalue of H^-1 J, pooled over segments whose breaks may have been searched."""
    pooled, n = _pooled(sandwiches)
    means = len(sandwiches) + searched * _SEARCH_FREEDOM * (len(sandwiches) - 1)
    return max(_long_run(pooled, n, memory(pooled), means), _LEAST_CALIBRATION)


def calibration_along(
    sandwiches: Sequence[Sandwich],
    contrasts: Sequence[Float[np.ndarray, "time neighbour"]],
    max_lag: int,
) -> float:
    """The least calibration that lets a break pay as a change of one parameter, at its own.

    The mean eigenvalue gives the usual gain of a false break. But the largest gains come from
    the directions whose scores vary the most, and those are what a search finds.

    Args:
        sandwiches: The sandwich of each segment.
        contrasts: For each segment, the terms of its neighbours' log-likelihoods less its own.
        max_lag: The longest lag of a pair.
    """
    projected = []
    for sandwich, contrast in zip(sandwiches, contrasts, strict=True):
        finite = np.where(np.isfinite(contrast), contrast, 0)
        directions = np.linalg.lstsq(sandwich.scores, finite, rcond=None)[0]
        directions /= np.linalg.norm(directions, axis=0) + 1e-300
        projected.append(sandwich._replace(scores=sandwich.scores @ directions))
    own = _wary(near_calibration(projected, max_lag), calibration(projected, searched=True))
    # A position costs log n, and a parameter half of that.
    parameters = max(float(np.mean([sandwich.scores.shape[1] for sandwich in sandwiches])), 1)
    return own * 3 / (2 + parameters)


def near_calibration(sandwiches: Sequence[Sandwich], max_lag: int) -> float:
    """The calibration from overlapping pairs. It sees heavy tails, but no slow dependence."""
    return max(_long_run(*_pooled(sandwiches), max_lag, len(sandwiches)), _LEAST_CALIBRATION)


def wary_calibration(sandwiches: Sequence[Sandwich], max_lag: int) -> float:
    """The calibration within many segments, which may have cut up a slow dependence."""
    (pooled, n), count = _pooled(sandwiches), len(sandwiches)
    reach = max(memory(pooled), min(_LEAST_REACH, n // (5 * count)), max_lag)
    return _wary(near_calibration(sandwiches, max_lag), _long_run(pooled, n, reach, count))


def _wary(near: float, far: float) -> float:
    return max(far + (_WARINESS - 1) * max(far - near, 0), _LEAST_CALIBRATION)


def _pooled(sandwiches: Sequence[Sandwich]) -> tuple[Float[np.ndarray, " lag"], int]:
    """The sums of the scores' lagged products, and how many times there are."""
    lengths = [len(sandwich.scores) for sandwich in sandwiches]
    pooled = np.zeros(max(lengths))
    for sandwich in sandwiches:
        pooled[: len(sandwich.scores)] += score_autocovariance(sandwich.scores)
    return pooled, sum(lengths)


def _long_run(pooled: Float[np.ndarray, " lag"], n: int, reach: int, means: int) -> float:
    # Scores sum to zero within a segment, which hides as much of their variance as this.
    hidden = (2 * reach + 1) * means
    return float(pooled[0] + 2 * pooled[1 : reach + 1].sum()) / max(n - hidden, n / 4)
