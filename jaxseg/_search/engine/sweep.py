"""The tuned search in plain JAX: optimal partitioning that fits only what it cannot rule out.

The sweep takes the stops a few at a time, as a tile. It first fits the starts that won the
previous tile, which gives a path to beat. Two bounds then rule out the other starts: anchors.py
the distant ones, and boxes.py the rest. What they cannot is split, down to exact fits. So the best
value at every position is exact, and memory is linear in the length. docs/search.md has the
argument.

The work is done in turns of one fixed shape. In a batch each series moves to its next tile as soon
as it has finished the last, so that none waits for another.
"""

import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from jaxseg._search.costs import SegmentCosts
from jaxseg._search.engine.anchors import FAN_OUT, Anchors, Paths
from jaxseg._search.engine.boxes import CHILDREN, Best, Boxes, Examiner, Table
from jaxseg._search.engine.stack import Stack, count_to
from jaxseg._search.problem import Plan, Problem, Swept

# The most blocks at the top of a tree.
_ROOTS = 5


class Tiling(NamedTuple):
    """Static shapes of the work.

    Attributes:
        width: Stops in a tile. At most `min_size`, so that no segment starts and stops in one.
        boxes: How many boxes a turn examines, each by fitting its 16 children.
        run: Turns that a batch takes before it asks whether it has finished, which on an
            accelerator blocks on the host. With zero the series are swept one after another.
        anchor_above: Up to this capacity the split bound would cost more than it saves.
    """

    width: int
    boxes: int
    run: int
    anchor_above: int = 4096

    @property
    def fits_a_turn(self) -> int:
        return self.boxes * CHILDREN


def tiling(platform: str, min_size: int) -> Tiling:
    width = min(CHILDREN, 1 << (min_size.bit_length() - 1))
    return Tiling(width, 6, 0) if platform == "cpu" else Tiling(width, 8, 16)


class Program(NamedTuple):
    """The dynamic program of one series so far.

    Attributes:
        table: What the plain bound knows of the starts.
        paths: What the split bound knows. It is empty where that is not used.
        origin: The start of the last segment on the best path to each position.
        value: The best value at the latest position reached.
        turns: How many turns were taken, idle ones too.
    """

    table: Table
    paths: Paths
    origin: Int[Array, "position lane"]
    value: Float[Array, " lane"]
    turns: Int[Array, ""]


class _Tile(NamedTuple):
    """One tile's first stop, the best paths found to it, and what is still to examine."""

    first: Int[Array, ""]
    best: Best
    boxes: Stack
    blocks: Stack
    turns: Int[Array, ""]

    @property
    def is_pending(self) -> Bool[Array, ""]:
        return self.boxes.size + self.blocks.size > 0


