"""Turns the layouts of statistical offices into a table whose time runs down one column."""

import dataclasses
import re

import numpy as np
import pandas as pd

from jaxseg._io.options import DecimalMark, ReadOptions
from jaxseg._io.tables import columns
from jaxseg._io.tables.across import FLAG, key_columns, periods_across
from jaxseg._io.tables.keys import row_named, row_names
from jaxseg._io.tables.layout import TOTAL
from jaxseg._io.tables.names import listed
from jaxseg._io.tables.table import ACROSS, TIME_NAMES, Table, as_text, counted, place
from jaxseg._io.text.cells import BOUND, MISSING_MARKS, MONTHS
from jaxseg._io.text.numbers import holds_numbers, numbers_together
from jaxseg._io.times.dates import are_times
from jaxseg._io.times.periods import frequencies, parts_of_year, period_named
from jaxseg._io.times.spellings import YEAR

_TIME = "period"
_ROWS_LOOKED_AT = 30
_NUMBERED_ROWS = (
    "Took time as running down; if each row is a series, name the first column with --id."
)


def with_time_down(
    table: Table, options: ReadOptions, series_id: str | None = None
) -> tuple[Table, ReadOptions]:
    """The table, and the options with the columns of its new shape filled in."""
    frame, names = table.frame, list(table.frame.columns)
    if table.meant:
        column, exog = ([table.meant[n] for n in asked] for asked in (options.column, options.exog))
        return table, dataclasses.replace(options, column=column, exog=exog)
    if sum(map(bool, map(period_named, names))) > 1:
        filled = frame.dropna(how="all", subset=list(filter(period_named, names)))
        first = [list(map(as_text, row)) for row in filled.head(_ROWS_LOOKED_AT).to_numpy(object)]
        periods = periods_across(names, first, options)
        # Rows that are numbered could be times or series, and only --id says that they are series.
        if not periods and (periods_if_ids := periods_across(["id", *names[1:]], first, options)):
            is_id = series_id is not None and columns.named(frame, series_id) == names[0]
            periods = periods_if_ids if is_id else []
            if not (options.column or is_id or names[0].lower() in TIME_NAMES):
                table = table.after([_NUMBERED_ROWS])
        if periods:
            keys = [names[at] for at in key_columns(names, first[0], periods)]
            return _transposed(table, keys, [names[at] for at in periods], options, series_id)
    # One month, named by --column, is a yearly series as it stands.
    if not options.column:
        if (parts := parts_of_year(names)) and (year := _year_column(frame, min(parts), options)):
            return _unfolded(table, year, {names[at]: end for at, end in parts.items()}, options)
        if {name[:3].lower() for name in names} >= set(MONTHS):
            raise ValueError(
                "the table has the months across its columns, but not from January to December "
                "after a column of years; reshape it to the columns year, month and value"
            )
    return table, options


def _transposed(
    table: Table,
    key_names: list[str],
    periods: list[str],
    options: ReadOptions,
    series_id: str | None,
) -> tuple[Table, ReadOptions]:
    frame = table.frame
    times = pd.Series([period_named(name) for name in periods], pd.Index(periods, name=ACROSS))
    if frequencies(times).nunique() < 2 and not are_times(times):
        raise ValueError(f"time runs across, and not all of {listed(periods)} are times; mend them")
    keys = frame[key_names].astype(object).map(as_text)
    left_out = _left_out(frame.drop(columns=[*key_names, *periods]))
    names = row_names(keys, series_id and columns.named(frame, series_id))
    column, exog = (
        [row_named(keys, names, each, "row", periods) for each in asked]
        for asked in (options.column, options.exog)
    )
    if column:
        is_asked = names.isin([*column, *exog])
        frame, names = frame[is_asked], names[is_asked]
    elif len(keys) > 1 and TOTAL.fullmatch(last := "".join(keys.iloc[-1])):
        frame, names = frame.iloc[:-1], names.iloc[:-1]
        left_out.append(f"Left out the last row, {last!r}; --column can ask for it.")
    if (is_twin := names.duplicated()).any():
        raise ValueError(
            f"{place(names, int(is_twin.argmax()))} is a second row for "
            f"{listed([names[is_twin].iloc[0]])}; give each row a name of its own"
        )

    cells, mark, notices = _cells(frame[periods], table.decimal)
    values, is_unread = numbers_together(cells, options, mark)
    if cells.dtype.kind == "O":
        # Each series is told of its own values beyond a limit.
        is_unread |= cells.astype(str).str.match(BOUND, na=False).to_numpy(bool)
    shape = len(frame), len(periods)
    down = pd.DataFrame(values.reshape(shape).T, times.index, names.tolist())
    if len(rows := np.flatnonzero(is_unread.reshape(shape).any(axis=1))):
        written = cells.to_numpy(object).reshape(shape)[rows].T
        texts = pd.DataFrame(written, times.index, names.iloc[rows].tolist(), dtype=object)
        down = pd.concat([down.drop(columns=texts.columns), texts], axis=1)[names.tolist()]
    time = _TIME + "_" * (_TIME in down)
    down = pd.concat([times.rename(time), down], axis=1)
    notices.insert(0, f"Took time as running across, from {times.iloc[0]} to {times.iloc[-1]}.")
    notices += left_out
    options = dataclasses.replace(options, time=time, column=column, exog=exog)
    return Table(down, table.notices + notices, mark), options


