"""The flags that say how to read a file, the same in every command."""

import dataclasses
from typing import Annotated, Any

import typer

from jaxseg._io.options import DateOrder, DecimalMark, Frequency, ReadOptions, Repeats
from jaxseg._io.times.moments import spacing


def _flag(text: str, *names: str, **settings: Any) -> Any:
    return typer.Option(*names, help=text, rich_help_panel="Reading", **settings)


@dataclasses.dataclass(frozen=True)
class ReadFlags:
    column: Annotated[
        list[str] | None,
        _flag("The column of values, or the row if time runs across. Repeatable.", metavar="NAME"),
    ] = None
    time: Annotated[
        str | None,
        _flag('The column of times, several as in "year,month", or "" for none.', metavar="NAME"),
    ] = None
    exog: Annotated[
        list[str] | None, _flag("A column of covariates. Repeat it for several.", metavar="NAME")
    ] = None
    missing_value: Annotated[
        list[str] | None,
        _flag("A mark for a missing value, such as -99.99. Repeatable.", metavar="MARK"),
    ] = None
    log: Annotated[bool, _flag("Take natural logarithms.", "--log")] = False
    diff: Annotated[bool, _flag("Take differences, after any --log.", "--diff")] = False
    date_order: Annotated[DateOrder | None, _flag("How to read a date such as 01/02/03.")] = None
    sort: Annotated[bool, _flag("Sort rows that are not in order of time.", "--sort")] = False
    repeats: Annotated[Repeats | None, _flag("What to keep of rows with the same time.")] = None
    decimal: Annotated[DecimalMark | None, _flag("The decimal mark.")] = None
    delimiter: Annotated[
        str | None, _flag("The character between cells, or tab, space or none.", metavar="CHAR")
    ] = None
    encoding: Annotated[
        str | None, _flag("The encoding of the text, such as cp1252.", metavar="NAME")
    ] = None
    header: Annotated[
        int | None, _flag("The line of column names, or 0 for none.", metavar="LINE", min=0)
    ] = None
    sheet: Annotated[
        str | None, _flag("The sheet of a workbook, or the file in a zip archive.", metavar="NAME")
    ] = None
    frequency: Annotated[
        Frequency | None, _flag("Which rows to take, where years, quarters and months are stacked.")
    ] = None
    resample: Annotated[
        str | None,
        _flag("Average over each period, such as daily, 15min, or 60 rows.", metavar="PERIOD"),
    ] = None

    def __post_init__(self) -> None:
        if self.resample is not None:
            spacing(self.resample)

    def options(self) -> ReadOptions:
        flags = dataclasses.asdict(self)
        for repeatable in ("column", "exog", "missing_value"):
            flags[repeatable] = tuple(flags[repeatable] or ())
        return ReadOptions(**flags)
