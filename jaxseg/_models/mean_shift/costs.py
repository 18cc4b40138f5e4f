"""The cost of one level for a segment, once the noise is known and has been whitened."""

import dataclasses

import equinox as eqx
import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from jaxseg._models.sums import PrefixSums, at
from jaxseg._search.costs import RIDGE, Costing, Costs, Positions, SegmentCosts, in_reach


@dataclasses.dataclass(frozen=True)
class LevelCosting(Costing):
    """Half the squared error of a segment's whitened values about their best level.

    The first `edge` observations of a segment have lags outside it, and come summarised. So a
    row of the values holds the whitened observation; the whitened level that the edge beginning
    there points to; and the cost that no level can remove from that edge. The one constant is
    how many rows an edge counts for.

    Attributes:
        edge: Zero to whiten across breaks.
        code_level: Whether a segment pays for its level, at half the log of its length.
    """

    edge: int
    code_level: bool

    def costs(
        self, values: Array, constants: Array, min_size: Int[Array, ""], step: int = 1
    ) -> "LevelCosts":
        powers = jnp.stack([values[:, 0], values[:, 0] ** 2], axis=1)
        return LevelCosts(PrefixSums.of(powers), values[:, 1:].T, constants, min_size, self)

    def kernel(self) -> tuple[str, list[int]]:
        return "level", [self.edge, self.code_level]


class LevelCosts(SegmentCosts):
    powers: PrefixSums
    edges: Float[Array, "2 position"]
    weight: Float[Array, ""]
    min_size: Int[Array, ""]
    costing: LevelCosting = eqx.field(static=True)

    def exact(self, starts: Positions, stops: Positions) -> Costs:
        body, rows, mean = self._body(starts, stops)
        guess, fixed = at(self.edges, starts)
        disagreement = rows * self.weight / (rows + self.weight) * (mean - guess) ** 2
        return in_reach(starts, stops, self.min_size, body + fixed + disagreement / 2)

    def bound(self, starts: Positions, stops: Positions, longest: Positions) -> tuple[Costs, Costs]:
        # An edge costs nothing less than zero, and more rows cannot lower a squared error.
        usable = stops - starts > self.costing.edge
        line = jnp.where(usable, self._body(starts, stops)[0], -jnp.inf)
        return line, line

    def _body(self, starts: Positions, stops: Positions) -> tuple[Costs, Costs, Costs]:
        """The cost, the number and the mean of the rows whose lags lie inside the segment."""
        edge, dtype = self.costing.edge, self.weight.dtype
        rows = jnp.maximum(stops - starts - edge, 1).astype(dtype)
        total, energy = self.powers.between(starts + edge, stops)
        # Below the ridge a squared error is only rounding, which must not pay for a break.
        cost = jnp.maximum(energy - total**2 / rows, RIDGE * jnp.finfo(dtype).eps * energy) / 2
        return cost + self.costing.code_level * jnp.log(rows + edge) / 2, rows, total / rows
