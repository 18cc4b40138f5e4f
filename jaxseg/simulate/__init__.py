"""Piecewise processes with known breaks, drawn from a JAX key.

A `Design` is a pytree, so `sample` runs under `jit`, `vmap` and `grad`. It computes in JAX's
default float type.
"""

from jaxseg.simulate._design import Design as Design
from jaxseg.simulate._design import StudentT as StudentT
from jaxseg.simulate._design import mean_shift as mean_shift
from jaxseg.simulate._named import design as design
from jaxseg.simulate._named import names as names
from jaxseg.simulate._processes import ARMA as ARMA
from jaxseg.simulate._processes import GARCH as GARCH
from jaxseg.simulate._processes import SV as SV
from jaxseg.simulate._processes import VAR as VAR
from jaxseg.simulate._processes import VMA as VMA

__all__ = [
    "ARMA",
    "GARCH",
    "SV",
    "VAR",
    "VMA",
    "Design",
    "StudentT",
    "design",
    "mean_shift",
    "names",
]
