"""The dynamic program with a soft minimum, which weighs each path by `exp(-total / temperature)`.

Under those weights a path is a Markov chain from `n` back to 0. Probabilities are carried along
that chain, and not taken from a difference of large sums, so they stay probabilities in float32
and near temperature zero.
"""

import math

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float, Int

from jaxseg._search.dense.columns import AnyCosts, Column, scan_stops
from jaxseg._search.dense.hard import first_entry, trace_back

Scalar = Float[Array, ""]


def forward(costs: AnyCosts, penalty: Scalar, temperature: Scalar) -> tuple[Scalar, Column]:
    """The soft minimum over all paths, and over those that begin a segment at each position."""

    def reach(entry: Column, stop: Array, column: Column) -> tuple[Column, Scalar]:
        value, _ = _soft_minimum(entry + column, temperature)
        return entry.at[stop].set(value + penalty, mode="drop"), value

    entry, values, usable = scan_stops(costs, reach, first_entry(costs))
    return jnp.where(usable, values[-1], jnp.nan), entry


def break_probability(costs: AnyCosts, entry: Column, temperature: Scalar) -> Column:
    """The share of the paths that break at each position."""

    def leave(visits: Column, stop: Array, column: Column) -> tuple[Column, None]:
        _, shares = _soft_minimum(entry + column, temperature)
        return visits + visits.at[stop].get(mode="fill", fill_value=1) * shares, None

    visits, _, _ = scan_stops(costs, leave, jnp.zeros_like(entry), reverse=True)
    # Rounding can pass 1. Clipping it must leave the gradient alone.
    visits -= lax.stop_gradient(jnp.maximum(visits - 1, 0))
    return visits.at[0].set(0)


def draw(
    costs: AnyCosts, entry: Column, temperature: Scalar, uniform: Column
) -> Int[Array, " n-1"]:
    """The breaks of one path, padded with -1, from a variate in [0, 1) for each stop."""

    def choose(_: None, stop: Array, column: Column) -> tuple[None, Array]:
        shares = _soft_minimum(entry + column, temperature)[1]
        # A parallel sum can rise by rounding alone, and must not do so at a forbidden start.
        below = lax.cummax(jnp.where(shares > 0, jnp.cumsum(shares), 0))
        return None, jnp.searchsorted(below, (1 - uniform[stop - 1]) * below[-1])

    return trace_back(scan_stops(costs, choose, None)[1])


def _soft_minimum(totals: Column, temperature: Scalar) -> tuple[Scalar, Column]:
    """The soft minimum, and each total's share. At temperature zero the first least takes all."""
    tiny = float(jnp.finfo(totals.dtype).tiny)
    # A derivative divides by the square of the temperature.
    is_hard = temperature < 2 * math.sqrt(tiny)
    positions = jnp.arange(len(totals), dtype=jnp.int32)
    least = lax.stop_gradient(totals).min()
    first = jnp.where(totals == least, positions, len(totals) - 1).min()
    # Infinite and hopeless totals are kept out of the arithmetic, or gradients would be NaN.
    live = jnp.where(is_hard, positions == first, totals - least < -math.log(tiny) * temperature)
    live &= jnp.isfinite(least)
    gaps = jnp.where(live, totals - least, 0)
    weights = jnp.where(live, jnp.exp(-gaps * (1 / jnp.where(is_hard, 1, temperature))), 0)
    total = jnp.where(jnp.isfinite(least), weights.sum(), 1)
    # When hard the one gap is zero, but carries the derivative of the least total.
    value = least + jnp.where(is_hard, gaps.sum(), -temperature * jnp.log(total))
    return value, jnp.where(is_hard, live.astype(totals.dtype), weights * (1 / total))
