"""Puts rows in the order of their times, and refuses times whose order is in doubt."""

import dataclasses

import numpy as np
import pandas as pd

from jaxseg._io.options import ReadOptions, Repeats
from jaxseg._io.tables.table import ACROSS, counted, place
from jaxseg._io.times.dates import readings
from jaxseg._io.times.moments import averaged, periods_of, run_starts, spacing
from jaxseg._io.times.periods import frequencies, refuse_stacked

IGNORING_TIMES = 'or pass --time "" to go by row order'
MERGING = "--repeats first, last or mean"


@dataclasses.dataclass(frozen=True)
class Timeline:
    """How to go from a table's rows to one row for each time, oldest first."""

    rows: slice | np.ndarray
    # Where each time starts among those rows, if some are repeated.
    starts: np.ndarray | None
    repeats: Repeats | None
    labels: pd.Index | None
    times: pd.Index | None
    notices: list[str]
    # Where each period starts among the times, if they are averaged.
    periods: np.ndarray | None = None

    def arranged(self, values: np.ndarray) -> np.ndarray:
        values = merged(values[self.rows], self.starts, self.repeats)
        return values if self.periods is None else averaged(values, self.periods)


def timeline(labels: pd.Series | None, rows: int, options: ReadOptions) -> Timeline:
    order = _in_order(labels, options)
    if options.resample is None:
        return order
    wanted, dates, times = spacing(options.resample), order.labels, order.times
    if wanted.unit == "row":
        starts = np.arange(0, rows if dates is None else len(dates), wanted.size)
    else:
        dates, times = periods_of(dates, times, wanted, options)
        starts = run_starts(times.to_numpy())
    dates, times = (None if each is None else each[starts] for each in (dates, times))
    return dataclasses.replace(order, labels=dates, times=times, periods=starts)


def _in_order(labels: pd.Series | None, options: ReadOptions) -> Timeline:
    if labels is None:
        if options.sort or options.repeats:
            raise ValueError("--sort and --repeats need a column of times; name it with --time")
        return Timeline(slice(None), None, None, None, None, [])
    found = whole_readings(labels, options)
    if not found:
        if options.sort or options.repeats:
            raise ValueError(f"{_label(labels, 0)} is not a time; write it as YYYY-MM-DD")
        notice = f"Kept the order of the rows, as {labels.iloc[0]!r:.40} is not known as a time."
        return Timeline(slice(None), None, None, pd.Index(labels), None, [notice])

    found, rows, notices = _ordered(labels, found, options)
    times, labels = next(iter(found.values()))[rows], labels.iloc[rows]
    starts = None
    if (is_repeat := times[1:] == times[:-1]).any():
        if options.repeats is None:
            raise ValueError(
                f"{_step(labels, int(is_repeat.argmax()) + 1)}; keep one row for each time with "
                f"{MERGING} (a long table needs jaxseg batch --id), {IGNORING_TIMES}"
            )
        starts = np.flatnonzero(np.concatenate([[True], ~is_repeat]))
        notices.append(
            f"Merged {counted(is_repeat.sum(), 'row')} with a repeated time, "
            f"keeping the {options.repeats}."
        )
    is_known = all(np.array_equal(times, other[rows]) for other in found.values())
    if not is_known:
        notices.append(
            f"Dates such as {labels.iloc[-1]!r} could be {' or '.join(found)}, which gives the "
            "same order; to have them on a plot's axis, give --date-order."
        )
    notices += day_number_notices(labels) if times.dtype.kind in "iuf" else []
    chosen = slice(None) if starts is None else starts
    parsed = pd.Index(times[chosen], name=labels.name) if is_known else None
    return Timeline(rows, starts, options.repeats, pd.Index(labels.iloc[chosen]), parsed, notices)


