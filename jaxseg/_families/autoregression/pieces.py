"""The default's plain family: each segment is an autoregression with its own order and variance.

The costs here are those that the search finds in `piece_costs.py`.
"""

import dataclasses
import functools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from jaxseg._contract.account import USUAL_QUESTIONS
from jaxseg._contract.choices import SegmentLimits
from jaxseg._contract.description import Description, Part, Stored
from jaxseg._contract.profile import Profile
from jaxseg._contract.rows import Rows, Vector
from jaxseg._drive.requests import Steps, gathered
from jaxseg._families import lagged
from jaxseg._families.autoregression.piece_costs import MOST_STATED, PieceCosting
from jaxseg._families.gaussian.compiled import Task, compiled_fit
from jaxseg._families.gaussian.costs import ROWS_A_PARAMETER, SETTLED, TWO_PI_E
from jaxseg._families.gaussian.family import Each, GaussianFamily, Regressions, Spans, lagged_stack
from jaxseg._families.gaussian.fit import GaussianFit
from jaxseg._families.lagged import stack
from jaxseg._families.least_squares import LeastSquares
from jaxseg._search.costs import Costing, Prepared

ByClass = Float[np.ndarray, "window class"]

# The sums of a weighted search grow with the square of its order, so it takes the least of
# these that the fit needs.
_ORDER_LIMITS = (2, 4, 10)


@dataclasses.dataclass(frozen=True)
class Autoregressions(GaussianFamily):
    """`held_order` lowers the highest order, in searches and fits that hold what is shared."""

    questions = USUAL_QUESTIONS

    limits: SegmentLimits
    held_order: int | None = None

    @property
    def max_order(self) -> int:
        return self.limits.max_order if self.held_order is None else self.held_order

    def prices_by_choice(self, rows: Rows) -> Vector:
        # Starting afresh only at a jump saves the search many fits.
        return rows.noise.prices_at_jumps

    def costs(self, rows: Rows) -> tuple[Costing, Prepared]:
        costing = PieceCosting(self.max_order, rows.weights is not None)
        return costing, self.prepared(rows, rows.values, 0, self.max_order)

    def fit(
        self, description: Description, parts: Sequence[Part], rows: Rows, edges: Sequence[int]
    ) -> Steps[GaussianFit]:
        family, regressions = self, (yield _fit(self, rows, edges, key=self))
        if rows.weights is not None and self.held_order is None:
            needed = max(regressions.orders.tolist())
            enough = [order for order in _ORDER_LIMITS if order >= needed]
            family = Autoregressions(self.limits, min([self.max_order, *enough]))
        return GaussianFit(description, family, parts, rows, edges, regressions)

    def stored(self) -> Stored:
        return {"max_order": [self.max_order]} if self.max_order < self.limits.max_order else {}

    def profile(self, rows: Rows, start: int, places: Each, stop: int) -> Steps[Profile]:
        most = min(MOST_STATED, self.max_order, places[0] - start - 1, stop - places[-1] - 1)
        # In this order each window contains the one before, on the left and then on the right.
        count = len(places)
        starts = np.concatenate([np.full(count, start), places[::-1]])
        stops = np.concatenate([places, np.full(count, stop)])
        allowed = np.ones((most + 1, 2 * count), bool)
        allowed[1:] = self.stating_prices(rows)[starts] < np.inf
        stated, sides = allowed.nonzero()
        costs = np.full(allowed.shape, np.inf)
        costs[allowed] = yield _least(self, rows, starts[sides], stops[sides], stated, key=self)
        left, right = costs.min(axis=0).reshape(2, count)
        return left + right[::-1]


class _Classes(NamedTuple):
    """Each order without a trend and then with one, for a segment that states 0, 1 or 2 values."""

    slopes: Float[np.ndarray, " class"]
    shortest: Float[np.ndarray, " class"]
    nats: Float[np.ndarray, "stated class"]

    @classmethod
    @functools.lru_cache(maxsize=256)
    def of(cls, family: Autoregressions) -> "_Classes":
        limits = family.limits
        orders, sloped = np.divmod(np.arange(2 * limits.max_order + 2), 2)
        shortest = limits.min_size + ROWS_A_PARAMETER * (orders + sloped * (not limits.trends))
        trend_nats = np.where(sloped, limits.trend_nats, math.inf if limits.trends else 0)
        allowed = np.minimum(orders, MOST_STATED) == np.arange(MOST_STATED + 1)[:, None]
        allowed[0] |= not limits.fresh_starts
        nats = np.log(np.maximum(orders, 1)) + trend_nats
        nats = np.where(allowed & (orders <= family.max_order), nats, np.inf)
        return cls(1.0 * (orders + sloped), shortest, nats)


