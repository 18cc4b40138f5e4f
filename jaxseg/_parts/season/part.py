"""A season as a part: of Gaussian segments, or as a share of a rate."""

import abc
import dataclasses
import math
from typing import Any, Self

import numpy as np
from jaxtyping import Complex

from jaxseg._contract.choices import Choices
from jaxseg._contract.description import Chooser, Description, Details, Part, Stored
from jaxseg._contract.rows import Rows, Vector
from jaxseg._drive.requests import Steps
from jaxseg._families.gaussian.fit import GaussianFit
from jaxseg._families.rates.family import RateFit, row_means
from jaxseg._parts.season.cycle import BESIDE, Cycle, ends_in_drift
from jaxseg._parts.season.periods import likely_periods

_MOST_PERIODS = 3


@dataclasses.dataclass(frozen=True, eq=False)
class _Cycles(Part):
    """What both kinds of season have in common."""

    switch, stage, rank = "season", 10, 10

    cycles: tuple[Cycle, ...]

    @property
    def periods(self) -> list[float]:
        return [cycle.period for cycle in self.cycles]

    @classmethod
    def of(cls, description: Description) -> Self:
        """The description's season, which may have no cycles."""
        return description.part(cls) or cls(())

    @classmethod
    def is_open(cls, choices: Choices) -> bool:
        # A season that is forced must still be fitted.
        return choices.given(cls.switch) is not False

    @classmethod
    @abc.abstractmethod
    def _with_period(cls, fit: Any, period: float) -> Steps[Description | None]:
        """The fit's description with one more cycle, or None if no harmonic pays for itself."""

    @classmethod
    def _consider(
        cls, chooser: Chooser[Any], periods: list[float], calendar: tuple[float, ...]
    ) -> Steps[None]:
        """Try adding each period to the description that is now the best."""
        fit = chooser.best
        for period in periods:
            if (first := (yield from cls._with_period(fit, period))) is None:
                continue
            # The spectrum may suggest a multiple of the true period, and dates do not.
            for one in [period] if period in calendar else cls.of(first).cycles[-1].readings():
                new = first if one == period else (yield from cls._with_period(fit, one))
                if new and not ends_in_drift(cls.of(new).cycles):
                    yield from chooser.consider(new)

    @classmethod
    def _forced_periods(cls, rows: Rows, choices: Choices) -> Steps[list[float]]:
        if (given := choices.given(cls.switch)) is not True:
            # A period keeps its harmonics, so it must come after any that divides it.
            periods = given or ()
            return sorted(periods, key=lambda one: sum(one % other == 0 for other in periods))
        return (yield from likely_periods(rows.values, rows.times, choices.periods, forced=True))

    def apply(self, rows: Rows) -> Steps[Rows]:
        offset: Vector | float = 0.0
        for cycle in self.cycles:
            offset = offset + (yield cycle.values(rows.times))
        nats = rows.nats + sum(cycle.nats(rows.n) for cycle in self.cycles)
        return rows._replace(offset=offset, nats=nats)

    def words(self) -> list[str]:
        return [f"a season of {period:.5g}" for period in sorted(self.periods)]

    def shared(self, rows: Rows) -> dict[str, float]:
        periods = enumerate(sorted(self.periods), start=1)
        return {f"period{number if number > 1 else ''}": float(one) for number, one in periods}

    def stored(self) -> Stored:
        found: Stored = {"periods": np.array(self.periods, float)}
        for index, (_, waves) in enumerate(self.cycles):
            found[f"waves{index}"] = [waves.real, waves.imag]
        return found

    @classmethod
    def restored(cls, details: Details) -> Self | None:
        periods = enumerate(details.get("periods", np.zeros(0)).tolist())
        cycles = tuple(Cycle(period, [1, 1j] @ details[f"waves{k}"]) for k, period in periods)
        return cls(cycles) if cycles else None


