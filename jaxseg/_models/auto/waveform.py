"""Whether a series is a waveform, by how well the nearest neighbours of its windows predict it.

A linear description is a fixed season and an autoregression. If that is all there is to a series,
its innovations cannot be predicted. In a waveform, like windows are followed by like innovations.
"""

import functools
import math

import numpy as np
from jaxtyping import Bool, Float, Int
from numpy.lib.stride_tricks import sliding_window_view

from jaxseg._contract.rows import Stack, Vector
from jaxseg._drive.requests import stacked
from jaxseg._models.shapes.cycles import cycles_of
from jaxseg._models.shapes.windows import DITHER

# A peak is sharp at this many times the highest that noise gives, in a band of this many ordinates.
_SHARP, _BAND = 6.0, 32
# A longer cycle is averaged down to between this many values and twice as many.
_CYCLE = 30
_WIDTH, _LAGS, _NEIGHBOURS = 20, 10, 8
_EXCERPT, _EXCERPTS, _SAMPLE = 1024, 5, 128
# In standard errors: what a short series must reach, and the margin at which a sample is enough.
_ERRORS, _SETTLED = 3.5, 2.0
# The share of the innovations that is clipped at each end.
_WILD = 0.02
# A fitted season leaves a trace, so this share of what the neighbours predict must outlast it.
_OUTLASTING = 0.4
# The least mean correlation of one cycle with the next, in a waveform that was cut up.
_ALIKE = 0.6


@stacked
def has_sharp_cycle(y: Stack) -> Bool[np.ndarray, " series"]:
    """Whether the periodogram has a peak far above those that noise gives within its band."""
    # A power of two keeps the transform fast, whatever the length.
    count, n = y.shape
    spectra = np.fft.rfft(y[:, 1:] - y[:, :-1], 1 << (n - 1).bit_length())
    heights = np.sort(np.abs(spectra[:, 1:]).reshape(count, -1, _BAND))
    ratio = math.sqrt(_SHARP * math.log(n) / math.log(2))
    return (heights[..., -1] > ratio * heights[..., _BAND // 2]).any(axis=1)


def is_cut_up(values: Vector, rest: Vector, levels: Float[np.ndarray, " segment"]) -> bool:
    """Whether many segments, which leave `rest` about these levels, are pieces of like cycles.

    They are steps instead if their levels differ by more than twice the spread within them.
    """
    if np.median(np.abs(np.diff(levels))) > 2 * rest.std():
        return False
    # By halves, since the cycles of two different waveforms are not alike.
    halves = map(cycles_of, np.array_split(values[:, None], 2))
    return any(one and one.correlations.mean() > _ALIKE for one in halves)


def neighbours_lead(values: Vector, rest: Vector, period: int, least: float) -> float:
    """By how much the neighbours' predictions correlate better than a waveform needs.

    Args:
        values: The standardised series, whose windows are matched.
        rest: The same, less the season and the levels of a linear description.
        period: The length of a cycle.
        least: The correlation that a long series needs. A short one needs more.
    """
    span = max(1, period // _CYCLE)
    count = len(values) // span
    if span > 1:
        values, rest = (x[: count * span].reshape(count, span).mean(axis=1) for x in (values, rest))
    length, excerpts = min(count, _EXCERPT), min(_EXCERPTS, -(-count // _EXCERPT))
    firsts = [index * (count - length) // max(excerpts - 1, 1) for index in range(excerpts)]

    def correlation(target: Vector, bar: float) -> float:
        parts = (slice(first, first + length) for first in firsts)
        return sum(_correlation(values[part], target[part], bar) for part in parts) / excerpts

    least = max(least, _ERRORS / math.sqrt(count))
    if (found := correlation(rest, least)) > least:
        trace = _OUTLASTING * correlation(values, least / _OUTLASTING)
        if trace > least:
            return correlation(rest, trace) - trace
    return found - least


def _correlation(values: Vector, target: Vector, bar: float) -> float:
    """The correlation of the target's innovations with those after the nearest windows.

    It is only as exact as is needed to tell on which side of `bar` it lies.
    """
    dither, order = _draws(len(values))
    innovations = _innovations(target + dither)[_WIDTH - _LAGS :]
    windows = sliding_window_view(values + dither, len(order))[:-1]
    windows = windows - windows.mean(axis=0)
    windows = (windows / np.sqrt(np.einsum("ij,ij->j", windows, windows))).astype(np.float32)
    own, predicted = innovations[order], np.empty(0)
    while True:
        queries = order[len(predicted) :][:_SAMPLE]
        predicted = np.append(predicted, innovations[_nearest(windows, queries)].sum(axis=0))
        seen = own[: len(predicted)]
        found = float(seen @ predicted) / math.sqrt((seen @ seen) * (predicted @ predicted))
        # Most series are settled by a sample. The error is that of stopping short of them all.
        if abs(found - bar) >= _SETTLED * math.sqrt(1 / len(seen) - 1 / len(own)):
            return found


@functools.lru_cache(maxsize=16)
def _draws(length: int) -> tuple[Vector, Int[np.ndarray, " window"]]:
    """A trace of noise to break ties, and an order of the windows that follows no cycle."""
    rng = np.random.default_rng(0)
    return DITHER * rng.standard_normal(length), rng.permutation(length - _WIDTH)


def _nearest(
    windows: Float[np.ndarray, "value window"], queries: Int[np.ndarray, " query"]
) -> Int[np.ndarray, "neighbour query"]:
    """The windows that correlate best with each of these, and do not overlap it."""
    count, similarity = windows.shape[1], windows[:, queries].T @ windows
    flat, firsts = similarity.ravel(), count * np.arange(len(queries))
    flat[firsts + (queries + np.arange(-_WIDTH, _WIDTH + 1)[:, None]).clip(0, count - 1)] = -1
    found = np.empty((_NEIGHBOURS, len(queries)), np.intp)
    for nearest in found:
        flat[firsts + similarity.argmax(axis=1, out=nearest)] = -1
    return found


def _innovations(z: Vector) -> Vector:
    """One autoregression's innovations from row `_LAGS` on, with the wildest clipped."""
    lagged = sliding_window_view(z, len(z) - _LAGS)
    lagged = lagged - lagged.mean(axis=1, keepdims=True)
    products = lagged @ lagged.T
    # The ridge keeps the equations regular beside an enormous value.
    slopes = np.linalg.solve(products[:-1, :-1] * (1 + 1e-12 * np.eye(_LAGS)), products[:-1, -1])
    errors = lagged[-1] - slopes @ lagged[:-1]
    ranked, wild = np.sort(errors), int(_WILD * len(errors))
    errors = errors.clip(ranked[wild], ranked[-1 - wild])
    return errors - errors.mean()
