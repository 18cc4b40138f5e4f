"""Fits given segments by gradient inside a JAX program, differentiably in the data."""

import abc
import functools
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float

from jaxseg._contract.traced import Data, Edges, Fits, Traced, on_host
from jaxseg._families.gradient.family import Choice, Family
from jaxseg._families.gradient.implicit import at_minimum, descend
from jaxseg._families.gradient.pool import all_starts


class Framed(NamedTuple):
    """What `FitData` holds of a series, with each segment's `log_scale`."""

    z: Array
    constants: Any
    centre: Any
    scale: Any
    log_scale: Float[Array, " segment"]


class TracedFits(Traced):
    """Fits by gradient under `jit`. Each segment takes the class that costs least."""

    if TYPE_CHECKING:

        @property
        def choices(self) -> Sequence[Choice]: ...

        @property
        def names(self) -> Sequence[str]: ...

        @property
        def calibration(self) -> float: ...

    @abc.abstractmethod
    def framed(self, y: Array, edges: Edges) -> Framed: ...

    @abc.abstractmethod
    def sums(self, family: Any, series: Framed, edges: Edges) -> Float[Array, "segment feature"]:
        """The sums that the weights multiply. An empty segment gets the first one's."""

    @abc.abstractmethod
    def units(self, family: Any, series: Framed) -> tuple[Any, Any]:
        """The offset and the factor that put each natural parameter in the input's units."""

    @property
    def has_fixed_starts(self) -> bool:
        """Whether the starts ignore the data. Any others are fetched from NumPy, on the host."""
        return False

    def fit(self, data: Data, edges: Edges) -> Fits:
        series = self.framed(data.y, edges)
        families = dict.fromkeys(choice.family for choice in self.choices)
        found = [self._fit_family(family, series, edges) for family in families]
        costs, orders, params = (jnp.stack(field) for field in zip(*found, strict=True))
        best = costs.argmin(axis=0), jnp.arange(costs.shape[1])
        return Fits(costs[best] + series.log_scale / self.calibration, orders[best], params[best])

    def _fit_family(self, family: Family, series: Framed, edges: Edges) -> tuple:
        choices = [choice for choice in self.choices if choice.family == family]
        starts = self._starts(choices, series, edges.filled())
        # Each start has a row of its own in these.
        tried = [c for c, own in zip(choices, starts, strict=True) for _ in range(own.shape[1])]
        projections = jnp.array([choice.basis @ choice.basis.T for choice in tried])
        penalties = jnp.array([(choice.nats, choice.dimension / 2) for choice in tried])
        orders = jnp.array([choice.order for choice in tried])
        loss, (offset, factor) = functools.partial(_loss, family), self.units(family, series)
        places = np.equal.outer(family.names(), self.names)

        def segment(sums: Array, starts: Array, size: Array) -> tuple:
            data, nats = (sums, series.constants), penalties[:, 0] + penalties[:, 1] * jnp.log(size)
            search = jax.vmap(functools.partial(descend, loss), (0, 0, None))
            thetas, losses, converged = search(starts, projections, lax.stop_gradient(data))
            best = jnp.argmin(losses / self.calibration + nats)
            theta = at_minimum(loss, thetas[best], projections[best], data)
            cost = jnp.where(converged[best], loss(theta, data), jnp.nan) / self.calibration
            params = (offset + factor * family.natural(theta, series.constants)) @ places
            return cost + nats[best], orders[best], params

        sizes = jnp.subtract(*edges.filled()[::-1]).astype(float)
        return jax.vmap(segment)(self.sums(family, series, edges), jnp.hstack(starts), sizes)

    def _starts(
        self, choices: list[Choice], series: Framed, edges: Edges
    ) -> list[Float[Array, "segment start theta"]]:
        def stand_in(field: Any) -> np.ndarray:
            return (
                field
                if isinstance(field, np.ndarray)
                else 1 + np.random.default_rng(0).random(field.shape)
            )

        with jax.ensure_compile_time_eval(), np.errstate(all="ignore"):
            trial = jax.tree.map(stand_in, (series.z, series.constants))
            like = [all_starts(choice, *trial) for choice in choices]
        like = [np.broadcast_to(own, (len(edges.starts), *own.shape)) for own in like]
        if self.has_fixed_starts:
            return [jnp.asarray(own, float) for own in like]

        def fetch(z: np.ndarray, constants: Any, edges: Edges) -> list[np.ndarray]:
            windows = [z[int(start) : int(stop)] for start, stop in zip(*edges, strict=True)]
            return [
                np.stack([_guessed(choice, part, constants, own.shape[1:]) for part in windows])
                for choice, own in zip(choices, like, strict=True)
            ]

        return on_host(fetch, like, series.z, series.constants, edges)


def _guessed(choice: Choice, z: np.ndarray, constants: Any, shape: tuple) -> np.ndarray:
    try:
        with np.errstate(all="ignore"):
            return np.resize(all_starts(choice, z, constants), shape)
    except (np.linalg.LinAlgError, ArithmeticError, ValueError):
        # A program cannot raise. The fit fails instead, and gives a status.
        return np.full(shape, np.nan)


def _loss(family: Family, theta: Array, data: tuple[Array, Any]) -> Float[Array, ""]:
    sums, constants = data
    weights = family.weights(family.natural(theta, constants), constants)
    return -jnp.sum(sums * jnp.where((sums == 0) & ~jnp.isfinite(weights), 0, weights))
