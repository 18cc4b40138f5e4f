"""Segment costs under the best of a table of models that were fitted already.

Each is an upper bound on the cost of fitting the segment itself, and equals it for the windows
that the models came from.
"""

import dataclasses

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from jaxseg._families.sums import at
from jaxseg._search.costs import Costing, Costs, Positions, Prepared, SegmentCosts, in_reach

Terms = Float[np.ndarray, "time model"]

# A model that fits one time this much worse than another is out of the running there, and a
# larger term would cost its prefix sums their digits.
_HOPELESS = 1e4


@dataclasses.dataclass(frozen=True)
class TableCosting(Costing):
    """A row of the values holds each model's cost for that time, and then any credits.

    A credit is what a segment that starts there does not pay. The constants are each model's
    fixed code length, and then its code length for each nat of log length.
    """

    models: int
    credits: bool

    def costs(
        self, values: Array, constants: Array, min_size: Int[Array, ""], step: int = 1
    ) -> "TableCosts":
        to_stop = jnp.pad(jnp.cumsum(values[:, : self.models], axis=0), ((1, 0), (0, 0))).T
        credits = jnp.pad(values[:, self.models :], ((0, 1), (0, 0))).T if self.credits else 0
        return TableCosts(to_stop + credits, to_stop, constants, min_size)

    def kernel(self) -> tuple[str, list[int]]:
        return "table", [self.models, self.credits]


class TableCosts(SegmentCosts):
    to_start: Float[Array, "model position"]
    to_stop: Float[Array, "model position"]
    codes: Float[Array, "2 model"]
    min_size: Int[Array, ""]

    def exact(self, starts: Positions, stops: Positions) -> Costs:
        return in_reach(starts, stops, self.min_size, self._least(starts, stops))

    def bound(self, starts: Positions, stops: Positions, longest: Positions) -> tuple[Costs, Costs]:
        # Both sums never fall, so a segment costs at least what any window inside it does.
        line = jnp.where(stops > starts, self._least(starts, stops), -jnp.inf)
        return line, line

    def _least(self, starts: Positions, stops: Positions) -> Costs:
        log_length = jnp.log(jnp.maximum(stops - starts, 1).astype(self.codes.dtype))[None]
        fixed, growing = self.codes.reshape(2, -1, *(1,) * starts.ndim)
        fits = at(self.to_stop, stops) - at(self.to_start, starts)
        return jnp.min(fits + fixed + growing * log_length, axis=0)


def tabulate(
    terms: Terms, credits: Terms | None, codes: Float[np.ndarray, "2 model"]
) -> tuple[TableCosting, Prepared]:
    """The table as the search takes it. Every path then costs less by the same amount."""
    # Few widths, so that a new table seldom compiles. Repeating a model changes no cost.
    count = terms.shape[1]
    models = np.minimum(np.arange(max(16, 1 << (count - 1).bit_length())), count - 1)
    terms = _capped(terms)
    lowest = terms.min(axis=1)
    parts = []
    if credits is not None:
        credits = _capped(credits)
        lowest[:-1] = np.minimum(lowest[:-1], (terms[:-1] + np.diff(credits, axis=0)).min(axis=1))
        parts = [credits[:, models]]
    values = np.hstack([(terms - lowest[:, None])[:, models], *parts])
    prepared = Prepared(values, codes[:, models], np.array(0.0))
    return TableCosting(len(models), credits is not None), prepared


def _capped(table: Terms) -> Terms:
    return np.fmin(table, np.nanmin(table, axis=1, keepdims=True) + _HOPELESS)
