"""Finds the tables of a file that has several, one below another, and chooses one."""

import dataclasses
import itertools
from collections.abc import Callable, Iterable, Sequence

from jaxseg._io.options import ReadOptions
from jaxseg._io.tables.names import folded, listed, matching
from jaxseg._io.tables.table import ID_NAMES, TIME_NAMES
from jaxseg._io.text.cells import DATA, Kind, Row, cell_at, is_marked, kind_of
from jaxseg._io.times.roles import ALONE, role_of

# How many rows may lie between two tables' data, and the first rows of the second.
REACH = 40
FEWEST_ROWS = 3
_MOST_LOOKED_AT = 2000
_MOST_LISTED = 6


@dataclasses.dataclass(frozen=True)
class Section:
    """One table. Rows are counted from 0, and a comment alone is a row with no cells."""

    # The first row after the data of the table above.
    start: int
    header: int
    names: Row
    # The rows between the start and the data, which are titles, names and units.
    heading: Sequence[Row]
    data: int
    # The first row of data, and whether the next ones have their numbers in the same columns.
    first: Row
    is_regular: bool
    stop: int = 0

    @property
    def length(self) -> int:
        return self.stop - self.data

    @property
    def is_timed(self) -> bool:
        name = self.names[0].lower()
        is_named = name in TIME_NAMES or role_of(name) is not None
        return not self.is_summary and (is_named or self.has_dates)

    @property
    def has_dates(self) -> bool:
        return Kind.DATE in map(kind_of, self.first)

    @property
    def is_summary(self) -> bool:
        """Whether its rows are categories, such as countries or pages."""
        return not _is_datum(self.first[0])


def sections(
    rows_at: Callable[[int], Sequence[Row]], starts: Iterable[int], end: int, options: ReadOptions
) -> list[Section]:
    """The tables that begin at any of the `starts`, which ascend. `rows_at` gives `REACH` rows."""
    found: list[Section] = []
    seen = 0
    for count, start in enumerate(starts):
        if count > _MOST_LOOKED_AT:
            # So many interruptions belong to the layout of one table.
            return []
        if start < seen or (new := _section(rows_at(start), start, options)) is None:
            continue
        seen = new.data + 1
        if not found or _is_another(new, found[-1], options):
            found.append(new)
    # Rows of metadata above a table, or under its header, are the layout's to leave out.
    while len(found) > 1 and found[0].is_summary and [] not in found[1].heading:
        if found[0].is_regular and found[1].start - found[0].data >= FEWEST_ROWS:
            break
        del found[0]
    stops = [*(each.start for each in found[1:]), end]
    return [dataclasses.replace(each, stop=stop) for each, stop in zip(found, stops, strict=False)]


def chosen(
    tables: Sequence[Section], options: ReadOptions, unit: str, first_number: int = 1
) -> tuple[Section, str]:
    """The table that the flags point to, or the only one that is a series, and a notice."""
    if options.header:
        row = options.header - first_number
        fitting: Sequence[Section] = [each for each in tables if row < each.stop][:1] or [
            tables[-1]
        ]
    else:
        fitting = _series_among(_with_columns(tables, [*options.column, *options.exog]))
    if len(fitting) > 1:
        places = [
            f"{listed(_own_names(each)[:2])} at {unit} {each.header + first_number}"
            for each in fitting[:_MOST_LISTED]
        ]
        raise ValueError(
            f"the file has several tables, one below another ({'; '.join(places)}"
            f"{'; ...' * (len(fitting) > _MOST_LISTED)}); choose one with --header and that {unit}"
            + ", or with --column"
            * (len({tuple(each.names) for each in fitting}) > 1)
        )
    (table,) = fitting
    return table, f"Took the table at {unit} {table.header + first_number}, one of {len(tables)}."


def has_data(row: Row) -> bool:
    return any(map(_is_datum, row))


def _is_datum(cell: str) -> bool:
    return kind_of(cell) in DATA or is_marked(cell)


