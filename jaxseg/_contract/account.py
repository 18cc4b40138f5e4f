"""What a model can say about its breaks, for `changes`."""

from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float

KINDS = ("level", "trend", "scale", "dynamics", "rate", "shape")
# What can be told from the values alone, whatever the model.
USUAL_QUESTIONS = ("level", "trend", "scale", "dynamics")
# `clustering` is the dynamics of the values' sizes.
VOLATILITY_QUESTIONS = ("scale", "clustering")


class Difference(NamedTuple):
    """One way in which one channel may differ on the two sides of a break.

    Attributes:
        kind: One of `KINDS`.
        strength: The size in standard errors, or infinite if nothing else can have changed.
        before: The earlier side's value in the units of the input, like `after`.
        measure: What those two values measure, where the kind leaves that open.
    """

    kind: str
    channel: int
    strength: float
    before: float
    after: float
    measure: str = ""


class Account(NamedTuple):
    """A model gives what it knows, and the rest is worked out from the two sides of each break.

    Attributes:
        evidence: The rise in the criterion without each break. By default from `merged_costs`.
        changed: Whether each kind changed, if the model decides that itself.
        own: For each break, differences that only the model can measure.
        questions: What to compare the `values` for; also `rate`, or `clustering`.
        values: The series without any season, covariates or spikes, perhaps transformed.
        restore: What takes `values` back to the units of the input.
        weights: Each row's weight, where the noise has heavy tails or clusters.
        sloped: The segments that are known to have a trend.
        durations: How many rows each change took, where any took more than one.
    """

    evidence: Float[np.ndarray, " break"] | None = None
    changed: Mapping[str, Bool[np.ndarray, "break channel"]] | None = None
    own: Sequence[Sequence[Difference]] | None = None
    questions: tuple[str, ...] = USUAL_QUESTIONS
    values: Float[np.ndarray, "time channel"] | None = None
    restore: Callable[[np.ndarray], np.ndarray] = np.asarray
    weights: Float[np.ndarray, " time"] | None = None
    sloped: Bool[np.ndarray, " segment"] | None = None
    durations: Sequence[int] | None = None


def in_standard_errors(chi_square: float, degrees: int) -> float:
    """The normal deviate that is as unlikely as this chi-square, by Wilson and Hilferty."""
    spread = 2 / (9 * degrees)
    if degrees == 1:
        return chi_square**0.5
    return max(((chi_square / degrees) ** (1 / 3) - 1 + spread) / spread**0.5, 0.0)
