"""Finds the series in JSON that holds points of a time and a value, as monitoring systems give."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jaxseg._io.tables.table import TIME_NAMES
from jaxseg._io.text.cells import Kind, kind_of

_TIME_KEYS = TIME_NAMES | {"dates", "times", "timestamps", "ts", "_time"}
# The keys under which the names of a row's cells lie beside the rows.
_COLUMN_KEYS = ("columns", "column_names", "labels", "fields", "headers")
# Graphite puts the value first. These other keys have the time first, whatever the values are.
_TIME_PLACES = {"datapoints": 1, "values": 0, "pointlist": 0, "dps": 0}
# The seconds since 1970 of the years 1980 to 2099, and the finer units that are in use.
_EPOCH, _UNITS = (3.15e8, 4.1e9), {"s": 1, "ms": 1e3, "us": 1e6, "ns": 1e9}


class Points(NamedTuple):
    """One series, with the text around it that says what it is."""

    path: str
    labels: dict[str, str]
    times: Sequence[Any]
    values: Sequence[Any]


# The times, and the values under each name.
_Block = tuple[Sequence[Any], dict[str, Sequence[Any]]]


def find_points(document: Any, time: str | None) -> list[Points]:
    """Every series in the document. `time` is the user's name or position for the times."""
    return list(_walk(document, (), {}, time, is_sibling=False))


def is_time_key(name: str) -> bool:
    return name.lower() in _TIME_KEYS


def are_moments(times: Sequence[Any]) -> bool:
    """Whether these are dates or Unix times, and not merely numbers that rise."""
    return kind_of(str(times[0])) is Kind.DATE or epoch_unit(times) is not None


def epoch_unit(times: Sequence[Any]) -> str | None:
    """The unit in which these all count from 1970 to a plausible date, if there is one."""
    numbers = _numbers(times)
    for unit, size in _UNITS.items():
        if ((numbers >= _EPOCH[0] * size) & (numbers < _EPOCH[1] * size)).all():
            # Digits such as 2024013012 are a date themselves.
            first = pd.Series([f"{each:.0f}" for each in numbers[:50]])
            is_date = unit == "s" and first.str.match(r"(19|20)\d\d[01]\d[0-3]\d[012]\d$").all()
            return None if is_date else unit
    return None


def _walk(
    value: Any, path: tuple[str, ...], labels: dict[str, str], time: str | None, is_sibling: bool
) -> Iterator[Points]:
    """`is_sibling` says whether the value lies in one of a list of several objects."""

    def series(block: _Block, labels: dict[str, str], path: tuple[str, ...]) -> Iterator[Points]:
        times, fields = block
        numeric = {name: cells for name, cells in fields.items() if not _are_words(cells)}
        for name, cells in (numeric or fields).items():
            yield Points(".".join(path), labels | {"field": name}, times, cells)

    if isinstance(value, list):
        if block := _block(value, {}, path[-1] if path else "", time, is_sibling=False):
            yield from series(block, labels, path)
        elif any(isinstance(each, dict) and _has_containers(each) for each in value[:100]):
            for at, each in enumerate(value):
                yield from _walk(each, (*path, str(at)), labels, time, is_sibling or len(value) > 1)
        return
    if not isinstance(value, dict):
        return
    if block := _keyed_by_time(value, "value") or _parallel(value, time):
        yield from series(block, labels | _labels(value) if _is_holder(value) else labels, path)
        return
    labels = labels | _labels(value)
    for key, inner in value.items():
        if block := _block(inner, value, key, time, is_sibling):
            yield from series(block, labels, (*path, key))
        else:
            yield from _walk(inner, (*path, key), labels, time, is_sibling)


def _has_containers(value: dict[str, Any]) -> bool:
    return any(isinstance(each, dict | list) for each in value.values())


def _is_holder(value: dict[str, Any]) -> bool:
    return not all(map(_is_moment, list(value)[:3]))


def _labels(holder: dict[str, Any], prefix: str = "") -> dict[str, str]:
    """An object's text, and that of its inner objects that hold nothing else, such as tags."""
    labels = {}
    for key, value in holder.items():
        if isinstance(value, str):
            labels[prefix + key] = value
        elif isinstance(value, dict) and not _has_containers(value) and _is_holder(value):
            labels |= _labels(value, f"{key}.")
    return labels


