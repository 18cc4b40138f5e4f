"""The model of repeating shapes with its settings fixed."""

import dataclasses
import itertools
import math

import numpy as np
from jaxtyping import Float

from jaxseg._contract.account import Account, Difference
from jaxseg._contract.answer import Answer, Findings, Observed, Segment, Solved
from jaxseg._contract.fit import REPLICATES, BreakErrors, Fit, Segments
from jaxseg._contract.model import Likelihood
from jaxseg._drive.requests import Steps, done
from jaxseg._families.fits import SeriesFit
from jaxseg._models.shapes.cycles import cycles_of
from jaxseg._models.shapes.period import FEW_CYCLES, levelled
from jaxseg._models.shapes.placing import Chances, chances, placed
from jaxseg._models.shapes.scales import Scales
from jaxseg._models.shapes.search import Break, Search
from jaxseg._models.shapes.windows import NARROWEST, Signal, as_signal
from jaxseg._search.rules import Rules

_MOST_ROUNDS = 3


@dataclasses.dataclass(frozen=True)
class Matched(Likelihood):
    """Matches windows. `by_cycle` is whether a segment must hold two cycles, at any `min_size`."""

    by_cycle: bool

    def parameter_names(self) -> list[str]:
        return ["period", "similarity"]

    def search(self, observed: Observed, rules: Rules) -> Steps[Answer]:
        yield from ()
        series = Linked(observed, rules, self.by_cycle)
        count = len(series.found) if rules.n_breaks is None else rules.n_breaks
        return series.answer(count if rules.max_breaks is None else min(count, rules.max_breaks))

    def by_count(self, solved: Solved, most: int) -> Steps[list[Answer]]:
        yield from ()
        series = Linked(solved.observed, solved.rules, self.by_cycle)
        return [series.answer(count) for count in range(most + 1)]

    def restore(self, solved: Solved) -> Steps[Fit]:
        return done(ShapesFit(self, solved))


class ShapesFit(SeriesFit[Matched]):
    def segments(self) -> Steps[Segments]:
        return done(self.waveforms())

    def waveforms(self) -> Segments:
        """Each segment with its period, and how alike its cycles are."""
        return tuple(_segments(self.solved))

    def account(self, segments: Segments) -> Account:
        """A window spans all the channels, so a change of shape belongs to them all."""
        periods = [segment.params.get("period", math.nan) for segment in segments]
        channels = range(self.observed.shape[1])
        own = [
            [Difference("shape", channel, math.inf, *pair, "period") for channel in channels]
            for pair in itertools.pairwise(periods)
        ]
        evidence = self.findings.details["savings"] - break_price(self.rules)
        return Account(evidence, own=own, questions=())

    def cycles(self) -> list[Float[np.ndarray, "cycle phase channel"] | None]:
        edges = itertools.pairwise(self.edges)
        parts = (self.observed[start:stop] for start, stop in edges)
        return [found.cut(part) if (found := cycles_of(part)) else None for part in parts]

    def distributions(self) -> dict[int, Chances]:
        """The distribution of each break, given the others."""
        (signal, scales), edges = _prepared(self.observed), self.edges
        return {
            edges[k]: chances(signal, scales, edges[k - 1 : k + 2])
            for k in range(1, len(edges) - 1)
        }

    def break_errors(self, segments: Segments, seed: int) -> Steps[BreakErrors]:
        errors = [one.errors(position) for position, one in self.distributions().items()]
        return done(np.array(errors, np.int64).reshape(-1, REPLICATES))

    def chances(self, temperature: float) -> Float[np.ndarray, " time"]:
        probability = np.zeros(self.rules.n)
        for position, one in self.distributions().items():
            first, mass = (
                (one.first, one.tempered(temperature)) if temperature else (position, np.ones(1))
            )
            probability[first : first + len(mass)] += mass
        return probability


def break_price(rules: Rules) -> float:
    """The penalty for a break, which links place only to within the narrowest window."""
    return math.log(rules.n / NARROWEST) if rules.penalty is None else rules.penalty


def _prepared(values: Observed) -> tuple[Signal, Scales]:
    signal = as_signal(values)
    scales = Scales.of(signal)
    return levelled(signal, scales.period), scales


class Linked:
    """One series with its links, from which the answer for any count of breaks follows."""

    def __init__(self, values: Observed, rules: Rules, by_cycle: bool) -> None:
        self._signal, scales = _prepared(values)
        self._scales, self._rules, self.period = scales, rules, scales.period
        self._min_size = max(rules.min_size, 2 * NARROWEST, by_cycle * 2 * (scales.period or 0))
        graph, price = scales.graph(self._signal), break_price(rules)
        self.found = Search(graph, scales, rules.n, self._min_size, price).breaks()
        # False breaks hide some of the drift that caused them, so it is measured again as they go.
        for _ in range(_MOST_ROUNDS):
            before = self.found
            self._graph = graph.with_drift([0, *(one.position for one in before), rules.n])
            self._search = Search(self._graph, scales, rules.n, self._min_size, price)
            self.found = self._search.paying(before)
            if len(self.found) >= len(before):
                break

    def answer(self, count: int) -> Answer:
        search, min_size, n = self._search, self._min_size, self._rules.n
        chosen: list[Break] | None = search.with_count(self.found, count)
        if chosen is None:
            min_size = self._rules.min_size
            search = Search(self._graph, self._scales, n, min_size, break_price(self._rules))
            chosen = search.settled([n * k // (count + 1) for k in range(1, count + 1)])
        rough = [0, *(one.position for one in chosen), n]
        edges = placed(self._signal, self._scales, rough, min_size)
        details = {"savings": np.array([one.saving for one in chosen])}
        findings = Findings(exact=False, notes=self._notes(edges), details=details)
        return Answer(np.array(edges[1:-1], np.int64), float(search.criterion(chosen)), findings)

    def _notes(self, edges: list[int]) -> tuple[str, ...]:
        period, n = self._scales.period, self._rules.n
        if period is not None and n < FEW_CYCLES * period:
            return (
                f"the series holds only about {n / period:.0f} cycles of {period} observations, "
                "which are too few to show most changes of shape",
            )
        parts = (self._signal[start:stop] for start, stop in itertools.pairwise(edges))
        if not any(map(cycles_of, parts)):
            return (
                "no segment holds three cycles of a waveform, and Shapes is blind to level and "
                "size, so another model may suit this series better",
            )
        return ()


def _segments(solved: Solved) -> list[Segment]:
    values, rules, answer = solved
    savings = np.pad(answer.findings.details["savings"], 1)
    segments = []
    for index, (start, stop) in enumerate(itertools.pairwise(answer.edges(rules.n))):
        part = values[start:stop]
        cycles = cycles_of(part)
        found = cycles.estimates() if cycles else {"similarity": (0.0, 0.0)}
        params, stderr = ({name: pair[k] for name, pair in found.items()} for k in range(2))
        is_flat = np.mean((part == np.median(part, axis=0)).all(axis=1)) > 0.9
        structure = "repeating" if cycles else "flat" if is_flat else "irregular"
        cost, residuals = -float(savings[index : index + 2].mean()), np.full(part.shape, np.nan)
        segments.append(Segment(start, stop, 0, params, stderr, cost, residuals, False, structure))
    return segments
