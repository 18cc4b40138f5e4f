"""Sums over any window, in time that does not depend on its length."""

from typing import Self

import equinox as eqx
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float, Int


class PrefixSums(eqx.Module):
    """Prefix sums of several columns at every `step`-th row, each in two parts.

    The coarse part adds multiples of a power of two chosen so that it never rounds, and the fine
    part adds the remainders. A window's sum therefore keeps its own precision, however large the
    values before it were.
    """

    table: Float[Array, "2 column position"]

    @classmethod
    def of(cls, terms: Float[Array, "row column"], step: int = 1) -> Self:
        largest_sum = lax.stop_gradient(jnp.sum(jnp.abs(terms), axis=0, keepdims=True)) + 1
        unit = jnp.ldexp(jnp.finfo(terms.dtype).eps, jnp.frexp(largest_sum)[1])
        coarse = jnp.round(terms / unit) * unit
        parts = jnp.stack([coarse, terms - coarse], axis=1).reshape(-1, step, 2, terms.shape[1])
        table = jnp.pad(jnp.cumsum(parts.sum(axis=1), axis=0), ((1, 0), (0, 0), (0, 0)))
        return cls(jnp.moveaxis(table, 0, -1))

    def between(
        self, starts: Int[Array, "*#tile"], stops: Int[Array, "*#tile"]
    ) -> Float[Array, "column *tile"]:
        parts = at(self.table, stops) - at(self.table, starts)
        return parts[0] + parts[1]


def at(table: Float[Array, "... position"], positions: Int[Array, "*tile"]) -> Array:
    return jnp.take(table, positions, axis=-1, mode="clip")
