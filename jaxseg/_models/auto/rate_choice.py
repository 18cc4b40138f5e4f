"""Finds the shortest description of a series by its rates."""

import math
import operator

from jaxseg._drive.requests import Steps
from jaxseg._models.auto.choices import Choices
from jaxseg._models.auto.description import Description
from jaxseg._models.auto.fitted import Breaks
from jaxseg._models.auto.moves import MOST_PERIODS, forced_periods
from jaxseg._models.auto.proposals import MOST_SEARCHES, NEAR, propose
from jaxseg._models.auto.rates import Common, Rates, Tally
from jaxseg._models.auto.season import ends_in_drift, likely_periods

_code = operator.attrgetter("code")


def best_rates(
    tally: Tally, plain: Description, choices: Choices, proposals: list[Breaks], rival: float
) -> Steps[tuple[Rates, Breaks | None]]:
    """The best, and the optimum given what it shares if that is known. `rival` is to be beaten."""
    common = Common(size=1.0 if tally.kind == "amounts" else math.inf)
    tried = dict.fromkeys([(), *proposals])
    unjudged = (Rates(tally, [0, *breaks, plain.freedom.n], common) for breaks in tried)
    best = min((_judged(one, plain, choices) for one in unjudged), key=_code)
    if not choices.counts and best.code > rival + 5 * NEAR:
        return best, None
    # The memory could stand in for breaks, so the first search goes without it.
    start = best.sharing(memory=0.0, weights=None) if best.common.memory else best
    for _ in range(MOST_SEARCHES):
        found = yield from propose(start.costs(), start.price, plain.freedom)
        new = [best.at(breaks) for breaks in dict.fromkeys(found) if breaks not in tried]
        tried |= dict.fromkeys(found)
        best = min([best, *(_judged(one, plain, choices) for one in new)], key=_code)
        if best is start:
            return best, found[1]
        start = best
    return best, None


def _judged(rates: Rates, plain: Description, choices: Choices) -> Rates:
    """With each thing that the segments may share, if it shortens the code."""
    trends, form = plain.freedom.trends, plain.form
    best = rates.sharing(season=(), growth=0.0, memory=0.0, weights=None).with_size()

    def shorter(other: Rates, forced: bool = False) -> Rates:
        other = other if other is best else other.with_size()
        return other if forced or other.code < best.code else best

    if rates.tally.kind == "counts":
        for period in forced_periods(form, choices):
            best = shorter(best.with_cycle(period), forced=True)
        for _ in range(MOST_PERIODS if choices.season is None else 0):
            before, errors = best, rates.tally.values - best.means()
            for period in likely_periods(errors, form.times, choices.periods):
                first = before.with_cycle(period)
                is_fixed = first is before or period in choices.periods
                for one in [period] if is_fixed else first.common.season[-1].readings():
                    found = first if one == period else before.with_cycle(one)
                    if not ends_in_drift(found.common.season):
                        best = shorter(found)
            if best is before:
                break
        if trends is not False:
            best = shorter(best.with_growth(), forced=bool(trends))
    return shorter(best.with_memory())
