"""What the user has forced or forbidden in a description, and what its segments may do."""

import math
from typing import Any, NamedTuple

# Flat levels that last this long are steps, however regularly they come.
SHORTEST_STEP = 10


class Choices(NamedTuple):
    """The arguments of `Auto` that were given.

    Attributes:
        switches: Pairs of a name and its value. True forces a choice and False forbids it.
        periods: The lengths of season that the dates or the user suggest.
    """

    switches: tuple[tuple[str, Any], ...] = ()
    periods: tuple[float, ...] = ()

    def given(self, name: str) -> Any:
        """The value of this argument, or None if it is left to the code length."""
        return dict(self.switches).get(name) if self.switches else None

    @property
    def forced(self) -> set[str]:
        return {name for name, value in self.switches if value}


class SegmentLimits(NamedTuple):
    """What a segment of a series of `n` rows may do. None leaves it to the code length."""

    n: int
    min_size: int
    max_order: int
    trends: bool | None = None
    fresh_starts: bool | None = None

    @property
    def trend_nats(self) -> float:
        """A trend costs as much as a position, so that neither a trend nor a step is favoured."""
        return math.log(self.n) if self.trends is None else 0.0 if self.trends else math.inf
