"""The default's family for events, counts and amounts: each segment has its own rate."""

import dataclasses
import functools
import math
from collections.abc import Sequence
from typing import Self

import numpy as np
from jaxtyping import Float

from jaxseg._contract.account import Account, Difference
from jaxseg._contract.answer import Curves
from jaxseg._contract.choices import SegmentLimits
from jaxseg._contract.description import Description, Details, Family, Outline, Part, Stored
from jaxseg._contract.fit import Segments
from jaxseg._contract.profile import Profile
from jaxseg._contract.replicas import Replica, count_replica, running_total
from jaxseg._contract.rows import Rows, Vector
from jaxseg._drive.requests import Steps, done, gathered
from jaxseg._families.autoregression.report import ReportedAsAutoregressions
from jaxseg._families.gaussian.costs import SETTLED
from jaxseg._families.lagged import stack
from jaxseg._families.rates.costs import rate_costs, rate_loss
from jaxseg._families.rates.data import CountData
from jaxseg._families.rates.statistics import Kind, poisson_size, rate_statistics
from jaxseg._search.costs import Costing, Prepared

Sums = Float[np.ndarray, "4 window"]

_LEAST_EXPOSURE = 0.02
_WORDS = {"events": "events", "counts": "counts", "amounts": "amounts that are often"}


@dataclasses.dataclass(frozen=True)
class Rates(Family):
    """The parts of a description set the last two fields.

    Attributes:
        size: The negative binomial's, infinite for Poisson counts; or the amounts' gamma shape.
        memory: The share of the rate, or of the chance, that the last value decides.
    """

    limits: SegmentLimits
    data: CountData
    size: float = math.inf
    memory: float = 0.0

    @classmethod
    def restored(cls, limits: SegmentLimits, details: Details) -> Self | None:
        if "rate_kind" not in details:
            return None
        kind, (base, unit, width) = details["rate_kind"][0].item(), details["rate_settings"][:3]
        return cls(limits, CountData(kind, base, unit, width, "running_total" in details))

    @property
    def kind(self) -> Kind:
        return self.data.kind

    @property
    def price(self) -> float:
        return super().price + 0.5

    @property
    def parameters(self) -> int:
        return 1 + (self.kind == "amounts")

    def costs(self, rows: Rows) -> tuple[Costing, Prepared]:
        return rate_costs(self.statistics(rows), self.parameters, SETTLED)

    def fit(
        self, description: Description, parts: Sequence[Part], rows: Rows, edges: Sequence[int]
    ) -> Steps["RateFit"]:
        found = yield _fit(self, rows, edges, key=(self.kind, rows.n))
        return RateFit(description, self, parts, rows, edges, *found)

    def statistics(self, rows: Rows) -> Float[np.ndarray, "4 time"]:
        return rate_statistics(rows.values, self.kind, *self.size_and_weights(rows))[0]

    def size_and_weights(self, rows: Rows) -> tuple[float, Vector]:
        size = min(self.size, poisson_size(rows.values)) if self.kind == "counts" else self.size
        return size, exposures(rows)

    def window_costs(self, sums: Sums, lengths: np.ndarray) -> Float[np.ndarray, " window"]:
        return rate_loss(sums) + self.parameters / 2 * np.log(np.maximum(lengths, SETTLED))

    def words(self) -> list[str]:
        is_wide = self.kind == "counts" and self.size < math.inf
        words, (_, base, unit, _, is_total) = _WORDS[self.kind], self.data
        if self.kind == "amounts":
            words += f" {base:g}" if base else " zero"
        elif self.kind == "counts" and not math.isclose(abs(unit), 1):
            # Any rounded values may be distributed as counts are, though they count nothing.
            words = f"multiples of {abs(unit):g}"
        if self.kind == "counts" and unit < 0 and not is_total:
            words += f" down from {base:g}"
        return ["a running total of " * is_total + "overdispersed " * is_wide + words]

    def stored(self) -> Stored:
        settings = enumerate([*self.data[1:4], self.size, 0, self.memory])
        stored: Stored = {"running_total": [True]} if self.data.is_total else {}
        return stored | {"rate_kind": [self.kind]} | {("rate_settings", k): x for k, x in settings}


