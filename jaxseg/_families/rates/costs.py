"""What a segment with one rate costs. The kernel has the same costs, in costs/rate.h."""

import dataclasses
from typing import Any

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from jaxseg._families.sums import PrefixSums
from jaxseg._search.costs import (
    AnyArray,
    ByClass,
    Costing,
    Costs,
    Positions,
    Prepared,
    SegmentCosts,
    in_reach,
)


def rate_loss(sums: Float[AnyArray, "4 *window"]) -> Any:
    """-k log(k / (k + f)) - f log(f / (k + f)) + A log(S / A), of the sums (k, f, A, S)."""
    xp: Any = sums.__array_namespace__()
    k, f, shapes, total = sums
    tiny = 1e-200
    chance = k * xp.log1p(f / (k + tiny)) + f * xp.log1p(k / (f + tiny))
    return chance + shapes * xp.log((total + tiny) / (shapes + tiny))


def rate_costs(
    statistics: Float[np.ndarray, "4 time"], parameters: int, settled: int
) -> tuple[Costing, Prepared]:
    """The costing and its series. A segment's parameters cost at least as in `settled` rows."""
    values = np.vstack([statistics, rate_loss(statistics)]).T
    return DevianceCosting(), Prepared(
        values, np.array([parameters, settled], float), np.array(0.0)
    )


@dataclasses.dataclass(frozen=True)
class DevianceCosting(Costing):
    """A row holds the statistics of `rate_loss`, and then its own loss."""

    def costs(
        self, values: Array, constants: Array, min_size: Int[Array, ""], step: int = 1
    ) -> "DevianceCosts":
        return DevianceCosts(PrefixSums.of(values), constants[0], constants[1], min_size)

    def kernel(self) -> tuple[str, list[int]]:
        return "rate", []


class DevianceCosts(SegmentCosts):
    sums: PrefixSums
    parameters: Float[Array, ""]
    settled: Float[Array, ""]
    min_size: Int[Array, ""]

    def exact(self, starts: Positions, stops: Positions) -> Costs:
        return in_reach(starts, stops, self.min_size, self._cost(starts, stops))

    def bound(self, starts: Positions, stops: Positions, longest: Positions) -> tuple[Costs, Costs]:
        # No row costs less than it would alone, so a segment costs at least what a part does.
        return (jnp.where(stops > starts, self._cost(starts, stops), -jnp.inf),) * 2

    def fits(self, starts: Positions, stops: Positions, leading: bool) -> ByClass:
        sums = self.sums.between(starts, stops)
        return (rate_loss(jnp.maximum(sums[:4], 0)) - sums[4])[None]

    def prices(self, lengths: Positions) -> ByClass:
        log_length = jnp.log(jnp.maximum(lengths.astype(self.settled.dtype), self.settled))
        return self.parameters / 2 * log_length[None]

    @property
    def least_rate(self) -> float:
        return 0.0

    def _cost(self, starts: Positions, stops: Positions) -> Costs:
        return (self.fits(starts, stops, True) + self.prices(stops - starts))[0]
