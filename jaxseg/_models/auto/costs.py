"""What a segment costs, given all that the segments share.

A row of the values holds an observation, its weight, the least variance of a
short segment about it, and the price of each value that a fresh start there names (infinite where
none is allowed). The kernel has the same costs, in costs/piece.h and costs/line.h.
"""

import dataclasses
import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from jaxseg._families.sums import PrefixSums, at
from jaxseg._families.unrolled import Gram, Vector, eliminations, vectors
from jaxseg._search.costs import (
    GAP,
    RIDGE,
    ByClass,
    Costing,
    Costs,
    Positions,
    SegmentCosts,
    floored_log,
    in_reach,
    ridge,
)

# A shorter segment pays for its parameters as if it had this length, and may not claim to be
# quieter than its surroundings. An exact search would otherwise find every lucky sliver.
SETTLED = 20
ROWS_A_PARAMETER = 4
# A segment with noise of its own names at most this many values when it starts afresh.
MOST_NAMED = 2
TWO_PI_E = 2 * math.pi * math.e


class Constants(NamedTuple):
    """Those of the costs, in the kernel's order. `edge` is the order of a shared noise.

    The values before the series follow them, latest first.
    """

    floor: Any
    must_trend: Any
    trend_code: Any
    edge: Any
    must_start_afresh: Any
    log_span: Any


_GIVEN = len(Constants._fields)


@dataclasses.dataclass(frozen=True)
class PieceCosting(Costing):
    """Each segment is an autoregression with its own order and variance, and perhaps a trend."""

    max_order: int
    weighted: bool

    def costs(
        self, values: Array, constants: Array, min_size: Int[Array, ""], step: int = 1
    ) -> "PieceCosts":
        z, n = values[:, 0], len(values)
        padded = jnp.concatenate([constants[_GIVEN:][: self.max_order][::-1], z])
        lags = [padded[self.max_order - lag :][:n] for lag in range(1, self.max_order + 1)]
        sums = _product_sums([*lags, jnp.arange(n, dtype=z.dtype), z], values[:, 1])
        given, lengths = Constants(*constants[:_GIVEN]), jnp.arange(n + 1, dtype=z.dtype).clip(1)
        orders = _orders(self.max_order, 3)
        needed = ROWS_A_PARAMETER * jnp.where(given.must_trend > 0, orders, orders + _is_sloped(3))
        weights = jnp.exp(2 * _codes(given, self.max_order, lengths) / lengths)
        weights = jnp.where(lengths[None, None] >= min_size + needed, weights, jnp.inf)
        return PieceCosts(
            sums, weights, values[:, 2], values[:, 3], constants[:_GIVEN], min_size, self.max_order
        )

    def kernel(self) -> tuple[str, list[int]]:
        return "piece", [self.max_order, self.weighted]


