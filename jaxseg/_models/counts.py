"""Rates: of events, of counts, and of amounts that are mostly zero, all by one loss."""

import dataclasses
import math
from collections.abc import Sequence
from typing import Literal

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxseg._contract.answer import Observed, Segment, Solved
from jaxseg._contract.model import Traits
from jaxseg._contract.replicas import Replica, count_replica
from jaxseg._families.rates.costs import rate_costs, rate_loss
from jaxseg._families.rates.statistics import (
    gamma_shape,
    minus_log_ways,
    poisson_size,
    rate_statistics,
)
from jaxseg._families.summed.costs import SummedCosting
from jaxseg._models.cost_model import CostModel, Shared, Summands
from jaxseg._search.costs import Costing, Prepared
from jaxseg._status import SeriesError, Status, one_of

Kind = Literal["events", "poisson", "overdispersed", "amounts"]

_HIGHEST_DISPERSION = 1e4
# Before the breaks are known, a dispersion is measured within blocks too short to hold many.
_BLOCK = 10
# By default, fractions are amounts if the series has this share of zeros, and the rest this of
# fractions. Fewer of either is more likely a mistake.
_ZEROS, _FRACTIONS = 1 / 3, 1 / 4


class Counts(CostModel):
    """Each segment has its own rate, and its observations are independent.

    A segment's `params` hold `rate`, the mean of an observation, and its `structure` is the kind.

    | `kind` | An observation is | Also estimated |
    |---|---|---|
    | `"events"` | 0 or 1 | |
    | `"poisson"` | a Poisson count | |
    | `"overdispersed"` | negative binomial, of variance `rate + dispersion * rate**2` | `dispersion`, in the result's `shared` |
    | `"amounts"` | zero, or else a gamma amount | each segment's `share` above zero and their mean `size`; a shared `shape` |

    Attributes:
        kind: By default events for a series of 0 and 1; for other whole numbers Poisson, unless
            a dispersion shortens the description; and amounts for a series of fractions of which
            at least a third is zero.
    """  # noqa: E501

    names = ("rate", "share", "size")
    kind: Kind | None = eqx.field(static=True, default=None)

    def __check_init__(self) -> None:
        one_of("kind", self.kind, None, "events", "poisson", "overdispersed", "amounts")

    def statistics(self, y: Observed) -> Float[np.ndarray, "time 4"]:
        return self._summands(y, self._share(y, None)).statistics

    def loss(self, sums: Array, length: Array) -> Array:
        return rate_loss(sums)

    def estimate(self, sums: Array, length: Array) -> Array:
        k, _, _, total = sums
        return jnp.stack([jnp.where(total > 0, total, k) / length, k / length, total / k])

    def residuals(self, params: np.ndarray, y: Observed) -> Observed:
        return y - params[0]

    @property
    def _traits(self) -> Traits:
        return super()._traits._replace(names_structures=True)

    @property
    def _questions(self) -> tuple[str, ...]:
        return ("rate",)

    def _costing(self) -> SummedCosting:
        return RateCosting()

    def _prepared(self, summands: Summands) -> tuple[Costing, Prepared]:
        return rate_costs(summands.statistics.T, summands.parameters, settled=1)

    def _replica(self, solved: Solved, segments: Sequence[Segment]) -> Replica:
        kind, shared = str(segments[0].structure), solved.answer.findings.shared
        size = 1 / shared["dispersion"] if "dispersion" in shared else shared.get("shape", math.inf)
        kind = kind if kind in ("events", "amounts") else "counts"
        return count_replica(kind, solved.answer.edges(solved.rules.n), solved.observed, size)

    def _share(self, y: Observed, edges: Sequence[int] | None) -> Shared:
        kind = checked_kind(y, self.kind)
        starts = np.arange(0, len(y), _BLOCK) if edges is None else np.array(edges[:-1])
        if kind == "amounts":
            return {"shape": gamma_shape(y, starts)}
        if kind == "overdispersed":
            dispersion, gain = best_dispersion(y, starts)
            if self.kind is not None or gain > math.log(len(y)) / 2:
                return {"dispersion": dispersion}
        return {}

    def _summands(self, y: Observed, shared: Shared) -> Summands:
        kind = checked_kind(y, self.kind)
        if kind == "overdispersed" and not shared:
            kind = "poisson"
        parameters, shown = (2, self.names) if kind == "amounts" else (1, self.names[:1])
        statistics, constants = _statistics(y, kind, shared)
        return Summands(np.ascontiguousarray(statistics.T), parameters, shown, constants, kind)


@dataclasses.dataclass(frozen=True)
class RateCosting(SummedCosting):
    def loss(self, sums: Array, length: Array) -> Array:
        return rate_loss(sums)


def _statistics(
    y: Observed, kind: Kind, shared: Shared
) -> tuple[Float[np.ndarray, "4 time"], Float[np.ndarray, " time"]]:
    if kind in ("events", "amounts"):
        return rate_statistics(y, kind, shared.get("shape"))
    size = poisson_size(y) if kind == "poisson" else 1 / shared["dispersion"]
    return rate_statistics(y, "counts", size)


def checked_kind(y: Observed, kind: Kind | None) -> Kind:
    """The kind that was asked for, or else the widest that suits the values."""
    fractions = y != np.round(y)
    if kind is None:
        are_amounts = np.mean(y == 0) >= _ZEROS and fractions.sum() > _FRACTIONS * np.sum(y > 0)
        kind = "amounts" if are_amounts else "events" if np.isin(y, (0, 1)).all() else None
    if y.min() < 0:
        fault = f"no negative values, and the series has {y.min():g}; use AR or MeanShift"
    elif kind != "amounts" and fractions.any():
        fault = (
            f"whole numbers, and the series has the fractional value {y[fractions][0]:.12g}; "
            "use kind='amounts' for amounts that are mostly zero, or else AR or MeanShift"
        )
    elif kind == "events" and y.max() > 1:
        fault = f"only 0 and 1 as events, and the series has {y.max():g}; leave kind out"
    else:
        return kind or "overdispersed"
    raise SeriesError(Status.DEGENERATE, f"Counts takes {fault}")


def best_dispersion(y: Observed, starts: np.ndarray) -> tuple[float, float]:
    """The likeliest dispersion, given each segment's rate, and the nats that it gains over none."""
    values, repeats = np.unique(y, return_counts=True)
    totals, lengths = np.add.reduceat(y, starts), np.diff(starts, append=len(y))

    def losses(log_sizes: Float[np.ndarray, " size"]) -> Float[np.ndarray, " size"]:
        r = np.exp(log_sizes)[:, None]
        sums = np.zeros((4, len(r), len(totals)))
        sums[0], sums[1] = totals, r * lengths
        return rate_loss(sums).sum(axis=1) + minus_log_ways(values, r) @ repeats

    widest = math.log(poisson_size(y)), -math.log(_HIGHEST_DISPERSION)
    poisson, ends = losses(np.array(widest[:1]))[0], widest
    for _ in range(4):
        grid = np.linspace(*ends, 13)
        best = int((found := losses(grid)).argmin())
        ends = grid[max(best - 1, 0)], grid[min(best + 1, len(grid) - 1)]
    return math.exp(-grid[best]), float(poisson - found[best])
