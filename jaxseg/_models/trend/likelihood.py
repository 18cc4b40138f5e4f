"""The search for joined lines: the breaks and the noise are improved in turn."""

import dataclasses
from collections.abc import Iterable
from typing import Any

import numpy as np

from jaxseg._contract.answer import Answer, Findings, Observed, Solved
from jaxseg._contract.model import Likelihood
from jaxseg._drive.alternate import alternate
from jaxseg._drive.requests import Steps, done
from jaxseg._families.hinges.search import Breaks, BrokenLine, bends_by_count
from jaxseg._models.trend.criterion import Candidate, Criterion, Partials
from jaxseg._models.trend.fit import TrendFit, noise_estimates
from jaxseg._search.costs import AnyArray
from jaxseg._search.rules import Rules
from jaxseg._status import SeriesError, Status

MOST_BREAKS = 50
_MOST_ROUNDS = 4
# A sketch that is this many nats behind the best fit is not worth a fit of its own.
_BEHIND = 3.0


@dataclasses.dataclass(frozen=True)
class JoinedLines(Likelihood):
    max_order: int

    def parameter_names(self) -> list[str]:
        return ["level", "slope", *(f"ar{lag + 1}" for lag in range(self.max_order)), "sigma"]

    def observed(self, values: AnyArray, times: AnyArray, exog: AnyArray | None) -> Any:
        return np.array([values, times]).T

    def search(self, observed: Observed, rules: Rules) -> Steps[Answer]:
        if (rules.n_breaks or 0) > MOST_BREAKS:
            raise SeriesError(
                Status.INFEASIBLE,
                f"n_breaks={rules.n_breaks} is more than the {MOST_BREAKS} that Trend finds; "
                "lower it, or split the series",
            )
        search = _Search(Criterion(observed, self.max_order, rules.penalty), rules)
        return (yield from search.answer(rules))

    def by_count(self, solved: Solved, most: int) -> Steps[list[Answer]]:
        observed, rules, own = solved
        search, answers = _Search(Criterion(observed, self.max_order, rules.penalty), rules), []
        for count in range(min(most, MOST_BREAKS) + 1):
            is_own = count == len(own.breaks)
            answers.append(own if is_own else (yield from search.answer(rules.with_count(count))))
        return answers

    def restore(self, solved: Solved) -> Steps[TrendFit]:
        criterion = Criterion(solved.observed, self.max_order, solved.rules.penalty)
        return done(TrendFit(self, solved, criterion))


class _Search:
    """The searches of one series, which share their work."""

    def __init__(self, criterion: Criterion, rules: Rules) -> None:
        self._criterion, self._min_size = criterion, rules.min_size
        # The noise must keep a degree of freedom, unless more breaks are asked for.
        self._most = min(rules.most_breaks, MOST_BREAKS, (rules.n - 3) // 2)
        self._found: dict[tuple[Partials, int], list[Breaks]] = {}

    def answer(self, rules: Rules) -> Steps[Answer]:
        most = self._most if rules.max_breaks is None else min(rules.max_breaks, self._most)
        counts = range(most + 1) if rules.n_breaks is None else [rules.n_breaks]
        criterion = self._criterion
        best = criterion.fit(()) if rules.is_unbroken else (yield from self._best(counts))
        line = BrokenLine(criterion.under(best.partials), best.breaks)
        details = {"partials": np.array(best.partials), "slopes": criterion.scale * line.slopes}
        notes = (f"Trend finds at most {MOST_BREAKS} breaks; split the series to look for more",)
        is_capped = len(best.breaks) == MOST_BREAKS and rules.n_breaks is None
        shared = noise_estimates(criterion, line, best.partials)
        findings = Findings(rules.is_unbroken, shared, notes * is_capped, details=details)
        return Answer(np.array(best.breaks, np.int64), best.nats, findings)

    def _best(self, counts: range | list[int]) -> Steps[Candidate]:
        """Missed breaks pass for persistence, which then hides them, so one start assumes none."""

        def search(held: Candidate) -> Steps[list[Breaks]]:
            found = self._by_count(held.partials, counts[0])
            return done([breaks for breaks in found if len(breaks) in counts])

        def refit(held: Candidate, found: list[Breaks]) -> Steps[Candidate]:
            return done(self._shortest(found, held))

        ends = []
        for partials in dict.fromkeys([(), self._criterion.fit(()).partials]):
            last = yield from alternate(
                Candidate(np.inf, (), partials),
                search,
                refit,
                _MOST_ROUNDS,
                is_settled=lambda last: last.refitted.partials == last.held.partials,
            )
            ends.append(last.refitted)
        return min(ends)

    def _by_count(self, partials: Partials, least: int) -> list[Breaks]:
        if (partials, least) not in self._found:
            hinges, most = self._criterion.under(partials), max(self._most, least)
            given = self._min_size, least, most, self._criterion.line_nats
            self._found[partials, least] = bends_by_count(hinges, *given)
        return self._found[partials, least]

    def _shortest(self, found: Iterable[Breaks], best: Candidate) -> Candidate:
        for sketch in sorted(map(self._criterion.sketch, found)):
            if sketch.nats < best.nats + _BEHIND:
                best = min(best, self._criterion.fit(sketch.breaks))
        return best
