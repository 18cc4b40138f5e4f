"""What a model is to its user, and what the rest of the library needs from it."""

import abc
import dataclasses
from collections.abc import Collection, Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple, Self

import equinox as eqx
import numpy as np
from jaxtyping import Float, Int

from jaxseg._contract.account import Account
from jaxseg._contract.answer import Answer, Curves, Findings, Observed, Segment, Solved
from jaxseg._contract.dynamics import Dynamics
from jaxseg._contract.replicas import Replica, linear_replica
from jaxseg._contract.series import Shape
from jaxseg._contract.traced import Traced
from jaxseg._drive.requests import Steps
from jaxseg._search.costs import AnyArray, Costing
from jaxseg._search.counts import BreakPath, Price
from jaxseg._search.rules import Rules

# How many times each break is simulated for its interval.
REPLICATES = 1000


class Walk(NamedTuple):
    """Asks for the objective of a simulated break, from `before` places early to `after` late."""

    left: Segment
    right: Segment
    before: int
    after: int
    replicates: int
    rng: np.random.Generator
    sources: tuple[Segment, Segment]
    shared: Mapping[str, float]


class Likelihood(abc.ABC):
    """A model with every setting fixed for series of one shape. Hashable, and holds no data.

    It must name its parameters and `fit` them. If it gives `costs_of`, it is searched exactly;
    otherwise it must give a `search` and a `by_count` of its own. The rest is optional.
    """

    @property
    def initial_values(self) -> int:
        """How many leading observations are conditioned on and not explained."""
        return 0

    @property
    def own_period(self) -> float | None:
        """The length of a season that each segment estimates for itself."""
        return None

    @property
    def sole_costing(self) -> Costing | None:
        """The costing, if one exact search of a series' own values is all that `search` does."""
        return None

    @abc.abstractmethod
    def parameter_names(self) -> list[str]:
        """Every name that a segment's `params` can hold, in the order to show them."""

    def observed(self, values: AnyArray, times: AnyArray, exog: AnyArray | None) -> Any:
        """The `Observed`, from NumPy or JAX arrays. `times` are positions in the input."""
        return values

    def check(self, observed: Observed, channel_names: tuple[str, ...]) -> None:  # noqa: B027
        """Raise a `SeriesError` if the values cannot be fitted."""

    def costs_of(self, observed: Observed, findings: Findings) -> tuple[Costing, Any] | None:
        """The costing and the series of the one search whose optimum is the answer, if any is.

        `findings` hold what the segments share, and are empty before the search.
        """
        return None

    def search(self, observed: Observed, rules: Rules) -> Steps[Answer]:
        (path,) = yield rules.query(*self._costs(observed, Findings()))
        return self.answer(observed, rules, path)

    def by_count(self, solved: Solved, most: int) -> Steps[list[Answer]]:
        """The answers with exactly 0, 1, ... `most` breaks, with criteria that can be compared."""
        observed, rules, answer = solved
        costs = self._costs(observed, answer.findings)
        paths = yield rules.query(*costs, max_breaks=most, every_count=True)
        return [self.answer(observed, rules.with_count(len(p.breaks)), p) for p in paths]

    def answer(self, observed: Observed, rules: Rules, path: BreakPath) -> Answer:
        return Answer(self.initial_values + path.breaks, rules.price.total(path), Findings())

    @abc.abstractmethod
    def fit(self, solved: Sequence[Solved]) -> list[tuple[Segment, ...]]:
        """The segments of series that share their rules."""

    def price(self, solved: Solved) -> Price:
        """What the breaks cost in the search that `costs_of` gives."""
        return solved.rules.price

    def traced(self, min_size: int) -> Traced | None:
        """This likelihood as pure functions of JAX arrays, which `jaxseg.core` needs."""
        return None

    def dynamics(self, segment: Segment) -> Dynamics | None:
        """The segment as a linear process, if it is one."""
        return None

    def replica(self, solved: Solved, segments: Sequence[Segment]) -> Replica | None:
        """How to simulate the fit, if it can be. By default from its `dynamics`."""
        processes = [one for one in map(self.dynamics, segments) if one is not None]
        if not processes:
            return None
        residuals, n = np.concatenate([one.residuals for one in segments]), solved.rules.n
        values = solved.observed.reshape(n, -1)[:, : processes[0].channels]
        edges = solved.answer.edges(n)
        return linear_replica(processes, edges, values.reshape(residuals.shape), residuals)

    def source(self, observed: Observed, segment: Segment, neighbour: Segment) -> Segment:
        """What to simulate a segment from, when placing its break with this neighbour."""
        return segment

    def description(self, findings: Findings) -> str | None:
        """A sentence on what was chosen, if this model chooses how to describe a series."""
        return None

    def account(self, solved: Solved, segments: Sequence[Segment]) -> Account:
        """Whatever this model knows of what changed at its breaks, and of their evidence."""
        return Account()

    def merged_costs(self, solved: Solved) -> Float[np.ndarray, " break"]:
        """The cost of each break's two neighbours as one segment, holding what is shared."""
        breaks = solved.answer.breaks
        costs = np.empty(len(breaks))
        # Dropping every other break merges half of the pairs in one fit.
        for first in range(min(2, len(breaks))):
            fewer = solved.answer._replace(breaks=breaks[1 - first :: 2])
            (segments,) = self.fit([solved._replace(answer=fewer)])
            merged = segments[first : first + len(costs[first::2])]
            costs[first::2] = [segment.cost for segment in merged]
        return costs

    def scores(self, solved: Solved) -> Float[np.ndarray, "time channel"] | None:
        """Residuals made standard normal, where dividing by each segment's noise would not do."""
        return None

    def curves(self, solved: Solved) -> Curves | None:
        """What to draw through the series, in place of each segment's mean and spread."""
        return None

    def cycles(self, solved: Solved) -> list[Float[np.ndarray, "cycle phase channel"] | None]:
        """Each segment's cycles in line with each other, if it is a waveform that repeats."""
        return []

    def chances(self, solved: Solved, temperature: float) -> Float[np.ndarray, " time"] | None:
        """The probability of a break at each place, if that does not follow from `costs_of`."""
        return None

    @property
    def gives_intervals(self) -> bool:
        return type(self).walk is not Likelihood.walk

    def break_errors(self, solved: Solved, seed: int) -> Int[np.ndarray, "break replicate"] | None:
        """How far each break may be from the truth, if that is not found by simulating a `walk`."""
        return None

    def quick_errors(
        self, observed: Observed, left: Segment, right: Segment, room: tuple[int, int], seed: int
    ) -> Int[np.ndarray, " replicate"] | None:
        """The peaks of the `walk`, within `room` of the break, by a shorter way if any."""
        return None

    def walk(self, observed: Observed, request: Walk) -> Float[np.ndarray, "offset replicate"]:
        """The log-likelihood of each place for a break, on data drawn from its two neighbours."""
        raise NotImplementedError

    def faults(self, solved: Solved) -> Iterator[str]:
        """Where a user's functions break what the search assumes of them; see `check_model`."""
        return iter(())

    def _costs(self, observed: Observed, findings: Findings) -> tuple[Costing, Any]:
        costs = self.costs_of(observed, findings)
        assert costs is not None, "a likelihood without costs searches for itself"
        return costs


