"""The default model for one channel, with its settings fixed."""

import dataclasses
import functools
from typing import Any

import numpy as np

from jaxseg._contract.answer import Answer, Findings, Observed, Solved
from jaxseg._contract.choices import Choices, SegmentLimits
from jaxseg._contract.description import Description, Details, Fitted
from jaxseg._contract.fit import Fit
from jaxseg._contract.model import Likelihood
from jaxseg._contract.rows import Rows
from jaxseg._drive.driver import alone
from jaxseg._drive.requests import Steps
from jaxseg._families.autoregression.fit import parameter_names
from jaxseg._families.autoregression.pieces import Autoregressions
from jaxseg._families.gaussian.fit import GaussianFit
from jaxseg._families.rates.data import readings
from jaxseg._families.rates.family import Rates
from jaxseg._models.auto import handover, overrides, report
from jaxseg._models.auto.choose import NEAR, PARTS, GaussianChooser
from jaxseg._models.auto.choose_rates import RATE_PARTS, best_rates, usable_readings
from jaxseg._models.auto.choose_shifts import with_shifts
from jaxseg._models.shapes.model import check_length
from jaxseg._parts.shifts.fit import reported
from jaxseg._parts.shifts.part import Shifts
from jaxseg._parts.transform import NormalScores
from jaxseg._search.costs import AnyArray
from jaxseg._search.rules import Rules
from jaxseg._status import SeriesError, Status

# The first search takes these multiples of the price of a break. They are high, since whatever
# the plain description lacks comes out as breaks.
_STRICT = (1, 2, 3, 4)
# In nats a row. No continuous density makes up such a lead, when it comes from a mass at zero.
_ZEROS_LEAD = 0.25
_SHORTEST_WAVEFORM = 300


