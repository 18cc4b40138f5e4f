"""The one reader: from a file of any supported kind to a series, oldest first."""

import dataclasses
import functools
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from jaxseg._io.options import ReadOptions
from jaxseg._io.sources.files import read_table
from jaxseg._io.tables import columns
from jaxseg._io.tables.labelled import side_by_side
from jaxseg._io.tables.long_table import refuse_long
from jaxseg._io.tables.names import listed
from jaxseg._io.tables.reshaping import with_time_down
from jaxseg._io.tables.stacked import of_one_frequency
from jaxseg._io.tables.table import ACROSS, POINT, counted
from jaxseg._io.tables.values import (
    gap_notices,
    transform_notices,
    transformed,
    values_of,
    without_sum,
)
from jaxseg._io.times.moments import iso_texts, true_dates
from jaxseg._io.times.timeline import Timeline, timeline
from jaxseg._status import SeriesError, Status

__all__ = ["ReadOptions", "Reading", "read_series"]


@dataclasses.dataclass(frozen=True)
class Reading:
    """What a file holds, with a row for each of its data rows and NaN for a missing value."""

    # The index is the file's own labels if it is `dated`, and else the positions.
    values: pd.Series | pd.DataFrame
    exog: pd.DataFrame | None
    dated: bool
    # The labels as dates (in UTC, if they have a zone) or numbers, where that is certain.
    times: pd.Index | None
    # Each notice is one line. The first says what was read.
    notices: list[str]

    def iso_dates(self, positions: Any) -> list[str | None]:
        """The dates of these rows in ISO 8601, or None where the times are not known as dates."""
        return iso_texts(self._dates, positions)

    @functools.cached_property
    def _dates(self) -> pd.DatetimeIndex | None:
        return true_dates(self.values.index, self.times) if self.dated else None


def read_series(path: Path | str, options: ReadOptions, channels: bool = False) -> Reading:
    """The one series of a file, or with `channels` a frame of them. "-" is standard input."""
    table = read_table(Path(path), options)
    if table.frame.index.name == POINT:
        table, options = side_by_side(table, options, channels)
    table, options = with_time_down(table, options)
    table, options = of_one_frequency(without_sum(table, options), options)
    frame = table.frame
    covariates = columns.all_named(frame, options.exog)
    time = columns.time_columns(frame, options)
    if not time and options.time is None:
        time = columns.only_date_column(frame, [*options.column, *covariates])
    names = columns.value_columns(frame, options, [*time, *covariates], channels)
    if both := [name for name in names if name in covariates]:
        raise ValueError(f"{both[0]!r} is both --column and --exog; give it as one of them")

    holder = "row" if frame.index.name == ACROSS else "column"
    numbers, suspicions = values_of([frame[name] for name in names], options, table.decimal)
    if (is_empty := np.isnan(numbers).all(axis=0)).any():
        raise SeriesError(Status.EMPTY, f"{holder} {names[is_empty.argmax()]!r} has no values")
    order = table_timeline(frame, time, options)
    as_read, numbers = numbers, order.arranged(numbers)
    as_read = as_read if options.resample else numbers
    by = f"by {listed(time)}" if time else "with no column of times"
    what = f"{holder}{'s' * (len(names) > 1)} {listed(names)}"
    notices = [f"Read {counted(len(as_read), 'value')} of {what}, {by}."]
    notices += table.notices + order.notices + gap_notices(as_read) + suspicions
    if not time and options.time is None:
        notices += columns.countdown_notices(frame, [*names, *covariates])

    exog = None
    if covariates:
        as_they_are = dataclasses.replace(options, log=False)
        given, suspicions = values_of(
            [frame[name] for name in covariates], as_they_are, table.decimal
        )
        exog = pd.DataFrame(order.arranged(given), order.labels, covariates)
        notices += gap_notices(exog.to_numpy(), "covariate value") + suspicions
    values = pd.DataFrame(transformed(numbers, options), order.labels, names)
    notices += transform_notices(options)
    return Reading(values if channels else values[names[0]], exog, bool(time), order.times, notices)


def table_timeline(frame: pd.DataFrame, time: list[str], options: ReadOptions) -> Timeline:
    labels = columns.time_labels(frame, time) if time else None
    try:
        return timeline(labels, len(frame), options)
    except ValueError:
        # Sorting or merging would mix the series of a long table, so neither may be advised.
        if labels is not None:
            refuse_long(frame.drop(columns=time), labels)
        raise
