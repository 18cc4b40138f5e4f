"""pandas indexes and single labels as plain fields, for saving."""

import datetime
from typing import Any

import numpy as np


def index_fields(index: Any) -> dict[str, Any]:
    import pandas as pd

    fields: dict[str, Any] = {"names": list(index.names)}
    if isinstance(index, pd.MultiIndex):
        levels = [index.get_level_values(level) for level in range(index.nlevels)]
        return fields | {"kind": "levels", "values": levels}
    if isinstance(index, pd.RangeIndex):
        return fields | {"kind": "plain", "values": range(index.start, index.stop, index.step)}
    if isinstance(index, pd.PeriodIndex):
        return fields | {
            "kind": "periods",
            "values": index.astype("int64"),
            "detail": index.freqstr,
        }
    if isinstance(index, pd.DatetimeIndex) and index.tz is not None:
        moments = index.tz_convert(None).to_numpy()
        return fields | {"kind": "zoned", "values": moments, "detail": _zone_name(index.tz)}
    if isinstance(index.dtype, np.dtype) and index.dtype.kind in "biufmM":
        return fields | {"kind": "plain", "values": index.to_numpy()}
    return fields | {"kind": "plain", "values": index.tolist()}


def as_index(names: list, kind: str, values: Any, detail: Any = None) -> Any:
    import pandas as pd

    index: Any
    if kind == "levels":
        index = pd.MultiIndex.from_arrays(values)
    elif kind == "periods":
        index = pd.PeriodIndex.from_ordinals(values, freq=detail)
    elif kind == "zoned":
        zone = (
            detail if isinstance(detail, str) else datetime.timezone(datetime.timedelta(0, detail))
        )
        index = pd.DatetimeIndex(values).tz_localize("UTC").tz_convert(zone)
    else:
        index = pd.Index(values, tupleize_cols=False)
    return index.set_names(names)


def label_fields(label: Any) -> dict[str, Any]:
    """A label of a type that is not known here is kept as its text."""
    import pandas as pd

    if isinstance(label, datetime.datetime | datetime.timedelta | np.datetime64 | pd.Period):
        return {"kind": "indexed", "value": pd.Index([label])}
    if isinstance(label, datetime.date | datetime.time):
        return {"kind": type(label).__name__, "value": label.isoformat()}
    return {"kind": "text", "value": str(label)}


def as_label(kind: str, value: Any) -> Any:
    if kind in ("date", "time"):
        return getattr(datetime, kind).fromisoformat(value)
    return value[0] if kind == "indexed" else value


def _zone_name(zone: Any) -> str | float:
    """A zone's name in the time zone database, or else its offset in seconds."""
    name = getattr(zone, "key", None) or getattr(zone, "zone", None)
    if name or zone.utcoffset(None) is not None:
        return name or zone.utcoffset(None).total_seconds()
    # dateutil's zones know only the file that they came from.
    return "dateutil/" + getattr(zone, "_filename", "UTC").rpartition("zoneinfo/")[2]