class Model(eqx.Module):
    """The settings that a user gives. Every field is static, so a model is hashable."""

    if not TYPE_CHECKING:
        # Equinox wraps each method that is looked up in a new module, so that it can carry
        # arrays. A model has none, and the wrapping costs as much as a short search.
        __getattribute__ = object.__getattribute__

    @classmethod
    def _command(cls) -> str:
        """What `--model` calls it."""
        return cls.__name__.lower()

    @property
    def _takes_channels(self) -> bool:
        """Whether series come as (time, channels), even those with one channel."""
        return False

    @property
    def _takes_wide(self) -> bool:
        """Whether there may be more channels than observations."""
        return False

    @property
    def _works_in_numpy(self) -> bool:
        """Whether many small NumPy calls between its searches take much of its time."""
        return False

    def _for_columns(self) -> Self:
        """This model, for input that has several columns."""
        return self

    @property
    def _names_structures(self) -> bool:
        """Whether its segments may have a `structure`."""
        return self._takes_channels

    @property
    def _proves_optimum(self) -> bool:
        """Whether every search that is not coarse does."""
        return False

    @property
    def _remedies(self) -> frozenset[str]:
        """What a hint may suggest for bad residuals: a higher `order`, more `lags`, or `sv`."""
        return frozenset()

    def _given(self, keywords: Collection[str]) -> "Model":
        """The model to use with these of `penalty`, `robust`, `step` and `jaxseg.core`."""
        return self

    def _dated(self, labels: Any) -> Self:
        """This model, with anything that it takes from a series' dates."""
        return self

    def _refuses(self) -> frozenset[str]:
        """Which of the keywords `exog`, `robust` and `step` mean nothing for this model."""
        return frozenset()

    @abc.abstractmethod
    def _settle(self, shape: Shape, min_size: int | None) -> tuple["Model", Likelihood, int]:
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
