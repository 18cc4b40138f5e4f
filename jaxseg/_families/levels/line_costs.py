"""The search's costs for `Lines`. The kernel has the same, in costs/line.h."""

import dataclasses

import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from jaxseg._families.gaussian.costs import (
    GIVEN,
    ROWS_A_PARAMETER,
    SETTLED,
    Constants,
    centred,
    product_sums,
    shape_prices,
)
from jaxseg._families.sums import PrefixSums, at
from jaxseg._search.costs import (
    GAP,
    ByClass,
    Costing,
    Costs,
    Positions,
    SegmentCosts,
    in_reach,
)


@dataclasses.dataclass(frozen=True)
class LineCosting(Costing):
    """Each segment is a level or a line, once the shared noise is whitened to unit size."""

    def costs(
        self, values: Array, constants: Array, min_size: Int[Array, ""], step: int = 1
    ) -> "LineCosts":
        times = jnp.arange(len(values), dtype=values.dtype)
        sums = product_sums([times, values[:, 0]], values[:, 1])
        return LineCosts(sums, values[:, 3], constants[:GIVEN], min_size)

    def kernel(self) -> tuple[str, list[int]]:
        return "line", []


class LineCosts(SegmentCosts):
    sums: PrefixSums
    stating_prices: Float[Array, " position"]
    constants: Float[Array, " constant"]
    min_size: Int[Array, ""]

    def exact(self, starts: Positions, stops: Positions) -> Costs:
        given, size = Constants(*self.constants), stops - starts
        edge = given.edge.astype(starts.dtype)
        running_on = self._least(starts, stops, size, size)
        fresh = self._least(jnp.minimum(starts + edge, stops - 1), stops, size, size)
        fresh += given.edge * at(self.stating_prices, starts)
        best = jnp.where(given.must_start_afresh > 0, fresh, jnp.minimum(fresh, running_on))
        best = jnp.where((edge > 0) & (size > edge), best, running_on)
        return in_reach(starts, stops, self.min_size, best)

    def bound(self, starts: Positions, stops: Positions, longest: Positions) -> tuple[Costs, Costs]:
        # More rows cannot lower a squared error, nor the price of the parameters.
        firsts = starts + Constants(*self.constants).edge.astype(starts.dtype)
        line = self._least(firsts, stops, stops - starts, longest)
        return (jnp.where(stops > firsts, line, -jnp.inf),) * 2

    def fits(self, starts: Positions, stops: Positions, leading: bool) -> ByClass:
        """The classes are a level and a line."""
        given = Constants(*self.constants)

        def from_(firsts: Positions) -> ByClass:
            errors, rounding = self._errors(firsts, stops)
            return errors / 2 - rounding[None]

        fits = from_(starts)
        if leading:
            paid = jnp.where(given.edge > 0, given.edge * at(self.stating_prices, starts), 0)
            fits = jnp.minimum(fits, from_(starts + given.edge.astype(starts.dtype)) + paid[None])
        return jnp.where(given.edge < GAP, fits, -jnp.inf)

    def prices(self, lengths: Positions) -> ByClass:
        log_length = jnp.log(jnp.maximum(lengths, SETTLED).astype(self.constants.dtype))
        return shape_prices(Constants(*self.constants), log_length)

    @property
    def least_rate(self) -> float:
        return 0.0

    def _least(self, firsts: Positions, stops: Positions, size: Array, longest: Array) -> Costs:
        errors, rounding = self._errors(firsts, stops)
        # Below the ridge a squared error is only rounding, which must not pay for a break.
        flat, sloped = jnp.maximum(errors, rounding[None]) / 2 + self.prices(size)
        has_room = longest >= self.min_size + ROWS_A_PARAMETER
        has_room |= Constants(*self.constants).must_trend > 0
        return jnp.where(has_room, jnp.minimum(flat, sloped), flat)

    def _errors(self, firsts: Positions, stops: Positions) -> tuple[Float[Array, "2 *tile"], Costs]:
        """The squared errors about a level and about a line, and the size of their rounding."""
        gram, lifts = centred(list(self.sums.between(firsts, stops)))
        squares = gram[1, 1] - lifts[1]
        less = squares - gram[0, 1] ** 2 / jnp.maximum(gram[0, 0], lifts[0])
        return jnp.stack([squares, less]), lifts[1]
