"""Volatility that clusters, by the Gaussian likelihood of a GARCH(1, 1) process."""

import math
from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxseg._contract.account import VOLATILITY_QUESTIONS
from jaxseg._contract.answer import Segment, Solved
from jaxseg._contract.replicas import Replica, about
from jaxseg._families.filters import deconvolve, delayed
from jaxseg._models.density import DensityModel
from jaxseg._status import SeriesError, Status

_HIGHEST_PERSISTENCE = 0.9999
# The floor is in units of the standardised series. Without it a flat stretch has no best fit.
_LEAST_VARIANCE = 1e-12
# Pairs of alpha and beta: usual for returns, hardly clustered, and nearly integrated.
_STARTS = np.array([[0.1, 0.8], [0.1, 0.1], [0.05, 0.94]])
_BLOCK = 100
_WIDEST_SCALE = 1e140


class GARCH(DensityModel):
    """Each segment is a GARCH(1, 1) process, such as returns follow.

    `y[t] = mean + e[t]`, where `e[t]` is Gaussian given the past, of variance
    `h[t] = omega + alpha * e[t-1]**2 + beta * h[t-1]`. A segment's `params` are `omega`, `alpha`
    and `beta`, with `alpha + beta < 1`. The `mean` is common to all, and in the result's `shared`.
    The recursion runs from the start of the series with each segment's own parameters. The
    residuals are `e[t] / sqrt(h[t])`, and so have no units.
    """

    names = ("omega", "alpha", "beta")

    def constrain(self, free: Array) -> Array:
        persistence = _HIGHEST_PERSISTENCE * jax.nn.sigmoid(free[1])
        alpha = persistence * jax.nn.sigmoid(free[2])
        omega = (_LEAST_VARIANCE + jnp.exp(free[0])) * (1 - persistence)
        return jnp.stack([omega, alpha, persistence - alpha])

    def log_density(self, params: Array, y: Array) -> Array:
        variance = _variance(params, y)
        return -(y**2 / variance + jnp.log(2 * math.pi * variance)) / 2

    def residuals(self, params: Array, y: Array) -> Array:
        return y / jnp.sqrt(_variance(params, y))

    def starts(self, y: np.ndarray) -> np.ndarray:
        (alpha, beta), variance = _STARTS.T, np.mean(y**2) + _LEAST_VARIANCE
        odds = (alpha + beta) / (1 - alpha - beta), alpha / beta
        return np.log(np.column_stack([np.full_like(alpha, variance), *odds]))

    @property
    def _questions(self) -> tuple[str, ...]:
        return VOLATILITY_QUESTIONS

    def _common_mean(self, y: Any) -> Any:
        """A mean in which calm stretches count for more, or a wild one would pull it off centre."""
        xp, blocks = y.__array_namespace__(), np.array_split(range(len(y)), len(y) // _BLOCK or 1)
        sizes, places = np.array([len(block) for block in blocks]), np.arange(len(blocks[0]))
        centre = xp.median(y)
        unit = xp.maximum(xp.abs(y - centre).max(), 1 / _WIDEST_SCALE)
        rows = np.minimum([block[0] + places for block in blocks], len(y) - 1)
        values = xp.where(places < sizes[:, None], (y - centre)[rows] / unit, 0)
        variances = (values**2).sum(axis=1) / sizes
        positive = xp.where(variances > 0, variances, 1)
        mean = xp.average(values.sum(axis=1) / sizes, weights=positive.min() / positive)
        return centre + variances.all() * unit * mean

    def _replica(self, solved: Solved, segments: Sequence[Segment]) -> Replica:
        regimes = [dict(segment.params) for segment in segments]
        return Replica("GARCH", regimes, about(solved.answer.findings.shared["mean"]))

    def _units(self, centre: float, scale: float) -> tuple[np.ndarray, np.ndarray]:
        if isinstance(scale, float) and not 1 / _WIDEST_SCALE < scale < _WIDEST_SCALE:
            raise SeriesError(
                Status.NON_FINITE,
                f"the series has a scale of {scale:.0e}, too far from 1 for omega; rescale it",
            )
        return np.zeros(3), scale ** np.array([2.0, 0, 0])


def _variance(params: Array, y: Array) -> Array:
    """The conditional variance, which starts at its long-run value."""
    omega, alpha, beta = params
    news = omega + alpha * delayed(y**2, 1)
    return deconvolve(-beta[None], news.at[0].set(omega / (1 - alpha - beta)))