def _block(
    value: Any, holder: dict[str, Any], key: str, time: str | None, is_sibling: bool
) -> _Block | None:
    """The points of a list of rows, an object with times for keys, or a sibling's records."""
    if isinstance(value, dict):
        return _keyed_by_time(value, key)
    if not isinstance(value, list) or not value:
        return None
    if is_sibling and all(isinstance(each, dict) for each in value):
        return _parallel(_by_key(value), time)
    if not all(isinstance(row, list) for row in value) or not value[0]:
        return None
    if any(isinstance(cell, dict | list) for cell in value[0]):
        return None
    stated = [holder.get(name) for name in _COLUMN_KEYS]
    if len(value) > 1 and all(kind_of(str(cell)) is Kind.TEXT for cell in value[0]):
        stated, value = [value[0]], value[1:]
    elif (
        len(value[0]) > 2
        and are_moments(value[0])
        and not are_moments([cell for row in value for cell in row[:1]])
    ):
        # Grafana lists the times first, and then each series.
        lists = {str(at): cells for at, cells in enumerate(value, 1)}
        return _parallel(lists, "1")
    width = len(value[0])
    if (odd := next((at for at, row in enumerate(value) if len(row) != width), None)) is not None:
        if not any(map(_is_moment, value[0])):
            return None
        raise ValueError(
            f"JSON point {odd + 1} has length {len(value[odd])} and the first has {width}; "
            "write null in any gap"
        )
    columns: list[Sequence[Any]] = list(zip(*value, strict=True))
    names = next((each for each in stated if _are_names(each, width)), None)
    if names is not None:
        index = {"index": holder["index"]} if isinstance(holder.get("index"), list) else {}
        named = dict(zip(names, columns, strict=True))
        if block := _parallel(named, time) or _parallel(named | index, "index"):
            return block
    if width < 2 or (at := _time_place(columns, key, time)) is None:
        return None
    names = names or ([key or "value"] * 2 if width == 2 else [*map(str, range(1, width + 1))])
    return columns[at], {names[each]: columns[each] for each in range(width) if each != at}


def _are_names(names: Any, width: int) -> bool:
    is_text = isinstance(names, list) and all(isinstance(each, str) for each in names)
    return is_text and len(set(names)) == len(names) == width


def _by_key(records: Sequence[dict[str, Any]]) -> dict[str, list[Any]]:
    keys = dict.fromkeys(key for record in records for key in record)
    # Records that share no keys would take memory for every pair of them.
    return {key: [each.get(key) for each in records] for key in keys} if len(keys) < 100 else {}


def _keyed_by_time(value: dict[str, Any], name: str) -> _Block | None:
    if not value or _is_holder(value) or not all(map(_is_moment, list(value)[-3:])):
        return None
    cells = list(value.values())
    if all(isinstance(each, dict) for each in cells):
        return list(value), dict(_by_key(cells))
    return None if _has_containers(value) else (list(value), {name: cells})


def _parallel(value: dict[str, Any], time: str | None) -> _Block | None:
    """The points of a list of times that lies beside lists of values."""
    lists = {
        key: cells
        for key, cells in value.items()
        if isinstance(cells, list | tuple) and cells and not isinstance(cells[0], dict | list)
    }
    key = time if time in lists else next(filter(is_time_key, lists), None)
    if key is None:
        return None
    times = lists.pop(key)
    if not lists and isinstance(rows := value.get("values"), list):
        # Datadog's newer form has a list of values for each series.
        lists = {f"values.{at}": row for at, row in enumerate(rows) if isinstance(row, list)}
    for name, cells in lists.items():
        if len(cells) != len(times) and not _are_words(cells):
            raise ValueError(
                f"the JSON has {len(times):,} times and {len(cells):,} values under {name!r:.40}; "
                "write null in any gap"
            )
    fields: dict[str, Sequence[Any]] = {n: c for n, c in lists.items() if len(c) == len(times)}
    return (times, fields) if fields else None


def _time_place(columns: Sequence[Sequence[Any]], key: str, time: str | None) -> int | None:
    """Which cell of each row is its time, where the rows have no names."""
    if time is not None and time.isdecimal() and 1 <= int(time) <= len(columns):
        return int(time) - 1
    for at, cells in enumerate(columns):
        if isinstance(cells[0], str) and kind_of(cells[0]) is Kind.DATE:
            return at
    ends = range(len(columns) if len(columns) == 2 else 1)
    epochs = [at for at in ends if epoch_unit(columns[at])]
    if (usual := _TIME_PLACES.get(key)) in epochs and len(epochs) == 1:
        return usual
    steps = [np.diff(_numbers(columns[at])) for at in ends]
    ordered = [at for at in ends if (steps[at] > 0).all() or (steps[at] < 0).all()]
    if not epochs and usual in ordered:
        return usual
    # A count of bytes can be as large as a time, and rise as well.
    likely = [at for at in ordered if at in epochs or at == 0] or epochs
    # One spoilt time must be refused, and not hide its whole series.
    likely = likely or [at for at in ends if any(map(_is_moment, columns[at][:3]))]
    if len(likely) < 2:
        return next(iter(likely), None)
    even = [at for at in likely if len(set(steps[at])) == 1]
    if usual is not None and even in ([], [usual], likely):
        return usual
    if even == [0] or (0 in epochs and even != [1]):
        return 0
    raise ValueError(
        "either number of the JSON's pairs could be the time; say which with --time 1 or --time 2"
    )


def _numbers(cells: Sequence[Any]) -> np.ndarray:
    plain = [cell if isinstance(cell, int | float | str) else None for cell in cells]
    return pd.to_numeric(pd.Series(plain, dtype=object), errors="coerce").to_numpy(float)


def _is_moment(cell: Any) -> bool:
    text = str(cell)
    return kind_of(text) is Kind.DATE or (text[:9].isdecimal() and len(text) > 8)


def _are_words(cells: Sequence[Any]) -> bool:
    kinds = {kind_of(str(cell)) for cell in cells[:100]}
    return Kind.NUMBER not in kinds and kinds != {Kind.MISSING}
