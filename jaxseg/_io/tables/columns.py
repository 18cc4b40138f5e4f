"""Decides which columns of a table hold its times and which its values."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from jaxseg._io.options import ReadOptions
from jaxseg._io.tables.names import listed, matching, not_one
from jaxseg._io.tables.table import ACROSS, ROW_LABELS, TIME_NAMES, place
from jaxseg._io.text.cells import Kind, is_marked, kind_of
from jaxseg._io.text.numbers import holds_numbers
from jaxseg._io.times.dates import are_times, joined, readings
from jaxseg._io.times.roles import ALONE, by_role, role_of

# Columns that together give a time, the longest first.
_DATE_PARTS = (
    ("year", "month", "day", "hour", "minute"),
    ("year", "month", "day", "hour"),
    ("year", "month", "day"),
    ("year", "month"),
    ("year", "quarter"),
    ("year", "period"),
    ("year", "week"),
    ("year", "day"),
    ("date", "time"),
    ("date", "hour"),
)
_CALENDAR_NAMES = {"year", "quarter", "month", "jahr", "quartal", "monat"}
# The names under which loggers number their rows.
_ROW_NUMBERS = {"#", "no", "no.", "nr", "nr.", "record", "recnbr"}


def named(frame: pd.DataFrame, name: str) -> str:
    """The column that a user means: by its name or a part of it, or else by its number."""
    return name if name in frame else one_named(list(frame.columns), name)


def one_named(names: Sequence[str], name: str) -> str:
    found = [names[at] for at in matching(names, name)]
    if len(found) == 1:
        return found[0]
    # Where names are numbers themselves, a mistyped one must not pass for a position.
    is_clear = all(each == str(at) for at, each in enumerate(names, 1) if each.isdigit())
    if is_clear and name.isdecimal() and 1 <= int(name) <= len(names):
        return names[int(name) - 1]
    raise not_one("column", name, found, names)


def all_named(frame: pd.DataFrame, names: Sequence[str]) -> list[str]:
    return list(dict.fromkeys(named(frame, name) for name in names))


def time_columns(
    frame: pd.DataFrame, options: ReadOptions, series_id: str | None = None
) -> list[str]:
    """The columns of times: those asked for, else named like "date", else a first one of dates."""
    if options.time is not None:
        return all_named(frame, time_parts(list(frame.columns), options.time))
    taken = {*all_named(frame, [*options.column, *options.exog]), series_id}
    free = [name for name in frame.columns if name not in taken]
    if not free or len(frame.columns) == 1:
        return []
    likely = [name for name in free if name.lower() in TIME_NAMES]
    likely.sort(key=lambda name: name == ROW_LABELS)
    roles = by_role(free)
    together = [
        [roles[part] for part in parts]
        for parts in _DATE_PARTS
        if roles.keys() >= set(parts) and not (parts == ("year", "day") and "month" in roles)
    ]
    if not likely:
        first = free[:1] if holds_dates(frame[free[0]]) else []
        alone = [[roles[role]] for role in ALONE if role in roles]
        return _proven(frame, alone + together, first, free, series_id) or first

    def repeats(names: list[str]) -> bool:
        return bool(frame.duplicated([*names, *([series_id] if series_id else [])]).any())

    by_name = {name.lower(): name for name in free}
    found = [[by_name[p] for p in parts] for parts in _DATE_PARTS if by_name.keys() >= set(parts)]
    found += [[name] for name in likely[1:] if holds_dates(frame[name])]
    others = [names for names in together if names not in found]
    # The first name stands alone if it tells the rows apart.
    if not (found or others) or not repeats(likely[:1]):
        return likely[:1]
    usual = [*found, likely[:1]][0]
    # "mm" may be a month or rainfall, so other names serve only where the usual ones fall short.
    if others and not options.repeats and repeats(usual):
        return _proven(frame, others, usual[:1], free, series_id) or usual
    return usual


def _proven(
    frame: pd.DataFrame,
    candidates: Sequence[list[str]],
    first: list[str],
    free: Sequence[str],
    series_id: str | None,
) -> list[str]:
    """The columns whose less usual names suggest times, if their contents bear that out."""
    if not candidates:
        return []
    dated = first or only_date_column(frame, [name for name in frame.columns if name not in free])
    series = np.zeros(len(frame)) if series_id is None else pd.factorize(frame[series_id])[0]
    order = np.argsort(series, kind="stable")
    is_within = np.diff(series[order]) == 0
    disordered: list[str] = []
    for names in candidates:
        rest = (column for name, column in frame.items() if name not in (*names, series_id))
        if not set(dated) <= set(names) or not any(map(_has_values, rest)):
            continue
        if (times := _times(frame, names)) is None:
            continue
        earlier, later = (times[order][part][is_within] for part in (slice(-1), slice(1, None)))
        is_in_order = (earlier <= later).all() or (earlier >= later).all()
        # A "Zeit" in no order is more likely a measured duration.
        is_calendar = times.dtype.kind == "M" or role_of(names[0]) in ("year", "count")
        if not pd.MultiIndex.from_arrays([series, times]).has_duplicates:
            if is_in_order or is_calendar:
                return names
        elif is_calendar and not is_in_order:
            # Going by the order of such rows would be wrong, and their refusal says why.
            disordered = max(disordered, names, key=len)
    return disordered


def _has_values(column: pd.Series) -> bool:
    return holds_numbers(column) or any(map(is_marked, column.head().astype(str).fillna("")))


def _times(frame: pd.DataFrame, names: list[str]) -> np.ndarray | None:
    """The times that these columns give together, or None if any row gives none."""
    if frame[names].isna().any(axis=None):
        return None
    labels = time_labels(frame, names)
    is_year = role_of(names[0]) == "year"
    if is_year and not frame[names[0]].astype(str).str.match(r"[12]\d{3}(?:\D|$)").all():
        return None
    whole = [times for times in readings(labels).values() if times.notna().all()]
    best = max(whole, key=lambda times: times.is_monotonic_increasing, default=None)
    return None if best is None else best.to_numpy()


def time_parts(names: Sequence[str], time: str) -> list[str]:
    """The column names in --time. Commas separate them, unless one name holds the comma."""
    parts = time.split(",")
    is_one = time in names or (len(matching(names, time)) == 1 and not set(parts) <= set(names))
    return [] if not time else [time] if is_one else parts


def holds_dates(column: pd.Series) -> bool:
    first = column.dropna().head(3)
    return column.dtype.kind != "m" and not holds_numbers(column) and are_times(first)


def only_date_column(frame: pd.DataFrame, taken: Sequence[str]) -> list[str]:
    """A column of full dates under any name and in any place, if it is the only one."""
    found = [
        name
        for name in frame.columns
        if name not in taken
        and kind_of(str(frame[name].iloc[0])) is Kind.DATE
        and holds_dates(frame[name])
        and frame[name].notna().all()
        and frame[name].is_unique
    ]
    return found if len(found) == 1 and len(frame.columns) > 1 else []


def countdown_notices(frame: pd.DataFrame, taken: Sequence[str]) -> list[str]:
    """A notice of a falling column, which may hold the times of rows that run newest first."""
    return [
        f"Column {listed([str(name)])} falls at every row; "
        "if it holds the times, name it with --time."
        for name, column in frame.items()
        if name not in taken
        and column.dtype.kind in "iuf"
        and column.is_monotonic_decreasing
        and column.is_unique
        and len(column) > 2
    ][:1]


def time_labels(frame: pd.DataFrame, names: Sequence[str]) -> pd.Series:
    for name in names:
        require_filled(frame[name])
    if len(names) > 1:
        return joined(frame[list(names)]).rename(",".join(names))
    labels = frame[names[0]]
    return labels.str.strip() if isinstance(labels.dtype, pd.StringDtype) else labels


def value_columns(
    frame: pd.DataFrame, options: ReadOptions, taken: Sequence[str], channels: bool
) -> list[str]:
    if options.column:
        chosen = all_named(frame, options.column)
        if len(chosen) > 1 and not channels:
            raise ValueError(
                f"the model takes one column, not {listed(chosen)}; give --column once"
            )
        return chosen
    free = [name for name in frame.columns if name not in (*taken, ROW_LABELS)]
    if frame.index.name == ACROSS:
        candidates = [name for name in free if frame[name].notna().any()] or free
        if len(candidates) > 1 and not channels:
            raise ValueError(
                f"time runs across, with a series in each of the rows {listed(candidates)}; "
                "choose one with --column, or segment them all with jaxseg batch"
            )
        return candidates
    numeric = [name for name in free if holds_numbers(frame[name])]
    if taken:
        numeric = [name for name in numeric if name.lower() not in _CALENDAR_NAMES] or numeric
        numeric = [name for name in numeric if not _numbers_rows(frame[name])] or numeric
    candidates = numeric or [name for name in free if not holds_dates(frame[name])]
    if not candidates:
        raise ValueError(f"the file has no column of values beside {listed(list(frame.columns))}")
    if len(candidates) > 1 and not channels:
        is_unnamed = candidates == [str(at) for at in range(1, frame.shape[1] + 1)]
        if is_unnamed and frame.index.name == "row":
            raise ValueError(
                f"the file has shape {frame.shape}, which is read as (time, channel); choose a "
                "channel with --column 1, repeat --column for channels that change together, "
                "or segment separate series with jaxseg batch"
            )
        raise ValueError(
            f"the model takes one column and the file has {listed(candidates)}; "
            "choose it with --column, and name a column of times with --time"
        )
    return candidates


def _numbers_rows(column: pd.Series) -> bool:
    is_named = str(column.name).lower() in _ROW_NUMBERS
    return is_named and bool((pd.to_numeric(column, errors="coerce").diff() == 1).mean() >= 0.5)


def require_filled(column: pd.Series) -> None:
    if (is_blank := column.isna().to_numpy()).any():
        where = place(column, int(is_blank.argmax()))
        raise ValueError(f"{where} has no {column.name!r}; fill it in or remove the row")
