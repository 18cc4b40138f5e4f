"""Chooses the number of breaks exactly, from sweeps that know only linear penalties.

The criterion's `log+ m` is not a sum over breaks. It is concave from m = 1, so the optimum is
also the optimum under some linear penalty between 0 and log 2, and a few such penalties find
it. A fixed or capped count that they miss takes a sweep with one lane for each count.
"""

import itertools
import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from jaxseg._search import engine
from jaxseg._search.control import Control
from jaxseg._search.problem import QUANTUM, Plan, Problem, Swept

# What each lane adds to the price of a break. The ends bracket the optimal count; those
# between nearly always save a second sweep. Four lanes cost the CPU kernel no more than one.
SURCHARGES = np.array([0, 1 / 64, 1 / 8, math.log(2) + QUANTUM])
_LANES = len(SURCHARGES)
# Chained lanes take about 28 bytes for each position and count.
MOST_CELLS = 50_000_000


class BreakPath(NamedTuple):
    """A segmentation's breaks, as positions of the sweep, and the sum of its segment costs."""

    breaks: Int[np.ndarray, " break"]
    cost: float


class Price(NamedTuple):
    """What `m` breaks add to the criterion: `constant + m * per_break`, and `log+ m` if `log`."""

    per_break: float
    constant: float = 0.0
    log: bool = False

    def total(self, path: BreakPath) -> float:
        m = len(path.breaks)
        return path.cost + self.constant + m * self.per_break + self.log * math.log(max(m, 1))


