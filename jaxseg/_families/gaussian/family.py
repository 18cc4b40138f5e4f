"""Segments that are regressions on a constant, their lags and the time, with Gaussian noise."""

import abc
import functools
import itertools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from jaxseg._contract.description import Family
from jaxseg._contract.profile import Profile
from jaxseg._contract.rows import Rows, Stack, Vector
from jaxseg._drive.requests import Steps
from jaxseg._families.gaussian.costs import Constants
from jaxseg._families.lagged import Lagged, stack
from jaxseg._search.costs import Prepared

Each = Int[np.ndarray, " segment"]


class Regressions(NamedTuple):
    """The fitted segments of one series.

    Attributes:
        residuals: Zero for a value that was stated.
        estimates: For each segment its filter, variance and cost.
        counts: For each segment its order, whether it is sloped, its stated values and its length.
    """

    residuals: Vector
    estimates: Float[np.ndarray, "segment variable+2"]
    counts: Int[np.ndarray, "segment 4"]

    @property
    def filters(self) -> Float[np.ndarray, "segment variable"]:
        """What turns the variables of `Lagged` into each segment's residuals."""
        return self.estimates[:, :-2]

    @property
    def variances(self) -> Float[np.ndarray, " segment"]:
        return self.estimates[:, -2]

    @property
    def costs(self) -> Float[np.ndarray, " segment"]:
        return self.estimates[:, -1]

    @property
    def orders(self) -> Each:
        return self.counts[:, 0]

    @property
    def sloped(self) -> Bool[np.ndarray, " segment"]:
        return self.counts[:, 1] > 0

    @property
    def stated_values(self) -> Each:
        """How many values each segment states outright at its start."""
        return self.counts[:, 2]

    @property
    def lengths(self) -> Each:
        return self.counts[:, 3]

    def by_row(self, values: np.ndarray) -> np.ndarray:
        return values.repeat(self.counts[:, 3])


class GaussianFamily(Family):
    """`questions` are what `changes` may find to differ between two segments."""

    questions: tuple[str, ...]

    @abc.abstractmethod
    def prices_by_choice(self, rows: Rows) -> Vector:
        """The price of a value stated at each row, when fresh starts are left to the search."""

    @abc.abstractmethod
    def profile(self, rows: Rows, start: int, places: Each, stop: int) -> Steps[Profile]:
        """The cost of the two segments from start to stop, with their break at each place."""

    def stating_prices(self, rows: Rows) -> Vector:
        """The price of each value that a fresh start at this row states. Infinity forbids it."""
        if self.limits.fresh_starts is None:
            return self.prices_by_choice(rows)
        return rows.noise.prices if self.limits.fresh_starts else np.full(rows.n, np.inf)

    def prepared(self, rows: Rows, response: Vector, shared_order: int, lags: int) -> Prepared:
        """The rows as the searches of both families take them; see `costs.py`."""
        limits, values = self.limits, np.empty((rows.n, 4))
        values[:, 0], values[:, 1] = response, 1 if rows.weights is None else rows.weights
        values[:, 2], values[:, 3] = rows.noise.variances, self.stating_prices(rows)
        constants = Constants(
            rows.floor,
            bool(limits.trends),
            limits.trend_nats,
            shared_order,
            bool(limits.fresh_starts),
            math.log(rows.span),
        )
        return Prepared(values, np.concatenate([constants, rows.past[:lags]]), np.array(0.0))


class Spans(NamedTuple):
    """The segments of several series, end to end.

    Attributes:
        series: The position of each segment's series.
        firsts: The position of each series' first segment.
    """

    series: Each
    starts: Each
    stops: Each
    firsts: list[int]

    @classmethod
    def of(cls, edges: Sequence[Sequence[int]]) -> "Spans":
        rows = [(k, *pair) for k, own in enumerate(edges) for pair in itertools.pairwise(own)]
        firsts = list(itertools.accumulate([len(own) - 1 for own in edges[:-1]], initial=0))
        series, starts, stops = np.array(rows).T
        return cls(series, starts, stops, firsts)

    def windows(self, firsts: Each) -> Int[np.ndarray, "segment 3"]:
        """Each segment from this row on."""
        return np.array([self.series, firsts, self.stops]).T.copy()

    def totals(self, values: np.ndarray) -> np.ndarray:
        """The sum over each series' segments."""
        return np.add.reduceat(values, self.firsts)

    def regressions(
        self, residuals: Stack, estimates: Sequence[np.ndarray], counts: Sequence[np.ndarray]
    ) -> list[Regressions]:
        """Each series' own part of these columns. The counts lack only the lengths."""
        reals, wholes = (
            np.column_stack(estimates),
            np.column_stack([*counts, self.stops - self.starts]),
        )
        parts = itertools.starmap(slice, itertools.pairwise([*self.firsts, len(self.series)]))
        return [
            Regressions(own.copy(), reals[part], wholes[part])
            for own, part in zip(residuals, parts, strict=True)
        ]


@functools.lru_cache(maxsize=4)
def unit_weights(n: int) -> Vector:
    return np.ones(n)


def lagged_stack(series: Sequence[Rows]) -> Lagged:
    ones = unit_weights(series[0].n)
    values = np.concatenate([part for rows in series for part in (rows.past[::-1], rows.values)])
    weights = stack([ones if rows.weights is None else rows.weights for rows in series])
    return Lagged(values.reshape(len(series), -1), weights)
