"""How sure the place of a break is: the code length at every other place, taken as a posterior."""

from collections.abc import Callable, Sequence

import numpy as np
from jaxtyping import Float, Int

from jaxseg._models.auto.costs import MOST_NAMED
from jaxseg._models.auto.form import Form
from jaxseg._models.auto.own_noise import own_costs
from jaxseg._models.auto.pieces import Freedom, Pieces, SharedNoise, lower_factors
from jaxseg._models.auto.shared_noise import line_costs, line_terms
from jaxseg._models.auto.transform import Vector
from jaxseg._models.auto.weights import Law

Profile = Float[np.ndarray, " place"]

_QUANTILES = (np.arange(1000) + 0.5) / 1000
# The places reach out until the outer half on each side is this many nats worse than the best.
_FIRST_REACH, _FURTHEST_REACH, _HOPELESS = 16, 16_384, 8.0
# The fitted neighbours flatter the place that they were fitted for.
_TEMPERATURE = 1.2
# The law is worked out at this many places at most, and this far beyond them for its memory.
_MOST_PLACES, _MEMORY = 257, 100
# Losses well under this many nats say little of what share a new fit recovers.
_SLIGHT = 3.0


def likely_errors(
    edges: Sequence[int], profile: Callable[[int, int, int], Profile], min_size: int
) -> Int[np.ndarray, "break quantile"]:
    """Evenly spaced quantiles of each break's error. `profile` is as in `Fitted`."""
    errors = np.zeros((len(edges) - 2, len(_QUANTILES)), np.int64)
    for index, place in enumerate(edges[1:-1]):
        first, last = edges[index] + min_size, edges[index + 2] - min_size
        reach = _FIRST_REACH
        while True:
            places = np.arange(max(place - reach, first), min(place + reach, last) + 1)
            excess = profile(index, int(places[0]), int(places[-1]))
            excess -= excess.min()
            is_open = (excess[np.abs(places - place) > reach // 2] < _HOPELESS).any()
            if not is_open or len(places) > last - first or reach == _FURTHEST_REACH:
                break
            reach *= 4
        below = np.cumsum(np.exp(-excess / _TEMPERATURE))
        errors[index] = place - places[np.searchsorted(below, _QUANTILES * below[-1])]
    return errors


def own_profile(
    form: Form, freedom: Freedom, weights: Vector | None, max_order: int, *span: int
) -> Profile:
    """`span` is the start of one segment, the first and last places, and the stop of the next."""
    start, low, high, stop = span
    rows, places, top = form.variables, np.arange(low, high + 1), min(high + MOST_NAMED, stop)

    def gram(first: int, last: int) -> np.ndarray:
        part = rows[:, first:last]
        return (part if weights is None else part * weights[first:last]) @ part.T

    part = rows[:, low:top].T
    products = part[:, :, None] * part[:, None]
    products *= 1 if weights is None else weights[low:top, None, None]
    before = np.cumsum(np.concatenate([0 * products[:1], products]), axis=0)[: len(places)]
    after = np.cumsum(np.concatenate([gram(top, stop)[None], products[::-1]]), axis=0)[::-1]
    left, right = np.full((2, len(places)), np.inf)
    prices = freedom.prices(form, shared=False)
    for named in range(min(MOST_NAMED, max_order, low - start - 1, stop - high - 1) + 1):
        sides = [
            (left, gram(start + named, low) + before, np.full_like(places, start), places),
            (right, after[places - low + named], places, np.full_like(places, stop)),
        ]
        for least, grams, starts, stops in sides:
            if len(fits := np.flatnonzero((prices[starts] < np.inf) | (named == 0))):
                ends = np.full(len(fits), named), starts[fits], stops[fits]
                costs, _ = own_costs(form, freedom, max_order, lower_factors(grams[fits]), *ends)
                least[fits] = np.minimum(least[fits], costs.min(axis=1))
    return left + right


def shared_profile(
    form: Form, freedom: Freedom, weights: Vector | None, noise: SharedNoise, *span: int
) -> Profile:
    start, low, high, stop = span
    places, terms = np.arange(low, high + 1), line_terms(form, noise, weights, slice(start, stop))
    sums = np.cumsum(np.pad(terms, ((0, 0), (1, 0))), axis=1)
    total = np.zeros(len(places))
    for starts, stops in (
        (np.full_like(places, start), places),
        (places, np.full_like(places, stop)),
    ):
        firsts = np.column_stack([starts, np.minimum(starts + len(noise.phi), stops - 1)])
        windows = sums[:, stops - start, None] - sums[:, firsts - start]
        # The sums of a long stretch can lose a tiny weight altogether.
        windows[0] = np.maximum(windows[0], 1e-12)
        total += line_costs(form, freedom, noise, windows, starts, stops)[0].min(axis=1)
    return total


def under_the_law(
    weighted: Profile, form: Form, pieces: Pieces, law: Law, index: int, low: int
) -> Profile:
    """What the noise's own law charges, since weights favour the break that they came from.

    The law is taken with the neighbours' parameters held. Fitting those again is assumed to
    recover the same share of the loss as it does in the weighted profile.
    """
    assert law.weights is not None
    start, place, stop = pieces.edges[index : index + 3]
    places, high = low + np.arange(len(weighted)), low + len(weighted) - 1
    rows = np.arange(max(low - _MEMORY, start), min(high + _MEMORY, stop))
    sides = slice(index, index + 2)
    left, right = (pieces.filters[sides] @ form.variables[:, rows]) ** 2 / pieces.variances[
        sides, None
    ]
    for squares, first, named in zip(
        (left, right), (start, place), pieces.named[sides], strict=True
    ):
        squares[(rows >= first) & (rows < first + named)] = 0
    stride = -(-len(places) // _MOST_PLACES)
    tried = np.unique([low, high, *places[(places - place) % stride == 0]])
    exact = np.interp(places, tried, law.losses(np.where(rows < tried[:, None], left, right)))
    held = np.cumsum(np.append(0, law.weights[rows] * (left - right) / 2))[places - rows[0]]
    volume = places * np.log(pieces.variances[index] / pieces.variances[index + 1]) / 2
    exact, held, weighted = (x - x[place - low] for x in (exact + volume, held + volume, weighted))
    return exact * np.clip((np.abs(weighted) + _SLIGHT) / (np.abs(held) + _SLIGHT), 0, 1)
