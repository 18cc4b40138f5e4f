"""The segmentations of many series, held as arrays."""

import itertools
import operator
import os
from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from jaxtyping import Bool, Float, Int

from jaxseg._batch.chunk import Outcomes, checksum
from jaxseg._batch.panel import Panel
from jaxseg._batch.run import over_pieces
from jaxseg._contract.answer import Answer, Findings
from jaxseg._contract.options import Options
from jaxseg._contract.series import Series, Shape
from jaxseg._drive.driver import drive
from jaxseg._drive.requests import Result, Steps
from jaxseg._drive.turns import SMALL, turn
from jaxseg._formats import document, writer
from jaxseg._results import changes, tables, text
from jaxseg._results.segmentation import Segmentation, checked_level
from jaxseg._results.tables import Row
from jaxseg._search.control import Control
from jaxseg._search.sharing import DEFAULT_MEMORY
from jaxseg._status import SeriesError, Status

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

# In a notebook: the rows of a table, and the most breaks and observations that are fitted for it.
_MOST_SHOWN, _MOST_WEIGHED, _MOST_POINTS = 10, 200, 2**17


class BatchSegmentation:
    """The answer for each series of a batch. Made by `segment_batch`.

    `results[i]` is the `Segmentation` of series `i`, or raises what `segment` would have raised
    for it. The batch keeps no copy of its input, and fits a series' segments from the input
    when they are asked for.
    """

    def __init__(
        self,
        panel: Panel,
        options: Options,
        outcomes: Outcomes,
        by_shape: Mapping[Shape, Options] | None = None,
        memory: int = DEFAULT_MEMORY,
    ) -> None:
        # A loaded batch keeps the defaults that it was searched with, whatever they are now.
        self._by_shape, self._memory = by_shape or {}, memory
        self._panel, self._options, self._outcomes = panel, options, outcomes
        self._offsets = np.concatenate([[0], np.cumsum(np.maximum(outcomes.n_breaks, 0))])

    def __len__(self) -> int:
        return len(self._panel)

    def __getitem__(self, index: int) -> Segmentation:
        index = range(len(self))[operator.index(index)]
        (row,) = self._panel.read(slice(index, index + 1))
        return self._result(index, row)

    def __iter__(self) -> Iterator[Segmentation]:
        return (self._result(index, row) for index, row in enumerate(self._panel))

    @property
    def names(self) -> Sequence[Hashable]:
        """The column names or keys of the input, or else the positions of its series."""
        return self._panel.names

    @property
    def status(self) -> Int[np.ndarray, " series"]:
        """A `Status` value for each series."""
        return _read_only(self._outcomes.status)

    @property
    def ok(self) -> Bool[np.ndarray, " series"]:
        """Which series have a segmentation."""
        return self._outcomes.status == Status.OK

    @property
    def errors(self) -> dict[int, str]:
        """The cause and the way out for each refused series, by its position."""
        return dict(self._outcomes.errors)

    @property
    def n_breaks(self) -> Int[np.ndarray, " series"]:
        """The number of breaks of each series, or -1 for a refused one."""
        return _read_only(self._outcomes.n_breaks)

    @property
    def criterion(self) -> Float[np.ndarray, " series"]:
        """The criterion of each series, or NaN for a refused one."""
        return _read_only(self._outcomes.criterion)

    @property
    def breaks(self) -> Int[np.ndarray, "series most_breaks"]:
        """A row for each series, padded with -1."""
        return self._outcomes.padded_breaks(int(self.n_breaks.max(initial=0)))

    @property
    def exact(self) -> bool:
        """Whether every segmentation is a proven optimum."""
        return bool(self._outcomes.exact[self.ok].all())

    def to_frame(self, level: float | None = None) -> "pd.DataFrame":
        """One row for each segment of each series, and one for each refused series.

        A `level` adds the intervals. The series are fitted together, on all cores.
        """
        level = checked_level(level)

        def table(piece: tuple[int, Any], control: Control) -> tuple[list[Row], list[list[str]]]:
            first, part = piece
            results = [self._result_or_error(first + index, row) for index, row in enumerate(part)]
            rows = batch_rows(self.names[first : first + len(part)], results, level, False, control)
            usable = (result for result in results if isinstance(result, Segmentation))
            likelihoods = {id(result._likelihood): result._likelihood for result in usable}
            return rows, [likelihood.parameter_names() for likelihood in likelihoods.values()]

        parts = self._over_pieces(table)
        names = tables.merged_names(own for _, lists in parts for own in lists)
        frame = tables.segment_frame([row for rows, _ in parts for row in rows], names)
        # Refused series leave blanks, which would turn whole numbers into floats.
        dtypes = tables.all_columns([], tables.INTERVAL_COLUMNS)
        return frame.astype({name: "Int64" for name in frame if dtypes.get(str(name)) == "Int64"})

    def changes(self, level: float | None = None, *, by_channel: bool = False) -> "pd.DataFrame":
        """Every break of every series, the strongest evidence first.

        The columns are `series`, and then those of `Segmentation.changes`. A `level` adds the
        intervals. The series are fitted together, on all cores.
        """
        level = checked_level(level)

        def table(piece: tuple[int, Any], control: Control) -> list[Row]:
            first, part = piece
            steps = {
                index: self._result(index, row)._analysis.change_rows(level, by_channel)
                for index, row in enumerate(part, start=first)
                if self._outcomes.n_breaks[index] > 0
            }
            found = zip(steps, _together(steps.values(), control), strict=True)
            return [{"series": self.names[index]} | row for index, rows in found for row in rows]

        rows = itertools.chain.from_iterable(self._over_pieces(table))
        return changes.change_frame(sorted(rows, key=lambda row: -row["evidence"]), ["series"])

    def plot(self, ax: Any = None) -> "Figure":
        """Draw every series' breaks, and how many there are at each time, on two axes."""
        from jaxseg._plots.batch import overview

        return overview(self._outcomes, self.names, self._shared_labels(), self._title(), ax)

    def save(self, path: str | os.PathLike) -> None:
        """Write the results and their series as JSON, which `jaxseg.load` opens."""
        document.check_size(int(self._outcomes.length.sum()))
        rows = [
            result._analysis.unchanged_series() if isinstance(result, Segmentation) else None
            for result in map(self._result_or_error, range(len(self)), self._panel)
        ]
        by_shape = {row.shape: self._options_for(row) for row in rows if row is not None}
        writer.save_batch(
            path, rows, self.names, self._panel.labels, self._options, by_shape, self._outcomes
        )

    def __repr__(self) -> str:
        return (
            f"BatchSegmentation(series={len(self)}, breaks={len(self._outcomes.breaks)}, "
            f"refused={len(self._outcomes.errors)})"
        )

    def _repr_html_(self) -> str:
        import pandas as pd

        shown = range(min(len(self), _MOST_SHOWN))
        table = {
            "series": [self.names[index] for index in shown],
            "status": [Status(self.status[index]).name.lower() for index in shown],
            "breaks": [self._breaks_of(index).tolist() for index in shown],
        }
        more = [f"The first {len(shown)} series follow; see to_frame()."] * (len(self) > len(shown))
        cells, remarks = self._strongest()
        lead = [self._title(), repr(self._options.model)]
        return text.as_html(lead, pd.DataFrame(table), cells, remarks + more)

    def _over_pieces(self, work: Callable[[tuple[int, Any], Control], Result]) -> list[Result]:
        # A model without an exact search spends its time in JAX, which needs no turns.
        in_turns = self._options.model._traits.proves_optimum and self._panel.longest < SMALL

        def in_turn(piece: tuple[int, Any], control: Control) -> Result:
            with turn(in_turns):
                return work(piece, control)

        return over_pieces(in_turn, self._panel, self._memory)

    def _strongest(self) -> tuple[list[list[str]], list[str]]:
        """The top of `changes`, as cells and a remark. A notebook must not wait for them all."""
        counts = np.maximum(self.n_breaks, 0)
        points = np.cumsum(self._outcomes.length * (counts > 0))
        reach = int(((counts.cumsum() <= _MOST_WEIGHED) & (points <= _MOST_POINTS)).sum())
        try:
            results = {index: self[index] for index in np.flatnonzero(counts[:reach]).tolist()}
            _together(result._analysis.changes() for result in results.values())
            found = [
                (self.names[index], date, change, result._series)
                for index, result in results.items()
                for date, change in zip(result.dates, result._changes, strict=True)
            ]
        except ValueError:  # The input has been overwritten, but its breaks can still be shown.
            found = []
        cells = changes.ranked_cells(found, _MOST_SHOWN)
        among = f" of the first {reach:,} series" * bool(counts[reach:].any())
        remark = f"These are the strongest breaks{among}; changes() has them all."
        return cells, [remark] * (0 < len(cells) <= len(self._outcomes.breaks))

    def _title(self) -> str:
        refused = f", of which {len(self.errors):,} refused" * bool(self._outcomes.errors)
        return (
            f"{text.counted(len(self._outcomes.breaks), 'break')} in {len(self):,} series{refused}"
        )

    def _shared_labels(self) -> Any:
        rows = self._panel.rows
        if self._panel.labels is not None or not isinstance(rows, list) or not self.ok.any():
            return self._panel.labels
        # A refused series has no breaks to place, and a loaded batch does not hold it.
        usable = itertools.compress(rows, self.ok)
        first, *rest = (getattr(row, "labels", getattr(row, "index", None)) for row in usable)
        equals = getattr(first, "equals", None)
        return first if equals and all(map(equals, rest)) else None

    def _breaks_of(self, index: int) -> Int[np.ndarray, " break"]:
        return self._outcomes.breaks[self._offsets[index] : self._offsets[index + 1]]

    def _result(self, index: int, row: Any) -> Segmentation:
        result = self._result_or_error(index, row)
        if isinstance(result, SeriesError):
            raise SeriesError(result.status, f"series {index}: {result.message}")
        return result

    def _result_or_error(self, index: int, row: Any) -> Segmentation | SeriesError:
        outcomes, length = self._outcomes, int(self._outcomes.length[index])
        if index in outcomes.errors:
            return SeriesError(Status(outcomes.status[index]), outcomes.errors[index])
        try:
            series = row if isinstance(row, Series) else self._options.series(row).copy()
        except SeriesError:
            series = Series(np.zeros(0))
        if series.rows != length or checksum(series) != outcomes.checksum[index]:
            blank = np.full((length, *series.values.shape[1:]), np.nan)
            series = series._replace(values=blank, kept=None, skipped=0)
        # Dates that all series share were read before the search, and are in the options.
        options = self._options_for(series).dated(series.labels)
        series = series._replace(
            labels=self._panel.labels if series.labels is None else series.labels,
            name=series.name if isinstance(self.names, range) else self.names[index],
        )
        breaks = self._breaks_of(index)
        breaks = breaks if series.kept is None else np.searchsorted(series.kept, breaks)
        findings = outcomes.findings.get(index) or Findings(bool(outcomes.exact[index]))
        answer = Answer(breaks, float(outcomes.criterion[index]), findings)
        return Segmentation(series, options, answer)

    def _options_for(self, series: Series) -> Options:
        return self._by_shape.get(series.shape, self._options)


