"""Descriptions of events, counts and amounts that are mostly zero, as in `Counts`.

Here the segments may also share a season, a trend and a memory of the last value. For counts each
multiplies the rate. Events and amounts have only the memory: a chance that a value is zero or not
because the last one was, which gives each row a weight as heavy tails do.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np
from jaxtyping import Float

from jaxseg._contract.account import Account, Difference
from jaxseg._contract.answer import Curves
from jaxseg._contract.replicas import Replica, tally_replica
from jaxseg._families.rates.costs import rate_costs, rate_loss
from jaxseg._models.auto.costs import SETTLED
from jaxseg._models.auto.description import break_price
from jaxseg._models.auto.fitted import Breaks, Details, Fitted, Outline
from jaxseg._models.auto.form import Form, Recipe
from jaxseg._models.auto.season import Cycle
from jaxseg._models.auto.transform import Vector
from jaxseg._models.counts import gamma_shape, minus_log_ways
from jaxseg._search.costs import Costing, Prepared

# Larger counts are as good as continuous, and amounts need this share of zeros.
_LARGEST_MEAN, _ZEROS = 200, 0.05
_LEAST_EXPOSURE = 0.02
_NO_EXCESS = 1e7
_WORDS = {"events": "events", "counts": "counts", "amounts": "amounts that are often zero"}


class Tally(NamedTuple):
    """A series read as one kind: `y = base + unit * values`."""

    kind: str
    values: Vector
    times: Vector
    base: float
    unit: float
    # The width that turns a probability into a density, to compare with the other descriptions.
    width: float


def tallies(form: Form) -> list[Tally]:
    """Each way to read the series as rates, in whatever units it comes."""
    y, times = form.y, form.times
    head = y[:64]
    if len(y) < 4 or (y.min() != 0 and len(set(head.tolist())) == len(head)):
        return []
    levels = np.unique(y)
    if len(levels) < 2:
        return []
    gap = float(np.diff(levels).min())
    if len(levels) == 2:
        return [Tally("events", 1.0 * (y > levels[0]), times, levels[0], gap, gap)]
    # Counts start from zero, or from a least value that is common.
    found, bases = [], [0.0] * int(levels[0] >= 0)
    bases += [levels[0]] * int(levels[0] != 0 and np.mean(y == levels[0]) >= _ZEROS)
    for base in bases:
        units = (levels - base) / gap
        if y.mean() - base <= _LARGEST_MEAN * gap and np.abs(units - units.round()).max() < 1e-6:
            found.append(Tally("counts", np.round((y - base) / gap), times, base, gap, gap))
    if levels[0] == 0 and np.mean(y == 0) >= _ZEROS and np.median(y[y > 0]) > 5 * levels[1]:
        width = max(gap, form.scale * math.sqrt(6 * form.floor))
        found.append(Tally("amounts", y / form.scale, times, 0.0, form.scale, width))
    return found


class Common(NamedTuple):
    """What the segments share.

    Attributes:
        size: The negative binomial's, infinite for Poisson counts; or the amounts' gamma shape.
        season: As a share of the rate.
        growth: Of the log rate, from one row to the next.
        memory: The share of the rate, or of the chance, that the last value decides.
        weights: What the memory makes of each row: its exposure, or the chance that it is new.
    """

    size: float = math.inf
    season: tuple[Cycle, ...] = ()
    growth: float = 0.0
    memory: float = 0.0
    weights: Vector | None = None


class Rates(Fitted):
    def __init__(self, tally: Tally, edges: Sequence[int], common: Common) -> None:
        self.tally, self.edges, self.common = tally, edges, common
        y, n = tally.values, len(tally.values)
        self.price, self.lengths = break_price(n) + 0.5, np.diff(edges)
        self.parameters = 1 + (tally.kind == "amounts")
        self.statistics = np.zeros((4, n))
        weights = np.ones(n) if common.weights is None else common.weights
        if tally.kind == "counts":
            self.exposure = weights * self.pattern()
            sizes = min(common.size, _NO_EXCESS * max(y.mean(), 1)) * self.exposure
            self.statistics[:2] = y, sizes
            rest = float(minus_log_ways(y, sizes).sum()) + n * math.log(tally.width)
        else:
            self.exposure, is_some = np.ones(n), y > 0
            self.statistics[:2] = weights * is_some, weights * ~is_some
            rest = n * math.log(tally.width) + _weights_code(weights, common.memory)
        if tally.kind == "amounts":
            shape, some = common.size, y[y > 0]
            self.statistics[2:] = shape * (y > 0), y
            rest += len(some) * (shape + math.lgamma(shape) + math.log(tally.unit / tally.width))
            rest -= (shape - 1) * float(np.log(some).sum())
        self.sums = np.add.reduceat(self.statistics, edges[:-1], axis=1)
        self.own = self._window_costs(self.sums, self.lengths)
        counted = (common.size < math.inf) + bool(common.growth) + bool(common.memory)
        self.rest = rest + counted * math.log(n) / 2 + math.log(n) * bool(common.growth)
        self.rest += sum(cycle.code(n) for cycle in common.season)
        self.code = self.rest + float(self.own.sum()) + (len(edges) - 2) * self.price

    @classmethod
    def restored(cls, form: Form, details: Details, edges: Sequence[int]) -> "Rates":
        base, unit, width, size, growth, memory = details["rate_settings"].tolist()
        kind, values = str(details["rate_kind"][0]), (form.y - base) / unit
        values = values if kind == "amounts" else np.round(values)
        weights = details["weights"].astype(float) if "weights" in details else None
        common = Common(size, Recipe.restored(details).season, growth, memory, weights)
        return cls(Tally(kind, values, form.times, base, unit, width), edges, common)

    def pattern(self) -> Vector:
        """What the season and the trend multiply the rate by."""
        times, common = self.tally.times, self.common
        pattern = np.exp(common.growth * (times - times.mean()))
        if common.season:
            pattern *= np.maximum(1 + sum(c.values(times) for c in common.season), _LEAST_EXPOSURE)
        return pattern

    def means(self) -> Vector:
        """Each value's, given the exposure of counts but not the memory of events."""
        totals, exposures = (
            np.add.reduceat(x, self.edges[:-1]) for x in (self.tally.values, self.exposure)
        )
        return (totals / exposures).repeat(self.lengths) * self.exposure

    def sharing(self, **changes: object) -> "Rates":
        return Rates(self.tally, self.edges, self.common._replace(**changes))  # type: ignore[arg-type]

    def with_size(self) -> "Rates":
        y, starts = self.tally.values, np.array(self.edges[:-1])
        if self.tally.kind != "counts":
            return (
                self if self.tally.kind == "events" else self.sharing(size=gamma_shape(y, starts))
            )
        means = self.means() + 1e-12
        excess = float(np.sum((y - means) ** 2 - y) / np.sum(means**2 / self.exposure))
        best = self if self.common.size == math.inf else self.sharing(size=math.inf)
        if excess * means.mean() * math.sqrt(len(y)) < 2:
            return best
        # The estimate by moments is near the best, and the code length has one minimum.
        found = self.sharing(size=1 / excess)
        for factor in (1.25, 0.8):
            while (other := self.sharing(size=factor * found.common.size)).code < found.code - 0.05:
                found = other
        return min(best, found, key=lambda one: one.code)

    def with_cycle(self, period: float) -> "Rates":
        others = tuple(cycle for cycle in self.common.season if cycle.period != period)
        without = self.sharing(season=others, memory=0.0, weights=None)
        y, times, means = self.tally.values, self.tally.times, without.means()
        cycle, pull = Cycle.blank(period), y - means
        usual = float(y.sum())
        # The spread about the full pattern says how much noise each harmonic must stand out from.
        full = cycle.stepped(times, pull, np.array(usual), 0)
        spread = max(float(np.sum((pull - means * full.values(times)) ** 2)) / usual, 1)
        cycle = cycle.stepped(times, pull / spread, np.array(usual / spread), math.log(len(y)) / 2)
        return without.sharing(season=(*others, cycle)) if cycle.waves.any() else self

    def with_growth(self) -> "Rates":
        fitted, times = self, self.tally.times
        for _ in range(3):
            means = fitted.means() + 1e-12
            centres = np.add.reduceat(means * times, self.edges[:-1]) / np.add.reduceat(
                means, self.edges[:-1]
            )
            centred = times - centres.repeat(self.lengths)
            step = float(centred @ (self.tally.values - means) / (centred**2 @ means))
            limit = 30 / float(np.ptp(times))
            fitted = fitted.sharing(
                growth=float(np.clip(fitted.common.growth + step, -limit, limit))
            )
        return fitted

    def with_memory(self) -> "Rates":
        """Itself if one value says too little of the next."""
        without = self.sharing(memory=0.0, weights=None) if self.common.memory else self
        if self.tally.kind == "counts":
            y, means = self.tally.values, without.means() + 1e-12
        else:
            y = 1.0 * (self.tally.values > 0)
            means = (np.add.reduceat(y, self.edges[:-1]) / self.lengths).repeat(self.lengths)
        errors = y - means
        memory = min(float(errors[1:] @ errors[:-1] / (errors @ errors + 1e-12)), 0.99)
        if memory * math.sqrt(len(y)) < 2:
            return without
        weights = np.ones(len(y))
        if self.tally.kind == "counts":
            weights[1:] = 1 - memory + memory * y[:-1] / means[:-1]
        else:
            anew = (1 - memory) * np.where(y, means, 1 - means)[1:]
            weights[1:] = anew / (anew + memory * (y[1:] == y[:-1]))
        return self.sharing(memory=memory, weights=weights.astype(np.float32).astype(float))

    def words(self) -> list[str]:
        common, kind = self.common, self.tally.kind
        name = "overdispersed " * (kind == "counts" and common.size < math.inf) + _WORDS[kind]
        rest = ["a common trend"] * bool(common.growth) + ["a memory of the last value"] * bool(
            common.memory
        )
        return [name, *Recipe(season=common.season).words(), *rest]

    def shared(self) -> dict[str, float]:
        common = self.common
        found = (
            {"shape": common.size}
            if self.tally.kind == "amounts"
            else {"dispersion": 1 / common.size}
        )
        found |= {"growth": common.growth, "memory": common.memory}
        return Recipe(season=common.season).shared() | {k: v for k, v in found.items() if v}

    def details(self) -> Details:
        tally, common = self.tally, self.common
        settings = [tally.base, tally.unit, tally.width, common.size, common.growth, common.memory]
        found = {"rate_kind": np.array([tally.kind]), "rate_settings": np.array(settings)}
        if common.weights is not None:
            found["weights"] = common.weights.astype(np.float32)
        return found | Recipe(season=common.season).details()

    def costs(self) -> tuple[Costing, Prepared]:
        return rate_costs(self.statistics, self.parameters, SETTLED)

    def at(self, breaks: Breaks) -> Self:
        return type(self)(self.tally, [0, *breaks, self.edges[-1]], self.common)

    def outline(self) -> Outline:
        alone = np.add.reduceat(rate_loss(self.statistics), self.edges[:-1])
        costs = self.own - alone + (self.rest + alone.sum()) * self.lengths / self.edges[-1]
        no = np.zeros(len(costs), bool)
        return Outline(costs, no.astype(int), no | bool(self.common.growth), no)

    def predictions(self) -> Vector:
        means = self.means()
        if self.tally.kind != "counts" and self.common.memory:
            shares = self._shares()
            means = means * self._chances() / np.maximum(shares, 1e-300)
        return self.tally.base + self.tally.unit * means

    def scores(self) -> Vector:
        """Randomised quantile residuals, with a fixed seed."""
        from scipy.special import betainc, gammainc, ndtri

        y, (k, f, shapes, totals) = self.tally.values, self.sums.repeat(self.lengths, axis=1)
        if self.tally.kind == "counts":
            low, high = (
                np.where(x > 0, betainc(self.statistics[1], np.maximum(x, 1), f / (k + f)), 0)
                for x in (y, y + 1)
            )
        else:
            chances = self._chances()
            low, high = np.where(y > 0, 1 - chances, 0), np.where(y > 0, 1, 1 - chances)
            if self.tally.kind == "amounts":
                above = chances * gammainc(
                    self.common.size, y * shapes / np.maximum(totals, 1e-300)
                )
                low, high = low + above, np.where(y > 0, low + above, high)
        shares = low + (high - low) * np.random.default_rng(0).random(len(y))
        return ndtri(np.clip(shares, 1e-15, 1 - 1e-15))

    def curves(self) -> Curves:
        tally, steady = self.tally, self.sharing(weights=None, memory=0.0)
        middle, level = steady.means(), steady.sharing(season=()).means()
        variances = np.add.reduceat((tally.values - middle) ** 2, self.edges[:-1]) / self.lengths
        spread = 2 * np.sqrt(
            variances.repeat(self.lengths) * steady.exposure / np.mean(steady.exposure)
        )
        band = np.clip([middle - spread, middle + spread], 0, tally.values.max())
        return Curves(*(tally.base + tally.unit * line for line in (level, middle, *band)))

    def replica(self) -> Replica:
        tally, common = self.tally, self.common
        law = common.size, self.pattern(), common.memory
        return tally_replica(tally.kind, self.edges, tally.values, *law, (tally.base, tally.unit))

    def account(self) -> Account:
        level, values, own = self.curves().level, self.tally.values, []
        starts = self.edges[:-1]
        is_flat = np.maximum.reduceat(values, starts) == np.minimum.reduceat(values, starts)
        for index, at in enumerate(self.breaks):
            # A step between two constants is no rate, though it is coded as one.
            kind = "level" if is_flat[index : index + 2].all() else "rate"
            own.append([Difference(kind, 0, math.inf, float(level[at - 1]), float(level[at]))])
        return Account(own=own, questions=())

    def profile(self, index: int, low: int, high: int) -> Float[np.ndarray, " place"]:
        start, stop, places = self.edges[index], self.edges[index + 2], np.arange(low, high + 1)
        sums = np.cumsum(self.statistics[:, start:stop], axis=1)
        left = sums[:, places - start - 1]
        right = np.maximum(sums[:, -1:] - left, 0)
        costs = self._window_costs(left, places - start) + self._window_costs(right, stop - places)
        # What the memory explains was measured with the break where it is, and flatters it.
        return costs * (1 - self.common.memory)

    def _window_costs(self, sums: np.ndarray, lengths: np.ndarray) -> np.ndarray:
        return rate_loss(sums) + self.parameters / 2 * np.log(np.maximum(lengths, SETTLED))

    def _shares(self) -> Vector:
        return (
            np.add.reduceat(1.0 * (self.tally.values > 0), self.edges[:-1]) / self.lengths
        ).repeat(self.lengths)

    def _chances(self) -> Vector:
        """That each event or amount is above zero, given the last."""
        chances, memory = self._shares(), self.common.memory
        chances[1:] = (1 - memory) * chances[1:] + memory * (self.tally.values[:-1] > 0)
        return chances


def _weights_code(weights: Vector, memory: float) -> float:
    """With this, the weighted loss is that of a value that repeats the last by chance `memory`."""
    if not memory:
        return 0.0
    anew, repeated = weights[1:], 1 - weights[1:]
    code = anew @ np.log(anew / (1 - memory) + 1e-300) + repeated @ np.log(
        repeated / memory + 1e-300
    )
    return float(code)
