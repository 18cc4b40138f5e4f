"""The segmentations of many series, held as arrays."""

import operator
from collections.abc import Hashable, Iterator, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from jaxtyping import Bool, Float, Int

from jaxseg._batch.chunk import Outcomes, checksum
from jaxseg._batch.panel import Panel
from jaxseg._options import Options
from jaxseg._results import tables
from jaxseg._results.segmentation import Segmentation
from jaxseg._series import Series, as_series
from jaxseg._solve import Answer, fit
from jaxseg._status import SeriesError, Status

if TYPE_CHECKING:
    import pandas as pd

_POINTS_FITTED_AT_ONCE = 2**17


class BatchSegmentation:
    """The answer for each series of a batch. Made by `segment_batch`.

    `results[i]` is the `Segmentation` of series `i`, or raises what `segment` would have raised
    for it. The batch keeps no copy of its input, and fits a series' segments from the input
    when they are asked for.
    """

    def __init__(self, panel: Panel, options: Options, outcomes: Outcomes) -> None:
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
        """-1 for a refused series."""
        return _read_only(self._outcomes.n_breaks)

    @property
    def criterion(self) -> Float[np.ndarray, " series"]:
        """NaN for a refused series."""
        return _read_only(self._outcomes.criterion)

    @property
    def breaks(self) -> Int[np.ndarray, "series most_breaks"]:
        """A row for each series, padded with -1."""
        return self._outcomes.padded_breaks(int(self.n_breaks.max(initial=0)))

    @property
    def exact(self) -> bool:
        """Whether every segmentation is a proven optimum."""
        return self._options.step == 1

    def to_frame(self) -> "pd.DataFrame":
        """One row for each segment of each series, and one for each refused series."""
        frame = tables.segment_frame(self._rows(), self._options.model)
        # Refused series leave blanks, which would turn whole numbers into floats.
        dtypes = tables.all_columns(self._options.model)
        return frame.astype({name: "Int64" for name in frame if dtypes[str(name)] == "Int64"})

    def _rows(self) -> list[dict[str, Any]]:
        rows = []
        for first, part in self._panel.pieces(_POINTS_FITTED_AT_ONCE):
            indices = range(first, first + len(part))
            found = {
                index: self._result(index, row)
                for index, row in zip(indices, part, strict=True)
                if index not in self._outcomes.errors
            }
            values = [result._values() for result in found.values()]
            fitted = iter(fit(values, [result.breaks for result in found.values()], self._options))
            for index in indices:
                status = Status(self._outcomes.status[index]).name.lower()
                head = {"series": self.names[index], "status": status}
                if index in found:
                    table = tables.segment_rows(next(fitted), found[index]._series.labels)
                    rows += [head | row for row in table]
                else:
                    rows.append(head | {"error": self._outcomes.errors[index]})
        return rows

    def __repr__(self) -> str:
        return (
            f"BatchSegmentation(series={len(self)}, breaks={len(self._outcomes.breaks)}, "
            f"refused={len(self._outcomes.errors)})"
        )

    def _result(self, index: int, row: Any) -> Segmentation:
        outcomes = self._outcomes
        if index in outcomes.errors:
            raise SeriesError(
                Status(outcomes.status[index]), f"series {index}: {outcomes.errors[index]}"
            )
        try:
            series = as_series(row)
        except SeriesError:
            series = Series(np.zeros(0))
        values = series.values.copy()
        if len(values) != outcomes.length[index] or checksum(values) != outcomes.checksum[index]:
            values = np.full(outcomes.length[index], np.nan)
        labels = self._panel.labels if series.labels is None else series.labels
        name = series.name if isinstance(self.names, range) else self.names[index]
        breaks = outcomes.breaks[self._offsets[index] : self._offsets[index + 1]]
        answer = Answer(breaks, float(outcomes.criterion[index]))
        return Segmentation(Series(values, labels, name), self._options, answer)


def _read_only(array: np.ndarray) -> np.ndarray:
    view = array.view()
    view.flags.writeable = False
    return view
