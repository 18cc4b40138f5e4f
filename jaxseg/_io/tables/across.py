"""Recognises a table whose time runs across its columns, with a series in each row."""

import itertools
import re
from collections.abc import Sequence

from jaxseg._io.options import ReadOptions
from jaxseg._io.tables.table import ID_NAMES, TIME_NAMES
from jaxseg._io.text.cells import DATA, MONTHS, Kind, Row, cell_at, kind_of
from jaxseg._io.times.periods import period_named

# The flags that call a value provisional, estimated and so on. None is a letter that could stand
# for thousands or millions.
_LETTERS = r" [b-fiprsuz]{1,4}| ?[enprEPR]| ?[(\[][a-zA-Z]{1,3}[)\]]| ?[*#†‡]+"
FLAG = rf"^(?:(:) ?[a-zA-Z]+|(.*\d)(?:{_LETTERS}))$"
_FEWEST_PERIODS = 3
_ROWS_LOOKED_AT = 30
_WEEKDAYS = ("mon", "tue", "wed", "thu", "fri", "sat", "sun")
# A corner with one of these names may well describe the header, and not its own column.
_CORNERS = {"time", "period", "year", "date"}


def find_across(rows: Sequence[Row], options: ReadOptions) -> tuple[int, list[int]] | None:
    """The row of times and their columns, among the first rows of a file."""
    for at, row in enumerate(rows[:_ROWS_LOOKED_AT]):
        if periods := periods_across(row, rows[at + 1 :], options):
            return None if any(_fills(above, periods) for above in rows[:at]) else (at, periods)
    return None


def periods_across(header: Row, below: Sequence[Row], options: ReadOptions) -> list[int]:
    """The columns that are named for times, or none unless the table's time runs across them."""
    times: dict[int, str] = {}
    for at, name in enumerate(header):
        if time := period_named(name):
            times[at] = time
        elif kind_of(name) is Kind.NUMBER:
            return []
    if len(times) < _FEWEST_PERIODS or options.time is not None:
        return []
    body = [row for row in below if any(is_value(cell_at(row, at)) for at in times)]
    # Hundreds of series may be empty before the first that is not.
    if not body and len(times) > 4 and len(below) >= _ROWS_LOOKED_AT:
        body = [row for row in below if any(row)]
    if not body:
        return []
    periods, first = list(times), body[:_ROWS_LOOKED_AT]
    if not _is_header(times, first) or _has_names(next(filter(any, below)), periods):
        return []
    places = key_columns(header, first[0], periods)
    keys = {header[at]: [cell_at(row, at) for row in first] for at in places}
    is_tall = len(body) >= min(len(periods), _ROWS_LOOKED_AT)
    asks_for_a_period = any(name in (header[at] for at in periods) for name in options.column)
    if not keys:
        return [] if is_tall or asks_for_a_period else periods
    if any(_are_times(name, cells) for name, cells in keys.items()):
        return []
    is_dated = any(all(kind_of(cell) is Kind.DATE for cell in cells) for cells in keys.values())
    if is_dated and asks_for_a_period:
        return []
    (name, cells), *others = keys.items()
    # Numbered rows, such as hours or "week 1", may be the time of a series for each year.
    is_numbered = not others and all(re.search(r"\d", cell) for cell in cells)
    is_down = asks_for_a_period or (is_tall and name.lower() not in ID_NAMES and _count_up(cells))
    return [] if is_numbered and is_down else periods


def key_columns(header: Row, first_row: Row, periods: Sequence[int]) -> Sequence[int]:
    """The columns that name the series: those before the times, or else text after them."""
    after = range(periods[-1] + 1, len(header))
    words = [at for at in after if kind_of(cell_at(first_row, at)) in (Kind.TEXT, Kind.DATE)]
    return range(periods[0]) or words


def is_only_a_header(row: Row) -> bool:
    """Whether a file's last row is names and then years, which no row of values would be."""
    years = [cell for cell in row if kind_of(cell) in DATA]
    return (
        len(years) > 4
        and kind_of(row[0]) is Kind.TEXT
        and _count_up(years)
        and all(map(period_named, years))
    )


def is_value(cell: str) -> bool:
    return kind_of(cell) is Kind.NUMBER or kind_of(re.sub(FLAG, r"\1\2", cell)) is Kind.NUMBER


def is_marked_gap(cell: str) -> bool:
    return bool(cell) and kind_of(re.sub(FLAG, r"\1\2", cell)) is Kind.MISSING


def _is_header(times: dict[int, str], body: Sequence[Row]) -> bool:
    """Whether the times are a header, and not data with several dates or values near 2000."""
    if any(kind_of(cell_at(body[0], at)) is Kind.DATE for at in times):
        return False
    if not all(time.isdigit() for time in times.values()):
        return True
    steps = {int(later) - int(year) for year, later in itertools.pairwise(times.values())}
    if steps in ({1}, {-1}) and len(times) > 4:
        return True
    alike = [bool(period_named(cell_at(row, at))) for row in body for at in times]
    years = sorted(map(int, times.values()))
    # Years that are out of order are still years, if they lie close together or evenly apart.
    gaps = {later - year for year, later in itertools.pairwise(years)}
    is_shuffled = len(gaps) == 1 or (min(gaps) > 0 and years[-1] - years[0] < 3 * len(years))
    is_ordered = min(steps) >= 0 or max(steps) <= 0
    return (is_ordered or is_shuffled) and steps != {0} and sum(alike) < len(alike) / 4


def _has_names(row: Row, periods: Sequence[int]) -> bool:
    cells = {cell_at(row, at) for at in periods}
    return len(cells) == len(periods) and not any(map(is_value, cells))


def _fills(row: Row, periods: Sequence[int]) -> bool:
    """Whether a row above the times is no title, but data or the true header."""
    values = sum(kind_of(cell_at(row, at)) in DATA for at in periods)
    return values > len(periods) / 2 or _has_names(row, periods)


def _are_times(name: str, cells: Sequence[str]) -> bool:
    """Whether time runs down this column, so that those named for years are series."""
    words = {cell[:3].lower() for cell in cells}
    if len(words) > 3 and (words <= set(MONTHS) or words <= set(_WEEKDAYS)):
        return True
    if name.lower() in _CORNERS:
        return all(re.match(r"\D{0,4}\d", cell) for cell in cells[:-1] or cells)
    is_dated = len(set(cells)) == len(cells) > 1 and all(map(period_named, cells[:-1]))
    is_dated &= not name.lower().endswith(("id", "code")) and len(cells) > 2
    return is_dated or (name.lower() in TIME_NAMES and name.isalpha())


def _count_up(cells: Sequence[str]) -> bool:
    if not all(cell.isdecimal() for cell in cells):
        return False
    return len({int(later) - int(cell) for cell, later in itertools.pairwise(cells)}) == 1
