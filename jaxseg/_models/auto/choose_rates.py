"""Finds the shortest description of a series by its rates."""

from collections.abc import Iterable

from jaxseg._contract.choices import Choices
from jaxseg._contract.description import Breaks, Chooser, Description, Part, Starts
from jaxseg._contract.rows import Rows
from jaxseg._drive.alternate import alternate
from jaxseg._drive.requests import Steps
from jaxseg._families.rates.data import CountData, readings
from jaxseg._families.rates.family import RateFit
from jaxseg._models.auto.choose import MOST_SEARCHES, NEAR
from jaxseg._parts.dispersion import Dispersion
from jaxseg._parts.growth import Growth
from jaxseg._parts.memory import Memory
from jaxseg._parts.season.part import RateSeason

# The parts of a description by rates, in the order in which they are tried.
RATE_PARTS: list[type[Part]] = [RateSeason, Growth, Memory, Dispersion]


class _RateChooser(Chooser[RateFit]):
    """The choice of parts for one set of breaks. Each description gets its best dispersion."""

    def consider(self, description: Description, starts: Starts | None = None) -> Steps[None]:
        fit = yield from Dispersion.best_fit(description, self.best.breaks)
        self.best = fit if fit.nats < self.best.nats else self.best

    def adopt(self, description: Description) -> Steps[None]:
        self.best = yield from Dispersion.best_fit(description, self.best.breaks)


def usable_readings(plain: Rows, choices: Choices) -> list[CountData]:
    """Only counts have a season or a trend. If one is forced, events are read as counts."""
    if not choices.forced & {RateSeason.switch, Growth.switch}:
        return readings(plain)
    return [data._replace(kind="counts") for data in readings(plain) if data.kind != "amounts"]


def best_rates(
    bare: Description, choices: Choices, proposals: list[Breaks], rival: float
) -> Steps[RateFit]:
    """The shortest fit of this family. It is not searched if it is far behind `rival` nats."""
    tried: set[Breaks] = set()
    fits: list[RateFit] = []

    def shortest(proposals: Iterable[Breaks]) -> Steps[RateFit]:
        for breaks in proposals:
            if breaks not in tried:
                tried.add(breaks)
                chooser = _RateChooser((yield from Dispersion.best_fit(bare, breaks)), choices)
                for kind in RATE_PARTS:
                    yield from kind.propose(chooser)
                fits[:] = [min([*fits, chooser.best], key=lambda fit: fit.nats)]
        return fits[0]

    best = yield from shortest([(), *proposals])
    if not choices.given("counts") and best.nats > rival + 5 * NEAR:
        return best
    if best.description.part(Growth) and not choices.given(Growth.switch):
        # A growth can pass for a step, and would then hide it from every search.
        steady = yield from Dispersion.best_fit(bare, best.breaks)
        best = yield from shortest((yield from steady.search()))
    if best.family.memory:
        # The memory could stand in for breaks, so the first search goes without it.
        best = yield from (yield from best.description.without(Memory)).fit(best.breaks)
    last = yield from alternate(
        best,
        RateFit.search,
        lambda _, found: shortest(found),
        MOST_SEARCHES,
        is_settled=lambda last: last.refitted is last.held,
    )
    return last.refitted