def exposures(rows: Rows) -> Vector:
    """What any trend, season and memory multiply each row's rate or weight by."""
    pattern = np.ones(rows.n) if rows.exposure is None else rows.exposure
    if isinstance(rows.offset, np.ndarray):
        pattern = pattern * np.maximum(1 + rows.offset, _LEAST_EXPOSURE)
    return pattern if rows.weights is None else rows.weights * pattern


def row_means(rows: Rows, edges: Sequence[int]) -> Vector:
    """Each row's mean, if each segment has one rate for a unit of exposure."""
    own, starts = exposures(rows), edges[:-1]
    rates = np.add.reduceat(rows.values, starts) / np.add.reduceat(own, starts)
    return rates.repeat(np.subtract(edges[1:], starts)) * own


@gathered
def _fit(asked: list[tuple]) -> list[tuple[Sums, Float[np.ndarray, " segment"], float]]:
    """Each series' sums and costs by segment, and what those leave out of its code length."""
    families, rows, edges = zip(*asked, strict=True)
    sizes, weights = zip(*map(Rates.size_and_weights, families, rows), strict=True)
    given = families[0].kind, np.array(sizes)[:, None], stack(weights)
    statistics, constants = rate_statistics(stack([one.values for one in rows]), *given)
    starts = [k * rows[0].n + start for k, own in enumerate(edges) for start in own[:-1]]
    sums = np.add.reduceat(statistics.reshape(4, -1), starts, axis=1)
    costs = families[0].window_costs(sums, np.subtract([*starts[1:], constants.size], starts))
    found, stop = [], 0
    for own, rest in zip(edges, constants.sum(axis=1).tolist(), strict=True):
        part = slice(stop, stop := stop + len(own) - 1)
        found.append((sums[:, part], costs[part], rest))
    return found


