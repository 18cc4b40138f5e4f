"""The series of a long table, each read in a time that does not depend on the others."""

import collections
import dataclasses
import re
import unicodedata
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from jaxseg._io.options import ReadOptions
from jaxseg._io.tables import columns
from jaxseg._io.tables.layout import TOTAL
from jaxseg._io.tables.long_table import long_order, row_order_notice
from jaxseg._io.tables.names import folded, listed
from jaxseg._io.tables.table import Table, counted, place
from jaxseg._io.tables.values import sentinel_notices, transform_notices, transformed, values_of
from jaxseg._io.text.numbers import cell_notices, numbers_together
from jaxseg._io.times.moments import Spacing, averaged, periods_of, run_starts, spacing
from jaxseg._io.times.timeline import MERGING, day_number_notices, merged, whole_readings

_TOTAL_WORD = re.compile(rf"(?:^| ){TOTAL.pattern}(?:$| )", re.IGNORECASE)


class LongSeries:
    """A long table, converted once and sorted so that each series is a slice of its columns."""

    def __init__(self, table: Table, series_id: str, options: ReadOptions, channels: bool) -> None:
        frame = table.frame
        self.time = time = columns.time_columns(frame, options, series_id)
        self.columns = names = columns.value_columns(frame, options, [series_id, *time], channels)
        columns.require_filled(frame[series_id])
        codes, ids = pd.factorize(frame[series_id])
        self.ids = [str(name) for name in ids.tolist()]
        self.notices = table.notices + transform_notices(options) + _twin_notices(self.ids)
        if not time and options.time is None:
            self.notices.append(row_order_notice(frame.drop(columns=[series_id, *names]), codes))
        labels = columns.time_labels(frame, time) if time else None
        moments = np.arange(len(frame)) if labels is None else long_order(labels, codes, options)
        order = np.lexsort((moments, codes))
        self._options, self._channels, self._decimal = options, channels, table.decimal
        self._edges = np.concatenate([[0], np.cumsum(np.bincount(codes))])
        self._lines = frame.index[order]
        self._is_new = np.diff(moments[order], prepend=-1) != 0
        self._is_new[self._edges[:-1]] = True
        self._labels = self._periods = None
        self._spacing = spacing(options.resample) if options.resample else None
        if self._spacing and self._spacing.unit != "row":
            self._periods = _periods(labels, order, self._spacing, options)
        if labels is not None:
            label_codes, distinct = pd.factorize(labels)
            self.notices += day_number_notices(pd.Series(distinct, name=labels.name))
            # Slices of Python's strings are quicker to make and to send than Arrow's.
            distinct = distinct.astype(object) if distinct.dtype == "string" else distinct
            self._labels = distinct.take(label_codes[order]).rename(labels.name)

        self._values = np.empty((len(frame), len(names)))
        is_doubtful = np.zeros(len(frame), bool)
        for at, name in enumerate(names):
            values, is_unread = numbers_together(frame[name], options, table.decimal)
            self.notices += cell_notices(frame[name], values)
            self._values[:, at] = values[order]
            is_doubtful |= is_unread | ((values <= 0) & options.log)
        # These series are read cell by cell, which says what is wrong and where.
        self._doubtful = set(codes[is_doubtful].tolist())
        rows = order[np.isin(codes[order], list(self._doubtful))]
        self._cells = frame[names].iloc[rows]
        self._cell_codes = codes[rows]

    def read(self, index: int) -> tuple[Any, list[str]]:
        span = slice(self._edges[index], self._edges[index + 1])
        values, remarks = self._numbers(index, span)
        labels = None if self._labels is None else self._labels[span]
        if labels is not None and not (is_new := self._is_new[span]).all():
            if self._options.repeats is None:
                at = int(is_new.argmin())
                raise ValueError(
                    f"{self._lines.name} {self._lines[span][at]} repeats the time {labels[at]}; "
                    f"remove one, or pass {MERGING}"
                )
            values = merged(values, np.flatnonzero(is_new), self._options.repeats)
            labels = labels[is_new]
        if self._spacing is not None:
            starts = np.arange(0, len(values), self._spacing.size)
            if self._periods is not None:
                labels, times = (each[span][self._is_new[span]] for each in self._periods)
                starts = run_starts(np.asarray(times))
            values, labels = averaged(values, starts), None if labels is None else labels[starts]
        values = transformed(values, self._options)
        if labels is None:
            return values if self._channels else values[:, 0], remarks
        if self._channels:
            return pd.DataFrame(values, labels, self.columns), remarks
        return pd.Series(values[:, 0], labels, copy=False), remarks

    def _numbers(self, index: int, span: slice) -> tuple[np.ndarray, list[str]]:
        if index in self._doubtful:
            cells = self._cells.iloc[slice(*np.searchsorted(self._cell_codes, [index, index + 1]))]
            return values_of([cells[name] for name in self.columns], self._options, self._decimal)
        values = self._values[span]
        pairs = zip(self.columns, values.T, strict=True)
        return values, [each for name, column in pairs for each in sentinel_notices(name, column)]


def _periods(
    labels: pd.Series | None, order: np.ndarray, wanted: Spacing, options: ReadOptions
) -> list[pd.Index]:
    """The label and the start of each sorted row's period."""
    codes, distinct, times = order, None, None
    if labels is not None:
        codes, distinct = pd.factorize(labels)
        first, *others = whole_readings(labels.drop_duplicates(), options).values()
        is_known = all(np.array_equal(first, other) for other in others)
        distinct, times = distinct.rename(labels.name), pd.Index(first) if is_known else None
    return [each.take(codes[order]) for each in periods_of(distinct, times, wanted, options)]


def without_totals(table: Table, series_id: str, options: ReadOptions) -> Table:
    """The table without its rows of totals, which have a word or a blank for their time.

    A series that is called Total, and has times, is one like any other.
    """
    frame = table.frame
    if not (time := columns.time_columns(frame, options, series_id)):
        return table
    is_total = np.zeros(len(frame), bool)
    for name in time:
        is_total |= _says_total(frame[name])
        if (is_blank := frame[name].isna().to_numpy()).any():
            for _, column in frame[is_blank].items():
                is_total[is_blank] |= _says_total(column)
    if not is_total.any() or is_total.all():
        return table
    notice = (
        f"Left out {counted(int(is_total.sum()), 'row')} of totals, "
        f"the first at {place(frame, int(is_total.argmax()))}."
    )
    return dataclasses.replace(table, frame=frame[~is_total], notices=[*table.notices, notice])


def _says_total(column: pd.Series) -> np.ndarray:
    cells = column.dropna().unique() if column.dtype.kind == "O" else ()
    return column.isin([cell for cell in cells if _TOTAL_WORD.search(str(cell))]).to_numpy()


def _twin_notices(ids: Sequence[str]) -> list[str]:
    keys = [folded(name).replace(" ", "") for name in ids]
    if len(set(keys)) == len(keys):
        return []
    shared = [key for key, count in collections.Counter(keys).items() if count > 1]
    twins = [name for name, key in zip(ids, keys, strict=True) if key == shared[0]]
    # Two forms of one accent print alike.
    is_alike = len({unicodedata.normalize("NFC", name) for name in twins}) < len(twins)
    shown = ", ".join(map(ascii, twins[:6])) if is_alike else listed(twins)
    more = f", as do {counted(len(shared) - 1, 'other set')} of ids" * (len(shared) > 1)
    return [
        f"The ids {shown} differ only in case, spaces or Unicode form{more}. "
        "Each was taken as a series of its own; if they are one, spell them alike."
    ]
