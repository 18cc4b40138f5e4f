"""What the searches and the results need from a model."""

import abc
import dataclasses
import math
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple, Self

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from jaxseg._models.scaling import AnyArray, Standardised, standardise

Positions = Int[Array, "*#tile"]
Costs = Float[Array, "*tile"]


@dataclasses.dataclass(frozen=True, eq=False)
class Segment:
    """One fitted segment, `y[start:stop]`, in the units of the input.

    Attributes:
        start: Position of its first observation.
        stop: One past the position of its last.
        order: The order that the criterion chose.
        params: Estimates by name. The model's docstring lists them.
        stderr: Their standard errors, under the same names, with the breaks taken as known.
        cost: Its term in the criterion, without what its position costs.
        residuals: One for each observation; NaN where the model has no prediction.
        at_floor: Whether the noise is too small to measure, so that its variance was floored.
    """

    start: int
    stop: int
    order: int
    params: Mapping[str, float]
    stderr: Mapping[str, float]
    cost: float
    residuals: Float[np.ndarray, " length"] = dataclasses.field(repr=False)
    at_floor: bool


class Span(NamedTuple):
    """A segment to fit. Positions count from the start of the series."""

    series: Standardised
    start: int
    stop: int
    min_size: int


class SegmentCosts(eqx.Module):
    """The cost of any segment of one standardised series, from sums made once.

    Positions count from the first observation after the model's initial values. They arrive
    as arrays of equal rank that broadcast to a tile, and may lie outside the series; the
    search ignores whatever those return.
    """

    @abc.abstractmethod
    def exact(self, starts: Positions, stops: Positions) -> Costs:
        """The cost of each `[start, stop)`, or infinity where it is too short."""

    def bound(self, starts: Positions, stops: Positions, longest: Positions) -> tuple[Costs, Costs]:
        """A line under the cost of every segment that contains `[start, stop)`.

        The line is a function of the segment's length, given by its values at `stop - start`
        and at `longest`. The default knows nothing, which makes the search fit every segment.
        """
        unknown = jnp.full(jnp.broadcast_shapes(starts.shape, stops.shape), -jnp.inf)
        return unknown, unknown


class Model(eqx.Module):
    """What one segment is. Every field is static, so a model is hashable and keys compilation."""

    if not TYPE_CHECKING:
        # Equinox wraps each method that is looked up in a new module, so that it can carry
        # arrays. A model has none, and the wrapping costs as much as a short search.
        __getattribute__ = object.__getattribute__

    @abc.abstractmethod
    def parameter_names(self) -> list[str]:
        """Every name that a segment's `params` can hold, in the order to show them."""

    @abc.abstractmethod
    def settle(self, n: int, min_size: int | None) -> tuple[Self, int]:
        """This model and `min_size` with every default fixed for `n` observations.

        The methods below, but for `standardise`, are called only on a settled model. The
        unbroken series must be an allowed segment of it.
        """

    @property
    def initial_values(self) -> int:
        """How many leading observations are conditioned on and not explained."""
        return 0

    def standardise(self, y: Float[AnyArray, "*batch time"]) -> Standardised:
        """Remove whatever the answer must not depend on."""
        return standardise(y)

    def break_penalty(self, n: int) -> float:
        """The code length of one position, which each segment of `n` observations pays."""
        return math.log(n - self.initial_values)

    @abc.abstractmethod
    def costs(
        self,
        values: Float[Array, " time"],
        floor: Float[Array, ""],
        min_size: Int[Array, ""],
        step: int = 1,
    ) -> SegmentCosts:
        """Prepare the segment costs of a standardised series, which may be padded with zeros.

        Positions, lengths and `min_size` then count in units of `step` observations.
        """

    def kernel_attributes(self) -> Mapping[str, Any] | None:
        """Settings for the compiled CPU kernel, if it knows this model."""
        return None

    @abc.abstractmethod
    def fit(self, spans: Sequence[Span]) -> list[Segment]:
        """Fit chosen segments, of any series, on the host."""

    @abc.abstractmethod
    def log_density(
        self, y: Float[np.ndarray, " time"], segment: Segment, start: int, stop: int
    ) -> Float[np.ndarray, " stop-start"]:
        """That of each of `y[start:stop]` given its past, under a fitted segment's parameters."""
