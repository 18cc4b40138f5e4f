"""A fitted segment as a linear process: to simulate it, score data under it, or draw it."""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

Lags = Float[np.ndarray, "order channel channel"]
ManyLags = Float[np.ndarray, "*batch order channel channel"]
Paths = Float[np.ndarray, "time channel replicate"]

_BLOCK = 32


class Dynamics(NamedTuple):
    """`y[t] = intercept + x[t] @ loadings + sum(lags[j] @ y[t-1-j]) + sigma * (mixing @ e[t])`."""

    intercept: Float[np.ndarray, " channel"]
    loadings: Float[np.ndarray, "regressor channel"]
    lags: Lags
    sigma: Float[np.ndarray, " channel"]
    mixing: Float[np.ndarray, "channel channel"]

    @classmethod
    def named(
        cls,
        params: Mapping[str, float],
        order: int,
        channels: int | None,
        regressors: Sequence[str] = (),
        coefficient: str = "ar",
    ) -> "Dynamics":
        """The process that a segment's `params` describe. An absent name stands for zero."""

        def read(name: str, rank: int) -> np.ndarray:
            values = [params.get(key, 0.0) for key in indexed(name, channels, rank)]
            return np.array(values).reshape((channels or 1,) * rank)

        size = channels or 1
        lags = np.array([read(f"{coefficient}{lag + 1}", 2) for lag in range(order)])
        lags = lags.reshape(order, size, size)
        intercept = read("intercept", 1) + (np.eye(size) - lags.sum(axis=0)) @ read("mean", 1)
        loadings = np.array([read(name, 1) for name in regressors]).reshape(-1, size)
        mixing = np.eye(size)
        if size > 1:
            values, vectors = np.linalg.eigh(read("corr", 2) + read("corr", 2).T + mixing)
            mixing = vectors * np.sqrt(np.maximum(values, 1e-12))
        return cls(intercept, loadings, lags, read("sigma", 1), mixing)

    @property
    def order(self) -> int:
        return len(self.lags)

    @property
    def channels(self) -> int:
        return len(self.sigma)

    def drift(self, regressors: np.ndarray) -> Float[np.ndarray, "time channel"]:
        return self.intercept + regressors @ self.loadings

    def noise(self, length: int, replicates: int, rng: np.random.Generator) -> Paths:
        draws = rng.standard_normal((length, self.channels, replicates))
        return (self.sigma[:, None] * self.mixing) @ draws

    def extend(self, past: Paths, drift: np.ndarray, rng: np.random.Generator) -> Paths:
        """`past`, followed by a simulated row for each row of `drift`."""
        shocks = drift[..., None] + self.noise(len(drift), past.shape[-1], rng)
        return np.concatenate([past, recurse(self.lags, shocks, past)])

    def log_density(self, values: Paths, drift: np.ndarray) -> Float[np.ndarray, "time replicate"]:
        """The log-density of the last `len(drift)` rows of `values`, given their past."""
        errors = (whiten(self.lags, values)[-len(drift) :] - drift[..., None]) / self.sigma[:, None]
        errors = np.linalg.inv(self.mixing) @ errors
        volume = np.log(self.sigma).sum() + np.linalg.slogdet(self.mixing)[1]
        return -((errors**2).sum(axis=1) + self.channels * math.log(2 * math.pi)) / 2 - volume

    def log_spectrum(self, frequencies: np.ndarray) -> Float[np.ndarray, "frequency channel"]:
        """The log10 spectral density of each channel, at frequencies in cycles a step."""
        waves = np.exp(-2j * np.pi * np.outer(frequencies, np.arange(1, self.order + 1)))
        unitless = self.lags * self.sigma[None, None, :] / self.sigma[None, :, None]
        response = np.linalg.pinv(np.eye(self.channels) - np.einsum("fj,jrs->frs", waves, unitless))
        power = np.sum(np.abs(response @ self.mixing) ** 2, axis=2)
        return np.log10(np.maximum(power, 1e-300)) + 2 * np.log10(self.sigma)


def indexed(name: str, channels: int | None, rank: int) -> list[str]:
    """`sigma[0]` or `ar1[0,1]` for each entry, or the bare name for a model of one series."""
    if channels is None:
        return [name]
    return [f"{name}[{','.join(map(str, at))}]" for at in np.ndindex(*(channels,) * rank)]


def noise_names(channels: int | None, correlated: bool) -> list[str]:
    pairs = zip(*np.triu_indices(channels or 1, 1), strict=True) if correlated else ()
    return indexed("sigma", channels, 1) + [f"corr[{r},{s}]" for r, s in pairs]


def whiten(lags: Lags, values: Paths) -> Paths:
    """The innovations: each row less what its lags predict, with zeros before the first."""
    shocks = values.copy()
    for lag, matrix in enumerate(lags, start=1):
        shocks[lag:] -= matrix * values[:-lag] if matrix.size == 1 else matrix @ values[:-lag]
    return shocks


def recurse(
    lags: Lags, shocks: Paths, past: Paths | None = None, response: np.ndarray | None = None
) -> Paths:
    """Undo `whiten`, going on from `past`. A matrix product takes a block of steps at a time.

    `response` is the lags' `block_response`, if that is known already.
    """
    order, (length, channels, replicates) = len(lags), shocks.shape
    if order == 0 or length == 0:
        return shocks
    values = np.concatenate([np.zeros((order, channels, replicates)), shocks])
    if past is not None and len(past):
        values[max(order - len(past), 0) : order] = past[-order:]
    matrix = block_response(lags, length) if response is None else response
    known, rows = order * channels, values.reshape(-1, replicates)
    for first in range(0, length * channels, len(matrix)):
        block = rows[first : first + known + len(matrix)]
        block[known:] = matrix[: len(block) - known, : len(block)] @ block
    return values[order:]


def block_response(lags: ManyLags, length: int = _BLOCK) -> Float[np.ndarray, "*batch row input"]:
    """How a block of up to `length` steps depends on the values before it and on its shocks."""
    *batch, order, channels, _ = lags.shape
    known, weights = order * channels, _side_by_side(lags[..., ::-1, :, :])
    size = known + min(length, max(1, _BLOCK // channels)) * channels
    response = np.tile(np.eye(size), (*batch, 1, 1))
    for row in range(known, size, channels):
        response[..., row : row + channels, :] += weights @ response[..., row - known : row, :]
    return response[..., known:, :]


def stabilised(lags: ManyLags, radius: float) -> ManyLags:
    """The lags with their roots shrunk together, if need be, to within `radius`."""
    *batch, order, channels, _ = lags.shape
    if order == 0:
        return lags
    if lags.size == 1:
        return lags * (radius / max(abs(lags.item()), radius))
    companion = np.tile(np.eye(order * channels, k=-channels), (*batch, 1, 1))
    companion[..., :channels, :] = _side_by_side(lags)
    shrink = radius / np.abs(np.linalg.eigvals(companion)).max(-1, initial=radius, keepdims=True)
    return lags * (shrink ** np.arange(1, order + 1))[..., None, None]


def _side_by_side(lags: ManyLags) -> Float[np.ndarray, "*batch channel order*channel"]:
    *batch, order, channels, _ = lags.shape
    return lags.swapaxes(-3, -2).reshape(*batch, channels, order * channels)
