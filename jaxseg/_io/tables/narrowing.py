"""Cuts a very wide table down to the columns that matter, before it is parsed."""

import csv
import io
from collections.abc import Collection, Sequence

from jaxseg._io.options import ReadOptions
from jaxseg._io.tables.names import matching
from jaxseg._io.tables.table import label_columns
from jaxseg._io.text.cells import Kind, Row, cell_at, kind_of
from jaxseg._io.text.dialect import SPACES
from jaxseg._io.times.periods import period_named

WIDE = 200
# Times with an unknown name are sought among the first columns.
_LEADING = 20


def columns_to_keep(names: Sequence[str], first_row: Row, wanted: Collection[str]) -> list[int]:
    return [
        at
        for at, name in enumerate(names)
        if at < _LEADING or name in wanted or kind_of(cell_at(first_row, at)) is Kind.DATE
    ]


def stored_columns(
    names: Sequence[str], floats: Collection[str], options: ReadOptions, labels: Sequence[str]
) -> list[str] | None:
    """The columns to load from a Parquet file, or None for all, which positions and rows need."""
    asked = [*options.column, *options.exog, *labels]
    if len(names) <= WIDE or not options.column or period_named(names[len(names) // 2]):
        return None
    found = [matching(names, each) for each in asked]
    if any(len(places) != 1 for places in found):
        return None
    wanted = {names[places[0]] for places in found} | label_columns(names, labels)
    return [n for at, n in enumerate(names) if at < _LEADING or n in wanted or n not in floats]


def narrowed(
    lines: io.BytesIO, delimiter: str, width: int, kept: list[int], comments: Collection[int]
) -> bytes | None:
    """The text with only the kept columns. None if a row does not plainly fit `width`."""
    narrow = io.StringIO()
    writer = csv.writer(narrow, delimiter=delimiter, lineterminator="\n")
    for number, line in enumerate(map(bytes.decode, lines)):
        if number in comments or not line.strip(f' \t\n"{delimiter}'):
            narrow.write(line if number in comments else "\n")
            continue
        if '"' not in line:
            cells = line.split(None if delimiter == SPACES else delimiter)
        elif line.count('"') % 2 or delimiter == SPACES:
            return None
        else:
            cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
        if (delimiter == SPACES and len(cells) < width) or any(map(str.strip, cells[width:])):
            return None
        row = [cell_at(cells, at).strip() for at in kept]
        # A row with values only in the other columns is a gap, and not an empty line.
        writer.writerow(row if any(row) else [*row[:-1], "NA"])
    return narrow.getvalue().encode()
