"""What the AR costs read from a series: sums of lagged products, and the values at the ends."""

from typing import Self

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from jaxseg._families.sums import PrefixSums, at


class LagSums(eqx.Module):
    """A series as seen from positions, of which `k` is observation `offset + k * step`.

    Attributes:
        products: Sums of `z[t]` (column 0) and of `z[t] * z[t - d]` (column `1 + d`).
        earlier: The values before each position, latest first.
        later: The values from each position on.
    """

    products: PrefixSums
    earlier: Float[Array, "max_lag position"]
    later: Float[Array, "max_lag position"]

    @classmethod
    def of(cls, z: Float[Array, " time"], max_lag: int, offset: int, step: int) -> Self:
        cells = (z.shape[0] - offset) // step
        padded, first = jnp.pad(z, max_lag), max_lag + offset
        lagged = [padded[first - d : first - d + cells * step] for d in range(max_lag + 1)]
        terms = lagged[0][:, None] * jnp.stack([jnp.ones_like(lagged[0]), *lagged], axis=1)
        positions = first + step * jnp.arange(cells + 1)[None, :]
        lags = jnp.arange(max_lag)[:, None]
        earlier, later = padded[positions - 1 - lags], padded[positions + lags]
        return cls(PrefixSums.of(terms, step), earlier, later)

    @property
    def max_lag(self) -> int:
        return self.earlier.shape[-2]

    def before(self, positions: Int[Array, "*tile"]) -> Float[Array, "max_lag *tile"]:
        return at(self.earlier, positions)

    def after(self, positions: Int[Array, "*tile"]) -> Float[Array, "max_lag *tile"]:
        return at(self.later, positions)
