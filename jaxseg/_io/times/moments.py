"""Times as true dates: for ISO 8601, and to group the rows that --resample averages."""

import re
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jaxseg._io.options import ReadOptions
from jaxseg._io.times.dates import readings

_ZONE = r"(\d:\d\d(?::\d\d)?(?:\.\d+)?) ?(?:Z|UTC|GMT|(?:UTC|GMT)?[-+]\d\d(?::?\d\d)?)$"
# Numbers near 2000 under these names are counts, not years.
_COUNTERS = {"t", "day", "week", "month", "quarter"}
# For each unit: its spellings, NumPy's unit, and how many of those it holds.
_UNITS = {
    "second": ("s sec second seconds", "s", 1),
    "minute": ("min minute minutes", "m", 1),
    "hour": ("h hour hours hourly", "h", 1),
    "day": ("d day days daily", "D", 1),
    "week": ("w week weeks weekly", "D", 7),
    "month": ("ms me month months monthly", "M", 1),
    "quarter": ("q qs qe quarter quarters quarterly", "M", 3),
    "year": ("y ys ye year years yearly annual", "Y", 1),
}
# NumPy counts from 1970, which began on a Thursday. Weeks start on Monday, and decades at 0.
_ORIGINS = {"week": -3, "year": -1970}


class Spacing(NamedTuple):
    size: int
    # A unit of time, or "row".
    unit: str

    def __str__(self) -> str:
        return self.unit if self.size == 1 else f"{self.size:,} {self.unit}s"


def spacing(text: str) -> Spacing:
    """The period that --resample asks for. Months are "MS", since "ms" could be milliseconds."""
    if (parts := re.fullmatch(r"([1-9]\d{0,8})? ?([A-Za-z]*)", text)) and text:
        word = "month" if parts[2] == "M" else parts[2].lower()
        units = [unit for unit, (spellings, *_) in _UNITS.items() if word in spellings.split()]
        if parts[1] and word in ("", "rows"):
            return Spacing(int(parts[1]), "row")
        if units and parts[2] != "ms":
            return Spacing(int(parts[1] or 1), units[0])
    raise ValueError(
        "--resample takes hourly, daily, weekly, monthly, quarterly or yearly, a length such as "
        f"15min or 6h, or a number of rows, not {text!r:.40}"
    )


def true_dates(labels: pd.Index, times: pd.Index | None) -> pd.DatetimeIndex | None:
    """The times as dates, with a zone if the labels have one. None if in doubt or only numbers."""
    if isinstance(labels, pd.DatetimeIndex):
        return labels
    if isinstance(times, pd.DatetimeIndex):
        return times.tz_localize("UTC") if re.search(_ZONE, str(labels[0])) else times
    if times is None or times.dtype.kind not in "iuf" or str(labels.name).lower() in _COUNTERS:
        return None
    years = times.to_numpy()
    if not ((years % 1 == 0) & (years >= 1500) & (years < 2200)).all():
        return None
    return pd.DatetimeIndex((years.astype(int) - 1970).astype("M8[Y]").astype("M8[s]"))


def iso_texts(dates: pd.DatetimeIndex | None, positions: Any) -> list[str | None]:
    if dates is None:
        return [None] * len(positions)
    is_daily = dates.tz is None and dates.is_normalized
    return [(dates[at].date() if is_daily else dates[at]).isoformat() for at in positions]


def periods_of(
    labels: pd.Index | None, times: pd.Index | None, wanted: Spacing, options: ReadOptions
) -> tuple[pd.Index, pd.Index]:
    """For each time, the label and the start of the period that holds it."""
    dates = None if labels is None else true_dates(labels, times)
    if labels is None or dates is None:
        raise ValueError(
            f"--resample {options.resample} needs dates; name them with --time, settle their "
            "order with --date-order, or give --resample a number of rows"
        )
    _, unit, length = _UNITS[wanted.unit]
    is_zoned, is_short = dates.tz is not None, unit in "smh"
    if is_zoned:
        # A day is that of the file's own clock. An hour of that clock can come twice.
        dates = dates.tz_convert(None) if is_short else _by_the_clock(labels, options)
    origin, width = _ORIGINS.get(wanted.unit, 0), length * wanted.size
    ticks = dates.to_numpy().astype(f"M8[{unit}]").astype(np.int64)
    codes, firsts = pd.factorize((ticks - origin) // width * width + origin)
    starts = firsts.astype(f"M8[{unit}]")
    texts = list(np.datetime_as_string(starts, "m" if unit == "h" else None))
    if wanted.unit == "quarter":
        texts = [f"{text[:4]}-Q{int(text[5:]) // 3 + 1}" for text in texts]
    names = pd.Index([text + "Z" * (is_zoned and is_short) for text in texts], dtype=object)
    return names.take(codes).rename(labels.name), pd.Index(starts.astype("M8[s]")[codes])


def averaged(values: np.ndarray, starts: np.ndarray) -> np.ndarray:
    """The mean of what is not missing in each run of rows."""
    is_given = ~np.isnan(values)
    counts = np.add.reduceat(is_given, starts, dtype=np.int64)
    totals = np.add.reduceat(np.where(is_given, values, 0), starts)
    return totals / np.where(counts, counts, np.nan)


def run_starts(periods: np.ndarray) -> np.ndarray:
    # A clock that is put back at midnight shows the day before once more.
    latest = np.maximum.accumulate(periods)
    return np.flatnonzero(np.concatenate([[True], latest[1:] != latest[:-1]]))


def _by_the_clock(labels: pd.Index, options: ReadOptions) -> pd.DatetimeIndex:
    if isinstance(labels, pd.DatetimeIndex):
        return labels.tz_localize(None)
    local = pd.Series(labels).astype(str).str.replace(_ZONE, r"\1", regex=True)
    found = readings(local, options.date_order).values()
    return pd.DatetimeIndex(
        max(found, key=lambda times: (times.count(), times.is_monotonic_increasing))
    )
