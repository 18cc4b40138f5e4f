"""Segmentation as pure functions of fixed shape, for use under `jit`, `vmap` and `grad`.

These hold the whole matrix of costs, so they suit series of up to a few thousand points.
They compute in the dtype of their input. Faults that only the values can show come back as
a status.
"""

import functools

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, ArrayLike, Float, Int

from jaxseg._models.ar.model import AR
from jaxseg._models.base import Model
from jaxseg._models.closed_form import ClosedForm
from jaxseg._options import Options
from jaxseg._search import dense
from jaxseg._series import Shape
from jaxseg._status import Status, whole_number

__all__ = ["Partition", "cost_matrix", "partition", "partition_by_count"]

# A float64 matrix of this side takes 3.2 GB.
_LONGEST = 20_000
# The intermediates of one tile's fits stay in a CPU's cache.
_TILE_SIDE = 32


class Partition(eqx.Module):
    """An optimal path through a cost matrix.

    Attributes:
        breaks: The first position of each new segment, ascending, padded with -1.
        n_breaks: How many of them there are.
        value: The sum of the segment costs and of the penalties.
        status: `Status.OK`; `NON_FINITE` if a cost or the penalty is NaN or a cost is minus
            infinity; or `INFEASIBLE` if no path is allowed. Unless it is `OK` there are no breaks.
    """

    breaks: Int[Array, "*batch max_breaks"]
    n_breaks: Int[Array, "*batch"]
    value: Float[Array, "*batch"]
    status: Int[Array, "*batch"]


def cost_matrix(
    y: Float[ArrayLike, " n"], model: Model | None = None, min_size: int | None = None
) -> Float[Array, "n+1 n+1"]:
    """The cost of every candidate segment, at its best order, in the units of `y`.

    Entry `[s, t]` is that of `y[s:t]`, or infinity where that is not allowed. Row 0 already
    allows for the model's initial values, so a path always runs from 0 to `n`. The costs leave
    out the criterion's `log+ m + (m + 1) log N`. If `y` is not finite they are all NaN.
    In float32 so is the cost of a segment whose noise is too small to compute, under about
    1.4% of the series' range; `partition` then gives a status, and the cure is float64.

    Args:
        y: One series, of at most 20,000 points. Use `jax.vmap` for several.
        model: By default `AR()`.
        min_size: The least length of a segment, with the same default as `segment`.
    """
    options = Options(AR() if model is None else model, min_size)
    values = _floating("y", y)
    if values.ndim == 1 and options.model._takes_channels:
        values = values[:, None]
    if values.ndim != 1 + options.model._takes_channels or not 0 < len(values) <= _LONGEST:
        raise ValueError(
            f"y must be one series of 1 to {_LONGEST:,} points, not an array of shape "
            f"{values.shape}; use jax.vmap for several series, and jaxseg.segment for a long one"
        )
    _, likelihood, min_size = options.model._settle(Shape(*values.shape), options.min_size)
    design = likelihood.design(values, jnp.arange(len(values), dtype=values.dtype), None)
    return _cost_matrix(design, likelihood, min_size)