def whole(problem: Problem, plan: Plan, tiling: Tiling) -> Swept:
    """Solve every row in one go. It can be traced, and cannot be watched or stopped."""
    costs, program = begin(problem, plan, tiling)
    tiles = jnp.array([0, plan.positions(problem) // tiling.width + 1], jnp.int32)
    program = advance(
        problem, costs, program, jnp.tile(tiles, (len(program.value), 1)), plan, tiling
    )
    return Swept(program.value, program.origin)


def begin(problem: Problem, plan: Plan, tiling: Tiling) -> tuple[SegmentCosts, Program]:
    """The costs and the empty program of each series."""

    def one_series(problem: Any) -> tuple[SegmentCosts, Program]:
        costs = plan.costing.costs(problem.values, problem.constants, problem.min_size, plan.step)
        return costs, _Sweep(problem, costs, plan, tiling).empty()

    return jax.vmap(one_series)(jax.tree.map(jnp.asarray, problem))


def advance(
    problem: Problem,
    costs: SegmentCosts,
    program: Program,
    tiles: Int[Array, "series 2"],
    plan: Plan,
    tiling: Tiling,
) -> Program:
    """Extend every series' program over a half-open range of tiles."""
    first = tiles[:, 0] * tiling.width
    stop = jnp.minimum(tiles[:, 1] * tiling.width, problem.length + (problem.length > 0))

    def method(name: str, problem: Problem, costs: SegmentCosts, *arguments: Any) -> Any:
        return getattr(_Sweep(problem, costs, plan, tiling), name)(*arguments)

    if tiling.run == 0:
        rows = problem, costs, program, first, stop
        if len(first) > 1:
            return lax.map(lambda row: method("alone", *row), rows)
        # A map would copy the tables in and out.
        alone = method("alone", *jax.tree.map(lambda x: x[0], rows))
        return jax.tree.map(lambda x: x[None], alone)

    def for_each(name: str, *arguments: Any) -> Any:
        return jax.vmap(functools.partial(method, name))(problem, costs, *arguments)

    def run(state: tuple[Program, _Tile]) -> tuple[Program, _Tile]:
        return lax.fori_loop(0, tiling.run, lambda _, now: for_each("in_step", *now, stop), state)

    state = program, for_each("first_tile", program, first, first < stop)
    program, tile = lax.while_loop(lambda state: (state[1].first < stop).any(), run, state)
    return program._replace(turns=program.turns + tile.turns)


class _Sweep:
    """The steps of the sweep over one series."""

    def __init__(self, problem: Problem, costs: SegmentCosts, plan: Plan, tiling: Tiling) -> None:
        self.problem, self.chained, self.tiling = problem, plan.chained, tiling
        capacity = len(problem.values) // plan.step
        self.positions = (capacity // tiling.width + 1) * tiling.width
        self.classes = self._classes(costs) if capacity > tiling.anchor_above else 0
        # The split bound takes over from boxes of this many starts.
        covered = 64 if self.classes else self.positions / _ROOTS
        boxes = Boxes(tiling.width, 1)
        while boxes.starts(boxes.levels) < max(covered, tiling.width):
            boxes = boxes._replace(levels=boxes.levels + 1)
        self.boxes = boxes
        self.examiner = Examiner(
            costs, boxes, *map(jnp.asarray, (problem.length, problem.min_size))
        )
        self.anchors = Anchors(costs, boxes.starts(boxes.levels), 1)
        while self.classes and self.anchors.largest * _ROOTS < self.positions:
            self.anchors = self.anchors._replace(levels=self.anchors.levels + 1)

    def _classes(self, costs: SegmentCosts) -> int:
        if self.chained:
            # Paths with a set number of breaks are too often nearly tied.
            return 0
        fits = jax.eval_shape(lambda costs, at: costs.fits(at, at, False), costs, count_to(1))
        return 0 if fits is None else len(fits) + 1

    def empty(self) -> Program:
        (lanes,), dtype = self.problem.penalty.shape, self.problem.values.dtype
        unknown = jnp.full((self.positions, lanes), jnp.inf, dtype)
        blocks = 2 * self.positions // self.anchors.smallest + 1
        return Program(
            table=Table(unknown, unknown),
            paths=jnp.full((blocks, self.classes, lanes), jnp.inf, dtype),
            origin=jnp.zeros(unknown.shape, jnp.int32),
            value=unknown[0],
            turns=jnp.zeros((), jnp.int32),
        )

    def alone(self, program: Program, first: Int[Array, ""], stop: Int[Array, ""]) -> Program:
        """Sweep with loops that branch, which wastes least where a branch costs nothing."""

        def solve(state: tuple[Program, Array]) -> tuple[Program, Array]:
            program, first = state
            boxes = functools.partial(self._examine_boxes, program)
            blocks = functools.partial(self._examine_blocks, program)

            def turn(tile: _Tile) -> _Tile:
                is_due = self._blocks_are_due(tile) & (tile.turns > 0)
                return lax.cond(is_due, blocks, boxes, tile) if self.classes else boxes(tile)

            tile = lax.while_loop(
                lambda tile: tile.is_pending, turn, self.first_tile(program, first, True)
            )
            program = self._record(program, tile, True)
            return program._replace(turns=program.turns + tile.turns), first + self.tiling.width

        return lax.while_loop(lambda state: state[1] < stop, solve, (program, first))[0]

    def in_step(self, program: Program, tile: _Tile, stop: Int[Array, ""]) -> tuple[Program, _Tile]:
        """Take one turn with no branch, and move on to the next tile if that finished this one."""
        tile = self._examine_boxes(program, tile)
        if self.classes:
            tile = self._examine_blocks(program, tile)
        done = ~tile.is_pending & (tile.first < stop)
        program = self._record(program, tile, done)
        first, winners = tile.first + self.tiling.width * done, tile.best.origin[-1]
        best = jax.tree.map(functools.partial(jnp.where, done), self._unsolved(), tile.best)
        tile = tile._replace(first=first, best=best)
        return program, self._open(tile, winners, done & (first < stop))

    def first_tile(
        self, program: Program, first: Int[Array, ""], wanted: Bool[Array, ""] | bool
    ) -> _Tile:
        # The stacks are examined depth first, so each level holds one turn's children at most.
        count, lanes = self.tiling.boxes, len(program.value)
        boxes = Stack.empty(self.boxes.levels * count * CHILDREN + lanes + _ROOTS)
        blocks = Stack.empty(self.anchors.levels * count * FAN_OUT + _ROOTS)
        tile = _Tile(first, self._unsolved(), boxes, blocks, jnp.zeros((), jnp.int32))
        return self._open(tile, program.origin.at[first - 1].get(mode="clip"), wanted)

    def _unsolved(self) -> Best:
        shape = self.tiling.width, len(self.problem.penalty)
        return Best(
            jnp.full(shape, jnp.inf, self.problem.values.dtype), jnp.zeros(shape, jnp.int32)
        )

    def _open(self, tile: _Tile, winners: Int[Array, " lane"], wanted: Array | bool) -> _Tile:
        """Queue the top of the tree, and above it the starts that won the previous tile."""
        roots = self.anchors.largest * count_to(_ROOTS)
        has_starts = wanted & (roots < tile.first)
        names = self.boxes.name(winners, 0)
        is_new = wanted & (tile.first > 0) & (winners != jnp.roll(winners, 1).at[0].set(-1))
        if self.classes:
            blocks = tile.blocks.push(self.anchors.name(roots, self.anchors.largest), has_starts)
            return tile._replace(boxes=tile.boxes.push(names, is_new), blocks=blocks)
        names = jnp.concatenate([self.boxes.name(roots, self.boxes.levels), names])
        return tile._replace(boxes=tile.boxes.push(names, jnp.concatenate([has_starts, is_new])))

    def _examine_boxes(self, program: Program, tile: _Tile) -> _Tile:
        state = tile.first, tile.best, tile.boxes
        best, boxes = self.examiner.turn(program.table, *state, self.tiling.boxes)
        return tile._replace(best=best, boxes=boxes, turns=tile.turns + 1)

    def _blocks_are_due(self, tile: _Tile) -> Bool[Array, ""]:
        return (tile.blocks.size > 0) & (tile.boxes.size < self.tiling.boxes)

    def _examine_blocks(self, program: Program, tile: _Tile) -> _Tile:
        stops = tile.first + count_to(self.tiling.width)
        best = jnp.where((stops <= self.problem.length)[:, None], tile.best.value, -jnp.inf)
        state = stops, best, tile.blocks, self.tiling.boxes, self._blocks_are_due(tile)
        blocks, firsts, might_win = self.anchors.turn(program.paths, *state)
        boxes = tile.boxes.push(self.boxes.name(firsts, self.boxes.levels), might_win)
        return tile._replace(boxes=boxes, blocks=blocks)

    def _record(self, program: Program, tile: _Tile, wanted: Bool[Array, ""] | bool) -> Program:
        """Write a finished tile, whose stops now become starts."""
        positions = tile.first + count_to(self.tiling.width)
        at_zero, entry = jnp.zeros_like(program.value), tile.best.value
        if self.chained:
            at_zero = at_zero.at[1:].set(jnp.inf)
            entry = jnp.roll(entry, 1, axis=1).at[:, 0].set(jnp.inf)
        entry = jnp.where(positions[:, None] == 0, at_zero, entry + self.problem.penalty)
        entry = jnp.where(wanted, entry, jnp.inf)
        rows = jnp.where(wanted, positions, positions + self.positions)
        last = jnp.minimum(self.problem.length - tile.first, self.tiling.width - 1)
        if self.classes:
            program = program._replace(paths=self.anchors.record(program.paths, tile.first, entry))
        return program._replace(
            table=self.boxes.record(program.table, tile.first, entry),
            origin=program.origin.at[rows].set(tile.best.origin, mode="drop", unique_indices=True),
            value=jnp.where(wanted, tile.best.value[last], program.value),
        )
