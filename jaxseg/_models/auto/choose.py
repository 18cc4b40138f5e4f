"""Finds the shortest description of a series, by changing one part at a time.

Breaks and what the segments share are improved in turn. A search holds what is shared, and
proposes breaks at several prices. Each proposal is then fitted with everything estimated anew.
"""

import math
from collections.abc import Iterable

from jaxseg._contract.choices import Choices
from jaxseg._contract.description import Breaks, Chooser, Description, Part, Starts
from jaxseg._drive.alternate import alternate
from jaxseg._drive.requests import Steps
from jaxseg._families.gaussian.fit import GaussianFit
from jaxseg._parts.backcast import Backcast
from jaxseg._parts.clusters import Clusters
from jaxseg._parts.season.part import Season
from jaxseg._parts.shared_noise import SharedNoise
from jaxseg._parts.spikes import Spikes
from jaxseg._parts.tails import HeavyTails
from jaxseg._parts.transform import Logs, NormalScores

# The parts of a Gaussian description, in the order in which they are tried.
PARTS: list[type[Part]] = [
    Logs,
    Season,
    Spikes,
    HeavyTails,
    Clusters,
    SharedNoise,
    NormalScores,
    Backcast,
]

# A description within this many nats of the best may pass it with breaks of its own.
NEAR = 10.0
MOST_SEARCHES = 6
_MOST_ROUNDS, _PROPOSALS_KEPT = 3, 4
# In nats. With no break, shared noise is the same description but for rounding.
_TIE = 0.1
_MANY = 3
# A break this near to an outlier may only be there to isolate it.
_REACH = range(-3, 4)


class GaussianChooser(Chooser[GaussianFit]):
    """The choice among Gaussian descriptions, from the optimum of the plain one."""

    def __init__(self, first: GaussianFit, choices: Choices, proposals: list[Breaks]) -> None:
        super().__init__(first, choices)
        self._proposals = proposals
        self._fits = {(first.description, first.breaks): first}

    def choose(self) -> Steps[GaussianFit]:
        choices, forced = self.choices, self.first.description
        for kind in sorted(PARTS, key=lambda kind: kind.stage):
            if choices.given(kind.switch):
                forced = yield from kind.forced(forced, choices)
        if forced != self.first.description:
            yield from self.adopt(forced)
        return (yield from self.improve())

    def improve(self) -> Steps[GaussianFit]:
        """Let each part make its proposals, in rounds, until none shortens the best."""
        kinds = [kind for kind in PARTS if kind.is_open(self.choices)]
        tried: dict[type[Part], tuple[Description, int]] = {}
        for turn in range(_MOST_ROUNDS):
            before = self.best
            for kind in kinds:
                # A proposal fares the same from the same description with as many breaks.
                if tried.get(kind) != (self.best.description, len(self.best.breaks)):
                    yield from kind.propose(self)
                    tried[kind] = self.best.description, len(self.best.breaks)
            self.best = yield from self.polish(self.best)
            if turn == 0 and len(self.best.breaks) >= _MANY:
                yield from self._consider_wild_noise(kinds)
            if self.best is before:
                break
        return self.best

    def _consider_wild_noise(self, kinds: list[type[Part]]) -> Steps[None]:
        """Many breaks may stand in for several parts, none of which pays without the others."""
        new = old = self.best.description
        for kind in kinds:
            if kind.absorbs_outliers and not old.part(kind):
                new = yield from kind.forced(new, self.choices)
        if len(new.parts) > len(old.parts) + 1:
            yield from self.consider(new)

    def adopt(self, description: Description) -> Steps[None]:
        start = yield from self.shortest(description, [*self._proposals, ()])
        self.best = yield from self.polish(start)

    def consider(self, description: Description, starts: Starts | None = None) -> Steps[None]:
        # Only fits to the best's rows can be asked for again.
        self._fits = {
            key: fit for key, fit in self._fits.items() if key[0].rows is self.best.description.rows
        }
        best = self.best
        trial = yield from self.shortest(description, [best.breaks])
        # Dropping a break saves its price and its segment's parameters, and little more.
        if trial.nats > best.nats + 3 * NEAR * (1 + len(best.breaks)):
            return
        fewer = [breaks for breaks in self._proposals if len(breaks) < len(best.breaks)]
        others = [_but_for_outliers(best.breaks, description), *fewer, ()]
        trial = yield from self.shortest(description, others, trial)
        if starts is not None:
            trial = yield from self.shortest(description, (yield from starts(trial)), trial)
            # The new family's search cannot see all that the old one's can, so search that first.
            if trial.nats < best.nats:
                self.best = best = yield from self.polish(best)
        # A winner can wait for its search, unless the rows themselves have changed.
        elif trial.nats < best.nats + NEAR and (
            trial.nats >= best.nats or description.rows is not best.description.rows
        ):
            trial = yield from self.polish(trial)
        if trial.nats < best.nats - _TIE:
            self.best = trial

    def shortest(
        self, description: Description, proposals: Iterable[Breaks], best: GaussianFit | None = None
    ) -> Steps[GaussianFit]:
        """The shortest of `best` and the description's fits to these breaks."""
        for breaks in proposals:
            if (fit := self._fits.get((description, breaks))) is None:
                fit = yield from description.fit(breaks, best.nats if best else math.inf)
                self._fits[description, breaks] = fit
            best = fit if best is None or fit.nats < best.nats else best
        assert best is not None
        return best

    def polish(self, fit: GaussianFit) -> Steps[GaussianFit]:
        """Search and refit in turn, until the breaks are optimal given what is shared."""

        def refit(held: GaussianFit, found: list[Breaks]) -> Steps[GaussianFit]:
            eager, optimum, *fewer = found
            latest = dict.fromkeys([optimum, *fewer, *self._proposals])
            self._proposals = list(latest)[:_PROPOSALS_KEPT]
            # Estimates favour the breaks that they came from, so other counts are fitted too.
            others = [*fewer, eager] if any(part.is_refitted for part in held.parts) else []
            return self.shortest(held.description, [optimum, *others], held)

        if fit.optimum is not None:
            return fit
        last = yield from alternate(
            fit,
            GaussianFit.search,
            refit,
            MOST_SEARCHES,
            is_settled=lambda last: last.refitted.optimum is not None,
        )
        return last.refitted


def _but_for_outliers(breaks: Breaks, description: Description) -> Breaks:
    """The breaks, without any that only isolate what this description accounts for."""
    for part in description.parts if breaks else ():
        if (outliers := part.outliers(description.rows)) is not None:
            rows = set(outliers.tolist())
            return tuple(at for at in breaks if rows.isdisjoint([at + step for step in _REACH]))
    return breaks
