"""Segments that each have their own order and variance. The costs are those of `PieceCosts`."""

import functools
import itertools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from jaxseg._models.auto.costs import MOST_NAMED, ROWS_A_PARAMETER, SETTLED, TWO_PI_E
from jaxseg._models.auto.form import Form
from jaxseg._models.auto.pieces import Freedom, Grams, Pieces, lower_factors, residuals_of
from jaxseg._models.auto.transform import Vector

Each = Int[np.ndarray, " fit"]


class _Classes(NamedTuple):
    """Each order without a trend and then with one, for a segment that names 0, 1 or 2 values."""

    slopes: Float[np.ndarray, " class"]
    shortest: Float[np.ndarray, " class"]
    codes: Float[np.ndarray, "named class"]

    @classmethod
    @functools.lru_cache(maxsize=256)
    def of(cls, offered: int, max_order: int, freedom: Freedom) -> "_Classes":
        orders, sloped = np.divmod(np.arange(2 * offered + 2), 2)
        shortest = freedom.min_size + ROWS_A_PARAMETER * (orders + sloped * (not freedom.trends))
        trend_codes = np.where(sloped, freedom.trend_code, math.inf if freedom.trends else 0)
        allowed = np.minimum(orders, MOST_NAMED) == np.arange(MOST_NAMED + 1)[:, None]
        allowed[0] |= not freedom.fresh_starts
        codes = np.log(np.maximum(orders, 1)) + trend_codes
        codes = np.where(allowed & (orders <= max_order), codes, np.inf)
        return cls(1.0 * (orders + sloped), shortest, codes)


def fit_own(
    form: Form, edges: Sequence[int], weights: Vector | None, freedom: Freedom, max_order: int
) -> Pieces:
    rows, prices = form.variables, freedom.prices(form, shared=False)
    grams, fits = [], []
    for number, (start, stop) in enumerate(itertools.pairwise(edges)):
        room = min(MOST_NAMED, max_order, (stop - start - freedom.min_size) // ROWS_A_PARAMETER)
        most = max(room, 0) if prices[start] < math.inf else 0
        part = rows[:, start:stop]
        weighted = part if weights is None else part * weights[start:stop]
        gram = weighted[:, most:] @ part[:, most:].T
        for named in range(most, -1, -1):
            grams.append(gram)
            fits.append((number, named, start, stop))
            if named:
                gram = gram + weighted[:, named - 1, None] * part[:, named - 1]
    numbers, counts, starts, stops = np.array(fits).T
    factors = lower_factors(np.array(grams))
    costs, variances = own_costs(form, freedom, max_order, factors, counts, starts, stops)
    least = costs.min(axis=1)
    best = np.lexsort((least, numbers))[numbers.searchsorted(np.arange(len(edges) - 1))]
    classes = costs[best].argmin(axis=1)
    orders, sloped, counts = classes // 2, classes % 2 > 0, counts[best]
    filters = _filters(factors[best], orders, sloped)
    fitted = variances[best, classes], least[best], 0.0, residuals_of(form, edges, filters, counts)
    return Pieces(edges, filters, orders, sloped, counts, *fitted)


def own_costs(
    form: Form,
    freedom: Freedom,
    max_order: int,
    factors: Grams,
    named: Each,
    starts: Each,
    stops: Each,
) -> tuple[Float[np.ndarray, "fit class"], Float[np.ndarray, "fit class"]]:
    """The cost and the variance of each class. The factors leave out the values that are named."""
    classes, size = _Classes.of(form.max_order, max_order, freedom), (stops - starts)[:, None]
    # What is left of the time and of the response, once the lags up to each order are fitted.
    last = factors[:, -2:, :0:-1]
    left = (last[:, :, None] * last[:, None]).cumsum(axis=3)[..., :0:-1]
    rss = left[:, 1, 1].repeat(2, axis=1)
    rss[:, 1::2] -= left[:, 0, 1] ** 2 / left[:, 0, 0]
    is_short = size < SETTLED + 2 * classes.slopes
    floors = np.where(is_short, form.noise[(starts + stops) // 2, None], form.floor)
    variances = np.maximum(rss / size, floors)
    costs = size / 2 * np.log(TWO_PI_E * variances) + classes.codes[named]
    costs += (classes.slopes / 2 + 1) * np.log(np.maximum(size, SETTLED))
    if named.any():
        each = np.maximum(freedom.prices(form, False)[starts, None], form.log_span - costs / size)
        costs += named[:, None] * np.where(named[:, None], each, 0)
    costs[size < classes.shortest] = np.inf
    return costs, variances


def _filters(factors: Grams, orders: np.ndarray, sloped: np.ndarray) -> np.ndarray:
    side = factors.shape[1] - 1
    used = np.arange(side) <= orders[:, None]
    used[:, -1] = sloped
    rows = factors[:, :-1] * used[:, :, None]
    gram = rows @ rows.mT
    gram.reshape(len(gram), -1)[:, :: side + 1] += ~used
    filters = np.ones((len(factors), side + 1))
    filters[:, :-1] = -np.linalg.solve(gram, rows @ factors[:, -1, :, None])[..., 0]
    return filters
