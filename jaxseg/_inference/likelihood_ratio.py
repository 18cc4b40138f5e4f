"""The three statistics of Davis, Huang and Yao at every position, for many series at once.

Series lie along the last axis, so that each step of a scan over time is one vector operation.
"""

import functools
from collections.abc import Sequence
from typing import Any, Literal, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float, Int, UInt32

from jaxseg._contract.scaling import arithmetic_floor
from jaxseg._search.costs import ridge

Kind = Literal["coefficients", "gaussian", "studentised"]
Lanes = Float[Array, "time series"]
Covariates = Float[Array, "time covariate #series"]

# Up to this size an elimination is written out, and XLA fuses it. Beyond, it compiles too slowly.
_WRITTEN_OUT = 12


class Scan(NamedTuple):
    """`path[k]` is the statistic for a change at `k`, or minus infinity outside the range."""

    path: Lanes
    coefficients: Float[Array, "1+covariate+order series"]
    residuals: Lanes


@functools.partial(jax.jit, static_argnames=("orders", "kind"))
def scan(
    z: Lanes,
    x: Covariates,
    n: Int[Array, " series"],
    first: Int[Array, " series"],
    last: Int[Array, " series"],
    orders: tuple[int, int],
    kind: Kind,
) -> Scan:
    """The statistics from `first` to `last` of standardised series, and the fit with no change."""
    before, after = orders
    times = jnp.arange(len(z))[:, None]
    z = jnp.where(times < n[None], z, 0)
    live = ((times >= before) & (times < n[None])).astype(z.dtype)
    # The rows before k, and those from k on.
    early, gram = _running_rss(z, x, live, before, reverse=False)
    late, late_gram = _running_rss(z, x, live, after, reverse=True)
    early = jnp.pad(early[:-1], ((1, 0), (0, 0)))

    coefficients = _solve(gram if before <= after else late_gram)
    lagged = (_lagged(z, lag + 1) for lag in range(min(orders)))
    columns = [jnp.ones_like(z), *jnp.unstack(x, axis=1), *lagged]
    residuals = live * (z - sum(c[None] * v for c, v in zip(coefficients, columns, strict=True)))
    rows, floor = (n - before).astype(z.dtype)[None], arithmetic_floor(z.dtype)
    variance = jnp.maximum(jnp.sum(residuals**2, axis=0, keepdims=True) / rows, floor)

    path = rows - (early + late) / variance
    n_early, n_late = (jnp.maximum(x, 1).astype(z.dtype) for x in (times - before, n[None] - times))
    early, late = (jnp.maximum(x, floor) / variance for x in (early / n_early, late / n_late))
    if kind == "gaussian":
        path = -n_early * jnp.log(early) - n_late * jnp.log(late)
    elif kind == "studentised":
        kurtosis = jnp.sum((residuals**2 / variance) ** 2, axis=0, keepdims=True) / rows
        path += n_early * n_late / rows * (early - late) ** 2 / jnp.maximum(kurtosis - 1, 1e-6)
    allowed = (times >= first[None]) & (times <= last[None])
    return Scan(jnp.where(allowed, path, -jnp.inf), coefficients, residuals)


@jax.jit
def resample(
    bits: UInt32[Array, "time series"],
    z: Float[Array, " time"],
    residuals: Float[Array, " time"],
    drift: Float[Array, " time"],
    coefficients: Float[Array, " order"],
    rows: Int[Array, "2"],
) -> Lanes:
    """Series that begin as `z` does, and go on by draws from its residuals at `rows`.

    `drift` is what the intercept and the covariates add at each time.
    """
    order, count = len(coefficients), bits.shape[1]

    def step(past: tuple[Array, ...], row: tuple[Array, ...]) -> tuple[tuple, Array]:
        time, observed, level, words = row
        picks = rows[0] + (words.astype(int) * (rows[1] - rows[0]) >> 32)
        shock = level + residuals.at[picks].get(
            mode="promise_in_bounds", wrap_negative_indices=False
        )
        value = shock + sum(coefficients[lag] * past[lag] for lag in range(order))
        value = jnp.where(time < rows[0], observed, value)
        return (value, *past)[:order], value

    rest = (jnp.zeros(count, z.dtype),) * order
    return lax.scan(step, rest, (jnp.arange(len(z)), z, drift, bits))[1]


def _lagged(z: Lanes, lag: int) -> Lanes:
    return jnp.pad(z, ((lag, 0), (0, 0)))[: len(z)]


def _running_rss(
    z: Lanes, x: Covariates, live: Lanes, order: int, reverse: bool
) -> tuple[Lanes, Array]:
    """The RSS after each row has joined the regression, and the final Gram matrix."""
    size = x.shape[1] + order + 2
    padded = jnp.pad(z, ((order, 0), (0, 0)))

    def step(gram: Array, row: tuple[Array, Array, Array]) -> tuple[Array, Array]:
        time, weight, covariates = row
        window = lax.dynamic_slice_in_dim(padded, time, order + 1)
        covariates = jnp.broadcast_to(covariates, (len(covariates), len(weight)))
        values = jnp.concatenate([jnp.ones_like(window[:1]), covariates, window])
        gram += values[:, None] * values[None, :] * weight[None, None]
        return gram, _rss(gram)

    empty = jnp.zeros((size, size, z.shape[1]), z.dtype)
    gram, rss = lax.scan(step, empty, (jnp.arange(len(z)), live, x), reverse=reverse)
    # The lags joined oldest first, since reversing them at every step is slow.
    fixed = size - order - 1
    columns = np.r_[:fixed, size - 2 : fixed - 1 : -1, size - 1]
    return rss, gram[columns][:, columns]


def _rss(gram: Float[Array, "size size series"]) -> Float[Array, " series"]:
    rest, ridges = gram, [1e3 * ridge(gram[i, i]) for i in range(len(gram) - 1)]
    while len(rest) > _WRITTEN_OUT:
        lifted = jnp.maximum(rest[0, 0], 0) + ridges.pop(0)
        rest = rest[1:, 1:] - rest[1:, :1] * (rest[:1, 1:] / lifted[None, None])
    return eliminate([[rest[i, j] for j in range(i, len(rest))] for i in range(len(rest))], ridges)


def eliminate(triangle: Sequence[Sequence[Any]], ridges: Sequence[Any]) -> Any:
    """The RSS of the last column, from the rows of a Gram matrix from their diagonal on.

    With fewer rows than parameters the ridges leave an RSS of zero, as they should.
    """
    xp = triangle[-1][0].__array_namespace__()
    for own_ridge in ridges:
        (pivot, *top), *below = triangle
        inverse = 1 / (xp.maximum(pivot, 0) + own_ridge)
        factors = [entry * inverse for entry in top]
        triangle = [
            [entry - factors[i] * above for entry, above in zip(row, top[i:], strict=True)]
            for i, row in enumerate(below)
        ]
    return xp.maximum(triangle[0][0], 0)


def _solve(gram: Array) -> Array:
    """The coefficients, by Gauss-Jordan elimination in every lane."""
    system = gram[:-1]
    for pivot in range(len(system)):
        lifted = jnp.maximum(system[pivot, pivot], 0) + ridge(gram[pivot, pivot])
        row = system[pivot : pivot + 1] / lifted[None, None]
        is_pivot = (np.arange(len(system)) == pivot)[:, None, None]
        system = jnp.where(is_pivot, row, system - system[:, pivot : pivot + 1] * row)
    return system[:, -1]
