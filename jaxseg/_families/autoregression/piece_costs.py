"""The search's costs for `Autoregressions`. The kernel has the same, in costs/piece.h."""

import dataclasses
import math
from collections.abc import Iterator

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from jaxseg._families.gaussian.costs import (
    GIVEN,
    ROWS_A_PARAMETER,
    SETTLED,
    TWO_PI_E,
    Constants,
    centred,
    product_sums,
    shape_prices,
)
from jaxseg._families.sums import PrefixSums, at
from jaxseg._families.unrolled import Vector, eliminations, vectors
from jaxseg._search.costs import (
    ByClass,
    Costing,
    Costs,
    Positions,
    SegmentCosts,
    floored_log,
    in_reach,
)

# A segment with noise of its own states at most this many values when it starts afresh.
MOST_STATED = 2


@dataclasses.dataclass(frozen=True)
class PieceCosting(Costing):
    """Each segment is an autoregression with its own order and variance, and perhaps a trend."""

    max_order: int
    weighted: bool

    def costs(
        self, values: Array, constants: Array, min_size: Int[Array, ""], step: int = 1
    ) -> "PieceCosts":
        z, n = values[:, 0], len(values)
        padded = jnp.concatenate([constants[GIVEN:][: self.max_order][::-1], z])
        lags = [padded[self.max_order - lag :][:n] for lag in range(1, self.max_order + 1)]
        sums = product_sums([*lags, jnp.arange(n, dtype=z.dtype), z], values[:, 1])
        given, lengths = Constants(*constants[:GIVEN]), jnp.arange(n + 1, dtype=z.dtype).clip(1)
        orders = _orders(self.max_order, 3)
        needed = ROWS_A_PARAMETER * jnp.where(given.must_trend > 0, orders, orders + _is_sloped(3))
        weights = jnp.exp(2 * _class_prices(given, self.max_order, lengths) / lengths)
        weights = jnp.where(lengths[None, None] >= min_size + needed, weights, jnp.inf)
        return PieceCosts(
            sums, weights, values[:, 2], values[:, 3], constants[:GIVEN], min_size, self.max_order
        )

    def kernel(self) -> tuple[str, list[int]]:
        return "piece", [self.max_order, self.weighted]


class PieceCosts(SegmentCosts):
    """As in `ARCosts`, weights carry the prices of each order, without a trend and with one."""

    sums: PrefixSums
    weights: Float[Array, "order 2 length"]
    short_floor: Float[Array, " position"]
    stating_prices: Float[Array, " position"]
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
        stated, orders = self._stated(short.ndim + 1), _orders(self.max_order, short.ndim + 2)
        may_run_on = (stated[None] == 0) & (given.must_start_afresh == 0)
        allowed = (jnp.minimum(orders, MOST_STATED) == stated[None]) | may_run_on
        firsts = jnp.minimum(starts[None] + stated, stops[None] - 1)
        least = self._least(
            jnp.where(is_one[None], firsts, starts[None] + MOST_STATED),
            stops[None],
            short[None],
            longest[None],
            jnp.where(is_one, at(self.short_floor, (starts + stops) // 2), given.floor)[None],
            allowed | ~is_one[None, None],
        )
        # With its share of the segment's cost, a stated value pays at least for the range.
        price = at(self.stating_prices, starts)[None]
        each = jnp.maximum(price, given.log_span - least / short[None])
        paid = jnp.where((stated > 0) & is_one[None], stated.astype(each.dtype) * each, 0)
        at_longest = in_reach(starts, starts + longest, self.min_size, (least + paid).min(axis=0))
        at_shortest = short * (at_longest / long + jnp.log(long / short) / 2)
        usable = is_one | (stops - starts > 2 * MOST_STATED)
        return jnp.where(usable, at_shortest, -jnp.inf), jnp.where(usable, at_longest, -jnp.inf)

    @property
    def bound_is_tight(self) -> bool:
        return True

    def fits(self, starts: Positions, stops: Positions, leading: bool) -> ByClass:
        """The classes are each order without a trend and with one."""
        stated = self._stated(starts.ndim + 1)[: None if leading else 1]
        firsts = starts[None] + stated
        (products,) = vectors(stops[None] > firsts, self.sums.between(firsts, stops[None]))
        rss = jnp.stack(list(self._rss(products))).reshape(-1, 2, *firsts.shape)
        size = jnp.maximum(stops - starts, 1).astype(self.constants.dtype)[None, None, None]
        floor, price = Constants(*self.constants).floor, at(self.stating_prices, starts)[None]
        fits = size / 2 * (math.log(TWO_PI_E) + floored_log(rss / size, floor))
        paid = jnp.where(stated > 0, stated * price, 0)[None, None]
        stated, orders = stated[None, None], _orders(self.max_order, rss.ndim)
        allowed = (stated == 0) | (jnp.minimum(orders, MOST_STATED) == stated)
        return jnp.where(allowed, fits + paid, jnp.inf).min(axis=2).reshape(-1, *starts.shape)

    def prices(self, lengths: Positions) -> ByClass:
        given, sizes = Constants(*self.constants), lengths.astype(self.constants.dtype)
        return _class_prices(given, self.max_order, sizes).reshape(-1, *lengths.shape)

    @property
    def least_rate(self) -> Float[Array, ""]:
        return jnp.log(TWO_PI_E * Constants(*self.constants).floor) / 2

    def _stated(self, rank: int) -> Int[Array, "stated ..."]:
        return _orders(min(self.max_order, MOST_STATED), rank)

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
        gram, lifts = centred(products)
        time, response = self.max_order, self.max_order + 1
        for left in eliminations(gram, lifts, range(time), [time, response]):
            for last in eliminations(left, lifts, [time], [response]):
                yield last[response, response]


def _class_prices(given: Constants, max_order: int, length: Costs) -> Float[Array, "order 2 *tile"]:
    log_length = jnp.log(jnp.maximum(length, SETTLED))[None, None]
    orders = _orders(max_order, log_length.ndim).astype(length.dtype)
    prices = jnp.log(jnp.maximum(orders, 1)) + (orders + 1) / 2 * log_length
    return prices + shape_prices(given, log_length[0, 0])[None]


def _orders(most: int, rank: int) -> Int[Array, "order ..."]:
    return jnp.arange(most + 1, dtype=jnp.int32).reshape(-1, *(1,) * (rank - 1))


def _is_sloped(rank: int) -> Int[Array, "1 2 ..."]:
    return jnp.arange(2).reshape(1, 2, *(1,) * (rank - 2))
