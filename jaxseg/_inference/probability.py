"""The probability of a break at each position, with the criterion taken as a log posterior."""

import jax
import numpy as np
from jaxtyping import Float

from jaxseg import core
from jaxseg._models.base import Observed, Segment
from jaxseg._models.closed_form import ClosedForm
from jaxseg._models.mean_shift.likelihood import Levels
from jaxseg._models.mean_shift.noise import ARNoise
from jaxseg._models.scaling import standardise
from jaxseg._procedures.layout import Layout
from jaxseg._search.costs import Costing, Prepared
from jaxseg._search.lazy import LONGEST
from jaxseg._status import real_number


def break_probability(
    observed: Observed, layout: Layout, segment: Segment, temperature: float
) -> Float[np.ndarray, " time"]:
    """One for each observation used. `segment` is any fitted one, for what all of them share."""
    temperature = real_number("temperature", temperature, 0)
    costing, series = _costs(observed, layout, segment)
    if layout.n > LONGEST:
        raise ValueError(
            f"break_probability takes at most {LONGEST:,} observations, not {layout.n:,}, since "
            "it looks at every candidate segment; segment a part of the series, or use confint"
        )
    costs = core.LazyCosts(series, costing, None, layout.likelihood.initial_values, layout.min_size)
    with jax.enable_x64(True), jax.numpy_dtype_promotion("standard"):
        soft = core.soft_partition(costs, layout.price.per_break, temperature)
        return np.array(soft.break_probability)


def _costs(observed: Observed, layout: Layout, segment: Segment) -> tuple[Costing, Prepared]:
    """Those of the search. Their units add the same to every path, and are left out."""
    likelihood, no_units = layout.likelihood, np.array(0.0)
    if isinstance(likelihood, ClosedForm):
        values, constants, _ = likelihood.prepared(likelihood.standardise(observed))
        return likelihood, Prepared(values, np.asarray(constants), no_units)
    if isinstance(likelihood, Levels) and likelihood.restarts:
        series, (_, *phi, sigma) = standardise(observed), segment.params.values()
        noise = ARNoise(tuple(phi), sigma / float(series.scale))
        values, weight = noise.columns(np.asarray(series.values), likelihood.costing.edge)
        return likelihood.costing, Prepared(values, np.array(weight), no_units)
    raise ValueError(
        f"{layout.model!r} has no break probabilities, which need a description length that is "
        "a sum over segments in closed form; use AR, VAR(likelihood='full') or "
        "MeanShift(criterion='mdl'), or ask for confint"
    )
