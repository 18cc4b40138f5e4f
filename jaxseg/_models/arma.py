"""The autoregressive moving average, by its exact Gaussian likelihood."""

import math
from collections.abc import Sequence

import equinox as eqx
import jax.numpy as jnp
import numpy as np
from jax.scipy.linalg import block_diag
from jaxtyping import Array, Float

from jaxseg._contract.answer import Segment, Solved
from jaxseg._contract.model import Traits
from jaxseg._contract.replicas import Replica
from jaxseg._families.filters import convolve, deconvolve, delayed
from jaxseg._models.density import DensityModel
from jaxseg._status import whole_number

# The work for each observation, and the size of the compiled program, grow with its square.
_HIGHEST_ORDER = 4
_HIGHEST_PARTIAL = 0.9999
# The floor is in units of the standardised series. Without it a flat stretch has no best fit.
_LEAST_SIGMA = 1e-6


class ARMA(DensityModel):
    """Each segment is a stationary, invertible ARMA process of the given orders.

    `y[t] - mean = sum(ar<j> * (y[t-j] - mean)) + e[t] + sum(ma<j> * e[t-j])`, with Gaussian noise
    `e` of standard deviation `sigma`. Those are a segment's `params`, and its `order` is `p + q`.
    Each observation is predicted from all that came before it, with its own segment's parameters.

    Args:
        p: The autoregressive order, up to 4.
        q: The order of the moving average, up to 4.
    """

    p: int = eqx.field(static=True)
    q: int = eqx.field(static=True)

    def __init__(self, p: int = 1, q: int = 1) -> None:
        self.p = whole_number("p", p, 0, _HIGHEST_ORDER)
        self.q = whole_number("q", q, 0, _HIGHEST_ORDER)

    @property
    def names(self) -> tuple[str, ...]:
        """The names of a segment's `params`."""
        ar, ma = [f"ar{j + 1}" for j in range(self.p)], [f"ma{j + 1}" for j in range(self.q)]
        return "mean", *ar, *ma, "sigma"

    def constrain(self, free: Array) -> Array:
        partials = _HIGHEST_PARTIAL * jnp.tanh(free[1:-1])
        ar, ma = _from_partials(partials[: self.p]), -_from_partials(-partials[self.p :])
        return jnp.concatenate([free[:1], ar, ma, _LEAST_SIGMA + jnp.exp(free[-1:])])

    def log_density(self, params: Array, y: Array) -> Array:
        errors, inflation = self._innovations(params, y)
        squares = (errors / params[-1]) ** 2 / inflation
        return -(squares + jnp.log(2 * math.pi * inflation)) / 2 - jnp.log(params[-1])

    def residuals(self, params: Array, y: Array) -> Array:
        return self._innovations(params, y)[0]

    def starts(self, y: np.ndarray) -> np.ndarray:
        centred = y - y.mean()
        energy = centred @ centred + len(y) * _LEAST_SIGMA**2
        rho = np.clip(centred[1:] @ centred[:-1] / energy, -0.99, 0.99)
        starts = np.zeros((4, len(self.names)))
        starts[:, 0], starts[:, -1] = y.mean(), math.log(energy / len(y) * (1 - rho**2)) / 2
        if self.p + self.q:
            starts[0, 1] = starts[1, 1 + self.p * (self.q > 0)] = math.atanh(rho)
        if self.p and self.q:
            # Roots that nearly cancel make a mode of their own at either end.
            starts[2:, [1, 1 + self.p]] = [[1.5, -1], [-1.5, 1]]
        return starts

    @property
    def _order(self) -> int:
        return self.p + self.q

    @property
    def _traits(self) -> Traits:
        return super()._traits._replace(remedies=("lags", "sv"))

    def _replica(self, solved: Solved, segments: Sequence[Segment]) -> Replica:
        rows = [[segment.params[name] for name in self.names] for segment in segments]
        ar, ma = slice(1, 1 + self.p), slice(1 + self.p, -1)
        regimes = [{"mean": x[0], "ar": x[ar], "ma": x[ma], "sigma": x[-1]} for x in rows]
        return Replica("ARMA", regimes)

    def _units(self, centre: float, scale: float) -> tuple[np.ndarray, np.ndarray]:
        lags = np.zeros(self.p + self.q)
        return centre * np.r_[1, lags, 0], scale ** np.r_[1, lags, 1]

    def _innovations(self, params: Array, y: Array) -> tuple[Array, Array]:
        """The errors of prediction, and their variances in units of the noise's.

        `y` is a moving average of an autoregression. The noise is linear in the values of that
        before the series, so least squares on the earlier rows does a Kalman filter's work.
        """
        ar, ma, r = params[1 : 1 + self.p], params[1 + self.p : -1], max(self.p, self.q)
        if r == 0:
            return y - params[0], jnp.ones_like(y)
        inputs = block_diag(convolve(ma, jnp.eye(r)), (y - params[0])[None])
        rows = convolve(-ar, deconvolve(ma, inputs))[:, r:]
        # The precision of r values of the autoregression, by the formula of Gohberg and Semencul.
        polynomial = jnp.pad(jnp.append(1.0, -ar), (0, r - self.p))
        lags = np.abs(np.subtract.outer(range(r), range(r)))
        ahead, back = jnp.triu(polynomial[lags]), jnp.triu(polynomial[r - lags])
        prior = jnp.pad(ahead.T @ ahead - back.T @ back, (0, 1))[..., None]
        gram = prior + delayed(jnp.cumsum(rows[:, None] * rows[None, :], axis=-1), 1)
        inflation = jnp.ones_like(y)
        for _ in range(r):
            slopes = gram[0, 1:] / gram[0, 0]
            inflation += rows[0] ** 2 / gram[0, 0]
            rows, gram = rows[1:] - slopes * rows[:1], gram[1:, 1:] - slopes[:, None] * gram[:1, 1:]
        return rows[0], inflation


def _from_partials(partials: Float[Array, " lag"]) -> Float[Array, " lag"]:
    """The coefficients of the autoregression with these partial autocorrelations."""
    coefficients = partials[:0]
    for partial in partials:
        coefficients = jnp.append(coefficients - partial * coefficients[::-1], partial)
    return coefficients
