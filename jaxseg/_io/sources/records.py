"""Reads JSON records and JSON Lines as a table, with a column for each key."""

import json
import re
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd

from jaxseg._io.options import ReadOptions
from jaxseg._io.sources.points import Points, are_moments, find_points, is_time_key
from jaxseg._io.sources.workbook import typed
from jaxseg._io.tables.labelled import long_table
from jaxseg._io.tables.names import listed, not_one
from jaxseg._io.tables.table import Table, label_columns
from jaxseg._io.text.cells import Kind, kind_of

LARGEST_JSON = 64 * 2**20
DEEPEST = 20
MOST_CELLS = 10_000_000
# Not every bracket opens JSON: a CSV file may open with a name such as [ms] or [0,1).
_OPENING = re.compile(r'\s*(\{\s*"|\[\s*[\[{\n]|\[(?:[-+\d\s.,eE]|null|NaN)*+(\]\s*)?\Z)')
_REMARKS = re.compile(r"\A(?:(?:```|//|#).*\n)+")
_A_LIST = "[...]"
_SPACE = re.compile(r"\s*")
_AS_SQUARE = bytes.maketrans(b"{}", b"[]")
_NOT_PUNCTUATION = bytes(set(range(256)) - set(b'"[]{},'))
_TOO_MANY = f"the JSON is over the limit of {MOST_CELLS:,} cells, gaps included; save it as CSV"
_TOO_DEEP = f"the JSON is nested over the limit of {DEEPEST} levels; save the records alone"


def is_json(head: bytes, encoding: str | None) -> bool:
    text = head.decode(encoding or "utf-8", errors="ignore")
    # JSON has no comments or code fences, and its own parser is the one to say so.
    return bool(_OPENING.match(_REMARKS.sub("", text.lstrip("\N{BYTE ORDER MARK}"))))


def read_records(
    content: bytes, options: ReadOptions, labels: Sequence[str], series_id: str | None
) -> Table:
    """The table in a JSON file. `labels` are the user's words for columns of times or ids."""
    _check_structure(content)
    documents = list(_documents(content.decode()))
    key = options.sheet
    if found := _series_in(documents if len(documents) > 1 else documents[0], options):
        under = [each for each in found if key is None or f"{each.path}.".startswith(f"{key}.")]
        if not under:
            raise not_one("path", str(key), [], [each.path for each in found])
        return long_table(under, options, series_id)
    records, notices = (documents, []) if len(documents) > 1 else _records_in(documents[0], key)
    if all(not isinstance(each, dict | list) for each in records):
        records = [{"1": each} for each in records]
    columns: dict[str, list[Any]] = {}
    for at, record in enumerate(records):
        if not isinstance(record, dict):
            raise ValueError(f"JSON record {at + 1} is not an object; give each value a key")
        for name, value in _fields(record):
            if name not in columns:
                if (len(columns) + 1) * len(records) > MOST_CELLS:
                    raise ValueError(_TOO_MANY)
                columns[name] = [None] * len(records)
            columns[name][at] = None if value == "" else value
    if not columns:
        raise ValueError("the file has no data")
    rows = pd.RangeIndex(1, len(records) + 1, name="record")
    as_written = label_columns(list(columns), labels)
    cells = {
        name: typed(pd.Series(column, rows, object), name in as_written)
        for name, column in columns.items()
    }
    return Table(pd.DataFrame(cells), notices)


def _series_in(document: Any, options: ReadOptions) -> list[Points]:
    """The series of points, unless a list of records is the table and they are only its details."""
    has_numbers = False
    for path, records in _lists(document, ""):
        if len(records) < 2:
            continue
        first, second = (dict(_fields(each)) for each in records[:2])
        plain = {name: cell for name, cell in first.items() if cell != _A_LIST}
        numeric = [name for name, cell in plain.items() if kind_of(str(cell)) is Kind.NUMBER]
        is_asked = options.time in plain or not set(options.column).isdisjoint(numeric)
        is_asked |= path == options.sheet and plain == first
        is_timed = any(
            is_time_key(name) or (kind_of(str(cell)) is Kind.DATE and cell != second.get(name))
            for name, cell in plain.items()
        )
        if is_asked or (is_timed and numeric):
            return []
        has_numbers |= bool(numeric)
    found = find_points(document, options.time)
    return [each for each in found if are_moments(each.times)] if has_numbers else found


