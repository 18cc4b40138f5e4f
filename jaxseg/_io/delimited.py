"""Reads a delimited text file into a table, and refuses what it could only guess at."""

import codecs
import csv
import io
import itertools
import re
import warnings
from pathlib import Path

import pandas as pd

LARGEST_FILE = 2 * 2**30
# The name given to a first column that has none.
ROW_LABELS = "(row)"
_DIGIT = re.compile(r"\d")
_DELIMITERS = "\t;,|"
_SAMPLE_BYTES = 2**22
_SAMPLE_ROWS = 50
# Starts like a number or a date, as no column name of a plain file does.
_DATUM = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?|\d+[-/.:]\d[-\d/.: TZ+]*|nan|NaN|NA")


def read_delimited(path: Path, text_columns: set[str]) -> pd.DataFrame:
    """The file's rows, indexed by line number.

    Numeric columns are parsed, except those in `text_columns`, which is compared in lower case.
    Without a header the columns are named "1", "2" and so on.
    """
    if path.stat().st_size > LARGEST_FILE:
        raise ValueError("the file is over the limit of 2 GB for text; save it as Parquet or .npy")
    with path.open("rb") as file:
        # A pipe can be read only once.
        source: Path | io.BytesIO = path if path.is_file() else io.BytesIO(file.read(LARGEST_FILE))
        head = (
            source.getvalue()[:_SAMPLE_BYTES]
            if isinstance(source, io.BytesIO)
            else file.read(_SAMPLE_BYTES)
        )
    encoding = _encoding(head)
    try:
        text = codecs.getincrementaldecoder(encoding)().decode(head)
        lines = list(itertools.islice(io.StringIO(text, newline=None), _SAMPLE_ROWS))
        if len(head) == _SAMPLE_BYTES and len(lines) > 1:
            lines.pop()
        preamble = len(list(itertools.takewhile(_is_preamble, lines)))
        delimiter, first, second = _layout(lines[preamble:], preamble)
        has_header = _is_header(first, second)
        names = _names(first) if has_header else [str(i + 1) for i in range(len(first))]
        with warnings.catch_warnings():
            warnings.simplefilter("error", pd.errors.ParserWarning)
            warnings.simplefilter("ignore", pd.errors.DtypeWarning)
            frame = pd.read_csv(
                source,
                sep=delimiter,
                encoding=encoding,
                names=names,
                index_col=False,
                skiprows=preamble + has_header,
                skip_blank_lines=False,
                skipinitialspace=True,
                converters={name: _text for name in names if name.lower() in text_columns},
            )
    except UnicodeError as error:
        raise ValueError("the file is not UTF-8 or UTF-16 text; save it as UTF-8") from error
    except (csv.Error, pd.errors.ParserError, pd.errors.ParserWarning) as error:
        detail = str(error).strip().rpartition("error: ")[2]
        raise ValueError(f"the file is not a plain table ({detail}); mend that row") from error
    frame.index = frame.index + preamble + has_header + 1
    return _without_blank_edges(frame)


def _text(field: str) -> str | None:
    return field.strip() or None


def _encoding(head: bytes) -> str:
    if head.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16"
    if b"\0" in head:
        raise ValueError("the file is binary, or UTF-16 with no byte-order mark; save it as CSV")
    return "utf-8-sig"


def _is_preamble(line: str) -> bool:
    return not line.strip(_DELIMITERS + " \n") or line.startswith("#")


def _layout(lines: list[str], skipped: int) -> tuple[str, list[str], list[str]]:
    """The delimiter, and the fields of the first two rows."""
    if not lines:
        raise ValueError("the file has no data")
    for delimiter in _DELIMITERS:
        rows = list(csv.reader(lines, delimiter=delimiter, skipinitialspace=True))
        if len(rows[0]) > 1:
            break
    else:
        delimiter = ","
        rows = list(csv.reader(lines))
    for number, row in enumerate(rows, start=skipped + 1):
        if any(field.strip() for field in row[len(rows[0]) :]):
            raise ValueError(
                f"line {number} has {len(row)} fields and line {skipped + 1} has {len(rows[0])}; "
                "remove any title above the header, and write numbers without commas"
            )
    filled = [[field.strip() for field in row] for row in rows if any(map(str.strip, row))]
    first, second, *_ = [*filled, [""], [""]]
    return delimiter, first, second


def _is_header(first: list[str], second: list[str]) -> bool:
    # pandas numbers columns that have no names, and leaves the index's name blank.
    numbered = first[1:] if not first[0] else first
    if len(first) > 1 and numbered == [str(i) for i in range(len(numbered))]:
        return True

    def names(field: str, below: str) -> bool:
        if not field or _DATUM.fullmatch(field):
            return False
        return bool(_DATUM.fullmatch(below) or (_DIGIT.search(below) and not _DIGIT.search(field)))

    return any(map(names, first, second)) or not any(map(_DATUM.fullmatch, first))


def _names(fields: list[str]) -> list[str]:
    names = [field or (f"column {i + 1}" if i else ROW_LABELS) for i, field in enumerate(fields)]
    repeated = pd.Index(names).duplicated()
    if repeated.any():
        raise ValueError(f"two columns are named {names[repeated.argmax()]!r}; rename one")
    return names


def _without_blank_edges(frame: pd.DataFrame) -> pd.DataFrame:
    """Without empty rows, except amid a lone column, where one is a missing value."""
    filled = frame.notna().any(axis=1)
    if not filled.any():
        raise ValueError("the file has a header and no data")
    if frame.shape[1] == 1:
        filled = filled[::-1].cummax()[::-1]
    unnamed = [name for name in frame if re.fullmatch(r"column \d+", str(name))]
    return frame[filled].drop(columns=[name for name in unnamed if frame[name].isna().all()])
