"""The signs that a series is a waveform that repeats.

A linear description cuts such a series at every cycle, or misses a change in the cycle's shape.
"""

import functools
import math

import numpy as np
from jaxtyping import Bool, Int
from numpy.lib.stride_tricks import sliding_window_view

from jaxseg._contract.rows import Stack, Vector
from jaxseg._contract.scaling import clipped
from jaxseg._drive.requests import Steps, stacked
from jaxseg._models.shapes.cycles import cycles_of
from jaxseg._models.shapes.period import FEW_CYCLES, autocorrelation, frequent_period
from jaxseg._models.shapes.windows import DITHER, Windows, as_signal
from jaxseg._parts.season.cycle import Cycle
from jaxseg._parts.season.periods import likely_periods
from jaxseg._parts.transform import suits_logs

# A season no longer than this, such as a week of days, is common and barely fills a window.
_BRIEF_SEASON = 12
# The share of values that may equal the one before.
_MOST_TIES = 0.4
# A peak is sharp at this many times the highest that noise gives, in a band of this many ordinates.
_SHARP, _BAND = 6.0, 32
# Both lie just above what fixed seasons and linear processes reach in simulations.
_LEAST_REPETITION, _PLAIN_CHANGE = 0.12, 6.0
_EXCERPT, _EXCERPTS, _PART = 1024, 5, 256
_WIDTH, _AHEAD, _LAGS = 20, 3, 10
# A season is taken out if it leaves at most this share of the roughness.
_HELPFUL = 0.95
_MOST_SEASONS, _BLOCKS = 3, 16
# A jump is measured between the means of this many points on each side.
_SIDE = 5
_ABRUPT, _FAINT_CYCLE, _ALIKE = 0.7, 0.25, 0.6