class Search:
    """The searches over one group of series. The problem's own penalties are not used."""

    def __init__(self, problem: Problem, plan: Plan, control: Control) -> None:
        self._problem, self._plan, self._control = problem, plan, control

    def best(
        self, prices: Sequence[Price], n_breaks: int | None, max_breaks: int | None
    ) -> list[BreakPath | None]:
        """The least criterion of each series, or None where it needs over `MOST_CELLS`."""
        rows = range(len(prices))
        per_break, log = np.array([(price.per_break, price.log) for price in prices]).T
        penalty = per_break[:, None] + log[:, None] * SURCHARGES
        best: list[BreakPath | None] = []
        recount: dict[int, int] = {}
        for row, paths in zip(rows, self._sweep(rows, penalty, chained=False), strict=True):
            if n_breaks is not None:
                found = next((path for path in paths if len(path.breaks) == n_breaks), None)
                most = n_breaks
            else:
                found, most = self._unconstrained(row, paths, prices[row]), len(paths[0].breaks)
                if max_breaks is not None and (found is None or len(found.breaks) > max_breaks):
                    found, most = None, min(most, max_breaks)
            best.append(found)
            if found is None and (most + 1) * int(self._problem.length[row]) <= MOST_CELLS:
                recount[row] = most
        for row, paths in zip(recount, self.by_count(recount), strict=True):
            best[row] = min(paths, key=prices[row].total) if n_breaks is None else paths[n_breaks]
        return best

    def at_prices(self, penalty: Float[np.ndarray, "series lane"]) -> Iterator[list[BreakPath]]:
        """For each series, the best path at each of its prices for a break."""
        return self._sweep(range(len(penalty)), penalty, chained=False)

    def by_count(self, most: dict[int, int]) -> Iterator[list[BreakPath]]:
        """For each given row, the best path with 0, 1, ... up to its `most` breaks."""
        if not most:
            return
        limits = np.array(list(most.values()))
        lanes = np.arange(-(-(limits.max() + 1) // _LANES) * _LANES)
        penalty = np.where(lanes <= limits[:, None], 0.0, np.inf)
        for limit, paths in zip(limits, self._sweep(list(most), penalty, True), strict=True):
            yield paths[: limit + 1]

    def _unconstrained(self, row: int, paths: list[BreakPath], price: Price) -> BreakPath | None:
        """The optimum over every count, or None if linear penalties cannot tell."""
        if len(paths[0].breaks) == len(paths[-1].breaks):
            return paths[0]
        if len(paths[-1].breaks) == 0 and len(paths[0].breaks) > 1:
            # log+ m is not concave at zero, so no break may hide a better one or two.
            return None
        found = list(paths)
        gaps = list(itertools.pairwise(zip(paths, SURCHARGES, strict=True)))
        while gaps:
            (many, low), (few, high) = more, fewer = gaps.pop()
            most, least = len(many.breaks), len(few.breaks)
            if most - least < 2:
                continue
            # log m lies above its chord, so a count in between can win only if it also
            # beats both ends when the chord's slope is the surcharge.
            chord = math.log(most / least) / (most - least)
            if low < chord < high:
                penalty = np.full((1, _LANES), price.per_break + chord)
                middle = next(self._sweep([row], penalty, chained=False))[0]
                if least < len(middle.breaks) < most:
                    found.append(middle)
                    gaps += [(more, (middle, chord)), ((middle, chord), fewer)]
        return min(found, key=lambda path: (price.total(path), len(path.breaks)))

    def _sweep(
        self, rows: Sequence[int], penalty: Float[np.ndarray, "row lane"], chained: bool
    ) -> Iterator[list[BreakPath]]:
        problem = self._problem
        if len(rows) < len(problem.length):
            problem = Problem(*(field[np.asarray(rows)] for field in problem))
        # A larger penalty already forbids every break, and could overflow here.
        penalty = np.where(penalty == np.inf, np.inf, np.minimum(penalty, 1e15))
        penalty = np.round(penalty / QUANTUM) * QUANTUM
        plan, done = self._plan._replace(chained=chained), 0
        for solved in engine.solve(problem._replace(penalty=penalty), plan, self._control):
            part = slice(done, done := done + len(solved.value))
            paid = np.zeros_like(penalty[part]) if chained else penalty[part]
            follow = _trace_back if len(paid) > 1 else _trace_one_back
            yield from follow(solved, np.asarray(problem.length[part]), paid, chained)


def _trace_one_back(
    solved: Swept,
    length: Int[np.ndarray, " 1"],
    penalty: Float[np.ndarray, "1 lane"],
    chained: bool,
) -> Iterator[list[BreakPath]]:
    """Follow one series' lanes back in plain Python, where arrays would cost more than steps."""
    origin, paths = np.asarray(solved.origin)[0], []
    for lane, (value, paid) in enumerate(np.array([solved.value[0], penalty[0]]).T.tolist()):
        position, breaks = length.item() if math.isfinite(value) else 0, []
        while position := position and origin.item(position, lane):
            breaks.append(position)
            lane = max(lane - chained, 0)
        paths.append(BreakPath(np.array(breaks[::-1], np.int64), value - len(breaks) * paid))
    yield paths


def _trace_back(
    solved: Swept,
    length: Int[np.ndarray, " series"],
    penalty: Float[np.ndarray, "series lane"],
    chained: bool,
) -> Iterator[list[BreakPath]]:
    """Follow every lane of every series back from its end at once."""
    series, lane = np.indices(penalty.shape)
    position = np.where(np.isfinite(solved.value), length[:, None], 0)
    visited = []
    while position.any():
        position = np.asarray(solved.origin[series, position, lane])
        visited.append(position)
        lane = np.maximum(lane - chained, 0)
    breaks = np.stack(visited[::-1], axis=-1).astype(np.int64)
    counts = np.count_nonzero(breaks, axis=-1)
    costs = np.asarray(solved.value) - counts * penalty
    # Most often the lanes agree, and then share one path.
    agree = ((breaks == breaks[:, :1]).all(axis=2) & (costs == costs[:, :1])).all(axis=1)
    for row, skips, row_costs, is_one in zip(
        breaks, (len(visited) - counts).tolist(), costs.tolist(), agree.tolist(), strict=True
    ):
        if is_one:
            yield [BreakPath(row[0, skips[0] :], row_costs[0])] * len(skips)
        else:
            paths = zip(row, skips, row_costs, strict=True)
            yield [BreakPath(path[skip:], cost) for path, skip, cost in paths]
