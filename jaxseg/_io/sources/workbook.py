"""Reads the table on one sheet of an Excel or OpenDocument workbook."""

import datetime
import re
import zipfile
import zlib
from collections.abc import Sequence
from typing import IO, Any

import pandas as pd

from jaxseg._extras import require
from jaxseg._io.options import ReadOptions
from jaxseg._io.sources.packed import LARGEST_UNPACKED
from jaxseg._io.tables import sections
from jaxseg._io.tables.headers import Merges
from jaxseg._io.tables.layout import SAMPLE_ROWS, column_names, find_layout, skipped, tidied
from jaxseg._io.tables.names import listed
from jaxseg._io.tables.table import Table, as_text, label_columns
from jaxseg._io.text.cells import DATA, Kind, Row, kind_of

MOST_CELLS = 20_000_000
_FILLED_CELL = re.compile(rb'<(?:\w+:)?c\b[^<>]*?\br="([A-Z]{1,3})(\d{1,9})"[^<>]*(?<!/)>')
_UNREADABLE = "the file is not a workbook, or is damaged or locked; unpack it or save it again"


def read_workbook(file: IO[bytes], options: ReadOptions, labels: Sequence[str]) -> Table:
    """The table on one sheet. `labels` are the user's words for columns of times or ids."""
    calamine = require("python_calamine", "files")
    try:
        _refuse_huge(file)
        file.seek(0)
        with calamine.CalamineWorkbook.from_filelike(file) as book:
            sheet = _choose_sheet(book, options.sheet, calamine)
            rows, (top, left) = sheet.to_python(), sheet.start or (0, 0)
            merged = sheet.merged_cell_ranges or []
            notices = [f"Took the sheet {sheet.name!r}."] if len(book.sheet_names) > 1 else []
    except (calamine.CalamineError, zipfile.BadZipFile, zlib.error, RuntimeError) as error:
        raise ValueError(_UNREADABLE) from error
    if len(tables := _sections(rows, options)) > 1:
        table, notice = sections.chosen(tables, options, "row", top + 1)
        start = 0 if table is tables[0] else table.start
        rows, top = rows[start : table.stop], top + start
        notices.append(notice)
    merges: Merges = {}
    for (row, first), (_, last) in merged:
        if last > first >= left:
            merges.setdefault(row - top, []).append((first - left, last - left))
    first_row = top + 1
    head, tail = _as_text(rows[:SAMPLE_ROWS]), _as_text(rows[-SAMPLE_ROWS:])
    layout = find_layout(head, options, first_row, merges)
    footer = layout.footer_length(tail)
    above = [row for at, row in enumerate(head[: layout.start]) if at not in layout.heading]
    notices += skipped("above the data", above)
    notices += skipped("below the data", tail[len(tail) - footer :])

    names = column_names(layout.names, len(head[0]), layout.data_columns)
    numbers = pd.RangeIndex(layout.start, len(rows) - footer, name="row") + first_row
    frame = pd.DataFrame(rows[layout.start : len(rows) - footer], numbers, names, dtype=object)
    frame = frame.where(frame != "")
    frame, tidy_notices = tidied(frame, frame.isna().all(axis=1))
    as_written = label_columns(names, labels) | set(names[: layout.keys or 0])
    cells = {name: typed(frame[name], name in as_written) for name in frame.columns}
    return Table(pd.DataFrame(cells), notices + tidy_notices)


def _sections(rows: Sequence[Sequence[Any]], options: ReadOptions) -> list[sections.Section]:
    def rows_at(start: int) -> list[Row]:
        return _as_text(rows[start : start + sections.REACH])

    def is_words(row: Sequence[Any]) -> bool:
        return all(isinstance(cell, str) and kind_of(cell) not in DATA for cell in row)

    starts = (at for at, row in enumerate(rows) if at == 0 or is_words(row))
    return [] if options.header == 0 else sections.sections(rows_at, starts, len(rows), options)


def _refuse_huge(file: IO[bytes]) -> None:
    """Refuse a huge sheet before calamine allocates the rectangle between its furthest cells."""
    file.seek(0)
    if file.read(2) != b"PK":
        return
    with zipfile.ZipFile(file) as archive:
        if sum(member.file_size for member in archive.infolist()) > LARGEST_UNPACKED:
            raise ValueError("the workbook unpacks to over the limit of 512 MB; save it as CSV")
        for member in archive.infolist():
            letters, height = set(), 0
            for cell in _FILLED_CELL.finditer(archive.read(member)):
                letters.add(cell[1])
                height = max(height, int(cell[2]))
            if height * max(map(_column_number, letters), default=0) > MOST_CELLS:
                raise ValueError(
                    f"a sheet spans over the limit of {MOST_CELLS:,} cells; "
                    "clear any stray cell far from the table, or save it as CSV"
                )


def _column_number(letters: bytes) -> int:
    return sum(26**power * (code - ord("@")) for power, code in enumerate(reversed(letters)))


def _choose_sheet(book: Any, name: str | None, calamine: Any) -> Any:
    if name is not None:
        if name not in book.sheet_names:
            raise ValueError(f"there is no sheet {name!r}; there is {listed(book.sheet_names)}")
        return book.get_sheet_by_name(name)
    visible = [
        sheet.name
        for sheet in book.sheets_metadata
        if sheet.visible == calamine.SheetVisibleEnum.Visible
        and sheet.typ == calamine.SheetTypeEnum.WorkSheet
    ]
    if len(visible) > 1:
        visible = [each for each in visible if _has_table(book.get_sheet_by_name(each))] or visible
    if len(visible) != 1:
        raise ValueError(
            f"the workbook has the sheets {listed(visible or book.sheet_names)}; "
            "choose one with --sheet"
        )
    return book.get_sheet_by_name(visible[0])


def _has_table(sheet: Any) -> bool:
    rows = _as_text(sheet.to_python(nrows=SAMPLE_ROWS))
    # A sheet of notes may well hold a number or two.
    return sum(Kind.NUMBER in map(kind_of, row) for row in rows) > 2


def _as_text(rows: Sequence[Sequence[Any]]) -> list[Row]:
    return [[as_text(cell) for cell in row] for row in rows]


def typed(column: pd.Series, is_label: bool) -> pd.Series:
    """A column of Python objects as dates, as text if it holds labels, or as what fits."""
    cells = column.dropna()
    if len(cells) and all(isinstance(cell, datetime.date) for cell in cells):
        return pd.to_datetime(column)
    return column.map(as_text, na_action="ignore") if is_label else column.infer_objects()
