"""One autoregressive noise for all segments, which then differ only in level and trend."""

import dataclasses
import math
import operator
from collections.abc import Sequence
from typing import Self

import numpy as np
from jaxtyping import Bool, Float, Int

from jaxseg._contract.choices import SegmentLimits
from jaxseg._contract.description import Breaks, Chooser, Details, Family, Part, Stored
from jaxseg._contract.rows import Rows, Scalars
from jaxseg._contract.scaling import clipped
from jaxseg._drive.requests import Steps, done, gathered
from jaxseg._families import lagged
from jaxseg._families.gaussian.compiled import Task, compiled_fit
from jaxseg._families.gaussian.costs import SETTLED
from jaxseg._families.gaussian.family import Spans, lagged_stack
from jaxseg._families.gaussian.fit import GaussianFit
from jaxseg._families.lagged import Filters, Grams
from jaxseg._families.least_squares import LeastSquares
from jaxseg._families.levels.lines import Lines
from jaxseg._search.costs import ridge


@dataclasses.dataclass(frozen=True, eq=False)
class SharedNoise(Part):
    """`phi` are its coefficients, and `variance` is that of its innovations."""

    switch, stage, rank, is_refitted = "shared_noise", 60, 60, True

    phi: tuple[float, ...] = ()
    variance: float = math.nan

    @classmethod
    def propose(cls, chooser: Chooser[GaussianFit]) -> Steps[None]:
        old = chooser.best.description
        if old.part(cls):
            yield from chooser.consider((yield from old.without(cls)))
        elif _may_have_one_noise(chooser.best):
            new, limits = (yield from old.with_part(cls())), old.family.limits
            yield from chooser.consider(new, lambda fit: rough_breaks(fit.rows, limits))

    def refit(
        self, rows: Rows, edges: Sequence[int], earlier: GaussianFit | None, limits: SegmentLimits
    ) -> Steps[Self]:
        counts = None if earlier is None else earlier.regressions.counts
        found = yield _pooled(limits, rows, edges, counts, key=limits)
        return type(self)(*found)

    def apply(self, rows: Rows) -> Steps[Rows]:
        return done(rows)

    def family(self, family: Family) -> Lines:
        return Lines(family.limits, self.phi, self.variance)

    def words(self) -> list[str]:
        return ["noise that the segments share"]

    def shared(self, rows: Rows) -> dict[str, float]:
        lags = {f"ar{lag}": phi for lag, phi in enumerate(self.phi, start=1)}
        return lags | {"sigma": rows.scale * math.sqrt(self.variance)}

    def stored(self) -> Stored:
        return {"shared_lags": np.array(self.phi, float), "shared_variance": [self.variance]}

    @classmethod
    def restored(cls, details: Details) -> Self | None:
        if "shared_variance" not in details:
            return None
        return cls(tuple(details["shared_lags"].tolist()), float(details["shared_variance"][0]))


def rough_breaks(rows: Rows, limits: SegmentLimits) -> Steps[list[Breaks]]:
    """Search under an AR(1) from clipped differences, which breaks hardly disturb.

    A missed break inflates a fitted noise's memory, and that would hide more breaks.
    """
    z = rows.values
    if len(z) < 2 * SETTLED or not limits.max_order:
        return Lines(limits, (), float(rows.noise.variances.mean())).search(rows)
    one, two = (np.mean(clipped(z[lag:] - z[:-lag], 3) ** 2) + rows.floor for lag in (1, 2))
    rho = min(max(float(two / one - 1), -0.95), 1)
    return Lines(limits, (rho,), max(float(one) * (1 + rho) / 2, rows.floor)).search(rows)


def _may_have_one_noise(fit: GaussianFit) -> bool:
    """Whether a rough test fails to tell the segments' variances and first lags apart."""
    own, n = fit.regressions, fit.rows.n
    lengths, lags = own.lengths.tolist(), (own.filters[:, 1] * (own.orders > 0)).tolist()
    statistic = 0.0
    for traits in ([math.log(x) / 2 for x in own.variances.tolist()], [x / 2**0.5 for x in lags]):
        mean = sum(map(operator.mul, traits, lengths)) / n
        statistic += sum((x - mean) ** 2 * size for x, size in zip(traits, lengths, strict=True))
    return statistic < 30 + 5 * len(lengths)


