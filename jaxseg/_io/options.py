"""What a user can say about a file that the file does not say itself."""

import dataclasses
from collections.abc import Sequence
from typing import Literal

DateOrder = Literal["dmy", "mdy", "ymd"]
DecimalMark = Literal[".", ","]
Frequency = Literal["yearly", "half-yearly", "quarterly", "monthly", "weekly", "daily"]
Repeats = Literal["first", "last", "mean"]


@dataclasses.dataclass(frozen=True)
class ReadOptions:
    """The flags for reading, by name. The reader works out any that is left at its default."""

    column: Sequence[str] = ()
    # A name, the parts of a date as in "year,month", or "" to go by row order.
    time: str | None = None
    exog: Sequence[str] = ()
    missing_value: Sequence[str] = ()
    diff: bool = False
    log: bool = False
    date_order: DateOrder | None = None
    decimal: DecimalMark | None = None
    delimiter: str | None = None
    encoding: str | None = None
    # The line of the column names, counted from 1, or 0 if there is none.
    header: int | None = None
    sheet: str | None = None
    sort: bool = False
    repeats: Repeats | None = None
    frequency: Frequency | None = None
    resample: str | None = None
