"""Reads costs one stop at a time, so that a dynamic program serves whole and lazy matrices."""

from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from jaxseg._search.dense import lazy
from jaxseg._search.dense.lazy import LazyCosts

Matrix = Float[Array, "n+1 n+1"]
AnyCosts = Matrix | LazyCosts
# An entry for each start.
Column = Float[Array, " n"]
Step = Callable[[Any, Int[Array, ""], Column], tuple[Any, Any]]


def scan_stops(
    costs: AnyCosts, step: Step, state: Any, reverse: bool = False
) -> tuple[Any, Any, Bool[Array, ""]]:
    """Scan `step(state, stop, column)` over the stops from 1 to `n`.

    Empty and backward segments cost infinity. So do all those of a few stops past `n`, which
    `step` may see and must let pass.

    Returns:
        The last state, the stacked outputs, and whether no cost was NaN or minus infinity.
    """
    n = costs.shape[0] - 1

    def one(state: Any, part: tuple[Array, Column]) -> tuple:
        stop, column = part
        column = jnp.where(jnp.arange(n, dtype=jnp.int32) < stop, column, jnp.inf)
        state, output = step(state, stop, column)
        return state, (output, (column > -jnp.inf).all())

    def several(state: Any, stops: Array, columns: Array) -> tuple:
        return lax.scan(one, state, (stops, columns), reverse=reverse)

    if isinstance(costs, LazyCosts):
        state, (outputs, usable) = lazy.scan_strips(costs, several, state, reverse)
    else:
        stops = jnp.arange(1, n + 1, dtype=jnp.int32)
        state, (outputs, usable) = several(state, stops, costs[:n, 1:].T)
    return state, outputs, usable.all()


def path_cost(
    costs: AnyCosts, penalty: Float[Array, ""], breaks: Int[Array, "*path max_breaks"]
) -> Float[Array, "*path"]:
    """The sum of the costs and the penalties along each path. Its breaks are padded with -1."""
    n, unpadded = costs.shape[0] - 1, [(0, 0)] * (breaks.ndim - 1)
    edges = jnp.where(breaks < 0, n, breaks)
    starts = jnp.pad(edges, [*unpadded, (1, 0)])
    stops = jnp.pad(edges, [*unpadded, (0, 1)], constant_values=n)
    if isinstance(costs, LazyCosts):
        parts = lazy.entries(costs, starts.ravel(), stops.ravel()).reshape(starts.shape)
    else:
        parts = costs[starts, stops]
    return jnp.where(starts < n, parts, 0).sum(-1) + jnp.where(breaks < 0, 0, penalty).sum(-1)
