"""Draws the rows about a break from its two neighbours, for models that cannot simulate."""

import math

import numpy as np
from jaxtyping import Int

from jaxseg._families.fits import Walk


def resampled_rows(request: Walk) -> Int[np.ndarray, "offset replicate"]:
    """The positions of resampled rows. They come in circular blocks, which keep any dependence."""
    parts = []
    for segment, length in [(request.left, request.before), (request.right, request.after)]:
        size = segment.stop - segment.start
        block = math.ceil(2 * size ** (1 / 3))
        firsts = request.rng.integers(size, size=(length // block + 1, request.replicates))
        rows = np.repeat(firsts, block, axis=0)[:length] + np.arange(length)[:, None] % block
        parts.append(segment.start + rows % size)
    return np.concatenate(parts)


def running_sums(terms: np.ndarray) -> np.ndarray:
    """Cumulative sums along the first axis, from the empty sum on."""
    return np.concatenate([np.zeros_like(terms[:1]), np.cumsum(terms, axis=0)])