def whole_readings(labels: pd.Series, options: ReadOptions) -> dict[str, np.ndarray]:
    """The readings that fit every label. There are none if the labels are not times at all."""
    found = readings(labels, options.date_order)
    whole = {key: times.to_numpy() for key, times in found.items() if times.notna().all()}
    if found and not whole:
        refuse_stacked(frequencies(labels))
        at = max(int(times.isna().to_numpy().argmax()) for times in found.values())
        raise ValueError(
            f"{_label(labels, at)} is not a time like those above it; "
            f"mend or remove the row, {IGNORING_TIMES}"
        )
    if not found and options.date_order and readings(labels.head(1)):
        raise ValueError(f"{_label(labels, 0)} does not fit --date-order {options.date_order}")
    return whole


def merged(values: np.ndarray, starts: np.ndarray | None, how: Repeats | None) -> np.ndarray:
    """One row for each run of rows, from the values in it that are not missing."""
    if starts is None or how is None:
        return values
    runs = np.searchsorted(starts, np.arange(len(values)), side="right")
    return pd.DataFrame(values).groupby(runs).agg(how).to_numpy()


def _ordered(
    labels: pd.Series, found: dict[str, np.ndarray], options: ReadOptions
) -> tuple[dict[str, np.ndarray], slice | np.ndarray, list[str]]:
    """The readings under which the rows make sense, their order, and a notice of any change."""
    rising = {key: times for key, times in found.items() if (times[1:] >= times[:-1]).all()}
    falling = {key: times for key, times in found.items() if (times[1:] <= times[:-1]).all()}
    if rising and falling.keys() <= rising.keys():
        return rising, slice(None), []
    if falling and not rising:
        # A stable sort, so that "first" among repeats still means the first in the file.
        times = next(iter(falling.values()))
        rows = np.argsort(times, kind="stable") if options.repeats else slice(None, None, -1)
        return falling, rows, ["Reversed the rows, which ran newest first."]
    if not rising and not options.sort:
        at = max(_first_turn(times) for times in found.values())
        if labels.index.name == ACROSS:
            raise ValueError(
                f"time runs across, and the column {labels.iloc[at]!s:.40} is out of order after "
                f"{labels.iloc[at - 1]!s:.40}; mend its name, or sort the columns with --sort"
            )
        raise ValueError(
            f"{_step(labels, at)}; put the rows oldest first with --sort "
            f"(a long table needs jaxseg batch --id), {IGNORING_TIMES}"
        )
    first, *others = (np.argsort(times, kind="stable") for times in found.values())
    for other in others:
        if not np.array_equal(first, other):
            raise unclear_order(labels, int(first[(first != other).argmax()]), list(found))
    return found, first, ["Sorted the rows by time."]


def unclear_order(labels: pd.Series, at: int, orders: list[str]) -> ValueError:
    return ValueError(
        f"{_label(labels, at)} could have its day or its month first; "
        f"say which with --date-order {' or '.join(orders)}"
    )


def day_number_notices(labels: pd.Series) -> list[str]:
    """A notice of a date column that holds a spreadsheet's day numbers for 1927 to 2091."""
    if "date" not in str(labels.name).lower() or labels.dtype.kind in "mM":
        return []
    numbers = pd.to_numeric(labels.astype(str).str.replace(",", "."), errors="coerce")
    if not numbers.between(10_000, 70_000, inclusive="neither").all():
        return []
    return [
        f"Kept times such as {labels.iloc[0]} as numbers; if they are a spreadsheet's "
        "day numbers, format the column as dates and save it again."
    ]


def _first_turn(times: np.ndarray) -> int:
    """The first row that goes against the direction of most."""
    back, forth = times[1:] < times[:-1], times[1:] > times[:-1]
    return int((back if back.sum() <= forth.sum() else forth).argmax()) + 1


def _label(labels: pd.Series, at: int) -> str:
    return f"{place(labels, at)}: {str(labels.iloc[at])!r:.40}"


def _step(labels: pd.Series, at: int) -> str:
    before, after = labels.iloc[at - 1], labels.iloc[at]
    return f"{place(labels, at)}: {labels.name!r} goes from {before!s:.40} to {after!s:.40}"
