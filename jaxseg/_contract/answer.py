"""What a model's search finds: the breaks, the fitted segments, and whatever else it learned."""

import dataclasses
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from jaxseg._search.rules import Rules

# A series as a likelihood sees it: its channels, and then any regressors.
Observed = Float[np.ndarray, "time *column"]


@dataclasses.dataclass(frozen=True, eq=False)
class Segment:
    """One fitted segment, `y[start:stop]`, in the units of the input.

    Attributes:
        start: Position of its first observation.
        stop: One past the position of its last.
        order: The order that the criterion chose.
        params: Estimates by name. The model's docstring lists them.
        stderr: The standard errors, under the same names, with the breaks taken as known. Those
            of `Trend` also allow for the doubt about where its breaks lie.
        cost: The segment's term in the criterion, without the penalty for its position.
        residuals: A residual for each observation; NaN where the model has no prediction.
        at_floor: Whether the noise is too small to measure, so that its variance was floored.
        structure: The class that the criterion chose, where the model offers several.
        converged: False if a fit by gradient stopped before it had converged.
    """

    start: int
    stop: int
    order: int
    params: Mapping[str, float]
    stderr: Mapping[str, float]
    cost: float
    residuals: Float[np.ndarray, "length *channel"] = dataclasses.field(repr=False)
    at_floor: bool
    structure: str | None = None
    converged: bool = True


class Curves(NamedTuple):
    """The level or trend, the same with the season added, and a band, in the input's units."""

    level: Float[np.ndarray, " time"]
    middle: Float[np.ndarray, " time"]
    low: Float[np.ndarray, " time"]
    high: Float[np.ndarray, " time"]


class Cleaning(NamedTuple):
    """What `robust=True` took out of a series.

    Attributes:
        rows: The observations whose innovation was clipped.
        excess: How much each innovation lost, in each channel.
        starts: Where the segments start whose dynamics carry that excess forward.
        lags: Each segment's coefficients, padded with zeros.
    """

    rows: Int[np.ndarray, " outlier"]
    excess: Float[np.ndarray, "outlier channel"]
    starts: Int[np.ndarray, " segment"]
    lags: Float[np.ndarray, "segment order channel channel"]


class Findings(NamedTuple):
    """What a search learned besides the breaks.

    Attributes:
        exact: Whether the breaks are the proven optimum.
        shared: Estimates that are common to all segments.
        notes: Fallbacks and cautions that the user should know of.
        segments: The fits without their residuals, where fitting again could end elsewhere.
        cleaning: How to get the series that was searched from the input.
        details: Any arrays that the model needs to fit its segments again.
    """

    exact: bool = True
    shared: Mapping[str, float] = {}
    notes: tuple[str, ...] = ()
    segments: tuple[Segment, ...] = ()
    cleaning: Cleaning | None = None
    details: Mapping[str, np.ndarray] = {}

    @property
    def is_bare(self) -> bool:
        """Whether `exact` is all that there is to keep."""
        return not any(self[1:])


class Answer(NamedTuple):
    """The breaks of one series among the observations used, and its criterion in its own units."""

    breaks: Int[np.ndarray, " break"]
    criterion: float
    findings: Findings

    def edges(self, n: int) -> list[int]:
        return [0, *self.breaks.tolist(), n]


class Solved(NamedTuple):
    """A series as it was searched, with its answer."""

    observed: Observed
    rules: Rules
    answer: Answer
