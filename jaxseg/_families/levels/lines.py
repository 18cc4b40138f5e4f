"""Each segment is a level or a line, under one autoregressive noise that is known.

The costs here are those that the search finds in `line_costs.py`.
"""

import dataclasses
import math
from collections.abc import Sequence

import numpy as np
from jaxtyping import Float

from jaxseg._contract.choices import SegmentLimits
from jaxseg._contract.description import Description, Part
from jaxseg._contract.profile import Profile
from jaxseg._contract.rows import Rows, Vector
from jaxseg._drive.requests import Steps, gathered
from jaxseg._families import lagged
from jaxseg._families.gaussian.compiled import Task, compiled_fit
from jaxseg._families.gaussian.costs import ROWS_A_PARAMETER, SETTLED
from jaxseg._families.gaussian.family import Each, GaussianFamily, Regressions, Spans, lagged_stack
from jaxseg._families.gaussian.fit import GaussianFit
from jaxseg._families.lagged import Lagged, stack
from jaxseg._families.levels.line_costs import LineCosting
from jaxseg._search.costs import Costing, Prepared, ridge

# A level costs this much more than a parameter, and at most as if the noise had this pull to it.
_LEVEL_NATS, _LEAST_PULL = 0.5, 0.05


@dataclasses.dataclass(frozen=True)
class Lines(GaussianFamily):
    """`phi` are the noise's coefficients, and `variance` is that of its innovations."""

    questions = ("level", "trend")

    limits: SegmentLimits
    phi: tuple[float, ...]
    variance: float

    @property
    def price(self) -> float:
        """The nats for one break. The further the noise wanders, the more a new level costs."""
        pull = min(max(1 - sum(self.phi), _LEAST_PULL), 1)
        return super().price + (_LEVEL_NATS - math.log(pull))

    def prices_by_choice(self, rows: Rows) -> Vector:
        return rows.noise.prices_but_before_jumps

    def costs(self, rows: Rows) -> tuple[Costing, Prepared]:
        whitened = _whitened(lagged_stack([rows]), _filters([self]))[0]
        return LineCosting(), self.prepared(rows, whitened / self.variance**0.5, len(self.phi), 0)

    def fit(
        self, description: Description, parts: Sequence[Part], rows: Rows, edges: Sequence[int]
    ) -> Steps[GaussianFit]:
        regressions = yield _fit(self, rows, edges, key=self.limits)
        noise_nats = _noise_nats(self, rows, regressions.residuals)
        return GaussianFit(description, self, parts, rows, edges, regressions, noise_nats)

    def profile(self, rows: Rows, start: int, places: Each, stop: int) -> Steps[Profile]:
        # In this order each window contains the one before, on the left and then on the right.
        starts = np.concatenate([np.full(len(places), start), places[::-1]])
        stops = np.concatenate([places, np.full(len(places), stop)])
        left, right = (yield _least(self, rows, starts, stops, key=self.limits)).reshape(2, -1)
        return left + right[::-1]


