"""What the table of fits needs from a kind of process, and from one series."""

import abc
from collections.abc import Mapping, Sequence
from typing import Any, Generic, NamedTuple, TypeVar

import numpy as np
from jaxtyping import Array, Float, Int

Window = tuple[int, int]


class Family(abc.ABC):
    """A process whose log-likelihood in a window is `sums(window) @ weights(parameters)`.

    `theta` is unconstrained, and `natural` is what it stands for. Hashable, since it keys
    compilation.
    """

    @abc.abstractmethod
    def names(self) -> list[str]:
        """The names of the natural parameters."""

    @abc.abstractmethod
    def natural(self, theta: Array, constants: Any) -> Array: ...

    @abc.abstractmethod
    def weights(self, natural: Array, constants: Any) -> Float[Array, " feature"]: ...

    @abc.abstractmethod
    def starts(self, z: np.ndarray, order: int, constants: Any) -> Float[np.ndarray, "_ theta"]:
        """Values of theta to fit a window from, the most promising first."""


_Family = TypeVar("_Family", bound=Family, covariant=True)


class Choice(NamedTuple, Generic[_Family]):
    """One class of models that a segment may take.

    Attributes:
        family: The process.
        groups: For each entry of theta, which free parameter it is, or -1 if it is zero.
        order: The order that the user is shown.
        structure: The structure that the user is shown.
        shown: The names of the parameters that are not zero by construction.
        multimodal: Whether its likelihood often has several modes.
        nats: The code length of choosing it.
    """

    family: _Family
    groups: Int[np.ndarray, " theta"]
    order: int
    structure: str | None
    shown: tuple[str, ...]
    multimodal: bool = False
    nats: float = 0.0

    @property
    def basis(self) -> Float[np.ndarray, "theta free"]:
        """Orthonormal columns that span the class."""
        members = self.groups[:, None] == np.unique(self.groups[self.groups >= 0])
        return members / np.sqrt(members.sum(axis=0))

    @property
    def dimension(self) -> int:
        return len(set(self.groups.tolist()) - {-1})


class FitData(abc.ABC):
    """One series as its families see it.

    Attributes:
        choices: The classes that a segment chooses from.
        z: The series, in the units that are fitted.
        constants: What `Family.weights` needs to know of it.
        uses: How many times the likelihood counts each observation.
        has_credits: Whether a segment leaves out some of its first terms; see `TableCosting`.
        shared: Estimates common to all segments, which were made beforehand.
        subject: What to call the log-density in a message.
    """

    choices: Sequence[Choice]
    z: np.ndarray
    constants: Any
    subject: str
    shared: Mapping[str, float] = {}
    uses = 1
    has_credits = False

    @abc.abstractmethod
    def sums(self, family: Any, windows: Sequence[Window]) -> Float[np.ndarray, "window feature"]:
        """Each window's sums of statistics, which the weights multiply."""

    @abc.abstractmethod
    def terms(
        self, family: Any, weights: Float[np.ndarray, "feature fit"]
    ) -> Float[np.ndarray, "time fit"]:
        """What each time adds to the log-likelihood."""

    def credits(
        self, family: Any, weights: Float[np.ndarray, "feature fit"]
    ) -> Float[np.ndarray, "time fit"]:
        """What a segment that starts at each time leaves out of its terms."""
        return np.zeros((len(self.z), weights.shape[1]))

    @abc.abstractmethod
    def units(self, family: Any) -> tuple[np.ndarray, np.ndarray]:
        """The offset and the factor that put each natural parameter in the input's units."""

    @abc.abstractmethod
    def log_scale(self, window: Window) -> float:
        """What standardising took out of a window's loss."""
