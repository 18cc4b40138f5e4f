"""The series of a wide table, a long table, a .npy array or a folder, read a chunk at a time."""

import dataclasses
import hashlib
import json
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jaxseg._io.options import ReadOptions
from jaxseg._io.reader import read_series, table_timeline
from jaxseg._io.sources.files import STANDARD_INPUT, load_array, read_table
from jaxseg._io.tables import columns, labelled
from jaxseg._io.tables.long_series import LongSeries, without_totals
from jaxseg._io.tables.names import listed
from jaxseg._io.tables.reshaping import with_time_down
from jaxseg._io.tables.stacked import of_one_frequency
from jaxseg._io.tables.table import ACROSS, ID_NAMES, POINT, ROW_LABELS, Table, counted
from jaxseg._io.tables.values import transform_notices, transformed, values_of, without_sum
from jaxseg._io.times.timeline import timeline
from jaxseg._io.writing import file_digest
from jaxseg._status import SeriesError, Status

# A folder is read in the first of these kinds that it has. Beside it, files of the later kinds
# are usually notes, summaries or copies.
_KINDS = (
    {".csv", ".tsv", ".parquet"},
    {".txt", ".dat", ".tab", ".npy", ".xlsx", ".xlsm", ".xlsb", ".xls", ".ods"},
    {".gz", ".zip", ".zst", ".bz2", ".xz"},
    {".json", ".jsonl", ".ndjson"},
)
_NOTES = {"readme", "license", "licence", "notes", "changelog"}
# A rough size of one observation in a file, used only to size chunks.
_BYTES_PER_ROW = 16
_MOST_NOTICES = 20

# A series, and what there is to say about it.
_Read = Callable[[int], tuple[Any, list[str]]]


class Source(NamedTuple):
    """Named series, each read on demand. One that cannot be read comes as a `SeriesError`.

    `notices` starts with those about the whole source. Reading adds those about each series.
    """

    description: str
    files: Sequence[Path]
    names: Sequence[str]
    points: int
    read: Callable[[int], Any]
    notices: list[str]

    def fingerprint(self) -> str:
        """Changes with the content of any file, and with the names of the series."""
        identity = json.dumps([list(self.names), [file_digest(path) for path in self.files]])
        return hashlib.sha256(identity.encode()).hexdigest()


def open_source(
    path: Path, options: ReadOptions, series_id: str | None, ignore: Path, channels: bool = False
) -> Source:
    """Work out the layout. `ignore` is the output, which may lie in the input's folder."""
    if str(path) == STANDARD_INPUT:
        raise ValueError("a batch cannot be resumed from standard input; save it as a file")
    if options.exog:
        raise ValueError("a batch takes no --exog; run jaxseg segment on each series")
    if path.is_dir():
        return _folder(path, options, ignore, channels)
    if path.suffix.lower() == ".npy":
        return _array(path, options, channels)
    table = read_table(path, options, series_id)
    if table.frame.index.name == POINT:
        table, options = labelled.for_batch(table, options)
        return _long(path, table, labelled.SERIES, options, channels)
    table, options = with_time_down(table, options, series_id)
    frame = table.frame
    if frame.index.name == ACROSS:
        series_id = None
    elif series_id is not None:
        series_id = columns.named(frame, series_id)
    else:
        series_id = next((name for name in frame.columns if name.lower() in ID_NAMES), None)
        if series_id is not None and frame[series_id].is_unique:
            table, series_id = dataclasses.replace(table, frame=frame.drop(columns=series_id)), None
    if series_id is not None:
        table = without_totals(table, series_id, options)
    else:
        table = without_sum(table, options)
    table, options = of_one_frequency(table, options, series_id)
    if series_id is not None:
        return _long(path, table, series_id, options, channels)
    if channels:
        raise ValueError(
            "a wide table has one channel for each series; "
            "name the series of a long table with --id, or use jaxseg segment"
        )
    return _wide(path, table, options)


def _source(
    description: str,
    files: Sequence[Path],
    names: Sequence[str],
    points: int,
    read: _Read,
    notices: list[str],
) -> Source:
    limit = len(notices) + _MOST_NOTICES

    def guarded(index: int) -> Any:
        try:
            series, remarks = read(index)
        except SeriesError as error:
            return error
        except (ValueError, OSError) as error:
            return SeriesError(Status.UNREADABLE, str(error))
        for remark in remarks:
            if len(notices) < limit:
                notices.append(f"{names[index]}: {remark}")
            elif len(notices) == limit:
                notices.append("Further notices about single series are not shown.")
        return series

    return Source(description, files, names, points, guarded, notices)


