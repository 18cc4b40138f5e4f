"""What it takes to simulate series like a fitted one, as the arguments of a `Design`.

Noise and observations are partial functions of arrays, which a study's checkpoint can tell apart.
"""

import functools
import itertools
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float, PRNGKeyArray

from jaxseg._contract.dynamics import Dynamics, recurse

Vector = Float[np.ndarray, " time"]


class Replica(NamedTuple):
    """A process of `jaxseg.simulate` by name, its arguments in each segment, and the design's."""

    process: str
    regimes: list[dict[str, Any]]
    options: Mapping[str, Any] = {}


def linear_replica(
    processes: Sequence[Dynamics],
    edges: Sequence[int],
    values: Float[np.ndarray, "time *channel"],
    residuals: Float[np.ndarray, "time *channel"],
    restore: Callable[[Array], Array] | None = None,
    noise: Any = "gaussian",
) -> Replica:
    """A process that adds fresh noise to the series less the effects of its own innovations.

    That keeps every trend, season, covariate and initial value, and suits a unit root too.
    """
    shocks = np.nan_to_num(residuals).reshape(len(values), -1, 1)
    effects, regimes = np.empty_like(shocks), []
    rest = values.astype(float)
    for process, (start, stop) in zip(processes, itertools.pairwise(edges), strict=True):
        effects[start:stop] = recurse(process.lags, shocks[start:stop], effects[:start])
        rest[start:stop] -= effects[start:stop].reshape(rest[start:stop].shape)
        rest[start:stop] -= (mean := rest[start:stop].mean(axis=0))
        regime = {"ar": process.lags.ravel(), "sigma": process.sigma[0], "mean": mean}
        regimes.append(regime if values.ndim == 1 else vector_regime(process, mean))
    options = {"noise": noise, "burn_in": 0, "observe": functools.partial(_moved, rest, restore)}
    return Replica("ARMA" if values.ndim == 1 else "VAR", regimes, options)


def vector_regime(process: Dynamics, mean: Any) -> dict[str, Any]:
    factor = process.sigma[:, None] * process.mixing
    return {"coefficients": process.lags, "covariance": factor @ factor.T, "mean": mean}


def about(centre: Any) -> dict[str, Any]:
    """The options for processes of zero mean."""
    return {"observe": functools.partial(_moved, centre, None)}


def count_replica(
    kind: str,
    edges: Sequence[int],
    values: Vector,
    size: float,
    pattern: Vector | None = None,
    memory: float = 0.0,
    units: tuple[float, float] = (0.0, 1.0),
) -> Replica:
    """A process whose path is each segment's rate of counts, or its chance of a value above zero.

    Args:
        kind: `"counts"`, `"events"` or `"amounts"`.
        edges: The segments' edges.
        values: The series.
        size: The negative binomial's size, infinite for Poisson counts, or the gamma's shape.
        pattern: What multiplies the rate of counts.
        memory: The share of the rate, or of the chance, that the last value decides.
        units: The offset and the factor of what is observed.
    """
    pattern = np.ones(len(values)) if pattern is None else pattern
    totals, somes, exposures = (
        np.add.reduceat(x, edges[:-1]) for x in (values, 1.0 * (values > 0), pattern)
    )
    if kind == "counts":
        rates, draw = totals / exposures, functools.partial(_counts, size, memory, pattern)
    else:
        amounts = np.repeat(totals / np.maximum(somes, 1), np.diff(edges))
        shape = size if kind == "amounts" else np.inf
        rates, draw = somes / exposures, functools.partial(_amounts, shape, memory, amounts)
    observe = functools.partial(_in_units, draw, *units)
    regimes = [{"sigma": 0.0, "mean": rate} for rate in rates]
    return Replica("ARMA", regimes, {"burn_in": 0, "observe": observe})


def running_total(increments: Replica, first: float) -> Replica:
    """The process that starts at `first`, and adds up what this one gives."""
    observe = functools.partial(_summed, increments.options["observe"], first)
    return increments._replace(options={**increments.options, "observe": observe})


def _summed(observe: Callable, first: float, key: PRNGKeyArray, path: Array) -> Array:
    steps = observe(key, path)
    return first + jnp.cumsum(steps) - steps[0]


def _moved(shift: Any, restore: Callable | None, key: PRNGKeyArray, path: Array) -> Array:
    moved = path + jnp.broadcast_to(jnp.asarray(shift, path.dtype), path.shape)
    return moved if restore is None else restore(moved)


def _in_units(draw: Callable, base: float, unit: float, key: PRNGKeyArray, path: Array) -> Array:
    return base + unit * draw(key, path)


def _unit_gamma(key: PRNGKeyArray, shape: Array) -> Array:
    """Gamma draws of mean one. Beyond this shape they are as good as constant."""
    shape = jnp.clip(shape, 1e-12, 1e7)
    return jax.random.gamma(key, shape, dtype=shape.dtype) / shape


def _counts(size: float, memory: float, pattern: Vector, key: PRNGKeyArray, rates: Array) -> Array:
    def step(weight: Array, row: tuple) -> tuple[Array, Array]:
        (first, second), rate, steady = row
        mean = rate * steady * weight
        if size < np.inf:
            mean *= _unit_gamma(first, size * steady * weight)
        count = jax.random.poisson(second, mean).astype(rates.dtype)
        return 1 - memory + memory * count / (rate * steady + 1e-12), count

    rows = jax.random.split(key, (len(rates), 2)), rates, jnp.asarray(pattern, rates.dtype)
    return lax.scan(step, jnp.ones((), rates.dtype), rows)[1]


def _amounts(
    shape: float, memory: float, means: Vector, key: PRNGKeyArray, chances: Array
) -> Array:
    keys, times = jax.random.split(key, 3), jnp.arange(len(chances))
    is_some, repeats = (
        jax.random.bernoulli(keys[0], chances),
        jax.random.bernoulli(keys[1], memory, times.shape),
    )
    sizes = jnp.asarray(means, chances.dtype)
    if shape < np.inf:
        sizes *= _unit_gamma(keys[2], jnp.full_like(chances, shape))
    return jnp.where(is_some[lax.cummax(jnp.where(repeats, 0, times))], sizes, 0)
