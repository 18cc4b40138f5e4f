"""Vector autoregressions and moving averages, whose pairs are bivariate normal."""

import dataclasses
import math
from collections.abc import Sequence
from typing import Any, Literal

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float

from jaxseg._contract.answer import Segment
from jaxseg._contract.dynamics import Dynamics, Paths, indexed, noise_names, recurse, whiten
from jaxseg._contract.replicas import Replica, vector_regime
from jaxseg._families.gradient.family import Choice
from jaxseg._families.pairwise.family import Channels, PairFamily, Vector

Structure = Literal["free", "diagonal", "exchangeable"]
NoiseKind = Literal["full", "diagonal", "spherical"]

_LARGEST_ROOT = 0.999
# Roots under 0.85 pass through the squashing unchanged, so that it hardly bends the likelihood.
_SHARPNESS = 32
# A matrix to the power 2^8 gives its spectral radius to 1%, and 2^13 terms sum a covariance.
_SQUARINGS, _DOUBLINGS = 8, 13
# The sums of squares that a fit sees cannot resolve a smaller standardised variance.
_LEAST_VARIANCE = 1e-8
_BURN_IN = 200


@dataclasses.dataclass(frozen=True)
class Gaussian(PairFamily):
    """Theta holds the means, the coefficients, and the noise's factors `U D`: log D, then U."""

    max_order: int
    moving_average: bool
    centred: bool

    @property
    def _coefficient(self) -> str:
        return "ma" if self.moving_average else "ar"

    def names(self) -> list[str]:
        c = self.channels
        lags = [f"{self._coefficient}{lag + 1}" for lag in range(self.max_order)]
        coefficients = [key for name in lags for key in indexed(name, c, 2)]
        return indexed("mean", c, 1) + coefficients + noise_names(c, correlated=True)

    def choice(self, order: int, structure: Structure, noise: NoiseKind) -> Choice:
        c = self.channels
        own, distinct = np.eye(c, dtype=int), np.arange(c * c).reshape(c, c)
        pattern = {
            "free": distinct,
            "diagonal": np.where(own, distinct, -1),
            "exchangeable": own,
        }[structure]
        each, same, pairs = np.arange(c), np.zeros(c, int), np.arange(c * (c - 1) // 2)
        blocks = [
            (same if structure == "exchangeable" else each) if self.centred else same - 1,
            *(
                pattern.ravel() if lag < order else 0 * own.ravel() - 1
                for lag in range(self.max_order)
            ),
            same if noise == "spherical" else each,
            pairs if noise == "full" else 0 * pairs - 1,
        ]
        apart = max(c * c, 2)
        groups = np.concatenate([np.where(b < 0, -1, b + k * apart) for k, b in enumerate(blocks)])
        shown = tuple(name for name, group in zip(self.names(), groups, strict=True) if group >= 0)
        # Such coefficients must stand in for the noise's correlation, and can do so in many ways.
        multimodal = structure == "free" and noise != "full" and order > 0 and c > 1
        return Choice(self, groups, order, f"{structure}, {noise} noise", shown, multimodal)

    def _split(self, vector: Any) -> tuple[Any, Any, Any, Any]:
        c, size = self.channels, self.max_order * self.channels**2
        coefficients = vector[c : c + size].reshape(self.max_order, c, c)
        return vector[:c], coefficients, vector[c + size : 2 * c + size], vector[2 * c + size :]

    def natural(self, theta: Array, constants: Array) -> Array:
        c = self.channels
        mean, raw, log_scales, below = self._split(theta)
        pairs = np.triu_indices(c, 1)
        factor = jnp.eye(c).at[pairs[::-1]].set(below) * jnp.exp(log_scales)[None, :]
        noise = _product(factor, factor.T) + jnp.diag(constants)
        sigma = jnp.sqrt(jnp.diag(noise))
        correlation = (noise / jnp.outer(sigma, sigma))[pairs]
        # A moving average is kept invertible as an autoregression is kept stationary.
        coefficients = -_stationary(-raw) if self.moving_average else _stationary(raw)
        return jnp.concatenate([mean, coefficients.ravel(), sigma, correlation])

    def autocovariances(self, natural: Array) -> Float[Array, "lag channel channel"]:
        """Entry `[h, r, s]` is the covariance of `y[t, r]` and `y[t - h, s]`."""
        c, order = self.channels, self.max_order
        _, coefficients, sigma, correlation = self._split(natural)
        upper = jnp.zeros((c, c)).at[np.triu_indices(c, 1)].set(correlation)
        noise = (upper + upper.T + jnp.eye(c)) * jnp.outer(sigma, sigma)
        if self.moving_average or order == 0:
            taps = [jnp.eye(c), *coefficients, *[jnp.zeros((c, c))] * self.max_lag]
            shaped = [_product(noise, tap.T) for tap in taps[: order + 1]]
            lags = range(self.max_lag + 1)
            return jnp.stack([sum(map(_product, taps[lag:], shaped)) for lag in lags])

        def double(state: tuple[Array, Array], _: None) -> tuple[tuple[Array, Array], None]:
            total, power = state
            return (total + _product(_product(power, total), power.T), _product(power, power)), None

        companion = _companion(coefficients)
        first = jnp.pad(noise, (0, (order - 1) * c))
        (state, _), _ = lax.scan(double, (first, companion), length=_DOUBLINGS)
        columns = [state[:, :c]]
        for _ in range(self.max_lag):
            columns.append(_product(companion, columns[-1]))
        return jnp.stack(columns)[:, :c]

    def weights(self, natural: Array, constants: Array) -> Float[Array, " feature"]:
        c, covariance = self.channels, self.autocovariances(natural)
        paired = np.ones(covariance.shape, bool)
        paired[0] = np.tri(c, k=-1)
        variance = jnp.diag(covariance[0])
        now, before = variance[None, :, None], variance[None, None, :]
        determinant = jnp.where(paired, now * before - covariance**2, 1)
        # The entries of each pair's precision matrix.
        a, b, g = (jnp.where(paired, x / determinant, 0) for x in (before, now, covariance))
        mean_now, mean_before = natural[None, :c, None], natural[None, None, :c]
        pull_now, pull_before = a * mean_now - g * mean_before, b * mean_before - g * mean_now
        constant = jnp.log(determinant) + pull_now * mean_now + pull_before * mean_before
        constant = -(constant / 2 + paired * math.log(2 * math.pi)).sum(axis=(1, 2))
        parts = [pull_now.sum(2), pull_before.sum(1), -a.sum(2) / 2, -b.sum(1) / 2]
        return jnp.concatenate([constant[:, None], *parts, g.reshape(len(g), -1)], axis=1).ravel()

    def constants(self, z: Any, floor: Any) -> Any:
        return z.__array_namespace__().maximum(floor, _LEAST_VARIANCE * (z**2).mean(axis=0))

    traced_constants = constants

    def statistics(self, z: Channels, constants: np.ndarray) -> list[Any]:
        from scipy.sparse import csr_array

        tables, width = [], 1 + 4 * self.channels + self.channels**2
        for lag in range(self.max_lag + 1):
            now, before = z[lag:], z[: len(z) - lag]
            rows = _pair_rows(now, before)
            columns = np.tile(lag * width + np.arange(width), len(now))
            edges = width * np.maximum(np.arange(len(z) + 1) - lag, 0)
            shape = len(z), (self.max_lag + 1) * width
            tables.append(csr_array((rows.ravel(), columns, edges), shape))
        return tables

    def starts(
        self, z: Channels, order: int, constants: np.ndarray
    ) -> Float[np.ndarray, "_ theta"]:
        c = self.channels
        mean = z.mean(axis=0) * self.centred
        # Least squares on a window padded with zeros solves the Yule-Walker equations.
        padded = np.pad(z - mean, ((order, order), (0, 0)))
        rows = np.hstack([padded[order - lag : len(padded) - lag] for lag in range(order + 1)])
        gram = rows.T @ rows / len(z) + np.diag(np.tile(constants, order + 1))
        slopes = np.linalg.solve(gram[c:, c:], gram[c:, :c])
        moments = np.zeros((self.max_order, c, c))
        moments[:order] = slopes.reshape(order, c, c).mT

        def theta(coefficients: np.ndarray, noise: np.ndarray) -> np.ndarray:
            factor = np.linalg.cholesky(noise + np.diag(constants))
            below = (factor / np.diag(factor))[np.triu_indices(c, 1)[::-1]]
            return np.concatenate([mean, coefficients.ravel(), np.log(np.diag(factor)), below])

        return np.stack(
            [theta(moments, gram[:c, :c] - gram[:c, c:] @ slopes), theta(0 * moments, gram[:c, :c])]
        )

    def centre_and_scale(self, y: Channels) -> tuple[Vector, Vector]:
        centre = y.mean(axis=0) * self.centred
        scale = np.hypot.reduce(y - centre, axis=0) / math.sqrt(len(y))
        return centre, np.where(scale > 0, scale, 1)

    def traced_centre_and_scale(self, y: Array) -> tuple[Array, Array]:
        centre = y.mean(axis=0) * self.centred
        variance = jnp.mean((y - centre) ** 2, axis=0)
        return centre, jnp.sqrt(jnp.where(variance > 0, variance, 1))

    def traced_sums(self, z: Array, constants: Array, owners: Array, segments: int) -> Array:
        rows = [_pair_rows(z, jnp.roll(z, lag, axis=0)) for lag in range(len(owners))]
        return jnp.hstack(
            [jax.ops.segment_sum(*x, segments) for x in zip(rows, owners, strict=True)]
        )

    def units(self, centre: Vector, scale: Vector) -> tuple[Vector, Vector]:
        xp: Any = scale.__array_namespace__()
        ratios = xp.tile((scale[:, None] / scale).ravel(), self.max_order)
        factor = xp.concatenate([scale, ratios, scale, xp.ones(math.comb(self.channels, 2))])
        return xp.pad(centre, (0, len(factor) - len(centre))), factor

    def _process(self, params: Any, order: int) -> Dynamics:
        return Dynamics.named(params, order, self.channels, coefficient=self._coefficient)

    def dynamics(self, params: Any, order: int) -> Dynamics | None:
        return None if self.moving_average else self._process(params, order)

    def replica(self, y: Channels, segments: Sequence[Segment]) -> Replica | None:
        def regime(params: Any, order: int) -> dict[str, Any]:
            mean = [params.get(name, 0.0) for name in indexed("mean", self.channels, 1)]
            return vector_regime(self._process(params, order), mean)

        if not self.moving_average:
            return None
        return Replica("VMA", [regime(segment.params, segment.order) for segment in segments])

    def simulate(
        self, natural: Vector, length: int, replicates: int, rng: np.random.Generator
    ) -> Paths:
        process = self._process(dict(zip(self.names(), natural, strict=True)), self.max_order)
        noise = process.noise(_BURN_IN + length, replicates, rng)
        values = (
            whiten(-process.lags, noise) if self.moving_average else recurse(process.lags, noise)
        )
        return values[_BURN_IN:] + natural[: self.channels, None]

    def residuals(self, params: Any, order: int, y: Channels, start: int, stop: int) -> np.ndarray:
        lags, first = self._process(params, order).lags, max(start - order, 0)
        mean = np.array([params.get(name, 0.0) for name in indexed("mean", self.channels, 1)])
        if self.moving_average:
            return recurse(-lags, (y[start:stop] - mean)[..., None])[..., 0]
        residuals = whiten(lags, (y[first:stop] - mean)[..., None])[..., 0]
        residuals[:order] = np.nan
        return residuals[start - first :]


def _pair_rows(now: Any, before: Any) -> Any:
    xp = now.__array_namespace__()
    products = (now[:, :, None] * before[:, None, :]).reshape(len(now), -1)
    return xp.hstack([xp.ones((len(now), 1)), now, before, now**2, before**2, products])


def _product(a: Array, b: Array) -> Array:
    # Small matrices fuse into their neighbours this way, and no GPU can round them to TF32.
    return (a[:, :, None] * b[None, :, :]).sum(axis=1)


def _companion(coefficients: Array) -> Array:
    order, c, _ = coefficients.shape
    return jnp.eye(order * c, k=-c).at[:c].set(jnp.concatenate(list(coefficients), axis=1))


def _stationary(raw: Array) -> Array:
    """Shrink all roots together to inside the unit circle, which keeps any pattern of the lags."""
    if not len(raw):
        return raw

    def square(power: Array, _: None) -> tuple[Array, Array]:
        energy = jnp.sum(power**2) + 1e-30
        return _product(power, power) / energy, jnp.log(energy) / 2

    # The norms of ever higher powers tend to the spectral radius from above.
    _, logs = lax.scan(square, _companion(raw), length=_SQUARINGS + 1)
    log_radius = jnp.sum(logs * 0.5 ** np.arange(_SQUARINGS + 1)) - math.log(_LARGEST_ROOT)
    log_shrink = -jax.nn.softplus(_SHARPNESS * log_radius) / _SHARPNESS
    return raw * jnp.exp(log_shrink * np.arange(1, len(raw) + 1))[:, None, None]
