"""Which segmentations of a series are allowed, and what their breaks cost."""

import math
from typing import Any, NamedTuple

from jaxseg._search.costs import Costing
from jaxseg._search.counts import Price
from jaxseg._search.queries import Query
from jaxseg._status import SeriesError, Status


class Rules(NamedTuple):
    """The user's keywords as they apply to a series of `n` observations; see `segment`."""

    n: int
    initial_values: int
    min_size: int
    step: int = 1
    n_breaks: int | None = None
    max_breaks: int | None = None
    penalty: float | None = None

    @property
    def price(self) -> Price:
        if self.penalty is not None:
            return Price(self.penalty)
        # The code length of one position, which each segment pays.
        position = math.log(self.n - self.initial_values)
        return Price(position, constant=position, log=True)

    @property
    def length(self) -> int:
        """The length in steps. A coarse search leaves the last, partial step to the refinement."""
        return (self.n - self.initial_values) // self.step

    @property
    def shortest(self) -> int:
        """The least length of a segment, in steps."""
        return self.min_size if self.step == 1 else max(2, -(-self.min_size // self.step))

    @property
    def most_breaks(self) -> int:
        return max(0, self.length // self.shortest - 1)

    @property
    def is_unbroken(self) -> bool:
        """Whether no break is the only answer allowed."""
        return self.most_breaks == 0 or 0 in (self.n_breaks, self.max_breaks)

    def allows(self, count: int) -> bool:
        """Whether an answer may have this many breaks."""
        is_few = self.max_breaks is None or count <= self.max_breaks
        return is_few and self.n_breaks in (None, count)

    def with_count(self, n_breaks: int | None) -> "Rules":
        """The rules for exactly this many breaks, or with None for any number."""
        return self._replace(n_breaks=n_breaks, max_breaks=None)

    def query(self, costing: Costing, series: Any, **changes: Any) -> Query:
        """The search that these rules call for, but for any changes."""
        counts = self.n_breaks, self.max_breaks
        query = Query(costing, series, self.length, self.shortest, self.price, self.step, *counts)
        return query._replace(**changes) if changes else query

    def check_room(self) -> None:
        if self.most_breaks == 0 and self.n - self.initial_values >= 2 * self.min_size:
            raise SeriesError(
                Status.INFEASIBLE,
                f"step={self.step} leaves no room for a break in {self.n} observations; lower it",
            )
        if (self.n_breaks or 0) > self.most_breaks:
            lower = "min_size" if self.step == 1 else "step"
            raise SeriesError(
                Status.INFEASIBLE,
                f"n_breaks={self.n_breaks} is impossible: {self.n} observations in "
                f"segments of at least {max(self.min_size, self.shortest * self.step)} allow at "
                f"most {self.most_breaks} breaks; lower n_breaks or {lower}",
            )
