"""What counts.py does on the host, as one program of fixed shape: the exact number of breaks.

Rows that need no further sweep are given a length of zero in it, and if none does it is skipped.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from jaxseg._search.costs import AnyArray, Costing, Prepared
from jaxseg._search.counts import MOST_CELLS, SURCHARGES
from jaxseg._search.engine import native, sweep
from jaxseg._search.problem import QUANTUM, Plan, Problem, Swept
from jaxseg._search.rules import Rules

_LANES = len(SURCHARGES)
# log+ m is concave from 3 on, even if a line joins it to 0. So no other count can hide from every
# linear penalty.
_MOST_HIDDEN = 2
_PADDING = 256


class _Paths(NamedTuple):
    """Paths. `total` is the criterion but for its constant; `breaks` descend, padded with 0."""

    total: Float[Array, "row *lane"]
    n_breaks: Int[Array, "row *lane"]
    breaks: Int[Array, "row *lane most"]

    def least(self) -> "_Paths":
        """The best lane of each row. Ties go to the fewest breaks."""
        is_least = self.total == self.total.min(axis=1, keepdims=True)
        lane = jnp.where(is_least, self.n_breaks, self.breaks.shape[-1] + 1).argmin(axis=1)
        return _Paths(*(field[jnp.arange(len(lane)), lane] for field in self))

    def joined(self, other: "_Paths") -> "_Paths":
        return _Paths(*(jnp.stack(pair, axis=1) for pair in zip(self, other, strict=True))).least()


class _Hull(NamedTuple):
    """The best path so far, and the least and the greatest surcharge known to give each count."""

    best: _Paths
    lowest: Float[Array, "row count"]
    highest: Float[Array, "row count"]


def room_for_breaks(rules: Rules) -> int:
    """The length of an array that can hold any answer's breaks."""
    limits = rules.most_breaks, rules.n_breaks, rules.max_breaks
    return min(limit for limit in limits if limit is not None)


