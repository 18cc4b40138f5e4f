"""Keeps XLA on a CPU from fusing so much that it repeats work, or cannot vectorise a loop."""

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Shaped


def stored(array: Shaped[Array, "*shape"]) -> Shaped[Array, "*shape"]:
    """The array, which a CPU writes to memory in row-major order before anything reads it."""
    flat = lax.platform_dependent(array.ravel(), cpu=_through_a_branch, default=lambda x: x)
    return flat.reshape(array.shape)


def _through_a_branch(array: Array) -> Array:
    # A CPU's barriers are dropped before fusion, but late enough to hide this constant.
    return lax.cond(lax.optimization_barrier(jnp.array(True)), lambda x: x, jnp.zeros_like, array)
