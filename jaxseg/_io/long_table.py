"""The order in time of the rows of a long table, where many series share a column of times."""

import numpy as np
import pandas as pd

from jaxseg._io.columns import holds_dates
from jaxseg._io.options import ReadOptions
from jaxseg._io.table import place
from jaxseg._io.timeline import IGNORING_TIMES, unclear_order, whole_readings


def long_order(labels: pd.Series, series: np.ndarray, options: ReadOptions) -> np.ndarray:
    """The place of each row's time among all the times."""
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


def refuse_unnamed_times(unused: pd.DataFrame, series: np.ndarray) -> None:
    """Refuse to go by row order past a column that looks like times and has another order."""
    for name, column in unused.items():
        if column.isna().any() or pd.MultiIndex.from_arrays([series, column]).has_duplicates:
            continue
        if holds_dates(column):
            is_in_order = _rises(long_order(column, series, ReadOptions()), series)
        elif (numbers := pd.to_numeric(column, errors="coerce")).notna().all():
            # Measurements are seldom whole and never repeated, or the same in several series.
            is_like_time = (numbers % 1 == 0).all() or numbers.nunique() <= 0.75 * len(numbers)
            is_in_order = not is_like_time or _rises(numbers.to_numpy(), series)
        else:
            continue
        if not is_in_order:
            raise ValueError(
                f"column {name!r} looks like times, and the rows are not in its order; "
                f"name it with --time, {IGNORING_TIMES}"
            )


def _rises(times: np.ndarray, series: np.ndarray) -> bool:
    by_series = np.argsort(series, kind="stable")
    times, is_same_series = times[by_series], np.diff(series[by_series]) == 0
    return bool((times[1:] > times[:-1])[is_same_series].all())
