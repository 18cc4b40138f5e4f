"""A minimum that is found by Newton's method, and differentiated by its own condition.

L-BFGS ends a thousandth of a nat from the optimum, which is enough to compare segments. A
derivative needs the optimum itself.
"""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float

Theta = Float[Array, " theta"]
Square = Float[Array, "theta theta"]
# A loss is a function of theta and the data.
Loss = Callable[[Theta, Any], Float[Array, ""]]

_MOST_STEPS = 200
# Both tolerances are on the nats that a further step promises.
_TOLERANCE, _TOLERABLE = 1e-12, 1e-3
_FLAT = 1e-12


class _State(NamedTuple):
    theta: Theta
    loss: Float[Array, ""]
    gradient: Theta
    step: Theta
    curvature: Square
    reach: Theta
    promise: Float[Array, ""]
    steps: Any


def descend(
    loss: Loss, start: Theta, projection: Square, data: Any
) -> tuple[Theta, Float[Array, ""], Bool[Array, ""]]:
    """A minimum within the range of `projection`, its loss, and whether the steps converged."""

    def attempt(state: _State) -> _State:
        theta = state.theta - state.step
        value, gradient, curvature = _derivatives(loss, theta, projection, data)
        is_finite = jnp.isfinite(value + gradient.sum() + curvature.sum())
        accepted = is_finite & (value <= state.loss + 1e-14 * jnp.abs(value))
        # Each entry has its own longest move, so that a kink in one does not hold up the others.
        overshot = is_finite & (gradient * state.gradient < 0)
        shrinks = jnp.where(overshot.any() | accepted, overshot, True) & (state.steps > 0)
        grows = accepted & (jnp.abs(state.step) > state.reach / 2)
        reach = state.reach * jnp.where(shrinks, 0.5, jnp.where(grows, 2, 1))
        reach = jnp.where(accepted, reach, jnp.where(shrinks, reach / 2, reach * 0.8))
        found = theta, value, gradient, _positive(curvature)
        kept = state.theta, state.loss, state.gradient, state.curvature
        theta, value, gradient, curvature = (
            jnp.where(accepted, *pair) for pair in zip(found, kept, strict=True)
        )
        damped = projection @ (curvature + jnp.diag(jnp.abs(gradient) / reach)) @ projection
        step = projection @ _solve(damped + jnp.eye(len(theta)) - projection, gradient)
        promise = jnp.where(accepted & (state.promise < _TOLERANCE), 0, step @ gradient + 1e-300)
        return _State(theta, value, gradient, step, curvature, reach, promise, state.steps + 1)

    def unfinished(state: _State) -> Array:
        return (state.promise > 0) & (state.steps < _MOST_STEPS)

    zeros, far = jnp.zeros_like(start), jnp.array(jnp.inf)
    first = _State(projection @ start, far, zeros, zeros, projection, zeros + 1, far, 0)
    last = lax.while_loop(unfinished, attempt, first)
    return last.theta, last.loss, last.promise < _TOLERABLE


@functools.partial(jax.custom_jvp, nondiff_argnums=(0,))
def at_minimum(loss: Loss, theta: Theta, projection: Square, data: Any) -> Theta:
    """`theta`, which moves with the data so that the gradient of the loss stays zero."""
    return theta


@at_minimum.defjvp
def _moved(loss: Loss, primals: tuple, steps: tuple) -> tuple[Theta, Theta]:
    theta, (_, projection, data) = at_minimum(loss, *primals), primals
    _, push = jax.jvp(lambda data: jax.grad(loss)(theta, data), (data,), (steps[2],))
    curvature = _derivatives(loss, theta, projection, data)[2]
    inverse = _solve(curvature, projection)
    return theta, -projection @ inverse @ push


def _derivatives(loss: Loss, theta: Theta, projection: Square, data: Any) -> tuple:
    """The loss, and its gradient and curvature as if it were a bowl outside the projection."""

    def slope(theta: Theta) -> tuple:
        value, gradient = jax.value_and_grad(loss)(theta, data)
        return gradient, (value, gradient)

    curvature, (value, gradient) = jax.jacfwd(slope, has_aux=True)(theta)
    curvature = projection @ curvature @ projection + jnp.eye(len(theta)) - projection
    return value, projection @ gradient, curvature


def _units(matrix: Square) -> Theta:
    diagonal = lax.stop_gradient(jnp.abs(jnp.diag(matrix)))
    return jnp.sqrt(jnp.where(diagonal > 0, diagonal, 1))


def _positive(curvature: Square) -> Square:
    """The curvature with its negative eigenvalues turned, so that a step leaves a saddle."""
    units = jnp.outer(_units(curvature), _units(curvature))
    values, vectors = jnp.linalg.eigh(jnp.nan_to_num(curvature / units))
    return (vectors * jnp.abs(values)) @ vectors.T * units


def _solve(matrix: Square, target: Array) -> Array:
    return jnp.linalg.solve(matrix + _FLAT * jnp.diag(_units(matrix) ** 2), target)
