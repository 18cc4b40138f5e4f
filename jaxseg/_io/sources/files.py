"""Opens a file or standard input, and hands it to the reader that its first bytes call for."""

import contextlib
import dataclasses
import io
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import IO

import numpy as np
import pandas as pd

from jaxseg._extras import require
from jaxseg._io.options import ReadOptions
from jaxseg._io.sources import packed, records
from jaxseg._io.sources.workbook import read_workbook
from jaxseg._io.tables import narrowing
from jaxseg._io.tables.table import Table
from jaxseg._io.text.delimited import read_delimited
from jaxseg._io.text.encoding import as_utf8, evident_encoding

STANDARD_INPUT = "-"
LARGEST_TEXT = 2 * 2**30
MOST_STORED_VALUES = 10**9
_HEAD_BYTES = 2**16
_PARQUET, _NPY = b"PAR1", b"\x93NUMPY"
_WORKBOOKS = (packed.ZIP, b"\xd0\xcf\x11\xe0")
_TOO_MUCH_JSON = "the JSON is over the limit of 64 MB; save it as CSV or Parquet"
_TOO_LARGE = "the input is over the limit of 2 GB; save it as a Parquet or .npy file"


def read_table(path: Path, options: ReadOptions, series_id: str | None = None) -> Table:
    labels = _labels(options, series_id)
    with _opened(path) as stream:
        head = stream.read(_HEAD_BYTES)
        if head.startswith(_NPY):
            is_file = stream.seekable() and str(path) != STANDARD_INPUT
            return _array_table(load_array(path if is_file else _rewound(stream, head)))
        if not packed.is_packed(head):
            return _read_plain(stream, head, options, series_id)
        is_at_start = stream.seekable() and stream.tell() == len(head)
        file = _rewound(stream, head) if is_at_start else io.BytesIO(_whole(stream, head))
        if head.startswith(packed.ZIP) and packed.is_workbook(file):
            return read_workbook(io.BytesIO(_whole(file, file.read(1))), options, labels)
        content, notices = packed.unpacked(file, head, options.sheet, _refuse_much_json)
    inner = io.BytesIO(content)
    head = inner.read(_HEAD_BYTES)
    is_book = head.startswith(packed.ZIP) and packed.is_workbook(io.BytesIO(content))
    if (
        head.startswith(_NPY)
        or head[257:262] == b"ustar"
        or (packed.is_packed(head) and not is_book)
    ):
        raise ValueError("the compressed file holds an archive or an array; unpack it first")
    if notices and options.sheet and not is_book:
        options = dataclasses.replace(options, sheet=None)
    return _read_plain(inner, head, options, series_id).after(notices)


def _labels(options: ReadOptions, series_id: str | None) -> list[str]:
    """The user's words for columns of times or ids."""
    time = options.time or ""
    return [name for name in (time, *time.split(","), series_id) if name]


def _refuse_much_json(head: bytes, size: int) -> None:
    if size > records.LARGEST_JSON and records.is_json(head, None):
        raise ValueError(_TOO_MUCH_JSON)


def _read_plain(
    stream: IO[bytes], head: bytes, options: ReadOptions, series_id: str | None
) -> Table:
    labels = _labels(options, series_id)
    # Text may start with these four letters too, but Parquet goes on in binary.
    if head.startswith(_PARQUET) and b"\0" in head:
        return _read_parquet(_rewound(stream, head), options, labels)
    if head.startswith(_WORKBOOKS):
        return read_workbook(io.BytesIO(_whole(stream, head)), options, labels)
    encoding = evident_encoding(head, options.encoding)
    if records.is_json(head, encoding):
        content = _whole(stream, head, records.LARGEST_JSON, _TOO_MUCH_JSON)
        content, notices = as_utf8(content, encoding)
        return records.read_records(content, options, labels, series_id).after(notices)
    content, notices = as_utf8(_whole(stream, head), encoding)
    if content[:200].lstrip().startswith((b"<?xml", b"<!", b"<html")):
        raise ValueError("the file is XML or HTML, not a table; save it as CSV")
    return read_delimited(content, options, labels).after(notices)


def load_array(source: Path | IO[bytes]) -> np.ndarray:
    """The array of a .npy file, which is memory-mapped, or of a stream, which is loaded."""
    try:
        if isinstance(source, Path):
            return np.lib.format.open_memmap(source, mode="r")
        return np.lib.format.read_array(source)
    except (ValueError, MemoryError) as error:
        raise ValueError("the file is not a whole .npy array of numbers; save it again") from error


@contextlib.contextmanager
def _opened(path: Path) -> Iterator[IO[bytes]]:
    if str(path) != STANDARD_INPUT:
        with path.open("rb") as file:
            yield file
    elif sys.stdin is None or sys.stdin.isatty():
        raise ValueError("nothing is piped to standard input; name a file")
    else:
        yield sys.stdin.buffer


def _whole(
    stream: IO[bytes], head: bytes, limit: int | None = None, refusal: str = _TOO_LARGE
) -> bytes:
    limit = limit or LARGEST_TEXT
    if stream.seekable():
        start = stream.tell() - len(head)
        if stream.seek(0, io.SEEK_END) - start > limit:
            raise ValueError(refusal)
        stream.seek(start)
        return stream.read()
    # A pipe tells its size only by being read.
    gathered, block = io.BytesIO(), head
    while block:
        gathered.write(block)
        if gathered.tell() > limit:
            raise ValueError(refusal)
        block = stream.read(2**20)
    return gathered.getvalue()


def _rewound(stream: IO[bytes], head: bytes) -> IO[bytes]:
    if not stream.seekable():
        return io.BytesIO(_whole(stream, head))
    stream.seek(-len(head), io.SEEK_CUR)
    return stream


def _read_parquet(file: IO[bytes], options: ReadOptions, labels: list[str]) -> Table:
    arrow, parquet = require("pyarrow", "files"), require("pyarrow.parquet", "files")
    try:
        stored = parquet.ParquetFile(file)
        _refuse_huge(stored.metadata.num_rows * stored.metadata.num_columns)
        floats = {each.name for each in stored.schema_arrow if arrow.types.is_floating(each.type)}
        kept = narrowing.stored_columns(stored.schema_arrow.names, floats, options, labels)
        frame = stored.read(kept, use_pandas_metadata=True).to_pandas(date_as_object=False)
    except (arrow.ArrowException, OSError) as error:
        raise ValueError("the file is not a whole Parquet table; save it again") from error
    is_row_count = frame.index.names == [None] and frame.index.dtype.kind == "i"
    return _numbered(frame.reset_index(drop=is_row_count))


def _array_table(array: np.ndarray) -> Table:
    if array.ndim not in (1, 2):
        raise ValueError(f"the array has shape {array.shape}; save it as (time, channels)")
    _refuse_huge(array.size)
    frame = pd.DataFrame(array.astype(array.dtype.newbyteorder("="), copy=False))
    return _numbered(frame if array.dtype.names else frame.rename(columns=lambda at: at + 1))


def _refuse_huge(values: int) -> None:
    if values > MOST_STORED_VALUES:
        raise ValueError(f"the file is over the limit of {MOST_STORED_VALUES:,} values; split it")


def _numbered(frame: pd.DataFrame) -> Table:
    if frame.empty:
        raise ValueError("the file has no data")
    return Table(frame.rename(columns=str).set_axis(pd.RangeIndex(1, len(frame) + 1, name="row")))
