"""The regressions of given segments in JAX, from their sums of products."""

import dataclasses
import math

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float

from jaxseg._contract.traced import Data, Edges, Fits, Searchable, are_dependent
from jaxseg._families.autoregression.closed_form import ClosedForm
from jaxseg._families.regression.costs import noise_pivots
from jaxseg._families.regression.form import Form
from jaxseg._families.regression.regressors import Regressors
from jaxseg._families.regression.tangents import RegressionTangents
from jaxseg._search.costs import Prepared, ridge
from jaxseg._search.tangents import Tangents

Gram = Float[Array, "variable variable segment"]


@dataclasses.dataclass(frozen=True)
class TracedRegression(Searchable):
    """A regression under `jit`, with the variables of `RegressionCosts`."""

    likelihood: ClosedForm
    form: Form
    regressors: Regressors
    min_size: int

    @property
    def costing(self) -> ClosedForm:
        return self.likelihood

    @property
    def tangents(self) -> Tangents:
        return RegressionTangents(self.form, self.min_size)

    def prepared(self, data: Data, edges: Edges | None = None) -> Prepared:
        return self.likelihood.prepared(self.likelihood.standardise(self._observed(data)))

    def is_degenerate(self, data: Data) -> Bool[Array, ""]:
        """Whether the covariates are collinear. A constant channel only sits at the floor."""
        if data.exog is None:
            return jnp.array(False)
        return are_dependent(self._observed(data)[:, self.form.channels :], self.form.intercept)

    def fit(self, data: Data, edges: Edges) -> Fits:
        form, c = self.form, self.form.channels
        z, *units = self.likelihood.standardise(self._observed(data))
        centre, scale, floor = (jnp.reshape(field, -1) for field in units)
        starts, stops = edges.filled()
        sizes = (stops - jnp.maximum(starts, self.likelihood.initial_values)).astype(float)
        tables = _swept(self._gram(jnp.reshape(z, (len(z), -1)), edges, sizes), form)

        lowest = floor[:c, None] * sizes
        orders, kinds = np.arange(form.min_order, form.max_order + 1), form.correlated
        residuals = jnp.moveaxis(tables[orders, -c:], 0, 2)
        pivots = jnp.stack([noise_pivots(residuals, lowest, kind) for kind in kinds], axis=2)
        costs = sizes / 2 * jnp.log(2 * math.pi * pivots / sizes).sum(axis=0)
        logs = jnp.log(sizes)
        costs += jnp.array([[form.code_length(int(p), k, logs) for k in kinds] for p in orders])
        allowed = sizes >= form.shortest(orders[:, None, None], self.min_size)
        costs = jnp.where(allowed, costs, jnp.inf).reshape(-1, len(sizes))
        choice, each = costs.argmin(axis=0), jnp.arange(len(sizes))
        order, kind = form.min_order + choice // len(kinds), choice % len(kinds)

        table = tables[order, :, :, each]
        used = jnp.arange(table.shape[1] - c) < form.slopes(order)[:, None]
        slopes = jnp.where(used[:, :, None], table[:, :-c], 0)
        variances = jnp.maximum(jnp.diagonal(table[:, -c:], axis1=1, axis2=2), lowest.T)
        params = [
            self._in_units(slopes, centre, scale),
            scale[:c] * jnp.sqrt(variances / sizes[:, None]),
        ]
        if any(kinds):
            r, s = np.triu_indices(c, 1)
            shared = table[:, r - c, s] / jnp.sqrt(variances[:, r] * variances[:, s])
            params.append(jnp.where(jnp.array(kinds)[kind, None], jnp.clip(shared, -1, 1), 0))
        cost = costs[choice, each] + sizes * jnp.log(scale[:c]).sum()
        return Fits(cost, order, jnp.concatenate(params, axis=1))

    def _observed(self, data: Data) -> Array:
        return self.likelihood.observed(data.y, jnp.arange(len(data.y), dtype=float), data.exog)

    def _gram(self, z: Float[Array, "time column"], edges: Edges, sizes: Array) -> Gram:
        form, c, first = self.form, self.form.channels, self.form.max_order
        lagged = [z[first - lag : len(z) - lag] for lag in range(first + 1)]
        columns = [jnp.ones((len(z) - first, int(form.intercept))), lagged[0][:, c:]]
        x = jnp.concatenate(columns + [part[:, :c] for part in [*lagged[1:], lagged[0]]], axis=1)
        gram = _products(x, Edges(*(jnp.maximum(field - first, 0) for field in edges)))
        ridges = self._ridges(jnp.diagonal(gram, axis1=1, axis2=2))
        return jnp.moveaxis(gram + ridges[:, None] * jnp.eye(x.shape[1]), 0, -1)

    def _ridges(self, energies: Float[Array, "segment variable"]) -> Array:
        """The ridge that the search uses."""
        return jnp.asarray(ridge(energies))

    def _in_units(
        self, slopes: Float[Array, "segment slope channel"], centre: Array, scale: Array
    ) -> Float[Array, "segment name"]:
        form, c = self.form, self.form.channels
        sources = np.array([*range(c, form.width), *list(range(c)) * form.max_order], int)
        own, slopes = jnp.split(slopes * scale[:c], [int(form.intercept)], axis=1)
        slopes /= scale[sources, None]
        own += centre[:c] - jnp.sum(slopes * centre[sources, None], axis=1, keepdims=True)
        fixed, lags = jnp.split(slopes, [form.width - c], axis=1)
        parts = own, fixed, lags.reshape(len(lags), form.max_order, c, c).mT
        return jnp.concatenate([part.reshape(len(part), -1) for part in parts], axis=1)


def _products(x: Float[Array, "row variable"], edges: Edges) -> Float[Array, "segment _ _"]:
    """Each segment is cut into pieces of one size, so that matrix products do the work."""
    segments = len(edges.starts)
    size = min(max(len(x) // segments, 4), 256)
    counts = -((edges.starts - edges.stops) // size)
    pieces, ends = jnp.arange(len(x) // size + segments), jnp.cumsum(counts)
    owner = jnp.minimum(jnp.searchsorted(ends, pieces, side="right"), segments - 1)
    rows = (edges.starts[owner] + size * (pieces - (ends - counts)[owner]))[:, None] + jnp.arange(
        size
    )
    taken = x.at[jnp.where(rows < edges.stops[owner, None], rows, len(x))].get(
        mode="fill", fill_value=0
    )
    sums = jax.ops.segment_sum(taken.mT @ taken, owner, segments, indices_are_sorted=True)
    return edges.filled_rows(sums)


def _swept(gram: Gram, form: Form) -> Float[Array, "order variable channel segment"]:
    """At each order, the slopes of the variables used, and last the residuals' sums of products."""
    c, ridges = form.channels, ridge(jnp.diagonal(gram).T) / 2

    def sweep(table: Gram, pivot: Array) -> tuple[Gram, Array]:
        row = table[pivot] / jnp.maximum(table[pivot, pivot], ridges[pivot])
        is_pivot = (jnp.arange(len(table)) == pivot)[:, None, None]
        table = jnp.where(is_pivot, row, table - table[:, pivot, None] * row)
        return table, table[:, -c:]

    steps = lax.scan(sweep, gram, jnp.arange(len(gram) - c))[1]
    return jnp.concatenate([gram[None, :, -c:], steps])[form.slopes(0) :: c]
