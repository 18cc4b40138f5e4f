"""Runs the searches that several series ask for, in groups that share a compiled sweep."""

import collections
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from jaxseg._search import engine
from jaxseg._search.control import Control
from jaxseg._search.costs import Costing, Prepared
from jaxseg._search.counts import MOST_CELLS, BreakPath, Price, Search
from jaxseg._search.problem import Plan, Problem
from jaxseg._status import SeriesError, Status

# Series are prepared this many values at a time, which stay in the processor's cache.
_VALUES_AT_ONCE = 2**15


class Query(NamedTuple):
    """One search.

    Attributes:
        costing: What a segment costs.
        series: What the costing's `prepare` takes.
        length: The series' length in steps, after the initial values.
        min_size: The least length of a segment, in steps.
        price: What the breaks cost.
        step: The observations from one candidate position to the next.
        n_breaks: The exact number of breaks, if it is fixed.
        max_breaks: The most breaks, if there is a limit.
        every_count: Give the best path for each count up to `max_breaks`, and not the best one.
        multiples: Give the best path at each of these four multiples of the price of a break.
    """

    costing: Costing
    series: Prepared | np.ndarray
    length: int
    min_size: int
    price: Price
    step: int = 1
    n_breaks: int | None = None
    max_breaks: int | None = None
    every_count: bool = False
    multiples: tuple[float, ...] = ()

    @property
    def values(self) -> np.ndarray:
        return np.asarray(self.series.values if isinstance(self.series, Prepared) else self.series)

    @property
    def capacity(self) -> int:
        return engine.capacity(len(self.values), self.step, self.values[0].size)


def answer(queries: Sequence[Query], control: Control) -> list[list[BreakPath] | SeriesError]:
    """The paths for each query, with their costs in the units of the input."""
    groups = collections.defaultdict(list)
    for index, q in enumerate(queries):
        wanted = q.n_breaks, q.max_breaks, q.every_count, len(q.multiples)
        groups[q.costing, q.capacity, q.step, wanted].append(index)
    replies: dict[int, list[BreakPath] | SeriesError] = {}
    for members in groups.values():
        replies.update(zip(members, _answer([queries[i] for i in members], control), strict=True))
    return [replies[index] for index in range(len(queries))]


def best_of_each(query: Query, stack: Any, control: Control) -> list[BreakPath | None]:
    """The reply to this query for each series of a stack, or None where there would be an error."""
    count, values = len(stack), np.zeros((len(stack), query.capacity, *stack.shape[2:]))
    stride, parts = max(1, _VALUES_AT_ONCE // stack[0].size), []
    for first in range(0, count, stride):
        prepared = query.costing.prepare(stack[first : first + stride])
        values[first : first + stride, : stack.shape[1]] = prepared.values
        parts.append(prepared[1:])
    constants, log_scale = map(np.concatenate, zip(*parts, strict=True))
    length, min_size = (np.full(count, size, np.int32) for size in (query.length, query.min_size))
    problem = Problem(values, constants, length, min_size, np.zeros((count, 0)))
    search = Search(problem, Plan(query.costing, query.step), control)
    best = search.best([query.price] * count, query.n_breaks, query.max_breaks)
    units = (length * query.step * log_scale).tolist()
    return [
        path and BreakPath(path.breaks, path.cost + unit)
        for path, unit in zip(best, units, strict=True)
    ]


def _answer(queries: list[Query], control: Control) -> list[list[BreakPath] | SeriesError]:
    first = queries[0]
    values, constants, log_scale = _stacked(queries)
    length, min_size = np.array([(q.length, q.min_size) for q in queries], np.int32).T.copy()
    problem = Problem(values, constants, length, min_size, np.zeros((len(queries), 0)))
    search = Search(problem, Plan(first.costing, first.step), control)
    if first.every_count:
        most = first.max_breaks or 0
        counts = {row: most for row, q in enumerate(queries) if (most + 1) * q.length <= MOST_CELLS}
        found = dict(zip(counts, search.by_count(counts), strict=True))
    elif first.multiples:
        penalty = np.array([[q.price.per_break * k for k in q.multiples] for q in queries])
        found = dict(enumerate(search.at_prices(penalty)))
    else:
        best = search.best([q.price for q in queries], first.n_breaks, first.max_breaks)
        found = {row: [path] for row, path in enumerate(best) if path is not None}
    units = (length * first.step * log_scale).tolist()
    return [
        [BreakPath(path.breaks, path.cost + units[row]) for path in found[row]]
        if row in found
        else _too_many_cells(query)
        for row, query in enumerate(queries)
    ]


def _stacked(queries: list[Query]) -> Prepared:
    """The series prepared and padded."""
    first, count = queries[0], len(queries)
    by_length = collections.defaultdict(list)
    for row, query in enumerate(queries):
        by_length[len(query.values)].append(row)
    values = np.zeros((count, first.capacity, *first.values.shape[1:]))
    constants: dict[int, np.ndarray] = {}
    log_scale = np.empty(count)
    for length, rows in by_length.items():
        prepared = first.costing.prepare([queries[row].series for row in rows])
        values[rows, :length], log_scale[rows] = prepared.values, prepared.log_scale
        constants.update(zip(rows, prepared.constants, strict=True))
    return Prepared(values, np.array([constants[row] for row in range(count)]), log_scale)


def _too_many_cells(query: Query) -> SeriesError:
    return SeriesError(
        Status.TOO_LARGE,
        f"a search for a set number of breaks in {len(query.values):,} points takes at most "
        f"{MOST_CELLS // query.length - 1} of them; use penalty= instead",
    )
