"""Stochastic volatility, whose pair densities are double integrals over the hidden volatility.

Quadrature at every pair would take seconds for each fit. A pair's log-density is instead computed
on a grid of log |y|, and interpolated in a way that is exact for both its extremes: quadratic in
log |y| far out in the tails, and linear in y^2 where the volatility is constant.
"""

import dataclasses
import functools
import math
from collections.abc import Iterator, Sequence
from typing import Any, Literal

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxseg._contract.account import VOLATILITY_QUESTIONS
from jaxseg._contract.answer import Segment
from jaxseg._contract.dynamics import Paths, indexed, recurse
from jaxseg._contract.replicas import Replica, about
from jaxseg._families.gradient.family import Choice
from jaxseg._families.pairwise.family import Channels, PairFamily, Vector

Structure = Literal["common", "diagonal", "exchangeable"]

# Ten nodes an axis would misjudge a break's gain by tens of nats.
_NODES = 30
_GRID, _LEAST_SPACING, _WIDEST_RANGE = 32, 0.2, 16.0
# The limits on the spread of the log standard deviation, and on its autoregression's roots.
_LARGEST_SPREAD, _LARGEST_ROOT = 3.0, 0.999
_UNDERFLOW = 1e-150
# The mean and variance of log |e| for standard normal e.
_LOG_MEAN, _LOG_VARIANCE = -0.6351814227307391, math.pi**2 / 8
_BURN_IN = 200


def pair_log_density(
    first: Float[Array, " a"], second: Float[Array, " b"], spreads: Array, correlation: Array
) -> Float[Array, "a b"]:
    """The log-density of two returns whose log volatilities are bivariate normal about zero.

    The returns are given as log |y|. This is Gauss-Hermite quadrature over the first volatility,
    and over the second given the first.
    """
    nodes, weights = np.polynomial.hermite_e.hermegauss(_NODES)
    weights = weights / (2 * math.pi)

    def normal(logs: Array, log_sd: Array) -> Array:
        squares = jnp.exp(2 * logs).reshape(-1, *(1,) * log_sd.ndim)
        return jnp.exp(-squares * (jnp.exp(-2 * log_sd) / 2)[None] - log_sd[None])

    given = correlation * nodes[:, None] + jnp.sqrt(1 - correlation**2) * nodes[None, :]
    inner = (normal(second, spreads[1] * given) * weights[None, None]).sum(axis=2)
    outer = normal(first, spreads[0] * nodes) * weights[None]
    return jnp.log(jnp.matmul(outer, inner.T, precision="highest") + _UNDERFLOW)


