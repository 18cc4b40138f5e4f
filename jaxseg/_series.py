"""Turns whatever the user passed into one checked series of float64."""

import decimal
import numbers
from collections.abc import Callable, Hashable
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Float

from jaxseg._status import SeriesError, Status

# Differences of larger values could overflow.
_LARGEST = 1e300


class Series(NamedTuple):
    """Finite values, with the pandas index and the name that they came with, if any."""

    values: Float[np.ndarray, " time"]
    labels: Any = None
    name: Hashable = None


def is_pandas(data: Any) -> bool:
    """Without importing pandas, which users of arrays should not wait for."""
    return hasattr(data, "iloc") and hasattr(data, "index")


def as_series(data: Any, check_size: Callable[[int], None] = lambda n: None) -> Series:
    """Check `data`. The values are a view of it where it is float64 already."""
    if isinstance(data, SeriesError):
        # A reader's way to hand a batch the series that it could not read.
        raise data
    labels, name = None, None
    if is_pandas(data):
        labels = data.index
        name = data.name if data.ndim == 1 else next(iter(data.columns), None)
    array = _one_column(_as_array(data))
    check_size(len(array))
    values = _as_floats(array)
    if np.ma.is_masked(data):
        values = np.where(np.ma.getmaskarray(data).ravel(), np.nan, values)
    if not np.abs(values).max() <= _LARGEST:
        raise _unusable(values, labels)
    return Series(values, labels, name)


def _as_array(data: Any) -> np.ndarray:
    if isinstance(data, jax.core.Tracer):
        raise ValueError("this function cannot run under jit, vmap or grad; use jaxseg.core there")
    if isinstance(data, str | bytes):
        raise SeriesError(
            Status.NOT_NUMERIC,
            "the series is text; pass numbers, and read a file first, say with pandas.read_csv",
        )
    try:
        array = np.asarray(data)
        # NumPy would turn the numbers beside a string into strings too, and hide the culprit.
        return np.asarray(data, dtype=object) if array.dtype.kind in "US" else array
    except ValueError as error:
        raise SeriesError(
            Status.WRONG_SHAPE,
            "the series holds sequences of unequal lengths; use segment_batch for several series",
        ) from error


def _one_column(array: np.ndarray) -> np.ndarray:
    if array.ndim == 0:
        raise SeriesError(
            Status.WRONG_SHAPE,
            f"the series is a single {type(array.item()).__name__}; pass a list, array or Series",
        )
    if array.size == 0:
        raise SeriesError(Status.EMPTY, "the series is empty; pass at least one observation")
    if array.ndim > 2 or array.size != len(array):
        found = f"{array.shape[1]} columns" if array.ndim == 2 else f"shape {array.shape}"
        raise SeriesError(
            Status.WRONG_SHAPE,
            f"the model takes one column and the data has {found}; pick one column, "
            "or use segment_batch for several series",
        )
    return array.reshape(-1)


def _as_floats(array: np.ndarray) -> Float[np.ndarray, " time"]:
    if array.dtype.kind == "O":
        return np.array([_as_float(value, position) for position, value in enumerate(array)])
    if array.dtype.kind in "cmM" or not np.can_cast(array.dtype, np.float64, "same_kind"):
        raise SeriesError(
            Status.NOT_NUMERIC, f"the series has dtype {array.dtype}; convert it to real numbers"
        )
    return array.astype(np.float64, copy=False)


def _as_float(value: Any, position: int) -> float:
    if value is None or type(value).__name__ == "NAType":
        return np.nan
    if isinstance(value, numbers.Real | decimal.Decimal | np.bool_):
        try:
            return float(value)
        except OverflowError:
            return np.inf
    kind = "text" if isinstance(value, str | bytes) else "something that is not a number"
    raise SeriesError(
        Status.NOT_NUMERIC,
        f"the series has {kind} at position {position} ({value!r:.40}); convert it to numbers",
    )


def _unusable(values: Float[np.ndarray, " time"], labels: Any) -> SeriesError:
    bad = np.flatnonzero(~(np.abs(values) <= _LARGEST))
    first = int(bad[0])
    where = f"position {first}" + ("" if labels is None else f" (label {labels[first]})")
    if np.isfinite(values[first]):
        message = f"the value at {where} is beyond {_LARGEST:g} in size; rescale the series"
        return SeriesError(Status.TOO_LARGE, message)
    what = "NaN" if np.isnan(values[first]) else "infinity"
    others = f", and {len(bad) - 1} more values that are not finite" if len(bad) > 1 else ""
    return SeriesError(
        Status.NON_FINITE, f"the series has {what} at {where}{others}; drop or fill them first"
    )
