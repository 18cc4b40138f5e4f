"""Reads a text table. Python looks at its two ends, and pandas' C parser reads what is between."""

import csv
import dataclasses
import functools
import io
import re
import warnings
from collections.abc import Collection, Sequence
from typing import Any

import numpy as np
import pandas as pd

from jaxseg._io.options import DecimalMark, ReadOptions
from jaxseg._io.tables import narrowing
from jaxseg._io.tables.columns import one_named
from jaxseg._io.tables.layout import (
    SAMPLE_ROWS,
    Layout,
    column_names,
    find_layout,
    skipped,
    tidied,
)
from jaxseg._io.tables.table import Table, counted, label_columns
from jaxseg._io.text import dialect, several, spaced
from jaxseg._io.text.cells import MISSING_MARKS, Kind, Row, kind_of
from jaxseg._io.text.numbers import marks_shown, point_in_doubt
from jaxseg._io.times.periods import parts_of_year

_SAMPLE_BYTES = 2**18
_LONGEST_LINE = 2**24
# A # before a delimiter and a word names a column of row numbers.
_PREAMBLE = re.compile(rb"(?:(?:#(?!N/A|[,;]\"?[A-Za-z]).*|```.*|[\t;,| ]*)\n)*+")
_COMMENT = rb"\n(?:# |##|#$|```).*"
_TOO_LONG = "quote or remove any delimiter inside a cell, or give the --delimiter or --header line"


class _RaggedError(ValueError):
    """A row has more or fewer cells than the table."""


@dataclasses.dataclass(frozen=True)
class _Body:
    """The rows of data: `content` from `offset` on, which is line `first_line` of the file."""

    content: bytes
    offset: int
    first_line: int
    delimiter: str
    names: list[str]
    # Which rows are comments, counted from 0.
    comments: list[int]
    # The columns that name the series, if time runs across.
    keys: list[str]

    @functools.cached_property
    def has_round_thousands(self) -> bool:
        return b".000" in self.content


def read_delimited(content: bytes, options: ReadOptions, labels: Sequence[str]) -> Table:
    """The table in UTF-8 text. `labels` are the user's words for columns of times or ids."""
    # Mending looks at each row in Python, which a regular file should not wait for.
    for mend in False, True:
        try:
            return _read(content, options, labels, mend)
        except _RaggedError as error:
            refusal = str(error)
    raise ValueError(refusal)


def _read(content: bytes, options: ReadOptions, labels: Sequence[str], mend: bool) -> Table:
    try:
        body, sample, notices = _locate(content, options, mend)
    except csv.Error as error:
        raise ValueError("the file is not a table: a cell is too long, or a quote open") from error
    cells = [[row[at] for row in sample if at < len(row)] for at in range(len(body.names))]
    shown = [marks_shown(column) for column in cells]
    marks = set().union(*shown)
    # Between commas, a quoted "1,2" may be a list, and says nothing of the other columns.
    decimal = options.decimal or ("," if marks == {","} and body.delimiter != "," else None)
    as_written = label_columns(body.names, labels) | set(body.keys)
    meant = {}
    if len(body.names) > narrowing.WIDE and options.column and not body.keys:
        meant = {name: one_named(body.names, name) for name in (*options.column, *options.exog)}
        # Times or ids that are given by their position must stay at it.
        if not any(map(str.isdecimal, labels)):
            body, kept = _narrowed(body, sample[0], {*meant.values(), *as_written})
            cells, shown = [cells[at] for at in kept], [shown[at] for at in kept]
    labelled = {name: cells[at] for at, name in enumerate(body.names) if name in as_written}
    # Dates come as text unasked, and several times faster than when pandas is asked for it.
    as_text = {name for name in labelled if set(map(kind_of, labelled[name])) != {Kind.DATE}}
    if decimal and not options.decimal:
        notices.append("Took the comma as the decimal mark.")
    elif not decimal and "." not in marks:
        doubts = (
            point_in_doubt(column, alone=body.delimiter == ";")
            for name, column in zip(body.names, cells, strict=True)
            if name not in labelled
        )
        if doubt := next(filter(None, doubts), None):
            notices.append(f"Took {doubt} for a decimal; if it is thousands, give --decimal ,")
    frame = _parse(body, as_text, decimal, options)
    doubtful = {
        name
        for name, own in zip(body.names, shown, strict=True)
        if name not in as_text and _needs_its_text(frame[name], bool(decimal or own), body)
    }
    if doubtful:
        del frame
        frame = _parse(body, as_text | doubtful, decimal, options)
    for name in labelled:
        stripped = frame[name].str.strip()
        frame[name] = stripped.where(stripped != "")
    is_empty, line_notices = _check_lines(body, frame)
    frame, tidy_notices = tidied(frame, is_empty)
    return Table(frame, notices + line_notices + tidy_notices, decimal, meant)


