"""The cost of whole tiles of regressions, at every order and for each kind of noise at once."""

import itertools
import math
from collections.abc import Iterator
from typing import Self

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from jaxseg._families.regression.form import Form
from jaxseg._families.sums import PrefixSums
from jaxseg._search.costs import ByClass, Costs, Positions, SegmentCosts, floored_log, ridge

Gram = Float[Array, "variable variable *tile"]


class RegressionCosts(SegmentCosts):
    """Costs as `L/2 log det(2 pi R / L)` and a code length, for residual sums of products `R`.

    The variables are the intercept, the other regressors, the lags and then the responses, so
    one elimination passes through the `R` of every order.
    """

    products: PrefixSums
    floor: Float[Array, " channel"]
    min_size: Int[Array, ""]
    form: Form = eqx.field(static=True)
    step: int = eqx.field(static=True)

    @classmethod
    def of(
        cls, z: Float[Array, "time column"], floor: Array, min_size: Array, step: int, form: Form
    ) -> Self:
        return cls(product_sums(z, form, step), floor[: form.channels], min_size, form, step)

    def exact(self, starts: Positions, stops: Positions) -> Costs:
        return self._line(starts, stops, stops - starts)[1]

    def bound(self, starts: Positions, stops: Positions, longest: Positions) -> tuple[Costs, Costs]:
        # More rows cannot lower a pivot, and with the pivots fixed each order's cost is concave
        # in the length. So is the least of them, and its chord lies under it.
        usable = self.step * (stops - starts) > self.form.slopes(0) + self.form.channels
        usable |= longest == stops - starts
        at_shortest, at_longest = self._line(starts, stops, longest)
        return jnp.where(usable, at_shortest, -jnp.inf), jnp.where(usable, at_longest, -jnp.inf)

    @property
    def bound_is_tight(self) -> bool:
        return True

    def fits(self, starts: Positions, stops: Positions, leading: bool) -> ByClass:
        rows = self._size(stops - starts)
        floor = self.floor.reshape(-1, *(1,) * rows.ndim)
        lowest = jnp.finfo(rows.dtype).eps * floor * rows[None]
        residuals = list(self._residuals(starts, stops))
        pivots = [noise_pivots(residuals[order], lowest, full) for order, full in self._classes()]
        logs = floored_log(jnp.stack(pivots) / rows[None, None], floor[None])
        return rows[None] / 2 * (math.log(2 * math.pi) + logs).sum(axis=1)

    def prices(self, lengths: Positions) -> ByClass:
        logs = jnp.log(self._size(lengths))
        return jnp.stack([self.form.code_length(*kind, logs) for kind in self._classes()])

    @property
    def least_rate(self) -> Float[Array, ""]:
        return self.step / 2 * jnp.log(2 * math.pi * self.floor).sum()

    def _classes(self) -> Iterator[tuple[int, bool]]:
        orders = range(self.form.min_order, self.form.max_order + 1)
        return itertools.product(orders, self.form.correlated)

    def _size(self, lengths: Positions) -> Costs:
        return self.step * jnp.maximum(lengths, 1).astype(self.floor.dtype)

    def _line(self, starts: Positions, stops: Positions, longest: Positions) -> tuple[Costs, Costs]:
        """The cost of the window's pivots at its own length, and at `longest`."""
        form = self.form
        lengths = jnp.stack(jnp.broadcast_arrays(stops - starts, longest))
        sizes = self._size(lengths)
        rows, logs = sizes[0], jnp.log(sizes)
        lowest = self.floor.reshape(-1, *(1,) * rows.ndim) * rows[None]

        least = jnp.full_like(sizes, jnp.inf)
        for order, residual in enumerate(self._residuals(starts, stops)):
            if order < form.min_order:
                continue
            allowed = self.step * lengths[1] >= form.shortest(order, self.step * self.min_size)
            for correlated in form.correlated:
                pivots = noise_pivots(residual, lowest, correlated)
                volume = jnp.log(2 * math.pi * pivots).sum(axis=0)[None] - form.channels * logs
                cost = sizes / 2 * volume + form.code_length(order, correlated, logs)
                least = jnp.where(allowed[None] & (cost < least), cost, least)
        return least[0], least[1]

    def _residuals(self, starts: Positions, stops: Positions) -> Iterator[Gram]:
        """The responses' residual sums of products at orders 0, 1, ..."""
        form, c = self.form, self.form.channels
        size = form.slopes(form.max_order) + c
        # A backward window would overflow and spoil the gradient.
        sums = jnp.where((stops > starts)[None], self.products.between(starts, stops), 0)
        square = square_indices(size)
        diagonal = np.diag(square)
        ridges = ridge(sums[diagonal])
        gram = sums.at[diagonal].add(ridges)[square]
        for order in range(form.max_order + 1):
            while size - len(gram) < form.slopes(order):
                gram = _eliminate(gram, jnp.maximum(gram[0, 0], ridges[size - len(gram)]))
            yield gram[-c:, -c:]


def product_sums(z: Float[Array, "time column"], form: Form, step: int) -> PrefixSums:
    """The prefix sums of each pair's products, in the order of a lower triangle's rows."""
    c, first = form.channels, form.max_order
    rows = (len(z) - first) // step * step
    lagged = [z[first - lag : first - lag + rows] for lag in range(first + 1)]
    columns = [jnp.ones((rows, int(form.intercept)), z.dtype), lagged[0][:, c:]]
    x = jnp.concatenate(columns + [part[:, :c] for part in [*lagged[1:], lagged[0]]], axis=1)
    i, j = np.tril_indices(x.shape[1])
    return PrefixSums.of(x[:, i] * x[:, j], step)


def square_indices(size: int) -> Int[np.ndarray, "variable variable"]:
    """Where each entry of a Gram matrix is among the product sums."""
    low, high = np.sort(np.indices((size, size)), axis=0)
    return high * (high + 1) // 2 + low


def _eliminate(gram: Gram, pivot: Costs) -> Gram:
    return gram[1:, 1:] - gram[1:, :1] * (gram[:1, 1:] / pivot[None, None])


def noise_pivots(residual: Gram, lowest: Array, correlated: bool) -> Float[Array, "channel *tile"]:
    """Each channel's RSS; if correlated, given the channels before it."""
    pivots = []
    for least in lowest:
        pivots.append(jnp.maximum(residual[0, 0], least))
        residual = _eliminate(residual, pivots[-1]) if correlated else residual[1:, 1:]
    return jnp.stack(pivots)
