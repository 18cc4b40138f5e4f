"""Looks for plain shifts of level that the choice has missed, or has paid too much for.

A large step derails a greedy choice of parts. So the shifts are taken out first, and the whole
choice is made again on what is left.
"""

import math
from collections.abc import Callable

import numpy as np
from jaxtyping import Bool

from jaxseg._contract.choices import Choices
from jaxseg._contract.description import Breaks, Description, Fitted
from jaxseg._contract.rows import Rows, Vector
from jaxseg._drive.requests import Steps
from jaxseg._families.gaussian.fit import GaussianFit
from jaxseg._families.rates.family import RateFit
from jaxseg._models.auto.choose import GaussianChooser
from jaxseg._parts.season.cycle import Cycle
from jaxseg._parts.season.part import Season
from jaxseg._parts.season.periods import likely_periods
from jaxseg._parts.shared_noise import SharedNoise
from jaxseg._parts.shifts import finding
from jaxseg._parts.shifts.fit import reported
from jaxseg._parts.shifts.part import Shifts
from jaxseg._parts.transform import Logs, suits_logs

# The first fits take the noise to be independent, and to be close to a random walk.
_MEMORIES = (0.0, 0.9)
_MOST_TRIED = 2


def with_shifts(
    plain: Description,
    best: Fitted,
    choices: Choices,
    choose: Callable[[Description], Steps[Fitted]],
) -> Steps[Fitted]:
    """The shortest of `best` and the choices that follow each likely set of shifts."""
    rows, first = plain.rows, best
    # A shift's two sides share their noise, and others need not. That is neither forced choice.
    if rows.n < finding.SHORTEST_SERIES or choices.given(SharedNoise.switch) is not None:
        return best
    if isinstance(best, RateFit) and (best.family.kind != "counts" or choices.given("counts")):
        return best
    found = yield from _proposals(rows, best, choices)
    for part in found[:_MOST_TRIED]:
        if choices.given(Logs.switch) and part.put_back(rows.observed, -1).min() <= 0:
            continue
        if (
            np.diff([0, *(x.position for x in part.shifts), rows.n]).min()
            < best.family.limits.min_size
        ):
            continue
        if _has_only(first, part):
            break
        fits = [best, (yield from choose((yield from plain.with_part(part))))]
        if isinstance(first, GaussianFit) and best is first:
            fits.append((yield from _carried_on(first, part, choices)))
        best = min(fits, key=lambda fit: fit.nats)
    if best is first:
        return first
    # Shifts that only restate breaks which were found exactly are no news.
    breaks = reported(best).breaks
    is_same = len(breaks) == len(first.breaks) and np.allclose(breaks, first.breaks, 0, 1)
    return first if is_same else best


def _carried_on(fit: GaussianFit, part: Shifts, choices: Choices) -> Steps[GaussianFit]:
    """Go on choosing from this fit's own parts, since a new choice may end at a worse optimum."""
    description = yield from fit.description.found_again([part], fit.description.parts, choices)
    breaks = tuple(at for at in fit.breaks if not any(one.is_near(at) for one in part.shifts))
    best = yield from GaussianChooser(
        (yield from description.fit(breaks)), choices, [breaks]
    ).improve()
    return (yield from best.at_optimum())


def _proposals(rows: Rows, best: Fitted, choices: Choices) -> Steps[list[Shifts]]:
    """Sets of shifts in the input and in its logarithm, the likeliest first."""
    y, periods, found = rows.observed, Season.of(best.description).periods, {}
    for are_ratios in (False, True)[
        : 1 + (suits_logs(y) and choices.given(Logs.switch) is not False)
    ]:
        values = np.log(y / y[0]) if are_ratios else rows.values
        whole, values = values, (yield from _without_season(values, rows.times, periods))
        suspects = yield finding.suspect_rows(values)
        if not suspects.any() or _accounts_for(best.breaks, suspects):
            continue
        if not periods and choices.given(Season.switch) is not False:
            # The shift may have kept the choice from its season.
            likely = yield from likely_periods(values, rows.times, choices.periods)
            values = yield from _without_season(values, rows.times, likely[:1])
        unit = 1.0 if are_ratios else rows.scale
        floor = rows.floor * (rows.scale / y.mean()) ** 2 if are_ratios else rows.floor
        jacobian = float(np.log(y).sum()) if are_ratios else rows.n * math.log(unit)
        for memory in _MEMORIES:
            shifts, nats = finding.find_shifts(values, whole - values, memory, floor)
            part = Shifts(tuple(x._replace(size=unit * x.size) for x in shifts), are_ratios)
            if shifts:
                key = are_ratios, *(one[:2] for one in shifts)
                found[key] = nats + jacobian + part.nats(rows.n), part
    return [part for _, part in sorted(found.values(), key=lambda pair: pair[0])]


def _without_season(values: Vector, times: Vector, periods: list[float]) -> Steps[Vector]:
    # A sketch of fewer cycles would take in a part of any gradual shift.
    for period in (period for period in periods if 4 * period <= len(values)):
        values = values - (yield (yield from Cycle.sketch(period, values, times)).values(times))
    return values


def _accounts_for(breaks: Breaks, suspects: Bool[np.ndarray, " time"]) -> bool:
    """Whether each cluster of suspect rows holds one break, and there are no others."""
    rows = suspects.nonzero()[0]
    clusters = np.split(rows, (np.diff(rows) > len(suspects) // 25).nonzero()[0] + 1)
    pairs = zip(clusters, breaks, strict=False)
    return len(clusters) == len(breaks) and all(at in own for own, at in pairs)


def _has_only(fit: Fitted, part: Shifts) -> bool:
    """Whether the fit has a break at each shift, and no other."""
    pairs = zip(part.shifts, fit.breaks, strict=False)
    return len(part.shifts) == len(fit.breaks) and all(one.is_near(at) for one, at in pairs)
