"""Refuses what shapes and types show to be wrong, and gives a status to what only values show."""

import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float, Int

from jaxseg._search.dense.columns import AnyCosts
from jaxseg._search.dense.lazy import LazyCosts
from jaxseg._status import Status


def floating(name: str, value: ArrayLike) -> Array:
    try:
        array = jnp.asarray(value)
    except (TypeError, ValueError) as error:
        raise ValueError(f"{name} must be an array of real numbers") from error
    if jnp.iscomplexobj(array):
        raise ValueError(f"{name} must be an array of real numbers, not of complex ones")
    return array if array.dtype in (jnp.float32, jnp.float64) else array.astype(float)


def square(costs: ArrayLike | LazyCosts) -> AnyCosts:
    if isinstance(costs, LazyCosts):
        if costs._series.log_scale.ndim:
            raise ValueError("costs must be those of one series; use jax.vmap for several")
        return costs
    matrix = floating("costs", costs)
    if matrix.ndim != 2 or not 1 < matrix.shape[0] == matrix.shape[1]:
        raise ValueError(
            f"costs must be a square matrix of side n + 1, not of shape {matrix.shape}; "
            "use jax.vmap for several"
        )
    return matrix


def scalar(name: str, value: ArrayLike, costs: AnyCosts) -> Float[Array, ""]:
    array = jnp.asarray(value, costs.dtype)
    if array.ndim:
        raise ValueError(f"{name} must be a scalar, not of shape {array.shape}; use jax.vmap")
    return array


def status(value: Float[Array, "*batch"]) -> Int[Array, "*batch"]:
    code = jnp.where(value == jnp.inf, int(Status.INFEASIBLE), int(Status.OK))
    return jnp.where(jnp.isnan(value), int(Status.NON_FINITE), code).astype(jnp.int32)
