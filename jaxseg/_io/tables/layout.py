"""Finds the table among the rows of a file: its header, its first row of data and its footer."""

import dataclasses
import itertools
import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from jaxseg._io.options import ReadOptions
from jaxseg._io.tables.across import find_across, is_marked_gap, is_only_a_header, is_value
from jaxseg._io.tables.headers import Merges, joined_header, with_years_joined
from jaxseg._io.tables.table import ROW_LABELS, TIME_NAMES, counted
from jaxseg._io.text.cells import DATA, Kind, Row, cell_at, is_bound, is_marked, kind_of
from jaxseg._io.times.periods import parts_of_year
from jaxseg._io.times.roles import ALONE, role_of
from jaxseg._io.times.spellings import YEAR

# How many rows at each end of a file are searched for titles and footers.
SAMPLE_ROWS = 200
_YEAR = re.compile(YEAR)
_FIGURE = re.compile(r"(?<![^\W_]|\^)\d")
TOTAL = re.compile(r"(?:(?:grand |sub[- ]?)?totals?|sum|mean|average):?", re.IGNORECASE)
_UNIT = re.compile(r"[(\[].*[)\]]")
_RULE = re.compile(r"-{3,}")
_UNNAMED = re.compile(r"column \d+")


@dataclasses.dataclass(frozen=True)
class Layout:
    """Where a table's header and data lie, with rows and columns counted from 0."""

    header: int | None
    start: int
    data_columns: Sequence[int]
    # The column whose dates mark a row as data, if there is one.
    clock: int | None
    # How many columns name the series, if time runs across the others.
    keys: int | None = None
    # The header's names, and the rows that they come from.
    names: Row | None = None
    heading: Sequence[int] = ()

    def is_note(self, row: Row) -> bool:
        """Whether a row above or below the data is surely no observation, not even a spoilt one."""
        cells = [cell_at(row, column) for column in self.data_columns]
        if any(row) and all(map(_RULE.fullmatch, filter(None, row))):
            return True
        if self.keys is not None:
            is_named = sum(map(bool, row[: self.keys])) > max(1, self.keys / 2)
            return not (is_named or any(map(is_value, cells)) or all(map(is_marked_gap, cells)))
        kinds = [_kind(cell) for cell in cells]
        has_data = any(kind in DATA for kind in kinds)
        is_undated = self.clock is not None and not cell_at(row, self.clock)
        if is_undated and any(map(TOTAL.fullmatch, row)):
            return True
        if Kind.TEXT not in kinds:
            is_remark = self.clock is not None and not any(kind_of(cell) in DATA for cell in row)
            return is_remark or not any(row)
        if self.clock is not None:
            label = cell_at(row, self.clock)
            if kind_of(label) not in DATA:
                return not has_data or not (label[:1].isdigit() or label == "")
        # A word or two with a figure, such as "about 12", is a spoilt value.
        return not has_data and not any(
            _FIGURE.search(cell) and len(cell.split()) < 3 for cell in cells
        )

    def footer_length(self, last_rows: Sequence[Row]) -> int:
        """How many of the last rows are notes, totals or empty."""
        end = len(last_rows)
        while end and self.is_note(last_rows[end - 1]):
            end -= 1
        if self.clock is None and self.keys is None and end > 1:
            before, last = (any(map(TOTAL.fullmatch, row)) for row in last_rows[end - 2 : end])
            end -= last and not before
        return len(last_rows) - end if end else 0


def find_layout(
    rows: Sequence[Row], options: ReadOptions, first_number: int = 1, merges: Merges | None = None
) -> Layout:
    """The layout of a file's first rows, of stripped cells. Row 0 is its line `first_number`."""
    rows = with_years_joined(rows)
    filled = [at for at, row in enumerate(rows) if any(row)]
    if not filled:
        raise ValueError("the file has no data")
    stated = None if options.header is None else options.header - first_number
    if (across := find_across(rows, options)) and stated in (None, across[0]):
        at, periods = across
        return _past_notes(Layout(at, at + 1, periods, None, periods[0], rows[at], [at]), rows)
    if len(filled) < 5 and is_only_a_header(rows[filled[-1]]):
        raise ValueError("the file has a header and no data")
    data_columns, clock = _data_columns(rows)
    if options.header is None:
        header = _header(rows, filled, data_columns, clock, options)
    elif options.header == 0:
        header = None
    elif (header := options.header - first_number) not in filled:
        raise ValueError(f"--header {options.header} is not a line of names near the top")
    if clock is None and header is not None:
        names = {at: cell_at(rows[header], at).lower() for at in data_columns}
        times = TIME_NAMES | {(options.time or ROW_LABELS).lower()}
        found = [at for at in names if names[at] in times]
        found += [at for at in names if role_of(names[at]) in ("date", "count")]
        clock = found[0] if found and len(names) > 1 else None
    start = filled[0] if header is None else header + 1
    layout = _past_notes(Layout(header, start, data_columns, clock), rows)
    if header is None:
        return layout
    joined, heading = joined_header(rows, header, layout.start, data_columns, merges or {})
    return dataclasses.replace(layout, names=joined, heading=heading)