def _section(rows: Sequence[Row], start: int, options: ReadOptions) -> Section | None:
    """The table whose heading opens these rows, if they are a row of names and then data."""

    def is_names(row: Row) -> bool:
        words = [c for c in row if kind_of(c) is Kind.TEXT and c not in options.missing_value]
        return len(words) > 1 and not has_data(row)

    heading = list(itertools.takewhile(lambda row: not has_data(row), rows))
    headers = [at for at, row in enumerate(heading) if is_names(row)]
    if not headers:
        return None
    # A comment between two rows of names ends a table that has no rows.
    if [] in heading[headers[0] : headers[-1]]:
        heading = heading[: heading.index([], headers[0])]
        header, data = start + headers[0], start + len(heading) - 1
        return Section(start, header, rows[headers[0]], heading, data, [""], False)
    if len(heading) == len(rows):
        return None
    first = rows[len(heading)]
    places = [at for at, cell in enumerate(first) if _is_datum(cell)]
    header = max(headers, key=lambda at: sum(bool(cell_at(rows[at], each)) for each in places))
    if not all(cell_at(rows[header], at) for at in places if at):
        return None
    more = itertools.takewhile(has_data, rows[len(heading) :][:FEWEST_ROWS])
    is_regular = len({tuple(map(_is_datum, row)) for row in more}) == 1
    data = start + len(heading)
    return Section(start, start + header, rows[header], heading, data, first, is_regular)


def _is_another(new: Section, last: Section, options: ReadOptions) -> bool:
    """Whether this is a table of its own, and not a remark or a header that comes again."""
    if not (any(new.first) and any(last.first)):
        return True
    if new.names in last.heading or last.names in new.heading:
        # A comparison of two periods starts its times again. So does each series of a long table.
        is_long = options.repeats or not ID_NAMES.isdisjoint(map(str.lower, new.names))
        labels = [
            [cell for at, cell in enumerate(each.first) if at == 0 or not _is_datum(cell)]
            for each in (new, last)
        ]
        return (new.is_timed or new.has_dates) and labels[0] == labels[1] and not is_long
    pairs = zip(new.names, last.names, strict=False)
    if (
        new.names[0].lower() in TIME_NAMES
        or role_of(new.names[0]) in ALONE
        or any(one and one == two for one, two in pairs)
    ):
        return True
    # Without a name in common, only data of another kind shows that this is no remark.
    shapes = [[kind_of(cell) for cell in each.first if cell] for each in (new, last)]
    is_whole = new.is_regular and len(shapes[0]) >= sum(map(bool, new.names))
    if [] in new.heading:
        return shapes[0] != shapes[1] or (is_whole and new.is_summary)
    return is_whole and not any(new.heading[0]) and shapes[0] != shapes[1][: len(shapes[0])]


def _with_columns(tables: Sequence[Section], wanted: Sequence[str]) -> Sequence[Section]:
    """The tables that have all these columns. "Users" is a better fit than "New users"."""

    def names(table: Section) -> list[str]:
        return [name for row in table.heading for name in row]

    exact = [t for t in tables if set(map(folded, wanted)) <= set(map(folded, names(t)))]
    return exact or [t for t in tables if all(matching(names(t), w) for w in wanted)] or tables


def _series_among(tables: Sequence[Section]) -> Sequence[Section]:
    """The tables without the metadata and summaries that lie around a series."""
    tables = [each for each in tables if each.length >= FEWEST_ROWS] or tables
    if timed := [each for each in tables if each.is_timed]:
        longest = max(each.length for each in timed)
        rivals = [t for t in tables if t.length >= longest and (t.has_dates or not t.is_summary)]
        return [each for each in tables if each.is_timed or each in rivals]
    longest = max(each.length for each in tables)
    return [each for each in tables if not each.is_summary or each.length == longest]


def _own_names(table: Section) -> Row:
    names = list(filter(None, table.names))
    return names[1:] if table.is_timed else names