def _year_column(frame: pd.DataFrame, first_part: int, options: ReadOptions) -> str | None:
    if options.time is not None:
        return columns.named(frame, options.time) if options.time else None
    names = [name for name in frame.columns if name.lower() == "year"]
    names += list(frame.columns[:first_part])
    is_year = (_years(frame[name]).str.fullmatch(YEAR).mean() > 0.5 for name in names)
    return next((name for name, found in zip(names, is_year, strict=True) if found), None)


def _years(column: pd.Series) -> pd.Series:
    """The years as text, without a flag or the ".0" of a program that took them for floats."""
    return column.map(lambda cell: period_named(as_text(cell)) or as_text(cell))


def _unfolded(
    table: Table, year: str, ends: dict[str, str], options: ReadOptions
) -> tuple[Table, ReadOptions]:
    """A row for each month or quarter. `ends` has what each of their columns adds to a label."""
    frame = table.frame
    columns.require_filled(frame[year])
    years = _years(frame[year])
    if years.is_monotonic_decreasing:
        frame, years = frame[::-1], years[::-1]
    before = frame.columns[: list(frame.columns).index(next(iter(ends)))]
    # Where years come again, the other leading columns say of which series.
    keys = [] if years.is_unique else [name for name in before if name != year]
    cells, mark, notices = _cells(frame[list(ends)], table.decimal)
    down = frame[keys].iloc[np.repeat(np.arange(len(frame)), len(ends))].copy()
    down[_TIME] = [label + end for label in years for end in ends.values()]
    down["value"] = cells.to_numpy()
    # The last year's months that are still to come are dropped.
    is_given = (cells.notna() & ~cells.isin(MISSING_MARKS)).to_numpy()
    down = down.iloc[: len(down) - int(is_given[::-1].argmax())]
    parts = "months" if len(ends) == 12 else "quarters"
    notices.insert(0, f"Took the {parts} across each row as one series.")
    notices += _left_out(frame.drop(columns=[year, *keys, *ends]))
    options = dataclasses.replace(options, time=_TIME, column=["value"])
    return Table(down, table.notices + notices, mark), options


def _cells(
    block: pd.DataFrame, mark: DecimalMark | None
) -> tuple[pd.Series, DecimalMark | None, list[str]]:
    """The cells row after row, without their flags, and the decimal mark that they show."""
    rows = block.index.repeat(block.shape[1])
    numeric = block.select_dtypes("number")
    if numeric.shape == block.shape:
        values = block.to_numpy(float, na_value=np.nan).ravel()
        return pd.Series(values, rows, name="value"), mark, []
    cells = block.to_numpy(object).ravel().copy()
    is_text = np.array([isinstance(cell, str) for cell in cells], bool)
    text = pd.Series(cells[is_text], dtype=str).str.strip()
    is_flagged = text.str.match(FLAG).to_numpy(bool)
    flagged = text[is_flagged].tolist()
    cells[is_text] = text.to_numpy(object)
    cells[np.flatnonzero(is_text)[is_flagged]] = [re.sub(FLAG, r"\1\2", cell) for cell in flagged]
    notices = [
        f"Left out the flag after {counted(len(flagged), 'value')}, as in {cell!r:.40}."
        for cell in flagged[:1]
    ]
    if mark is None and block.index.name == "line" and (numeric % 1 > 0).any(axis=None):
        mark = "."
    return pd.Series(cells, rows, object, "value"), mark, notices


def _left_out(unused: pd.DataFrame) -> list[str]:
    names = [str(name) for name, column in unused.items() if holds_numbers(column)]
    return [f"Left out the column{'s' * (len(names) > 1)} {listed(names)}."] if names else []
