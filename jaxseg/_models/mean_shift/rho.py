"""Estimates of lag-one autocorrelation that shifts of level hardly move.

They come from Chakar, Lebarbier, Lévy-Leduc and Robin, "A robust approach for estimating
change-points in the mean of an AR(1) process". Each compares the scales of two filtered series.
"""

import dataclasses
import functools
import math
import statistics
from typing import Literal

import numpy as np
from jaxtyping import Float

from jaxseg._contract.dynamics import recurse
from jaxseg._status import SeriesError, Status

Vector = Float[np.ndarray, " time"]
Method = Literal["robust", "qn", "cauchy"]

METHODS = ("robust", "qn", "cauchy")
_LIMIT = 0.99
_SHORTEST = 8
_NORMAL = statistics.NormalDist()
# A series of this length gives the asymptotic variance to about 2%.
_SIMULATED_LENGTH = 2**17


@dataclasses.dataclass(frozen=True)
class RhoEstimate:
    """An estimate of the noise's lag-one autocorrelation.

    Attributes:
        rho: The estimate, kept within ±0.99.
        stderr: The asymptotic standard error under AR(1) noise of the method's distribution.
        pvalue: The p-value of the two-sided test of rho = 0.
        clipped: Whether the formula gave a value beyond those limits.
    """

    rho: float
    stderr: float
    pvalue: float
    clipped: bool


def raw_estimate(y: Vector, method: Method) -> float:
    """The formula's value, which can leave (-1, 1). For "cauchy", before its transformation."""
    if len(y) < _SHORTEST:
        message = f"rho needs at least {_SHORTEST} observations, and the series has {len(y)}"
        raise SeriesError(Status.INFEASIBLE, message)
    if method == "qn":
        wide, narrow = qn(y[1:] + y[:-1]), qn(np.diff(y))
    else:
        wide, narrow = median_size(y[2:] - y[:-2]), median_size(np.diff(y))
    if narrow == 0:
        message = "rho cannot be estimated, since too many neighbouring values are equal"
        raise SeriesError(Status.DEGENERATE, message)
    ratio = min(float(wide) / float(narrow), 1e8) ** 2
    return (ratio - 1) / (ratio + 1) if method == "qn" else ratio - 1


def to_rho(raw: float, method: Method) -> float:
    return min(max(_transformed(raw, method), -_LIMIT), _LIMIT)


def with_uncertainty(raw: float, method: Method, n: int) -> RhoEstimate:
    rho = to_rho(raw, method)
    # Half the image of an interval, since the Cauchy transformation has no slope at zero.
    spread = _asymptotic_sd(method, round(rho, 2)) / math.sqrt(n)
    kept = rho if method != "cauchy" else rho * (2 + rho) if rho > 0 else rho**2 * (rho**2 - 2)
    stderr = (_transformed(kept + spread, method) - _transformed(kept - spread, method)) / 2
    pvalue = two_sided(raw * math.sqrt(n) / _asymptotic_sd(method, 0.0))
    return RhoEstimate(rho, stderr, pvalue, clipped=rho != _transformed(raw, method))


def two_sided(z: float) -> float:
    return math.erfc(abs(z) / math.sqrt(2))


def median_size(x: Vector) -> float:
    """The median of the absolute values, by sorting, which is quicker than NumPy's median."""
    ordered = np.sort(np.abs(x))
    return float(ordered[(len(x) - 1) // 2] + ordered[len(x) // 2]) / 2


def qn(x: Vector) -> float:
    """The Qn of Rousseeuw and Croux without its constant: a quartile of the pairs' distances."""
    x, half = np.sort(x), len(x) // 2 + 1

    def within(distance: float) -> int:
        return (
            int(np.searchsorted(x, x + distance, side="right").sum()) - len(x) * (len(x) + 1) // 2
        )

    # Bisection counts the pairs without listing them. The shortest half holds enough of them.
    low, high = 0.0, float(np.min(x[half - 1 :] - x[: len(x) - half + 1]))
    if within(low) >= math.comb(half, 2):
        return low
    while low < (middle := (low + high) / 2) < high and high - low > 1e-13 * high:
        low, high = (low, middle) if within(middle) >= math.comb(half, 2) else (middle, high)
    return high


def _transformed(raw: float, method: Method) -> float:
    if method != "cauchy":
        return raw
    root = math.sqrt(max(1 + raw, 0))
    return root - 1 if raw >= 0 else -math.sqrt(1 - root)


@functools.cache
def _asymptotic_sd(method: Method, rho: float) -> float:
    """The raw estimate's asymptotic deviation, from its influence on one seeded series."""
    from scipy.special import ndtr

    draw = getattr(
        np.random.default_rng(0), f"standard_{'cauchy' if method == 'cauchy' else 'normal'}"
    )
    y = recurse(np.full((1, 1, 1), rho), draw((_SIMULATED_LENGTH, 1, 1))).ravel()
    if method == "qn":
        distance = math.sqrt(2) * _NORMAL.inv_cdf(5 / 8)
        density = _NORMAL.pdf(distance / math.sqrt(2)) / math.sqrt(2)
        wide, narrow = (x / x.std() for x in (y[1:] + y[:-1], np.diff(y)))
        near = [ndtr(x + distance) - ndtr(x - distance) for x in (wide, narrow)]
        influence = (1 - rho**2) * (near[1] - near[0]) / (distance * density)
    else:
        quartile = _NORMAL.inv_cdf(0.75)
        density = 1 / math.pi if method == "cauchy" else 2 * quartile * _NORMAL.pdf(quartile)
        wide, narrow = np.abs(y[2:] - y[:-2]), np.abs(np.diff(y))[1:]
        below = [1.0 * (x <= np.median(x)) for x in (wide, narrow)]
        ratio = (np.median(wide) / np.median(narrow)) ** 2
        influence = 2 * ratio * (below[1] - below[0]) / density
    influence -= influence.mean()
    lags = range(1, int(3 / (1 - abs(rho))) + 3)
    covariances = [influence[lag:] @ influence[:-lag] for lag in lags]
    return math.sqrt(max(influence @ influence + 2 * sum(covariances), 0) / len(influence))