class _Stack:
    """Several series that are fitted together."""

    def __init__(self, family: Autoregressions, series: Sequence[Rows]) -> None:
        self.classes, self.lagged = _Classes.of(family), lagged_stack(series)
        self.prices = stack([family.stating_prices(rows) for rows in series])
        self.local = stack([rows.noise.variances for rows in series])
        self.floor, self.log_span = np.array([(x.floor, math.log(x.span)) for x in series]).T

    def costs(
        self, series: Each, starts: Each, stops: Each, stated: Each
    ) -> tuple[ByClass, ByClass, LeastSquares]:
        """The cost and the variance of each class, and the fits to the rows not stated."""
        windows = np.array([series, starts + stated, stops]).T.copy()
        fits = LeastSquares.of(self.lagged.products(windows))
        classes, size = self.classes, (stops - starts)[:, None]
        is_short = size < SETTLED + 2 * classes.slopes
        local = self.local[series, (starts + stops) // 2, None]
        variances = np.maximum(fits.rss / size, np.where(is_short, local, self.floor[series, None]))
        costs = size / 2 * np.log(TWO_PI_E * variances) + classes.nats[stated]
        costs += (classes.slopes / 2 + 1) * np.log(np.maximum(size, SETTLED))
        if stated.any():
            price, log_span = self.prices[series, starts, None], self.log_span[series, None]
            each = np.maximum(price, log_span - costs / size)
            costs += stated[:, None] * np.where(stated[:, None], each, 0)
        costs[size < classes.shortest] = np.inf
        return costs, variances, fits


@gathered
def _fit(asked: list[tuple]) -> list[Regressions]:
    """The best class for each segment of each series, with its estimates."""
    (family, *_), rows, edges = zip(*asked, strict=True)
    if lagged.compiled:
        tasks = (
            Task(one, own, family.stating_prices(one), one.noise.variances, math.log(one.span))
            for one, own in zip(rows, edges, strict=True)
        )
        orders = family.max_order, MOST_STATED
        return compiled_fit(lagged.compiled.pieces, family.limits, tasks, *orders)
    together, spans = _Stack(family, rows), Spans.of(edges)
    series, starts, stops, _ = spans
    room = (stops - starts - family.limits.min_size) // ROWS_A_PARAMETER
    most = np.maximum(np.minimum(room, min(MOST_STATED, family.max_order)), 0)
    most *= together.prices[series, starts] < np.inf
    # A segment has a window for each number of values that it may state, the most first.
    segments, ends = np.arange(len(most)).repeat(most + 1), (most + 1).cumsum()
    stated = ends[segments] - np.arange(1, len(segments) + 1)
    costs, variances, fits = together.costs(
        series[segments], starts[segments], stops[segments], stated
    )
    least = costs.min(axis=1)
    best = np.lexsort((least, segments))[ends - most - 1]
    classes, stated = costs[best].argmin(axis=1), stated[best]
    filters = fits.filters(best, classes)
    residuals = together.lagged.filtered(spans.windows(starts + stated), filters)
    estimates = filters, variances[best, classes], least[best]
    return spans.regressions(residuals, estimates, (classes // 2, classes % 2, stated))


@gathered
def _least(asked: list[tuple]) -> list[Profile]:
    """The cost of each window's best class."""
    (family, *_), rows, *windows = zip(*asked, strict=True)
    counts = [len(starts) for starts in windows[0]]
    series = np.arange(len(rows)).repeat(counts)
    costs, *_ = _Stack(family, rows).costs(series, *map(np.concatenate, windows))
    return np.split(costs.min(axis=1), np.cumsum(counts[:-1]))
