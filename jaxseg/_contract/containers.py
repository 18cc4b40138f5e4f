"""Other libraries' tables and labelled arrays as pandas objects, which keep their dates."""

from typing import Any

from jaxseg._extras import require


def is_pandas(data: Any) -> bool:
    """Whether this is a pandas object. Users of arrays should not wait for pandas to import."""
    return hasattr(data, "iloc") and hasattr(data, "index")


def is_xarray(data: Any) -> bool:
    return hasattr(data, "dims") and hasattr(data, "coords")


def from_table(data: Any) -> Any:
    """A polars or Arrow table as a pandas one, indexed by its first dates. Others pass through."""
    if type(data).__module__.partition(".")[0] == "polars":
        return _from_polars(data)
    is_table = hasattr(data, "__arrow_c_stream__") and hasattr(data, "schema")
    return _from_arrow(data) if is_table and not is_pandas(data) else data


def from_xarray(data: Any) -> Any:
    """A DataArray of one series, with time down its rows, as pandas. Others pass through."""
    if not is_xarray(data) or getattr(data, "ndim", None) not in (1, 2):
        return data
    import pandas as pd

    dated = [each for each in data.coords.values() if each.ndim == 1 and each.dtype.kind == "M"]
    if "time" in data.dims or dated:
        data = data.transpose("time" if "time" in data.dims else dated[0].dims[0], ...)
    along = [each for each in dated if each.dims == data.dims[:1]]
    if along and not any(each.name == data.dims[0] for each in along):
        index = pd.Index(along[0].to_numpy(), name=along[0].name)
    elif (index := data.indexes.get(data.dims[0])) is None:
        return data
    if data.ndim == 1:
        return pd.Series(data.to_numpy(), index, name=data.name)
    return pd.DataFrame(data.to_numpy(), index, data.get_index(data.dims[1]))


def _from_polars(data: Any) -> Any:
    import pandas as pd

    if not hasattr(data, "to_numpy"):
        raise ValueError("the polars table is lazy; call its collect() first")
    if not hasattr(data, "get_columns"):
        return pd.Series(data.to_numpy(), name=data.name or None)
    columns = {column.name: column.to_numpy() for column in data.get_columns()}
    for name, dtype in data.schema.items():
        if columns[name].dtype.kind == "M":
            index = pd.DatetimeIndex(columns.pop(name), name=name)
            if zone := getattr(dtype, "time_zone", None):
                index = index.tz_localize("UTC").tz_convert(zone)
            return pd.DataFrame(columns, index)
    return pd.DataFrame(columns)


def _from_arrow(data: Any) -> Any:
    # A table that was made from pandas gets its own index back.
    frame = require("pyarrow", "files").table(data).to_pandas(date_as_object=False)
    dates = [name for name, dtype in frame.dtypes.items() if dtype.kind == "M"]
    return frame.set_index(dates[0]) if dates and frame.index.dtype.kind != "M" else frame
