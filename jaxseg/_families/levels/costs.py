"""The cost of one level for a segment, once the noise is known and has been whitened."""

import dataclasses

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from jaxseg._families.sums import PrefixSums, at
from jaxseg._search.costs import (
    GAP,
    RIDGE,
    ByClass,
    Costing,
    Costs,
    Positions,
    SegmentCosts,
    in_reach,
)


@dataclasses.dataclass(frozen=True)
class LevelCosting(Costing):
    """Half the squared error of a segment's whitened values about their best level.

    The first `edge` observations of a segment have lags outside it, and come summarised. So a
    row of the values holds the whitened observation; the whitened level that the edge beginning
    there points to; and the cost that no level can remove from that edge. The one constant is
    how many rows an edge counts for.

    Attributes:
        edge: Zero to whiten across breaks.
        pays_for_level: Whether a segment pays for its level, at half the log of its length.
    """

    edge: int
    pays_for_level: bool

    def costs(
        self, values: Array, constants: Array, min_size: Int[Array, ""], step: int = 1
    ) -> "LevelCosts":
        powers = jnp.stack([values[:, 0], values[:, 0] ** 2], axis=1)
        return LevelCosts(PrefixSums.of(powers), values[:, 1:].T, constants, min_size, self)

    def kernel(self) -> tuple[str, list[int]]:
        return "level", [self.edge, self.pays_for_level]


class LevelCosts(SegmentCosts):
    powers: PrefixSums
    edges: Float[Array, "2 position"]
    weight: Float[Array, ""]
    min_size: Int[Array, ""]
    costing: LevelCosting = eqx.field(static=True)

    def exact(self, starts: Positions, stops: Positions) -> Costs:
        costs = self._with_edge(starts, stops) + self._penalty(stops - starts)
        return in_reach(starts, stops, self.min_size, costs)

    def bound(self, starts: Positions, stops: Positions, longest: Positions) -> tuple[Costs, Costs]:
        # An edge costs nothing less than zero, and more rows cannot lower a squared error.
        firsts = starts + self.costing.edge
        line = self._body(firsts, stops)[0] + self._penalty(stops - starts)
        return (jnp.where(stops > firsts, line, -jnp.inf),) * 2

    def fits(self, starts: Positions, stops: Positions, leading: bool) -> ByClass | None:
        if self.costing.edge >= GAP:
            return None
        # A segment's later rows have their lags inside it, and so have no edge.
        fit = self._with_edge(starts, stops) if leading else self._body(starts, stops)[0]
        return (fit - self._rounding(self.powers.between(starts, stops)[1]))[None]

    def prices(self, lengths: Positions) -> ByClass:
        return self._penalty(lengths)[None]

    @property
    def least_rate(self) -> float:
        return 0.0

    def _with_edge(self, starts: Positions, stops: Positions) -> Costs:
        body, rows, mean = self._body(starts + self.costing.edge, stops)
        guess, fixed = at(self.edges, starts)
        disagreement = rows * self.weight / (rows + self.weight) * (mean - guess) ** 2
        return body + fixed + disagreement / 2

    def _body(self, firsts: Positions, stops: Positions) -> tuple[Costs, Costs, Costs]:
        """The cost, the number and the mean of rows whose lags lie inside the segment."""
        rows = jnp.maximum(stops - firsts, 1).astype(self.weight.dtype)
        total, energy = self.powers.between(firsts, stops)
        return jnp.maximum(energy - total**2 / rows, self._rounding(energy)) / 2, rows, total / rows

    def _rounding(self, energy: Costs) -> Costs:
        """A squared error below this is only rounding, which must not pay for a break."""
        return RIDGE * jnp.finfo(energy.dtype).eps * energy

    def _penalty(self, lengths: Positions) -> Costs:
        size = jnp.maximum(lengths, self.costing.edge + 1).astype(self.weight.dtype)
        return self.costing.pays_for_level * jnp.log(size) / 2
