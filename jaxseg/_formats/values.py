"""The values that JSON lacks, each as an object with a "$" that names its type.

Arrays are base64 of their little-endian bytes, which is compact and loses no digit. Every version
uses these spellings, so they may be added to but never changed.
"""

import base64
import math
from collections.abc import Collection, Mapping
from typing import Any

import jax
import numpy as np

from jaxseg._formats import labels


class Encoder:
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
        if isinstance(value, Mapping) and all(type(key) is str and key != "$" for key in value):
            return {key: self.encode(item) for key, item in value.items()}
        if isinstance(value, np.ndarray) and value.dtype.kind in "biufcmMU":
            little = np.ascontiguousarray(value, value.dtype.newbyteorder("<"))
            data = base64.b64encode(little.tobytes()).decode()
            return {"$": "array", "dtype": little.dtype.str, "shape": value.shape, "base64": data}
        if isinstance(value, jax.Array):
            return self.encode(np.asarray(value)[()])
        kind, fields = self._taken_apart(value)
        return {"$": kind} | self.encode(fields)

    def _taken_apart(self, value: Any) -> tuple[str, dict[str, Any]]:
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


class Decoder:
    def __init__(self, records: Collection[str] = ()) -> None:
        """An object whose "$" is one of `records` becomes a dict that keeps it."""
        self._records = records
        self._indexes: dict[int, Any] = {}

    def decode(self, value: Any) -> Any:
        if isinstance(value, list):
            return [self.decode(item) for item in value]
        if not isinstance(value, dict):
            return value
        fields = {name: self.decode(field) for name, field in value.items()}
        if "$" not in fields or fields["$"] in self._records:
            return fields
        match fields.pop("$"):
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
                index = labels.as_index(
                    fields["names"], fields["kind"], fields["values"], fields.get("detail")
                )
                return self._indexes.setdefault(fields["number"], index)
            case "same index":
                return self._indexes[fields["number"]]
            case "label":
                return labels.as_label(fields["kind"], fields["value"])
            case unknown:
                raise LookupError(unknown)
