"""Two bases for the fits of the named models: one that holds a series, and one that simulates.

Intervals come from the two-sided walk of Ma and Yau. Data are drawn from a break's two fitted
neighbours, and the break is estimated again with their parameters known. The error of that
estimate stands for the error of the real one.
"""

import abc
import itertools
from collections.abc import Sequence
from typing import Generic, NamedTuple, TypeVar

import numpy as np
from jaxtyping import Float, Int

from jaxseg._contract.answer import Segment, Solved
from jaxseg._contract.fit import REPLICATES, BreakErrors, Fit, Segments
from jaxseg._contract.model import Likelihood
from jaxseg._contract.replicas import Replica, linear_replica
from jaxseg._drive.requests import Steps, done
from jaxseg._search.counts import Price

Own = TypeVar("Own", bound=Likelihood)

_PILOT, _FIRST_REACH = 100, 16
# Replicates are drawn in parts of about this many values.
_VALUES_AT_ONCE = 2**19


class SeriesFit(Fit, Generic[Own]):
    """A fit that works everything out from its likelihood, its series and its answer."""

    def __init__(self, likelihood: Own, solved: Solved) -> None:
        self.likelihood, self.solved = likelihood, solved
        self.observed, self.rules, self.answer = solved
        self.findings, self.edges = self.answer.findings, self.answer.edges(self.rules.n)

    def break_price(self) -> Price:
        return self.rules.price

    def segment_costs(self, breaks: Int[np.ndarray, " break"]) -> Steps[Sequence[float]]:
        moved = self.solved._replace(answer=self.answer._replace(breaks=breaks))
        fit = yield from self.likelihood.restore(moved)
        return [segment.cost for segment in (yield from fit.segments())]

    def replica(self, segments: Segments) -> Replica | None:
        """A piecewise linear process, if the segments have `dynamics`."""
        processes = [one for one in map(self.dynamics, segments) if one is not None]
        if not processes:
            return None
        residuals = np.concatenate([one.residuals for one in segments])
        values = self.observed.reshape(self.rules.n, -1)[:, : processes[0].channels]
        return linear_replica(processes, self.edges, values.reshape(residuals.shape), residuals)


class Walk(NamedTuple):
    """Asks for the objective of a simulated break, from `before` places early to `after` late."""

    left: Segment
    right: Segment
    before: int
    after: int
    replicates: int
    rng: np.random.Generator
    sources: tuple[Segment, Segment]


class SimulatedFit(SeriesFit[Own]):
    """A fit whose intervals come from simulating a `walk` at each break."""

    @abc.abstractmethod
    def walk(self, request: Walk) -> Float[np.ndarray, "offset replicate"]:
        """The log-likelihood of each place for a break, on data drawn from its two neighbours."""

    def source(self, segment: Segment, neighbour: Segment) -> Segment:
        """What to simulate a segment from, when placing its break with this neighbour."""
        return segment

    def room(self, left: Segment, right: Segment) -> tuple[int, int]:
        """How many places earlier and later the break between two segments could lie."""
        return left.stop - max(left.start, self.rules.initial_values), right.stop - right.start

    def break_errors(self, segments: Segments, seed: int) -> Steps[BreakErrors]:
        errors = [
            self.walked_errors(left, right, seed, index)
            for index, (left, right) in enumerate(itertools.pairwise(segments))
        ]
        return done(np.array(errors, np.int64).reshape(-1, REPLICATES))

    def walked_errors(
        self, left: Segment, right: Segment, seed: int, index: int
    ) -> Int[np.ndarray, " replicate"]:
        """Where each of one break's walks peaks, counted from the break."""
        room, rng = self.room(left, right), np.random.default_rng([seed, index])
        sources = self.source(left, right), self.source(right, left)

        def draw(reach: int, count: int) -> Int[np.ndarray, " count"]:
            before, after = min(reach, room[0]), min(reach, room[1])
            size = max(1, _VALUES_AT_ONCE // ((before + after) * self.observed[0].size))
            requests = (
                Walk(left, right, before, after, min(size, count - first), rng, sources)
                for first in range(0, count, size)
            )
            walks = (np.nan_to_num(self.walk(one), nan=-np.inf) for one in requests)
            return np.concatenate([walk.argmax(axis=0) for walk in walks]) - before

        # The walk must be long enough that its peak is seldom near an end.
        reach = _FIRST_REACH
        while reach < max(room) and np.mean(np.abs(draw(reach, _PILOT)) > reach // 2) > 0.015:
            reach *= 2
        return draw(reach, REPLICATES)
