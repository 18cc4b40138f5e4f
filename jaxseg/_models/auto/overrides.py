"""The rules that overrule the shortest description. There are no others."""

import dataclasses

import numpy as np

from jaxseg._contract.choices import Choices
from jaxseg._contract.description import Fitted
from jaxseg._contract.rows import Rows
from jaxseg._drive.requests import Steps
from jaxseg._families.autoregression.pieces import Autoregressions
from jaxseg._families.gaussian.fit import GaussianFit
from jaxseg._models.auto.choose import GaussianChooser
from jaxseg._models.auto.waveform import Signs, has_sharp_cycle
from jaxseg._models.shapes.period import FEW_CYCLES
from jaxseg._parts.season.part import Season
from jaxseg._parts.shared_noise import SharedNoise, rough_breaks

# Levels that last this long are steps, however regularly they come.
_SHORTEST_STEP = 10
# Fewer breaks than this may keep time with the dates by chance.
_LEAST_CYCLES = 4


def steps_for_a_square_wave(chooser: GaussianChooser) -> Steps[GaussianFit]:
    """Long flat levels are breaks to a reader, even if a season could describe them."""
    best, choices = chooser.best, chooser.choices
    cycles, n = Season.of(best.description).cycles, best.rows.n
    if len(cycles) != 1 or choices.given(Season.switch) or cycles[0].period in choices.periods:
        return best
    if cycles[0].period < 2 * _SHORTEST_STEP or choices.given(SharedNoise.switch) is False:
        return best
    repeats, description = n / cycles[0].period, (yield from best.description.without(Season))
    rows = description.rows.weighted(best.rows.weights, 0.0)
    found = yield from rough_breaks(rows, best.family.limits)
    found = [one for one in found if repeats <= len(one) <= min(6 * repeats, n / _SHORTEST_STEP)]
    if not found:
        return best
    description = yield from description.with_part(SharedNoise())
    steps = yield from chooser.polish((yield from chooser.shortest(description, found)))
    if len(steps.breaks) < repeats or steps.regressions.sloped.mean() > 0.2:
        return best
    # Compare both fits without their prices for what repeats. The season's harmonics then overfit,
    # by a nat each.
    repeated = len(steps.breaks) * steps.family.price + np.log(steps.regressions.lengths).sum() / 2
    seasonal = best.nats - cycles[0].nats(n) + np.count_nonzero(cycles[0].waves)
    return steps if steps.nats - repeated < seasonal else best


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
    is_flat = own.variances <= best.rows.floor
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


class WaveformRule:
    """A waveform that repeats goes to `Shapes`, whose criterion cannot be compared with ours."""

    def __init__(self, plain: Rows, calendar: tuple[float, ...]) -> None:
        self._y, self._signs = plain.observed, Signs(plain.observed, plain.times, calendar)

    def holds_at_once(self) -> Steps[bool]:
        """Whether a cheap sign decides it, since a linear search of a long waveform is slow."""
        return bool((yield has_sharp_cycle(self._y))) and (yield from self._signs.of_a_waveform())

    def holds_against(self, breaks: int, is_plain: bool) -> Steps[bool]:
        """Whether it holds against the best linear description, which has this many breaks."""
        if is_plain and breaks < FEW_CYCLES:
            return False
        return (yield from self._signs.of_a_waveform(breaks))