def _narrowed(body: _Body, first_row: Row, wanted: set[str]) -> tuple[_Body, Sequence[int]]:
    """The body with fewer columns, if that is safe, and the positions of those that are kept."""
    kept = narrowing.columns_to_keep(body.names, first_row, wanted)
    lines = io.BytesIO(body.content)
    lines.seek(body.offset)
    content = narrowing.narrowed(lines, body.delimiter, len(body.names), kept, set(body.comments))
    if content is None:
        return body, range(len(body.names))
    names = [body.names[at] for at in kept]
    return dataclasses.replace(body, content=content, offset=0, names=names), kept


def _locate(
    content: bytes, options: ReadOptions, mend: bool, is_cut: bool = False
) -> tuple[_Body, list[Row], list[str]]:
    """The body of the table, its first rows, and notices of what lies around it."""
    offset = 0
    if hint := dialect.hinted_delimiter(content[:20].partition(b"\n")[0].decode(errors="ignore")):
        options = dataclasses.replace(options, delimiter=options.delimiter or hint)
        offset = content.find(b"\n") + 1
    preamble = _PREAMBLE.match(content, offset)
    offset = preamble.end() if preamble else offset
    first_line = content.count(b"\n", 0, offset) + 1
    comments = content[max(0, offset - _SAMPLE_BYTES) : offset].decode(errors="ignore").splitlines()
    if options.header and options.header < first_line:
        raise ValueError(f"--header {options.header} is empty or a comment; remove its #")
    lines = _first_lines(content, offset)
    delimiter = dialect.find_delimiter(lines, options, first_line)
    if not is_cut and (cut := several.one_table(content, offset, delimiter, options)):
        body, sample, notices = _locate(cut[0], options, mend, is_cut=True)
        return body, sample, [cut[1], *notices]
    rows = dialect.split(lines, delimiter)
    layout = find_layout(rows, options, first_line)
    offset += sum(len(line.encode()) + 1 for line in lines[: layout.start])
    content, footer = _without_footer(content, offset, delimiter, layout)
    sample = rows[layout.start :][: len(_first_lines(content, offset))]
    if layout.header is not None and layout.start > 1:
        plain = several.without_headings(content, offset, lines[: layout.start], layout.header)
        if plain is not content:
            content, sample = plain, dialect.split(_first_lines(plain, offset), delimiter)
    if not sample:
        raise ValueError("the file has a header and no data")
    header = layout.names
    if header is None and options.header != 0:
        comments = [line for line in [*comments, *lines[: layout.start]] if line.startswith("#")]
        header = dialect.commented_names(comments, lines[layout.start], delimiter, options.column)
    names = column_names(header, len(header or sample[0]), layout.data_columns)
    after: list[str] = []
    if delimiter == dialect.SPACES:
        heading = "" if layout.header is None else lines[layout.header]
        ends_in_words = len(names) - 1 not in layout.data_columns and header is not None
        if not ends_in_words and (mend or spaced.is_provisional(content)):
            content, after = spaced.without_remarks(content, offset, len(names))
        # Only padded names show that the columns have fixed widths.
        if heading and (parts_of_year(names) or ((mend or after) and "  " in heading)):
            content = spaced.spaced_out(content, offset, heading)
        if after:
            sample = dialect.split(_first_lines(content, offset), delimiter)
        names = dialect.with_year_and_month(names, sample)
    first_line += layout.start
    for number, row in enumerate(sample, first_line):
        if any(row[len(names) :]):
            raise _too_many_fields(number, len(row), len(names))
    above = [row for at, row in enumerate(rows[: layout.start]) if at not in layout.heading]
    notices = skipped("above the data", above) + skipped("below the data", footer)
    remarks = _comment_rows(content, offset, delimiter)
    notices += skipped("of comment among the data", [[text] for text in remarks.values()])
    notices += [
        f"Left out the words after {counted(len(after), 'row')}, as {word!r:.40}."
        for word in after[:1]
    ]
    keys = names[: layout.keys or 0]
    return (
        _Body(content, offset, first_line, delimiter, names, list(remarks), keys),
        sample,
        notices,
    )


