"""What `jaxseg.core` needs from a model: its costs and fits, as pure functions of JAX arrays."""

import abc
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from jaxseg._families.channels import COLLINEAR
from jaxseg._search.costs import Costing, Prepared
from jaxseg._search.tangents import Tangents


class Data(NamedTuple):
    """One series and its covariates, finite and in float64."""

    y: Float[Array, "time *channel"]
    exog: Float[Array, "time covariate"] | None = None


class Edges(NamedTuple):
    """The segments of a series. Those past the last are empty, and start at its end."""

    starts: Int[Array, " segment"]
    stops: Int[Array, " segment"]

    @classmethod
    def of(cls, breaks: Int[Array, " most"], n: int) -> "Edges":
        """The edges of these breaks, which ascend and are padded with -1."""
        inner = jnp.where(breaks < 0, n, breaks).astype(jnp.int32)
        return cls(jnp.pad(inner, (1, 0)), jnp.pad(inner, (0, 1), constant_values=n))

    @property
    def used(self) -> Bool[Array, " segment"]:
        return self.stops > self.starts

    def filled(self) -> "Edges":
        """The edges with the first segment for each empty one, whose fit could spoil a gradient."""
        return Edges(*map(self.filled_rows, self))

    def filled_rows(self, rows: Array) -> Array:
        return rows[jnp.where(self.used, jnp.arange(len(rows)), 0)]

    def members(self, n: int) -> Int[Array, " time"]:
        """The segment of each observation."""
        return jnp.cumsum(jnp.zeros(n, jnp.int32).at[self.starts[1:]].add(1, mode="drop"))

    def sums(self, terms: Float[Array, "time *column"]) -> Float[Array, "segment *column"]:
        """Each segment's sums. An empty segment gets the first one's."""
        sums = jax.ops.segment_sum(terms, self.members(len(terms)), len(self.starts), True)
        return self.filled_rows(sums)


class Fits(NamedTuple):
    """The segments' fits. The entries of an empty segment are ignored, but must be finite.

    Attributes:
        costs: Each segment's term in the criterion, in the units of the input.
        orders: Each segment's order.
        params: Each segment's estimates, in the order of the likelihood's `parameter_names`.
        common: The code length of whatever the segments share.
    """

    costs: Float[Array, " segment"]
    orders: Int[Array, " segment"]
    params: Float[Array, "segment name"]
    common: Float[Array, ""] | float = 0.0


class Traced(abc.ABC):
    """A likelihood whose segments can be fitted under `jit`. Hashable, and holds no data."""

    @abc.abstractmethod
    def fit(self, data: Data, edges: Edges) -> Fits:
        """The fits of these segments, differentiable in the data."""

    def is_degenerate(self, data: Data) -> Bool[Array, ""]:
        """Whether the likelihood's `check` would refuse these values."""
        return jnp.array(False)

    def calibrated(self, calibration: float) -> "Traced":
        raise ValueError("only a pairwise likelihood has a calibration; leave it out")


class Searchable(Traced):
    """A traced likelihood whose segments have costs in closed form too."""

    @property
    @abc.abstractmethod
    def costing(self) -> Costing:
        """The costing of the pruned search."""

    @property
    def shares(self) -> bool:
        """Whether its costs depend on estimates that all segments share."""
        return False

    @property
    def has_two_starts(self) -> bool:
        """Whether shared estimates can settle wrongly, from too many breaks or from too few."""
        return False

    @abc.abstractmethod
    def prepared(self, data: Data, edges: Edges | None = None) -> Prepared:
        """The series to search, with what is shared estimated given these segments, if any."""

    def dense(self, data: Data) -> Prepared:
        """The series as `dense_costing` takes it."""
        return self.prepared(data)

    @property
    def dense_costing(self) -> Costing:
        """The costing of a matrix, in which each entry is a segment's whole cost."""
        return self.costing

    @property
    def tangents(self) -> Tangents | None:
        """The derivative of the dense costs, if automatic differentiation can be bettered."""
        return None


def are_dependent(columns: Float[Array, "time column"], centred: bool) -> Bool[Array, ""]:
    """Whether `check_independent` would refuse these columns."""
    deviations = lax.stop_gradient(columns - columns[0] if centred else columns)
    unit = deviations / jnp.abs(deviations).max(axis=0)
    unit -= centred * unit.mean(axis=0)
    unit /= jnp.linalg.norm(unit, axis=0)
    return ~(jnp.diag(jnp.linalg.cholesky(unit.T @ unit)) >= COLLINEAR).all()


def on_host(function: Callable[..., Any], like: Any, *arguments: Any) -> Any:
    """Call NumPy code, whose real results have the shapes of `like` and no derivative.

    Numbers cross as pairs of words, since a callback would round them to the caller's precision.
    """
    arguments = jax.tree.map(lambda x: jnp.asarray(lax.stop_gradient(x), float), arguments)

    def call(*words: Any) -> Any:
        values = jax.tree.map(lambda x: np.array(x).view(np.float64)[..., 0], words)
        return jax.tree.map(
            lambda x: np.array(x, float)[..., None].view(np.uint32), function(*values)
        )

    shapes = jax.tree.map(lambda x: jax.ShapeDtypeStruct((*np.shape(x), 2), np.uint32), like)
    words = jax.tree.map(lambda x: lax.bitcast_convert_type(x, jnp.uint32), arguments)
    found = jax.pure_callback(call, shapes, *words, vmap_method="sequential")
    return jax.tree.map(lambda x: lax.bitcast_convert_type(x, jnp.float64), found)
