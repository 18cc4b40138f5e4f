"""A description's segments as users get them: each an autoregression in the units of the input."""

import itertools
import math

import numpy as np

from jaxseg._contract.answer import Segment
from jaxseg._contract.fit import Segments
from jaxseg._drive.requests import Steps, done
from jaxseg._families.autoregression.fit import parameter_names
from jaxseg._models.auto.costs import ROWS_A_PARAMETER
from jaxseg._models.auto.fitted import Details, Fitted
from jaxseg._models.auto.form import Form
from jaxseg._models.auto.transform import Vector

_PLAIN = "The plain description is the shortest: each segment is a Gaussian autoregression."


def sentence(words: list[str], gain: float, trends: int = 0) -> str:
    sloped = (
        f" {trends:,} segments have a trend."
        if trends > 1
        else " One segment has a trend." * trends
    )
    if not words:
        return _PLAIN + sloped
    listed = words[0] if len(words) == 1 else f"{', '.join(words[:-1])} and {words[-1]}"
    lead = f"{abs(gain):,.1f} nats {'shorter' if gain >= 0 else 'longer'}"
    return f"Described by {listed}, which is {lead} than the plain description.{sloped}"


def details(fitted: Fitted, gain: float, times: Vector) -> Details:
    """All that a result keeps. The plain description with no trend needs nothing."""
    found, words, sloped = dict(fitted.details()), fitted.words(), fitted.outline().sloped
    if sloped.any():
        level, edges = fitted.curves().level, np.array(fitted.edges)
        firsts, lasts = edges[:-1], edges[1:] - 1
        runs = np.maximum(times[lasts] - times[firsts], 1)
        found["slopes"] = sloped * (level[lasts] - level[firsts]) / runs
    if words or sloped.any():
        found["description"] = np.array([sentence(words, gain, int(sloped.sum()))])
    return found


def segments(fitted: Fitted, plain: Form) -> Steps[Segments]:
    outline, residuals = fitted.outline(), plain.y - fitted.predictions()
    found = []
    for (start, stop), cost, order, _, fresh in zip(
        itertools.pairwise(fitted.edges), *(field.tolist() for field in outline), strict=True
    ):
        order = max(min(order, (stop - start - 2) // ROWS_A_PARAMETER), 0)
        first = start + order if fresh else max(start, order)
        params, stderr, at_floor = _autoregression(plain, first, stop, order)
        part = residuals[start:stop].copy()
        found.append(Segment(start, stop, order, params, stderr, cost, part, at_floor))
    return done(tuple(found))


def _autoregression(
    form: Form, first: int, stop: int, order: int
) -> tuple[dict[str, float], dict[str, float], bool]:
    """Least squares in standardised units, where squares cannot overflow."""
    rows = form.variables[[*range(1, order + 1), -1], first:stop]
    count, means = stop - first, rows.mean(axis=1)
    lags, response = np.split(rows - means[:, None], [order])
    inverse = np.linalg.inv(
        lags @ lags.T
        + count * form.floor * 1e-9 * np.eye(order)
        + 1e-14 * np.diag((lags**2).sum(axis=1))
    )
    slopes = inverse @ (lags @ response[0])
    variance = float(np.mean((response[0] - slopes @ lags) ** 2))
    sd, levels = math.sqrt(max(variance, form.floor)), form.centre / form.scale + means
    leverage = 1 / count + max(float(levels[:-1] @ inverse @ levels[:-1]), 0)
    sigma, names = form.scale * sd, parameter_names(order)
    estimates = [form.scale * (levels[-1] - slopes @ levels[:-1]), *slopes, sigma]
    errors = [
        sigma * leverage**0.5,
        *sd * np.abs(inverse.diagonal()) ** 0.5,
        sigma / math.sqrt(2 * count),
    ]
    params, stderr = (dict(zip(names, map(float, x), strict=True)) for x in (estimates, errors))
    return params, stderr, variance < form.floor
