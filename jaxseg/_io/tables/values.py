"""The numbers of chosen columns, with their logarithms and differences taken on request."""

import contextlib
import dataclasses
import itertools
from collections.abc import Sequence

import numpy as np
import pandas as pd

from jaxseg._io.options import DecimalMark, ReadOptions
from jaxseg._io.tables.columns import time_columns
from jaxseg._io.tables.table import Table, cell_place, counted, place
from jaxseg._io.text.numbers import cell_notices, numbers_in, suspected_sentinels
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
        notices += cell_notices(column, values) + sentinel_notices(str(column.name), values)
        parsed.append(values)
    return np.stack(parsed, axis=1), notices


def without_sum(table: Table, options: ReadOptions) -> Table:
    """The table without a last row that has no time and holds a column's sum."""
    frame = table.frame
    if len(frame) < 3 or not frame.iloc[-1].isna().any():
        return table
    time = time_columns(frame, options)
    if not time or frame[time].iloc[-1].notna().any():
        return table
    marks: list[DecimalMark] = [options.decimal] if options.decimal else [".", ","]
    for (_, column), mark in itertools.product(frame.drop(columns=time).items(), marks):
        with contextlib.suppress(SeriesError):
            values = numbers_in(column, dataclasses.replace(options, decimal=mark))
            is_sum = np.isclose(np.nansum(values[:-1]), values[-1], rtol=1e-3, atol=0)
            if is_sum and np.count_nonzero(np.nan_to_num(values)) > 2:
                notice = f"Left out {place(frame, -1)}, which has no time and holds a sum."
                notices = [*table.notices, notice]
                return dataclasses.replace(table, frame=frame.iloc[:-1], notices=notices)
    return table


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
