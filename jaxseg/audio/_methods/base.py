"""What a way of labelling sound must provide."""

import abc
import dataclasses
from collections.abc import Iterable, Iterator, Sequence
from typing import ClassVar, NamedTuple, Self

import numpy as np
from jaxtyping import Float, Int

from jaxseg.audio._reading import Samples

Description = Float[np.ndarray, "row feature"]


class Run(NamedTuple):
    """So many samples of one class, or of none that is known."""

    length: int
    target: int | None
    confidence: float


@dataclasses.dataclass(frozen=True, eq=False)
class Method(abc.ABC):
    """A method fitted at one rate. Its other fields are the arrays that `shapes` lists."""

    name: ClassVar[str]
    rate: int

    @classmethod
    @abc.abstractmethod
    def describe(cls, clips: Iterable[Samples], rate: int) -> Iterator[Description]:
        """What is measured in each clip. It depends on no other, so folds can share it."""

    @classmethod
    @abc.abstractmethod
    def fit(
        cls, clips: Sequence[Description], targets: Int[np.ndarray, " clip"], rate: int
    ) -> Self:
        """Learn from these clips alone. Every class from 0 to the highest is among them."""

    @abc.abstractmethod
    def classify(self, clip: Description) -> int:
        """The likeliest class of a whole clip."""

    @abc.abstractmethod
    def runs(self, blocks: Iterable[Samples], smoothing: float) -> Iterator[Run]:
        """Label a stretch of sound. The last run may reach a little beyond its end."""

    @abc.abstractmethod
    def class_distances(self) -> Float[np.ndarray, "class class"]:
        """How far apart the classes are, by this method's own measure."""

    @abc.abstractmethod
    def shapes(self, classes: int) -> dict[str, tuple[int, ...]]:
        """The shape that each array must have."""

    def has_usable_values(self, classes: int) -> bool:
        """Whether finite arrays of the right shapes also make sense."""
        return True
