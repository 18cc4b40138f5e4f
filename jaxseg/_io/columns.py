"""Finds the series in a table: which column is time, which hold values, and whether they can."""

import bisect
import difflib
import warnings
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from jaxseg._extras import require
from jaxseg._io.delimited import ROW_LABELS, read_delimited
from jaxseg._status import SeriesError, Status

_TIME_NAMES = {"date", "datetime", "day", "ds", ROW_LABELS, "month", "period", "quarter", "t"}
_TIME_NAMES |= {"time", "timestamp", "week", "year"}
_IGNORING_TIMES = 'or pass --time "" to go by row order'
ID_NAMES = {"id", "series", "series_id", "unique_id"}


def read_table(path: Path, *label_columns: str | None) -> pd.DataFrame:
    """A CSV or Parquet file, with an index whose name says how to point at a row."""
    if path.suffix.lower() == ".parquet":
        require("pyarrow", "files")
        frame = pd.read_parquet(path)
        frame = frame.reset_index(
            drop=frame.index.names == [None] and frame.index.dtype.kind == "i"
        )
        return frame.rename(columns=str).set_axis(pd.RangeIndex(1, len(frame) + 1, name="row"))
    # Labels stay as they were written: an id of 007 is not 7.
    labels = _TIME_NAMES | ID_NAMES | {name.lower() for name in label_columns if name}
    return read_delimited(path, labels).rename_axis("line")


def named(frame: pd.DataFrame, name: str) -> str:
    if name not in frame:
        close = difflib.get_close_matches(name, list(frame.columns), n=1)
        hint = f"did you mean {close[0]!r}?" if close else f"it has {listed(list(frame.columns))}"
        raise ValueError(f"the file has no column {name!r}; {hint}")
    return name


def listed(names: Sequence[str]) -> str:
    more = f" and {len(names) - 6} more" if len(names) > 6 else ""
    return ", ".join(f"{name!r:.40}" for name in names[:6]) + more


def time_column(frame: pd.DataFrame, time: str | None, taken: Sequence[str]) -> str | None:
    """The column asked for, else the first with a name like "date", else a first one of dates."""
    if time is not None:
        return named(frame, time) if time else None
    free = [name for name in frame.columns if name not in taken]
    if not free or len(frame.columns) == 1:
        return None
    likely = [name for name in free if name.lower() in _TIME_NAMES]
    if likely:
        return next((name for name in likely if name != ROW_LABELS), likely[0])
    first = frame[free[0]]
    is_dates = not _holds_numbers(first) and _are_times(first.dropna().head(3))
    return free[0] if is_dates else None


def value_column(frame: pd.DataFrame, column: str | None, taken: Sequence[str | None]) -> str:
    if column is not None:
        return named(frame, column)
    free = [name for name in frame.columns if name not in (*taken, ROW_LABELS)]
    candidates = [name for name in free if _holds_numbers(frame[name])] or free
    if len(candidates) != 1:
        raise ValueError(
            f"the model takes one column and the file has {listed(candidates) or 'none'}; "
            "choose it with --column, and name a column of times with --time"
        )
    return candidates[0]


def _holds_numbers(column: pd.Series) -> bool:
    if column.dtype.kind == "M":
        return False
    return bool(pd.to_numeric(column.dropna().head(1000), errors="coerce").notna().any())


def readings(times: pd.Series) -> Iterator[pd.Series]:
    """Each way that the labels can be read as points in time."""
    if times.dtype.kind in "iufM":
        yield times
        return
    numbers = pd.to_numeric(times, errors="coerce")
    if numbers.notna().all():
        yield numbers
        return
    for spelling in ({"format": "ISO8601"}, {"dayfirst": False}, {"dayfirst": True}):
        with warnings.catch_warnings():
            # pandas warns when it has to guess a format, and guessing is the point here.
            warnings.simplefilter("ignore", UserWarning)
            try:
                dates = pd.to_datetime(times, utc=True, **spelling)
            except (ValueError, OverflowError, TypeError):
                continue
        yield dates
        if "format" in spelling:
            return


def _are_times(labels: pd.Series) -> bool:
    return len(labels) > 0 and next(readings(labels), None) is not None


def require_filled(column: pd.Series) -> None:
    if column.isna().any():
        where = f"{column.index.name} {column.isna().idxmax()}"
        raise ValueError(f"{where} has no {column.name!r}; fill it in or remove the row")


def ordered_labels(times: pd.Series) -> pd.Index:
    """The labels as written, once they are known not to run backwards or repeat."""
    require_filled(times)
    faults = [reading.to_numpy()[1:] <= reading.to_numpy()[:-1] for reading in readings(times)]
    if not faults and _are_times(times.head(1)):
        # Such as a row of totals, which must not pass for an observation.
        at = bisect.bisect(range(1, len(times)), False, key=lambda n: not _are_times(times.head(n)))
        raise ValueError(
            f"{times.index.name} {times.index[at]}: {times.iloc[at]!r:.40} is not a time like "
            f"those above it; mend or remove the row, {_IGNORING_TIMES}"
        )
    if faults and all(fault.any() for fault in faults):
        at = max(int(fault.argmax()) for fault in faults) + 1
        raise ValueError(
            f"{times.index.name} {times.index[at]}: {times.name!r} goes from {times.iloc[at - 1]} "
            f"to {times.iloc[at]}; sort the rows oldest first, one for each time "
            f"(a long table needs jaxseg batch --id), {_IGNORING_TIMES}"
        )
    return pd.Index(times)


def numbers_in(column: pd.Series) -> np.ndarray:
    """The column's values, all finite."""
    if column.dtype.kind in "mMc":
        raise SeriesError(Status.NOT_NUMERIC, f"column {column.name!r} does not hold real numbers")
    values = pd.to_numeric(column, errors="coerce").to_numpy(np.float64, na_value=np.nan)
    if np.isfinite(values).all():
        return values
    at = int(np.isfinite(values).argmin())
    where, field = (
        f"{column.index.name} {column.index[at]}, column {column.name!r},",
        column.iloc[at],
    )
    if pd.isna(field) or np.isinf(values[at]):
        what = "has no value" if pd.isna(field) else "is infinite"
        raise SeriesError(Status.NON_FINITE, f"{where} {what}; fill it in or remove the row")
    cure = "write plain numbers with a decimal point"
    if at < 3:
        cure += ", under one header row with no title above it"
    raise SeriesError(Status.NOT_NUMERIC, f"{where} has the text {field!r:.40}; {cure}")


def read_series(path: Path, column: str | None, time: str | None) -> pd.Series:
    """The one series of a file, indexed by its time column if it has one."""
    frame = read_table(path, time)
    time = time_column(frame, time, taken=[column] if column else [])
    column = value_column(frame, column, taken=[time])
    values = numbers_in(frame[column])
    return pd.Series(values, None if time is None else ordered_labels(frame[time]), name=column)
