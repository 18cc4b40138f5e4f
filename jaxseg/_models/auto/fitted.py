"""What the rest of the default model needs from a description, whatever its kind."""

import abc
from collections.abc import Mapping, Sequence
from typing import NamedTuple, Self

import numpy as np
from jaxtyping import Bool, Float, Int

from jaxseg._contract.account import Account
from jaxseg._contract.answer import Curves
from jaxseg._contract.replicas import Replica
from jaxseg._models.auto.transform import Vector
from jaxseg._search.costs import Costing, Prepared

Breaks = tuple[int, ...]
Details = Mapping[str, np.ndarray]


class Outline(NamedTuple):
    """Each segment's term in the criterion, order, and whether it has a trend or starts afresh."""

    costs: Float[np.ndarray, " segment"]
    orders: Int[np.ndarray, " segment"]
    sloped: Bool[np.ndarray, " segment"]
    fresh: Bool[np.ndarray, " segment"]


class Fitted(abc.ABC):
    """A description with its breaks and all its parameters.

    Attributes:
        code: Their code length with that of the series, in nats.
        edges: Those of the segments.
        price: That of one more break, given what the segments share.
    """

    code: float
    edges: Sequence[int]
    price: float

    @property
    def breaks(self) -> Breaks:
        return tuple(self.edges[1:-1])

    @abc.abstractmethod
    def words(self) -> list[str]:
        """What the segments share, for the result's sentence."""

    @abc.abstractmethod
    def shared(self) -> dict[str, float]:
        """The same as numbers, for people."""

    @abc.abstractmethod
    def details(self) -> Details:
        """The same in full. These names are stored in users' files."""

    @abc.abstractmethod
    def costs(self) -> tuple[Costing, Prepared]:
        """For a search that holds what is shared."""

    @abc.abstractmethod
    def at(self, breaks: Breaks) -> Self:
        """With other breaks, holding what is shared."""

    @abc.abstractmethod
    def outline(self) -> Outline: ...

    @abc.abstractmethod
    def predictions(self) -> Vector:
        """Of each observation from its past, in the input's units. NaN where there is none."""

    @abc.abstractmethod
    def scores(self) -> Vector:
        """The residuals, made standard normal if the description is right. NaN where unknown."""

    @abc.abstractmethod
    def curves(self) -> Curves: ...

    @abc.abstractmethod
    def replica(self) -> Replica: ...

    @abc.abstractmethod
    def account(self) -> Account:
        """What may differ between segments, and the series in which to look for it."""

    @abc.abstractmethod
    def profile(self, index: int, low: int, high: int) -> Float[np.ndarray, " place"]:
        """The code length, but for a constant, with this break at each place from low to high."""
