"""A `CostModel` in JAX. Statistics that are written in NumPy are fetched from the host."""

import dataclasses
import functools
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float, Int

from jaxseg._contract.traced import Data, Edges, Fits, Searchable, on_host
from jaxseg._families.summed.costs import SummedCosting
from jaxseg._families.sums import PrefixSums
from jaxseg._forks import float64
from jaxseg._search.costs import Costing, Costs, Positions, Prepared, SegmentCosts
from jaxseg._status import SeriesError


class _Rows(NamedTuple):
    """The fields of `Summands` as arrays, with `shown` one or zero, and what the search takes."""

    statistics: Any
    parameters: Any
    shown: Any
    constants: Any
    searched: Any


@dataclasses.dataclass(frozen=True)
class TracedSums(Searchable):
    """A `CostModel` under `jit`. `summands` is the class of what the model makes of a series."""

    model: Any
    summands: Any

    @property
    def costing(self) -> Costing:
        return self.model._prepared(self.summands(np.ones((1, 4)), 1, (), np.zeros(1)))[0]

    @property
    def dense_costing(self) -> Costing:
        return _WholeCosting(self.model._costing())

    @property
    def shares(self) -> bool:
        return self.model._shares

    def prepared(self, data: Data, edges: Edges | None = None) -> Prepared:
        return self._rows(data.y, edges).searched

    def dense(self, data: Data) -> Prepared:
        rows = self._rows(data.y, None)
        values = jnp.column_stack([rows.statistics, rows.constants])
        return Prepared(values, rows.parameters, jnp.zeros(()))

    def fit(self, data: Data, edges: Edges) -> Fits:
        rows, (starts, stops) = self._rows(data.y, edges), edges.filled()
        sums, sizes = edges.sums(rows.statistics), (stops - starts).astype(float)
        costs = jax.vmap(self.model._costing().loss)(sums, sizes) + edges.sums(rows.constants)
        costs += rows.parameters / 2 * jnp.log(sizes)
        params = jax.vmap(lambda *window: jnp.asarray(self.model.estimate(*window), float))
        return Fits(costs, 0 * starts, jnp.where(rows.shown > 0, params(sums, sizes), 0))

    def _rows(self, y: Array, edges: Edges | None) -> _Rows:
        n, d = len(y), len(self.model.names)
        try:
            statistics = jnp.asarray(self.model.statistics(y), float)
        except (TypeError, AttributeError, jax.errors.JAXIndexError):
            return self._fetched(y, edges)
        self.model._check_statistics(statistics.shape, n)
        searched = Prepared(statistics, jnp.array([n, d], float), jnp.zeros(()))
        return _Rows(statistics, jnp.array(d, float), jnp.ones(d), jnp.zeros(n), searched)

    def _fetched(self, y: Array, edges: Edges | None) -> _Rows:
        model = self.model

        def rows(summands: Any) -> _Rows:
            shown = np.isin(model.names, summands.shown)
            statistics, parameters, _, constants, _ = summands
            return _Rows(statistics, parameters, shown, constants, model._prepared(summands)[1])

        with jax.ensure_compile_time_eval(), np.errstate(all="ignore"):
            trial = np.asarray(model.statistics(np.ones(len(y))), float)
            model._check_statistics(trial.shape, len(y))
            like = rows(self.summands(trial, 0, (), np.zeros(len(y))))

        def fetch(y: np.ndarray, stops: np.ndarray | None) -> _Rows:
            given = None if stops is None else [0, *np.unique(stops).astype(int).tolist()]
            try:
                with float64():
                    return rows(model._summands(y, model._share(y, given)))
            except SeriesError:
                return jax.tree.map(lambda field: np.full(np.shape(field), np.nan), like)

        name = type(model).__name__
        return on_host(
            fetch, like, _undifferentiated(name, y), None if edges is None else edges.stops
        )


@functools.partial(jax.custom_jvp, nondiff_argnums=(0,))
def _undifferentiated(name: str, y: Array) -> Array:
    return y


@_undifferentiated.defjvp
def _refuse(name: str, primals: tuple, steps: tuple) -> tuple:
    raise ValueError(f"{name}.statistics has no derivative unless it is written with jax.numpy")


@dataclasses.dataclass(frozen=True)
class _WholeCosting(Costing):
    """A row holds the statistics and then what their loss leaves out, so nothing is left out."""

    summed: SummedCosting

    def costs(
        self, values: Array, constants: Array, min_size: Int[Array, ""], step: int = 1
    ) -> "_WholeCosts":
        return _WholeCosts(PrefixSums.of(values), constants, min_size, self.summed)


class _WholeCosts(SegmentCosts):
    sums: PrefixSums
    parameters: Float[Array, ""]
    min_size: Int[Array, ""]
    summed: SummedCosting = eqx.field(static=True)

    def exact(self, starts: Positions, stops: Positions) -> Costs:
        allowed, table = stops - starts >= self.min_size, self.sums.table
        # The loss of a window that is too short may be NaN, which would spoil the gradient.
        starts = jnp.where(allowed, starts, 0).ravel()
        stops = jnp.where(allowed, stops, table.shape[-1] - 1).ravel()
        sums, sizes = self.sums.between(starts, stops), (stops - starts).astype(table.dtype)
        # A run of zeros must sum to zero, whatever order the prefix sums were added in.
        rounding = 64 * jnp.finfo(table.dtype).eps * jnp.abs(table[1]).max(axis=1, keepdims=True)
        sums -= lax.stop_gradient(jnp.where(jnp.abs(sums) > rounding, 0, sums))
        costs = jax.vmap(self.summed.loss, (1, 0))(sums[:-1], sizes) + sums[-1]
        costs += self.parameters / 2 * jnp.log(sizes)
        return jnp.where(allowed, costs.reshape(allowed.shape), jnp.inf)
