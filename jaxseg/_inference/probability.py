"""The probability of a break at each position, with the criterion taken as a log posterior."""

import jax
import numpy as np
from jaxtyping import Float

from jaxseg import core
from jaxseg._contract.fit import Fit
from jaxseg._contract.model import Model
from jaxseg._forks import float64
from jaxseg._search.costs import Prepared
from jaxseg._search.dense.lazy import LONGEST
from jaxseg._search.rules import Rules
from jaxseg._status import real_number


def break_probability(
    model: Model, fit: Fit, rules: Rules, temperature: float
) -> Float[np.ndarray, " time"]:
    """The probability that a segment starts at each observation used."""
    temperature = real_number("temperature", temperature, 0)
    if kept := fit.kept():
        chances = np.zeros(rules.n)
        chances[kept.rows] = break_probability(model, kept.fit, kept.rules, temperature)
        return chances
    if (own := fit.chances(temperature)) is not None:
        return own
    if (found := fit.costs()) is None:
        raise ValueError(
            f"{model!r} has no break probabilities, which need a description length that is "
            "a sum over segments in closed form; use Auto on one channel, AR, "
            "VAR(likelihood='full') or MeanShift(criterion='mdl'), or ask for confint"
        )
    if rules.n > LONGEST:
        raise ValueError(
            f"break_probability takes at most {LONGEST:,} observations, not {rules.n:,}, since "
            "it looks at every candidate segment; segment a part of the series, or use confint"
        )
    costing, series = found
    values, constants, _ = costing.prepare([series])
    # Units add the same to every path, and are left out.
    unitless = Prepared(values[0], np.asarray(constants[0]), np.array(0.0))
    costs = core.LazyCosts(unitless, costing, None, rules.initial_values, rules.min_size)
    with float64(), jax.numpy_dtype_promotion("standard"):
        soft = core.soft_partition(costs, fit.break_price().per_break, temperature)
        return np.array(soft.break_probability)