@dataclasses.dataclass(frozen=True)
class Volatility(PairFamily):
    """`y[t] = sigma exp(h[t] / 2) e[t]`, with `h[t] = B h[t-1] + sigma_eta u[t]`.

    Attributes:
        structure: B is `phi I` for "common"; diagonal, with all else by channel too, for
            "diagonal"; and has `phi` on its diagonal and `phi_cross` off it for "exchangeable".
        cross_pairs: Whether different channels are paired.
    """

    structure: Structure
    cross_pairs: bool

    @property
    def questions(self) -> tuple[str, ...]:
        return VOLATILITY_QUESTIONS

    @property
    def uses(self) -> int:
        return super().uses if self.cross_pairs else 2 * self.max_lag

    @property
    def _sets(self) -> int:
        """How many sets of (sigma, phi, sigma_eta) theta has."""
        return self.channels if self.structure == "diagonal" else 1

    def names(self) -> list[str]:
        c = self.channels if self.channels > 1 else None
        own = [key for name in ("sigma", "phi", "sigma_eta") for key in indexed(name, c, 1)]
        return own + ["phi_cross"] * (self.structure == "exchangeable")

    def choice(self) -> Choice:
        size = 3 * self._sets + (self.structure == "exchangeable")
        return Choice(self, np.arange(size), 1, self.structure, tuple(self.names()))

    def natural(self, theta: Array, constants: Array) -> Array:
        c = self.channels
        level, root, spread = (
            jnp.broadcast_to(x, c) for x in theta[: 3 * self._sets].reshape(3, -1)
        )
        root, spread = _LARGEST_ROOT * jnp.tanh(root), _LARGEST_SPREAD * jax.nn.sigmoid(spread)
        if self.structure != "exchangeable":
            return jnp.concatenate([jnp.exp(level), root, 2 * spread * jnp.sqrt(1 - root**2)])
        # B's eigenvalues are `root`, and for the channels' sum `common`.
        common = _LARGEST_ROOT * jnp.tanh(theta[3:])
        cross = (common - root[:1]) / c
        gain = (c - 1) / c / (1 - root**2) + 1 / c / (1 - common**2)
        return jnp.concatenate([jnp.exp(level), root + cross, 2 * spread / jnp.sqrt(gain), cross])

    @functools.cached_property
    def _kinds(self) -> list[tuple[int, list[tuple[int, int]]]]:
        """The lag and the (later, earlier) channels of the pairs that share a density."""
        kinds: dict[tuple, list[tuple[int, int]]] = {}
        for lag, r, s in np.ndindex(self.max_lag + 1, self.channels, self.channels):
            if (r > s or lag) and (self.cross_pairs or r == s):
                alike = (r, s) if self.structure == "diagonal" else r == s
                kinds.setdefault((lag, alike), []).append((r, s))
        return [(lag, pairs) for (lag, _), pairs in kinds.items()]

    def weights(self, natural: Array, constants: Array) -> Float[Array, " feature"]:
        c = self.channels
        sigma, phi, sigma_eta = natural[: 3 * c].reshape(3, c)
        cross = natural[-1] if self.structure == "exchangeable" else 0.0
        root, common = phi - cross, phi + (c - 1) * cross

        def covariance(lag: Any, r: Any, same: Any) -> Array:
            own, shared = (x[r] ** lag / (1 - x[r] ** 2) for x in (root, common))
            return same * own + (shared - own) / c

        lag, r, s = np.array([(lag, *pairs[0]) for lag, pairs in self._kinds]).T
        variance = covariance(0, np.arange(c), 1)
        correlation = jnp.stack(
            [
                covariance(int(h), a, int(a == b)) / variance[a]
                for h, a, b in zip(lag, r, s, strict=True)
            ]
        )
        spread, level = sigma_eta * jnp.sqrt(variance) / 2, jnp.log(sigma)
        first, second = (constants[None, :] - level[x, None] for x in (r, s))
        spreads = jnp.stack([spread[r], spread[s]], axis=1)
        tables = jax.vmap(pair_log_density)(first, second, spreads, correlation)
        return (tables - (level[r] + level[s])[:, None, None]).ravel()

    def constants(self, z: Channels, floor: Vector) -> np.ndarray:
        """The grid. Smaller returns, and zeros, count as its lowest value."""
        logs = _nonzero_logs(z.ravel())
        return _grid(np.quantile(logs, 0.005), logs.max())

    def statistics(self, z: Channels, constants: np.ndarray) -> list[Any]:
        from scipy.sparse import csr_array

        tables = []
        for lag, (entries, columns) in enumerate(self._interpolation(z, constants)):
            edges = 16 * entries.shape[1] * np.maximum(np.arange(len(z) + 1) - lag, 0)
            shape = len(z), len(self._kinds) * _GRID**2
            tables.append(csr_array((entries.ravel(), columns.ravel(), edges), shape))
        return tables

    def traced_sums(self, z: Array, constants: Array, owners: Array, segments: int) -> Array:
        sums = jnp.zeros((segments, len(self._kinds) * _GRID**2))
        for lag, (entries, columns) in enumerate(self._interpolation(z, constants)):
            sums = sums.at[owners[lag, lag:, None, None, None], columns].add(entries, mode="drop")
        return sums

    def _interpolation(self, z: Any, constants: Any) -> Iterator[tuple[Any, Any]]:
        """For each lag, the weights of the 4 by 4 features about each pair, and which those are."""
        xp = z.__array_namespace__()
        spacing, near = constants[1] - constants[0], np.arange(4)
        places = xp.minimum((_logs(z, constants[0]) - constants[0]) / spacing, _GRID - 1)
        firsts = xp.clip(places.astype(np.int32) - 1, 0, _GRID - 4)

        def basis(x: Any) -> Any:
            return xp.stack([xp.ones_like(x), x, x**2, xp.exp(2 * spacing * x)], axis=-1)

        shares = basis(places - firsts) @ xp.linalg.inv(basis(1.0 * near))
        nodes = firsts[..., None] + near.astype(np.int32)
        for lag in range(self.max_lag + 1):
            found = [
                (k, *pair) for k, (h, pairs) in enumerate(self._kinds) if h == lag for pair in pairs
            ]
            kind, r, s = np.array(found, np.int32).reshape(-1, 3).T
            later, earlier = slice(lag, None), slice(len(z) - lag)
            entries = shares[later, r, :, None] * shares[earlier, s, None, :]
            columns = (kind[:, None] * _GRID + nodes[later, r])[..., None] * _GRID
            yield entries, columns + nodes[earlier, s, None, :]

    def starts(
        self, z: Channels, order: int, constants: np.ndarray
    ) -> Float[np.ndarray, "_ theta"]:
        """A start from the moments of log |y|, and then the same with other persistences."""
        logs = _logs(z, constants[0])
        axis = 0 if self.structure == "diagonal" else None
        level = np.reshape(logs.mean(axis), -1)
        logs = logs - level
        variance = np.clip((logs**2).mean(axis) - _LOG_VARIANCE, 0.05, 4).reshape(-1)
        root = np.clip((logs[1:] * logs[:-1]).mean(axis) / variance, -0.8, 0.8)
        spread = -np.log(_LARGEST_SPREAD / np.sqrt(variance) - 1)
        roots = [np.arctanh(x + 0 * root) for x in (root, 0.9, -0.5)]
        extra = int(self.structure == "exchangeable")
        return np.array([[*level - _LOG_MEAN, *x, *spread, *x[:extra]] for x in roots])

    def centre_and_scale(self, y: Channels) -> tuple[Vector, Vector]:
        centre = np.median(y, axis=0)
        return centre, np.exp([np.median(_nonzero_logs(column)) for column in (y - centre).T])

    def traced_centre_and_scale(self, y: Array) -> tuple[Array, Array]:
        centre = jnp.median(y, axis=0)
        return centre, jnp.exp(jnp.nan_to_num(jnp.nanmedian(_logs_or_nan(y - centre), axis=0)))

    def traced_constants(self, z: Array, floor: Any) -> Array:
        low, high = jnp.nan_to_num(jnp.nanquantile(_logs_or_nan(z), jnp.array([0.005, 1])))
        return _grid(low, high)

    def units(self, centre: Vector, scale: Vector) -> tuple[Vector, Vector]:
        xp: Any = scale.__array_namespace__()
        factor = xp.pad(scale, (0, len(self.names()) - len(scale)), constant_values=1)
        return 0 * factor, factor

    def replica(self, y: Channels, segments: Sequence[Segment]) -> Replica:
        def regime(params: Any) -> dict[str, Any]:
            c, cross = self.channels, params.get("phi_cross", 0.0)
            sigma, phi, spread = np.reshape([params[x] for x in self.names()[: 3 * c]], (3, c))
            transition = np.diag(phi - cross) + cross if c > 1 else phi[0]
            return {"phi": transition, "sigma_eta": spread, "sigma": sigma}

        regimes = [regime(segment.params) for segment in segments]
        return Replica("SV", regimes, about(np.median(y, axis=0)))

    def simulate(
        self, natural: Vector, length: int, replicates: int, rng: np.random.Generator
    ) -> Paths:
        c = self.channels
        sigma, phi, sigma_eta = natural[: 3 * c].reshape(3, c, 1)
        cross = natural[-1] if self.structure == "exchangeable" else 0.0
        shocks = sigma_eta * rng.standard_normal((_BURN_IN + length, c, replicates))
        # The slowest roots outlast any burn-in, so the first value has its stationary variance.
        shocks[0] /= np.sqrt(1 - (phi - cross) ** 2)
        hidden = recurse((np.eye(c) * (phi - cross) + cross)[None], shocks)[_BURN_IN:]
        return sigma * np.exp(hidden / 2) * rng.standard_normal(hidden.shape)

    def residuals(self, params: Any, order: int, y: Channels, start: int, stop: int) -> np.ndarray:
        deviations = y[start:stop] - np.median(y, axis=0)
        return deviations if self.channels > 1 else deviations[:, 0]


def _grid(low: Any, high: Any) -> Any:
    xp = high.__array_namespace__()
    low = xp.maximum(low - math.log(2), high - _WIDEST_RANGE)
    return low + xp.maximum((high - low) / (_GRID - 1), _LEAST_SPACING) * np.arange(_GRID)


def _logs(z: Any, lowest: Any) -> Any:
    xp = z.__array_namespace__()
    return xp.log(xp.maximum(xp.abs(z), xp.exp(lowest)))


def _logs_or_nan(values: Array) -> Array:
    return jnp.where(values != 0, jnp.log(jnp.abs(jnp.where(values != 0, values, 1))), jnp.nan)


def _nonzero_logs(values: Vector) -> Vector:
    return np.log(np.abs(values[values != 0])) if values.any() else np.zeros(1)
