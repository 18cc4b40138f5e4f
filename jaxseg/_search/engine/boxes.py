"""The plain bound of docs/search.md, which rules out a box of segments with one fit.

A box holds every segment from a block of starts to a run of stops. Each has 16 children, down to
single segments. A turn takes a fixed number of boxes of any sizes, and fits all their children in
one call.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from jaxseg._search.costs import SegmentCosts
from jaxseg._search.engine.stack import Stack, count_to
from jaxseg._search.problem import CLEARANCE, QUANTUM
from jaxseg._search.stored import stored

CHILDREN = 16
# A box is one integer: its first start, its first stop within the tile, and its level.
_LEVELS = 8


class Table(NamedTuple):
    """What is known of the starts.

    Attributes:
        entry: The least cost of being ready to start a segment at each position.
        slope: For each block, the steepest line from its first entry that stays under the rest.
            It is kept at the block's midpoint, which no other block shares.
    """

    entry: Float[Array, "position lane"]
    slope: Float[Array, "position lane"]


class Best(NamedTuple):
    """The best paths found so far to a tile's stops, and where their last segments start."""

    value: Float[Array, "stop lane"]
    origin: Int[Array, "stop lane"]


class Boxes(NamedTuple):
    """The shapes of the boxes for tiles of `width` stops, on `levels` levels.

    Level 1 holds single segments. So does level 0, which is a few starts with the whole tile.
    """

    width: int
    levels: int

    def stops(self, level: int) -> int:
        return min(self.width, 4**level)

    def starts(self, level: int) -> int:
        return CHILDREN**level // self.stops(level)

    def name(self, first: Array, level: Array | int, first_stop: Array | int = 0) -> Array:
        return (first * self.width + first_stop) * _LEVELS + level

    def children(self, boxes: Int[Array, " box"]) -> Int[Array, "5 child"]:
        """The children's first starts and first stops, their numbers of each, and their levels."""
        shapes = []
        for level in range(self.levels + 1):
            below = max(level - 1, 0)
            starts, stops = self.starts(below), self.stops(below)
            across = (self.stops(level) if level else self.width) // stops
            row, column = np.divmod(np.arange(CHILDREN), across)
            shapes.append(np.broadcast_arrays(row * starts, column * stops, starts, stops, below))
        table = jnp.asarray(np.array(shapes, np.int32).swapaxes(0, 1))
        later_start, later_stop, *rest = table.at[:, boxes % _LEVELS].get(mode="clip")
        first, first_stop = jnp.divmod(boxes[:, None] // _LEVELS, self.width)
        return jnp.stack([first + later_start, first_stop + later_stop, *rest]).reshape(5, -1)

    def record(self, table: Table, tile: Int[Array, ""], entry: Float[Array, "stop lane"]) -> Table:
        """Make the stops from `tile` on into starts. Infinite entries change nothing."""
        positions = tile + count_to(self.width)
        entries = table.entry.at[positions].min(entry, mode="drop", unique_indices=True)
        sizes = jnp.array([self.starts(level) for level in range(1, self.levels + 1)], jnp.int32)
        firsts = positions[None] // sizes[:, None] * sizes[:, None]
        run = (positions[None] - firsts).astype(entry.dtype)[..., None]
        rise = entry[None] - entries.at[firsts].get(mode="clip")
        slopes = jnp.where((run > 0) & (entry[None] < jnp.inf), rise / run, jnp.inf)
        return Table(entries, table.slope.at[firsts + sizes[:, None] // 2].min(slopes, mode="drop"))


class Examiner(NamedTuple):
    """Examines the boxes of one series."""

    costs: SegmentCosts
    boxes: Boxes
    length: Int[Array, ""]
    min_size: Int[Array, ""]

    def turn(
        self, table: Table, tile: Int[Array, ""], best: Best, pending: Stack, count: int
    ) -> tuple[Best, Stack]:
        """Replace the top `count` boxes by those of their children that might win."""
        pending, parents, taken = pending.pop(count)
        first, first_stop, starts, stops, level = stored(self.boxes.children(parents))
        last_stop = jnp.minimum(first_stop + stops - 1, self.length - tile)
        last, longest = first + starts - 1, tile + last_stop - first
        wanted = jnp.repeat(taken, CHILDREN) & (first_stop <= last_stop)
        wanted &= longest >= self.min_size

        at_shortest, at_longest = self.costs.bound(last, tile + first_stop, longest)
        tight = self.costs.bound_is_tight
        cost = at_longest if tight else self.costs.exact(last, tile + first_stop)
        entry = table.entry.at[first].get(mode="clip")
        cost = jnp.where(wanted & (level == 0), jnp.round(cost / QUANTUM) * QUANTUM, jnp.inf)
        best = _offer(best, first, first_stop, entry + cost[:, None])

        dtype = entry.dtype
        span = jnp.maximum(longest - (tile + first_stop - last), 1).astype(dtype)
        rate = ((at_longest - at_shortest) / span)[:, None]
        # Slide the start and the stop away from the longest segment, along the bounding lines.
        slope = table.slope.at[first + starts // 2].get(mode="fill", fill_value=-jnp.inf)
        later_start = jnp.minimum(slope - rate, 0) * (starts - 1).astype(dtype)[:, None]
        to_beat = _to_beat(best.value, first_stop, last_stop, rate)
        # Written so that NaN, from a bound or slope of minus infinity, rules nothing out.
        loses = entry + at_longest[:, None] + later_start > to_beat + CLEARANCE
        out_of_reach = (entry == jnp.inf) & (slope == jnp.inf)
        might_win = wanted & (level > 0) & ~(loses | out_of_reach).all(axis=1)
        return best, pending.push(self.boxes.name(first, level, first_stop), might_win)


def _offer(
    best: Best,
    starts: Int[Array, " child"],
    stops: Int[Array, " child"],
    totals: Float[Array, "child lane"],
) -> Best:
    """Keep each path that is the best to its stop. Ties go to the earliest start."""
    never = jnp.iinfo(jnp.int32).max
    value = best.value.at[stops].min(totals, mode="drop")
    wins: Bool[Array, "child lane"] = totals == value.at[stops].get(mode="clip")
    kept = jnp.where(best.value == value, best.origin, never)
    return Best(value, kept.at[stops].min(jnp.where(wins, starts[:, None], never), mode="drop"))


def _to_beat(
    best: Float[Array, "stop lane"],
    first_stop: Int[Array, " child"],
    last_stop: Int[Array, " child"],
    rate: Float[Array, "child 1"],
) -> Float[Array, "child lane"]:
    """The most that a path to the last stop can cost and still win at some stop."""
    rate = stored(rate[:, 0])
    early = last_stop.astype(best.dtype)
    most = jnp.full((best.shape[1], len(rate)), -jnp.inf, best.dtype)
    for stop in range(len(best)):
        slid = best[stop][:, None] + (rate * (early - stop))[None]
        most = jnp.where(
            ((first_stop <= stop) & (stop <= last_stop))[None] & ~(slid < most), slid, most
        )
    return stored(most).T