class RateFit(ReportedAsAutoregressions):
    family: Rates

    def __init__(
        self,
        description: Description,
        family: Rates,
        parts: Sequence[Part],
        rows: Rows,
        edges: Sequence[int],
        sums: Sums,
        costs: Float[np.ndarray, " segment"],
        constant: float,
    ) -> None:
        super().__init__(description, family, parts, rows, edges)
        self._sums, self._costs = sums, costs
        self._common_nats = constant + rows.nats + rows.weight_nats
        self.nats = self._common_nats + sum(costs.tolist()) + len(self.breaks) * family.price

    def outline(self) -> Outline:
        alone = self._totals(rate_loss(self._statistics))
        costs = (
            self._costs - alone + (self._common_nats + alone.sum()) * self._lengths / self.rows.n
        )
        no = np.zeros(len(costs), bool)
        return Outline(costs, no.astype(int), no | (self.rows.exposure is not None), no)

    def predictions(self) -> Vector:
        of_counts = self.family.kind == "counts"
        means = row_means(self.rows if of_counts else self._steady, self.edges)
        if self.family.memory and not of_counts:
            means = means * self._chances() / np.maximum(self._shares(), 1e-300)
        last = np.append(np.nan, self.rows.observed[:-1]) if self.family.data.is_total else 0
        return last + self.in_input_units(means)

    def scores(self) -> Float[np.ndarray, "time 1"]:
        """Randomised quantile residuals, with a fixed seed."""
        from scipy.special import betainc, gammainc, ndtri

        y, (k, f, shapes, totals) = self.rows.values, self._sums.repeat(self._lengths, axis=1)
        if self.family.kind == "counts":
            low, high = (
                np.where(x > 0, betainc(self._statistics[1], np.maximum(x, 1), f / (k + f)), 0)
                for x in (y, y + 1)
            )
        else:
            chances = self._chances()
            low, high = np.where(y > 0, 1 - chances, 0), np.where(y > 0, 1, 1 - chances)
            if self.family.kind == "amounts":
                below = gammainc(self.family.size, y * shapes / np.maximum(totals, 1e-300))
                low, high = low + chances * below, np.where(y > 0, low + chances * below, high)
        shares = low + (high - low) * np.random.default_rng(0).random(len(y))
        return ndtri(np.clip(shares, 1e-15, 1 - 1e-15))[:, None]

    def curves(self) -> Curves:
        rates = self._rate_curves()
        if not self.family.data.is_total:
            return rates
        y = self.rows.observed
        level, middle = (y[0] + np.cumsum(own) - own[0] for own in rates[:2])
        spread = 2 * np.sqrt(self._totals((y - middle) ** 2) / self._lengths).repeat(self._lengths)
        return Curves(level, middle, middle - spread, middle + spread)

    def _rate_curves(self) -> Curves:
        y, steady = self.rows.values, self._steady
        middle, level = (row_means(one, self.edges) for one in (steady, steady._replace(offset=0)))
        variances, exposure = self._totals((y - middle) ** 2) / self._lengths, exposures(steady)
        spread = 2 * np.sqrt(variances.repeat(self._lengths) * exposure / exposure.mean())
        band = np.clip([middle - spread, middle + spread], 0, y.max())
        low, high = np.sort(self.in_input_units(band), axis=0)
        return Curves(self.in_input_units(level), self.in_input_units(middle), low, high)

    def replica(self, segments: Segments) -> Replica:
        rows, family = self.rows, self.family
        law = family.size, exposures(self._steady), family.memory
        own = count_replica(family.kind, self.edges, rows.values, *law, (rows.centre, rows.scale))
        return running_total(own, float(rows.observed[0])) if family.data.is_total else own

    def account(self, segments: Segments) -> Account:
        level, values, starts, own = self._rate_curves()[0], self.rows.values, self.edges[:-1], []
        is_flat = np.maximum.reduceat(values, starts) == np.minimum.reduceat(values, starts)
        for index, at in enumerate(self.breaks):
            # A step between two constants is no rate, though it is coded as one.
            is_step = is_flat[index : index + 2].all() and not self.family.data.is_total
            kind = "level" if is_step else "rate"
            own.append([Difference(kind, 0, math.inf, float(level[at - 1]), float(level[at]))])
        return Account(own=own, questions=())

    def profile(self, index: int, low: int, high: int) -> Steps[Profile]:
        start, stop, places = self.edges[index], self.edges[index + 2], np.arange(low, high + 1)
        sums, costs = np.cumsum(self._statistics[:, start:stop], axis=1), self.family.window_costs
        left = sums[:, places - start - 1]
        both = costs(left, places - start) + costs(
            np.maximum(sums[:, -1:] - left, 0), stop - places
        )
        # What the memory explains was measured with the break where it is, and favours that place.
        return done(both * (1 - self.family.memory))

    @functools.cached_property
    def _statistics(self) -> Float[np.ndarray, "4 time"]:
        return self.family.statistics(self.rows)

    @property
    def _lengths(self) -> np.ndarray:
        return np.diff(self.edges)

    @property
    def _steady(self) -> Rows:
        """The rows without any memory of the last value."""
        return self.rows.weighted(None, 0.0)

    def _totals(self, values: Vector) -> Float[np.ndarray, " segment"]:
        return np.add.reduceat(values, self.edges[:-1])

    def _shares(self) -> Vector:
        return (self._totals(1.0 * (self.rows.values > 0)) / self._lengths).repeat(self._lengths)

    def _chances(self) -> Vector:
        """The chance that each event or amount is above zero, given the last."""
        chances, memory = self._shares(), self.family.memory
        chances[1:] = (1 - memory) * chances[1:] + memory * (self.rows.values[:-1] > 0)
        return chances
