"""Makes a table of labelled series that each have times of their own."""

import dataclasses
import itertools
from collections.abc import Sequence

import numpy as np
import pandas as pd

from jaxseg._io.options import ReadOptions
from jaxseg._io.sources.points import Points, epoch_unit
from jaxseg._io.sources.workbook import typed
from jaxseg._io.tables.keys import row_named, row_names
from jaxseg._io.tables.names import listed, matching, not_one
from jaxseg._io.tables.table import POINT, Table, as_text

SERIES, _TIME, _VALUE = "series", "time", "value"
# The labels that make the best names, in the words of Prometheus, Graphite and the others.
_NAMING = ("metric.__name__", "target", "metric", "name", "Label", "label", "field")


def long_table(found: Sequence[Points], options: ReadOptions, series_id: str | None) -> Table:
    """A row for each point of the series that --column and --exog name, or else of them all."""
    keys = _keys(found)
    if series_id is not None:
        fitting = [keys.columns[at] for at in matching(list(keys.columns), series_id)]
        if len(fitting) != 1:
            raise not_one("label", series_id, fitting, list(keys.columns))
        series_id = fitting[0]
    names = row_names(keys, series_id, words=list(keys.columns))
    asked = [*options.column, *options.exog]
    meant = {each: row_named(keys, names, each, "series") for each in asked}
    kept = [at for at, name in enumerate(names) if not options.column or name in meant.values()]
    times, notices = _times([time for at in kept for time in found[at].times])
    values = list(itertools.chain.from_iterable(found[at].values for at in kept))
    lengths = [len(found[at].values) for at in kept]
    columns = {
        SERIES: names.to_numpy(object)[kept].repeat(lengths),
        _TIME: times,
        _VALUE: typed(pd.Series(values, dtype=object).map(_cell), is_label=False),
    }
    points = pd.Index(np.concatenate([np.arange(1, each + 1) for each in lengths]), name=POINT)
    return Table(pd.DataFrame(columns).set_axis(points), notices, ".", meant)


def for_batch(table: Table, options: ReadOptions) -> tuple[Table, ReadOptions]:
    """The long table, and the options that read it."""
    time = "" if options.time == "" else _TIME
    table = dataclasses.replace(table, meant={})
    return table, dataclasses.replace(options, column=[_VALUE], time=time)


def side_by_side(table: Table, options: ReadOptions, channels: bool) -> tuple[Table, ReadOptions]:
    """The long table with a column for each series, and the options that read it."""
    frame = table.frame
    column, exog = ([table.meant[n] for n in asked] for asked in (options.column, options.exog))
    names = list(frame[SERIES].unique())
    column = column or [name for name in names if name not in exog]
    if len(column) > 1 and not channels and not options.column:
        raise ValueError(
            f"the JSON holds the series {listed(column)}; "
            "choose one with --column, or segment them all with jaxseg batch"
        )
    time = _TIME + "_" * (_TIME in names)
    if len(names) == 1:
        wide = frame[[_TIME, _VALUE]].set_axis([time, *names], axis=1)
    elif frame.duplicated([SERIES, _TIME]).any():
        raise ValueError("a series of the JSON repeats a time, so take one alone with --column")
    elif len(names) * frame[_TIME].nunique() > 10 * len(frame):
        raise ValueError("the JSON's series share too few times to be channels; use jaxseg batch")
    else:
        wide = frame.pivot(index=_TIME, columns=SERIES, values=_VALUE).rename_axis(columns=None)
        wide = wide.reset_index(names=time).set_axis(pd.RangeIndex(1, len(wide) + 1, name=POINT))
    time = "" if options.time == "" else time
    options = dataclasses.replace(options, column=column, exog=exog, time=time)
    return dataclasses.replace(table, frame=wide, meant={}), options


def _keys(found: Sequence[Points]) -> pd.DataFrame:
    """The labels of each series, the best for a name first, and its path if they do not differ."""
    keys = pd.DataFrame([each.labels for each in found], dtype=object).fillna("")
    keys = keys[
        [
            *(name for name in _NAMING if name in keys),
            *(name for name in keys if name not in _NAMING),
        ]
    ]
    if keys.duplicated().any():
        keys["path"] = [each.path for each in found]
    return keys.rename_axis(SERIES)


def _cell(value: object) -> object:
    return "[...]" if isinstance(value, dict | list) else None if value == "" else value


def _times(written: list[object]) -> tuple[pd.Series, list[str]]:
    times = pd.Series(written, dtype=object).map(_cell)
    if unit := epoch_unit(written):
        dates = pd.to_datetime(pd.to_numeric(times), unit=unit, utc=True)  # type: ignore[call-overload]
        # A float cannot hold seconds since 1970 to the nanosecond.
        dates = dates.dt.round("us") if unit == "s" else dates
        return dates, [f"Took times such as {as_text(written[0])} as Unix time, in UTC."]
    is_number = all(isinstance(each, int | float) for each in written)
    return typed(times, is_label=not is_number), []
