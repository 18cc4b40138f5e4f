"""The limiting null distributions of the tests for one change."""

import functools
import math
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

_PATHS, _STEPS = 40_000, 150
# Beyond this share of the simulated paths, a tail follows its large-deviation form.
_TAIL = 0.005
# The mean overshoot of a Gaussian random walk, which turns its maximum into Brownian motion's.
_OVERSHOOT = 0.5826


class ExtremeValue(NamedTuple):
    """The Darling-Erdős limit over the full range.

    Attributes:
        n: The number of observations.
        dimension: The parameters that may change, on the side that has more.
        ends: 2 if both ends of the series have that many, and else 1.
    """

    n: int
    dimension: int
    ends: int

    @property
    def root(self) -> float:
        """The paper's `sqrt(2 b log log n)`. The limit means nothing unless it is positive."""
        twice = math.log(math.log(self.n))
        return 2 * twice + self.dimension / 2 * math.log(twice) - math.lgamma(self.dimension / 2)

    def pvalue(self, statistic: float) -> float:
        twice = 2 * math.log(math.log(self.n))
        normalised = (statistic - self.root**2 / twice) * twice / self.root
        return -math.expm1(-self.ends * math.exp(min(-normalised / 2, 100)))


class BesselBridge(NamedTuple):
    """The supremum over a trimmed range of a squared, standardised Brownian bridge.

    Attributes:
        dimension: The parameters that both sides have.
        extra: The parameters of the later side alone, which add a Brownian motion of their own.
        trim: The range, as shares of the series.
    """

    dimension: int
    extra: int
    trim: tuple[float, float]

    def pvalue(self, statistic: float) -> float:
        suprema = _suprema(self)
        edge = suprema[round(len(suprema) * (1 - _TAIL))]
        if statistic <= edge:
            return 1 - int(np.searchsorted(suprema, statistic)) / len(suprema)
        half = (self.dimension + self.extra) / 2
        return _TAIL * math.exp(half * math.log(statistic / edge) - (statistic - edge) / 2)


class Kiefer(NamedTuple):
    """The supremum of a sum of squared Brownian bridges, by Kiefer's series."""

    dimension: int

    def pvalue(self, statistic: float) -> float:
        from scipy.special import jv

        if statistic <= 0:
            return 1.0
        half = self.dimension / 2
        zeros = _bessel_zeros(half - 1)
        logs = (2 * half - 2) * np.log(zeros) - zeros**2 / (2 * statistic)
        logs += math.log(4) - math.lgamma(half) - half * math.log(2 * statistic)
        if logs[-1] > -40:
            # The series has not converged, which takes a statistic far beyond any tail.
            return 0.0
        return min(max(1 - float(np.sum(np.exp(logs) / jv(half, zeros) ** 2)), 0.0), 1.0)


Limit = ExtremeValue | BesselBridge | Kiefer


@functools.lru_cache(maxsize=1024, typed=True)
def critical_value(limit: Limit, level: float) -> float:
    low, high = 0.0, 2000.0
    while high - low > 1e-6:
        middle = (low + high) / 2
        low, high = (middle, high) if limit.pvalue(middle) > level else (low, middle)
    return high


@functools.cache
def _suprema(limit: BesselBridge) -> Float[np.ndarray, " path"]:
    """Sorted, seeded suprema. In the right clock each part is an Ornstein-Uhlenbeck radius."""
    rng = np.random.default_rng(0)
    first, last = (math.log(t / (1 - t)) for t in limit.trim)
    logits = np.linspace(first, last, _STEPS + 1)
    clocks = [(limit.dimension, logits / 2), (limit.extra, np.logaddexp(0, logits) / 2)]
    parts = [(size, np.diff(clock)) for size, clock in clocks if size]
    squares = [rng.chisquare(size, _PATHS) for size, _ in parts]
    highest = np.zeros(_PATHS)
    for step in range(_STEPS):
        total = np.sum(squares, axis=0)
        elapsed = sum(square * gaps[step] for square, (_, gaps) in zip(squares, parts, strict=True))
        highest = np.maximum(highest, np.sqrt(total) + _OVERSHOOT * np.sqrt(2 * elapsed / total))
        for part, (size, gaps) in enumerate(parts):
            fresh = -math.expm1(-2 * gaps[step])
            squares[part] = fresh * rng.noncentral_chisquare(size, squares[part] * (1 / fresh - 1))
    return np.sort(np.maximum(highest**2, np.sum(squares, axis=0)))


@functools.cache
def _bessel_zeros(order: float) -> Float[np.ndarray, " zero"]:
    from scipy.special import jv

    # The zeros lie beyond the order, and about pi apart.
    grid = max(order, 0) + 0.5 + np.arange(600.0)
    low = grid[:-1][np.diff(np.sign(jv(order, grid))) != 0]
    sign, width = np.sign(jv(order, low)), 1.0
    for _ in range(50):
        width /= 2
        low = np.where(np.sign(jv(order, low + width)) == sign, low + width, low)
    return low
