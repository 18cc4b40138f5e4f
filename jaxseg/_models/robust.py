"""`robust=True`: search, clip the innovations that are far out, and search again.

An innovation that is clipped is taken out of the series together with all that the fitted
dynamics carry forward from it. That removes a lone spike, which shows as a large innovation and
its echoes, and equally a large shock that the process then forgets slowly.
"""

import itertools
from collections.abc import Sequence

import numpy as np
from jaxtyping import Bool, Float
from numpy.lib.stride_tricks import sliding_window_view

from jaxseg._models.answer import Answer, Cleaning, Observed, Segment, Solved
from jaxseg._models.base import Likelihood
from jaxseg._models.dynamics import Dynamics, recurse, stabilised, whiten
from jaxseg._models.scaling import resolution
from jaxseg._search.rules import Rules, Steps

Rows = Float[np.ndarray, "time channel"]

# In robust standard deviations. It leaves t(3) noise with about the kurtosis of Gaussian noise.
_CLIP = 2.5
_MAD_TO_SD, _DECILE_TO_SD = 1.4826, 0.608
# A channel is tied if this share of its values equal its median.
_TIED = 0.1
_MOST_SEARCHES = 6
# A spike is this many local deviations of the differences from the median of five.
_SPIKE, _LOCAL = 3.0, 32


def search_robustly(
    likelihood: Likelihood, observed: Observed, rules: Rules, channels: int
) -> Steps[Answer]:
    cleaned, cleaning = _despiked(observed, channels), None
    seen: list[list[int]] = []
    while True:
        answer = yield from likelihood.search(cleaned, rules)
        # The first series has had nothing clipped, so its breaks coming back settles nothing.
        if answer.breaks.tolist() in seen[1:] or len(seen) + 1 == _MOST_SEARCHES:
            break
        seen.append(answer.breaks.tolist())
        (segments,) = likelihood.fit([Solved(cleaned, rules, answer)])
        cleaning = _clip(observed, cleaned, segments, likelihood)
        cleaned = clean(observed, cleaning)
    return answer._replace(findings=answer.findings._replace(cleaning=cleaning))


def clean(observed: Observed, cleaning: Cleaning) -> Observed:
    cleaned = observed.reshape(len(observed), -1).copy()
    channels = cleaning.excess.shape[1]
    removed = np.zeros((len(observed), channels, 1))
    removed[cleaning.rows, :, 0] = cleaning.excess
    spans = itertools.pairwise([*cleaning.starts.tolist(), len(observed)])
    for lags, (start, stop) in zip(cleaning.lags, spans, strict=True):
        removed[start:stop] = recurse(lags, removed[start:stop], removed[:start])
    for column, excess in zip(cleaned.T, removed[..., 0].T, strict=False):
        column[:] = _rounded_like(column, column - excess)
    return cleaned.reshape(observed.shape)


def _rounded_like(original: Float[np.ndarray, " time"], cleaned: np.ndarray) -> np.ndarray:
    """Keep counts on their grid. Off it they lose their variance floor, and ties become breaks."""
    step = resolution(original)
    if not step:
        return cleaned
    levels = np.unique(original)
    nearest = levels[np.searchsorted(levels[:-1] + np.diff(levels) / 2, cleaned)]
    return np.where(np.abs(nearest - cleaned) <= step, nearest, cleaned)


def _despiked(observed: Observed, channels: int) -> Observed:
    """Where to start. A spike would otherwise get a short segment, whose fit then hides it.

    A running median leaves steps as they are.
    """
    despiked = observed.reshape(len(observed), -1).copy()
    values = despiked[:, :channels]
    if len(values) < 5:
        return observed
    usual = np.median(sliding_window_view(np.pad(values, ((2, 2), (0, 0)), "reflect"), 5, 0), 2)
    moves = np.pad(
        np.abs(np.diff(values, axis=0)), ((0, 1 + -len(values) % _LOCAL), (0, 0)), "reflect"
    )
    local = np.median(moves.reshape(-1, _LOCAL, values.shape[1]), axis=1)
    spread = _MAD_TO_SD * np.repeat(local, _LOCAL, axis=0)[: len(values)]
    np.copyto(values, usual, where=(np.abs(values - usual) > _SPIKE * spread) & (spread > 0))
    return despiked.reshape(observed.shape)


def _clip(
    observed: Observed, cleaned: Observed, segments: Sequence[Segment], likelihood: Likelihood
) -> Cleaning:
    """Clip the raw series' innovations, under the parameters that were fitted to `cleaned`."""
    processes = [_dynamics(likelihood, segment) for segment in segments]
    channels, order = processes[0].channels, max(process.order for process in processes)
    removed = (observed - cleaned).reshape(len(observed), -1)[:, :channels, None]
    values = observed.reshape(len(observed), -1)[:, :channels]
    tied = np.mean(values == np.median(values, axis=0), axis=0) > _TIED
    lags = np.zeros((len(segments), order, channels, channels))
    excess = np.zeros((len(observed), channels))
    for segment, process, padded in zip(segments, processes, lags, strict=True):
        # An explosive fit to a short segment must not magnify what is removed.
        padded[: process.order] = stabilised(process.lags, 1.0)
        first = max(segment.start - order, 0)
        echo = whiten(process.lags, removed[first : segment.stop])[segment.start - first :, :, 0]
        innovations = segment.residuals.reshape(-1, channels) + echo
        excess[segment.start : segment.stop] = _excess(
            innovations, process.sigma, segment.at_floor, tied
        )
    rows = np.flatnonzero(excess.any(axis=1))
    return Cleaning(rows, excess[rows], np.array([segment.start for segment in segments]), lags)


def _dynamics(likelihood: Likelihood, segment: Segment) -> Dynamics:
    dynamics = likelihood.dynamics(segment)
    assert dynamics is not None, "a model without dynamics refuses robust=True"
    return dynamics


def _excess(
    innovations: Rows,
    sigma: Float[np.ndarray, " channel"],
    at_floor: bool,
    tied: Bool[np.ndarray, " channel"],
) -> Rows:
    known = innovations[~np.isnan(innovations[:, 0])]
    if not len(known):
        return np.zeros_like(innovations)
    (centre,) = _quantiles(known, 0.5)
    middle, outer = _quantiles(np.abs(known - centre), 0.5, 0.9)
    # Where many values tie the median deviation says little of the noise.
    spread = np.maximum(_MAD_TO_SD * middle, tied * _DECILE_TO_SD * outer)
    spread = np.where(at_floor | (spread < 1e-6 * sigma), sigma, spread)
    deviations = np.where(np.isnan(innovations), 0, innovations - centre)
    return deviations - np.clip(deviations, -_CLIP * spread, _CLIP * spread)


def _quantiles(values: Rows, *shares: float) -> list[Float[np.ndarray, " channel"]]:
    """As NumPy's, whose checks cost more than sorting a segment does."""
    ordered, last = np.sort(values, axis=0), len(values) - 1
    places = [(int(last * share), last * share % 1) for share in shares]
    return [ordered[i] + part * (ordered[min(i + 1, last)] - ordered[i]) for i, part in places]