def _folder(path: Path, options: ReadOptions, ignore: Path, channels: bool) -> Source:
    if len(options.column) > 1 and not channels:
        raise ValueError("a folder has one value column in each file; give --column once")
    # An output that is there already, and is not ours, is refused later.
    present = [
        file
        for file in sorted(path.iterdir())
        if not file.name.startswith(".") and file.is_file() and file.resolve() != ignore.resolve()
    ]
    tables = [file for file in present if file.suffix.lower() in _KINDS[0]]
    rest = [f for f in present if f.stem.lower() not in _NOTES and not f.name.startswith("~$")]
    kinds = [tables, *([f for f in rest if f.suffix.lower() in kind] for kind in _KINDS[1:])]
    if not any(kinds):
        raise ValueError("the folder has no CSV, text, Excel, Parquet, JSON or .npy files")
    files, *unread = filter(None, kinds)
    notices = []
    if others := [file.name for kind in unread for file in kind]:
        notices.append(
            f"Left out {counted(len(others), 'file')} ({listed(others)}): "
            f"beside {files[0].suffix} files, other kinds need a folder of their own."
        )
    common = transform_notices(options)

    def read(index: int) -> tuple[Any, list[str]]:
        reading = read_series(files[index], options, channels)
        return reading.values, [each for each in reading.notices[1:] if each not in common]

    points = sum(file.stat().st_size for file in files) // _BYTES_PER_ROW
    names = [file.name for file in files]
    return _source("one a file", files, names, points, read, notices + common)


def _array(path: Path, options: ReadOptions, channels: bool) -> Source:
    array = load_array(path)
    if array.ndim != 2 + channels or not len(array):
        wanted = "(series, time, channel)" if channels else "(series, time)"
        cure = ", or name a model of channels, such as --model var" * (array.ndim == 3)
        raise ValueError(f"the array has shape {array.shape}; save it as {wanted}{cure}")

    order = timeline(None, array.shape[1], ReadOptions(resample=options.resample))
    is_as_stored = not (options.missing_value or options.log or options.diff or options.resample)

    def read(index: int) -> tuple[Any, list[str]]:
        series = np.array(array[index])
        if is_as_stored or not series.size:
            return series, []
        rows = pd.RangeIndex(len(series), name="position")
        parts = series.reshape(len(series), -1).T
        values, notices = values_of(
            [pd.Series(part, rows, name=str(at)) for at, part in enumerate(parts, 1)], options, None
        )
        return transformed(order.arranged(values), options).reshape(-1, *series.shape[1:]), notices

    names = [str(index) for index in range(len(array))]
    return _source("one a row", [path], names, array.size, read, transform_notices(options))


def _wide(path: Path, table: Table, options: ReadOptions) -> Source:
    frame = table.frame
    time = columns.time_columns(frame, options)
    order = table_timeline(frame, time, options)
    names = columns.all_named(frame, options.column)
    names = names or [name for name in frame.columns if name not in (*time, ROW_LABELS)]
    if not names:
        raise ValueError("the table has no column of values")

    def read(index: int) -> tuple[Any, list[str]]:
        values, notices = values_of([frame[names[index]]], options, table.decimal)
        values = order.arranged(values)
        # Blanks above and below a series only mean that it is shorter than the table.
        filled = np.flatnonzero(~np.isnan(values))
        span = slice(filled[0], filled[-1] + 1) if len(filled) else slice(0)
        series = transformed(values[span], options)[:, 0]
        return series if order.labels is None else pd.Series(series, order.labels[span]), notices

    description = "one a row" if frame.index.name == ACROSS else "one a column"
    description += f", by {listed(time)}" if time else ""
    notices = table.notices + order.notices + transform_notices(options)
    return _source(description, [path], names, len(frame) * len(names), read, notices)


def _long(path: Path, table: Table, series_id: str, options: ReadOptions, channels: bool) -> Source:
    long = LongSeries(table, series_id, options, channels)
    description = f"{listed(long.columns)} for each {series_id!r}"
    description += f", by {listed(long.time)}" if long.time else ""
    points = len(table.frame) * len(long.columns)
    return _source(description, [path], long.ids, points, long.read, long.notices)