def _first_lines(content: bytes, offset: int) -> list[str]:
    lines: list[str] = []
    stream = io.BytesIO(content)
    stream.seek(offset)
    while len(lines) < SAMPLE_ROWS and (len(lines) < 8 or stream.tell() < offset + _SAMPLE_BYTES):
        if not (line := stream.readline(_LONGEST_LINE)):
            break
        if len(line) == _LONGEST_LINE:
            raise ValueError("the file is not a table: a line is over the limit of 16 MB")
        lines.append(line.decode().removesuffix("\n"))
    return lines


def _without_footer(
    content: bytes, offset: int, delimiter: str, layout: Layout
) -> tuple[bytes, list[Row]]:
    end = _end_of_text(content, delimiter)
    start = max(offset, end - _SAMPLE_BYTES)
    # The first of these lines may have lost its start.
    lines = content[start:end].split(b"\n")[start > offset :][-SAMPLE_ROWS:]
    rows = [dialect.split([line.decode()], delimiter)[0] for line in lines]
    kept = len(rows) - layout.footer_length(rows)
    footer = b"".join(b"\n" + line for line in lines[kept:])
    # An odd quote is the end of a cell that began in a row of data.
    if footer.count(b'"') % 2:
        footer, kept = b"", len(rows)
    end -= len(footer)
    # A slice is a copy, which a plain file can do without.
    return content if content[end:] == b"\n" else content[:end], rows[kept:]


def _end_of_text(content: bytes, delimiter: str) -> int:
    """The end of the last line that is not empty. Spreadsheets export thousands that are."""
    last = len(content.rstrip(f" \t\n{delimiter}".encode()))
    return len(content) if (newline := content.find(b"\n", last)) < 0 else newline


def _parse(
    body: _Body, as_text: Collection[str], decimal: DecimalMark | None, options: ReadOptions
) -> pd.DataFrame:
    stream = io.BytesIO(body.content)
    stream.seek(body.offset)
    comments = body.comments
    # pandas drops the surplus of some rows that are too long, so give it somewhere to go.
    spare = len(body.names)
    texts = {at for at, name in enumerate(body.names) if name in as_text} | {spare}
    words = [mark for mark in options.missing_value if not re.search(r"\d", mark)]
    marks = [*MISSING_MARKS, *words]
    missing: dict[Any, list[str]] = {at: [""] if at in texts else marks for at in range(spare + 1)}
    types: dict[int, Any] = {**dict.fromkeys(texts, str), spare: "category"}
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("error", pd.errors.ParserWarning)
            warnings.simplefilter("ignore", pd.errors.DtypeWarning)
            frame = pd.read_csv(
                stream,
                sep=r"\s+" if body.delimiter == dialect.SPACES else body.delimiter,
                names=range(spare + 1),
                index_col=False,
                skiprows=comments or None,
                skip_blank_lines=False,
                skipinitialspace=True,
                decimal=decimal or ".",
                dtype=types,
                keep_default_na=False,
                na_values=missing,
            )
    except (pd.errors.ParserError, pd.errors.ParserWarning) as error:
        if found := re.search(r"line (\d+), saw (\d+)", str(error)):
            line = body.first_line + int(found[1]) - 1
            raise _too_many_fields(line, int(found[2]), spare) from error
        if found := re.search(r"string starting at row (\d+)", str(error)):
            line = body.first_line + int(found[1])
            raise ValueError(f"line {line} opens a quote that is never closed; mend it") from error
        raise _RaggedError(f"the rows differ in length; {_TOO_LONG}") from error
    numbers = pd.RangeIndex(body.first_line, body.first_line + len(frame) + len(comments))
    frame.index = (numbers.delete(comments) if comments else numbers).rename("line")
    if (surplus := frame.pop(spare).notna()).any():  # type: ignore[arg-type]
        raise _too_many_fields(frame.index[int(surplus.argmax())], spare + 1, spare)
    return frame.set_axis(body.names, axis=1)


