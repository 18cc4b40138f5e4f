"""`robust=True`: search, clip the innovations that are far out, and search again.

An innovation that is clipped is taken out of the series together with all that the fitted
dynamics carry forward from it. That removes a lone spike, which shows as a large innovation and
its echoes, and equally a large shock that the process then forgets slowly.
"""

import collections
import itertools
from collections.abc import Hashable, Iterable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from jaxseg._contract.answer import Answer, Cleaning, Observed, Segment, Solved
from jaxseg._contract.dynamics import Dynamics, block_response, recurse, stabilised, whiten
from jaxseg._contract.fit import Fit, Segments
from jaxseg._contract.model import Likelihood
from jaxseg._contract.scaling import resolution
from jaxseg._drive.alternate import alternate
from jaxseg._drive.requests import Steps, gathered
from jaxseg._search.rules import Rules

Rows = Float[np.ndarray, "time channel"]

# The limit, in robust standard deviations. It leaves t(3) noise with about Gaussian kurtosis.
_CLIP = 2.5
_MAD_TO_SD, _DECILE_TO_SD = 1.4826, 0.608
# A channel is tied if this share of its values equal its median.
_TIED = 0.1
_MOST_SEARCHES = 6
# A spike is this many local deviations of the differences from the median of five.
_SPIKE, _LOCAL = 3.0, 32
# Segments are worked on together up to about this many values, which stay in the cache.
_VALUES_AT_ONCE = 2**16
# About how many values a block's response takes for each coefficient.
_RESPONSE = 256


class Clipping(NamedTuple):
    """Asks for a raw series to be cleaned afresh, given the fit to its `last` cleaning."""

    fit: Fit
    segments: Segments
    observed: Observed
    last: Observed
    tied: Bool[np.ndarray, " channel"]


class _Cleaned(NamedTuple):
    """A series as it is searched, and how to get it from the input."""

    cleaning: Cleaning | None
    values: Observed


class _Part(NamedTuple):
    """A segment of a series to be cleaned. `excess` and `lags` are views, to be filled in."""

    asked: Clipping
    segment: Segment
    process: Dynamics
    excess: Rows
    lags: Float[np.ndarray, "order channel channel"]


def search_robustly(
    likelihood: Likelihood, observed: Observed, rules: Rules, channels: int
) -> Steps[Answer]:
    """Alternate the search and the clipping, until the breaks come up a second time."""
    values = observed.reshape(len(observed), -1)[:, :channels]
    tied = np.mean(values == np.median(values, axis=0), axis=0) > _TIED
    seen: list[list[int]] = []

    def has_cycled(answer: Answer) -> bool:
        seen.append(answer.breaks.tolist())
        # The first series has had nothing clipped, so its breaks coming back settles nothing.
        return seen[-1] in seen[1:-1] or len(seen) == _MOST_SEARCHES

    def clip(last: _Cleaned, answer: Answer) -> Steps[_Cleaned]:
        fit = yield from likelihood.restore(Solved(last.values, rules, answer))
        segments = yield from fit.segments()
        return (yield _clip(fit, segments, observed, last.values, tied))

    cleaned, answer, _ = yield from alternate(
        _Cleaned(None, _despiked(observed, channels)),
        lambda cleaned: likelihood.search(cleaned.values, rules),
        clip,
        _MOST_SEARCHES,
        has_cycled=has_cycled,
    )
    return answer._replace(findings=answer.findings._replace(cleaning=cleaned.cleaning))


