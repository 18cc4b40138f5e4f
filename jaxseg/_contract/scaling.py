"""Takes the units out of a series, and finds the least noise variance that it can show.

Written against the array API, so that NumPy runs it on the host and JAX under `jit`.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float

from jaxseg._search.costs import AnyArray

# Spikes may exceed the scale this many times before they would swamp the prefix sums.
_LARGEST_SPIKE = 1e9
_MAD_TO_SD = 1.4826


class Standardised(NamedTuple):
    """`values = (y - centre) / scale`. No segment's noise variance counts as below `floor`."""

    values: Float[AnyArray, "*batch time"]
    centre: Float[AnyArray, "*batch"]
    scale: Float[AnyArray, "*batch"]
    floor: Float[AnyArray, "*batch"]


def arithmetic_floor(dtype: Any) -> float:
    """A standardised variance well clear of what rounding leaves of a perfect fit."""
    return min(4096 * float(np.finfo(dtype).eps), 1e-4)


def standardise(y: Float[AnyArray, "*batch time"], centred: bool = True) -> Standardised:
    """Centre on the median and scale by the 99th percentile of the absolute deviations.

    Order statistics keep a few wild values from setting the floor for the whole series.
    """
    xp: Any = y.__array_namespace__()
    n = y.shape[-1]
    ordered, far = xp.sort(y, axis=-1) if xp is np else _sorted(y), n // 100 + 1
    centre = ordered[..., n // 2] if centred else xp.zeros_like(y[..., 0])
    deviations = y - centre[..., None]
    tails = xp.concatenate([ordered[..., :far], ordered[..., -far:]], axis=-1)
    sizes = xp.sort(xp.abs(tails - centre[..., None]), axis=-1)
    usual, largest = sizes[..., -far], sizes[..., -1]
    scale = xp.where(usual > 0, xp.maximum(usual, largest / _LARGEST_SPIKE), largest)
    scale = xp.where(scale > 0, scale, 1)
    # A residual carries the rounding error of a value and of its lag, a twelfth of a step
    # squared each. Ties are looked for before scaling, which XLA may round unevenly.
    rounding = (resolution(y) / scale) ** 2 / 6
    floor = xp.maximum(rounding, arithmetic_floor(y.dtype))
    return Standardised(deviations / scale[..., None], centre, scale, floor)


def resolution(y: Float[AnyArray, "*batch time"]) -> Float[AnyArray, "*batch"]:
    """The step that `y` was rounded to, or zero if it shows no sign of rounding.

    Rounded noise both repeats a value and leaves one only to return to it. A clean step
    function, or continuous data with a flat stretch, does only the first.
    """
    xp: Any = y.__array_namespace__()
    if xp is np and not np.any(y[..., 1:] == y[..., :-1]):
        return np.zeros_like(y, shape=y.shape[:-1])
    moves = xp.abs(y[..., 1:] - y[..., :-1])
    repeats = xp.any(moves == 0, axis=-1)
    returns = xp.any((y[..., 2:] == y[..., :-2]) & (moves[..., 1:] > 0), axis=-1)
    smallest = xp.min(xp.where(moves > 0, moves, xp.inf), axis=-1, initial=xp.inf)
    return xp.where(repeats & returns, smallest, 0)


def clipped(
    values: Float[np.ndarray, "*batch time"], deviations: float
) -> Float[np.ndarray, "*batch time"]:
    """The values less their median, limited to this many robust standard deviations."""
    middle = slice(values.shape[-1] // 2, values.shape[-1] // 2 + 1)
    values = values - np.partition(values, middle.start)[..., middle]
    sizes = np.abs(values)
    spread = _MAD_TO_SD * np.partition(sizes, middle.start)[..., middle]
    # Where most values tie, their median size is zero.
    limit = deviations * np.maximum(spread, sizes.sum(-1, keepdims=True) / sizes.shape[-1] / 2)
    return np.minimum(np.maximum(values, -limit), limit)


@jax.custom_jvp
def _sorted(y: Float[Array, "*batch time"]) -> Float[Array, "*batch time"]:
    """Sort the values as integers of the same order, which is four times as fast on a CPU."""
    whole = np.iinfo(f"int{8 * y.dtype.itemsize}")

    def turned(bits: Array) -> Array:
        return jnp.where(bits < 0, bits ^ whole.max, bits)

    keys = lax.sort(turned(lax.bitcast_convert_type(y, whole.dtype)), is_stable=False)
    return lax.bitcast_convert_type(turned(keys), y.dtype)


_sorted.defjvps(lambda step, _, y: jnp.take_along_axis(step, jnp.argsort(y), axis=-1))
