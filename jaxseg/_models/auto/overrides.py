"""The rules that overrule the shortest description. There are no others."""

import dataclasses
from collections.abc import Callable, Sequence

import numpy as np

from jaxseg._contract.choices import SHORTEST_STEP, Choices
from jaxseg._contract.description import Fitted
from jaxseg._contract.rows import Rows, Vector
from jaxseg._drive.requests import Steps
from jaxseg._families.autoregression.pieces import Autoregressions
from jaxseg._families.gaussian.fit import GaussianFit
from jaxseg._models.auto.choose import GaussianChooser
from jaxseg._models.auto.waveform import has_sharp_cycle, is_cut_up, neighbours_lead
from jaxseg._models.shapes.period import FEW_CYCLES, frequent_period
from jaxseg._parts.season.cycle import Cycle
from jaxseg._parts.season.part import Season
from jaxseg._parts.shared_noise import SharedNoise, rough_breaks
from jaxseg._parts.transform import NormalScores

# Fewer breaks than this may keep time with the dates by chance.
_LEAST_CYCLES = 4
# A cycle no longer than this, such as a week of days, is a season. So is one that is within this
# share of a period of the calendar.
_BRIEF_SEASON, _ABOUT = 12, 0.05
# The correlation that the neighbours' predictions need. The first lies just above what linear
# processes and fixed seasons reach in simulations. Series that run for days or years are seldom
# waveforms, and their schedules reach more.
_LEAST, _LEAST_DATED = 0.14, 0.35
# The share of a waveform's values that may equal the one before.
_MOST_TIES = 0.4
# Excerpts are this long at least, and the series is this many times as long as all of them.
_EXCERPT, _SPARED, _MOST_EXCERPTS = 2048, 4, 5
# About the lead that neighbours have where they predict nothing, and where a waveform is plain.
_INELIGIBLE, _CERTAIN = -0.2, 0.3
# Segments with different lags give the neighbours a slight lead, though they are linear.
_PLAIN_LEAD = 0.05
# A season may be steps if it crosses this share of its range in one row.
_SHARP = 0.25
# Steps are no steps if more than this share of them slope.
_SLOPED = 0.2


def steps_for_a_square_wave(chooser: GaussianChooser) -> Steps[GaussianFit]:
    """Long flat levels are breaks to a reader, even if a season could describe them."""
    best, choices = chooser.best, chooser.choices
    cycles = Season.of(best.description).cycles
    if len(cycles) != 1 or choices.given(Season.switch) or cycles[0].period in choices.periods:
        return best
    if cycles[0].period < 2 * SHORTEST_STEP or choices.given(SharedNoise.switch) is False:
        return best
    flat = yield from _flat_levels(best, cycles[0])
    return flat or (yield from _steps_with_their_own_noise(chooser, cycles[0])) or best


def _flat_levels(best: GaussianFit, cycle: Cycle) -> Steps[GaussianFit | None]:
    """Steps that describe one cycle more briefly than its harmonics, under the season's noise.

    The noise is held, since levels that are hardly longer than its lags leave nothing to fit it to.
    """
    rows, own = best.rows, best.regressions
    (edges,) = np.nonzero(np.abs(np.diff(rows.offset)) > _SHARP * np.ptp(rows.offset))
    if not len(edges):
        return None
    weights = np.ones(rows.n) if rows.weights is None else rows.weights
    noise = _about_levels(rows.values, weights, best.edges)
    white = SharedNoise((), max(float(np.mean(weights * noise**2)), rows.floor))
    kept = (part for part in best.parts if not isinstance(part, Season | SharedNoise))
    description = yield from best.description.with_parts([*kept, white])
    unbroken = yield from description.restore([0, rows.n])
    found, repeats = (yield from unbroken.search())[1], rows.n / cycle.period
    # Noise that wanders adds steps of its own, away from the season's edges.
    if not _are_steps(len(found), repeats, rows.n) or len(found) > len(edges):
        return None
    steps = yield from unbroken.at(found)
    steps.optimum, longest = found, own.lengths.argmax()
    lags = np.append(1, own.filters[longest, 1 : 1 + own.orders[longest]])
    seasonal, stepped = (
        weights @ np.convolve(x, lags)[: rows.n] ** 2 / (2 * own.variances[longest])
        for x in (noise, _about_levels(rows.values + rows.offset, weights, steps.edges))
    )
    # The steps pay for one cycle, and give back the half nat that each level takes from the noise.
    stepped += len(found) * (steps.family.price / repeats + 0.5)
    is_shorter = stepped < seasonal + cycle.nats(rows.n)
    return steps if is_shorter and steps.regressions.sloped.mean() <= _SLOPED else None


def _steps_with_their_own_noise(
    chooser: GaussianChooser, cycle: Cycle
) -> Steps[GaussianFit | None]:
    """Steps of any height and rough regularity, if they fit the whole series as well."""
    best, n = chooser.best, chooser.best.rows.n
    repeats, description = n / cycle.period, (yield from best.description.without(Season))
    rows = description.rows.weighted(best.rows.weights, 0.0)
    found = yield from rough_breaks(rows, best.family.limits)
    if not (found := [one for one in found if _are_steps(len(one), repeats, n)]):
        return None
    description = yield from description.with_part(SharedNoise())
    steps = yield from chooser.polish((yield from chooser.shortest(description, found)))
    if len(steps.breaks) < repeats or steps.regressions.sloped.mean() > _SLOPED:
        return None
    # Compare both fits without their prices for what repeats. The season's harmonics then overfit,
    # by a nat each.
    repeated = len(steps.breaks) * steps.family.price + np.log(steps.regressions.lengths).sum() / 2
    seasonal = best.nats - cycle.nats(n) + np.count_nonzero(cycle.waves)
    return steps if steps.nats - repeated < seasonal else None


