"""Chooses among the years, quarters and months of a series that are stacked in one column."""

import dataclasses
from collections.abc import Sequence

import pandas as pd

from jaxseg._io.options import ReadOptions
from jaxseg._io.tables import columns
from jaxseg._io.tables.table import Table
from jaxseg._io.times.dates import joined
from jaxseg._io.times.periods import frequencies, is_period, refuse_stacked


def of_one_frequency(
    table: Table, options: ReadOptions, series_id: str | None = None
) -> tuple[Table, ReadOptions]:
    """The rows of the --frequency. Without it, refuses a series that has several."""
    frame, wanted = table.frame, options.frequency
    time = columns.time_columns(frame, options, series_id)
    # Years on top make a column look like numbers, so that it is not known as the times yet.
    unnamed = [] if time else [name for name in frame.columns[:20] if name != series_id]
    time = time or [name for name in unnamed if _opens_with_period(frame[name], wanted)][:1]
    labels = frame[time[0]] if len(time) == 1 else None
    if len(time) == 2 and (wanted or time[1].lower() == "period"):
        labels = joined(frame[time].dropna()).reindex(frame.index)
    if labels is None or not _opens_with_period(labels, wanted):
        if wanted:
            raise ValueError(_no_such_rows(wanted, []))
        return table, options
    found = frequencies(labels)
    if not wanted:
        if series_id is not None and found.nunique() > 1:
            kinds = found.groupby(frame[series_id].to_numpy()).transform("nunique")
            found = found[kinds.to_numpy() > 1]
        refuse_stacked(found)
        return table, options
    if not (found == wanted).any():
        raise ValueError(_no_such_rows(wanted, list(found.dropna().unique())))
    # A label of no known frequency stays, to be refused as no time.
    is_other = (found.notna() & (found != wanted)).to_numpy()
    notices = []
    if is_other.any():
        notices.append(f"Took the {wanted} times, and left out {is_other.sum():,} others.")
    frame, labels = frame[~is_other], labels[~is_other].astype(str)
    # The "thirteenth month" of each year is labelled by the year alone.
    if wanted == "yearly" and labels.str.contains(r"\D13$").all():
        frame, time = frame.drop(columns=time[1:]).assign(**{time[0]: labels.str[:4]}), time[:1]
    if options.time != "":
        options = dataclasses.replace(options, time=",".join(time))
    return dataclasses.replace(table, frame=frame, notices=table.notices + notices), options


def _opens_with_period(labels: pd.Series, wanted: str | None) -> bool:
    return (labels.dtype.kind == "O" or bool(wanted)) and is_period(labels.iloc[0])


def _no_such_rows(wanted: str, found: Sequence[str]) -> str:
    has = f"are {' and '.join(found)}" if found else "are not written as years, quarters or months"
    return f"the times {has}, so --frequency {wanted} finds none; to average them, use --resample"