class Season(_Cycles):
    """Cycles that are subtracted from the values, in standardised units."""

    depends_on_scale = True

    @classmethod
    def propose(cls, chooser: Chooser[GaussianFit]) -> Steps[None]:
        given, best = chooser.choices.given(cls.switch), chooser.best
        if periods := cls.of(best.description).periods:
            season = yield from cls._refitted(best, bool(given))
            yield from chooser.consider((yield from season._put_in(best.description)))
        while len(periods) < _MOST_PERIODS and not isinstance(given, tuple):
            # A long season may well be a day, and then the week is too faint to suggest itself.
            calendar = *chooser.choices.periods, *(7 * one for one in periods if one % 24 == 0)
            rows = chooser.best.rows
            found = yield from likely_periods(rows.values, rows.times, calendar)
            # A period near one in use could only describe a drift in its shape.
            found = [x for x in found if all(abs(x / one - 1) > BESIDE for one in periods)]
            yield from cls._consider(chooser, found, calendar)
            earlier, periods = periods, cls.of(chooser.best.description).periods
            if len(periods) <= len(earlier):
                return

    @classmethod
    def forced(cls, description: Description, choices: Choices) -> Steps[Description]:
        for period in (yield from cls._forced_periods(description.source, choices)):
            description = (yield from cls._added(description, period, True)) or description
        return description

    def carried_to(self, description: Description, choices: Choices) -> Steps[Description]:
        forced = bool(choices.given(self.switch))
        for period in self.periods:
            description = (yield from self._added(description, period, forced)) or description
        return description

    def apply(self, rows: Rows) -> Steps[Rows]:
        rows = yield from super().apply(rows)
        return (yield from rows._replace(values=rows.values - rows.offset).measured())

    @classmethod
    def _with_period(cls, fit: GaussianFit, period: float) -> Steps[Description | None]:
        return cls._added(fit.description, period, forced=False)

    @classmethod
    def _added(cls, old: Description, period: float, forced: bool) -> Steps[Description | None]:
        """Sketch the new cycle, and then refit them all under one plain autoregression."""
        cycle = yield from Cycle.sketch(period, old.rows.values, old.rows.times)
        kept = [part for part in old.parts if not (part.is_refitted or isinstance(part, cls))]
        sketched = yield from old.with_parts([cls((*cls.of(old).cycles, cycle)), *kept])
        season = yield from cls._refitted((yield from sketched.fit(())), forced)
        return (yield from old.with_part(season)) if period in season.periods else None

    def _put_in(self, description: Description) -> Steps[Description]:
        return description.with_part(self) if self.cycles else description.without(type(self))

    @classmethod
    def _refitted(cls, fit: GaussianFit, forced: bool) -> Steps[Self]:
        """The fit's season after a step of generalised least squares, without idle harmonics."""
        rows, own = fit.rows, fit.regressions
        precisions = 1 / fit.variances * (1 if rows.weights is None else rows.weights)
        scaled, order = own.residuals * precisions, int(own.orders.max())
        pull = scaled.copy()
        for lag in range(1, order + 1):
            pull[:-lag] += (scaled * own.by_row(own.filters[:, lag]))[lag:]
        masses, cycles = np.add.reduceat(precisions, fit.edges[:-1]), []
        taken: set[float] = set()
        for cycle in cls.of(fit.description).cycles:
            turns = np.exp(-2j * np.pi * np.arange(1, order + 1)[:, None] * cycle.frequencies)
            precision = masses @ np.abs(1 + own.filters[:, 1 : order + 1] @ turns) ** 2
            _, waves = yield from cycle.stepped(rows.times, pull, precision, math.log(rows.n) / 2)
            # A harmonic that two periods have in common belongs to the first.
            frequencies = cycle.frequencies.round(12).tolist()
            is_free = np.array([one not in taken for one in frequencies])
            waves = waves * is_free
            if forced and not waves.any():
                _, waves = yield from cycle.stepped(rows.times, pull, precision, 0.0)
                waves = _strongest(waves * is_free)
            if waves.any():
                cycles.append(Cycle(cycle.period, waves))
                taken.update(frequencies)
        return cls(tuple(cycles))


class RateSeason(_Cycles):
    """Cycles that multiply the rate of counts, each as a share of it."""

    @classmethod
    def propose(cls, chooser: Chooser[RateFit]) -> Steps[None]:
        choices, rows = chooser.choices, chooser.best.rows
        if chooser.best.family.kind != "counts":
            return
        for period in (yield from cls._forced_periods(rows, choices)):
            if new := (yield from cls._with_period(chooser.best, period, forced=True)):
                yield from chooser.adopt(new)
        for _ in range(_MOST_PERIODS if choices.given(cls.switch) is None else 0):
            before = chooser.best
            errors = rows.values - row_means(before.rows, before.edges)
            periods = yield from likely_periods(errors, rows.times, choices.periods)
            yield from cls._consider(chooser, periods, choices.periods)
            if chooser.best is before:
                break

    @classmethod
    def _with_period(
        cls, fit: RateFit, period: float, forced: bool = False
    ) -> Steps[Description | None]:
        old = fit.description
        others = tuple(cycle for cycle in cls.of(old).cycles if cycle.period != period)
        if len(others) < len(cls.of(old).cycles):
            old = yield from old.with_part(cls(others))
        (y, times), means = (old.rows.values, old.rows.times), row_means(old.rows, fit.edges)
        blank, pull, total = Cycle.blank(period), y - means, float(y.sum())
        # The spread about the full pattern says how much noise each harmonic must stand out from.
        pattern = yield (yield from blank.stepped(times, pull, total, 0.0)).values(times)
        spread = max(float(np.sum((pull - means * pattern) ** 2)) / total, 1)
        cycle = yield from blank.stepped(times, pull / spread, total / spread, math.log(len(y)) / 2)
        if forced and not cycle.waves.any():
            _, waves = yield from blank.stepped(times, pull, total, 0.0)
            cycle = Cycle(period, _strongest(waves))
        return (yield from old.with_part(cls((*others, cycle)))) if cycle.waves.any() else None


def _strongest(waves: Complex[np.ndarray, " harmonic"]) -> Complex[np.ndarray, " harmonic"]:
    """What a forced period keeps when no harmonic pays for itself."""
    return waves * (np.abs(waves) == np.abs(waves).max())
