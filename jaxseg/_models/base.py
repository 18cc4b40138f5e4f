"""What a model is to its user, and what the rest of the library needs from it."""

import abc
import dataclasses
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, NamedTuple, Self

import equinox as eqx
import numpy as np
from jaxtyping import Float

from jaxseg._models.dynamics import Dynamics
from jaxseg._search.costs import AnyArray
from jaxseg._series import Shape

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
        stderr: Their standard errors, under the same names, with the breaks taken as known.
        cost: Its term in the criterion, without what its position costs.
        residuals: One for each observation; NaN where the model has no prediction.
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


class Walk(NamedTuple):
    """Asks for the objective of a simulated break, from `before` places early to `after` late."""

    left: Segment
    right: Segment
    before: int
    after: int
    replicates: int
    rng: np.random.Generator
    sources: tuple[Segment, Segment]


class Likelihood(abc.ABC):
    """A model with every setting fixed for series of one shape. Hashable, and holds no data."""

    @property
    def initial_values(self) -> int:
        """How many leading observations are conditioned on and not explained."""
        return 0

    @abc.abstractmethod
    def parameter_names(self) -> list[str]:
        """Every name that a segment's `params` can hold, in the order to show them."""

    def observed(self, values: AnyArray, times: AnyArray, exog: AnyArray | None) -> Any:
        """The `Observed`, from NumPy or JAX arrays. `times` are positions in the input."""
        return values

    def check(self, observed: Observed, channel_names: tuple[str, ...]) -> None:  # noqa: B027
        """Raise a `SeriesError` if the values cannot be fitted."""

    def dynamics(self, segment: Segment) -> Dynamics | None:
        """The segment as a linear process, if it is one."""
        return None

    def source(self, observed: Observed, segment: Segment, neighbour: Segment) -> Segment:
        """What to simulate a segment from, when placing its break with this neighbour."""
        return segment

    @abc.abstractmethod
    def walk(self, observed: Observed, request: Walk) -> Float[np.ndarray, "offset replicate"]:
        """The log-likelihood of each place for a break, on data drawn from its two neighbours."""


class Model(eqx.Module):
    """The settings that a user gives. Every field is static, so a model is hashable."""

    if not TYPE_CHECKING:
        # Equinox wraps each method that is looked up in a new module, so that it can carry
        # arrays. A model has none, and the wrapping costs as much as a short search.
        __getattribute__ = object.__getattribute__

    @property
    def _takes_channels(self) -> bool:
        """Whether series come as (time, channels), even those with one channel."""
        return False

    @property
    def _proves_optimum(self) -> bool:
        """Whether every search that is not coarse does."""
        return False

    def _refuses(self) -> frozenset[str]:
        """Which of the keywords `exog`, `robust` and `step` mean nothing for this model."""
        return frozenset()

    @abc.abstractmethod
    def _settle(self, shape: Shape, min_size: int | None) -> tuple[Self, Likelihood, int]:
        """This model and `min_size` with every default fixed, and what then does the work.

        The unbroken series must be an allowed segment, or else this raises a `SeriesError`.
        """

    def __repr__(self) -> str:
        shown = (f"{field.name}={getattr(self, field.name)!r}" for field in self._shown_fields())
        return f"{type(self).__name__}({', '.join(shown)})"

    def _shown_fields(self) -> list[dataclasses.Field]:
        return [f for f in dataclasses.fields(self) if getattr(self, f.name) is not None]


def usual_min_size(n: int) -> int:
    return min(20, max(10, n // 10))
