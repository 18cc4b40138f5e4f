"""What the pairwise engine needs from a kind of process."""

import abc
import dataclasses
from collections.abc import Sequence
from typing import Any

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from jaxseg._contract.account import USUAL_QUESTIONS
from jaxseg._contract.answer import Segment
from jaxseg._contract.dynamics import Dynamics, Paths
from jaxseg._contract.replicas import Replica
from jaxseg._families.gradient.family import Family

Channels = Float[np.ndarray, "time channel"]
Vector = Float[np.ndarray, " _"]


@dataclasses.dataclass(frozen=True)
class PairFamily(Family):
    """A process whose pairwise log-likelihood is `statistics(data) @ weights(parameters)`.

    A window then enters a fit only through the sum of its statistics, so a gradient step costs
    the same at any length.
    """

    channels: int
    max_lag: int

    @property
    def uses(self) -> int:
        """The number of pairs that each observation is in."""
        return self.channels - 1 + 2 * self.max_lag * self.channels

    @property
    def questions(self) -> tuple[str, ...]:
        """What `changes` looks for at a break."""
        return USUAL_QUESTIONS

    @abc.abstractmethod
    def constants(self, z: Channels, floor: Vector) -> np.ndarray:
        """What `weights` needs to know of the standardised series."""

    @abc.abstractmethod
    def statistics(self, z: Channels, constants: np.ndarray) -> list[Any]:
        """For each lag from 0, a sparse (time, feature) array of the pairs that end at a time."""

    def centre_and_scale(self, y: Channels) -> tuple[Vector, Vector]:
        return np.zeros(self.channels), np.ones(self.channels)

    def counted(self, start: Any, stop: Any) -> Any:
        """How often the pairs that end in a window count a value of one channel."""
        lost = self.max_lag * (self.max_lag + 1) // 2 * (start == 0)
        per_lag = 2 if self.uses == 2 * self.max_lag else 2 * self.channels
        return self.uses * (stop - start) - per_lag * lost

    @property
    def has_fixed_starts(self) -> bool:
        return False

    def traced_centre_and_scale(self, y: Array) -> tuple[Array, Array]:
        """`centre_and_scale` in JAX."""
        return jnp.zeros(self.channels), jnp.ones(self.channels)

    @abc.abstractmethod
    def traced_constants(self, z: Array, floor: Any) -> Array:
        """`constants` in JAX."""

    @abc.abstractmethod
    def traced_sums(
        self, z: Array, constants: Array, owners: Int[Array, "lag time"], segments: int
    ) -> Float[Array, "segment feature"]:
        """The sums of the `statistics`, by the segment that owns each pair. Some have no owner."""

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

    def replica(self, y: Channels, segments: Sequence[Segment]) -> Replica | None:
        """How to simulate a fit, for a family without `dynamics`."""
        return None

    def residuals(self, params: Any, order: int, y: Channels, start: int, stop: int) -> np.ndarray:
        return np.full((stop - start, self.channels), np.nan)
