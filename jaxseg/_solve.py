"""From checked series to their breaks and segments, whatever their model."""

import collections
from collections.abc import Sequence
from typing import Any

from jaxseg._models.base import Likelihood, Segment
from jaxseg._models.closed_form import ClosedForm
from jaxseg._models.mean_shift.likelihood import Levels
from jaxseg._models.pairwise.likelihood import Pairs
from jaxseg._options import Options
from jaxseg._procedures.base import Answer, Procedure, Result, Solved, Steps
from jaxseg._procedures.closed_form import ClosedFormProcedure
from jaxseg._procedures.layout import Layout
from jaxseg._procedures.mean_shift import MeanShiftProcedure
from jaxseg._procedures.pairwise import PairwiseProcedure
from jaxseg._procedures.robust import clean, search_robustly
from jaxseg._search import queries
from jaxseg._search.control import Control
from jaxseg._series import Series, Shape
from jaxseg._status import SeriesError


def solve(
    series: Sequence[Series], options: Options, control: Control
) -> list[Answer | SeriesError]:
    """The answer for each series, or what stands in its way."""
    # Hashing a model is slow, so each shape is looked up once.
    layouts: dict[Shape, Layout] = {}

    def steps(one: Series) -> Steps[Answer]:
        if (shape := one.shape) not in layouts:
            layouts[shape] = Layout.of(shape, options)
        layout = layouts[shape]
        layout.check_room()
        observed, procedure = layout.observed(one), _procedure(layout.likelihood)
        layout.likelihood.check(observed, one.shown_channels())
        if options.robust:
            return (yield from search_robustly(procedure, observed, layout))
        return (yield from procedure.search(observed, layout))

    return _drive([steps(one) for one in series], control)


def solve_by_count(solved: Solved, most: int, control: Control) -> list[Answer]:
    """The answers with exactly 0, 1, ... `most` breaks."""
    (answers,) = _drive([_procedure(solved.layout.likelihood).by_count(solved, most)], control)
    if isinstance(answers, SeriesError):
        raise answers
    return answers


def as_searched(series: Series, layout: Layout, answer: Answer) -> Solved:
    observed, cleaning = layout.observed(series), answer.findings.cleaning
    return Solved(observed if cleaning is None else clean(observed, cleaning), layout, answer)


def fit(solved: Sequence[Solved]) -> list[tuple[Segment, ...]]:
    """The fitted segments of each series."""
    groups = collections.defaultdict(list)
    for row, one in enumerate(solved):
        groups[id(one.layout)].append(row)
    fitted: dict[int, tuple[Segment, ...]] = {}
    for rows in groups.values():
        procedure = _procedure(solved[rows[0]].layout.likelihood)
        fitted.update(zip(rows, procedure.fit([solved[row] for row in rows]), strict=True))
    return [fitted[row] for row in range(len(solved))]


def _procedure(likelihood: Likelihood) -> Procedure:
    if isinstance(likelihood, ClosedForm):
        return ClosedFormProcedure(likelihood)
    if isinstance(likelihood, Levels):
        return MeanShiftProcedure(likelihood)
    assert isinstance(likelihood, Pairs)
    return PairwiseProcedure(likelihood)


def _drive(procedures: list[Steps[Result]], control: Control) -> list[Result | SeriesError]:
    """Run the procedures side by side, so that the searches they ask for can share calls."""
    results: dict[int, Result | SeriesError] = {}
    replies: dict[int, Any] = dict.fromkeys(range(len(procedures)))
    while replies:
        asked = {}
        for index, reply in replies.items():
            control.raise_if_stopped()
            resume = (
                procedures[index].throw
                if isinstance(reply, SeriesError)
                else procedures[index].send
            )
            try:
                asked[index] = resume(reply)
            except StopIteration as finished:
                results[index] = finished.value
            except SeriesError as error:
                results[index] = error
        replies = dict(zip(asked, queries.answer(list(asked.values()), control), strict=True))
    return [results[index] for index in range(len(procedures))]