def chained_lanes(rules: Rules) -> int:
    """How many lanes a search may need, at one for each count."""
    most = room_for_breaks(rules)
    is_free = rules.n_breaks is None and most == rules.most_breaks
    return -(-((_MOST_HIDDEN if is_free else most) + 1) // _LANES) * _LANES


def most_rows(rules: Rules, platform: str, use_kernel: bool) -> int:
    """The most rows at once. They wait for each other, which pays only on an accelerator."""
    if platform == "cpu" and not use_kernel:
        return 1
    return MOST_CELLS // (chained_lanes(rules) * rules.length)


class TracedSearch:
    """The searches of some series of one length. `rules.penalty` says only whether it was given."""

    def __init__(self, costing: Costing, rules: Rules, platform: str, use_kernel: bool) -> None:
        self._costing, self._rules, self._platform = costing, rules, platform
        self._use_kernel = use_kernel and platform == "cpu"
        self._most = room_for_breaks(rules)

    def best(
        self, series: Prepared, per_break: Float[Array, " row"], wanted: Bool[Array, " row"]
    ) -> tuple[Int[Array, "row most"], Bool[Array, " row"]]:
        """The breaks, ascending and padded with -1, and whether a wanted row has any path."""
        rules, rows = self._rules, len(wanted)
        wanted &= _is_finite(series.values) & _is_finite(series.constants) & (per_break >= 0)
        values, constants = (_where(wanted, field, 0) for field in series[:2])
        if not self._use_kernel:
            padding = [(0, 0), (0, -values.shape[1] % _PADDING)] + [(0, 0)] * (values.ndim - 2)
            values = jnp.pad(values, padding)
        length = jnp.where(wanted, rules.length, 0).astype(jnp.int32)
        # A larger penalty already forbids every break, and could overflow.
        price = jnp.where(wanted, jnp.minimum(per_break, 1e15), 0)[:, None]
        problem = Problem(
            values, constants, length, jnp.full(rows, rules.min_size, jnp.int32), price
        )

        if rules.n_breaks is None:
            best = self._any_count(problem)
        else:
            paths = self._by_count(problem, jnp.full(rows, rules.n_breaks))
            best = _Paths(*(field[:, rules.n_breaks] for field in paths))
        place = best.n_breaks[:, None] - 1 - jnp.arange(self._most)
        breaks = jnp.take_along_axis(best.breaks, jnp.maximum(place, 0), axis=1)
        found = wanted & jnp.isfinite(best.total)
        return jnp.where((place >= 0) & found[:, None], rules.initial_values + breaks, -1), found

    def _any_count(self, problem: Problem) -> _Paths:
        rules, used = self._rules, problem.length > 0
        if rules.price.log:
            hull = self._hull(problem)
            best, found = hull.best, jnp.isfinite(hull.lowest)
            may_hide = found[:, 0] & found[:, 2:].any(axis=1)
        else:
            best = self._sweep(problem, jnp.zeros((len(used), _LANES)), chained=False).least()
            may_hide = jnp.zeros_like(used)
            if self._most == rules.most_breaks:
                return best
        too_many = best.n_breaks > self._most
        best = best._replace(total=jnp.where(too_many, jnp.inf, best.total))
        again = used & (may_hide | too_many)
        most = jnp.where(too_many, self._most, min(_MOST_HIDDEN, self._most))
        return lax.cond(
            again.any(),
            lambda: best.joined(self._by_count(_only(problem, again), most).least()),
            lambda: best,
        )

    def _hull(self, problem: Problem) -> _Hull:
        """Sweep at ever more surcharges, until no count between two that were found can win."""
        rows, most = len(problem.length), self._rules.most_breaks
        row, counts = jnp.arange(rows)[:, None], jnp.arange(most + 1)

        def explore(state: tuple) -> tuple:
            hull, surcharges, is_open, rounds = state
            paths = self._sweep(_only(problem, is_open), surcharges, chained=False)
            place = row, jnp.where(jnp.isfinite(paths.total), paths.n_breaks, most + 1)
            hull = _Hull(
                hull.best.joined(paths.least()),
                hull.lowest.at[place].min(surcharges, mode="drop"),
                hull.highest.at[place].max(surcharges, mode="drop"),
            )
            found = jnp.isfinite(hull.lowest)
            fewer = jnp.roll(lax.cummax(jnp.where(found, counts, -1), axis=1), 1, axis=1)
            is_gap = found & (fewer >= 0) & (counts - fewer >= 2)
            # log m lies above its chord, so a count in between can win only if it also
            # beats both ends when the chord's slope is the surcharge.
            chord = _on_grid(jnp.log(counts / jnp.maximum(fewer, 1)) / (counts - fewer))
            is_gap &= (hull.highest < chord) & (chord < hull.lowest[row, fewer])
            next_chord = jnp.where(is_gap, chord, 0).max(axis=1, keepdims=True)
            return hull, next_chord + jnp.zeros(_LANES), is_gap.any(axis=1), rounds + 1

        def unfinished(state: tuple) -> Array:
            # Only a loss that is no likelihood could reach the limit.
            return state[2].any() & (state[3] <= 2 * most)

        none = _Paths(
            jnp.full(rows, jnp.inf), jnp.zeros(rows, jnp.int32), jnp.zeros((rows, most), jnp.int32)
        )
        unknown = jnp.full((rows, most + 1), jnp.inf)
        surcharges = jnp.tile(_on_grid(SURCHARGES), (rows, 1))
        first = _Hull(none, unknown, -unknown), surcharges, problem.length > 0, 0
        return lax.while_loop(unfinished, explore, first)[0]

    def _by_count(self, problem: Problem, most: Int[Array, " row"]) -> _Paths:
        lanes = jnp.arange(chained_lanes(self._rules))
        return self._sweep(problem, jnp.where(lanes <= most[:, None], 0.0, jnp.inf), chained=True)

    def _sweep(self, problem: Problem, extra: Float[Array, "row lane"], chained: bool) -> _Paths:
        """A lane pays `extra` for a break, and unless it is chained the row's own price too."""
        price, plan = problem.penalty, Plan(self._costing, chained=chained)
        problem = problem._replace(penalty=extra if chained else _on_grid(price + extra))
        if self._use_kernel:
            swept = native.sweep(problem, jnp.zeros(len(price), jnp.uint64), plan)
        else:
            swept = sweep.whole(problem, plan, sweep.tiling(self._platform, self._rules.min_size))
        is_path = jnp.isfinite(swept.value) & (problem.length > 0)[:, None]
        breaks = self._trace_back(swept, jnp.where(is_path, problem.length[:, None], 0), chained)
        count = jnp.sum(breaks > 0, axis=2, dtype=jnp.int32)
        cost = swept.value if chained else swept.value - count * problem.penalty
        total = (
            cost
            + count * price
            + self._rules.price.log * jnp.log(jnp.maximum(count, 1).astype(float))
        )
        return _Paths(jnp.where(is_path, total, jnp.inf), count, breaks)

    def _trace_back(
        self, swept: Swept, ends: Int[Array, "row lane"], chained: bool
    ) -> Int[Array, "row lane most"]:
        row, lane = np.indices(ends.shape)
        most = self._most if self._rules.n_breaks else self._rules.most_breaks

        def back(state: tuple) -> tuple:
            step, position, breaks = state
            origin = swept.origin[row, position, jnp.maximum(lane - chained * step, 0)]
            position = jnp.where(position > 0, origin, 0)
            return step + 1, position, breaks.at[step].set(position)

        first = 0, ends, jnp.zeros((most, *ends.shape), jnp.int32)
        last = lax.while_loop(lambda state: state[1].any() & (state[0] < most), back, first)
        return jnp.moveaxis(last[2], 0, -1)


def _only(problem: Problem, rows: Bool[AnyArray, " row"]) -> Problem:
    return problem._replace(length=jnp.where(rows, problem.length, 0))


def _on_grid(penalty: Array | np.ndarray) -> Array:
    return jnp.round(penalty / QUANTUM) * QUANTUM


def _is_finite(field: AnyArray) -> Bool[Array, " row"]:
    return jnp.isfinite(field).reshape(len(field), -1).all(axis=1)


def _where(rows: Bool[Array, " row"], field: AnyArray, other: float) -> Array:
    return jnp.where(rows.reshape(-1, *(1,) * (field.ndim - 1)), field, other)