class PieceCosts(SegmentCosts):
    """As in `ARCosts`, weights carry the codes of each order, without a trend and with one."""

    sums: PrefixSums
    weights: Float[Array, "order 2 length"]
    short_floor: Float[Array, " position"]
    naming_prices: Float[Array, " position"]
    constants: Float[Array, " constant"]
    min_size: Int[Array, ""]
    max_order: int = eqx.field(static=True)

    def exact(self, starts: Positions, stops: Positions) -> Costs:
        return self.bound(starts, stops, stops - starts)[1]

    def bound(self, starts: Positions, stops: Positions, longest: Positions) -> tuple[Costs, Costs]:
        # As for `ARCosts`, on the rows that no fresh start can leave out.
        starts, stops, longest = jnp.broadcast_arrays(starts, stops, longest)
        given, is_one = Constants(*self.constants), longest == stops - starts
        short, long = (
            jnp.maximum(x, 1).astype(self.constants.dtype) for x in (stops - starts, longest)
        )
        named, orders = self._named(short.ndim + 1), _orders(self.max_order, short.ndim + 2)
        may_run_on = (named[None] == 0) & (given.must_start_afresh == 0)
        allowed = (jnp.minimum(orders, MOST_NAMED) == named[None]) | may_run_on
        firsts = jnp.minimum(starts[None] + named, stops[None] - 1)
        least = self._least(
            jnp.where(is_one[None], firsts, starts[None] + MOST_NAMED),
            stops[None],
            short[None],
            longest[None],
            jnp.where(is_one, at(self.short_floor, (starts + stops) // 2), given.floor)[None],
            allowed | ~is_one[None, None],
        )
        # With its share of the segment's cost, a named value pays at least for the range.
        price = at(self.naming_prices, starts)[None]
        each = jnp.maximum(price, given.log_span - least / short[None])
        paid = jnp.where((named > 0) & is_one[None], named.astype(each.dtype) * each, 0)
        at_longest = in_reach(starts, starts + longest, self.min_size, (least + paid).min(axis=0))
        at_shortest = short * (at_longest / long + jnp.log(long / short) / 2)
        usable = is_one | (stops - starts > 2 * MOST_NAMED)
        return jnp.where(usable, at_shortest, -jnp.inf), jnp.where(usable, at_longest, -jnp.inf)

    @property
    def bound_is_tight(self) -> bool:
        return True

    def fits(self, starts: Positions, stops: Positions, leading: bool) -> ByClass:
        """The classes are each order without a trend and with one."""
        named = self._named(starts.ndim + 1)[: None if leading else 1]
        firsts = starts[None] + named
        (products,) = vectors(stops[None] > firsts, self.sums.between(firsts, stops[None]))
        rss = jnp.stack(list(self._rss(products))).reshape(-1, 2, *firsts.shape)
        size = jnp.maximum(stops - starts, 1).astype(self.constants.dtype)[None, None, None]
        floor, price = Constants(*self.constants).floor, at(self.naming_prices, starts)[None]
        fits = size / 2 * (math.log(TWO_PI_E) + floored_log(rss / size, floor))
        paid = jnp.where(named > 0, named * price, 0)[None, None]
        named, orders = named[None, None], _orders(self.max_order, rss.ndim)
        allowed = (named == 0) | (jnp.minimum(orders, MOST_NAMED) == named)
        return jnp.where(allowed, fits + paid, jnp.inf).min(axis=2).reshape(-1, *starts.shape)

    def prices(self, lengths: Positions) -> ByClass:
        given, sizes = Constants(*self.constants), lengths.astype(self.constants.dtype)
        return _codes(given, self.max_order, sizes).reshape(-1, *lengths.shape)

    @property
    def least_rate(self) -> Float[Array, ""]:
        return jnp.log(TWO_PI_E * Constants(*self.constants).floor) / 2

    def _named(self, rank: int) -> Int[Array, "named ..."]:
        return _orders(min(self.max_order, MOST_NAMED), rank)

    def _least(
        self,
        firsts: Positions,
        stops: Positions,
        size: Costs,
        lengths: Positions,
        short_floor: Costs,
        allowed: Bool[Array, "order *#tile"],
    ) -> Costs:
        """The least cost at `lengths` of the rows' RSS, whose floor is that of `size` rows."""
        length = jnp.maximum(lengths, 1).astype(size.dtype)
        weights = jnp.where(allowed[:, None], at(self.weights, lengths), jnp.inf)
        products, weight, (rows, short_lowest, lowest) = vectors(
            stops > firsts,
            self.sums.between(firsts, stops),
            weights.reshape(-1, *firsts.shape),
            jnp.stack([length, short_floor * size, Constants(*self.constants).floor * size]),
        )
        least = jnp.full_like(rows, jnp.inf)
        for kind, rss in enumerate(self._rss(products)):
            slopes = sum(divmod(kind, 2))
            floor = jnp.where(rows < SETTLED + 2 * slopes, short_lowest, lowest)
            weighted = jnp.maximum(rss, floor) * weight[kind]
            least = jnp.where(weighted < least, weighted, least)
        return length / 2 * jnp.log(TWO_PI_E * least.reshape(firsts.shape) / length)

    def _rss(self, products: list[Vector]) -> Iterator[Vector]:
        """At each order in turn, without a trend and then with one."""
        gram, lifts = _centred(products)
        time, response = self.max_order, self.max_order + 1
        for left in eliminations(gram, lifts, range(time), [time, response]):
            for last in eliminations(left, lifts, [time], [response]):
                yield last[response, response]


def _codes(given: Constants, max_order: int, length: Costs) -> Float[Array, "order 2 *tile"]:
    log_length = jnp.log(jnp.maximum(length, SETTLED))[None, None]
    orders = _orders(max_order, log_length.ndim).astype(length.dtype)
    codes = jnp.log(jnp.maximum(orders, 1)) + (orders + 1) / 2 * log_length
    return codes + _shape_codes(given, log_length[0, 0])[None]


def _orders(most: int, rank: int) -> Int[Array, "order ..."]:
    return jnp.arange(most + 1, dtype=jnp.int32).reshape(-1, *(1,) * (rank - 1))


def _is_sloped(rank: int) -> Int[Array, "1 2 ..."]:
    return jnp.arange(2).reshape(1, 2, *(1,) * (rank - 2))


def _shape_codes(given: Constants, log_length: Costs) -> Float[Array, "2 *tile"]:
    """The price of a level, and of a line."""
    level = jnp.where(given.must_trend > 0, jnp.inf, log_length / 2)
    return jnp.stack([level, log_length + given.trend_code])


@dataclasses.dataclass(frozen=True)
class LineCosting(Costing):
    """Each segment is a level or a line, once the shared noise is whitened to unit size."""

    def costs(
        self, values: Array, constants: Array, min_size: Int[Array, ""], step: int = 1
    ) -> "LineCosts":
        times = jnp.arange(len(values), dtype=values.dtype)
        sums = _product_sums([times, values[:, 0]], values[:, 1])
        return LineCosts(sums, values[:, 3], constants[:_GIVEN], min_size)

    def kernel(self) -> tuple[str, list[int]]:
        return "line", []


class LineCosts(SegmentCosts):
    sums: PrefixSums
    naming_prices: Float[Array, " position"]
    constants: Float[Array, " constant"]
    min_size: Int[Array, ""]

    def exact(self, starts: Positions, stops: Positions) -> Costs:
        given, size = Constants(*self.constants), stops - starts
        edge = given.edge.astype(starts.dtype)
        running_on = self._least(starts, stops, size, size)
        fresh = self._least(jnp.minimum(starts + edge, stops - 1), stops, size, size)
        fresh += given.edge * at(self.naming_prices, starts)
        best = jnp.where(given.must_start_afresh > 0, fresh, jnp.minimum(fresh, running_on))
        best = jnp.where((edge > 0) & (size > edge), best, running_on)
        return in_reach(starts, stops, self.min_size, best)

    def bound(self, starts: Positions, stops: Positions, longest: Positions) -> tuple[Costs, Costs]:
        # More rows cannot lower a squared error, nor the price of the parameters.
        firsts = starts + Constants(*self.constants).edge.astype(starts.dtype)
        line = self._least(firsts, stops, stops - starts, longest)
        return (jnp.where(stops > firsts, line, -jnp.inf),) * 2

    def fits(self, starts: Positions, stops: Positions, leading: bool) -> ByClass:
        """The classes are a level and a line."""
        given = Constants(*self.constants)

        def from_(firsts: Positions) -> ByClass:
            errors, rounding = self._errors(firsts, stops)
            return errors / 2 - rounding[None]

        fits = from_(starts)
        if leading:
            paid = jnp.where(given.edge > 0, given.edge * at(self.naming_prices, starts), 0)
            fits = jnp.minimum(fits, from_(starts + given.edge.astype(starts.dtype)) + paid[None])
        return jnp.where(given.edge < GAP, fits, -jnp.inf)

    def prices(self, lengths: Positions) -> ByClass:
        log_length = jnp.log(jnp.maximum(lengths, SETTLED).astype(self.constants.dtype))
        return _shape_codes(Constants(*self.constants), log_length)

    @property
    def least_rate(self) -> float:
        return 0.0

    def _least(self, firsts: Positions, stops: Positions, size: Array, longest: Array) -> Costs:
        errors, rounding = self._errors(firsts, stops)
        # Below the ridge a squared error is only rounding, which must not pay for a break.
        flat, sloped = jnp.maximum(errors, rounding[None]) / 2 + self.prices(size)
        has_room = longest >= self.min_size + ROWS_A_PARAMETER
        has_room |= Constants(*self.constants).must_trend > 0
        return jnp.where(has_room, jnp.minimum(flat, sloped), flat)

    def _errors(self, firsts: Positions, stops: Positions) -> tuple[Float[Array, "2 *tile"], Costs]:
        """The squared errors about a level and about a line, and the size of their rounding."""
        gram, lifts = _centred(list(self.sums.between(firsts, stops)))
        squares = gram[1, 1] - lifts[1]
        less = squares - gram[0, 1] ** 2 / jnp.maximum(gram[0, 0], lifts[0])
        return jnp.stack([squares, less]), lifts[1]


def _product_sums(columns: list[Array], weights: Float[Array, " time"]) -> PrefixSums:
    variables = jnp.stack([jnp.ones_like(weights), *columns], axis=1)
    rows, others = jnp.tril_indices(variables.shape[1])
    return PrefixSums.of(weights[:, None] * variables[:, rows] * variables[:, others])


def _centred(products: list[Array]) -> tuple[Gram, list[Array]]:
    """The centred sums of products, and what the ridge added to their diagonal.

    They are those of the variables after the constant, which end with the time and the response.
    """
    count = math.isqrt(2 * len(products)) - 1

    def raw(i: int, j: int) -> Array:
        return products[(j + 1) * (j + 2) // 2 + i + 1]

    energies = [jnp.abs(raw(i, i)) for i in range(count)]
    lifts = [
        jnp.asarray(ridge(energy if i == count - 2 else energy + energies[-1]))
        for i, energy in enumerate(energies)
    ]
    weight = jnp.maximum(products[0], RIDGE * jnp.finfo(products[0].dtype).tiny)
    gram: Gram = {}
    for i in range(count):
        mean = raw(-1, i) / weight
        gram |= {(i, j): raw(i, j) - mean * raw(-1, j) for j in range(i, count)}
        gram[i, i] += lifts[i]
    return gram, lifts
