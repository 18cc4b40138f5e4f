"""The autoregressions of given segments in JAX, as regressions with their own sums."""

import dataclasses

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxseg._contract.traced import Edges
from jaxseg._families.autoregression.tangents import YuleWalkerTangents
from jaxseg._families.regression.traced import Gram, TracedRegression
from jaxseg._search.costs import ridge
from jaxseg._search.tangents import Tangents


@dataclasses.dataclass(frozen=True)
class TracedAutoregression(TracedRegression):
    def _ridges(self, energies: Float[Array, "segment variable"]) -> Array:
        return jnp.asarray(ridge(energies + energies[:, -1:])).at[:, 0].set(0)


@dataclasses.dataclass(frozen=True)
class TracedYuleWalker(TracedRegression):
    @property
    def tangents(self) -> Tangents:
        return YuleWalkerTangents(self.form.max_order, self.min_size, self.form.min_order)

    def _gram(self, z: Float[Array, "time 1"], edges: Edges, sizes: Array) -> Gram:
        """As if every lag had the segment's own mean and autocovariances."""
        n, highest, members = len(z), self.form.max_order, edges.members(len(z))
        mean = edges.sums(z[:, 0]) / sizes
        centred = z[:, 0] - mean[members]
        earlier = np.arange(n)[:, None] - np.arange(highest + 1)
        is_inside = earlier >= edges.starts[members, None]
        sums = edges.sums(jnp.where(is_inside, centred[:, None] * centred[earlier], 0)).T
        sums = sums.at[0].add(ridge(2 * (sums[0] + sizes * mean**2)))
        lags = np.roll(np.arange(highest + 1), -1)
        toeplitz = jnp.pad(sums[np.abs(lags[:, None] - lags)], [(1, 0), (1, 0), (0, 0)])
        means = jnp.stack([jnp.ones_like(mean), *[mean] * len(lags)])
        return toeplitz + sizes * means[:, None] * means