@functools.partial(jax.jit, static_argnums=(1, 2))
def _cost_matrix(
    y: Float[Array, " n"], model: ClosedForm, min_size: int
) -> Float[Array, "n+1 n+1"]:
    series = model.prepared(model.standardise(y))
    costs = model.costs(
        jnp.asarray(series.values), jnp.asarray(series.constants), jnp.int32(min_size)
    )
    side = min(_TILE_SIDE, len(y) + 1)
    count = -(-(len(y) + 1) // side)

    def tile(corner: Int[Array, "2"]) -> Float[Array, "side side"]:
        starts, stops = corner[:, None] * side + jnp.arange(side, dtype=jnp.int32)[None, :]
        firsts = jnp.maximum(starts - model.initial_values, 0)[:, None]
        lasts = jnp.clip(stops, model.initial_values, len(y))[None, :] - model.initial_values
        units = (lasts - firsts).astype(y.dtype) * series.log_scale
        allowed = (starts == 0) | (starts >= model.initial_values)
        return jnp.where(allowed[:, None], costs.exact(firsts, lasts) + units, jnp.inf)

    # Only the tiles on or above the diagonal hold segments.
    rows, columns = np.triu_indices(count)
    tiles = lax.map(tile, np.stack([rows, columns], axis=1).astype(np.int32))
    matrix = jnp.full((count, side, count, side), jnp.inf, y.dtype).at[rows, :, columns].set(tiles)
    matrix = matrix.reshape(count * side, -1)[: len(y) + 1, : len(y) + 1]
    return jnp.where(jnp.isfinite(y).all(), matrix, jnp.nan)


def partition(
    costs: Float[ArrayLike, "n+1 n+1"], penalty: Float[ArrayLike, ""], max_breaks: int | None = None
) -> Partition:
    """The path from 0 to `n` with the least sum of costs plus `penalty` for each break.

    Args:
        costs: Any square matrix. Only the entries above the diagonal are read.
        penalty: The price of a break.
        max_breaks: The most breaks allowed, and the length of `breaks`. By default any number
            is allowed, and `breaks` has length `n - 1`.
    """
    matrix = _matrix(costs)
    price = jnp.asarray(penalty, matrix.dtype)
    if price.ndim:
        raise ValueError(f"penalty must be a scalar, not of shape {price.shape}; use jax.vmap")
    if max_breaks is not None:
        max_breaks = whole_number("max_breaks", max_breaks, 0)
    return _partition(matrix, price, max_breaks)


@functools.partial(jax.jit, static_argnums=2)
def _partition(costs: dense.Matrix, penalty: Float[Array, ""], max_breaks: int | None) -> Partition:
    costs = dense.forward_only(costs)
    if max_breaks is None:
        value, breaks = dense.best_for_any_count(costs, penalty)
    else:
        values, paths = dense.best_for_each_count(costs, max_breaks)
        # Not penalty times zero, which is NaN for an infinite penalty.
        values = values.at[1:].add(penalty * jnp.arange(1, max_breaks + 1, dtype=costs.dtype))
        count = jnp.argmin(values)
        value, breaks = values[count], paths[count]
    return _checked(costs, jnp.where(penalty > -jnp.inf, value, jnp.nan), breaks)


def partition_by_count(costs: Float[ArrayLike, "n+1 n+1"], max_breaks: int) -> Partition:
    """The best path with exactly 0, 1, ... `max_breaks` breaks, along a leading axis.

    Add any function of the count to `value` to choose among them, such as the
    `log+ m + (m + 1) log N` that `segment` uses.
    """
    return _partition_by_count(_matrix(costs), whole_number("max_breaks", max_breaks, 0))


@functools.partial(jax.jit, static_argnums=1)
def _partition_by_count(costs: dense.Matrix, max_breaks: int) -> Partition:
    costs = dense.forward_only(costs)
    return _checked(costs, *dense.best_for_each_count(costs, max_breaks))


def _checked(costs: dense.Matrix, value: Array, breaks: Array) -> Partition:
    value = jnp.where((costs > -jnp.inf).all(), value, jnp.nan)
    status = jnp.where(value == jnp.inf, int(Status.INFEASIBLE), int(Status.OK))
    status = jnp.where(jnp.isnan(value), int(Status.NON_FINITE), status).astype(jnp.int32)
    breaks = jnp.where(jnp.isfinite(value)[..., None], breaks, -1)
    return Partition(breaks, jnp.sum(breaks >= 0, axis=-1, dtype=jnp.int32), value, status)


def _matrix(costs: ArrayLike) -> dense.Matrix:
    matrix = _floating("costs", costs)
    if matrix.ndim != 2 or not 1 < matrix.shape[0] == matrix.shape[1]:
        raise ValueError(
            f"costs must be a square matrix of side n + 1, not of shape {matrix.shape}; "
            "use jax.vmap for several"
        )
    return matrix


def _floating(name: str, value: ArrayLike) -> Array:
    try:
        array = jnp.asarray(value)
    except (TypeError, ValueError) as error:
        raise ValueError(f"{name} must be an array of real numbers") from error
    if jnp.iscomplexobj(array):
        raise ValueError(f"{name} must be an array of real numbers, not of complex ones")
    return array if array.dtype in (jnp.float32, jnp.float64) else array.astype(float)
