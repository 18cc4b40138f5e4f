"""The default's first choice: to describe all the rows, or to set some aside."""

import dataclasses
import math
from typing import NamedTuple, Self

import numpy as np

from jaxseg._contract.answer import Answer, Observed, Solved
from jaxseg._contract.fit import Fit, Kept
from jaxseg._contract.rows import Rows, Vector
from jaxseg._drive.requests import Steps
from jaxseg._families.gaussian.costs import SETTLED, TWO_PI_E
from jaxseg._models.auto import handover
from jaxseg._models.auto.aside.code import aside_nats, hides_a_change
from jaxseg._models.auto.aside.fit import AsideFit, placed
from jaxseg._models.auto.aside.kinds import Aside, candidates, is_seasonal
from jaxseg._models.auto.likelihood import Described
from jaxseg._search.rules import Rules
from jaxseg._status import SeriesError

# Amounts are described as independent, which serves up to about this autocorrelation.
_DEPENDENT = 0.5
_SHORTEST_SEGMENT = 3
# In nats a row. The floor is a sixth of the squared resolution.
_WASTE = math.log(TWO_PI_E / 6) / 2


@dataclasses.dataclass(frozen=True)
class Sifted(Described):
    """The rows that are kept are described as a series with gaps would be."""

    def search(self, observed: Observed, rules: Rules) -> Steps[Answer]:
        y, given = observed[:, 0], self.choices.given
        is_open = given("spikes") is not False and not (given("counts") or given("shapes"))
        if not (asides := candidates(y) if is_open and rules.n > SETTLED else []):
            return (yield from super().search(observed, rules))
        # As ever, the description is chosen with any number of breaks.
        free = rules.with_count(None)
        whole = best = yield from super().search(observed, free)
        resolution = (yield from Rows.standardised(y, observed[:, 1], 0)).resolution
        winner = None
        for aside in asides:
            rest = _Rest.of(self, observed, rules, aside, aside_nats(aside, y, resolution))
            if not rest.is_possible() or _is_covered(aside, y, Solved(observed, free, whole)):
                continue
            found = yield from rest.search(rest.rules.with_count(None))
            if _in_full(found, y, resolution) < _in_full(best, y, resolution) and (
                aside.kind == "fills" or not hides_a_change(aside, y, found.edges(rules.n))
            ):
                best, winner = found, rest
        if rules == free:
            return best
        return (
            yield from winner.search(winner.rules) if winner else super().search(observed, rules)
        )

    def by_count(self, solved: Solved, most: int) -> Steps[list[Answer]]:
        if (rest := _Rest.restored(self, solved)) is None:
            return (yield from super().by_count(solved, most))
        most = min(most, rest.rules.most_breaks)
        found = yield from rest.likelihood.by_count(rest.solved(solved.answer), most)
        return [rest.for_all_rows(answer) for answer in found]

    def restore(self, solved: Solved) -> Steps[Fit]:
        if (rest := _Rest.restored(self, solved)) is None:
            return (yield from super().restore(solved))
        own = rest.solved(solved.answer)
        kept = Kept((yield from rest.likelihood.restore(own)), rest.rules, rest.rows)
        edges = own.answer.edges(rest.rules.n)
        return AsideFit(kept, edges, solved.observed[:, 0], rest.nats, rest.aside.kind)


