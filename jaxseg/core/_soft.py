"""The distribution over all paths through the costs."""

import math
import numbers

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, ArrayLike, Float, Int, PRNGKeyArray

from jaxseg._search.dense import soft
from jaxseg._search.dense.columns import AnyCosts, Column, path_cost
from jaxseg._search.dense.lazy import LazyCosts, precisely
from jaxseg._search.dense.soft import Scalar
from jaxseg._status import real_number
from jaxseg.core._checks import scalar, square, status
from jaxseg.core._hard import Partition, as_partition


class SoftPartition(eqx.Module):
    """All paths through a cost matrix, each weighed by `exp(-total / temperature)`.

    Attributes:
        value: `-temperature` times the log of the sum of the weights. It is never above the
            least total.
        break_probability: The share of the weight on the paths that begin a new segment at each
            position. Entry 0 is zero, and the sum is the expected number of breaks.
        status: As for `Partition`. A temperature that is negative or not finite gives
            `NON_FINITE` too. The probabilities are then NaN, and if `INFEASIBLE` they are zero.
    """

    value: Float[Array, "*batch"]
    break_probability: Float[Array, "*batch n"]
    status: Int[Array, "*batch"]


def soft_partition(
    costs: Float[ArrayLike, "n+1 n+1"] | LazyCosts,
    penalty: Float[ArrayLike, ""],
    temperature: Float[ArrayLike, ""] = 1.0,
) -> SoftPartition:
    """`partition` with a soft minimum, which makes it smooth in all three arguments.

    The gradient of `value` is each segment's probability in `costs`, the expected number of
    breaks in `penalty`, and minus the entropy in `temperature`.

    Args:
        costs: Any square matrix, or `lazy_costs`. Only the entries above the diagonal are read.
        penalty: The price of a break.
        temperature: In the units of the costs. Zero gives the answer of `partition`.
    """
    return _soft_partition(*_checked(costs, penalty, temperature))


@jax.jit
def _soft_partition(costs: AnyCosts, penalty: Scalar, temperature: Scalar) -> SoftPartition:
    def weigh(costs: AnyCosts, penalty: Scalar, temperature: Scalar) -> tuple[Scalar, Column]:
        value, entry = _forward(costs, penalty, temperature)
        return value, soft.break_probability(costs, entry, temperature)

    value, probability = precisely(weigh, costs, penalty, temperature)
    return SoftPartition(value, jnp.where(jnp.isnan(value), jnp.nan, probability), status(value))


def sample_partition(
    key: PRNGKeyArray,
    costs: Float[ArrayLike, "n+1 n+1"] | LazyCosts,
    penalty: Float[ArrayLike, ""],
    temperature: Float[ArrayLike, ""] = 1.0,
) -> Partition:
    """One path, drawn exactly from the distribution of `soft_partition`.

    Its `breaks` has length `n - 1`, and its `value` is its own total. For many draws use
    `jax.vmap` over the keys: they then share the work that grows with the square of `n`.
    """
    return _sample_partition(key, *_checked(costs, penalty, temperature))


@jax.jit
def _sample_partition(
    key: PRNGKeyArray, costs: AnyCosts, penalty: Scalar, temperature: Scalar
) -> Partition:
    fixed, price, temperature = lax.stop_gradient((costs, penalty, temperature))

    def draw(costs: AnyCosts, price: Scalar, temperature: Scalar, uniform: Column) -> tuple:
        value, entry = _forward(costs, price, temperature)
        breaks = soft.draw(costs, entry, temperature, uniform)
        return jnp.where(jnp.isfinite(value), path_cost(costs, price, breaks), value), breaks

    uniform = jax.random.uniform(key, (costs.shape[0] - 1,), costs.dtype)
    value, breaks = precisely(draw, fixed, price, temperature, uniform)
    return as_partition(costs, penalty, value, breaks)


def _forward(costs: AnyCosts, penalty: Scalar, temperature: Scalar) -> tuple[Scalar, Column]:
    value, entry = soft.forward(costs, penalty, temperature)
    usable = (penalty > -math.inf) & (temperature >= 0) & (temperature < math.inf)
    return jnp.where(usable, value, jnp.nan), entry


def _checked(
    costs: ArrayLike | LazyCosts, penalty: ArrayLike, temperature: ArrayLike
) -> tuple[AnyCosts, Scalar, Scalar]:
    if isinstance(temperature, numbers.Real):
        real_number("temperature", temperature, 0)
    checked = square(costs)
    return checked, scalar("penalty", penalty, checked), scalar("temperature", temperature, checked)