@gathered
def _clip(arguments: list[tuple]) -> list[_Cleaned]:
    """Clip each raw series' innovations, under the fits to its last cleaning."""
    asked = [Clipping(*one) for one in arguments]
    parts, filled = [], []
    for one in asked:
        segments = one.segments
        processes = [_dynamics(one.fit, segment) for segment in segments]
        channels, order = len(one.tied), max(process.order for process in processes)
        excess = np.zeros((len(one.observed), channels))
        lags = np.zeros((len(segments), order, channels, channels))
        filled.append((excess, np.array([segment.start for segment in segments]), lags))
        parts += [
            _Part(one, segment, process, excess[segment.start : segment.stop], padded)
            for segment, process, padded in zip(segments, processes, lags, strict=True)
        ]
    for group in _alike(
        parts, ((part.process.lags.shape, part.process.lags.size) for part in parts)
    ):
        # An explosive fit to a short segment must not magnify what is removed.
        stable = stabilised(np.array([part.process.lags for part in group]), 1.0)
        for part, own in zip(group, stable, strict=True):
            part.lags[: len(own)] = own
    shapes = (part.excess.shape for part in parts)
    for group in _alike(parts, ((c, c << length.bit_length()) for length, c in shapes)):
        _fill_excess(group)
    cleanings = []
    for excess, starts, lags in filled:
        rows = np.flatnonzero(excess.any(axis=1))
        cleanings.append(Cleaning(rows, excess[rows], starts, lags))
    cleaned = _clean_each([one.observed for one in asked], cleanings)
    return list(map(_Cleaned, cleanings, cleaned))


def clean(observed: Observed, cleaning: Cleaning) -> Observed:
    return _clean_each([observed], [cleaning])[0]


def _clean_each(series: Sequence[Observed], cleanings: Sequence[Cleaning]) -> list[Observed]:
    removed = []
    spans: list[tuple[np.ndarray, np.ndarray, tuple[int, int]]] = []
    for observed, cleaning in zip(series, cleanings, strict=True):
        removed.append(np.zeros((len(observed), cleaning.excess.shape[1], 1)))
        removed[-1][cleaning.rows, :, 0] = cleaning.excess
        edges = itertools.pairwise([*cleaning.starts.tolist(), len(observed)])
        spans += zip(cleaning.lags, itertools.repeat(removed[-1]), edges)
    # A series' lags are padded alike, so its segments keep their order, as the echoes need.
    for group in _alike(
        spans, ((lags.shape, _RESPONSE * max(lags.size, 4)) for lags, _, _ in spans)
    ):
        responses = block_response(np.array([lags for lags, _, _ in group]))
        for (lags, own, (start, stop)), response in zip(group, responses, strict=True):
            own[start:stop] = recurse(lags, own[start:stop], own[:start], response)
    cleaned = [observed.copy() for observed in series]
    for one, own in zip(cleaned, removed, strict=True):
        for column, excess in zip(one.reshape(len(one), -1).T, own[..., 0].T, strict=False):
            column[:] = _rounded_like(column, column - excess)
    return cleaned


def _alike(items: Sequence[Any], kinds: Iterable[tuple[Hashable, int]]) -> Iterator[list[Any]]:
    """Small groups of one kind, in order. A kind ends with the values that an item takes."""
    groups = collections.defaultdict(list)
    for item, kind in zip(items, kinds, strict=True):
        groups[kind].append(item)
    for (_, size), group in groups.items():
        most = 1 + _VALUES_AT_ONCE // max(size, 1)
        yield from (group[first : first + most] for first in range(0, len(group), most))


def _rounded_like(original: Float[np.ndarray, " time"], cleaned: np.ndarray) -> np.ndarray:
    """Keep counts on their grid. Off it they lose their variance floor, and ties become breaks."""
    step = resolution(original)
    if not step:
        return cleaned
    levels = np.unique(original)
    nearest = levels[np.searchsorted(levels[:-1] + np.diff(levels) / 2, cleaned)]
    return np.where(np.abs(nearest - cleaned) <= step, nearest, cleaned)


