"""The numbers of chosen columns, with their logarithms and differences taken on request."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from jaxseg._io.options import DecimalMark, ReadOptions
from jaxseg._io.tables.table import cell_place, counted
from jaxseg._io.text.numbers import bound_notices, numbers_in, suspected_sentinels
from jaxseg._io.times.moments import spacing
from jaxseg._status import SeriesError, Status


def values_of(
    columns: Sequence[pd.Series], options: ReadOptions, decimal: DecimalMark | None
) -> tuple[np.ndarray, list[str]]:
    """A (rows, columns) array, and notices of values that look like marks for a missing one."""
    parsed, notices = [], []
    for column in columns:
        values = numbers_in(column, options, decimal)
        if options.log and not options.resample and (values <= 0).any():
            at = int((values <= 0).argmax())
            raise SeriesError(
                Status.NON_FINITE,
                f"{cell_place(column, at)} has {values[at]:.15g}, which has no logarithm; "
                "leave out --log, or name it with --missing-value",
            )
        notices += bound_notices(column, values) + sentinel_notices(str(column.name), values)
        parsed.append(values)
    return np.stack(parsed, axis=1), notices


def sentinel_notices(name: str, values: np.ndarray) -> list[str]:
    return [
        f"Column {name!r} has {suspect}, far from its other values; "
        f"if it marks a gap, pass --missing-value {suspect}."
        for suspect in suspected_sentinels(values)
    ]


def transformed(values: np.ndarray, options: ReadOptions) -> np.ndarray:
    """The values after --log and --diff. A difference spans any gap, and the first is NaN."""
    if options.log:
        # Values that were not averaged have been checked, where their line was known.
        if (values <= 0).any():
            raise SeriesError(
                Status.NON_FINITE,
                f"one period's mean is {np.nanmin(values):.15g}, which has no logarithm; "
                "leave out --log, or give --resample a longer period",
            )
        values = np.log(values)
    if options.diff:
        rows = np.arange(len(values))[:, None]
        latest = np.maximum.accumulate(np.where(np.isnan(values), 0, rows))
        before = np.full(values.shape, np.nan)
        before[1:] = np.take_along_axis(values, latest[:-1], axis=0)
        values = values - before
    return values


def gap_notices(values: np.ndarray, what: str = "value") -> list[str]:
    gaps = int(np.isnan(values).sum())
    return [f"Found {counted(gaps, f'missing {what}')}."] if gaps else []


def transform_notices(options: ReadOptions) -> list[str]:
    steps = [f"the mean of each {spacing(options.resample)}"] if options.resample else []
    steps += ["logarithms"] * options.log + ["differences"] * options.diff
    return [f"Took {', then '.join(steps)}."] if steps else []