@stacked
def has_sharp_cycle(y: Stack) -> Bool[np.ndarray, " series"]:
    """Whether the periodogram has a peak far above those that noise gives within its band."""
    # A power of two keeps the transform fast, whatever the length.
    count, n = y.shape
    spectra = np.fft.rfft(y[:, 1:] - y[:, :-1], 1 << (n - 1).bit_length())
    heights = np.sort(np.abs(spectra[:, 1:]).reshape(count, -1, _BAND))
    ratio = math.sqrt(_SHARP * math.log(n) / math.log(2))
    return (heights[..., -1] > ratio * heights[..., _BAND // 2]).any(axis=1)


class Signs:
    """What one series shows of being a waveform. Each is worked out when it is first needed."""

    def __init__(self, y: Vector, times: Vector, calendar: tuple[float, ...]) -> None:
        self._y, self._times, self._calendar = y, times, calendar
        self._outlasts: bool | None = None

    def of_a_waveform(self, linear_breaks: int = 0) -> Steps[bool]:
        """`linear_breaks` is how many the best linear description has, if that is known."""
        if not self._is_eligible:
            return False
        is_cut_up = 2 * linear_breaks * self._period >= len(self._y) and linear_breaks >= FEW_CYCLES
        # By halves, since the cycles of two different waveforms are not alike.
        halves = map(cycles_of, np.array_split(self._z[:, None], 2)) if is_cut_up else ()
        are_alike = any(one and one.correlations.mean() > _ALIKE for one in halves)
        return are_alike or (yield from self._outlasts_a_season())

    @functools.cached_property
    def _z(self) -> Vector:
        return as_signal(self._y)[:, 0]

    @functools.cached_property
    def _period(self) -> int:
        """The cycle's length, or zero. A few cycles of anything are no waveform."""
        return frequent_period(self._z[:, None]) or 0

    @functools.cached_property
    def _is_eligible(self) -> bool:
        if np.mean(self._y[1:] == self._y[:-1]) > _MOST_TIES or not self._period:
            return False
        return not _is_steps(self._z, self._period)

    def _outlasts_a_season(self) -> Steps[bool]:
        """Whether a pattern is left once any fixed season is out, on either scale."""
        if self._outlasts is None:
            self._outlasts = yield from self._is_left_in(self._z)
            if self._outlasts and suits_logs(self._y):
                self._outlasts = yield from self._is_left_in(as_signal(np.log(self._y))[:, 0])
        return self._outlasts

    def _is_left_in(self, z: Vector) -> Steps[bool]:
        rest, seasons = yield from _without_seasons(z, self._times, self._calendar)
        least = max(_LEAST_REPETITION, 4.5 / math.sqrt(len(z)))
        if not seasons:
            return _repetition(z, self._period) > least
        if seasons[0] in self._calendar or _roughness(rest) < 3 * DITHER**2:
            return False
        longest = round(max(self._period, seasons[0]))
        if _roughness(rest) < _roughness(z) / 2:
            # The cycle keeps strict time, so it may be a season that evolves on a moving level.
            means = z[: len(z) // longest * longest].reshape(-1, longest).mean(axis=1)
            if means.var() > z.var() / 2:
                return False
            rest = _without_swells(rest, z - rest, round(seasons[0]))
            least *= 2 if seasons[0] <= _BRIEF_SEASON else 1
        if (
            seasons[0] > _BRIEF_SEASON
            and _season_change(rest, self._times, seasons[0]) > _PLAIN_CHANGE
        ):
            return True
        return all(_repetition(one, self._period) > least for one in (z, rest))


def _roughness(z: Vector) -> float:
    return float(clipped(np.diff(z), 6).var())


def _without_seasons(
    z: Vector, times: Vector, calendar: tuple[float, ...]
) -> Steps[tuple[Vector, list[float]]]:
    periods: list[float] = []
    for _ in range(_MOST_SEASONS):
        # The spectrum may miss a long season whose harmonics are all faint.
        offered = (*calendar, *filter(None, [frequent_period(z[:, None])]))
        options = []
        for period in (yield from likely_periods(z, times, offered)):
            cycle = yield from Cycle.sketch(period, z, times)
            rest = z - (yield cycle.values(times))
            left = min(_roughness(rest) / _roughness(z), np.diff(rest).var() / np.diff(z).var())
            # Akaike's correction, or a multiple of the period would always win.
            options.append((left * math.exp(2 * cycle.parameters.sum() / len(z)), period, rest))
        if not options or min(one[0] for one in options) > _HELPFUL:
            break
        _, period, z = min(options, key=lambda one: one[0])
        periods.append(period)
    return z, periods


def _without_swells(rest: Vector, season: Vector, period: int) -> Vector:
    """Gives each cycle of the season a size of its own, since a change of size is none of shape."""
    cycles = np.arange(len(rest)) // max(period, _WIDTH)
    moves, own = (np.diff(one, prepend=one[0]) for one in (season, rest))
    gains = np.bincount(cycles, moves * own) / (np.bincount(cycles, moves**2) + 1e-100)
    return rest - gains[cycles] * season


def _innovations(z: Vector, lags: int) -> Vector:
    """One autoregression's innovations, with the wildest clipped. The first `lags` are zero."""
    rows = sliding_window_view(z, lags + 1)
    rows = rows - rows.mean(axis=0)
    products = rows.T @ rows
    slopes = np.linalg.lstsq(products[:-1, :-1], products[:-1, -1], rcond=1e-12)[0]
    errors = rows[:, -1] - rows[:, :-1] @ slopes
    return np.concatenate([np.zeros(lags), errors.clip(*np.quantile(errors, [0.02, 0.98]))])


def _repetition(z: Vector, period: int) -> float:
    """The correlation of the innovations after a window with those after its nearest neighbour.

    It is near zero for any linear process. It is the median over a few excerpts.
    """
    span = max(1, period // (3 * _WIDTH))
    z = z[: len(z) // span * span].reshape(-1, span).mean(axis=1)
    length, ahead, found = min(len(z), _EXCERPT), _WIDTH + np.arange(_AHEAD), []
    for first in np.linspace(0, len(z) - length, min(_EXCERPTS, -(-len(z) // length))).astype(int):
        excerpt = z[first : first + length]
        # Each part has its own autoregression, so that a change of dynamics is no sign.
        parts = np.array_split(sliding_window_view(excerpt, _LAGS + 1), max(1, length // _PART))
        errors = [_innovations(np.r_[part[0, :-1], part[:, -1]], _LAGS)[_LAGS:] for part in parts]
        innovations = np.concatenate([np.zeros(_LAGS), *errors])
        windows = Windows.of(excerpt[:-_AHEAD, None], _WIDTH)
        starts = windows.starts(1)
        vectors, queries = windows.at(starts), starts[::_AHEAD]
        similarity = vectors[queries] @ vectors.T
        overlapping = queries[:, None] + np.arange(-ahead[-1], ahead[-1] + 1)
        np.put_along_axis(similarity, overlapping.clip(0, len(starts) - 1), -1, axis=1)
        own, other = (
            innovations[one[:, None] + ahead].ravel()
            for one in (queries, similarity.argmax(axis=1))
        )
        found.append(own @ other / math.sqrt((own @ own) * (other @ other) + 1e-300))
    return float(np.median(found))


def _season_change(rest: Vector, times: Vector, period: float) -> float:
    """The greatest chi-square for a change in the season's pattern, in standard errors."""
    errors, count = _innovations(rest, _AHEAD), int(period)
    blocks = np.arange(len(rest)) * _BLOCKS // len(rest)
    phases = (times % period * count / period).astype(int)

    def means(groups: Int[np.ndarray, " time"], values: Vector) -> Vector:
        return (np.bincount(groups, values) / np.bincount(groups).clip(1))[groups] + 1e-100

    # Neither a change in the noise's size nor a phase that is always noisy is one of pattern.
    errors -= means(blocks, errors)
    weights = 1 / means(blocks, errors**2)
    errors -= means(phases, weights * errors) / means(phases, weights)
    weights /= means(phases, weights * errors**2)
    sums, precisions = (
        np.bincount(blocks * count + phases, x, _BLOCKS * count).reshape(-1, count).cumsum(axis=0)
        for x in (weights * errors, weights)
    )
    variances = precisions * (1 - precisions / (precisions[-1] + 1e-100))
    statistic = (sums**2 / (variances + 1e-6 * precisions[-1] + 1e-100))[:-1].sum(axis=1).max()
    return float(statistic - count) / math.sqrt(2 * count)


def _is_steps(z: Vector, period: int) -> bool:
    """Whether flat levels between jumps account for the series, and leave no cycle."""
    sums = np.concatenate([[0], z.cumsum()])
    jumps = np.abs(sums[2 * _SIDE :] - 2 * sums[_SIDE:-_SIDE] + sums[: -2 * _SIDE])
    highest = sliding_window_view(np.pad(jumps, _SIDE), 2 * _SIDE + 1).max(axis=1)
    is_jump = (jumps == highest) & (jumps > 0.3 * np.quantile(jumps, 0.995))
    edges = np.concatenate([[0], _SIDE + np.flatnonzero(is_jump), [len(z)]])
    lengths = np.diff(edges)
    levels = np.diff(sums[edges]) / lengths
    rest = z - np.repeat(levels, lengths)
    if np.quantile(lengths, 0.25) < 2 * _SIDE or rest.var() > z.var() / 2:
        return False
    # A step takes one observation, and a wave's flank takes several.
    rises = np.diff(levels)
    if np.diff(z)[edges[1:-1] - 1] @ rises < _ABRUPT * rises @ rises:
        return False
    return autocorrelation(rest[:, None], period * 5 // 4)[period * 3 // 4 :].max() < _FAINT_CYCLE
