"""The segmentation of one series."""

import dataclasses
import functools
from typing import TYPE_CHECKING, Any

import numpy as np
from jaxtyping import Float, Int

from jaxseg._models.base import Model, Segment
from jaxseg._options import Options
from jaxseg._progress import watched
from jaxseg._results import tables
from jaxseg._series import Series
from jaxseg._solve import Answer, Layout, fit, solve, solve_by_count
from jaxseg._status import SeriesError, whole_number

if TYPE_CHECKING:
    import pandas as pd


class Segmentation:
    """Where one series changes, and what it does in between. Made by `segment`.

    The segments are fitted when they are first asked for.
    """

    def __init__(self, series: Series, options: Options, answer: Answer) -> None:
        self._series, self._options, self._answer = series, options, answer
        self._layout = Layout.of(len(series.values), options)

    @property
    def breaks(self) -> Int[np.ndarray, " break"]:
        """The position of the first observation of each new segment."""
        return self._answer.breaks.copy()

    @property
    def n_breaks(self) -> int:
        return len(self._answer.breaks)

    @property
    def dates(self) -> Any:
        """The input's index labels at the breaks, or the positions if it had no index."""
        labels = self._series.labels
        return self.breaks if labels is None else labels[self.breaks]

    @property
    def criterion(self) -> float:
        """The minimised description length, in nats and in the units of the input."""
        return self._answer.criterion

    @property
    def exact(self) -> bool:
        """Whether this is the proven optimum, under any `n_breaks` or `max_breaks` given."""
        return self._options.step == 1

    @property
    def n(self) -> int:
        """The number of observations."""
        return self._layout.n

    @property
    def model(self) -> Model:
        """The model, with its defaults as they were settled for this series."""
        return self._layout.model

    @property
    def min_size(self) -> int:
        """The least segment length that the search used."""
        return self._layout.min_size

    @functools.cached_property
    def segments(self) -> tuple[Segment, ...]:
        """The fitted segments, in order."""
        return fit([self._values()], [self._answer.breaks], self._options)[0]

    @property
    def orders(self) -> Int[np.ndarray, " segment"]:
        return np.array([segment.order for segment in self.segments])

    @property
    def residuals(self) -> Float[np.ndarray, " n"]:
        """Each observation less its one-step prediction. NaN for the initial values."""
        return np.concatenate([segment.residuals for segment in self.segments])

    def to_frame(self) -> "pd.DataFrame":
        """One row a segment: its span, order, parameters and their standard errors."""
        rows = tables.segment_rows(self.segments, self._series.labels)
        return tables.segment_frame(rows, self.model).set_index("segment")

    def summary(self) -> str:
        """The breaks and the fitted segments, as text to print."""
        name = "" if self._series.name is None else f"{self._series.name}: "
        found = f"{self.n_breaks or 'no'} break{'s' * (self.n_breaks > 1)}"
        search = "exact" if self.exact else f"coarse, step={self._options.step}"
        lines = [
            f"{name}{found} in {self.n:,} observations",
            f"{self.model!r}, min_size={self.min_size}; criterion {self.criterion:.3f} ({search})",
        ]
        if self.n_breaks:
            lines.append("New segments start at " + ", ".join(map(tables.label_text, self.dates)))
        return "\n".join(lines + tables.describe(self.segments, self._series.labels))

    def with_breaks(self, n_breaks: int) -> "Segmentation":
        """The best segmentation of the same series with exactly this many breaks."""
        options = dataclasses.replace(self._options, n_breaks=n_breaks, max_breaks=None)
        return search(self._series._replace(values=self._values()), options, progress=None)

    def by_count(self, max_breaks: int | None = None) -> "pd.DataFrame":
        """The best segmentation for each number of breaks, to show how close the others came.

        Args:
            max_breaks: The last count, by default two more than were found. Counts that the
                series is too short for are left out.

        Returns:
            A row for each count, with its `criterion`, its `excess` over the least in the table
            (in nats, so a gap of 2 or 3 is a close call), its `breaks` and its `dates`.
        """
        import pandas as pd

        most = self.n_breaks + 2 if max_breaks is None else max_breaks
        most = min(whole_number("max_breaks", most, 0), self._layout.most_breaks)
        work = functools.partial(solve_by_count, self._values(), self._layout, most)
        answers = watched(work, self.n, progress=None)
        least = min(answer.criterion for answer in answers)
        rivals = [Segmentation(self._series, self._options, answer) for answer in answers]
        rows = [
            {
                "n_breaks": rival.n_breaks,
                "criterion": rival.criterion,
                "excess": rival.criterion - least,
                "breaks": rival.breaks.tolist(),
                "dates": rival.dates.tolist(),
            }
            for rival in rivals
        ]
        return pd.DataFrame(rows).set_index("n_breaks")

    def __repr__(self) -> str:
        breaks = np.array2string(self._answer.breaks, separator=", ", threshold=20)
        return (
            f"Segmentation(n={self.n}, breaks={breaks}, "
            f"criterion={self.criterion:.3f}, exact={self.exact})"
        )

    def _values(self) -> Float[np.ndarray, " n"]:
        # A batch keeps no copy of its input, and blanks a series that has changed since.
        if np.isnan(self._series.values[0]):
            raise ValueError(
                "the input was changed after segment_batch, so this series cannot be fitted; "
                "pass a copy of data that you mean to overwrite"
            )
        return self._series.values


def search(series: Series, options: Options, progress: bool | None) -> Segmentation:
    work = functools.partial(solve, [series.values], options)
    (answer,) = watched(work, len(series.values), progress)
    if isinstance(answer, SeriesError):
        raise answer
    return Segmentation(series, options, answer)
