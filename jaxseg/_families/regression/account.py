"""A regression's breaks: what its season and covariates did, and the series without them."""

import itertools
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from jaxseg._contract.account import Account, Difference, in_standard_errors
from jaxseg._contract.answer import Observed, Segment
from jaxseg._contract.dynamics import indexed
from jaxseg._families.regression.regressors import Regressors

Table = Float[np.ndarray, "regressor channel"]


class _Effects(NamedTuple):
    """One segment's coefficients and their errors: without its lags, and as they were fitted."""

    plain: Table
    plain_errors: Table
    fitted: Table
    fitted_errors: Table


def regression_account(
    observed: Observed, segments: Sequence[Segment], regressors: Regressors, channels: int | None
) -> Account:
    values, columns = np.split(observed, [channels or 1], axis=1)
    names, first = regressors.names(), int(regressors.trend == "ct")
    sloped = np.full(len(segments), bool(first))
    if len(names) == first:
        return Account(sloped=sloped)
    effects = [_effects(values, columns, segment, names, channels) for segment in segments]
    lengths = np.array([segment.stop - segment.start for segment in segments])
    # Part of a cycle cannot tell its season from its level, so it borrows the surest season.
    is_short = lengths < (regressors.period or 0)
    centred, values = (columns - columns.mean(axis=0))[:, first:], values.copy()
    for segment, own, short in zip(segments, effects, is_short, strict=True):
        rows, used = slice(segment.start, segment.stop), effects[lengths.argmax()] if short else own
        values[rows] -= centred[rows] @ used.plain[first:]
    own_differences = []
    for index, pair in enumerate(itertools.pairwise(effects)):
        # Nor can it tell the rest of the cycle, so seasons are measured only over its own rows.
        seen = [centred[segments[k].start : segments[k].stop] for k in (index, index + 1)]
        seen = list(itertools.compress(seen, is_short[index : index + 2]))
        measure = "range of the season" + " over part of a cycle" * bool(seen)
        spans = (seen[0], seen[-1]) if seen else (centred, centred)
        own_differences.append(list(_differences(*pair, regressors, spans, measure)))
    return Account(own=own_differences, values=values, sloped=sloped)


def _effects(
    values: Observed, columns: Observed, segment: Segment, names: list[str], channels: int | None
) -> _Effects:
    y, x = (part[segment.start : segment.stop] for part in (values, columns))
    y, x = y - y.mean(axis=0), x - x.mean(axis=0)
    units = np.abs(x).max(axis=0)
    units[units == 0] = 1
    inverse = np.linalg.pinv(x / units, 1e-8) / units[:, None]
    spreads = np.hypot.reduce(y - x @ (inverse @ y)) / max(len(y) - len(names) - 1, 1) ** 0.5
    keys = [indexed(name, channels, 1) for name in names]
    fitted = ([[one[k] for k in row] for row in keys] for one in (segment.params, segment.stderr))
    errors = np.outer(np.hypot.reduce(inverse, axis=1, initial=0), spreads)
    return _Effects(inverse @ y, errors, *map(np.array, fitted))


def _differences(
    left: _Effects, right: _Effects, regressors: Regressors, spans: Sequence[Observed], measure: str
) -> Iterator[Difference]:
    # New lags alone move the fitted coefficients, and persistence alone the plain ones.
    squares = [
        ((right[k] - left[k]) / (np.hypot(left[k + 1], right[k + 1]) + 1e-300)).clip(-1e9, 1e9) ** 2
        for k in (0, 2)
    ]
    first, last = int(regressors.trend == "ct"), len(left.plain) - len(regressors.exog_names)
    for channel in range(left.plain.shape[1]):
        if first < last:
            chi_square = min(float(one[first:last, channel].sum()) for one in squares)
            before, after = (
                float(np.ptp(waves[:, : last - first] @ side.plain[first:last, channel]))
                for waves, side in zip(spans, (left, right), strict=True)
            )
            strength = in_standard_errors(chi_square, last - first)
            yield Difference("shape", channel, strength, before, after, measure)
        for row, name in enumerate(regressors.exog_names, start=last):
            strength = min(float(one[row, channel]) for one in squares) ** 0.5
            before, after = (float(side.fitted[row, channel]) for side in (left, right))
            yield Difference("dynamics", channel, strength, before, after, f"effect of {name}")
