"""Least squares on many segments at once, unrolled into operations on flat vectors.

XLA fuses those into one loop over the segments, which is about ten times faster than a batched
Cholesky factorisation.
"""

from collections.abc import Iterator, Sequence

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float

from jaxseg._search.costs import AnyArray
from jaxseg._search.stored import stored

Vector = Float[Array, " segment"]
Gram = dict[tuple[int, int], Vector]


def vectors(valid: Bool[Array, "*tile"], *groups: Float[Array, "_ *#tile"]) -> list[list[Vector]]:
    """Split each array's first axis into flat vectors over the tile, stored contiguously.

    Concatenating keeps gathers and broadcasts out of the fit's loop, which XLA would otherwise
    not vectorise. A backward window is zeroed, or it would overflow and spoil the gradient.
    """
    stacked = jnp.concatenate([jnp.where(valid[None], group, 0) for group in groups])
    # With no axes to merge, XLA would undo the concatenation.
    stacked = stored(stacked) if valid.ndim == 1 else stacked.reshape(len(stacked), -1)
    rows = (lax.index_in_dim(stacked, i, keepdims=False) for i in range(len(stacked)))
    return [[next(rows) for _ in range(len(group))] for group in groups]


def eliminations(
    gram: Gram, ridges: Sequence[AnyArray], pivots: Sequence[int], kept: Sequence[int]
) -> Iterator[Gram]:
    """The matrix as it is, and then after each pivot in turn.

    An entry is read only as `[i, j]` with `i` before `j` among the pivots and then the kept.
    """
    yield gram
    for done, pivot in enumerate(pivots, 1):
        inverse = 1 / jnp.maximum(gram[pivot, pivot], ridges[pivot])
        rest, before, gram = [*pivots[done:], *kept], gram, {}
        for place, i in enumerate(rest):
            factor = before[pivot, i] * inverse
            for j in rest[place:]:
                gram[i, j] = before[i, j] - factor * before[pivot, j]
        yield gram
