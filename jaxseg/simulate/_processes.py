"""The stationary processes that a design's regimes can be.

Each gives its parameters as arrays whose first axis, if they are lags, can be padded with zeros.
Regimes of one kind can then be stacked, and one recursion runs through them all.
"""

import abc
from collections.abc import Callable
from typing import Any, NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

Parameters = dict[str, Array]
Vector = Float[Array, " channel"]


class Recursion(NamedTuple):
    """`step(parameters, state, noise, hidden noise)` gives the next state and an observation."""

    start: Callable[[Parameters], Any]
    step: Callable[[Parameters, Any, Vector, Vector], tuple[Any, Vector]]


class Process(eqx.Module):
    @property
    @abc.abstractmethod
    def _recursion(self) -> Recursion: ...

    @abc.abstractmethod
    def _parameters(self) -> Parameters:
        """Among them `mean`, with an entry for each channel."""

    @property
    def _is_scalar(self) -> bool:
        """Whether a series has no axis of channels."""
        return False


def _apply(matrices: Array, vectors: Array) -> Vector:
    # Not a matrix product, which a GPU could round to TF32.
    return jnp.sum(matrices * vectors[:, None, :], axis=(0, 2))


def _pushed(newest: Array, past: Array) -> Array:
    return jnp.concatenate([newest[None], past])[:-1]


def _linear_start(p: Parameters) -> tuple[Array, Array]:
    return jnp.zeros_like(p["ar"][:, 0]), jnp.zeros_like(p["ma"][:, 0])


def _linear_step(p: Parameters, state: Any, noise: Vector, _: Vector) -> tuple[Any, Vector]:
    past, shocks = state
    shock = _apply(p["factor"][None], noise[None])
    value = _apply(p["ar"], past) + _apply(p["ma"], shocks) + shock
    return (_pushed(value, past), _pushed(shock, shocks)), p["mean"] + value


def _garch_start(p: Parameters) -> tuple[Array, Array]:
    variance = p["omega"] / jnp.maximum(1 - p["alpha"].sum() - p["beta"].sum(), 0.01)
    return jnp.full_like(p["alpha"], variance), jnp.full_like(p["beta"], variance)


def _garch_step(p: Parameters, state: Any, noise: Vector, _: Vector) -> tuple[Any, Vector]:
    squares, variances = state
    variance = p["omega"] + jnp.sum(p["alpha"] * squares) + jnp.sum(p["beta"] * variances)
    value = jnp.sqrt(variance) * noise
    return (_pushed(value[0] ** 2, squares), _pushed(variance, variances)), p["mean"] + value


def _volatility_step(p: Parameters, h: Any, noise: Vector, hidden: Vector) -> tuple[Any, Vector]:
    h = _apply(p["phi"][None], h[None]) + p["sigma_eta"] * hidden
    return h, p["mean"] + p["sigma"] * jnp.exp(h / 2) * noise


_LINEAR = Recursion(_linear_start, _linear_step)
_GARCH = Recursion(_garch_start, _garch_step)
_VOLATILITY = Recursion(lambda p: jnp.zeros_like(p["mean"]), _volatility_step)


def _numbers(name: str, value: Any, ranks: tuple[int, ...], least: float = -np.inf) -> Any:
    """An array on the host, which keeps float64 whatever JAX's setting, unless it is traced."""
    traced = any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(value))
    try:
        array = jnp.asarray(value) if traced else np.asarray(value, float)
    except (TypeError, ValueError) as error:
        raise ValueError(f"{name} must be real numbers, not {value!r}") from error
    if array.ndim not in ranks or (array.ndim > 1 and array.shape[-1] != array.shape[-2]):
        kinds = ["a number", "a list", "a square matrix", "a list of square matrices"]
        wanted = " or ".join(kinds[rank] for rank in ranks)
        raise ValueError(f"{name} must be {wanted}, not of shape {array.shape}")
    if not traced and not (np.isfinite(array) & (array >= least)).all():
        raise ValueError(
            f"{name} must be finite{' and not negative' * (least == 0)}, not {value!r}"
        )
    return array


def _each(name: str, value: Any, channels: int, least: float = -np.inf) -> Any:
    array = _numbers(name, value, (0, 1), least)
    if array.size not in (1, channels):
        raise ValueError(f"{name} must be one number, or one for each of the {channels} channels")
    return array + np.zeros(channels)


