"""Mean shifts in JAX, under noise whose coefficients are known."""

import dataclasses
import math
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from jaxseg._contract.scaling import standardise
from jaxseg._contract.traced import Data, Edges, Fits, Searchable, are_dependent
from jaxseg._families.levels.costs import LevelCosting
from jaxseg._families.levels.noise import MAD_TO_SD, ARNoise, code_length
from jaxseg._models.mean_shift.covariates import JUMP, SLOPE_RIDGE
from jaxseg._search.costs import Prepared

Columns = Float[Array, "time column"]


class _Common(NamedTuple):
    """What is shared, standardised. `net` weighs the series and covariates into what they leave."""

    net: Float[Array, " column"]
    sigma: Float[Array, ""]


@dataclasses.dataclass(frozen=True)
class TracedLevels(Searchable):
    phi: tuple[float, ...]
    refit: bool

    @property
    def costing(self) -> LevelCosting:
        return LevelCosting(len(self.phi), pays_for_level=True)

    @property
    def shares(self) -> bool:
        return self.refit

    @property
    def has_two_starts(self) -> bool:
        return self.refit

    @property
    def _noise(self) -> ARNoise:
        """The noise at unit size, since its estimated size is traced."""
        return ARNoise(self.phi, 1.0)

    def is_degenerate(self, data: Data) -> Bool[Array, ""]:
        return jnp.array(False) if data.exog is None else are_dependent(data.exog, centred=True)

    def prepared(self, data: Data, edges: Edges | None = None) -> Prepared:
        columns, _, scale, floor = _standardised(data)
        net, sigma = self._common(columns, floor, edges)
        values, weight = self._noise.columns(columns @ net / sigma, len(self.phi))
        return Prepared(values, jnp.array(weight), _each(sigma * scale[0]))

    def fit(self, data: Data, edges: Edges) -> Fits:
        columns, centre, scale, floor = _standardised(data)
        (n, width), order = columns.shape, len(self.phi)
        net, sigma = self._common(columns, floor, edges if self.refit else None)
        levels, shocks = self._levels(columns, edges)
        starts, stops = edges.filled()
        sizes, sd = (stops - starts).astype(float), sigma * scale[0]
        costs = edges.sums((shocks @ net / sigma) ** 2) / 2 + self._noise.start(order)[1]
        costs += sizes * _each(sd) + jnp.log(sizes) / 2
        weights = net * scale[0] / scale
        shared = jnp.concatenate([-weights[1:], jnp.array(self.phi), sd[None]])
        means = (centre + scale * levels) @ weights
        params = jnp.column_stack([means, jnp.tile(shared, (len(means), 1))])
        common = code_length(order, n) + (width - 1) / 2 * math.log(n)
        return Fits(costs, jnp.full(len(means), order), params, common)

    def _common(self, columns: Columns, floor: Array, edges: Edges | None) -> _Common:
        if edges is None:
            net = _first_net(columns)
            steps = jnp.diff(self._noise.whitened(columns @ net)[len(self.phi) :])
            variance = (MAD_TO_SD * jnp.median(jnp.abs(steps))) ** 2 / 2 if len(steps) else 0.0
        else:
            shocks = self._levels(columns, edges)[1]
            net = _net(shocks, self._noise.whitened(columns))
            variance = jnp.mean((shocks @ net) ** 2)
        return _Common(net, jnp.sqrt(jnp.maximum(variance, floor)))

    def _levels(self, columns: Columns, edges: Edges) -> tuple[Float[Array, "segment _"], Columns]:
        """Each column's levels and whitened residuals, with the noise afresh in each segment."""
        edge, members = len(self.phi), edges.members(len(columns))
        # By place in a segment, the weight of each lag.
        table = np.zeros((edge + 1, edge + 1))
        for place, row in enumerate(self._noise.start(edge)[0]):
            table[place, : place + 1] = row[place::-1]
        table[edge] = [1, *np.negative(self.phi)]
        places = jnp.minimum(jnp.arange(len(columns)) - edges.starts[members], edge)
        weights = jnp.asarray(table)[places]
        values = sum(weights[:, lag, None] * _lagged(columns, lag) for lag in range(edge + 1))
        ones = weights.sum(axis=1, keepdims=True)
        levels = edges.sums(ones * values) / edges.sums(ones**2)
        return levels, values - ones * levels[members]


def _standardised(data: Data) -> tuple[Columns, Array, Array, Array]:
    """The series and then its covariates, with their centres and scales, and the series' floor."""
    rows = data.y[None] if data.exog is None else jnp.vstack([data.y, data.exog.T])
    values, centre, scale, floor = map(jnp.asarray, standardise(rows))
    return values.T, centre, scale, floor[0]


def _lagged(z: Array, lag: int) -> Array:
    return jnp.pad(z, [(lag, 0)] + [(0, 0)] * (z.ndim - 1))[: len(z)]


def _each(sd: Array) -> Array:
    return jnp.log(sd) + math.log(2 * math.pi) / 2


def _net(columns: Columns, whole: Columns) -> Float[Array, " column"]:
    """The weights that leave the residual of the first column on the others."""
    x, own_ridge = columns[:, 1:], SLOPE_RIDGE * jnp.diag(jnp.sum(whole[:, 1:] ** 2, axis=0))
    return jnp.append(1.0, -jnp.linalg.solve(x.T @ x + own_ridge, columns[:, 0] @ x))


def _first_net(columns: Columns) -> Float[Array, " column"]:
    """The weights before any break is known, as in `Covariates.first_slopes`."""
    if columns.shape[1] == 1:
        return jnp.ones(1)
    moves = jnp.diff(columns, axis=0)
    net = _net(moves, moves)
    misfit = moves @ net
    calm = jnp.abs(misfit) <= JUMP * jnp.median(jnp.abs(misfit))
    return net + _net(calm[:, None] * moves.at[:, 0].set(misfit), moves).at[0].set(0)