def _comment_rows(content: bytes, offset: int, delimiter: str) -> dict[int, str]:
    """The comments by row from `offset`. As in pandas, a quoted cell's lines are one row."""
    # The search starts at the line end above, since a comment is known by the one before it.
    since, row = max(offset - 1, 0), -1 if offset else 0
    if not re.compile(_COMMENT, re.MULTILINE).search(content, since):
        return {}
    quoted = rb'(?:^|(?<=%b)) *"(?:[^"]++|"")*+"' % re.escape(delimiter.encode())
    comments = {}
    for found in re.compile(b"(%b)|%b" % (_COMMENT, quoted), re.MULTILINE).finditer(content, since):
        row += content.count(b"\n", since, found.start())
        since = found.end()
        if found[1]:
            row += 1
            comments[row] = found[1].decode().strip()
    return comments


def _too_many_fields(line: int, fields: int, expected: int) -> ValueError:
    return _RaggedError(
        f"line {line} has {fields} fields and the table has {expected}; {_TOO_LONG}"
    )


def _needs_its_text(column: pd.Series, settled: bool, body: _Body) -> bool:
    """Whether pandas may have taken a point between thousands for a decimal point."""
    if column.dtype == object:
        # pandas parses a block of rows at a time, and may have found numbers in only some.
        return pd.api.types.infer_dtype(column) not in ("string", "boolean")
    if settled or column.dtype.kind != "f":
        return False
    sizes = np.abs(column.dropna().to_numpy())
    is_whole = sizes == np.floor(sizes)
    if not is_whole.any() or sizes.max() >= 1000:
        return False
    return not is_whole.all() or body.has_round_thousands


def _check_lines(body: _Body, frame: pd.DataFrame) -> tuple[pd.Series, list[str]]:
    """Which rows are empty lines, as opposed to rows of missing marks. Refuses short rows."""
    is_empty = frame.isna().all(axis=1)
    lines = body.content.count(b"\n", body.offset) + (not body.content.endswith(b"\n"))
    if (swallowed := lines - len(frame) - len(body.comments)) > 0:
        return is_empty, [f"Took {counted(swallowed, 'line')} as part of a quoted cell above."]
    by_spaces = body.delimiter == dialect.SPACES
    suspects = np.flatnonzero(frame.iloc[:, -1].isna() if by_spaces else is_empty)
    texts = _lines(body, frame.index[suspects] - body.first_line) if len(suspects) else []
    for at, text in zip(suspects.tolist(), texts, strict=True):
        if by_spaces and 0 < len(text.split()) < frame.shape[1]:
            raise _RaggedError(
                f"line {frame.index[at]} has {counted(len(text.split()), 'field')} and the table "
                f"has {frame.shape[1]}; write NA in any gap, or give the --header line"
            )
    blank = f' \t"{body.delimiter}'.encode()
    is_blank = is_empty.to_numpy(copy=True)
    is_blank[suspects] = [not text.strip(blank) for text in texts]
    return pd.Series(is_blank, frame.index), []


def _lines(body: _Body, numbers: Sequence[int] | pd.Index) -> list[bytes]:
    text = np.frombuffer(body.content, np.uint8, offset=body.offset)
    edges = body.offset + np.concatenate([[-1], np.flatnonzero(text == ord("\n")), [len(text)]])
    return [body.content[edges[number] + 1 : edges[number + 1]] for number in numbers]