class ARMA(Process):
    """`x[t] = ar[0] x[t-1] + ... + e[t] + ma[0] e[t-1] + ...` about `mean`.

    `sigma` is the standard deviation of `e`.
    """

    ar: Float[ArrayLike, " p"]
    ma: Float[ArrayLike, " q"]
    sigma: Float[ArrayLike, ""]
    mean: Float[ArrayLike, ""]

    def __init__(self, ar: Any = (), ma: Any = (), sigma: Any = 1.0, mean: Any = 0.0) -> None:
        self.ar, self.ma = _numbers("ar", ar, (0, 1)), _numbers("ma", ma, (0, 1))
        self.sigma, self.mean = _numbers("sigma", sigma, (0,), 0), _numbers("mean", mean, (0,))

    _recursion = property(lambda self: _LINEAR)
    _is_scalar = property(lambda self: True)

    def _parameters(self) -> Parameters:
        lags = {name: jnp.reshape(getattr(self, name), (-1, 1, 1)) for name in ("ar", "ma")}
        return lags | {"factor": jnp.reshape(self.sigma, (1, 1)), "mean": jnp.reshape(self.mean, 1)}


class _Vector(Process):
    coefficients: Float[ArrayLike, "order channel channel"]
    covariance: Float[ArrayLike, "channel channel"]
    mean: Float[ArrayLike, " channel"]

    def __init__(self, coefficients: Any, covariance: Any, mean: Any) -> None:
        lags = _numbers("coefficients", coefficients, (2, 3))
        channels = lags.shape[-1]
        matrix = (
            np.eye(channels) if covariance is None else _numbers("covariance", covariance, (2,))
        )
        if len(matrix) != channels or (
            isinstance(matrix, np.ndarray)
            and not (np.allclose(matrix, matrix.T) and np.linalg.eigvalsh(matrix)[0] > 0)
        ):
            raise ValueError(f"covariance must be positive definite, and {channels} by {channels}")
        self.coefficients, self.covariance = lags.reshape(-1, channels, channels), matrix
        self.mean = _each("mean", mean, channels)

    _recursion = property(lambda self: _LINEAR)

    def _with_lags(self, used: str, unused: str) -> Parameters:
        lags, factor = jnp.asarray(self.coefficients), jnp.linalg.cholesky(self.covariance)
        return {used: lags, unused: lags[:0], "factor": factor, "mean": jnp.asarray(self.mean)}


class VAR(_Vector):
    """A vector autoregression about `mean`, with one matrix of `coefficients` or a list of them.

    `covariance` is that of the noise, by default the identity.
    """

    def __init__(self, coefficients: Any, covariance: Any = None, mean: Any = 0.0) -> None:
        super().__init__(coefficients, covariance, mean)

    def _parameters(self) -> Parameters:
        return self._with_lags("ar", "ma")


class VMA(_Vector):
    """A vector moving average, with the arguments of `VAR`."""

    def __init__(self, coefficients: Any, covariance: Any = None, mean: Any = 0.0) -> None:
        super().__init__(coefficients, covariance, mean)

    def _parameters(self) -> Parameters:
        return self._with_lags("ma", "ar")


class GARCH(Process):
    """`y[t] = sqrt(h[t]) e[t]`, where `h[t] = omega + alpha[0] y[t-1]^2 + beta[0] h[t-1] + ...`."""

    omega: Float[ArrayLike, ""]
    alpha: Float[ArrayLike, " p"]
    beta: Float[ArrayLike, " q"]

    def __init__(self, omega: Any, alpha: Any = (), beta: Any = ()) -> None:
        self.omega = _numbers("omega", omega, (0,), 0)
        self.alpha, self.beta = (
            _numbers("alpha", alpha, (0, 1), 0),
            _numbers("beta", beta, (0, 1), 0),
        )

    _recursion = property(lambda self: _GARCH)
    _is_scalar = property(lambda self: True)

    def _parameters(self) -> Parameters:
        lags = {name: jnp.reshape(getattr(self, name), -1) for name in ("alpha", "beta")}
        return lags | {"omega": jnp.asarray(self.omega), "mean": jnp.zeros(1)}


class SV(Process):
    """`y[t] = sigma exp(h[t] / 2) e[t]`, with `h[t] = phi h[t-1] + sigma_eta u[t]` and normal `u`.

    `phi` is a number for one series, or a matrix for several channels.
    """

    phi: Float[ArrayLike, "*channels"]
    sigma_eta: Float[ArrayLike, " channel"]
    sigma: Float[ArrayLike, " channel"]

    def __init__(self, phi: Any, sigma_eta: Any = 1.0, sigma: Any = 1.0) -> None:
        self.phi = transition = _numbers("phi", phi, (0, 2))
        channels = len(transition) if transition.ndim else 1
        self.sigma_eta = _each("sigma_eta", sigma_eta, channels, 0)
        self.sigma = _each("sigma", sigma, channels, 0)

    _recursion = property(lambda self: _VOLATILITY)
    _is_scalar = property(lambda self: jnp.ndim(self.phi) == 0)

    def _parameters(self) -> Parameters:
        sigma, rest = jnp.asarray(self.sigma), {"sigma_eta": jnp.asarray(self.sigma_eta)}
        return rest | {"phi": jnp.atleast_2d(self.phi), "sigma": sigma, "mean": 0 * sigma}
