"""The rows of a file of any format, and the words that messages use to point into them."""

import dataclasses
from collections.abc import Sequence
from typing import Any

import pandas as pd

from jaxseg._io.options import DecimalMark
from jaxseg._io.tables.names import listed, matching
from jaxseg._io.times.roles import role_of

# The name given to a first column that has none.
ROW_LABELS = "(row)"
# The name of the index of a table that was turned, whose rows were the file's columns.
ACROSS = "column"
# The name of the index of a table of labelled series, whose rows were points in JSON.
POINT = "point"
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
    # The columns that the user's words stand for, if the frame lacks some of the file's others.
    meant: dict[str, str] = dataclasses.field(default_factory=dict)

    def after(self, notices: list[str]) -> "Table":
        """This table, with the notices of an earlier step of reading put first."""
        return dataclasses.replace(self, notices=notices + self.notices)


def label_columns(names: Sequence[str], asked: Sequence[str]) -> set[str]:
    """The columns that may hold times or ids, which stay as they were written: 007 is not 7."""
    usual = {name for name in names if name.lower() in TIME_NAMES | ID_NAMES}
    usual |= {name for name in names if role_of(name) in ("date", "year", "count")}
    fitting = (matching(names, each) for each in asked)
    return usual | {names[found[0]] for found in fitting if len(found) == 1}


def place(rows: pd.Series | pd.DataFrame, at: int) -> str:
    """Where the row at this position is in the file."""
    return f"{rows.index.name} {rows.index[at]}"


def cell_place(column: pd.Series, at: int) -> str:
    holder = "row" if column.index.name == ACROSS else "column"
    return f"{place(column, at)}, {holder} {listed([str(column.name)])},"


def as_text(cell: Any) -> str:
    """A cell as a spreadsheet shows it: a workbook stores the year 1871 as 1871.0."""
    if pd.isna(cell) is True:
        return ""
    return str(cell).removesuffix(".0") if isinstance(cell, float) else str(cell).strip()


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"
