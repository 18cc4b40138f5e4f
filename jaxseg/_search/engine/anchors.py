"""The split bound of docs/search.md, which rules out a block of starts of any size.

A block is anchored `GAP` after its last start, and serves stops from `GAP` after that. Two fits are
never worse than one, so a path through the block costs at least the best path to the anchor, plus a
fit from there on.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from jaxseg._search.costs import GAP, SegmentCosts
from jaxseg._search.engine.stack import Stack, count_to
from jaxseg._search.problem import CLEARANCE

FAN_OUT = 4
# The best paths through each block to its anchor. The last class is that of the least rate.
Paths = Float[Array, "block class lane"]


class Anchors(NamedTuple):
    """Blocks of `smallest` starts, and of four times as many on each of `levels` levels.

    A block is named by its midpoint, counted in halves of the smallest size. No other block
    shares that, and its lowest bit gives the size.
    """

    costs: SegmentCosts
    smallest: int
    levels: int

    @property
    def largest(self) -> int:
        return self.smallest * FAN_OUT ** (self.levels - 1)

    def name(self, first: Array, size: Array | int) -> Array:
        return (2 * first + size) // self.smallest

    def record(self, paths: Paths, tile: Int[Array, ""], entry: Float[Array, "stop lane"]) -> Paths:
        """Fit a tile's starts to the anchor of each block that holds them."""
        sizes = self.smallest * FAN_OUT ** count_to(self.levels)
        firsts = tile // sizes * sizes
        starts, anchors = tile + count_to(len(entry))[None], (firsts + sizes + GAP)[:, None]
        fits = self._fits(starts, anchors, leading=True)
        # A start out of reach begins no path, even with a fit of minus infinity.
        totals = jnp.where(entry < jnp.inf, fits[..., None] + entry, jnp.inf)
        least = totals.min(axis=2).swapaxes(0, 1)
        return paths.at[self.name(firsts, sizes)].min(least, mode="drop", unique_indices=True)

    def turn(
        self,
        paths: Paths,
        stops: Int[Array, " stop"],
        best: Float[Array, "stop lane"],
        pending: Stack,
        count: int,
        wanted: Bool[Array, ""] | bool,
    ) -> tuple[Stack, Int[Array, " count"], Bool[Array, " count"]]:
        """Replace the top blocks by their parts, unless they are ruled out.

        Returns:
            The stack, each block's first start, and which might win but have no parts.
        """
        pending, names, taken = pending.pop(count, wanted)
        halves = names & -names
        size, first = halves * self.smallest, (names - halves) * (self.smallest // 2)
        anchor = first + size + GAP
        fits = self._fits(anchor[:, None], stops[None], leading=False)
        prices = self.costs.prices(jnp.maximum(stops[0] - (first + size - 1), 1))
        prices = jnp.concatenate([prices, prices.min(axis=0, keepdims=True)])
        to_anchor = paths.at[names].get(mode="clip").swapaxes(0, 1) + prices[..., None]
        to_anchor = to_anchor[:, :, None]
        totals = jnp.where(to_anchor < jnp.inf, to_anchor + fits[..., None], jnp.inf)
        bound = jnp.maximum(totals[:-1].min(axis=0), totals[-1])
        loses = ((bound > best + CLEARANCE) | (bound == jnp.inf)).all(axis=(1, 2))
        might_win = taken & ~(loses & (anchor + GAP <= stops[0]))

        part = size[:, None] // FAN_OUT
        firsts = first[:, None] + part * count_to(FAN_OUT)
        split = (might_win & (halves > 1))[:, None] & (firsts < stops[0])
        pending = pending.push(self.name(firsts, part).ravel(), split.ravel())
        return pending, first, might_win & (halves == 1)

    def _fits(self, starts: Array, stops: Array, leading: bool) -> Float[Array, "class *tile"]:
        starts, stops = jnp.broadcast_arrays(starts, stops)
        fits = self.costs.fits(starts, stops, leading)
        assert fits is not None
        flat = self.costs.least_rate * (stops - starts).astype(fits.dtype)
        fits = jnp.concatenate([fits, flat[None]])
        return jnp.where(jnp.isnan(fits), -jnp.inf, fits)