def _despiked(observed: Observed, channels: int) -> Observed:
    """The series without lone spikes, which would get short segments whose fits then hide them.

    A running median leaves steps as they are.
    """
    despiked = observed.reshape(len(observed), -1).copy()
    values = despiked[:, :channels]
    if len(values) < 5:
        return observed
    usual = _medians_of_five(np.concatenate([values[2:0:-1], values, values[-2:-4:-1]]))
    moves = np.pad(
        np.abs(np.diff(values, axis=0)), ((0, 1 + -len(values) % _LOCAL), (0, 0)), "reflect"
    )
    local = np.median(moves.reshape(-1, _LOCAL, values.shape[1]), axis=1)
    spread = _MAD_TO_SD * np.repeat(local, _LOCAL, axis=0)[: len(values)]
    np.copyto(values, usual, where=(np.abs(values - usual) > _SPIKE * spread) & (spread > 0))
    return despiked.reshape(observed.shape)


def _medians_of_five(rows: Rows) -> Rows:
    """Running medians. The least and the greatest of a window's first four cannot be its median."""
    low, high = np.minimum(rows[:-2], rows[1:-1]), np.maximum(rows[:-2], rows[1:-1])
    one, other = np.maximum(low[:-2], low[2:]), np.minimum(high[:-2], high[2:])
    return np.clip(rows[4:], np.minimum(one, other), np.maximum(one, other))


def _dynamics(fit: Fit, segment: Segment) -> Dynamics:
    dynamics = fit.dynamics(segment)
    assert dynamics is not None, "a model without dynamics refuses robust=True"
    return dynamics


def _fill_excess(parts: Sequence[_Part]) -> None:
    """How far each innovation is beyond the limits of its segment."""
    longest, channels = max(part.excess.shape for part in parts)
    innovations = np.full((len(parts), channels, longest), np.nan)
    for part, padded in zip(parts, innovations, strict=True):
        padded[:, : len(part.excess)] = _raw_innovations(part).T
    known = np.count_nonzero(~np.isnan(innovations[:, 0]), axis=1)
    deviations = innovations - _quantiles(innovations, known, 0.5)[0]
    middle, outer = _quantiles(np.abs(deviations), known, 0.5, 0.9)
    tied = np.array([part.asked.tied for part in parts])[..., None]
    sigma = np.array([part.process.sigma for part in parts])[..., None]
    at_floor = np.array([part.segment.at_floor for part in parts])[:, None, None]
    # Where many values tie the median deviation says little of the noise.
    spread = np.maximum(_MAD_TO_SD * middle, tied * _DECILE_TO_SD * outer)
    limit = _CLIP * np.where(at_floor | (spread < 1e-6 * sigma), sigma, spread)
    excess = np.where(np.abs(deviations) > limit, deviations - np.copysign(limit, deviations), 0)
    for part, padded in zip(parts, excess, strict=True):
        part.excess[:] = padded[:, : len(part.excess)].T


def _raw_innovations(part: _Part) -> Rows:
    """The segment's residuals, with what the last cleaning removed put back."""
    asked, segment, process = part[:3]
    rows = slice(max(segment.start - process.order, 0), segment.stop)
    removed = asked.observed[rows] - asked.last[rows]
    echo = whiten(process.lags, removed.reshape(len(removed), -1, 1)[:, : process.channels])
    return (
        segment.residuals.reshape(-1, process.channels) + echo[segment.start - rows.start :, :, 0]
    )


def _quantiles(
    values: Float[np.ndarray, "segment channel time"],
    known: Int[np.ndarray, " segment"],
    *shares: float,
) -> list[Float[np.ndarray, "segment channel 1"]]:
    """The quantiles of NumPy's `nanquantile`, which would take the segments one by one."""
    ordered, last = np.sort(values), np.maximum(known - 1, 0)[:, None]
    places, segments = last * np.array(shares), np.arange(len(values))[:, None]
    below = places.astype(int)
    low, high = ordered[segments, :, below], ordered[segments, :, np.minimum(below + 1, last)]
    return list((low + (places - below)[..., None] * (high - low)).swapaxes(0, 1)[..., None])
