"""The costs of any maximised likelihood of summed statistics, and a bound that holds for all.

Two fits are never worse than one, so a segment's loss is at least the sum of the losses of any
pieces that it is cut into. Cut the series into short cells. A segment that contains a window is
then a first piece that ends on a cell's edge, whole cells, the middle of the window, more whole
cells, and a last piece. All but the middle can be fitted beforehand.

Losses may be of any sign and size, so each cost is given less the rise of a `baseline` between
its ends: the loss of fitting every cell by itself. That takes the same from every path, and leaves
nothing of the whole cells and the last piece. Single rows would not do as cells, since the loss
of one is often minus infinity.
"""

import abc
import functools
from collections.abc import Callable
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from jaxseg._families.sums import PrefixSums, at
from jaxseg._search.costs import ByClass, Costing, Costs, Positions, SegmentCosts, in_reach
from jaxseg._search.problem import CLEARANCE, QUANTUM

# The sweep's smallest blocks ask about segments that start at most this far before their window.
_NEAR = 32
# Stands for a loss of NaN or minus infinity. The best path then goes through that window, where
# it is found and reported.
_UNBOUNDED = -1e18


class SummedCosting(Costing):
    """The values are each row's statistics. The constants are the number of rows, and then the
    number of parameters that a segment pays for.
    """

    @abc.abstractmethod
    def loss(self, sums: Float[Array, " statistic"], length: Float[Array, ""]) -> Float[Array, ""]:
        """Minus the greatest log-likelihood of one window."""

    @property
    def cell(self) -> int:
        """A number of rows that is usually enough for a fit."""
        return 8

    def costs(
        self, values: Array, constants: Array, min_size: Int[Array, ""], step: int = 1
    ) -> "SummedCosts":
        sums = PrefixSums.of(values)
        rounding = 64 * jnp.finfo(values.dtype).eps * jnp.abs(sums.table[1]).max(axis=1)
        losses = _Losses(sums, rounding, self)
        cut = functools.partial(_Cells.of, losses, len(values), constants[0].astype(jnp.int32))
        # Ties can leave a short cell without a fit, but not one as long as a segment.
        both = jax.vmap(cut)(jnp.maximum(jnp.stack([0 * min_size, min_size]), self.cell))
        cells = jax.tree.map(lambda field: jnp.where(both.sound[0], field[0], field[1]), both)
        return SummedCosts(losses, cells, constants[1], min_size)


class _Losses(eqx.Module):
    sums: PrefixSums
    rounding: Float[Array, " statistic"]
    costing: SummedCosting = eqx.field(static=True)

    def __call__(self, starts: Positions, stops: Positions) -> Costs:
        sums = self.sums.between(starts, stops)
        # A run of zeros must sum to zero, whatever order the prefix sums were added in.
        sums = jnp.where(jnp.abs(sums) > self.rounding.reshape(-1, *(1,) * starts.ndim), sums, 0)
        loss: Callable = self.costing.loss
        for _ in range(starts.ndim):
            loss = jax.vmap(loss, in_axes=(1, 0))
        return loss(sums, jnp.maximum(stops - starts, 1).astype(sums.dtype))


class _Cells(NamedTuple):
    """What the bound knows beforehand.

    Attributes:
        size: The rows in a cell.
        baseline: The loss of the whole cells before a position, and of a last piece of at least
            one cell. On an edge that is the loss of whole cells alone.
        near: The least that a first piece adds, if it starts at most `_NEAR` rows earlier.
        far: The least that a first piece adds, wherever it starts.
        sound: Whether every piece has a loss, and none fits better than its parts.
    """

    size: Int[Array, ""]
    baseline: Float[Array, " position"]
    near: Float[Array, " position"]
    far: Float[Array, " position"]
    sound: Bool[Array, ""]

    @classmethod
    def of(cls, losses: _Losses, capacity: int, n: Array, size: Array) -> "_Cells":
        t = jnp.arange(capacity + 1, dtype=jnp.int32)
        behind, ahead = _edge_behind(t, size), _edge_ahead(t, size)
        has_last, has_first, on_edge = (t >= size) & (t <= n), ahead <= n, t % size == 0
        last, first = losses(behind, t), losses(t, ahead)
        cells = jnp.cumsum(jnp.where(on_edge & has_last, last, 0))
        to_first = at(cells, ahead) - first
        # Too near the start for a last piece, any value serves; this one suits the first piece.
        baseline = jnp.where(has_last, at(cells, behind) + last, jnp.where(t > 0, to_first, 0))
        # On the grid of the search's rounding, so that a tie between paths stays one.
        baseline = jnp.where(has_last | has_first, jnp.round(baseline / QUANTUM) * QUANTUM, 0)
        adds = jnp.where(has_first, baseline - to_first, 0)
        sound = jnp.isfinite(baseline + adds).all() & (~on_edge | (adds > -CLEARANCE)).all()
        near = lax.reduce_window(adds, jnp.inf, lax.min, (_NEAR + 1,), (1,), [(_NEAR, 0)])
        return cls(size, jnp.where(sound, baseline, 0), near, lax.cummin(adds), sound)


def _edge_ahead(positions: Positions, size: Array) -> Positions:
    return (positions // size + 2) * size


def _edge_behind(positions: Positions, size: Array) -> Positions:
    return (positions // size - 1) * size


class SummedCosts(SegmentCosts):
    losses: _Losses
    cells: _Cells
    parameters: Float[Array, ""]
    min_size: Int[Array, ""]

    def exact(self, starts: Positions, stops: Positions) -> Costs:
        costs = self._excess(starts, stops) + self._penalty(stops - starts)
        costs = jnp.where(costs > -jnp.inf, costs, _UNBOUNDED)
        return in_reach(starts, stops, self.min_size, costs)

    def bound(self, starts: Positions, stops: Positions, longest: Positions) -> tuple[Costs, Costs]:
        cells = self.cells
        first, last = _edge_ahead(starts, cells.size), _edge_behind(stops, cells.size)
        is_near = longest - (stops - starts) <= _NEAR
        line = jnp.where(is_near, at(cells.near, starts), at(cells.far, starts))
        line += jnp.where(first < last, self._excess(first, last), 0) + self._penalty(
            stops - starts
        )
        usable = cells.sound & (first <= last) & ~jnp.isnan(line)
        line = jnp.where(usable, line - 4 * QUANTUM, -jnp.inf)
        return line, line

    def fits(self, starts: Positions, stops: Positions, leading: bool) -> ByClass:
        return jnp.where(self.cells.sound, self._excess(starts, stops), -jnp.inf)[None]

    def prices(self, lengths: Positions) -> ByClass:
        return self._penalty(lengths)[None]

    def _excess(self, starts: Positions, stops: Positions) -> Costs:
        baseline = self.cells.baseline
        return self.losses(starts, stops) - (at(baseline, stops) - at(baseline, starts))

    def _penalty(self, lengths: Positions) -> Costs:
        length = jnp.maximum(lengths, 1).astype(self.parameters.dtype)
        return self.parameters / 2 * jnp.log(length)
