"""The periods that a series' spectrum suggests."""

import functools
import math

import numpy as np
from jaxtyping import Bool, Float, Int

from jaxseg._contract.rows import Scalars, Stack, Vector
from jaxseg._contract.scaling import clipped
from jaxseg._drive.requests import Steps, stacked
from jaxseg._parts.season.cycle import harmonics

Spectra = Float[np.ndarray, "series frequency"]

_LEAST_CYCLES = 3
# The spectrum about a peak is the median of this many ordinates, and a peak clears it by log n
# and this much.
_BAND, _CLEARANCE = 24, 4.0
_LEAST_SHARE = 0.1
# A fractional period is tried only if it slips this share of a turn, over the whole series,
# against a whole period, or against one that the dates vouch for.
_SLIPS = 0.03, 0.15


def likely_periods(
    values: Vector, times: Vector, calendar: tuple[float, ...], forced: bool = False
) -> Steps[list[float]]:
    """At most two, from the peaks in the spectrum of the differences. The likelier comes first."""
    span = int(times[-1] - times[0]) + 1
    if len(values) < 12:
        return []
    moves, heights = yield _periodogram(values, times, span=span)
    size = 2 * (len(heights) - 1)
    lowest = _LEAST_CYCLES * size // span
    top = lowest + int(heights[lowest:].argmax())
    candidates = [period for period in calendar if 2 <= period <= span / 2]
    is_peak = heights[top] > math.log(span) + _CLEARANCE and (yield _is_lasting(moves, top / size))
    if is_peak or (forced and top and not candidates):
        # The peak may be any harmonic of the period.
        cycle = 1 / float((yield _peak(moves, top / size, width=1 / size)))
        whole = {round(k * cycle) for k in range(1, 25)}
        fractional = [k * cycle for k in (1, 2, 3) if abs(k * cycle - round(k * cycle)) > 1e-6]
        found = [*sorted(whole), *fractional]
        candidates += [period for period in found if 2 <= period <= span / _LEAST_CYCLES]
    if not candidates:
        return []
    scores = dict(zip(candidates, _scores(candidates, calendar, heights, span), strict=True))
    ranked = sorted(scores, key=scores.__getitem__, reverse=True)
    if forced:
        return ranked[:1]
    # A period that is off by a hair scores alike, so each kind sends its best to be fitted.
    good = [p for p in ranked if scores[p] > max(0.7 * scores[ranked[0]], 0)]
    kinds = [[p for p in good if (p in calendar or isinstance(p, int)) == k] for k in (True, False)]
    best = [kind[0] for kind in kinds if kind]
    if len(best) == 2 and span * abs(1 / best[0] - 1 / best[1]) < _SLIPS[best[0] in calendar]:
        return best[:1]
    return best


def _scores(
    periods: list[float], calendar: tuple[float, ...], heights: Vector, span: int
) -> list[float]:
    """Roughly the nats that each period's harmonics would save."""
    size, counts = 2 * (len(heights) - 1), np.array([harmonics(period) for period in periods])
    firsts, is_dated = counts.cumsum() - counts, np.array([x in calendar for x in periods])
    multiples = np.arange(1, counts.sum() + 1) - firsts.repeat(counts)
    places = np.rint(multiples / np.repeat(periods, counts) * size).astype(np.int64)
    # Differencing all but hides a slow wave in steady noise, and the dates vouch for it.
    lifts = np.maximum(_BAND / 2 * size / span / places * is_dated.repeat(counts), 1) ** 2
    gains = np.maximum(heights[places] * lifts - np.log(counts).repeat(counts) - 2, 0)
    return (np.add.reduceat(gains, firsts) * np.where(is_dated, 1, 0.9) - np.log(periods)).tolist()


@stacked
def _periodogram(values: Stack, times: Stack, *, span: int) -> tuple[Stack, Spectra]:
    """The clipped differences on a grid without gaps, and their power over its local mean."""
    moves, size = np.zeros((len(values), span)), 2 << (span - 1).bit_length()
    steps = clipped(values[:, 1:] - values[:, :-1], 6)
    if span == values.shape[1]:
        moves[:, 1:] = steps
    else:
        rows = (times[:, 1:] - times[:, :1]).astype(np.int64)
        np.put_along_axis(moves, rows, steps * (np.diff(times) == 1), axis=1)
    spectrum = np.fft.rfft(moves, size)
    power = spectrum.real**2 + spectrum.imag**2
    return moves, power / _background(power, min(_BAND * size // span, power.shape[1]))


def _background(power: Spectra, width: int) -> Spectra:
    """What the periodogram's mean would be without its peaks."""
    count = power.shape[1] // width
    bands = np.sort(power[:, : count * width].reshape(-1, count, width))
    least = 1e-12 * power.max(axis=1, keepdims=True) + 1e-300
    levels = np.maximum(bands[..., width // 2] / math.log(2), least)
    # A band that is low by chance would make a peak of noise.
    levels[:, 1:-1] = np.maximum(levels[:, 1:-1], np.sqrt(levels[:, :-2]) * np.sqrt(levels[:, 2:]))
    below, distances = _between_bands(power.shape[1], width)
    slopes = np.zeros_like(levels)
    slopes[:, :-1] = (levels[:, 1:] - levels[:, :-1]) / width
    return slopes.take(below, axis=1) * distances + levels.take(below, axis=1)


@functools.lru_cache(maxsize=8)
def _between_bands(length: int, width: int) -> tuple[Int[np.ndarray, " frequency"], Vector]:
    """For each ordinate, the last band whose middle it has passed, and by how far."""
    below, distances = np.divmod(np.maximum(np.arange(length) - width / 2, 0), width)
    return np.minimum(below.astype(np.int64), length // width - 1), distances


def _demodulated(moves: Stack, frequencies: Scalars) -> Stack:
    return np.exp(-2j * np.pi * np.arange(moves.shape[1]) * frequencies[:, None]) * moves


@stacked
def _is_lasting(moves: Stack, frequencies: Scalars) -> Bool[np.ndarray, " series"]:
    """Whether each third of the series has its share in this wave, unlike one segment's cycle."""
    firsts = np.arange(3) * moves.shape[1] // 3
    thirds = np.abs(np.add.reduceat(_demodulated(moves, frequencies), firsts, axis=1))
    return (thirds > _LEAST_SHARE * thirds.sum(axis=1, keepdims=True)).all(axis=1)


@stacked
def _peak(moves: Stack, frequencies: Scalars, *, width: float) -> Scalars:
    """The frequency within `width` that has the most power, by ever finer parabolas."""
    for _ in range(2):
        width /= 2
        terms = _demodulated(moves, frequencies)
        turns = np.exp(-2j * np.pi * width * np.arange(moves.shape[1]))
        low, middle, high = (np.abs((terms * x).sum(axis=1)) for x in (turns.conj(), 1, turns))
        bend = 2 * middle - low - high
        step = (high - low) / np.where(bend > 0, 2 * bend, np.inf)
        frequencies = frequencies + width * np.clip(step, -2, 2)
    return np.minimum(frequencies, 0.5)
