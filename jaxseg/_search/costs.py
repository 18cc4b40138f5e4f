"""What a search needs: the cost of any segment, and a bound under the costs of many."""

import abc
import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

AnyArray = Array | np.ndarray
Positions = Int[Array, "*#tile"]
Costs = Float[Array, "*tile"]
ByClass = Float[Array, "class *tile"]

# Each diagonal of a Gram matrix is raised by this many epsilons of the window's energy. That
# is a ridge penalty the size of rounding error: flat or collinear windows stay solvable, and
# because it adds up over rows, an RSS still never falls when a window grows.
RIDGE = 16
# The windows that `SegmentCosts.fits` is asked about have at least this many positions.
GAP = 32


def ridge(energy: AnyArray) -> AnyArray:
    # The constant keeps a window of exact zeros, and its gradient, finite.
    eps = float(np.finfo(energy.dtype).eps)
    return RIDGE * eps * energy + eps**2


class SegmentCosts(eqx.Module):
    """The cost of any segment of one series, from sums made once.

    Positions count from the first observation after the model's initial values. They arrive
    as arrays of equal rank that broadcast to a tile, and may lie outside the series; the
    search ignores whatever those return.
    """

    @abc.abstractmethod
    def exact(self, starts: Positions, stops: Positions) -> Costs:
        """The cost of each `[start, stop)`, or infinity where it is too short."""

    def bound(self, starts: Positions, stops: Positions, longest: Positions) -> tuple[Costs, Costs]:
        """A line under the cost of every segment that contains `[start, stop)`.

        The line is a function of the segment's length, given by its values at `stop - start`
        and at `longest`. Minus infinity rules nothing out.
        """
        nothing = jnp.full(jnp.broadcast_shapes(starts.shape, stops.shape), -jnp.inf)
        return nothing, nothing

    @property
    def bound_is_tight(self) -> bool:
        """Whether `bound` is the exact cost where `longest` is the window's own length."""
        return False

    def fits(self, starts: Positions, stops: Positions, leading: bool) -> ByClass | None:
        """Minus the greatest log-likelihood of each window, in each class of model, if known.

        A class is one order, say. Cut a segment anywhere into a `leading` window and the rest.
        It must cost at least the least, over the classes, of those two fits and its `prices`.
        """
        return None

    def prices(self, lengths: Positions) -> ByClass:
        """The least that each class of `fits` adds to a segment of at least this length."""
        raise NotImplementedError

    @property
    def least_rate(self) -> Float[Array, ""] | float:
        """What no position can cost less than, apart from `prices`. It serves flat stretches."""
        return -math.inf


class Prepared(NamedTuple):
    """A series ready for `Costing.costs`, and what each observation's cost then leaves out."""

    values: Float[AnyArray, "..."]
    constants: Float[AnyArray, "..."]
    log_scale: Float[AnyArray, "*batch"]


class Costing(abc.ABC):
    """A kind of segment cost. Hashable, since it keys compilation."""

    @property
    def terms(self) -> int:
        """About how many coefficients a segment's fit has, to forecast a search's time."""
        return 1

    @property
    def is_yule_walker(self) -> bool:
        """Whether it is a Yule-Walker cost: no greatest likelihood, so it has no split bound."""
        return False

    def prepare(self, series: Sequence[Any]) -> Prepared:
        """Stack what queries of one length hold, which by default is `Prepared` already."""
        return Prepared(*map(np.array, zip(*series, strict=True)))

    @abc.abstractmethod
    def costs(
        self, values: Array, constants: Array, min_size: Int[Array, ""], step: int = 1
    ) -> SegmentCosts:
        """The costs of a prepared series, which may be padded with zeros.

        Positions, lengths and `min_size` then count in units of `step` observations.
        """

    def kernel(self) -> tuple[str, list[int]] | None:
        """The name and the settings of the same costs in kernel.cc. Without one, JAX searches."""
        return None


def in_reach(starts: Positions, stops: Positions, shortest: int | Array, costs: Costs) -> Costs:
    return jnp.where(stops - starts >= shortest, costs, jnp.inf)


def floored_log(variance: Array, floor: Array) -> Array:
    """Twice minus a row's greatest log-likelihood, but for log(2 pi e), given a least variance.

    Below the floor that is less than what a segment pays, and unlike that, concave.
    """
    return jnp.log(jnp.maximum(variance, floor)) + jnp.clip(variance / floor, 0, 1) - 1
