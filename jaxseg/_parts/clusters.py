"""Volatility clusters: a variance that follows a GARCH(1, 1) process, as a weight for each row."""

import dataclasses
import functools
import math
from collections.abc import Sequence
from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Int, PRNGKeyArray

from jaxseg._contract.choices import SegmentLimits
from jaxseg._contract.description import Chooser, Details, Stored
from jaxseg._contract.rows import Rows, Scalars, Stack, Vector
from jaxseg._contract.weighting import NOTICEABLE, Sampler, Squares, Weighting, storable
from jaxseg._drive.requests import Steps, done, stacked
from jaxseg._families.gaussian.fit import GaussianFit

# The variance's reaction to the last squared residual, and its memory of the last variance.
Pair = tuple[float, float]
_PAIRS: tuple[Pair, ...] = (
    (0.03, 0.95),
    (0.06, 0.92),
    (0.1, 0.85),
    (0.12, 0.87),
    (0.2, 0.7),
    (0.25, 0.73),
    (0.45, 0.45),
)
# In mean squares. One wild value must not be taken for a long storm.
_LARGEST_SHOCK = 50.0
# The screen compares each residual's size with those of this many before it.
_SPAN = 10


@dataclasses.dataclass(frozen=True, eq=False)
class Clusters(Weighting):
    """`variances` are those that the weights came from, which later weightings build on."""

    switch, stage, rank = "clusters", 40, 50

    pair: Pair | None = None
    variances: Vector | None = None

    @classmethod
    def propose(cls, chooser: Chooser[GaussianFit]) -> Steps[None]:
        if chooser.best.description.part(cls) or _shows_clusters(chooser.best):
            yield from chooser.consider((yield from chooser.best.description.toggled(cls)))

    def refit(
        self, rows: Rows, edges: Sequence[int], earlier: GaussianFit | None, limits: SegmentLimits
    ) -> Steps[Self]:
        if earlier is None:
            return self
        offered = _PAIRS if self.pair is None else (self.pair,)
        # Where outliers get weights too, the mean size is a steadier guide than the mean square.
        power = 0.5 if sum(part.is_weighting for part in earlier.parts) > 1 else 1.0
        given = earlier.regressions.residuals, earlier.variances, rows.floor
        variances, weights, nats, best = yield _best_garch(*given, offered=offered, power=power)
        return type(self)(weights, float(nats), offered[best], variances)

    def apply(self, rows: Rows) -> Steps[Rows]:
        return done(rows.weighted(self.weights, self.nats)._replace(volatility=self.variances))

    def volatility(self, squares: Squares) -> Squares:
        assert self.pair
        shocks = np.minimum(squares, _LARGEST_SHOCK)
        return _garch(shocks / (np.median(shocks.mean(axis=-1)) + 1e-300) - 1, self.pair)

    def normal_scores(self, residuals: Vector) -> Vector:
        return residuals / np.sqrt(self.volatility(residuals**2))

    def sampler(self, inner: Any, squares: Vector) -> Sampler:
        assert self.pair
        usual = float(np.minimum(squares, _LARGEST_SHOCK).mean()) + 1e-30
        return functools.partial(_draw_garch, inner if callable(inner) else None, self.pair, usual)

    def words(self) -> list[str]:
        return ["volatility clusters"]

    def shared(self, rows: Rows) -> dict[str, float]:
        return dict(zip(("reaction", "memory"), self.pair or (), strict=True))

    def stored(self) -> Stored:
        return super().stored() | dict(zip([("law", 1), ("law", 2)], self.pair or (), strict=True))

    @classmethod
    def restored(cls, details: Details) -> Self | None:
        _, reaction, memory, _ = details.get("law", np.zeros(4)).tolist()
        return cls(*cls.stored_weights(details), (reaction, memory)) if reaction else None


def _shows_clusters(fit: GaussianFit) -> bool:
    """Whether sizes follow the last few, or the segments may each be one cluster."""
    if fit.rows.n < 4 * _SPAN:
        return False
    if fit.regressions.variances.max() > 1.5 * fit.regressions.variances.min():
        return True
    sizes = np.sqrt(fit.squares)
    sizes -= sizes.sum() / len(sizes)
    sums = sizes.cumsum()
    recent = sums[_SPAN:-1] - sums[: -_SPAN - 1]
    correlation = sizes[_SPAN + 1 :] @ recent / (sizes @ sizes + 1e-100)
    return correlation * math.sqrt(len(sizes) / _SPAN) > NOTICEABLE


@stacked
def _best_garch(
    residuals: Stack, variances: Stack, floor: Scalars, *, offered: tuple[Pair, ...], power: float
) -> tuple[Stack, Stack, Scalars, Int[np.ndarray, " series"]]:
    """The volatility, the weights, their price, and which of the pairs gave them."""
    (count, n), squares = residuals.shape, residuals**2 / variances
    shocks = np.minimum(squares, _LARGEST_SHOCK)
    surprises = shocks / (shocks.mean(axis=1, keepdims=True) + 1e-300) - 1
    paths = np.array([_garch(surprises, pair) for pair in offered])
    # Near one, the persistence must be given more finely.
    prices, best = -np.log(1 - np.sum(offered, axis=1)), np.zeros(count, int)
    if len(offered) > 1:
        spread = np.mean((squares / paths) ** power, axis=2) + 1e-300
        costs = n * np.log(spread) / power + np.log(paths).sum(axis=2)
        best = np.argmin(costs / 2 + prices[:, None], axis=0)
    volatility = np.maximum(paths[best, np.arange(count)], floor[:, None] / variances)
    nats = math.log(n) + np.log(volatility).sum(axis=1) / 2 + prices[best]
    return volatility, storable(1 / volatility), nats, best


def _garch(surprises: Squares, pair: Pair) -> Squares:
    """Each variance in units of the usual one, given how far the earlier squares exceeded that."""
    from scipy.signal import lfilter

    return 1 + lfilter([0, pair[0]], [1, -pair[1]], surprises)


def _draw_garch(
    inner: Sampler | None, pair: Pair, usual: float, key: PRNGKeyArray, shape: tuple[int, ...]
) -> Array:
    def step(variance: Array, draw: Array) -> tuple[Array, Array]:
        shock = jnp.minimum(variance * draw**2, _LARGEST_SHOCK) / usual
        return 1 + pair[0] * (shock - 1) + pair[1] * (variance - 1), draw * variance**0.5

    draws = (inner or jax.random.normal)(key, shape)
    return jax.lax.scan(step, jnp.ones_like(draws[0]), draws)[1]