def batch_rows(
    names: Sequence[Hashable],
    results: Sequence[Segmentation | SeriesError],
    level: float | None,
    with_changes: bool = False,
    control: Control | None = None,
) -> list[Row]:
    """The table's rows for some series, which are fitted together."""

    def rows_of(name: Hashable, result: Segmentation | SeriesError) -> Steps[list[Row]]:
        if isinstance(result, SeriesError):
            return [{"series": name, "status": result.status.name.lower(), "error": str(result)}]
        rows = yield from result._analysis.segment_rows(level)
        if with_changes:
            added = changes.at_segment_starts((yield from result._analysis.change_rows(None)))
            rows = list(map(operator.or_, rows, added))
        return [{"series": name, "status": "ok"} | row for row in rows]

    steps = itertools.starmap(rows_of, zip(names, results, strict=True))
    return [row for rows in _together(steps, control) for row in rows]


def _together(steps: Iterable[Steps[Result]], control: Control | None = None) -> list[Result]:
    """The results of series that were searched already, so that none may be refused now."""
    results = []
    for result in drive(list(steps), control):
        if isinstance(result, SeriesError):
            raise result
        results.append(result)
    return results


def _read_only(array: np.ndarray) -> np.ndarray:
    view = array.view()
    view.flags.writeable = False
    return view