class _Stack:
    """Several series that are fitted together, each whitened by its own noise."""

    def __init__(self, families: Sequence[Lines], series: Sequence[Rows]) -> None:
        self.limits, self.filters = families[0].limits, _filters(families)
        self.lagged = lagged_stack(series)
        self.whitened = Lagged(_whitened(self.lagged, self.filters), self.lagged.weights)
        self.orders = np.array([len(family.phi) for family in families])
        self.variances = np.array([family.variance for family in families])
        self.prices = stack([families[0].stating_prices(rows) for rows in series])

    def costs(
        self, series: Each, starts: Each, stops: Each
    ) -> tuple[Float[np.ndarray, "4 window"], Float[np.ndarray, "3 2 window"]]:
        """The costs of a level and a line, and then of each after a fresh start.

        Also the intercept and the slope of each line, and the mean that is each level.
        """
        limits, orders, lengths = self.limits, self.orders[series], stops - starts
        windows = np.empty((2, len(series), 3), np.int64)
        windows[..., 0], windows[..., 2] = series, stops
        windows[0, :, 1], windows[1, :, 1] = starts, np.minimum(starts + orders, stops - 1)
        sums = self.whitened.products(windows.reshape(-1, 3)).T.reshape(9, 2, -1)
        weight, time, total, _, time_energy, moment, _, _, energy = sums
        mean, lift = total / weight, ridge(time_energy)
        squares, cross = energy - mean * total, moment - mean * time
        slopes = cross / np.maximum(time_energy - time * time / weight + lift, lift)
        costs = squares.repeat(2, axis=0)
        costs[1::2] -= slopes * cross
        costs = np.maximum(costs, ridge(2 * energy).repeat(2, axis=0))
        half_log = np.log(np.maximum(lengths, SETTLED)) / 2
        costs = costs / (2 * self.variances[series]) + half_log
        costs[1::2] += half_log + limits.trend_nats
        if limits.trends:
            costs[::2] = np.inf
        else:
            costs[1::2, lengths < limits.min_size + ROWS_A_PARAMETER] = np.inf
        may_state = (lengths > orders) & (orders > 0)
        costs[2:] += np.where(may_state, self.prices[series, starts], np.inf) * orders.clip(1)
        if limits.fresh_starts:
            costs[:2, may_state] = np.inf
        return costs, np.array([(total - slopes * time) / weight, slopes, mean])


@gathered
def _fit(asked: list[tuple]) -> list[Regressions]:
    """The best level or line for each segment of each series."""
    families, rows, edges = zip(*asked, strict=True)
    if lagged.compiled:
        tasks = (
            Task(one, own, family.stating_prices(one), np.array(family.phi, float), family.variance)
            for family, one, own in asked
        )
        return compiled_fit(lagged.compiled.lines, families[0].limits, tasks)
    together, spans = _Stack(families, rows), Spans.of(edges)
    series, starts, stops, _ = spans
    costs, estimates = together.costs(series, starts, stops)
    segments, choices = np.arange(len(series)), costs.argmin(axis=0)
    fresh, sloped, orders = choices // 2, choices % 2 > 0, together.orders[series]
    intercepts, slopes, means = estimates[:, fresh, segments]
    filters, stated = together.filters[series], fresh * orders
    filters[:, 0] -= np.where(sloped, intercepts, means)
    filters[:, -2] -= slopes * sloped
    residuals = together.lagged.filtered(spans.windows(starts + stated), filters)
    columns = filters, together.variances[series], costs[choices, segments]
    return spans.regressions(residuals, columns, (orders, sloped, stated))


@gathered
def _least(asked: list[tuple]) -> list[Profile]:
    """The cost of each window's best level or line."""
    families, rows, starts, stops = zip(*asked, strict=True)
    counts = [len(own) for own in starts]
    windows = np.arange(len(rows)).repeat(counts), np.concatenate(starts), np.concatenate(stops)
    costs, _ = _Stack(families, rows).costs(*windows)
    return np.split(costs.min(axis=0), np.cumsum(counts[:-1]))


def _noise_nats(family: Lines, rows: Rows, residuals: Vector) -> float:
    """The part of the code length that belongs to no one segment."""
    n, order, variance = rows.n, len(family.phi), family.variance
    nats = n / 2 * math.log(2 * math.pi * variance) + math.log(max(order, 1))
    nats += (order + 1) / 2 * math.log(max(n, SETTLED))
    if variance > rows.floor:
        return nats
    # At the floor a row still costs half a nat, as it does with noise of its own.
    squares = residuals @ (residuals if rows.weights is None else rows.weights * residuals)
    return nats + max(n - float(squares) / variance, 0) / 2


def _filters(families: Sequence[Lines]) -> Float[np.ndarray, "series variable"]:
    """What turns the variables of `Lagged` into each series' whitened values."""
    zeros = [0.0] * (families[0].limits.max_order + 1)
    return -np.array([(0.0, *one.phi, *zeros[len(one.phi) :], -1.0) for one in families])


def _whitened(series: Lagged, filters: np.ndarray) -> Float[np.ndarray, "series time"]:
    count, n = series.weights.shape
    return series.filtered(np.array([(row, 0, n) for row in range(count)]), filters)
