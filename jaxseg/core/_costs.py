"""From a series to the costs of its segments."""

import dataclasses
import functools

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, ArrayLike, Float

from jaxseg._contract.model import Model
from jaxseg._contract.traced import Data
from jaxseg._search.dense import lazy
from jaxseg._search.dense.lazy import LazyCosts
from jaxseg._search.sealed import in_float64, own_settings
from jaxseg.core._settling import Setting, all_finite, searchable, settled

# A float64 matrix of this side takes 3.2 GB.
_LONGEST_MATRIX = 20_000


def cost_matrix(
    y: Float[ArrayLike, "n *channel"],
    model: Model | None = None,
    min_size: int | None = None,
    *,
    exog: Float[ArrayLike, "n *covariate"] | None = None,
) -> Float[Array, "n+1 n+1"]:
    """The cost of every candidate segment, at its best order, in the units of `y`.

    Entry `[s, t]` is that of `y[s:t]`, or infinity where that is not allowed. Row 0 already
    allows for the model's initial values, so a path always runs from 0 to `n`. The costs leave
    out the criterion's `log+ m + (m + 1) log N`. If `y` is not finite they are all NaN.
    They are computed in float64, and rounded to the dtype of `y`.
    Derivatives in `y` hold each segment's order fixed.

    Args:
        y: One series, of at most 20,000 points: (time,) for `AR`, and (time, channels) for `VAR`.
            Use `jax.vmap` for several.
        model: One that `segment` takes. Whatever its segments share, such as the noise level
            of `MeanShift`, is held at its first estimate, which assumes no particular breaks.
        min_size: The least length of a segment, with the same default as `segment`.
        exog: Covariates, with a row for each observation.
    """
    data, _, setting = settled(y, model, min_size, exog, _LONGEST_MATRIX)
    return _matrix(data, setting)


def lazy_costs(
    y: Float[ArrayLike, "n *channel"],
    model: Model | None = None,
    min_size: int | None = None,
    *,
    exog: Float[ArrayLike, "n *covariate"] | None = None,
) -> LazyCosts:
    """What `cost_matrix` gives, computed in strips whenever it is read and never held whole.

    Every function that takes a cost matrix takes this too, and gives the same answers and
    derivatives. The arguments are those of `cost_matrix`, but `y` may have 50,000 points.
    """
    data, _, setting = settled(y, model, min_size, exog, lazy.LONGEST)
    return _lazy(data, setting)


def _costs(data: Data, setting: Setting) -> LazyCosts:
    traced, rules = searchable(setting), setting.rules
    with own_settings():
        series = traced.dense(jax.tree.map(lambda field: field.astype(float), data))
    series = series._replace(log_scale=jnp.where(all_finite(data), series.log_scale, jnp.nan))
    costing = traced.dense_costing
    return LazyCosts(series, costing, traced.tangents, rules.initial_values, rules.min_size)


@functools.partial(jax.jit, static_argnums=1)
def _lazy(data: Data, setting: Setting) -> LazyCosts:
    def in_two_parts(data: Data) -> LazyCosts:
        costs = _costs(data, setting)
        rest = jax.tree.map(lambda x: x - lax.reduce_precision(x, 8, 23), costs._series)
        return dataclasses.replace(costs, _rest=lax.stop_gradient(rest))

    if data.y.dtype == jnp.float64:
        return _costs(data, setting)
    return in_float64(in_two_parts, data, dtype=data.y.dtype)


@functools.partial(jax.jit, static_argnums=1)
def _matrix(data: Data, setting: Setting) -> Float[Array, "n+1 n+1"]:
    def whole(data: Data) -> Array:
        costs = _costs(data, setting)
        _, columns = lazy.scan_strips(costs, lambda state, stops, strip: (state, strip), None)
        matrix = jnp.pad(columns.T, ((0, 1), (1, 0)), constant_values=jnp.inf)
        return jnp.where(all_finite(data), matrix, jnp.nan)

    dtype = data.y.dtype
    return whole(data) if dtype == jnp.float64 else in_float64(whole, data, dtype=dtype)
