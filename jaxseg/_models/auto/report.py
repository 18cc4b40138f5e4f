"""A description's segments as users get them: each an autoregression in the units of the input."""

import itertools

import numpy as np

from jaxseg._contract.answer import Segment
from jaxseg._contract.fit import Segments
from jaxseg._contract.scaling import Standardised
from jaxseg._drive.requests import Steps
from jaxseg._families.autoregression.fit import fit_at_orders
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
    starts, stops = np.array(fitted.edges[:-1]), np.array(fitted.edges[1:])
    orders = np.minimum(outline.orders, (stops - starts - 2) // ROWS_A_PARAMETER).clip(0)
    firsts = np.where(outline.fresh, starts + orders, np.maximum(starts, orders))
    series = Standardised(plain.z, *np.array([plain.centre, plain.scale, plain.floor]))
    spans = list(zip(firsts.tolist(), stops.tolist(), strict=True))
    estimates = yield fit_at_orders(series, spans, orders.tolist())
    return tuple(
        Segment(start, stop, order, params, stderr, cost, residuals[start:stop].copy(), at_floor)
        for (start, stop), order, cost, (params, stderr, at_floor) in zip(
            itertools.pairwise(fitted.edges),
            orders.tolist(),
            outline.costs.tolist(),
            estimates,
            strict=True,
        )
    )