def _kind(cell: str) -> Kind:
    """The kind of a cell among the data, where a value with a mark after it is a number."""
    kind = kind_of(cell)
    return Kind.NUMBER if kind is Kind.TEXT and is_marked(cell) else kind


def _past_notes(layout: Layout, rows: Sequence[Row]) -> Layout:
    start = layout.start
    # An empty line under a lone column's name is its first value, missing.
    is_lone = max(map(len, rows)) == 1
    while start < len(rows) and layout.is_note(rows[start]) and (any(rows[start]) or not is_lone):
        start += 1
    return dataclasses.replace(layout, start=start)


def _data_columns(rows: Sequence[Row]) -> tuple[list[int], int | None]:
    """The columns of numbers or dates, and the first of them that holds dates or years."""
    body = [row for row in rows if any(kind_of(cell) in DATA for cell in row)]
    # Titles and metadata hold numbers too, but they come first.
    body = body[len(body) // 2 :] if len(body) > 5 else body
    columns, dated, yearly = [], [], []
    for at in range(max(map(len, body), default=0)):
        cells = [cell_at(row, at) for row in body]
        numbers, dates, words = map([_kind(cell) for cell in cells].count, (*DATA, Kind.TEXT))
        if numbers + dates >= max(words, 1):
            columns.append(at)
            if dates > numbers:
                dated.append(at)
            elif sum(bool(_YEAR.fullmatch(cell)) for cell in cells) == numbers:
                yearly.append(at)
    return columns, next(iter(dated + yearly[: len(columns) > 1]), None)


def _header(
    rows: Sequence[Row],
    filled: list[int],
    data_columns: list[int],
    clock: int | None,
    options: ReadOptions,
) -> int | None:
    def kinds(at: int) -> list[Kind]:
        cells = [cell_at(rows[at], column) for column in data_columns]
        plain = list(map(kind_of, cells))
        # A first row with nothing but the likes of 5* or 2020e holds names.
        is_first = not any(any(row[1:]) or len(rows[at]) == 1 for row in rows[filled[0] : at])
        return plain if is_first and set(plain).isdisjoint(DATA) else list(map(_kind, cells))

    def is_data(at: int) -> bool:
        if clock is not None and kind_of(cell_at(rows[at], clock)) is Kind.DATE:
            return Kind.NUMBER in kinds(at) or Kind.TEXT not in kinds(at)
        return Kind.TEXT not in kinds(at) and any(kind in DATA for kind in kinds(at))

    def is_sparse(at: int) -> bool:
        return 2 * sum(bool(cell_at(rows[at], each)) for each in data_columns) <= len(data_columns)

    # A number among a logger's settings, or years over groups of columns, can pass for data. Such
    # rows leave most columns empty, and a row that names them all follows.
    lead = list(itertools.takewhile(lambda at: not is_data(at) or is_sparse(at), filled))
    full = [at for at in lead if kinds(at).count(Kind.TEXT) >= max(2, len(data_columns) - 1)]
    first = next((at for at in filled if is_data(at) and at >= min(full, default=0)), None)
    if first is None:
        return filled[0] if any(kind_of(cell) is Kind.TEXT for cell in rows[filled[0]]) else None
    wanted = {*options.column, *options.exog, options.time} - {None, ""}
    values = [column for column in data_columns if column != clock]

    def merit(at: int) -> tuple[int, ...]:
        """Signs that a row is the header and not a title, metadata or units, the surest first."""
        row = rows[at]
        return (
            sum(name in wanted for name in row if kind_of(name) is Kind.TEXT),
            # Campbell's loggers describe themselves in the line above their names.
            at > 0 and rows[at - 1][:1] in (["TOA5"], ["TOACI1"]),
            sum(bool(cell_at(row, column)) for column in values),
            any(name.lower() in TIME_NAMES for name in row),
            # The ONS gives no header, but opens its rows of metadata with the series' titles.
            row[0] == "Title" and any(each[:1] == ["CDID"] for each in rows[at:first]),
            all(any(between) for between in rows[at:first]),
            Kind.NUMBER not in kinds(at),
            any(role_of(name) in ALONE for name in row),
            not any(map(_UNIT.fullmatch, row)),
            len({name for column, name in enumerate(row) if name and column != clock}),
            # A blank corner opens a block of names, descriptions and units.
            at == filled[0] and not row[0] and first - at > 2,
            bool(row[0]),
            not _FIGURE.search(row[0]),
            at,
        )

    above = [
        at
        for at in filled
        if at < first and Kind.TEXT in kinds(at) and not _is_title(rows[at], rows[first])
    ]
    below = [rows[at] for at in filled if at > first]
    if not above and _has_numbers_for_names(rows[first], below):
        return first
    if not above and [cell.lower() for cell in rows[filled[0]]] == ["missing"]:
        return filled[0]
    return max(above, key=merit, default=None)


def _is_title(row: Row, data: Row) -> bool:
    return sum(map(bool, data)) > 1 and not any(row[1:]) and row[0].lower() not in TIME_NAMES


def _has_numbers_for_names(row: Row, below: Sequence[Row]) -> bool:
    # pandas numbers columns that have no names, and leaves the index's name blank.
    numbered = list(row if row[0] else row[1:])
    if len(row) > 1 and numbered == [str(number) for number in range(len(numbered))]:
        return True
    # Classes such as <5 and >65 are names, if no other row has the like.
    figures = [name for name in row if kind_of(name) in DATA]
    if len(row) > 1 and figures and all(map(is_bound, figures)):
        return not any(is_bound(cell) for each in below for cell in each)
    # Columns may be named for periods, such as "Q1 2020". Among dates, such a cell is one more.
    if below and all(kind_of(name) is Kind.DATE for name in row):
        return all(Kind.DATE not in map(kind_of, each) for each in below)
    return any(
        kind_of(name) is Kind.TEXT
        and not re.search(r"\d", name)
        and (name.lower() in TIME_NAMES or re.search(r"\d", cell_at(below[0], column)))
        for column, name in enumerate(row if below else ())
    )


def column_names(header: Row | None, width: int, data_columns: Sequence[int]) -> list[str]:
    """The name of each column. Without a header the names are "1", "2" and so on."""
    if header is None:
        return [str(column + 1) for column in range(width)]
    blanks = [ROW_LABELS, *(f"column {column + 1}" for column in range(1, width))]
    names = [cell_at(header, column) or blanks[column] for column in range(width)]
    # A wide row of months may end with its year again.
    if names[-1] == names[0] and parts_of_year(names):
        names[-1] = blanks[-1]
    # Words beside the numbers of the same name, as in the DWD's "Jahr;Jahr", are only a label.
    for at in np.flatnonzero(pd.Index(names).duplicated()).tolist():
        if at not in data_columns and names.index(names[at]) in data_columns and role_of(names[at]):
            names[at] = blanks[at]
    repeated = pd.Index(names).duplicated()
    if repeated.any():
        raise ValueError(f"two columns are named {names[repeated.argmax()]!r:.40}; rename one")
    return names


def skipped(where: str, rows: Sequence[Row]) -> list[str]:
    """A notice of rows that were left out, unless they are all empty."""
    texts = [" ".join(filter(None, row)) for row in rows if any(row)]
    if not texts:
        return []
    return [f"Left out {counted(len(texts), 'line')} {where}, starting {texts[0][:50]!r}."]


def tidied(frame: pd.DataFrame, is_empty: pd.Series) -> tuple[pd.DataFrame, list[str]]:
    """The table without empty rows, repeated headers and empty columns that have no name."""
    unnamed = [name for name in frame.columns if _UNNAMED.fullmatch(name) or name == ROW_LABELS]
    frame = frame.drop(columns=[name for name in unnamed if frame[name].isna().all()])
    named = [name for name in frame.columns if name not in unnamed and not name.isdigit()]
    is_header = pd.Series(bool(named), frame.index)
    for name in named:
        is_header &= frame[name].dtype.kind == "O" and frame[name].isin([name])
        if not is_header.any():
            break
    notices = []
    if frame.shape[1] == 1:
        # Amid a lone column, an empty row is a missing value.
        is_last = is_empty[::-1].cummin()[::-1]
        is_gap, is_empty = is_empty & ~is_last, is_last
        if is_gap.any():
            notices.append(
                f"Took {counted(is_gap.sum(), 'empty row')} as missing, the first at "
                f"{frame.index.name} {is_gap.idxmax()}."
            )
    unwanted = {"empty": is_empty, "repeated header": is_header}
    notices += [
        f"Left out {counted(rows.sum(), f'{what} row')}, the first at {frame.index.name} "
        f"{rows.idxmax()}."
        for what, rows in unwanted.items()
        if rows.any()
    ]
    if notices:
        frame = frame[~(is_empty | is_header)]
    if frame.empty:
        raise ValueError("the file has a header and no data")
    return frame, notices
