"""The derivative of a least-squares cost: that of its residuals' products, at fixed slopes."""

import dataclasses
import functools

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float

from jaxseg._families.regression.costs import Gram, noise_pivots, product_sums, square_indices
from jaxseg._families.regression.form import Form
from jaxseg._search.costs import ridge
from jaxseg._search.tangents import Ends, Lengths, Tangents, kept

Vector = Float[Array, " segment"]
# A column of a symmetric or triangular matrix, from the diagonal down.
Column = Float[Array, "variable segment"]


@dataclasses.dataclass(frozen=True)
class RegressionTangents(Tangents):
    form: Form
    min_size: int

    def ends(self, values: Array) -> tuple[Ends, Ends]:
        table = product_sums(values.reshape(len(values), -1), self.form, 1).table
        return (jnp.moveaxis(table, -1, 0),) * 2

    def change(
        self, point: tuple[Ends, Ends, Array], step: tuple[Ends, Ends, Array], lengths: Lengths
    ) -> Float[Array, "stop start"]:
        form, c = self.form, self.form.channels
        square = square_indices(form.slopes(form.max_order) + c)
        sizes, columns, total = self._sums(*point[:2], lengths, square)
        floor, floor_step = (constants.reshape(-1)[:c, None] for constants in (point[2], step[2]))

        factor, roots = self._factorise(columns, sizes)
        explained = [column[-c:, None] * column[None, -c:] for column in factor]
        used, correlated = self._choose(*lax.stop_gradient((total, explained, floor)), sizes)
        residual = total - sum(
            jnp.where((j < used)[None, None], part, 0) for j, part in enumerate(explained)
        )
        residual = kept(residual)
        weights = _residual_weights(factor, roots, used, total).reshape(-1, c, *lengths.shape)

        # The coarse part of a prefix sum is a staircase, so the fine part has the whole step.
        left_step, right_step = (ends[:, 1][:, square] for ends in step[:2])
        product = functools.partial(jnp.einsum, precision=lax.Precision.HIGHEST)
        moved = product("tij,jcts->icts", right_step, weights)
        moved -= product("sij,jcts->icts", left_step, weights)
        residual_step = jnp.sum(weights[:, :, None] * moved[:, None], axis=0).reshape(c, c, -1)

        def volume(residual: Gram, floor: Array) -> Vector:
            volumes = [_volume(residual, floor, sizes, kind) for kind in form.correlated]
            return jnp.where(correlated, volumes[-1], volumes[0])

        _, change = jax.jvp(volume, (residual, floor), (residual_step, floor_step))
        return jnp.where(lengths >= self.min_size, (sizes / 2 * change).reshape(lengths.shape), 0)

    def _sums(
        self, left: Ends, right: Ends, lengths: Lengths, square: np.ndarray
    ) -> tuple[Vector, list[Column], Gram]:
        """Each window's length, the regressors' columns of its Gram matrix, and the responses'."""
        c = self.form.channels
        groups = [square[j:, j] for j in range(len(square) - c)] + [square[-c:, -c:].ravel()]
        left, right = (
            jnp.moveaxis(ends, 0, -1)[:, np.concatenate(groups)] for ends in (left, right)
        )
        parts = right[..., :, None] - left[..., None, :]
        # A backward window would overflow and spoil the gradient.
        sums = jnp.where((lengths > 0)[None], parts[0] + parts[1], 0)
        # Flat vectors keep the broadcasts out of the loops that follow, so they are vectorised.
        *columns, total = jnp.split(
            kept(sums).reshape(len(sums), -1), np.cumsum([*map(len, groups[:-1])], dtype=int)
        )
        total = total.reshape(c, c, -1)
        total += ridge(total) * jnp.eye(c, dtype=total.dtype)[:, :, None]
        return kept(jnp.maximum(lengths, 1).astype(sums.dtype)).ravel(), columns, total

    def _factorise(self, columns: list[Column], sizes: Vector) -> tuple[list[Column], list[Vector]]:
        """The Cholesky factor below its diagonal, and on it. Zero where a window is too short."""
        form, factor, roots = self.form, list[Column](), []
        for order in range(form.max_order + 1):
            allowed = sizes >= form.shortest(order, self.min_size)
            for column in columns[len(factor) : form.slopes(order)]:
                own_ridge, size = ridge(column[0]), len(column)
                for earlier in factor:
                    column -= earlier[-size:] * earlier[-size][None]
                roots.append(
                    jnp.sqrt(jnp.where(allowed, jnp.maximum(column[0] + own_ridge, own_ridge), 1))
                )
                factor.append(kept(jnp.where(allowed[None], column, 0), roots[-1][None]))
        return factor, roots

    def _choose(
        self, residual: Gram, explained: list[Gram], floor: Array, sizes: Vector
    ) -> tuple[Vector, Bool[Array, " segment"]]:
        """The number of slopes that costs least, and whether the noise is then correlated."""
        form, logs = self.form, jnp.log(sizes)
        least, choice = jnp.full_like(sizes, jnp.inf), jnp.zeros_like(sizes)
        for order in range(form.max_order + 1):
            allowed = sizes >= form.shortest(order, self.min_size)
            for part in explained[form.slopes(order - 1) if order else 0 : form.slopes(order)]:
                residual -= part
            for kind in form.correlated if order >= form.min_order else ():
                cost = sizes / 2 * _volume(residual, floor, sizes, kind)
                cost += form.code_length(order, kind, logs)
                better = allowed & (cost < least)
                least = jnp.where(better, cost, least)
                choice = jnp.where(better, form.slopes(order) + kind / 2, choice)
        choice = kept(choice)
        return jnp.floor(choice), choice > jnp.floor(choice)


def _residual_weights(
    factor: list[Column], roots: list[Vector], used: Vector, like: Gram
) -> Float[Array, "variable channel segment"]:
    """What each variable is multiplied by in each channel's residual."""
    identity = jnp.eye(len(like), dtype=like.dtype)[:, :, None]
    weights = list(jnp.broadcast_to(identity, like.shape))
    for j in reversed(range(len(factor))):
        total = sum(factor[j][i][None] * weight for i, weight in enumerate(weights, start=1))
        weights.insert(0, kept(jnp.where((j < used)[None], -total, 0), roots[j][None]))
    return jnp.stack(weights)


def _volume(residual: Gram, floor: Array, sizes: Vector, correlated: bool) -> Vector:
    return jnp.log(noise_pivots(residual, floor * sizes[None], correlated)).sum(axis=0)
