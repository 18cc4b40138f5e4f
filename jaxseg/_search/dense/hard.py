"""The plain dynamic programs, which look at every segment.

A program's value is NaN if any cost is NaN or minus infinity.
"""

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float, Int

from jaxseg._search.dense.columns import AnyCosts, Column, scan_stops


def best_for_each_count(
    costs: AnyCosts, max_breaks: int
) -> tuple[Float[Array, " count"], Int[Array, "count max_breaks"]]:
    """The least total cost with 0 to `max_breaks` breaks, and those breaks, padded with -1."""
    n = costs.shape[0] - 1

    def reach(entry: Float[Array, "count n"], stop: Array, column: Column) -> tuple[Array, tuple]:
        totals = entry + column[None]
        origin = lax.argmin(totals, 1, jnp.int32)
        best = jnp.take_along_axis(totals, origin[:, None], axis=1)[:, 0]
        return entry.at[1:, stop].set(best[:-1], mode="drop"), (best, origin[1:])

    entry = jnp.full((max_breaks + 1, n), jnp.inf, costs.dtype).at[0, 0].set(0)
    _, (values, origins), usable = scan_stops(costs, reach, entry)
    counts = jnp.arange(max_breaks + 1, dtype=jnp.int32)

    def back(stops: Int[Array, " count"], row: tuple[Array, Array]) -> tuple[Array, Array]:
        index, origin = row
        stops = jnp.where(index < counts, origin[stops - 1], stops)
        return stops, jnp.where(index < counts, stops, -1)

    _, breaks = lax.scan(back, jnp.full_like(counts, n), (counts[:-1], origins.T), reverse=True)
    return jnp.where(usable, values[-1], jnp.nan), breaks.T


def best_for_any_count(
    costs: AnyCosts, penalty: Float[Array, ""]
) -> tuple[Float[Array, ""], Int[Array, " n-1"]]:
    """The least penalised cost, and its breaks, padded with -1."""

    def reach(entry: Column, stop: Array, column: Column) -> tuple[Column, tuple]:
        totals = entry + column
        origin = lax.argmin(totals, 0, jnp.int32)
        return entry.at[stop].set(totals[origin] + penalty, mode="drop"), (totals[origin], origin)

    _, (values, origins), usable = scan_stops(costs, reach, first_entry(costs))
    return jnp.where(usable, values[-1], jnp.nan), trace_back(origins)


def first_entry(costs: AnyCosts) -> Column:
    """What it costs to begin a segment at each position, before any has been reached."""
    return jnp.full(costs.shape[0] - 1, jnp.inf, costs.dtype).at[0].set(0)


def trace_back(origins: Int[Array, " n"]) -> Int[Array, " n-1"]:
    """The breaks on the way to `n`, given the start of the last segment to each stop from 1 on."""
    n, origins = len(origins), jnp.pad(origins, (1, 0))
    _, visited = lax.scan(lambda stop, _: (origins[stop],) * 2, jnp.int32(n), length=n - 1)
    ordered = jnp.sort(jnp.where(visited > 0, visited, n))
    return jnp.where(ordered < n, ordered, -1)