def _documents(text: str) -> Iterator[Any]:
    """The documents in the text: one for JSON, and one a line for JSON Lines."""
    decoder = json.JSONDecoder(object_pairs_hook=_object, parse_int=_integer)
    at = 0
    while (space := _SPACE.match(text, at)) and space.end() < len(text):
        try:
            document, at = decoder.raw_decode(text, space.end())
        except json.JSONDecodeError as error:
            raise ValueError(
                f"the JSON is broken at line {error.lineno}, character {error.colno} "
                f"({error.msg}); mend it"
            ) from error
        yield document


def _object(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    if len(found := dict(pairs)) < len(pairs):
        keys = pd.Index([key for key, _ in pairs])
        raise ValueError(f"a JSON object has the key {keys[keys.duplicated()][0]!r:.60} twice")
    return found


def _integer(digits: str) -> int | float:
    """An integer with every digit, for long ids. One too long for a float becomes infinite."""
    return int(digits) if len(digits) < 300 else float(digits)


def _check_structure(content: bytes) -> None:
    """Refuse JSON that is too deep or too large, before parsing takes twenty times its size."""
    unescaped = content.replace(b"\\\\", b"").replace(b'\\"', b"")
    marks = np.frombuffer(unescaped.translate(_AS_SQUARE, _NOT_PUNCTUATION), np.uint8)
    depth = quotes = commas = 0
    for block in np.array_split(marks, 1 + len(marks) // 2**20):
        seen = quotes + np.cumsum(block == ord('"'))
        outside = block[seen % 2 == 0]
        steps = (outside == ord("[")).astype(np.int8) - (outside == ord("]"))
        if depth + np.cumsum(steps).max(initial=0) > DEEPEST:
            raise ValueError(_TOO_DEEP)
        depth, quotes = depth + int(steps.sum()), int(seen[-1]) if len(seen) else quotes
        if (commas := commas + int((outside == ord(",")).sum())) > MOST_CELLS:
            raise ValueError(_TOO_MANY)


def _records_in(document: Any, key: str | None) -> tuple[list[Any], list[str]]:
    """The document itself, or the one list of objects that a service has wrapped in others."""
    if isinstance(document, list) and not any(isinstance(each, list) for each in document):
        found = dict(_lists(document[0], "")) if len(document) == 1 else {}
        if not found:
            return document, []
    else:
        found = dict(_lists(document, ""))
    if not found:
        raise ValueError(
            'the JSON holds no list of records, such as [{"date": "2024-01", "value": 1.5}]; '
            "save it as records, as pairs of a time and a value, or as CSV"
        )
    tables = [path for path in found if len(found[path]) > 1] or list(found)
    if key not in found and (key is not None or len(tables) > 1):
        raise ValueError(f"the JSON has records under {listed(tables)}; choose with --sheet")
    path = tables[0] if key is None else key
    return found[path], [f"Took the records under {path!r}."]


def _lists(value: Any, path: str) -> Iterator[tuple[str, list[Any]]]:
    """Each list of objects, with its path. A list of one object may be a further wrapper."""
    if isinstance(value, list) and value and all(isinstance(each, dict) for each in value):
        yield path, value
        if len(value) > 1:
            return
    if isinstance(value, dict | list):
        for name, inner in value.items() if isinstance(value, dict) else enumerate(value):
            if isinstance(inner, dict | list):
                yield from _lists(inner, f"{path}.{name}" if path else str(name))


def _fields(record: dict[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    """A record's values by name. Nested keys are joined by dots, and a list becomes text."""
    for name, value in record.items():
        if isinstance(value, dict):
            yield from _fields(value, f"{prefix}{name}.")
        else:
            yield prefix + name, _A_LIST if isinstance(value, list) else value
