"""Sums of lagged products over any window, in time that does not depend on its length."""

from typing import Self

import equinox as eqx
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float, Int


class LagSums(eqx.Module):
    """A series as seen from positions, of which `k` is observation `offset + k * step`.

    Attributes:
        table: Prefix sums of `z[t]` (column 0) and of `z[t] * z[t - d]` (column `1 + d`), each
            in two parts. The coarse part adds multiples of a power of two chosen so that it
            never rounds, and the fine part adds the remainders. A window's sum therefore keeps
            its own precision, however large the values before it were.
        earlier: The values before each position, latest first.
        later: The values from each position on.
    """

    table: Float[Array, "2 max_lag+2 position"]
    earlier: Float[Array, "max_lag position"]
    later: Float[Array, "max_lag position"]

    @classmethod
    def of(cls, z: Float[Array, " time"], max_lag: int, offset: int, step: int) -> Self:
        cells = (z.shape[0] - offset) // step
        padded, first = jnp.pad(z, max_lag), max_lag + offset
        lagged = [padded[first - d : first - d + cells * step] for d in range(max_lag + 1)]
        terms = lagged[0][:, None] * jnp.stack([jnp.ones_like(lagged[0]), *lagged], axis=1)
        largest_sum = lax.stop_gradient(jnp.sum(z * z + jnp.abs(z))) + 1
        unit = jnp.ldexp(jnp.finfo(z.dtype).eps, jnp.frexp(largest_sum)[1])
        coarse = jnp.round(terms / unit) * unit
        parts = jnp.stack([coarse, terms - coarse], axis=1).reshape(cells, step, 2, max_lag + 2)
        table = jnp.pad(jnp.cumsum(parts.sum(axis=1), axis=0), ((1, 0), (0, 0), (0, 0)))

        positions = first + step * jnp.arange(cells + 1)[None, :]
        lags = jnp.arange(max_lag)[:, None]
        return cls(
            jnp.moveaxis(table, 0, -1), padded[positions - 1 - lags], padded[positions + lags]
        )

    @property
    def max_lag(self) -> int:
        return self.earlier.shape[-2]

    def between(
        self, starts: Int[Array, "*#tile"], stops: Int[Array, "*#tile"]
    ) -> Float[Array, "max_lag+2 *tile"]:
        """Every column's sum over a window."""
        parts = at(self.table, stops) - at(self.table, starts)
        return parts[0] + parts[1]

    def before(self, positions: Int[Array, "*tile"]) -> Float[Array, "max_lag *tile"]:
        return at(self.earlier, positions)

    def after(self, positions: Int[Array, "*tile"]) -> Float[Array, "max_lag *tile"]:
        return at(self.later, positions)


def at(table: Float[Array, "... position"], positions: Int[Array, "*tile"]) -> Array:
    return jnp.take(table, positions, axis=-1, mode="clip")
