"""From the caller's arguments to a model with every default fixed."""

import numbers
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Bool, Float

from jaxseg._contract.model import Model
from jaxseg._contract.options import Options
from jaxseg._contract.series import Shape
from jaxseg._contract.traced import Data, Searchable, Traced
from jaxseg._drive.solve import Settled
from jaxseg._models.ar import AR
from jaxseg._search.dense.lazy import LONGEST
from jaxseg._search.rules import Rules
from jaxseg._status import real_number
from jaxseg.core._checks import floating


class Setting(NamedTuple):
    """All that is fixed when a call is compiled. `rules.penalty` is 0 if one was given."""

    model: Model
    traced: Traced
    rules: Rules
    names: tuple[str, ...]


def settled(
    y: ArrayLike,
    model: Model | None,
    min_size: int | None,
    exog: ArrayLike | None,
    longest: int,
    n_breaks: int | None = None,
    max_breaks: int | None = None,
    penalty: Any = None,
) -> tuple[Data, Float[Array, ""], Setting]:
    """With the penalty as an array, which is zero if none was given."""
    model = Options(AR() if model is None else model).model._given({"jaxseg.core"})
    options = Options(model, min_size, n_breaks, max_breaks, None if penalty is None else 0.0)
    options.check_keywords(exog=exog is not None)
    data = _data(y, exog, model._traits.takes_channels, longest)
    if isinstance(penalty, numbers.Real):
        real_number("penalty", penalty, 0)
    price = floating("penalty", 0.0 if penalty is None else penalty)
    if price.ndim:
        raise ValueError(f"penalty must be a scalar, not of shape {price.shape}; use jax.vmap")

    covariates = () if data.exog is None else tuple(map(str, range(data.exog.shape[1])))
    shape = Shape(len(data.y), data.y.shape[1] if data.y.ndim == 2 else None, covariates)
    _, likelihood, rules = Settled.of(shape, options)
    if (traced := likelihood.traced(rules.min_size)) is None:
        raise _without_costs(model)
    return data, price, Setting(model, traced, rules, tuple(likelihood.parameter_names()))


def searchable(setting: Setting) -> Searchable:
    if not isinstance(setting.traced, Searchable):
        raise _without_costs(setting.model)
    return setting.traced


def all_finite(data: Data) -> Bool[Array, ""]:
    return jnp.array([jnp.isfinite(field).all() for field in jax.tree.leaves(data)]).all()


def cleaned(data: Data) -> tuple[Data, Bool[Array, ""]]:
    """Whether all is finite. If not it is replaced, or NaN would reach other series' gradients."""
    is_finite = all_finite(data)

    def replaced(field: Array) -> Array:
        harmless = 2 + jnp.sin(jnp.arange(field.size, dtype=field.dtype) ** 2)
        return jnp.where(is_finite, field, harmless.reshape(field.shape))

    return jax.tree.map(replaced, data), is_finite


def _data(y: ArrayLike, exog: ArrayLike | None, channels: bool, longest: int) -> Data:
    values = floating("y", y)
    if values.ndim == 1 and channels:
        values = values[:, None]
    if values.ndim != 1 + channels or not values.size or len(values) > longest:
        longer = f", and lazy_costs (up to {LONGEST:,} points) or jaxseg.segment for a long one"
        raise ValueError(
            f"y must be one series of 1 to {longest:,} points, not an array of shape "
            f"{values.shape}; use jax.vmap for several series, VAR for several channels"
            + longer
            * (longest <= LONGEST)
        )
    if exog is None:
        return Data(values)
    columns = floating("exog", exog)
    if columns.ndim not in (1, 2) or len(columns) != len(values) or not columns.size:
        raise ValueError(
            f"exog has shape {columns.shape}; give a row for each of the {len(values):,} points"
        )
    return Data(values, columns.reshape(len(values), -1))


def _without_costs(model: Model) -> ValueError:
    return ValueError(
        f"{model!r} has no segment cost in closed form; jaxseg.core searches AR, "
        "VAR(likelihood='full'), MeanShift with a given rho and criterion='mdl', and any "
        "CostModel. core.fit takes density and pairwise models too, and jaxseg.segment every model"
    )
