"""The derivative of a Yule-Walker cost: that of its autocovariances, at fixed coefficients."""

import dataclasses

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float

from jaxseg._families.autoregression.criterion import order_penalty
from jaxseg._families.autoregression.sums import LagSums
from jaxseg._families.regression.form import shortest_length
from jaxseg._families.unrolled import Vector
from jaxseg._search.costs import ridge
from jaxseg._search.tangents import Ends, Lengths, Tangents, kept

ByLag = Float[Array, "lag segment"]


@dataclasses.dataclass(frozen=True)
class YuleWalkerTangents(Tangents):
    max_order: int
    min_size: int
    min_order: int

    def ends(self, values: Array) -> tuple[Ends, Ends]:
        """The coarse and fine sums of the pairs' products and of their members, by lag."""
        table = jnp.moveaxis(LagSums.of(values, self.max_order, 0, 1).products.table, -1, 0)
        totals, products = table[..., 0], table[..., 1:]
        # A pair counts from when its earlier member is inside until its later one is not.
        positions, lags = np.arange(len(table))[:, None], np.arange(self.max_order + 1)[None]
        ahead, behind = np.minimum(positions + lags, len(values)), np.maximum(positions - lags, 0)
        left = products[ahead, :, lags].mT, totals[ahead].mT
        right = products, totals[behind].mT
        return jnp.stack(left, axis=1), jnp.stack(right, axis=1)

    def change(
        self, point: tuple[Ends, Ends, Array], step: tuple[Ends, Ends, Array], lengths: Lengths
    ) -> Float[Array, "stop start"]:
        floor = point[2]
        sizes = kept(jnp.maximum(lengths, 1).astype(floor.dtype)).ravel()
        lags = jnp.arange(self.max_order + 1, dtype=floor.dtype)[:, None]
        allowed = sizes[None] >= shortest_length(lags - self.min_order, self.min_size)

        def covariances(left: Ends, right: Ends) -> ByLag:
            left, right = jnp.moveaxis(left, 0, -1), jnp.moveaxis(right, 0, -1)
            starts, stops = left[..., None, :], right[..., None]

            def between(early: Array, late: Array) -> Array:
                sums = (late[0] - early[0]) + (late[1] - early[1])
                return kept(jnp.where((lengths > 0)[None], sums, 0)).reshape(len(sums), -1)

            products = between(starts[0], stops[0])
            mean = between(starts[1, :, :1], stops[1, :, :1]) / sizes[None]
            members = between(starts[1], stops[1, :, :1]) + between(starts[1, :, :1], stops[1])
            centred = products - mean * (members - (sizes[None] - lags) * mean)
            own_ridge = jnp.where(lags == 0, ridge(2 * products[:1]), 0)
            return kept(jnp.where(allowed, centred + own_ridge, 0))

        sums, sums_step = jax.jvp(covariances, point[:2], step[:2])
        lowest = floor * sizes
        penalties = jnp.where(lags < self.min_order, jnp.inf, order_penalty(lags, sizes[None]))
        rss, weights = _best_filter(sums, lowest, penalties / sizes[None], allowed)
        # The RSS is the quadratic form of these weights in the Toeplitz matrix of the sums.
        padded = jnp.pad(weights, ((0, self.max_order), (0, 0)))
        terms = (weight[None] * padded[i : i + len(sums)] for i, weight in enumerate(weights))
        echoes = sum(terms, jnp.zeros_like(sums))
        rss_step = jnp.sum(kept(echoes, jnp.where(lags == 0, 1, 0.5)) * sums_step, axis=0)
        change = jnp.where(rss > lowest, rss_step / jnp.maximum(rss, lowest), step[2] / floor)
        return jnp.where(lengths >= self.min_size, (sizes / 2 * change).reshape(lengths.shape), 0)


def _best_filter(
    sums: ByLag, lowest: Array, penalties: ByLag, allowed: Array
) -> tuple[Vector, ByLag]:
    """The RSS and the residual's weights at the order that costs least, by Levinson's recursion."""
    rss, reflections = sums[0], []
    weights = [jnp.ones_like(rss)]
    least, chosen = jnp.full_like(rss, jnp.inf), jnp.zeros_like(rss)
    for order in range(len(sums)):
        if order:
            excess = sum(weight * sums[order - i] for i, weight in enumerate(weights))
            # An exact fit leaves nothing for more lags to explain.
            useful = allowed[order] & (rss > lowest)
            reflections.append(kept(jnp.where(useful, excess, 0), jnp.where(useful, rss, 1)))
            rss, weights = rss * (1 - reflections[-1] ** 2), _longer(weights, reflections[-1])
        cost = lax.stop_gradient(jnp.log(jnp.maximum(rss, lowest)) / 2 + penalties[order])
        better = allowed[order] & (cost < least)
        least, chosen = jnp.where(better, cost, least), jnp.where(better, order, chosen)

    rss, weights, chosen = sums[0], weights[:1], kept(chosen)
    for order, reflection in enumerate(reflections, start=1):
        reflection = jnp.where(order <= chosen, reflection, 0)
        rss, weights = rss * (1 - reflection**2), _longer(weights, reflection)
    return kept(rss), jnp.stack(weights)


def _longer(weights: list[Vector], reflection: Vector) -> list[Vector]:
    padded = [*weights, jnp.zeros_like(reflection)]
    return [own - reflection * other for own, other in zip(padded, padded[::-1], strict=True)]
