"""What a sweep is given and what it returns, whichever engine runs it."""

from typing import NamedTuple

from jaxtyping import Float, Int

from jaxseg._search.costs import AnyArray, Costing

# Costs and penalties are rounded to multiples of this. Their sums are then exact, so a tie
# is a tie in any order of addition, in either engine and in any units of the data.
QUANTUM = 2.0**-24
# A bound must clear the best path by this much, which is far above the rounding of either.
CLEARANCE = 1e-4


class Problem(NamedTuple):
    """Prepared series padded to one capacity, and the dynamic programs to solve on each.

    The programs are called lanes, and share every fit. Each lane minimises the segment costs
    plus its own penalty for each break.

    Attributes:
        values: The observations, the model's initial values included.
        constants: What else the costs need, such as the least noise variance.
        length: The number of steps after the initial values. Zero marks an unused row.
        min_size: The least number of steps in a segment.
        penalty: What a break costs in each lane.
    """

    values: Float[AnyArray, "series capacity ..."]
    constants: Float[AnyArray, "series ..."]
    length: Int[AnyArray, " series"]
    min_size: Int[AnyArray, " series"]
    penalty: Float[AnyArray, "series lane"]


class Plan(NamedTuple):
    """The settings of a sweep that are fixed when it is compiled.

    Attributes:
        costing: What a segment costs.
        step: The observations from one candidate position to the next.
        chained: Whether lane `k` continues paths from lane `k - 1`, and so has exactly `k` breaks.
    """

    costing: Costing
    step: int = 1
    chained: bool = False

    def positions(self, problem: Problem) -> int:
        """The last position that fits in the problem's capacity."""
        return problem.values.shape[1] // self.step


class Swept(NamedTuple):
    """Each lane's optimum, and the start of the last segment of the best path to each position."""

    value: Float[AnyArray, "series lane"]
    origin: Int[AnyArray, "series position lane"]
