"""Fits many windows at once by L-BFGS, in one compiled program for each family."""

import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float

from jaxseg._families.gradient.family import Family
from jaxseg._forks import float64
from jaxseg._search.devices import hardware, uses_only_cards

# The tolerance is in log-likelihood, of which a nat of the criterion takes one or more.
_TOLERANCE = 1e-3
_MEMORY = 10
_LONGEST_MOVE, _BACKTRACK, _SUFFICIENT = 1.0, 0.25, 1e-4


class Optimum(NamedTuple):
    """Where each fit ended. `loss` is minus the log-likelihood."""

    theta: Float[Array, "*fit theta"]
    loss: Float[Array, "*fit"]
    gradient: Float[Array, "*fit theta"]
    natural: Float[Array, "*fit name"]
    weights: Float[Array, "*fit feature"]
    converged: Bool[Array, "*fit"]


class _State(NamedTuple):
    best: Optimum
    direction: Array
    step: Array
    memory: Any
    evaluations: Array


def minimise(
    family: Family,
    constants: Any,
    statistics: Float[np.ndarray, "fit feature"],
    starts: Float[np.ndarray, "fit theta"],
    basis: Float[np.ndarray, "theta free"],
    evaluations: int,
) -> Optimum:
    """Fit each row within the span of `basis`. With one evaluation, score it where it starts."""
    # The fits of a call wait for the slowest, so a CPU takes few, and fewer if they are costly.
    size = 256 if uses_only_cards(hardware()) else 16 if statistics.shape[1] < 1000 else 2
    projection, count = basis @ basis.T, len(starts)
    parts = []
    with float64():
        for first in range(0, count, size):
            rows = np.minimum(np.arange(first, first + size), count - 1)
            inputs = statistics[rows], starts[rows] @ projection, projection, constants, evaluations
            parts.append(minimise_together(family, *inputs))
        return jax.tree.map(lambda *fields: np.concatenate(fields)[:count], *parts)


@functools.partial(jax.jit, static_argnums=0)
def minimise_together(
    family: Family,
    statistics: Array,
    starts: Array,
    projection: Array,
    constants: Any,
    evaluations: Array,
) -> Optimum:
    import optax

    lbfgs = optax.scale_by_lbfgs(memory_size=_MEMORY)

    def fit(statistics: Array, start: Array) -> Optimum:
        def loss(theta: Array) -> tuple[Array, tuple[Array, Array]]:
            natural = family.natural(theta, constants)
            weights = family.weights(natural, constants)
            return -jnp.sum(jnp.where(statistics != 0, statistics * weights, 0)), (natural, weights)

        def attempt(state: _State) -> _State:
            """One evaluation: a step is taken or shortened, so that no fit holds up others."""
            theta = state.best.theta - state.step * state.direction
            (value, (natural, weights)), gradient = jax.value_and_grad(loss, has_aux=True)(theta)
            gradient = jnp.sum(projection * gradient[None, :], axis=1)
            promised = state.step * jnp.sum(state.best.gradient * state.direction)
            gain = state.best.loss - value
            accepted = (gain >= _SUFFICIENT * promised) & jnp.isfinite(value + jnp.sum(gradient))

            with jax.default_matmul_precision("highest"):
                direction, memory = lbfgs.update(gradient, state.memory, theta)
            # After a stretch of negative curvature the direction can point uphill.
            downhill = jnp.sum(direction * gradient) > 0
            steepest = gradient / jnp.maximum(jnp.abs(gradient).max(), 1)
            direction, memory = _choose(
                downhill, (direction, memory), (steepest, lbfgs.init(theta))
            )
            converged = (gain < _TOLERANCE) & (jnp.sum(direction * gradient) < _TOLERANCE)
            step = jnp.minimum(1, _LONGEST_MOVE / jnp.abs(direction).max())
            best = Optimum(theta, value, gradient, natural, weights, converged)
            moved = _State(best, direction, step, memory, state.evaluations + 1)

            stalled = (promised < _TOLERANCE**2) & jnp.isfinite(state.best.loss)
            shortened = state._replace(
                best=state.best._replace(converged=stalled),
                step=_BACKTRACK * state.step,
                evaluations=state.evaluations + 1,
            )
            return _choose(accepted, moved, shortened)

        def unfinished(state: _State) -> Array:
            return ~state.best.converged & (state.evaluations < evaluations)

        natural, weights = jax.tree.map(jnp.zeros_like, jax.eval_shape(loss, start)[1])
        still = jnp.zeros_like(start)
        nowhere = Optimum(
            start, jnp.array(jnp.inf, start.dtype), still, natural, weights, jnp.array(False)
        )
        first = _State(nowhere, still, jnp.ones((), start.dtype), lbfgs.init(start), jnp.array(0))
        return lax.while_loop(unfinished, attempt, first).best

    return jax.vmap(fit)(statistics, starts)


def _choose(condition: Array, if_true: Any, if_false: Any) -> Any:
    return jax.tree.map(functools.partial(jnp.where, condition), if_true, if_false)
