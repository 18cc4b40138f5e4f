"""Finds the shortest description, by changing one choice at a time.

Breaks and what the segments share are improved in turn. A search holds what is shared, and
proposes breaks at several prices. Each proposal is then judged with everything fitted to it.
"""

import math
from typing import NamedTuple

import numpy as np

from jaxseg._drive.requests import Steps
from jaxseg._models.auto.choices import Choices
from jaxseg._models.auto.description import Description, Judged, break_price
from jaxseg._models.auto.fitted import Breaks, Fitted
from jaxseg._models.auto.moves import Move, Moves
from jaxseg._models.auto.proposals import MOST_SEARCHES, NEAR, STRICT, propose
from jaxseg._models.auto.rate_choice import best_rates
from jaxseg._models.auto.rates import tallies
from jaxseg._models.auto.shared_noise import rough_noise

_MOST_ROUNDS = 3
# In nats. With no break, shared noise is the same description but for rounding.
_TIE = 0.1
# In nats a row.
_ZEROS_LEAD = 0.25
# Levels that last this long are steps, however regularly they come.
_SHORTEST_STEP = 10


class Choice(NamedTuple):
    """The winner, at its optimum given what it shares, and its lead over the plain description."""

    fitted: Fitted
    gain: float


class Chooser:
    """The choice for one series."""

    def __init__(self, plain: Description, choices: Choices) -> None:
        self._plain, self._choices, self._freedom = plain, choices, plain.freedom
        self._judged: dict[tuple[Description, Breaks], Judged] = {}
        self._optima: dict[Fitted, Breaks | None] = {}
        self._proposals: list[Breaks] = []

    def choose(self) -> Steps[Choice]:
        plain, choices, freedom = self._plain, self._choices, self._freedom
        costs = plain.costs(None, None, plain.form.max_order)
        self._proposals = yield from propose(costs, break_price(freedom.n), freedom, STRICT)
        self._best = first = self._judge(plain, self._proposals[0])
        self._optima[first] = first.breaks

        found: list[Fitted] = []
        is_decided = bool(choices.counts)
        for tally in tallies(plain.form) if choices.allows_rates else ():
            rates, optimum = yield from best_rates(
                tally, plain, choices, self._proposals, first.code
            )
            self._optima[rates] = optimum
            found.append(rates)
            # No continuous density makes up such a lead, when it comes from a mass at zero.
            lead = first.code - rates.code - NEAR
            is_decided |= tally.kind == "amounts" and lead > _ZEROS_LEAD * freedom.n
        if not is_decided:
            yield from self._improve(Moves(choices, first, lambda: self._best))
            found.append((yield from self._steps_for_a_square_wave(self._best)))
        winner = min(found, key=lambda one: one.code)
        if (optimum := self._optima.get(winner)) is None:
            optimum = (yield from propose(winner.costs(), winner.price, freedom))[1]
        if optimum != winner.breaks:
            winner = winner.at(optimum)
        if isinstance(winner, Judged) and winner.breaks:
            winner = yield from self._without_spare_lags(winner)
        return Choice(winner, first.code - winner.code)

    def _improve(self, moves: Moves) -> Steps[None]:
        if (forced := moves.forced()) != self._plain:
            self._best = yield from self._polish(self._among(forced, [*self._proposals, ()]))
        tried: dict[Move, tuple[Description, int]] = {}
        for _ in range(_MOST_ROUNDS):
            before = self._best
            for move in moves.open():
                # A move fares the same from the same description with as many breaks.
                if tried.get(move) != (self._best.description, len(self._best.breaks)):
                    for description in move(self._best):
                        yield from self._try(description)
                    tried[move] = self._best.description, len(self._best.breaks)
            self._best = yield from self._polish(self._best)
            if self._best is before:
                break

    def _judge(self, description: Description, breaks: Breaks, rival: float = math.inf) -> Judged:
        if (description, breaks) not in self._judged:
            self._judged[description, breaks] = description.judge(breaks, rival)
        return self._judged[description, breaks]

    def _among(
        self, description: Description, proposals: list[Breaks], best: Judged | None = None
    ) -> Judged:
        for breaks in dict.fromkeys(proposals):
            one = self._judge(description, breaks, best.code if best else math.inf)
            best = one if best is None or one.code < best.code else best
        assert best is not None
        return best

    def _try(self, description: Description) -> Steps[None]:
        best = self._best
        # Dropping a break saves its price and its segment's parameters, and little more.
        out_of_reach = best.code + 3 * NEAR * (1 + len(best.breaks))
        if self._judge(description, best.breaks).code > out_of_reach:
            return
        fewer = [breaks for breaks in self._proposals if len(breaks) < len(best.breaks)]
        trial = self._among(
            description, [best.breaks, _but_for_spikes(best, description), *fewer, ()]
        )
        is_near = trial.code < best.code + NEAR
        if description.shared_noise > best.description.shared_noise:
            trial = self._among(description, (yield from self._under_rough_noise(trial)), trial)
            # Once the noise is shared no search sees it change, so this is the last chance.
            if trial.code < best.code:
                self._best = best = yield from self._polish(best)
        # A winner can wait for its search, unless the series itself has changed.
        elif is_near and (trial.code >= best.code or description.form is not best.form):
            trial = yield from self._polish(trial)
        if trial.code < best.code - _TIE:
            self._best = trial

    def _under_rough_noise(self, judged: Judged, **changes: object) -> Steps[list[Breaks]]:
        """A missed break inflates the noise's memory, which hides more, so begin without any."""
        description = judged.description.of(**changes) if changes else judged.description
        noise = rough_noise(description.form)
        costs = description.costs(judged.law.weights, noise, 0)
        return propose(costs, break_price(self._freedom.n, noise), self._freedom)

    def _polish(self, judged: Judged) -> Steps[Judged]:
        for _ in range(MOST_SEARCHES):
            if judged in self._optima:
                break
            eager, found, *fewer = yield from propose(judged.costs(), judged.price, self._freedom)
            self._optima[judged] = found
            # What is shared favours the breaks that it was fitted to, so other counts are judged.
            is_partial = judged.law.weights is not None or judged.pieces.noise is not None
            judged = self._among(judged.description, [found, *[*fewer, eager] * is_partial], judged)
            self._proposals = list(dict.fromkeys([found, *fewer, *self._proposals]))[:4]
        return judged

    def _without_spare_lags(self, best: Judged) -> Steps[Judged]:
        """A flat stretch needs no lags, and can spend them on fitting the values just before it."""
        pieces, z, reach = best.pieces, best.form.z, best.max_order
        is_flat = pieces.variances <= best.form.floor
        for index in np.flatnonzero(is_flat).tolist():
            start, stop = best.edges[index : index + 2]
            is_flat[index] = not np.ptp(z[min(start + reach, (start + stop) // 2) : stop])
        needed = int(pieces.orders[~is_flat].max(initial=0))
        if pieces.noise is not None or pieces.orders.max() <= needed:
            return best
        held = best.description.holding(best.edges, best.law, None, needed)
        (found,) = yield from propose(held.costs(), held.price, self._freedom, (1,))
        is_same = len(found) == len(best.breaks)
        return held.at(found) if is_same and np.allclose(found, best.breaks, 0, reach) else best

    def _steps_for_a_square_wave(self, best: Judged) -> Steps[Judged]:
        """Long flat levels are breaks to a reader, even if a season could describe them."""
        season, choices, n = best.form.recipe.season, self._choices, self._freedom.n
        if len(season) != 1 or choices.season or season[0].period in choices.periods:
            return best
        if season[0].period < 2 * _SHORTEST_STEP or choices.shared_noise is False:
            return best
        cycles = n / season[0].period
        proposals = yield from self._under_rough_noise(best, season=())
        proposals = [
            x for x in proposals if cycles <= len(x) <= min(6 * cycles, n / _SHORTEST_STEP)
        ]
        if not proposals:
            return best
        description = best.description.of(season=())._replace(shared_noise=True)
        steps = yield from self._polish(self._among(description, proposals))
        if len(steps.breaks) < cycles or steps.pieces.sloped.mean() > 0.2:
            return best
        # Each side is let off what repeats. The season's fit is then flattered by its parameters.
        fit = steps.code - len(steps.breaks) * steps.price - np.log(steps.pieces.lengths).sum() / 2
        flattery = np.count_nonzero(season[0].waves)
        return steps if fit < best.code - season[0].code(n) + flattery else best


def _but_for_spikes(best: Judged, description: Description) -> Breaks:
    """The best's breaks, without any that only fence off what this description can absorb."""
    spikes = description.form.recipe.spikes
    if spikes is None and description.heavy_tails and best.breaks:
        spikes = description.form.find_spikes()
    fences = set() if spikes is None else set((spikes[:, None] + np.arange(-3, 4)).ravel().tolist())
    return tuple(place for place in best.breaks if place not in fences)
