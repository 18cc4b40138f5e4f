"""The series of a wide table, a long table, a .npy array or a folder, read a chunk at a time."""

import hashlib
import json
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jaxseg._io import columns
from jaxseg._io.delimited import ROW_LABELS
from jaxseg._io.writing import file_digest
from jaxseg._status import SeriesError, Status

_SUFFIXES = {".csv", ".tsv", ".parquet"}
# A rough size of one observation in a file, used only to size chunks.
_BYTES_PER_ROW = 16


class Source(NamedTuple):
    """Named series, each read on demand. One that cannot be read comes as a `SeriesError`."""

    description: str
    files: Sequence[Path]
    names: Sequence[str]
    points: int
    read: Callable[[int], Any]

    def fingerprint(self) -> str:
        """Changes with the content of any file, and with the names of the series."""
        identity = json.dumps([list(self.names), [file_digest(path) for path in self.files]])
        return hashlib.sha256(identity.encode()).hexdigest()


def open_source(
    path: Path, chosen: Sequence[str], time: str | None, series_id: str | None, ignore: Path
) -> Source:
    """Work out the layout. `ignore` is the output, which may lie in the input's folder."""
    if path.is_dir():
        return _folder(path, _at_most_one(chosen), time, ignore)
    if path.suffix.lower() == ".npy":
        return _array(path)
    frame = columns.read_table(path, time, series_id)
    if series_id is None:
        series_id = next((name for name in frame.columns if name.lower() in columns.ID_NAMES), None)
        if series_id is None or frame[series_id].is_unique:
            return _wide(path, frame.drop(columns=series_id or []), chosen, time)
    return _long(path, frame, columns.named(frame, series_id), _at_most_one(chosen), time)


def _at_most_one(chosen: Sequence[str]) -> str | None:
    if len(chosen) > 1:
        raise ValueError("a folder or a long table has one value column; give --column once")
    return chosen[0] if chosen else None


def _or_fault(read: Callable[[int], Any]) -> Callable[[int], Any]:
    def guarded(index: int) -> Any:
        try:
            return read(index)
        except SeriesError as error:
            return error
        except ValueError as error:
            return SeriesError(Status.UNREADABLE, str(error))

    return guarded


def _folder(path: Path, column: str | None, time: str | None, ignore: Path) -> Source:
    files = [
        file
        for file in sorted(path.iterdir())
        if file.suffix.lower() in _SUFFIXES and not file.name.startswith(".") and file.is_file()
    ]
    # An output that is there already, and is not ours, is refused later.
    files = [file for file in files if file.resolve() != ignore.resolve()]
    if not files:
        raise ValueError("the folder has no .csv, .tsv or .parquet files")
    points = sum(file.stat().st_size for file in files) // _BYTES_PER_ROW
    read = _or_fault(lambda index: columns.read_series(files[index], column, time))
    return Source("one a file", files, [file.name for file in files], points, read)


def _array(path: Path) -> Source:
    try:
        array = np.lib.format.open_memmap(path, mode="r")
    except ValueError as error:
        raise ValueError("the file is not a whole .npy array of numbers; save it again") from error
    if array.ndim != 2 or not len(array):
        raise ValueError(f"the array has shape {array.shape}; save it as (series, time)")
    names = [str(index) for index in range(len(array))]
    return Source("one a row", [path], names, array.size, lambda index: np.array(array[index]))


def _wide(path: Path, frame: pd.DataFrame, chosen: Sequence[str], time: str | None) -> Source:
    time = columns.time_column(frame, time, chosen)
    labels = None if time is None else columns.ordered_labels(frame[time])
    names = [columns.named(frame, name) for name in dict.fromkeys(chosen)]
    names = names or [name for name in frame.columns if name not in (time, ROW_LABELS)]
    if not names:
        raise ValueError("the table has no column of values")

    def read(index: int) -> Any:
        column = frame[names[index]]
        # Blanks above and below a series only mean that it is shorter than the table.
        filled = np.flatnonzero(column.notna())
        span = slice(filled[0], filled[-1] + 1) if len(filled) else slice(0)
        values = columns.numbers_in(column.iloc[span])
        return values if labels is None else pd.Series(values, labels[span])

    description = "one a column" + ("" if time is None else f", by {time!r}")
    return Source(description, [path], names, len(frame) * len(names), _or_fault(read))


def _long(
    path: Path, frame: pd.DataFrame, series_id: str, column: str | None, time: str | None
) -> Source:
    time = columns.time_column(frame, time, [series_id, column or series_id])
    column = columns.value_column(frame, column, [series_id, time])
    columns.require_filled(frame[series_id])
    codes, ids = pd.factorize(frame[series_id])
    moments = np.arange(len(frame)) if time is None else _ranks(frame[time], codes)
    order = np.lexsort((moments, codes))
    edges = np.concatenate([[0], np.cumsum(np.bincount(codes))])
    values, labels = frame[column], None if time is None else frame[time]

    def read(index: int) -> Any:
        rows = order[edges[index] : edges[index + 1]]
        numbers = columns.numbers_in(values.iloc[rows])
        if labels is None:
            return numbers
        repeats = rows[1:][np.diff(moments[rows]) == 0]
        if len(repeats):
            where = f"{frame.index.name} {frame.index[repeats[0]]}"
            raise ValueError(f"{where} repeats the time {labels.iloc[repeats[0]]}; remove one")
        return pd.Series(numbers, pd.Index(labels.iloc[rows]))

    description = f"{column!r} for each {series_id!r}" + ("" if time is None else f", by {time!r}")
    return Source(description, [path], [str(name) for name in ids], len(frame), _or_fault(read))


def _ranks(times: pd.Series, series: np.ndarray) -> np.ndarray:
    """The place of each row's time among all the times."""
    columns.require_filled(times)
    codes, distinct = pd.factorize(times)
    options = [
        pd.factorize(reading, sort=True)[0][codes]
        for reading in columns.readings(pd.Series(distinct))
    ]
    if options and all(np.array_equal(options[0], other) for other in options):
        return options[0]
    # Day or month first: a file that is in order under one reading settles it.
    by_series = np.argsort(series, kind="stable")
    same_series = np.diff(series[by_series]) == 0
    for ranks in options:
        if (np.diff(ranks[by_series])[same_series] > 0).all():
            return ranks
    raise ValueError(
        f"the order of the times in {times.name!r} is unclear; write them as YYYY-MM-DD"
    )
