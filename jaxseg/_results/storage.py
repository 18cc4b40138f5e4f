"""Saved results: versioned JSON, in which only the types listed here can be rebuilt.

A value that JSON lacks is an object with a "$" that names its type. Arrays are base64 of their
little-endian bytes, which is compact and loses no digit.
"""

import base64
import dataclasses
import json
import math
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from jaxseg._batch.chunk import Outcomes
from jaxseg._files import atomically
from jaxseg._inference.change import TestSettings, Verdict
from jaxseg._models.answer import Answer, Cleaning, Findings, Segment
from jaxseg._models.ar.model import AR
from jaxseg._models.base import Model
from jaxseg._models.mean_shift.model import MeanShift
from jaxseg._models.vector import SV, VAR, VMA
from jaxseg._options import Options
from jaxseg._results import labels
from jaxseg._series import Series
from jaxseg._version import __version__

FORMAT_VERSION = 1
_MOST_VALUES, _LARGEST_FILE = 50_000_000, 4 * 2**30
# These names and their fields' names are the format. A change to either needs a migration.
_RECORDS: dict[str, Any] = {
    record.__name__: record
    for record in (
        *(AR, MeanShift, SV, VAR, VMA),
        *(Answer, Cleaning, Findings, Options, Outcomes, Segment, Series, TestSettings, Verdict),
    )
}


def check_size(values: int) -> None:
    if values > _MOST_VALUES:
        raise ValueError(
            f"a saved result holds its series, of at most {_MOST_VALUES:,} values, and this has "
            f"{values:,}; keep to_frame() instead"
        )


def write(path: str | os.PathLike, kind: str, readable: Mapping[str, Any], parts: Any) -> None:
    """`readable` is for people and other programs, and is not read back."""
    head = {"format": "jaxseg", "format_version": FORMAT_VERSION, "jaxseg": __version__}
    document = {**head, "kind": kind, **readable, "parts": _Encoder().encode(parts)}
    with atomically(Path(path)) as temporary, temporary.open("w", encoding="utf-8") as file:
        json.dump(document, file, allow_nan=False)


def read(path: str | os.PathLike, model: Model | None) -> tuple[str, Any]:
    """The kind and the parts. Anything but `ValueError` and `OSError` means a damaged file."""
    with Path(path).open("rb") as file:
        if not file.read(64).lstrip(b"\xef\xbb\xbf \t\r\n").startswith(b"{"):
            raise ValueError("the file is not a saved jaxseg result")
        if os.fstat(file.fileno()).st_size > _LARGEST_FILE:
            raise ValueError("the file is over the limit of 4 GB for a saved result")
        file.seek(0)
        document = json.load(file)
    if document.get("format") != "jaxseg":
        raise ValueError("the file is not a saved jaxseg result; those come from a result's save()")
    if document["format_version"] > FORMAT_VERSION:
        raise ValueError(f"the file is from a newer jaxseg ({document.get('jaxseg')}); upgrade")
    return document["kind"], _Decoder(model).decode(document["parts"])


class _Encoder:
    def __init__(self) -> None:
        # The series of a batch often share one index, which is then written once.
        self._indexes: dict[int, tuple[int, Any]] = {}

    def encode(self, value: Any) -> Any:
        if isinstance(value, np.generic) and value.dtype.kind in "biufU":
            value = value.item()
        if value is None or isinstance(value, bool | int | str):
            return value
        if isinstance(value, float):
            return value if math.isfinite(value) else {"$": "float", "text": repr(value)}
        if isinstance(value, list):
            return [self.encode(item) for item in value]
        if isinstance(value, np.ndarray) and value.dtype.kind in "biufmM":
            little = np.ascontiguousarray(value, value.dtype.newbyteorder("<"))
            data = base64.b64encode(little.tobytes()).decode()
            return {"$": "array", "dtype": little.dtype.str, "shape": value.shape, "base64": data}
        kind, fields = self._taken_apart(value)
        return {"$": kind} | {name: self.encode(field) for name, field in fields.items()}

    def _taken_apart(self, value: Any) -> tuple[str, dict[str, Any]]:
        name = type(value).__name__
        if _RECORDS.get(name) is type(value):
            names = getattr(value, "_fields", None) or [f.name for f in dataclasses.fields(value)]
            return name, {field: getattr(value, field) for field in names}
        if isinstance(value, Model):
            return "own model", {"name": name, "text": repr(value)}
        if isinstance(value, range):
            return "range", {"items": [value.start, value.stop, value.step]}
        if isinstance(value, tuple):
            return "tuple", {"items": list(value)}
        if isinstance(value, Mapping):
            return "dict", {"keys": list(value), "items": list(value.values())}
        if hasattr(value, "nlevels"):
            if id(value) in self._indexes:
                return "same index", {"number": self._indexes[id(value)][0]}
            self._indexes[id(value)] = len(self._indexes), value
            return "index", {"number": len(self._indexes) - 1, **labels.index_fields(value)}
        return "label", labels.label_fields(value)


class _Decoder:
    def __init__(self, model: Model | None) -> None:
        self._model = model
        self._indexes: dict[int, Any] = {}

    def decode(self, value: Any) -> Any:
        if isinstance(value, list):
            return [self.decode(item) for item in value]
        if not isinstance(value, dict):
            return value
        fields = {name: self.decode(field) for name, field in value.items() if name != "$"}
        match value["$"]:
            case "float":
                return float(fields["text"])
            case "array":
                flat = np.frombuffer(base64.b64decode(fields["base64"]), fields["dtype"])
                return flat.astype(flat.dtype.newbyteorder("=")).reshape(fields["shape"])
            case "range":
                return range(*fields["items"])
            case "tuple":
                return tuple(fields["items"])
            case "dict":
                return dict(zip(fields["keys"], fields["items"], strict=True))
            case "index":
                return self._indexes.setdefault(fields.pop("number"), labels.as_index(**fields))
            case "same index":
                return self._indexes[fields["number"]]
            case "label":
                return labels.as_label(**fields)
            case "own model":
                if type(self._model).__name__ != fields["name"]:
                    raise ValueError(
                        f"the result is of your own model, and a file holds no code; "
                        f"pass model={fields['text']}"
                    )
                return self._model
        return _RECORDS[value["$"]](**fields)
