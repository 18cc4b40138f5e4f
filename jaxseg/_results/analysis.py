"""What is worked out for a result after its search, each thing once and only when it is needed."""

import functools
from typing import Any

import numpy as np
from jaxtyping import Int

from jaxseg._contract.answer import Answer, Solved
from jaxseg._contract.fit import BreakErrors, Fit, Segments
from jaxseg._contract.series import Series
from jaxseg._drive.requests import Steps
from jaxseg._drive.solve import Settled
from jaxseg._inference.changes import Change, find_changes
from jaxseg._inference.intervals import intervals
from jaxseg._results.changes import change_rows
from jaxseg._results.tables import Row, segment_rows


class Analysis:
    """The fit, segments, intervals and changes of one series.

    Its methods are steps, so that a batch can drive those of all its series together.
    """

    def __init__(
        self, settled: Settled, series: Series, answer: Answer, segments: Segments | None = None
    ) -> None:
        self._settled, self._series, self._answer = settled, series, answer
        self._fit: Fit | None = None
        self._segments = segments
        self._errors: dict[int, BreakErrors] = {}
        self._changes: list[Change] | None = None

    def __getstate__(self) -> dict[str, Any]:
        """A fit can be far larger than its series, and is soon restored."""
        return self.__dict__ | {"_fit": None}

    def unchanged_series(self) -> Series:
        # A batch keeps no copy of its input, and blanks a series that has changed since.
        if np.isnan(self._series.values[0]).any():
            raise ValueError(
                "the input was changed after segment_batch, so this series cannot be fitted; "
                "pass a copy of data that you mean to overwrite"
            )
        return self._series

    @functools.cached_property
    def solved(self) -> Solved:
        return self._settled.solved(self.unchanged_series(), self._answer)

    def fit(self) -> Steps[Fit]:
        if self._fit is None:
            self._fit = yield from self._settled.likelihood.restore(self.solved)
        return self._fit

    def segments(self) -> Steps[Segments]:
        """The segments, with positions that count the observations used."""
        if self._segments is None:
            self._segments = yield from (yield from self.fit()).segments()
        return self._segments

    def intervals(self, level: float, seed: int = 0) -> Steps[Int[np.ndarray, "break 2"]]:
        """The earliest and the latest row of the input for each break."""
        if seed not in self._errors:
            fit, segments = (yield from self.fit()), (yield from self.segments())
            if len(segments) == 1:
                return np.zeros((0, 2), np.int64)
            self._errors[seed] = yield from fit.break_errors(segments, seed)
        edges = np.array(self._answer.edges(self._settled.rules.n))
        return self._series.positions((yield intervals(self._errors[seed], edges, level=level)))

    def changes(self) -> Steps[list[Change]]:
        if self._changes is None:
            fit, segments = (yield from self.fit()), (yield from self.segments())
            observed = self.solved.observed
            self._changes = yield from find_changes(fit, segments, observed, self._series)
        return self._changes

    def segment_rows(self, level: float | None) -> Steps[list[Row]]:
        """The table of segments, with intervals unless `level` is None."""
        ends = None if level is None else (yield from self.intervals(level))
        return segment_rows((yield from self.segments()), self._series, ends)

    def change_rows(self, level: float | None, by_channel: bool = False) -> Steps[list[Row]]:
        """The table of changes, with intervals unless `level` is None."""
        ends = None if level is None else (yield from self.intervals(level))
        changes = yield from self.changes()
        return change_rows(changes, self._series, self._answer.breaks, ends, by_channel)
