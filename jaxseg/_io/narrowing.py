"""Cuts a very wide text table down to the columns that matter, before it is parsed."""

import csv
import io
from collections.abc import Collection, Sequence

from jaxseg._io.cells import Kind, Row, cell_at, kind_of
from jaxseg._io.dialect import SPACES

WIDE = 200
# Times with an unknown name are sought among the first columns.
_LEADING = 20


def columns_to_keep(names: Sequence[str], first_row: Row, wanted: Collection[str]) -> list[int]:
    return [
        at
        for at, name in enumerate(names)
        if at < _LEADING or name in wanted or kind_of(cell_at(first_row, at)) is Kind.DATE
    ]


def narrowed(
    lines: io.BytesIO, delimiter: str, width: int, kept: list[int], comments: Collection[int]
) -> bytes | None:
    """Line for line. None if a row does not plainly fit `width`, for the full parser to judge."""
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