class _Rest(NamedTuple):
    """The kept `rows` of a series, with their likelihood and rules. The others cost `nats`."""

    observed: Observed
    aside: Aside
    nats: float
    rows: np.ndarray
    likelihood: Described
    rules: Rules

    @classmethod
    def of(
        cls, whole: Described, observed: Observed, rules: Rules, aside: Aside, nats: float
    ) -> Self:
        rows = np.flatnonzero(~aside.mask)
        n, min_size = len(rows), rules.min_size
        # Any run of this many kept rows spans `min_size` rows of the series.
        enough = int(np.max(rows.searchsorted(rows + min_size) - np.arange(n)))
        min_size = max(enough, min(min_size, _SHORTEST_SEGMENT))
        order = min(whole.limits.max_order, n // SETTLED, max(n - min_size, 0))
        limits = whole.limits._replace(n=n, min_size=min_size, max_order=order)
        # What is left of a mass without its repeats is no mass.
        forbidden = [("counts", False)] * (aside.kind == "repeats")
        choices = whole.choices._replace(
            switches=(*whole.choices.switches, ("shapes", False), *forbidden)
        )
        own_rules = rules._replace(n=n, min_size=min_size)
        return cls(observed, aside, nats, rows, Described(limits, choices), own_rules)

    @classmethod
    def restored(cls, whole: Described, solved: Solved) -> Self | None:
        if "aside" not in (details := solved.answer.findings.details):
            return None
        aside = Aside(details["aside_kind"][0].item(), details["aside"].astype(bool))
        return cls.of(whole, solved.observed, solved.rules, aside, float(details["aside_nats"][0]))

    def is_possible(self) -> bool:
        """Whether enough rows are left, for a fit and for all that the user has asked."""
        if self.rules.n < SETTLED:
            return False
        try:
            self.rules.check_room()
            self.likelihood.check(self.observed[self.rows], ())
        except SeriesError:
            return False
        return True

    def search(self, rules: Rules) -> Steps[Answer]:
        return self.for_all_rows(
            (yield from self.likelihood.search(self.observed[self.rows], rules))
        )

    def for_all_rows(self, answer: Answer) -> Answer:
        (kind, mask), details = self.aside, dict(answer.findings.details)
        details["kept_spikes"] = own = details.get("spikes", self.rows[:0])
        details["spikes"] = np.union1d(self.rows[own], np.flatnonzero(mask & (kind == "fills")))
        details["kept_description"] = said = np.array(
            [self.likelihood.description(answer.findings)]
        )
        words = self.aside.words(self.observed[:, 0])
        details["description"] = np.array([f"Set aside: {words}. {said[0]}"])
        details |= {
            "aside": mask,
            "aside_kind": np.array([kind]),
            "aside_nats": np.array([self.nats]),
        }
        breaks = placed(self.rows, len(mask), answer.breaks)
        return Answer(
            breaks, answer.criterion + self.nats, answer.findings._replace(details=details)
        )

    def solved(self, answer: Answer) -> Solved:
        """The kept rows, with an answer that `for_all_rows` gave."""
        details = answer.findings.details
        own = {
            **details,
            "spikes": details["kept_spikes"],
            "description": details["kept_description"],
        }
        breaks, findings = (
            self.rows.searchsorted(answer.breaks),
            answer.findings._replace(details=own),
        )
        kept = Answer(breaks, answer.criterion - self.nats, findings)
        return Solved(self.observed[self.rows], self.rules, kept)


def _in_full(answer: Answer, y: Vector, resolution: float) -> float:
    """The criterion, with flat segments coded as repeats are, so that the two can be compared.

    Such a segment states its level to the resolution. Its rows are then spared what a Gaussian
    density at the floor wastes on other values.
    """
    if "rate_kind" in answer.findings.details:
        return answer.criterion
    edges, moves = np.array(answer.edges(len(y))), np.append(0, np.cumsum(y[1:] != y[:-1]))
    is_flat = moves[edges[1:] - 1] == moves[(edges[:-1] + edges[1:] - 1) // 2]
    level = math.log(max(float(np.ptp(y)) / resolution, 1))
    return answer.criterion + float(np.sum(level - _WASTE * np.diff(edges)[is_flat]))


def _is_covered(aside: Aside, y: Vector, whole: Solved) -> bool:
    """Whether the description of all the rows has its own account of these."""
    details = whole.answer.findings.details
    if handover.is_waveform(whole) or "running_total" in details:
        return True
    if "rate_kind" not in details:
        return False
    is_base = np.isclose(y, details["rate_settings"][0], 0, 1e-9 * abs(details["rate_settings"][1]))
    if not (is_base[aside.mask].all() or is_base[~aside.mask].all()):
        return False
    # A season cannot be fitted to only some of its phases, such as the hours of daylight.
    if aside.kind != "masses" or (is_seasonal(is_base) and (is_base == aside.mask).all()):
        return True
    rest = y[~is_base] - y[~is_base].mean()
    return rest[1:] @ rest[:-1] < _DEPENDENT * (rest @ rest)
