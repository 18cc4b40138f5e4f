"""A fit: a description of one series, with its breaks and estimates.

Results, plots, intervals and simulations ask the fit for all that they show. A method that
returns `Steps` is a generator, so the driver can do its arithmetic for many series at once.
"""

import abc
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float, Int

from jaxseg._contract.account import Account
from jaxseg._contract.answer import Curves, Segment
from jaxseg._contract.dynamics import Dynamics
from jaxseg._contract.replicas import Replica
from jaxseg._drive.requests import Steps
from jaxseg._search.costs import Costing
from jaxseg._search.counts import Price
from jaxseg._search.rules import Rules

# How many errors are drawn for each break's interval.
REPLICATES = 1000

Segments = tuple[Segment, ...]
BreakErrors = Int[np.ndarray, "break replicate"]


class Kept(NamedTuple):
    """A fit to only some `rows` of a series, and the rules by which those were searched."""

    fit: "Fit"
    rules: Rules
    rows: Int[np.ndarray, " row"]


class Fit(abc.ABC):
    """What `Likelihood.restore` makes of a series and its answer.

    Positions count the observations used. A method that takes `segments` is given those that
    `segments()` returned, or those that a saved file holds. Only the abstract methods are needed.
    """

    @abc.abstractmethod
    def segments(self) -> Steps[Segments]:
        """Each segment's parameters, standard errors and residuals, in the input's units."""

    @abc.abstractmethod
    def segment_costs(self, breaks: Int[np.ndarray, " break"]) -> Steps[Sequence[float]]:
        """Each segment's term in the criterion under other breaks, holding what is shared."""

    @abc.abstractmethod
    def break_errors(self, segments: Segments, seed: int) -> Steps[BreakErrors]:
        """Draws of how far each estimated break may lie from the true one."""

    @abc.abstractmethod
    def break_price(self) -> Price:
        """The penalty on breaks in a search that holds what is shared."""

    def costs(self) -> tuple[Costing, Any] | None:
        """The costing and the series of that search, if its optimum is the answer."""
        return None

    def kept(self) -> Kept | None:
        """The fit that the breaks came from, if some rows were set aside."""
        return None

    def merged_costs(self, segments: Segments) -> Steps[Float[np.ndarray, " break"]]:
        """The cost of each break's two neighbours as one segment, holding what is shared."""
        breaks = np.array([segment.start for segment in segments[1:]], np.int64)
        costs = np.empty(len(breaks))
        # Dropping every other break merges half of the pairs in one fit.
        for first in range(min(2, len(breaks))):
            merged = yield from self.segment_costs(breaks[1 - first :: 2])
            costs[first::2] = merged[first : first + len(costs[first::2])]
        return costs

    def account(self, segments: Segments) -> Account:
        """Whatever the model knows of what changed at its breaks, and of their evidence."""
        return Account()

    def dynamics(self, segment: Segment) -> Dynamics | None:
        """The segment as a linear process, if it is one."""
        return None

    def replica(self, segments: Segments) -> Replica | None:
        """How to simulate series like this one, if that is possible."""
        return None

    def scores(self) -> Float[np.ndarray, "time channel"] | None:
        """Residuals made standard normal, where dividing by each segment's noise would not do."""
        return None

    def curves(self) -> Curves | None:
        """What to draw through the series, in place of each segment's mean and spread."""
        return None

    def cycles(self) -> list[Float[np.ndarray, "cycle phase channel"] | None]:
        """Each segment's cycles in line with each other, if it is a waveform that repeats."""
        return []

    def chances(self, temperature: float) -> Float[np.ndarray, " time"] | None:
        """The probability of a break at each place, if that does not follow from `costs`."""
        return None

    def faults(self) -> Iterator[str]:
        """Where a user's functions break what the search assumes of them; see `check_model`."""
        return iter(())
