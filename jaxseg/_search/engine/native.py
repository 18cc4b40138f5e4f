"""Calls the compiled CPU kernel, where it was built."""

import functools
import importlib
import logging

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, UInt64

from jaxseg._search.costs import RIDGE
from jaxseg._search.problem import CLEARANCE, QUANTUM, Plan, Problem, Swept

_MODULE, _TARGET = "jaxseg._native._kernel", "jaxseg_sweep"


@functools.cache
def available() -> bool:
    """Whether the kernel is there and this jaxlib accepts it. Registers it on the first call."""
    try:
        kernel = importlib.import_module(_MODULE)
        # With the back end running, a mismatch of versions is reported here and not later.
        jax.devices("cpu")
        jax.ffi.register_ffi_target(_TARGET, kernel.sweep(), platform="cpu")
    except (ImportError, AttributeError, RuntimeError) as error:
        # Logged, since a program that turns warnings into errors must still get its answer.
        logging.getLogger("jaxseg").warning(_absence(error))
        return False
    return True


def runs_unwatched() -> bool:
    """Whether a caller's own program may call the kernel, with zero in place of a control."""
    return available() and hasattr(importlib.import_module(_MODULE), "runs_unwatched")


def _absence(error: Exception) -> str:
    if isinstance(error, ModuleNotFoundError):
        cause, cure = "was not built", "Install GCC or Clang, then reinstall jaxseg"
    else:
        reason = str(error).partition("\n")[0]
        cause, cure = f"cannot be loaded ({reason})", "Reinstall jaxseg to build it again"
    return (
        f"jaxseg: the CPU kernel {cause}, so searches give the same answers far more slowly. "
        f"{cure}, with pip's --force-reinstall --no-deps --no-cache-dir. "
        "JAXSEG_ENGINE=jax silences this."
    )


def sweep(
    problem: Problem, control: UInt64[Array, " series"], plan: Plan, portable: bool = False
) -> Swept:
    """Solve every row.

    Args:
        problem: What to solve.
        control: The address of a `Control`, which must outlive the call, repeated for each row.
            With zero nothing can watch or stop the call, and XLA's threads share its rows.
        plan: How to solve it.
        portable: Use only the instructions that every processor of this architecture has.
    """
    series, lanes = problem.penalty.shape
    value = jax.ShapeDtypeStruct((series, lanes), jnp.float64)
    origin = jax.ShapeDtypeStruct((series, plan.positions(problem) + 1, lanes), jnp.int32)
    kernel = plan.costing.kernel()
    assert kernel is not None
    kind, settings = kernel
    outputs = jax.ffi.ffi_call(_TARGET, [value, origin])(
        *problem,
        control,
        kind=kind,
        settings=np.array(settings, np.int32),
        ridge=np.float64(RIDGE),
        step=np.int32(plan.step),
        chained=plan.chained,
        quantum=np.float64(QUANTUM),
        clearance=np.float64(CLEARANCE),
        portable=portable,
    )
    return Swept(*outputs)
