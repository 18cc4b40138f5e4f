"""Finds roughly where a model's parameters lie, and how far each can move, in unknown units.

Gradient steps are of about unit length. They would never reach a mean of a million, and would
always overshoot one that matters in its sixth decimal. Trying steps of every size does neither.
"""

from collections.abc import Callable

import numpy as np
from jaxtyping import Float

Theta = Float[np.ndarray, " theta"]
Terms = Callable[[Float[np.ndarray, "trial theta"]], Float[np.ndarray, "trial time"]]

_SIZES = 4.0 ** np.arange(-23, 25)
_STEPS = np.column_stack([_SIZES, -_SIZES]).ravel()
_MOST_SWEEPS = 60
# A unit step changes the log-density of an observation by about this much.
_NOTICEABLE = 0.25


def locate(terms: Terms, theta: Theta) -> Theta:
    """Move one parameter at a time, while that gains a nat. `terms` are log-densities."""
    best = _totals(terms(theta[None]))[0]
    for _ in range(_MOST_SWEEPS):
        before = best
        for axis in np.eye(len(theta)):
            trials = theta + _STEPS[:, None] * axis
            totals = _totals(terms(trials))
            if totals.max() > best:
                # The shortest step that is nearly as good does not run a parameter to its limit.
                enough = best + 0.9 * (totals.max() - best) if best > -np.inf else totals.max()
                chosen = np.argmax(totals >= enough)
                theta, best = trials[chosen], totals[chosen]
        if not best > before + 1:
            break
    return theta


def unit_steps(terms: Terms, theta: Theta) -> Theta:
    """For each parameter the least step that is noticeable, or 1 if none is."""
    here, units = terms(theta[None]), np.ones(len(theta))
    for index, axis in enumerate(np.eye(len(theta))):
        with np.errstate(all="ignore"):
            changes = np.abs(terms(theta + _STEPS[:, None] * axis) - here).mean(axis=1)
        if not (unnoticed := changes < _NOTICEABLE).all():
            units[index] = abs(_STEPS[unnoticed.argmin()])
    return units


def _totals(terms: Float[np.ndarray, "trial time"]) -> Float[np.ndarray, " trial"]:
    with np.errstate(all="ignore"):
        totals = terms.sum(axis=1)
    return np.where(np.isfinite(totals), totals, -np.inf)
