"""Linear filters along the last axis, from a past of zeros, with no loop over time."""

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

Signal = Float[Array, "*series time"]


def delayed(x: Signal, lag: int) -> Signal:
    lag = min(lag, x.shape[-1])
    return jnp.pad(x[..., : x.shape[-1] - lag], [(0, 0)] * (x.ndim - 1) + [(lag, 0)])


def convolve(coefficients: Float[Array, " lag"], x: Signal, spacing: int = 1) -> Signal:
    """`x[t] + sum(coefficients[j] * x[t - (j + 1) * spacing])`."""
    return sum((c * delayed(x, lag * spacing) for lag, c in enumerate(coefficients, 1)), x)


def deconvolve(coefficients: Float[Array, " lag"], x: Signal) -> Signal:
    """The inverse of `convolve`, for a polynomial c(B) with no root inside the unit circle.

    1 / c(B) = c(-B) / (c(B) c(-B)), whose denominator has only even powers. So each pass doubles
    the spacing of what is left to invert, until it reaches past the start of the series.
    """
    order, spacing = len(coefficients), 1
    signs = (-1.0) ** np.arange(order + 1)
    # Which products of two coefficients make each even power.
    powers = np.add.outer(range(order + 1), range(order + 1))
    picks = signs * (powers == 2 * np.arange(1, order + 1)[:, None, None])
    while order and spacing < x.shape[-1]:
        x = convolve(signs[1:] * coefficients, x, spacing)
        polynomial = jnp.append(1.0, coefficients)
        coefficients = jnp.sum(picks * jnp.outer(polynomial, polynomial)[None], axis=(1, 2))
        spacing *= 2
    return x
