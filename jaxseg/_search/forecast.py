"""Says before it starts that a search which lacks the split bound may take long, and what to do."""

import warnings

from jaxseg._search.problem import Plan, Problem

_PATIENCE_SECONDS = 60.0
_USE_THE_KERNEL = "the CPU kernel is faster: unset JAXSEG_ENGINE, or reinstall with a C++ compiler"


class SlowSearchWarning(RuntimeWarning):
    """A search may take over a minute."""


def warn_if_slow(problem: Problem, plan: Plan, use_kernel: bool) -> None:
    """Warn by a CPU's time for a series with no break, since the breaks are not known yet."""
    length = int(problem.length.max())
    causes = _causes(plan, problem.penalty.shape[1], use_kernel)
    seconds = 1e-9 * length**2 * sum(pace for pace, _, _ in causes)
    if seconds > _PATIENCE_SECONDS:
        _, subject, way_out = max(causes)
        if not use_kernel and plan.costing.kernel() is not None:
            way_out += f"; {_USE_THE_KERNEL}"
        warnings.warn(
            f"{subject} takes time that grows with the square of the longest stretch with no "
            f"break, which for {length * plan.step:,} points can be {_duration(seconds)}; "
            f"{way_out}",
            SlowSearchWarning,
            stacklevel=1,
        )


def _causes(plan: Plan, lanes: int, use_kernel: bool) -> list[tuple[float, str, str]]:
    """Nanoseconds for each squared position, measured on noise on one 2.4 GHz core."""
    costing, causes = plan.costing, []
    if costing.is_yule_walker:
        pace = 0.12 + 0.08 * costing.terms if use_kernel else 0.7 + 2.7 * costing.terms
        way_out = "use estimator='ls', or a step of 100 or more for an approximate search"
        causes.append((pace, "Yule-Walker", way_out))
    if plan.chained:
        pace = (2.2 + lanes / 8) * (1 if use_kernel else 5)
        coarse = "a larger step" if plan.step > 1 else "step=100"
        way_out = (
            f"give penalty= with no n_breaks or max_breaks, or {coarse} for an approximate search, "
            "if the model takes it"
        )
        causes.append((pace, "a search for each number of breaks", way_out))
    return causes


def _duration(seconds: float) -> str:
    minutes = max(2, round(seconds / 60))
    return f"about {minutes} minutes" if minutes < 120 else f"about {round(minutes / 60):,} hours"
