"""From checked series to their breaks and segments, whatever their model."""

import collections
import contextlib
import functools
import threading
from collections.abc import Generator, Sequence
from typing import Any, NamedTuple

import numpy as np

from jaxseg._contract.answer import Answer, Observed, Segment, Solved
from jaxseg._contract.model import Likelihood, Model
from jaxseg._contract.options import Options
from jaxseg._contract.series import Series, Shape
from jaxseg._drive.robust import Clipping, clean, clip, search_robustly
from jaxseg._search import queries
from jaxseg._search.control import Control
from jaxseg._search.rules import Result, Rules
from jaxseg._status import SeriesError

# Threads that both make small NumPy calls hand Python's lock to and fro, and are slower than one.
# Taking whole turns also puts them out of step, so that one searches while the other fits.
_SMALL_WORK, _SMALL = threading.Lock(), 20_000

_Work = Generator[queries.Query | Clipping, Any, Result]


class Settled(NamedTuple):
    """The options with every default fixed for series of one shape."""

    model: Model
    likelihood: Likelihood
    rules: Rules

    @classmethod
    @functools.lru_cache(maxsize=4096)
    def of(cls, shape: Shape, options: Options) -> "Settled":
        model, likelihood, min_size = options.model._settle(shape, options.min_size)
        keywords = options.step, options.n_breaks, options.max_breaks, options.penalty
        rules = Rules(shape.n, likelihood.initial_values, min_size, *keywords)
        return cls(model, likelihood, rules)

    def observed(self, series: Series) -> Observed:
        times = series.positions(np.arange(self.rules.n)).astype(float)
        return self.likelihood.observed(series.values, times, series.exog)

    def solved(self, series: Series, answer: Answer) -> Solved:
        """The series as it was searched."""
        observed, cleaning = self.observed(series), answer.findings.cleaning
        searched = observed if cleaning is None else clean(observed, cleaning)
        return Solved(searched, self.rules, answer)


def solve(
    series: Sequence[Series], options: Options, control: Control
) -> list[Answer | SeriesError]:
    """The answer for each series, or what stands in its way."""
    # Hashing a model is slow, so each shape is looked up once.
    by_shape: dict[Shape, Settled] = {}

    def steps(one: Series) -> _Work[Answer]:
        shape, own = one.shape, options.dated(one.labels)
        if shape not in by_shape:
            by_shape[shape] = Settled.of(shape, options)
        settled = by_shape[shape] if own is options else Settled.of(shape, own)
        _, likelihood, rules = settled
        rules.check_room()
        observed = settled.observed(one)
        likelihood.check(observed, one.shown_channels())
        if options.robust:
            return (yield from search_robustly(likelihood, observed, rules, shape.channels or 1))
        return (yield from likelihood.search(observed, rules))

    is_small = options.model._works_in_numpy and all(one.values.size < _SMALL for one in series)
    return _drive([steps(one) for one in series], control, _SMALL_WORK if is_small else None)


def solve_by_count(
    likelihood: Likelihood, solved: Solved, most: int, control: Control
) -> list[Answer]:
    """The answers with exactly 0, 1, ... `most` breaks."""
    (answers,) = _drive([likelihood.by_count(solved, most)], control)
    if isinstance(answers, SeriesError):
        raise answers
    return answers


def fit(solved: Sequence[tuple[Likelihood, Solved]]) -> list[tuple[Segment, ...]]:
    """The fitted segments of each series."""
    groups = collections.defaultdict(list)
    for row, (likelihood, _) in enumerate(solved):
        groups[id(likelihood)].append(row)
    fitted: dict[int, tuple[Segment, ...]] = {}
    for rows in groups.values():
        segments = solved[rows[0]][0].fit([solved[row][1] for row in rows])
        fitted.update(zip(rows, segments, strict=True))
    return [fitted[row] for row in range(len(solved))]


def _drive(
    searches: Sequence[_Work[Result]], control: Control, lock: Any = None
) -> list[Result | SeriesError]:
    """Run the models' searches side by side, so that what they ask for can share calls."""
    results: dict[int, Result | SeriesError] = {}
    replies: dict[int, Any] = dict.fromkeys(range(len(searches)))
    while replies:
        asked = {}
        with lock or contextlib.nullcontext():
            for index, reply in replies.items():
                control.raise_if_stopped()
                resume = (
                    searches[index].throw
                    if isinstance(reply, SeriesError)
                    else searches[index].send
                )
                try:
                    asked[index] = resume(reply)
                except StopIteration as finished:
                    results[index] = finished.value
                except SeriesError as error:
                    results[index] = error
        swept = {index: one for index, one in asked.items() if isinstance(one, queries.Query)}
        clipped = {index: one for index, one in asked.items() if isinstance(one, Clipping)}
        replies = dict(zip(swept, queries.answer(list(swept.values()), control), strict=True))
        if clipped:
            fitted = fit([(one.likelihood, one.solved) for one in clipped.values()])
            replies.update(zip(clipped, clip(list(clipped.values()), fitted), strict=True))
    return [results[index] for index in range(len(searches))]
