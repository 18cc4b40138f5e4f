"""A cost matrix that is computed a strip at a time, and never held."""

import dataclasses
import functools
from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float, Int

from jaxseg._search.costs import Costing, Prepared, SegmentCosts
from jaxseg._search.sealed import in_float64, own_settings
from jaxseg._search.tangents import Tangents

# The work grows with the square of the length, and takes minutes at this one.
LONGEST = 50_000
# The intermediates of one tile's fits stay in a CPU's cache.
_TILE_SIDE = 32

Positions = Int[Array, " position"]
Strip = Float[Array, "stop start"]


class LazyCosts(eqx.Module):
    """Stands for the `cost_matrix` of a series, in memory that grows only with its length.

    Made by `lazy_costs`. It is a pytree, and its fields are private.
    """

    _series: Prepared
    _costing: Costing = eqx.field(static=True)
    _tangents: Tangents | None = eqx.field(static=True)
    _initial_values: int = eqx.field(static=True)
    _min_size: int = eqx.field(static=True)
    # In float32, what rounding took from the series.
    _rest: Prepared | None = None

    @property
    def shape(self) -> tuple[int, int]:
        """The shape of the matrix."""
        side = self._series.values.shape[self._series.log_scale.ndim] + 1
        return side, side

    @property
    def dtype(self) -> Any:
        """The dtype of the matrix."""
        return self._series.values.dtype


def precisely(function: Callable, costs: Any, *others: Any) -> Any:
    """`function(costs, *others)`, in float64 if the costs are lazy and so still to be computed.

    In float32 a fit could not tell faint noise, or a flat stretch, from its own rounding.
    """
    if not isinstance(costs, LazyCosts) or costs.dtype == jnp.float64:
        return function(costs, *others)

    def joined(costs: LazyCosts, *others: Any) -> Any:
        series = jax.tree.map(jnp.add, costs._series, costs._rest)
        return function(dataclasses.replace(costs, _series=series, _rest=None), *others)

    return in_float64(joined, costs, *others, dtype=costs.dtype)


def scan_strips(
    lazy: LazyCosts,
    step: Callable[[Any, Positions, Strip], tuple],
    state: Any,
    reverse: bool = False,
) -> tuple[Any, Any]:
    """Scan `step(state, stops, costs)` over groups of stops from 1 on, with all starts below `n`.

    The last group may run past `n`, at infinite cost. A gradient keeps one state for each group,
    and computes the costs again.
    """
    n, table = lazy.shape[0] - 1, _Sums.of(lazy)
    side = min(_TILE_SIDE, n)
    starts = jnp.arange(-(-n // side) * side, dtype=jnp.int32).reshape(-1, side)
    left, right = table.ends(starts, starts + 1)

    def strip(stops: Positions, right: Array) -> Strip:
        @functools.partial(jax.checkpoint, prevent_cse=False)
        def tile(part: tuple[Positions, Array]) -> Strip:
            return lax.cond(
                part[0][0] < stops[-1],
                lambda: table.tile(part[0], stops, part[1], right),
                lambda: jnp.full((side, side), jnp.inf, lazy.dtype),
            )

        return jnp.moveaxis(lax.map(tile, (starts, left)), 0, 1).reshape(side, -1)[:, :n]

    @functools.partial(jax.checkpoint, prevent_cse=False)
    def advance(state: Any, part: tuple[Positions, Array]) -> tuple:
        return step(state, part[0], strip(*part))

    state, outputs = lax.scan(advance, state, (starts + 1, right), reverse=reverse)
    return state, jax.tree.map(lambda output: output.reshape(-1, *output.shape[2:])[:n], outputs)


def entries(lazy: LazyCosts, starts: Positions, stops: Positions) -> Float[Array, " position"]:
    """The cost of each `[start, stop)`."""
    table, starts, stops = _Sums.of(lazy), starts[:, None], stops[:, None]
    return jax.vmap(table.tile)(starts, stops, *table.ends(starts, stops))[:, 0, 0]


class _Sums(eqx.Module):
    """The sums of a series, read at positions that count its initial values too."""

    lazy: LazyCosts
    costs: SegmentCosts

    @classmethod
    def of(cls, lazy: LazyCosts) -> "_Sums":
        series = lazy._series if lazy._tangents is None else lax.stop_gradient(lazy._series)
        values, constants, _ = map(jnp.asarray, series)
        return cls(lazy, lazy._costing.costs(values, constants, jnp.int32(lazy._min_size)))

    def ends(self, starts: Array, stops: Array) -> tuple[Any, Any]:
        """All that a derivative reads at these positions.

        Gathered inside a loop, each tile's gradient would be as long as the series.
        """
        if self.lazy._tangents is None:
            return None, None
        left, right = self.lazy._tangents.ends(jnp.asarray(self.lazy._series.values))
        return left[self._explained(starts)], right[self._explained(stops)]

    def tile(self, starts: Positions, stops: Positions, left: Any, right: Any) -> Strip:
        lazy = self.lazy
        firsts, lasts = self._explained(starts)[None, :], self._explained(stops)[:, None]
        with own_settings():
            costs = self.costs.exact(firsts, lasts)
        if lazy._tangents is not None:
            point = left, right, lazy._series.constants
            costs = _with_derivative(lazy._tangents, costs, point, lasts - firsts)
        costs += (lasts - firsts).astype(lazy.dtype) * lazy._series.log_scale
        allowed = (starts == 0) | (starts >= lazy._initial_values)
        return jnp.where(allowed[None, :] & (stops < lazy.shape[0])[:, None], costs, jnp.inf)

    def _explained(self, positions: Array) -> Array:
        first = self.lazy._initial_values
        return jnp.clip(positions, first, self.lazy.shape[0] - 1) - first


@functools.partial(jax.custom_jvp, nondiff_argnums=(0,))
def _with_derivative(tangents: Tangents, costs: Strip, point: tuple, lengths: Array) -> Strip:
    return costs


@_with_derivative.defjvp
def _derivative(tangents: Tangents, primals: tuple, steps: tuple) -> tuple[Strip, Strip]:
    _, point, lengths = primals
    return _with_derivative(tangents, *primals), tangents.change(point, steps[1], lengths)