@gathered
def _pooled(asked: list[tuple]) -> list[tuple[tuple[float, ...], float]]:
    """Each series' coefficients and variance, from its segments about their levels or lines.

    The counts of an earlier fit say which segments have a trend, and which start afresh.
    """
    limits, tasks = asked[0][0], []
    for _, rows, edges, earlier in asked:
        prices, counts = rows.noise.prices_at_jumps, earlier
        if earlier is None:
            # A trend that was left out would pass for a unit root, so each is first given the
            # doubt. Lags that reach across a jump say nothing of the noise.
            counts = np.array([(0, 1, prices[start] < math.inf, 0) for start in edges[:-1]])
        tasks.append(Task(rows, edges, prices, prices, earlier is None, counts))
    if lagged.compiled:
        fits = compiled_fit(lagged.compiled.pooled, limits, tasks)
        found = [fit.estimates[0].tolist() for fit in fits]
    else:
        found = _pooled_in_numpy(limits, tasks).tolist()
    return [(tuple([-x for x in own[1 : 1 + int(own[-1])]]), own[-2]) for own in found]


def _pooled_in_numpy(limits: SegmentLimits, tasks: list[Task]) -> Float[np.ndarray, "series _"]:
    """Each series' filter, variance and order."""
    rows, edges, _, _, in_doubt, own = zip(*tasks, strict=True)
    spans, floors = Spans.of(edges), np.array([one.floor for one in rows])
    _, sloped, fresh, _ = np.concatenate(own).T > 0
    firsts = np.minimum(spans.starts + limits.max_order * fresh, spans.stops - 1)
    raw = lagged_stack(rows).products(spans.windows(firsts))
    centred = raw - raw[:, :, :1] * raw[:, :1] / raw[:, :1, :1]
    spreads = np.abs(centred[:, -2, -2]) + ridge(raw[:, -2, -2])
    trends = centred[:, :, -2:-1] * centred[:, -2:-1] / spreads[:, None, None]
    pooled, energies, counts = map(spans.totals, (centred, raw[:, -1, -1], spans.stops - firsts))

    def noise(sloped: Bool[np.ndarray, " segment"]) -> tuple[np.ndarray, np.ndarray, Scalars]:
        grams = pooled - spans.totals(trends * sloped[:, None, None])
        return _best_order(grams, energies, counts, floors, limits.n)

    filters, _, variances = noise(sloped)
    slopes = (centred[:, -2] * filters[spans.series]).sum(axis=1)
    gains = slopes**2 / spreads / (2 * variances[spans.series])
    pays = gains > limits.trend_nats + np.log(raw[:, 0, 0] + 1) / 2 * (not limits.trends)
    filters, orders, variances = noise(np.where(np.array(in_doubt)[spans.series], pays, sloped))
    return np.column_stack([filters, variances, orders])


def _best_order(
    centred: Grams, energies: Scalars, counts: Int[np.ndarray, " series"], floors: Scalars, n: int
) -> tuple[Filters, Int[np.ndarray, " series"], Scalars]:
    """The filter, the order and the variance of the noise that gives the shortest code."""
    # Levels and lines are out already, so the constant and the time must explain nothing.
    centred[:, 0] = centred[:, :, 0] = centred[:, -2] = centred[:, :, -2] = 0
    fits = LeastSquares.of(centred, 4 * energies[:, None].repeat(centred.shape[1], axis=1))
    variances = np.maximum(fits.rss[:, ::2] / counts[:, None], floors[:, None])
    orders, series = np.arange(variances.shape[1]), np.arange(len(variances))
    prices = orders * math.log(max(n, SETTLED))
    costs = (counts[:, None] * np.log(variances) + prices) / 2 + np.log(np.maximum(orders, 1))
    best = costs.argmin(axis=1)
    return fits.filters(series, 2 * best), best, variances[series, best]
