"""What a gradient needs: the derivative of the costs of a tile, in closed form.

A fit is a minimum over its coefficients, so it can be differentiated with them held fixed.
That is far cheaper, to compile and to run, than differentiating the steps that found them.
"""

import abc

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, ArrayLike, Float, Int

Ends = Float[Array, "position ..."]
Lengths = Int[Array, "stop start"]


class Tangents(abc.ABC):
    """The derivative of one kind of cost. Hashable, and holds no data."""

    @abc.abstractmethod
    def ends(self, values: Array) -> tuple[Ends, Ends]:
        """What a segment reads from a prepared series where it starts, and where it stops."""

    @abc.abstractmethod
    def change(
        self, point: tuple[Ends, Ends, Array], step: tuple[Ends, Ends, Array], lengths: Lengths
    ) -> Float[Array, "stop start"]:
        """The change in each cost for a step in the starts, the stops and the constants.

        It is linear in `step`, differentiable in `point`, and zero for a segment that is too short.
        """


def kept(value: Array, divisor: ArrayLike = 1) -> Array:
    """`value / divisor`, computed once.

    XLA repeats a cheap operation in each of its consumers, and so a whole recursion in each of
    its steps. It keeps the result of a division, if a barrier stops it from becoming a product.
    """
    return value / lax.optimization_barrier(jnp.full_like(value, divisor))