def _are_steps(breaks: int, repeats: float, n: int) -> bool:
    return repeats <= breaks <= min(6 * repeats, n / SHORTEST_STEP)


def _about_levels(values: Vector, weights: Vector, edges: Sequence[int]) -> Vector:
    levels = np.add.reduceat(weights * values, edges[:-1]) / np.add.reduceat(weights, edges[:-1])
    return values - levels.repeat(np.diff(edges))


def season_behind_breaks(best: Fitted, choices: Choices) -> float | None:
    """Breaks that come back every day, week or year are a season to a reader, whatever it costs."""
    if choices.given(Season.switch) is not None or not choices.periods:
        return None
    times, span = best.rows.times[list(best.breaks)], best.rows.times[-1] - best.rows.times[0]
    for period in sorted(choices.periods):
        # One break a cycle may be a staircase. A season needs one there and one back.
        if _LEAST_CYCLES <= span / period <= len(times) / 1.5:
            margin, later = max(period / 50, 1), times[times + period <= span] + period
            recur = times.searchsorted(later + margin, "right") > times.searchsorted(later - margin)
            # Most must recur, and be sparse enough that few would by chance.
            if 2 * recur.sum() > len(later) and 8 * margin * len(times) < span:
                return period
    return None


def without_spare_lags(best: GaussianFit) -> Steps[GaussianFit]:
    """A flat stretch needs no lags, and can spend them on fitting the values just before it."""
    if not best.breaks or not isinstance(best.family, Autoregressions):
        return best
    own, values, reach = best.regressions, best.rows.values, best.family.max_order
    if not (is_flat := own.variances <= best.rows.floor).any():
        return best
    for index in is_flat.nonzero()[0].tolist():
        start, stop = best.edges[index : index + 2]
        is_flat[index] = not np.ptp(values[min(start + reach, (start + stop) // 2) : stop])
    if own.orders.max() <= (needed := int(own.orders[~is_flat].max(initial=0))):
        return best
    family = dataclasses.replace(best.family, held_order=needed)
    (found,) = yield from family.search(best.rows, multiples=(1,))
    if len(found) != len(best.breaks) or not np.allclose(found, best.breaks, 0, reach):
        return best
    return (
        yield from family.fit(best.description, best.parts, best.rows, [0, *found, len(values)])
    )


def _centred(values: Vector, edges: Sequence[int]) -> tuple[Vector, np.ndarray]:
    """The values less their segment's mean, and those means."""
    levels = np.add.reduceat(values, edges[:-1]) / np.diff(edges)
    return values - np.repeat(levels, np.diff(edges)), levels


class WaveformRule:
    """A waveform that repeats goes to `Shapes`, whose criterion cannot be compared with ours."""

    def __init__(self, plain: Rows, calendar: tuple[float, ...]) -> None:
        self._plain, self._calendar = plain, calendar

    def holds_at_once(self, describe: Callable[[slice], Steps[Fitted]]) -> Steps[bool]:
        """Whether excerpts decide it, since a linear search of a long waveform is slow.

        `describe` gives the best linear description of some of the rows.
        """
        n, values = self._plain.n, self._plain.values
        if n < 2 * _SPARED * _EXCERPT:
            return False
        # A cycle that wavers has no sharp peak in a long series, and a long cycle needs all of it.
        period = frequent_period(values[: _SPARED * _EXCERPT, None])
        if not period and (yield has_sharp_cycle(values)):
            period = frequent_period(values[:, None])
        if not period or neighbours_lead(values, values, period, _LEAST) <= 0:
            return False
        length = max(_EXCERPT, 4 * FEW_CYCLES * period)
        count, leads = min(n // (_SPARED * length), _MOST_EXCERPTS), []
        for index in range(count):
            first = (2 * index + 1) * (n - length) // (2 * count)
            leads.append(self._lead((yield from describe(slice(first, first + length))), first))
        return sum(leads) > 0

    def holds_against(self, best: Fitted) -> Steps[bool]:
        """Whether it holds against the best linear description of the whole series."""
        is_plain = not best.words() and not best.outline().sloped.any()
        is_simple = is_plain and len(best.breaks) < FEW_CYCLES
        if is_simple and not (yield has_sharp_cycle(self._plain.values)):
            return False
        return self._lead(best) > _PLAIN_LEAD * is_simple

    def _lead(self, linear: Fitted, first: int = 0) -> float:
        """The neighbours' lead over a fit that begins at this row, if the cycle is eligible."""
        values = self._plain.values[first : first + linear.rows.n]
        if not isinstance(linear, GaussianFit) or np.mean(values[1:] == values[:-1]) > _MOST_TIES:
            return _INELIGIBLE
        period = frequent_period(values[:, None]) or 0
        periods = period, *(cycle.period for cycle in Season.of(linear.description).cycles)
        is_dated = any(abs(one / day - 1) < _ABOUT for one in periods for day in self._calendar)
        if is_dated or max(periods) <= _BRIEF_SEASON or not period:
            return _INELIGIBLE
        rest, levels = _centred(linear.rows.values, linear.edges)
        if linear.description.part(NormalScores):
            # Ranks magnify the noise between pulses, and flatten the pulses themselves.
            middle = linear.in_input_units(linear.rows.offset + linear.rows.values - rest)
            rest = values - (middle - self._plain.centre) / self._plain.scale
            levels = _centred(values, linear.edges)[1]
        # A description that starts afresh in most cycles has predicted none of them.
        if len(levels) > max(FEW_CYCLES, len(rest) / period / 2) and is_cut_up(
            values, rest, levels
        ):
            return _CERTAIN
        return neighbours_lead(values, rest, period, _LEAST_DATED if self._calendar else _LEAST)
