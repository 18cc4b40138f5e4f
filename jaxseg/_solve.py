"""From checked series to their breaks: groups them by shape, searches, and restores the units."""

import collections
import functools
import itertools
import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from jaxseg._models.base import Model, Segment, Span
from jaxseg._models.scaling import Standardised
from jaxseg._options import Options
from jaxseg._search import engine
from jaxseg._search.control import Control
from jaxseg._search.counts import MOST_CELLS, Path, Price, Search
from jaxseg._search.problem import Plan, Problem
from jaxseg._search.refine import refine
from jaxseg._status import SeriesError, Status

Values = Float[np.ndarray, " time"]


class Answer(NamedTuple):
    """The breaks of one series, and its criterion in its own units."""

    breaks: Int[np.ndarray, " break"]
    criterion: float


class Layout(NamedTuple):
    """The options as they apply to a series of `n` observations."""

    n: int
    model: Model
    initial_values: int
    min_size: int
    step: int
    price: Price

    @classmethod
    @functools.lru_cache(maxsize=4096)
    def of(cls, n: int, options: Options) -> "Layout":
        model, min_size = options.model.settle(n, options.min_size)
        if options.penalty is None:
            price = Price(model.break_penalty(n), constant=model.break_penalty(n), log=True)
        else:
            price = Price(options.penalty)
        return cls(n, model, model.initial_values, min_size, options.step, price)

    @property
    def length(self) -> int:
        """In steps. A coarse search leaves the last, partial step to the refinement."""
        return (self.n - self.initial_values) // self.step

    @property
    def shortest(self) -> int:
        """In steps."""
        return max(2, -(-self.min_size // self.step))

    @property
    def most_breaks(self) -> int:
        return max(0, self.length // self.shortest - 1)

    def check_step(self) -> None:
        if self.most_breaks == 0 and self._replace(step=1).most_breaks > 0:
            raise SeriesError(
                Status.INFEASIBLE,
                f"step={self.step} leaves no room for a break in {self.n} observations; lower it",
            )

    def check_count(self, n_breaks: int) -> None:
        if n_breaks > self.most_breaks:
            lower = "min_size" if self.step == 1 else "step"
            raise SeriesError(
                Status.INFEASIBLE,
                f"n_breaks={n_breaks} is impossible: {self.n} observations in segments of at least "
                f"{max(self.min_size, self.shortest * self.step)} allow at most "
                f"{self.most_breaks} breaks; lower n_breaks or {lower}",
            )

    def too_many_cells(self) -> SeriesError:
        return SeriesError(
            Status.TOO_LARGE,
            f"a search for a set number of breaks in {self.n:,} points takes at most "
            f"{MOST_CELLS // self.length - 1} of them; use penalty= or step= instead",
        )


def solve(
    series: Sequence[Values], options: Options, control: Control
) -> list[Answer | SeriesError]:
    """The answer for each series, or what stands in its way."""
    answers: dict[int, Answer | SeriesError] = {}
    layouts = {n: Layout.of(n, options) for n in set(map(len, series))}
    # Hashing a model is slow, so lengths are sorted into groups and not series.
    kinds: dict[tuple, int] = {}
    kind_of = {
        n: kinds.setdefault((layout.model, engine.capacity(n, layout.step)), len(kinds))
        for n, layout in layouts.items()
    }
    groups = collections.defaultdict(list)
    for index, y in enumerate(series):
        layout = layouts[len(y)]
        try:
            layout.check_step()
            layout.check_count(options.n_breaks or 0)
        except SeriesError as error:
            answers[index] = error
            continue
        if layout.most_breaks == 0 or 0 in (options.n_breaks, options.max_breaks):
            answers[index] = _unbroken(y, layout)
        else:
            groups[kind_of[len(y)]].append(index)

    for members in groups.values():
        group = _Group([series[i] for i in members], [layouts[len(series[i])] for i in members])
        prices = [layout.price for layout in group.layouts]
        paths = group.search(control).best(prices, options.n_breaks, options.max_breaks)
        for row, (index, path) in enumerate(zip(members, paths, strict=True)):
            if path is None:
                answers[index] = group.layouts[row].too_many_cells()
            else:
                answers[index] = group.answer(row, path, may_drop=options.n_breaks is None)
    return [answers[index] for index in range(len(series))]


def solve_by_count(y: Values, layout: Layout, most: int, control: Control) -> list[Answer]:
    """The answers with exactly 0, 1, ... `most` breaks."""
    if most == 0:
        return [_unbroken(y, layout)]
    if (most + 1) * layout.length > MOST_CELLS:
        raise layout.too_many_cells()
    group = _Group([y], [layout])
    (paths,) = group.search(control).by_count({0: most})
    return [group.answer(0, path, may_drop=False) for path in paths]


def fit(
    series: Sequence[Values], breaks: Sequence[Int[np.ndarray, " break"]], options: Options
) -> list[tuple[Segment, ...]]:
    """The fitted segments of each series."""
    fitted: dict[int, tuple[Segment, ...]] = {}
    for rows, scaled in _standardised_by_length(series, options.model):
        layout = Layout.of(len(series[rows[0]]), options)
        spans = [
            Span(Standardised(*alone), start, stop, layout.min_size)
            for row, *alone in zip(rows, *scaled, strict=True)
            for start, stop in itertools.pairwise([0, *breaks[row].tolist(), layout.n])
        ]
        segments = iter(layout.model.fit(spans))
        fitted |= {row: tuple(itertools.islice(segments, len(breaks[row]) + 1)) for row in rows}
    return [fitted[row] for row in range(len(series))]


def _standardised_by_length(
    series: Sequence[Values], model: Model
) -> Iterator[tuple[list[int], Standardised]]:
    by_length = collections.defaultdict(list)
    for row, y in enumerate(series):
        by_length[len(y)].append(row)
    for rows in by_length.values():
        yield rows, model.standardise(np.stack([series[row] for row in rows]))


def _unbroken(y: Values, layout: Layout) -> Answer:
    (whole,) = layout.model.fit([Span(layout.model.standardise(y), 0, len(y), layout.min_size)])
    path = Path(np.zeros(0, np.int64), whole.cost)
    return Answer(path.breaks, layout.price.total(path))


class _Group:
    """Series that share a compiled sweep, standardised and padded."""

    def __init__(self, series: list[Values], layouts: list[Layout]) -> None:
        self.series, self.layouts = series, layouts
        self.plan = Plan(layouts[0].model, layouts[0].step)
        self.values = np.zeros((len(series), engine.capacity(len(series[0]), self.plan.step)))
        self.floor, self.scale = np.empty((2, len(series)))
        for rows, scaled in _standardised_by_length(series, self.plan.model):
            self.values[rows, : scaled.values.shape[1]] = scaled.values
            self.floor[rows], self.scale[rows] = scaled.floor, scaled.scale

    def search(self, control: Control) -> Search:
        length = np.array([layout.length for layout in self.layouts], np.int32)
        shortest = np.array([layout.shortest for layout in self.layouts], np.int32)
        problem = Problem(self.values, self.floor, length, shortest, np.zeros((len(length), 0)))
        return Search(problem, self.plan, control)

    def answer(self, row: int, path: Path, may_drop: bool) -> Answer:
        layout, y = self.layouts[row], self.series[row]
        breaks = layout.initial_values + layout.step * path.breaks
        if layout.step == 1:
            path = Path(breaks, path.cost + layout.length * math.log(self.scale[row]))
        else:
            drop_above = layout.price.per_break if may_drop else None
            segments = refine(y, breaks, layout.model, layout.min_size, layout.step, drop_above)
            starts = np.array([segment.start for segment in segments[1:]], np.int64)
            path = Path(starts, math.fsum(segment.cost for segment in segments))
        return Answer(path.breaks, layout.price.total(path))
