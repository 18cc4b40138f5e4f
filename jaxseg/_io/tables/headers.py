"""Joins a header of several rows, whose upper cells span groups of columns, into one row."""

import itertools
import re
from collections.abc import Sequence

from jaxseg._io.tables.table import TIME_NAMES
from jaxseg._io.text.cells import MONTH, Row, cell_at
from jaxseg._io.times.roles import role_of
from jaxseg._io.times.spellings import YEAR

# The first and last column of each merged cell of a workbook, by its row.
Merges = dict[int, list[tuple[int, int]]]

_PART_OF_YEAR = re.compile(rf"[QH]\d|M\d\d|{MONTH}", re.IGNORECASE)


def with_years_joined(rows: Sequence[Row]) -> Sequence[Row]:
    """The rows, with any row of years moved into the row of their quarters or months below."""
    for at, (years, parts) in enumerate(itertools.pairwise(rows[:30])):
        places = [column for column, cell in enumerate(parts) if _PART_OF_YEAR.fullmatch(cell)]
        spread = list(itertools.accumulate(years, _or_the_last))
        spread += spread[-1:] * (len(parts) - len(spread))
        above = [cell_at(spread, column) for column in places]
        if 1 < len(set(above)) < len(places) and all(re.fullmatch(YEAR, each) for each in above):
            names = [cell or cell_at(years, column) for column, cell in enumerate(parts)]
            for column in range(places[0], len(parts)):
                names[column] = f"{spread[column]} {parts[column]}" if parts[column] else ""
            return [*rows[:at], [""] * len(years), names, *rows[at + 2 :]]
    return rows


def joined_header(
    rows: Sequence[Row], header: int, start: int, columns: Sequence[int], merges: Merges
) -> tuple[Row, list[int]]:
    """The names of the columns, and the rows that they come from.

    One row serves if it tells the `columns` of data apart. Otherwise its neighbours join it, those
    above first, until the names differ. The data begins at row `start`.
    """
    below = [rows[header + 1]] if header + 1 < start else []
    # The header may be the row of groups, if the user asked for one of them.
    is_of_groups = any(
        not cell_at(rows[header], at) and cell_at(row, at) and (header in merges or _repeats(row))
        for row in below
        for at in columns[1:]
    )
    if not is_of_groups and not _repeats(rows[header]):
        return rows[header], [header]

    def adjoins(at: int) -> bool:
        return any(rows[at][1:]) or at in merges

    upper = itertools.takewhile(adjoins, range(header - 1, -1, -1))
    lower = itertools.takewhile(adjoins, range(header + 1, start))
    used = [header]
    for at in [*lower, *upper] if is_of_groups else [*upper, *lower]:
        names = _joined(rows, used := sorted([*used, at]), merges)
        if not _repeats(names):
            return names, used
    return rows[header], [header]


def _or_the_last(last: str, cell: str) -> str:
    return cell or last


def _repeats(names: Row) -> bool:
    filled = list(filter(None, names))
    return len(set(filled)) < len(filled)


def _joined(rows: Sequence[Row], used: Sequence[int], merges: Merges) -> Row:
    width = max(len(rows[at]) for at in used)
    *groups, last = [[cell_at(rows[at], column) for column in range(width)] for at in used]
    levels = [_spread(row, last, merges.get(at)) for at, row in zip(used, groups, strict=False)]
    names = []
    for column, parts in enumerate(zip(*levels, last, strict=True)):
        # The name of a column of times must stay one that is known.
        times = [part for part in parts if part.lower() in TIME_NAMES or role_of(part)]
        is_time = times and (column == 0 or (times == [last[column]] and last.count(times[0]) == 1))
        names.append(times[-1] if is_time else " ".join(dict.fromkeys(filter(None, parts))))
    return names


def _spread(groups: Row, names: Row, merged: list[tuple[int, int]] | None) -> Row:
    """Each group's name over all its columns: those merged, or else the blanks that follow it."""
    spread = list(groups)
    if merged is not None:
        for first, last in merged:
            for at in range(first, min(last + 1, len(spread))):
                spread[at] = groups[first]
        return spread
    for at in range(2 if groups[0].lower() in TIME_NAMES else 1, len(spread)):
        # Nothing shows where the last group ends, except that its names are those of the others.
        if not spread[at] and names[at] and (any(groups[at:]) or names.count(names[at]) > 1):
            spread[at] = spread[at - 1]
    return spread
