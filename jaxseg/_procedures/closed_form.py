"""One exact search, or one on a grid that is then refined."""

import itertools
import math
from collections.abc import Sequence

import numpy as np

from jaxseg._models.base import Observed, Segment
from jaxseg._models.closed_form import ClosedForm, Span
from jaxseg._models.scaling import Standardised
from jaxseg._procedures.base import Answer, Findings, Procedure, Solved, Steps, ask
from jaxseg._procedures.layout import Layout
from jaxseg._procedures.refine import refine
from jaxseg._search.counts import BreakPath

EXACT, COARSE = Findings(), Findings(exact=False)


class ClosedFormProcedure(Procedure):
    def __init__(self, likelihood: ClosedForm) -> None:
        self._likelihood = likelihood

    def search(self, observed: Observed, layout: Layout) -> Steps[Answer]:
        if layout.is_unbroken:
            return self._unbroken(observed, layout)
        (path,) = yield ask(self._likelihood, observed, layout)
        return self._answer(observed, layout, path, may_drop=layout.options.n_breaks is None)

    def by_count(self, solved: Solved, most: int) -> Steps[list[Answer]]:
        observed, layout, _ = solved
        if most == 0:
            return [self._unbroken(observed, layout)]
        paths = yield ask(self._likelihood, observed, layout, max_breaks=most, every_count=True)
        return [self._answer(observed, layout, path, may_drop=False) for path in paths]

    def fit(self, solved: Sequence[Solved]) -> list[tuple[Segment, ...]]:
        layout = solved[0].layout
        scaled = self._likelihood.standardise(np.stack([one.observed for one in solved]))
        spans = [
            Span(Standardised(*alone), start, stop, layout.min_size)
            for one, *alone in zip(solved, *scaled, strict=True)
            for start, stop in itertools.pairwise(one.answer.edges(layout.n))
        ]
        segments = iter(self._likelihood.fit(spans))
        return [tuple(itertools.islice(segments, len(one.answer.breaks) + 1)) for one in solved]

    def _unbroken(self, observed: Observed, layout: Layout) -> Answer:
        series = self._likelihood.standardise(observed)
        (whole,) = self._likelihood.fit([Span(series, 0, layout.n, layout.min_size)])
        path = BreakPath(np.zeros(0, np.int64), whole.cost)
        return Answer(path.breaks, layout.price.total(path), EXACT if layout.step == 1 else COARSE)

    def _answer(
        self, observed: Observed, layout: Layout, path: BreakPath, may_drop: bool
    ) -> Answer:
        breaks = self._likelihood.initial_values + layout.step * path.breaks
        if layout.step == 1:
            return Answer(breaks, layout.price.total(path), EXACT)
        drop_above = layout.price.per_break if may_drop else None
        segments = refine(
            observed, breaks, self._likelihood, layout.min_size, layout.step, drop_above
        )
        starts = np.array([segment.start for segment in segments[1:]], np.int64)
        path = BreakPath(starts, math.fsum(segment.cost for segment in segments))
        return Answer(starts, layout.price.total(path), COARSE)
