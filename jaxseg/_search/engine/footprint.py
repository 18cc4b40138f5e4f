"""The memory that a program takes: foreseen from its trace, and read from its compiled form."""

import math
from typing import Any

from jax.extend import core


def measured(compiled: Any) -> int:
    """The bytes of a program's arguments, results and temporaries on one device."""
    sizes = compiled.memory_analysis()
    if sizes is None:
        return 0
    results = sizes.output_size_in_bytes - sizes.alias_size_in_bytes
    return sizes.argument_size_in_bytes + results + sizes.temp_size_in_bytes


def foreseen(jaxpr: core.Jaxpr) -> int:
    """The most bytes that are alive at once, if no two operations were fused."""
    return sum(map(_bytes, jaxpr.invars)) + _made(jaxpr)


def _made(jaxpr: core.Jaxpr) -> int:
    uses = [step.invars for step in jaxpr.eqns] + [jaxpr.outvars]
    last_use = {id(value): index for index, used in enumerate(uses) for value in used}
    freed = [0] * len(uses)
    alive = peak = 0
    for index, step in enumerate(jaxpr.eqns):
        inside = max(map(_made, core.jaxprs_in_params(step.params)), default=0)
        results = sum(map(_bytes, step.outvars))
        peak = max(peak, alive + max(inside, results))
        for value in step.outvars:
            freed[last_use.get(id(value), index)] += _bytes(value)
        alive += results - freed[index]
    return peak


def _bytes(value: Any) -> int:
    return math.prod(value.aval.shape) * value.aval.dtype.itemsize
