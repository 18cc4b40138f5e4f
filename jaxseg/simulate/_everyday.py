"""Designs like the series that people bring: steps, trends, seasons, spikes and counts."""

import functools
from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, PRNGKeyArray

from jaxseg.simulate._design import Design, Observe, StudentT
from jaxseg.simulate._processes import ARMA, GARCH, Process

Path = Float[Array, " time"]


def _exponential(key: PRNGKeyArray, x: Path, growth: float = 0.0) -> Path:
    return jnp.exp(x + growth * jnp.linspace(0, 1, len(x)))


def _waits(key: PRNGKeyArray, x: Path) -> Path:
    return x * jax.random.exponential(key, x.shape, x.dtype)


def _counts(key: PRNGKeyArray, x: Path) -> Path:
    return jax.random.poisson(key, x).astype(x.dtype)


def _events(key: PRNGKeyArray, x: Path) -> Path:
    return jax.random.bernoulli(key, x).astype(x.dtype)


def _amounts(key: PRNGKeyArray, x: Path) -> Path:
    first, second = jax.random.split(key)
    return _events(first, x) * jnp.round(6 * jax.random.gamma(second, 0.8, x.shape, x.dtype), 1)


def _spiked(key: PRNGKeyArray, x: Path) -> Path:
    """Six spikes of twelve units."""
    first, second = jax.random.split(key)
    signs = jax.random.rademacher(first, (6,), x.dtype)
    return x.at[jax.random.randint(second, (6,), 0, len(x))].add(12 * signs)


def _on_a_line(key: PRNGKeyArray, x: Path, rise: float, turn: float = 0.0) -> Path:
    return x + rise * jnp.abs(jnp.linspace(0, 1, len(x)) - turn)


def _in_season(key: PRNGKeyArray, x: Path, period: int) -> Path:
    return x + 3 * jax.random.normal(key, (period,), x.dtype)[jnp.arange(len(x)) % period]


def _pulses(key: PRNGKeyArray, x: Path) -> Path:
    """`x` is their spacing, which wanders a little. The closer they are, the wider."""
    first, second = jax.random.split(key)
    pace = (1 + 0.4 * jax.random.normal(first, x.shape, x.dtype)) / x
    from_peak = (jnp.cumsum(pace) % 1 - 0.5) * x
    noise = 0.03 * jax.random.normal(second, x.shape, x.dtype)
    return jnp.exp(-((from_peak * x / 200) ** 2) / 2) + noise


def _built(
    regimes: Sequence[Process],
    breaks: Sequence[int],
    usual: int,
    observe: Observe | None = None,
    usual_noise: Any = "gaussian",
) -> Callable[..., Design]:
    def build(n: int = usual, noise: Any = usual_noise) -> Design:
        stretched = [position * n // usual for position in breaks]
        return Design(regimes, stretched, n, noise=noise, observe=observe)

    return build


def _levels(*means: float, rho: float = 0.0, sigma: float = 1.0) -> list[ARMA]:
    return [ARMA(rho, sigma=sigma, mean=mean) for mean in means]


def everyday() -> dict[str, Callable[..., Design]]:
    fixed, given, heavy = functools.partial(_levels, sigma=0), functools.partial, StudentT(3)
    calm, stormy = (GARCH(omega, 0.1, 0.85) for omega in (0.05, 0.35))
    return {
        "heavy_tails": _built(_levels(0), [], 800, None, heavy),
        "persistent_heavy_tails": _built(_levels(0, rho=0.85), [], 800, None, heavy),
        "skewed": _built(_levels(0, sigma=0.9), [], 800, _exponential),
        "waits": _built(fixed(1), [], 800, _waits),
        "rare_counts": _built(fixed(0.25), [], 800, _counts),
        "mostly_zero": _built(fixed(0.25), [], 800, _amounts),
        "spikes": _built(_levels(0, rho=0.4), [], 800, _spiked),
        "clusters": _built([calm], [], 1200),
        "random_walk": _built(_levels(0, rho=1), [], 800),
        "trend": _built(_levels(0), [], 400, given(_on_a_line, rise=12)),
        "growth": _built(_levels(0, rho=1, sigma=0.025), [], 300, given(_exponential, growth=4)),
        "season": _built(_levels(0), [], 700, given(_in_season, period=28)),
        "pulses": _built(fixed(70), [], 2400, _pulses),
        "large_step": _built(_levels(0, 18, rho=0.75), [140], 360),
        "step_in_walk": _built(_levels(0, 22, rho=1), [220], 360),
        "step_in_heavy_tails": _built(_levels(0, 1), [280], 640, None, heavy),
        "step_in_skewed": _built(_levels(0, 0.5, sigma=0.5), [280], 640, _exponential),
        "step_in_season": _built(_levels(0, 3, rho=0.3), [130], 210, given(_in_season, period=7)),
        "late_step": _built(_levels(0, 7), [246], 250),
        "early_step": _built(_levels(0, 7), [6], 250),
        "brief_regime": _built(_levels(0, 7, 0), [150, 157], 360),
        "short_series": _built(_levels(0, 9), [10], 18),
        "small_steps": _built(_levels(0, 0.85, 0), [240, 440], 660),
        "regular_steps": _built(_levels(0, 4.5) * 5, range(50, 500, 50), 500),
        "turn": _built(_levels(0, 0), [144], 360, given(_on_a_line, rise=18, turn=0.4)),
        "step_on_trend": _built(_levels(0, 3.5), [150], 360, given(_on_a_line, rise=10)),
        "count_rate": _built(fixed(0.3, 1), [280], 640, _counts),
        "event_rate": _built(fixed(0.03, 0.13), [800], 1800, _events),
        "cluster_scale": _built([calm, stormy], [800], 1800),
        "pulse_shape": _built(fixed(90, 55), [1300], 2400, _pulses),
    }
