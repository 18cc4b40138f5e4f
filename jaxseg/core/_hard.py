"""The best path through the costs."""

import functools

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, ArrayLike, Float, Int

from jaxseg._search.dense import hard as dense
from jaxseg._search.dense.columns import AnyCosts, path_cost
from jaxseg._search.dense.lazy import LazyCosts, precisely
from jaxseg._status import whole_number
from jaxseg.core._checks import scalar, square, status


class Partition(eqx.Module):
    """A path through a cost matrix.

    Attributes:
        breaks: The first position of each new segment, ascending, padded with -1.
        n_breaks: How many of them there are.
        value: The sum of the segment costs and of the penalties. Its derivatives hold the
            breaks fixed.
        status: `Status.OK`; `NON_FINITE` if a cost or the penalty is NaN or a cost is minus
            infinity; or `INFEASIBLE` if no path is allowed. Unless it is `OK` there are no breaks.
    """

    breaks: Int[Array, "*batch max_breaks"]
    n_breaks: Int[Array, "*batch"]
    value: Float[Array, "*batch"]
    status: Int[Array, "*batch"]


def partition(
    costs: Float[ArrayLike, "n+1 n+1"] | LazyCosts,
    penalty: Float[ArrayLike, ""],
    max_breaks: int | None = None,
) -> Partition:
    """The path from 0 to `n` with the least sum of costs plus `penalty` for each break.

    Args:
        costs: Any square matrix, or `lazy_costs`. Only the entries above the diagonal are read.
        penalty: The price of a break.
        max_breaks: The most breaks allowed, and the length of `breaks`. By default any number
            is allowed, and `breaks` has length `n - 1`.
    """
    checked = square(costs)
    price = scalar("penalty", penalty, checked)
    if max_breaks is not None:
        max_breaks = whole_number("max_breaks", max_breaks, 0)
    return _partition(checked, price, max_breaks)


@functools.partial(jax.jit, static_argnums=2)
def _partition(costs: AnyCosts, penalty: Float[Array, ""], max_breaks: int | None) -> Partition:
    def search(costs: AnyCosts, price: Float[Array, ""]) -> tuple[Array, Array]:
        if max_breaks is None:
            return dense.best_for_any_count(costs, price)
        values, paths = dense.best_for_each_count(costs, max_breaks)
        # Not penalty times zero, which is NaN for an infinite penalty.
        values = values.at[1:].add(price * jnp.arange(1, max_breaks + 1, dtype=costs.dtype))
        count = jnp.argmin(values)
        return values[count], paths[count]

    fixed, price = lax.stop_gradient((costs, penalty))
    value, breaks = precisely(search, fixed, price)
    return as_partition(costs, penalty, jnp.where(price > -jnp.inf, value, jnp.nan), breaks)


def partition_by_count(
    costs: Float[ArrayLike, "n+1 n+1"] | LazyCosts, max_breaks: int
) -> Partition:
    """The best path with exactly 0, 1, ... `max_breaks` breaks, along a leading axis.

    Add any function of the count to `value` to choose among them, such as the
    `log+ m + (m + 1) log N` that `segment` uses.
    """
    return _partition_by_count(square(costs), whole_number("max_breaks", max_breaks, 0))


@functools.partial(jax.jit, static_argnums=1)
def _partition_by_count(costs: AnyCosts, max_breaks: int) -> Partition:
    search = functools.partial(dense.best_for_each_count, max_breaks=max_breaks)
    values, paths = precisely(search, lax.stop_gradient(costs))
    return as_partition(costs, jnp.zeros((), costs.dtype), values, paths)


def as_partition(costs: AnyCosts, penalty: Array, value: Array, breaks: Array) -> Partition:
    """Paths whose value is known, with their status and their derivative."""
    breaks = jnp.where(jnp.isfinite(value)[..., None], breaks, -1)
    n_breaks = jnp.sum(breaks >= 0, axis=-1, dtype=jnp.int32)
    return Partition(breaks, n_breaks, _along_path(costs, penalty, value, breaks), status(value))


@jax.custom_jvp
def _along_path(costs: AnyCosts, penalty: Array, value: Array, breaks: Array) -> Array:
    """`value`, differentiated through the path's own segments and not through the search."""
    return value


@_along_path.defjvp
def _path_derivative(primals: tuple, steps: tuple) -> tuple[Array, Array]:
    value, breaks = primals[2:]
    _, change = jax.jvp(lambda *point: precisely(path_cost, *point, breaks), primals[:2], steps[:2])
    return _along_path(*primals), jnp.where(jnp.isfinite(value), change, 0)
