"""One period of a season: a set of sinusoids at its harmonics."""

import functools
import math
from typing import NamedTuple

import numpy as np
from jaxtyping import Complex, Float, Int

from jaxseg._contract.rows import Scalars, Stack, Vector
from jaxseg._contract.scaling import clipped
from jaxseg._drive.requests import Request, Steps, stacked

Waves = Complex[np.ndarray, "series harmonic"]
ByHarmonic = Float[np.ndarray, "*series harmonic"]

# A period that is no whole number has its phase rounded to this many parts, and few harmonics.
_PHASES, _FRACTIONAL_HARMONICS = 8192, 24
_MOST_HARMONICS = 1024
# Two waves are told apart if one gains this share of a turn on the other in each period.
BESIDE = 0.05
# A strong wave has this share of the largest amplitude.
_STRONG = 0.4


class Cycle(NamedTuple):
    """`Re(sum(waves[k] exp(2 pi i (k + 1) t / period)))`. A harmonic that is unused is zero."""

    period: float
    waves: Complex[np.ndarray, " harmonic"]

    @classmethod
    def blank(cls, period: float) -> "Cycle":
        return cls(period, np.zeros(harmonics(period), complex))

    @classmethod
    def sketch(cls, period: float, values: Vector, times: Vector) -> Steps["Cycle"]:
        """Every harmonic, from clipped differences, which neither steps nor trends disturb."""
        return cls(period, (yield _sketch(values, times, period, **_shape(period))))

    @property
    def frequencies(self) -> ByHarmonic:
        return np.arange(1, len(self.waves) + 1) / self.period

    @property
    def parameters(self) -> ByHarmonic:
        return _parameters(self.frequencies)

    def readings(self) -> list[float]:
        """The periods of its strong waves and of all of them. Even harmonics alone halve it."""
        sizes = np.abs(self.waves)
        kept = (np.flatnonzero(sizes > share * sizes.max()) + 1 for share in (_STRONG, 0))
        return list(dict.fromkeys(self.period / int(np.gcd.reduce(one)) for one in kept))

    def values(self, times: Vector) -> Request:
        """Asks for the cycle's value at each time."""
        return _values(times, self.waves, self.period, **_shape(self.period))

    def nats(self, n: int) -> float:
        """The price of the period, of which harmonics are used, and of their coefficients."""
        used, offered = self.waves != 0, len(self.waves)
        which = math.log(offered) + math.log(math.comb(offered, np.count_nonzero(used)))
        period = math.log(self.period if float(self.period).is_integer() else n)
        # A lone alternation has no phase, and would otherwise be the cheapest wave to see in noise.
        return period + which + max(float(self.parameters @ used), 2) * math.log(n) / 2

    def stepped(
        self, times: Vector, pull: Vector, precision: ByHarmonic | float, least: float
    ) -> Steps["Cycle"]:
        """One Newton step, given the log-likelihood's gradient in the series.

        `precision` is its curvature at each harmonic. Harmonics that gain under `least` nats for
        each of their parameters are dropped.
        """
        given = pull, times, self.waves, precision, self.period, least
        return Cycle(self.period, (yield _step(*given, **_shape(self.period))))


def harmonics(period: float) -> int:
    most = _MOST_HARMONICS if float(period).is_integer() else _FRACTIONAL_HARMONICS
    return min(int(period // 2), most)


def ends_in_drift(cycles: tuple[Cycle, ...]) -> bool:
    """Whether a strong wave of the last cycle only beats against a wave of an earlier cycle."""
    sizes = np.abs(cycles[-1].waves)
    for one in cycles[:-1]:
        gaps = np.abs(cycles[-1].frequencies[:, None] - one.frequencies[one.waves != 0])
        gaps = one.period * gaps.min(axis=1, initial=np.inf)
        # A week shares some of its harmonics with a day, and those do not beat.
        beats = (sizes > _STRONG * sizes.max()) & (gaps > 1e-9)
        beats[sizes.argmax()] = True
        if (gaps[beats] < BESIDE).any():
            return True
    return False


@functools.lru_cache(maxsize=1024)
def _shape(period: float) -> dict[str, int]:
    """What cycles must have in common to be stacked."""
    return {"whole": int(period) * float(period).is_integer(), "width": harmonics(period)}


def _parameters(frequencies: ByHarmonic) -> ByHarmonic:
    """How many each harmonic has. The sine of half a cycle a row is zero at every row."""
    return 2.0 - (frequencies == 0.5)


class _Phases:
    """The phase of each row, in a stack of series with cycles of `width` harmonics.

    `whole` is their period if that is a whole number, and otherwise zero.
    """

    def __init__(self, times: Stack, periods: Scalars, whole: int, width: int) -> None:
        self._count = whole or _PHASES
        turns = times if whole else np.rint(times * (_PHASES / periods[:, None]))
        phases: Int[np.ndarray, "series time"] = turns.astype(np.int64) % self._count
        self._cells = phases + self._count * np.arange(len(times))[:, None]
        self.frequencies = np.arange(1, width + 1) / periods[:, None]
        self._parameters = _parameters(self.frequencies)

    def values(self, waves: Waves) -> Stack:
        spectrum = np.zeros((len(waves), waves.shape[1] + 1), complex)
        spectrum[:, 1:] = waves * self._count / self._parameters
        return np.fft.irfft(spectrum, self._count).take(self._cells)

    def stepped(self, waves: Waves, pull: Stack, precision: ByHarmonic, least: ByHarmonic) -> Waves:
        sums = np.bincount(self._cells.ravel(), pull.ravel(), len(waves) * self._count)
        gradient = np.fft.rfft(sums.reshape(len(waves), -1))[:, 1 : waves.shape[1] + 1]
        curvature = np.maximum(precision, 1e-300) / self._parameters
        waves = waves + gradient / curvature
        return np.where(curvature * np.abs(waves) ** 2 / 2 > least * self._parameters, waves, 0)


@stacked
def _values(times: Stack, waves: Waves, periods: Scalars, **shape: int) -> Stack:
    return _Phases(times, periods, **shape).values(waves)


@stacked
def _step(
    pull: Stack,
    times: Stack,
    waves: Waves,
    precision: ByHarmonic,
    periods: Scalars,
    least: Scalars,
    **shape: int,
) -> Waves:
    phases = _Phases(times, periods, **shape)
    return phases.stepped(waves, pull, precision.reshape(len(waves), -1), least[:, None])


@stacked
def _sketch(values: Stack, times: Stack, periods: Scalars, **shape: int) -> Waves:
    phases, adjacent = _Phases(times, periods, **shape), times[:, 1:] - times[:, :-1] == 1
    pairs = np.maximum(adjacent.sum(axis=1, keepdims=True), 1)
    precision = pairs * (2 * np.sin(np.pi * phases.frequencies)) ** 2
    waves, padded = np.zeros(precision.shape, complex), np.zeros((len(values), times.shape[1] + 1))
    for is_robust in (False, True, True):
        rest = values - phases.values(waves) if is_robust else values
        moves = rest[:, 1:] - rest[:, :-1]
        moves = clipped(moves, 2.5) if is_robust else moves - moves.mean(axis=1, keepdims=True)
        padded[:, 1:-1] = moves * adjacent
        waves = phases.stepped(waves, padded[:, :-1] - padded[:, 1:], precision, np.zeros(1))
    return waves