@dataclasses.dataclass(frozen=True)
class Described(Likelihood):
    limits: SegmentLimits
    choices: Choices

    def parameter_names(self) -> list[str]:
        return parameter_names(self.limits.max_order)

    def observed(self, values: AnyArray, times: AnyArray, exog: AnyArray | None) -> Any:
        return np.array([values, times]).T

    def description(self, findings: Findings) -> str:
        return str(findings.details.get("description", [report.sentence([], 0)])[0])

    def check(self, observed: Observed, channel_names: tuple[str, ...]) -> None:
        """Only a choice that was forced can be impossible."""
        given, y, span = self.choices.given, observed[:, 0], observed[-1, 1] - observed[0, 1] + 1
        if given("shapes"):
            check_length(len(observed))
        if given("logs") and y.min() <= 0:
            fault = f"logs need values above zero, and the series has {y.min():g}"
        elif given("counts") and not readings(alone(self._standardised(observed))):
            fault = "counts need two values only, small whole numbers from zero, or many zeros"
        elif given("counts") and not usable_readings(
            alone(self._standardised(observed)), self.choices
        ):
            name = "season" if given("season") else "trends"
            fault = f"{name} cannot be forced with counts, on amounts that are often zero"
        elif given("normal_scores") and NormalScores.of(y) is None:
            fault = "normal_scores need at least 48 observations, of 4 or more different values"
        elif isinstance(given("season"), tuple) and 2 * max(given("season")) > span:
            fault = f"a season of {max(given('season')):g} needs two cycles, in {span:g} rows"
        else:
            return
        raise SeriesError(Status.INFEASIBLE, f"{fault}; do not force it")

    def search(self, observed: Observed, rules: Rules) -> Steps[Answer]:
        plain, shapes = (yield from self._plain(observed)), self.choices.given("shapes")
        is_open = shapes is None and rules.n >= _SHORTEST_WAVEFORM and not self.choices.forced
        waveform = overrides.WaveformRule(plain.rows, self.choices.periods)
        describe = functools.partial(self._best_for, observed)
        if not (shapes or (is_open and (yield from waveform.holds_at_once(describe)))):
            best, gain = yield from self._choose(plain)
            if not (is_open and (yield from waveform.holds_against(best))):
                return report.answer((yield from best.under(rules)), gain, self.choices)
        return (yield from handover.search(plain, rules))

    def by_count(self, solved: Solved, most: int) -> Steps[list[Answer]]:
        if handover.is_waveform(solved):
            plain = yield from self._plain(solved.observed)
            return (yield from handover.by_count(plain, solved.rules, most))
        fits = yield from (yield from self._restored(solved)).by_count(solved.rules, most)
        findings = solved.answer.findings
        return [Answer(np.array(fit.breaks, np.int64), fit.nats, findings) for fit in fits]

    def restore(self, solved: Solved) -> Steps[Fit]:
        fit = yield from self._restored(solved)
        return handover.WaveformFit(solved, fit) if handover.is_waveform(solved) else fit

    def _choose(self, plain: Description) -> Steps[tuple[Fitted, float]]:
        """The winner at its optimum, and the nats by which it beats the plain description."""
        best, plain_nats = yield from self._choose_from(plain, _allow_rates(self.choices))
        if period := overrides.season_behind_breaks(best, self.choices):
            switches = *self.choices.switches, ("season", (period,))
            seasonal = Described(self.limits, self.choices._replace(switches=switches))
            return (yield from seasonal._choose(plain))
        best = yield from with_shifts(plain, best, self.choices, self._choose_gaussian)
        return reported(best), plain_nats - best.nats

    def _choose_gaussian(self, start: Description) -> Steps[Fitted]:
        return (yield from self._choose_from(start, allow_rates=False))[0]

    def _choose_from(self, plain: Description, allow_rates: bool) -> Steps[tuple[Fitted, float]]:
        """The best that parts can make of this description, and the nats that it had without."""
        choices, rows = self.choices, plain.rows
        proposals = yield from plain.family.search(rows, _STRICT)
        first = yield from plain.fit(proposals[0])
        first.optimum = first.breaks
        found: list[Fitted] = []
        is_decided = bool(choices.given("counts"))
        for data in usable_readings(rows, choices) if allow_rates else ():
            bare = Description(Rates(self.limits, data), data.rows(rows.observed, rows.times))
            found.append((yield from best_rates(bare, choices, proposals, first.nats)))
            lead = first.nats - found[-1].nats - NEAR
            is_decided |= (data.kind == "amounts" or data.is_total) and lead > _ZEROS_LEAD * rows.n
        if not is_decided:
            chooser = GaussianChooser(first, choices, proposals)
            yield from chooser.choose()
            found.append((yield from overrides.steps_for_a_square_wave(chooser)))
        best = yield from min(found, key=lambda fit: fit.nats).at_optimum()
        if isinstance(best, GaussianFit):
            best = yield from overrides.without_spare_lags(best)
        return best, first.nats

    def _best_for(self, observed: Observed, rows: slice) -> Steps[Fitted]:
        """The winner for some of the rows, as a series of their own."""
        part = observed[rows] - [0, observed[rows.start, 1]]
        limits = self.limits._replace(n=len(part), min_size=min(self.limits.min_size, len(part)))
        own = dataclasses.replace(self, limits=limits)
        return (yield from own._choose((yield from own._plain(part))))[0]

    def _standardised(self, observed: Observed) -> Steps[Rows]:
        y, times = np.ascontiguousarray(observed.T)
        return Rows.standardised(y, times, self.limits.max_order)

    def _plain(self, observed: Observed, held_order: int | None = None) -> Steps[Description]:
        rows = yield from (yield from self._standardised(observed)).measured()
        return Description(Autoregressions(self.limits, held_order), rows)

    def _restored(self, solved: Solved) -> Steps[Fitted]:
        details: Details = solved.answer.findings.details
        if rates := Rates.restored(self.limits, details):
            kinds, rows = RATE_PARTS, rates.data.rows(*np.ascontiguousarray(solved.observed.T))
            bare = Description(rates, rows)
        else:
            (order,) = details.get("max_order", [self.limits.max_order])
            kinds, bare = [Shifts, *PARTS], (yield from self._plain(solved.observed, int(order)))
        parts = filter(None, (kind.restored(details) for kind in kinds))
        description = yield from bare.with_parts(parts)
        breaks = details.get("unshifted_breaks", solved.answer.breaks).tolist()
        return reported((yield from description.restore([0, *breaks, solved.rules.n])))


def _allow_rates(choices: Choices) -> bool:
    """Forcing any part of a Gaussian description but its season rules them out."""
    if (counts := choices.given("counts")) is not None:
        return counts
    return not choices.forced & {kind.switch for kind in PARTS} - {"season"}
