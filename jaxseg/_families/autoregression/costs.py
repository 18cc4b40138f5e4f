"""The Auto-PARM cost of whole tiles of segments, at every order at once."""

import math
from collections.abc import Iterator
from typing import Self

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from jaxseg._families.autoregression.criterion import order_penalty
from jaxseg._families.autoregression.sums import LagSums
from jaxseg._families.regression.form import shortest_length
from jaxseg._families.sums import at
from jaxseg._families.unrolled import Vector, eliminations, vectors
from jaxseg._search.costs import ByClass, Costs, Positions, SegmentCosts, floored_log, ridge


class ARCosts(SegmentCosts):
    """Costs as `L/2 log(2 pi m / L)`, where `m` is the least of `RSS_p * weight_p(L)`.

    The weights carry each order's penalty, so a segment needs one logarithm and not one
    for each order.
    """

    sums: LagSums
    weights: Float[Array, "order length"]
    floor: Float[Array, ""]
    step: int = eqx.field(static=True)
    yule_walker: bool = eqx.field(static=True)

    @classmethod
    def of(
        cls,
        z: Float[Array, " time"],
        floor: Float[Array, ""],
        min_size: Int[Array, ""],
        step: int,
        max_order: int,
        yule_walker: bool,
        min_order: int = 0,
    ) -> Self:
        sums = LagSums.of(z, max_order, 0 if yule_walker else max_order, step)
        lengths = step * jnp.maximum(jnp.arange(sums.earlier.shape[-1], dtype=z.dtype), 1)[None, :]
        orders = jnp.arange(max_order + 1, dtype=z.dtype)[:, None]
        needed = shortest_length(orders - min_order, step * min_size.astype(z.dtype))
        allowed = (lengths >= needed) & (orders >= min_order)
        # Zero marks an order that is not allowed. Infinity would make the gradient NaN.
        weights = jnp.where(allowed, jnp.exp(2 * order_penalty(orders, lengths) / lengths), 0)
        return cls(sums, weights, floor, step, yule_walker)

    def exact(self, starts: Positions, stops: Positions) -> Costs:
        lengths = stops - starts
        estimator = _yule_walker if self.yule_walker else _least_squares
        rss = estimator(self.sums, starts, stops, self._size(lengths))
        return self._cost(rss, lengths, lengths)

    def bound(self, starts: Positions, stops: Positions, longest: Positions) -> tuple[Costs, Costs]:
        # More rows cannot lower an RSS, weights fall with length from 3 on, and with both
        # held fixed the cost is concave in the length, so its chord lies under it.
        # A Yule-Walker RSS is at least the least-squares one of the rows whose lags all
        # lie inside the segment.
        firsts = starts + (-(-self.sums.max_lag // self.step) if self.yule_walker else 0)
        rows = self._size(stops - firsts)
        rss = _least_squares(self.sums, firsts, stops, rows)
        at_longest = self._cost(rss, stops - starts, longest)
        # Derived from the other end, because XLA splits up a fit that has two consumers.
        short, long = self._size(stops - starts), self._size(longest)
        at_shortest = short * (at_longest / long + jnp.log(long / short) / 2)
        usable = (stops > firsts) & (rows >= 3)
        usable |= self.bound_is_tight & (longest == stops - starts)
        return jnp.where(usable, at_shortest, -jnp.inf), jnp.where(usable, at_longest, -jnp.inf)

    @property
    def bound_is_tight(self) -> bool:
        return not self.yule_walker

    def fits(self, starts: Positions, stops: Positions, leading: bool) -> ByClass | None:
        if self.yule_walker:
            return None
        size = self._size(stops - starts)
        rss = jnp.stack(list(_least_squares(self.sums, starts, stops, size)))
        variances = rss.reshape(-1, *size.shape) / size
        return size / 2 * (math.log(2 * math.pi) + floored_log(variances, self.floor))

    def prices(self, lengths: Positions) -> ByClass:
        orders = jnp.arange(len(self.weights), dtype=self.floor.dtype)
        return order_penalty(orders.reshape(-1, *(1,) * lengths.ndim), self._size(lengths))

    @property
    def least_rate(self) -> Float[Array, ""]:
        return self.step / 2 * jnp.log(2 * math.pi * self.floor)

    def _size(self, lengths: Positions) -> Costs:
        return self.step * jnp.maximum(lengths, 1).astype(self.floor.dtype)

    def _cost(self, rss: Iterator[Vector], fitted: Positions, lengths: Positions) -> Costs:
        """The cost at `lengths` of the RSS that was found over a window of length `fitted`."""
        lowest = (self.floor * self._size(fitted)).ravel()
        (weight,) = vectors(lengths > 0, at(self.weights, lengths))
        least = jnp.full_like(lowest, jnp.inf)
        for order, at_order in enumerate(rss):
            weighted = jnp.maximum(at_order, lowest) * weight[order]
            least = jnp.where((weight[order] <= 0) | (weighted >= least), least, weighted)
        size = self._size(lengths)
        variance = least.reshape(size.shape) / size
        return size / 2 * jnp.log(2 * math.pi * variance)


def _least_squares(
    sums: LagSums, starts: Positions, stops: Positions, rows: Costs
) -> Iterator[Vector]:
    """The RSS of rows `[start, stop)` at orders 0, 1, ..., by one symmetric elimination."""
    (per_row,), (total, *products), entering, leaving = vectors(
        stops > starts,
        1 / rows[None],
        sums.products.between(starts, stops),
        sums.before(starts),
        sums.before(stops),
    )
    # Variable i is lag i, and 0 is the response. Lagging a pair once more slides its window
    # back one step, so the first row of the Gram matrix gives the rest.
    lags = range(sums.max_lag + 1)
    totals, raw = [total], {(0, j): products[j] for j in lags}
    for i in lags[:-1]:
        totals.append(totals[i] + entering[i] - leaving[i])
        for j in lags[i:-1]:
            raw[i + 1, j + 1] = raw[i, j] + entering[i] * entering[j] - leaving[i] * leaving[j]

    gram, ridges = {}, [ridge(raw[0, 0] + jnp.abs(raw[i, i])) for i in lags]
    for i in lags:
        mean = totals[i] * per_row
        for j in lags[i:]:
            gram[i, j] = gram[j, i] = raw[i, j] - mean * totals[j]
        gram[i, i] += ridges[i]

    return (left[0, 0] for left in eliminations(gram, ridges, lags[1:], [0]))


def _yule_walker(
    sums: LagSums, starts: Positions, stops: Positions, rows: Costs
) -> Iterator[Vector]:
    """The length times the Yule-Walker variance at orders 0, 1, ..., by Schur's recursion."""
    size = rows.ravel()
    (total, *products), outside, firsts, lasts = vectors(
        stops > starts,
        sums.products.between(starts, stops),
        sums.before(starts),
        sums.after(starts),
        sums.before(stops),
    )
    mean, members = total / size, 2 * total
    covariances = [products[0] - mean * total]
    for lag in range(1, sums.max_lag + 1):
        # Only pairs that lie wholly inside the segment count.
        inside = products[lag] - sum(firsts[k] * outside[lag - 1 - k] for k in range(lag))
        members = members - firsts[lag - 1] - lasts[lag - 1]
        covariances.append(inside - mean * (members - (size - lag) * mean))
    own_ridge = ridge(2 * products[0])

    forward, backward = covariances[1:], [covariances[0] + own_ridge, *covariances[1:]]
    yield backward[0]
    while forward:
        reflection = forward[0] / jnp.maximum(backward[0], own_ridge)
        pairs = list(zip(forward, backward, strict=False))
        forward = [f - reflection * b for f, b in pairs[1:]]
        backward = [b - reflection * f for f, b in pairs]
        yield backward[0]
