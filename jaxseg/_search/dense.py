"""The plain dynamic programs, over a whole matrix of costs."""

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float, Int

Matrix = Float[Array, "n+1 n+1"]


def forward_only(costs: Matrix) -> Matrix:
    """The matrix with empty and backward segments forbidden."""
    return jnp.where(jnp.tri(len(costs), dtype=bool), jnp.inf, costs)


def best_for_each_count(
    costs: Matrix, max_breaks: int
) -> tuple[Float[Array, " count"], Int[Array, "count max_breaks"]]:
    """The least total cost with 0 to `max_breaks` breaks, and those breaks, padded with -1."""
    n = len(costs) - 1

    def one_more(best: Float[Array, " n+1"], _: None) -> tuple[Array, tuple[Array, Array]]:
        totals = best[:, None] + costs
        origin = lax.argmin(totals, 0, jnp.int32)
        best = jnp.take_along_axis(totals, origin[None], axis=0)[0]
        return best, (best[n], origin)

    _, (values, origins) = lax.scan(one_more, costs[0], length=max_breaks)
    counts = jnp.arange(max_breaks + 1, dtype=jnp.int32)

    def back(stops: Int[Array, " count"], row: tuple[Array, Array]) -> tuple[Array, Array]:
        index, origin = row
        stops = jnp.where(index < counts, origin[stops], stops)
        return stops, jnp.where(index < counts, stops, -1)

    _, breaks = lax.scan(back, jnp.full_like(counts, n), (counts[:-1], origins), reverse=True)
    return jnp.concatenate([costs[0, n:], values]), breaks.T


def best_for_any_count(
    costs: Matrix, penalty: Float[Array, ""]
) -> tuple[Float[Array, ""], Int[Array, " n-1"]]:
    """The least penalised cost, and its breaks, padded with -1."""
    n = len(costs) - 1

    def reach(entry: Float[Array, " n+1"], column: tuple[Array, Array]) -> tuple[Array, tuple]:
        stop, costs_to_stop = column
        totals = entry + costs_to_stop
        origin = lax.argmin(totals, 0, jnp.int32)
        return entry.at[stop].set(totals[origin] + penalty), (totals[origin], origin)

    entry = jnp.full(n + 1, jnp.inf, costs.dtype).at[0].set(0)
    _, (values, origins) = lax.scan(reach, entry, (jnp.arange(1, n + 1), costs.T[1:]))
    origins = jnp.pad(origins, (1, 0))
    _, visited = lax.scan(lambda stop, _: (origins[stop],) * 2, jnp.int32(n), length=n - 1)
    ordered = jnp.sort(jnp.where(visited > 0, visited, n))
    return values[-1], jnp.where(ordered < n, ordered, -1)
