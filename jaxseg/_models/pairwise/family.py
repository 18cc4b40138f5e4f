"""What the pairwise engine needs from a kind of process."""

import abc
import dataclasses
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Array, Float, Int

from jaxseg._models.dynamics import Dynamics, Paths

Channels = Float[np.ndarray, "time channel"]
Vector = Float[np.ndarray, " _"]


@dataclasses.dataclass(frozen=True)
class Family(abc.ABC):
    """A process whose pairwise log-likelihood is `statistics(data) @ weights(parameters)`.

    A window then enters a fit only through the sum of its statistics, so a gradient step costs
    the same at any length. `theta` is unconstrained, and `natural` is what it stands for.
    """

    channels: int
    max_lag: int

    @property
    def uses(self) -> int:
        """The number of pairs that each observation is in."""
        return self.channels - 1 + 2 * self.max_lag * self.channels

    @abc.abstractmethod
    def names(self) -> list[str]:
        """Those of the natural parameters."""

    @abc.abstractmethod
    def natural(self, theta: Array, constants: Array) -> Array: ...

    @abc.abstractmethod
    def weights(self, natural: Array, constants: Array) -> Float[Array, " feature"]: ...

    @abc.abstractmethod
    def constants(self, z: Channels, floor: Vector) -> np.ndarray:
        """What `weights` needs to know of the standardised series."""

    @abc.abstractmethod
    def statistics(self, z: Channels, constants: np.ndarray) -> list[Any]:
        """For each lag from 0, a sparse (time, feature) array of the pairs that end at a time."""

    @abc.abstractmethod
    def starts(
        self, z: Channels, order: int, constants: np.ndarray
    ) -> Float[np.ndarray, "_ theta"]:
        """Values of theta to fit a window from, the most promising first."""

    def centre_and_scale(self, y: Channels) -> tuple[Vector, Vector]:
        return np.zeros(self.channels), np.ones(self.channels)

    def units(self, centre: Vector, scale: Vector) -> tuple[Vector, Vector]:
        """The offset and the factor that put each natural parameter in the input's units."""
        return np.zeros(len(self.names())), np.ones(len(self.names()))

    def simulate(
        self, natural: Vector, length: int, replicates: int, rng: np.random.Generator
    ) -> Paths | None:
        """Stationary stretches, or None to have intervals resample the data."""
        return None

    def dynamics(self, params: Any, order: int) -> Dynamics | None:
        return None

    def residuals(self, params: Any, order: int, y: Channels, start: int, stop: int) -> np.ndarray:
        return np.full((stop - start, self.channels), np.nan)


class Choice(NamedTuple):
    """One class of models that a segment may take.

    Attributes:
        family: Its process.
        groups: For each entry of theta, which free parameter it is, or -1 if it is zero.
        order: As shown to the user.
        structure: Likewise.
        shown: The names of the parameters that are not zero by construction.
        rugged: Whether its likelihood often has several modes.
        code: The code length of choosing it.
    """

    family: Family
    groups: Int[np.ndarray, " theta"]
    order: int
    structure: str | None
    shown: tuple[str, ...]
    rugged: bool = False
    code: float = 0.0

    @property
    def basis(self) -> Float[np.ndarray, "theta free"]:
        """Orthonormal columns that span the class."""
        members = self.groups[:, None] == np.unique(self.groups[self.groups >= 0])
        return members / np.sqrt(members.sum(axis=0))

    @property
    def dimension(self) -> int:
        return len(set(self.groups.tolist()) - {-1})
