"""The order in time of the rows of a long table, where many series share a column of times."""

import numpy as np
import pandas as pd

from jaxseg._io.options import ReadOptions
from jaxseg._io.tables.columns import holds_dates
from jaxseg._io.tables.names import listed
from jaxseg._io.tables.table import place
from jaxseg._io.times.timeline import IGNORING_TIMES, unclear_order, whole_readings


def long_order(labels: pd.Series, series: np.ndarray, options: ReadOptions) -> np.ndarray:
    """The rank of each row's time among all the times."""
    codes, _ = pd.factorize(labels)
    found = whole_readings(labels.drop_duplicates(), options)
    if not found:
        raise ValueError(
            f"{place(labels, 0)}: {labels.iloc[0]!r:.40} is not known as a time; "
            f"write it as YYYY-MM-DD, {IGNORING_TIMES}"
        )
    first, *others = ranks = [pd.factorize(each, sort=True)[0][codes] for each in found.values()]
    differing = [other for other in others if not np.array_equal(first, other)]
    if not differing:
        return first
    # Day or month first: a file that is in order under one reading settles it.
    for each in ranks:
        if _rises(each, series):
            return each
    raise unclear_order(labels, int((first != differing[0]).argmax()), list(found))


def row_order_notice(unused: pd.DataFrame, series: np.ndarray) -> str:
    """A notice that asks for --time. Refuses rows that are out of the order of likely times."""
    advice = "if a column holds the times, name it with --time"
    for name, column in unused.items():
        is_given = column.notna().to_numpy()
        times = _as_times(column[is_given], series[is_given]) if is_given.mean() > 0.9 else None
        if times is None:
            continue
        shown = listed([str(name)])
        if not _rises(times, series[is_given]):
            raise ValueError(
                f"column {shown} looks like times, and the rows are not in its order; "
                f"name it with --time, {IGNORING_TIMES}"
            )
        advice = f"column {shown} looks like times, so name it with --time to date the breaks"
    return f"Took the rows of each series in the file's order; {advice}."


def refuse_long(others: pd.DataFrame, labels: pd.Series) -> None:
    """Refuse a table in which another column splits the rows into series that share times."""
    for name, column in others.items() if labels.duplicated().mean() > 0.25 else ():
        is_key = column.dtype.kind != "f" and column.nunique() <= len(column) / 2
        if is_key and not pd.MultiIndex.from_arrays([column, labels]).has_duplicates:
            raise ValueError(
                f"the table is long, with a series for each {listed([str(name)])}; "
                "segment them with jaxseg batch, naming that column with --id"
            ) from None


def _as_times(column: pd.Series, series: np.ndarray) -> np.ndarray | None:
    repeats = pd.MultiIndex.from_arrays([series, column]).duplicated().mean()
    if repeats > 0.05:
        return None
    if holds_dates(column):
        return long_order(column, series, ReadOptions())
    if (numbers := pd.to_numeric(column, errors="coerce")).isna().any():
        return None
    # Measurements are seldom whole and never repeated, shared by the series, or in order.
    times = numbers.to_numpy(np.float64)
    is_count = not repeats and (times % 1 == 0).all()
    is_shared = numbers.nunique() <= 0.75 * len(times)
    is_sorted = len(times) > 4 * len(np.unique(series)) and (
        _rises(times, series) or _rises(-times, series)
    )
    return times if is_count or is_shared or is_sorted else None


def _rises(times: np.ndarray, series: np.ndarray) -> bool:
    by_series = np.argsort(series, kind="stable")
    times, is_same_series = times[by_series], np.diff(series[by_series]) == 0
    return bool((times[1:] > times[:-1])[is_same_series].all())
