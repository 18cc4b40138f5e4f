"""The rows of a file of any format, and the words that messages use to point into them."""

import dataclasses

import pandas as pd

from jaxseg._io.names import listed
from jaxseg._io.options import DecimalMark

# The name given to a first column that has none.
ROW_LABELS = "(row)"
TIME_NAMES = {"date", "datetime", "day", "ds", ROW_LABELS, "month", "period", "quarter", "t"}
TIME_NAMES |= {"time", "timestamp", "week", "year"}
ID_NAMES = {"id", "series", "series_id", "unique_id"}


@dataclasses.dataclass(frozen=True)
class Table:
    """Data rows, indexed by their "line" or "row" number in the file."""

    frame: pd.DataFrame
    notices: list[str] = dataclasses.field(default_factory=list)
    # The mark that the file shows, for a column whose own numbers could have either.
    decimal: DecimalMark | None = None


def place(rows: pd.Series | pd.DataFrame, at: int) -> str:
    """Where the row at this position is in the file."""
    return f"{rows.index.name} {rows.index[at]}"


def cell_place(column: pd.Series, at: int) -> str:
    return f"{place(column, at)}, column {listed([str(column.name)])},"


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"
