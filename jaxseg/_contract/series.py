"""Turns whatever the user passed into one checked series of float64."""

import decimal
import numbers
from collections.abc import Callable, Hashable
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Float, Int

from jaxseg._contract.containers import from_table, from_xarray, is_pandas, is_xarray
from jaxseg._printable import printable
from jaxseg._status import SeriesError, Status

# Differences of larger values could overflow.
_LARGEST = 1e300
# A wide table with fewer rows is far more likely to be a few channels on their side.
_FEWEST_WIDE = 30


class Shape(NamedTuple):
    """All that a model may know of a series before it sees the values."""

    n: int
    channels: int | None = None
    exog_names: tuple[str, ...] = ()


class Series(NamedTuple):
    """Finite values, and what they came with.

    Attributes:
        values: The observations that are used.
        labels: The pandas index, with an entry for each row of the input.
        name: The input's name.
        channel_names: The names of a table's columns.
        exog: The covariates of each observation that is used.
        exog_names: A name for each covariate.
        kept: The observations' rows in the input, if any were skipped.
        skipped: How many rows were skipped.
    """

    values: Float[np.ndarray, "time *channel"]
    labels: Any = None
    name: Hashable = None
    channel_names: tuple[str, ...] = ()
    exog: Float[np.ndarray, "time covariate"] | None = None
    exog_names: tuple[str, ...] = ()
    kept: Int[np.ndarray, " time"] | None = None
    skipped: int = 0

    @property
    def shape(self) -> Shape:
        channels = self.values.shape[1] if self.values.ndim == 2 else None
        return Shape(len(self.values), channels, self.exog_names)

    @property
    def rows(self) -> int:
        """How many rows the input has."""
        return len(self.values) + self.skipped

    def positions(self, observations: Any) -> Int[np.ndarray, "*any"]:
        """The rows of the input that hold these observations."""
        observations = np.array(observations, np.int64)
        return observations if self.kept is None else self.kept[observations]

    def dates(self, observations: Any) -> Any:
        positions = self.positions(observations)
        return positions if self.labels is None else self.labels[positions]

    def spread(self, values: np.ndarray) -> np.ndarray:
        """A value for each observation, as one for each row of the input, with NaN in the gaps."""
        if self.kept is None:
            return values
        spread = np.full((self.rows, *values.shape[1:]), np.nan)
        spread[self.kept] = values
        return spread

    def shown_channels(self) -> tuple[str, ...]:
        count = self.shape.channels or 1
        return tuple(map(repr, self.channel_names)) or tuple(map(str, range(count)))

    def copy(self) -> "Series":
        exog = None if self.exog is None else self.exog.copy()
        return self._replace(values=self.values.copy(), exog=exog)


class WithExog(NamedTuple):
    """A series and its covariates, neither checked yet."""

    data: Any
    exog: Any


def as_series(
    data: Any,
    channels: bool = False,
    skip: bool = False,
    check_size: Callable[[int], None] = lambda n: None,
    wide: bool = False,
) -> Series:
    """Check `data`. The values are a view of it where it is float64 already.

    Args:
        data: A series, or a `WithExog`.
        channels: Whether to give (time, channels) values, and not to insist on one column.
        skip: Whether to leave out the rows that have a missing value, and not to refuse them.
        check_size: Called with the number of rows before they are converted.
        wide: Whether there may be more channels than rows, given rows enough to be times.
    """
    data, exog = data if isinstance(data, WithExog) else (data, None)
    if isinstance(data, SeriesError):
        # A reader's way to hand a batch the series that it could not read.
        raise data
    # The covariates of a DataArray go by position.
    is_aligned = not is_xarray(data)
    data = from_xarray(from_table(data))
    array = _as_array(data)
    array = _columns(array, wide) if channels else _one_column(array)
    check_size(len(array))
    series = Series(_as_floats(array, data))
    if is_pandas(data):
        names = [data.name] if data.ndim == 1 else list(data.columns)
        series = series._replace(labels=data.index, name=names[0] if len(names) == 1 else None)
        if channels and data.ndim == 2:
            series = series._replace(channel_names=tuple(map(str, names)))
    if exog is not None:
        series = _with_covariates(series, from_table(exog), is_aligned)
    for what, values in [("the series", series.values), ("exog", series.exog)]:
        if values is not None and not np.abs(values).max() <= _LARGEST:
            _check_usable(what, values, series.labels, skip)
    return _without_gaps(series) if skip else series


def usable_rows(values: Float[np.ndarray, "series time"]) -> Int[np.ndarray, " usable"]:
    """The positions of the series that `as_series` would take as they are."""
    if not values.size:
        return np.zeros(0, np.int64)
    return np.flatnonzero(np.maximum(values.max(axis=1), -values.min(axis=1)) <= _LARGEST)


def has_columns(data: Any) -> bool:
    """Whether this looks like one table of several columns, besides any of dates."""
    if isinstance(data, list | tuple):
        return (
            bool(data) and isinstance(data[0], list | tuple | np.ndarray) and np.size(data[0]) > 1
        )
    if callable(getattr(data, "slice", None)):
        # The columns of a polars or Arrow table can be counted without converting any row.
        data = data.slice(0, 0)
    shape: Any = getattr(from_table(data), "shape", ())
    return len(shape) == 2 and shape[1] > 1


def _with_covariates(series: Series, exog: Any, is_aligned: bool) -> Series:
    try:
        array = _as_array(exog)
        if array.ndim not in (1, 2) or len(array) != len(series.values) or not array.size:
            raise SeriesError(
                Status.WRONG_SHAPE,
                f"exog has shape {array.shape}; give a row for each of the "
                f"{len(series.values)} observations, and a column for each covariate",
            )
        values = _as_floats(array.reshape(len(array), -1), exog)
    except SeriesError as error:
        raise SeriesError(error.status, error.message.replace("the series", "exog", 1)) from None
    names: list[Any] = list(range(values.shape[1]))
    if is_pandas(exog):
        if is_aligned and series.labels is not None and not series.labels.equals(exog.index):
            raise SeriesError(
                Status.WRONG_SHAPE,
                "exog and the series have different indexes; align them with reindex, "
                "or pass exog as an array to go by position",
            )
        names = list(exog.columns) if exog.ndim == 2 else [0 if exog.name is None else exog.name]
    if len(set(map(str, names))) < len(names):
        raise SeriesError(Status.WRONG_SHAPE, "two columns of exog have one name; rename one")
    return series._replace(exog=values, exog_names=tuple(map(str, names)))


def _without_gaps(series: Series) -> Series:
    gaps = np.isnan(series.values.reshape(len(series.values), -1)).any(axis=1)
    if series.exog is not None:
        gaps |= np.isnan(series.exog).any(axis=1)
    if gaps.all():
        raise SeriesError(Status.EMPTY, "every row has a missing value; pass some observations")
    if not gaps.any():
        return series
    exog = None if series.exog is None else series.exog[~gaps]
    kept = np.flatnonzero(~gaps)
    return series._replace(
        values=series.values[kept], exog=exog, kept=kept, skipped=int(gaps.sum())
    )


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


def _check_filled(array: np.ndarray) -> None:
    if array.ndim == 0:
        raise SeriesError(
            Status.WRONG_SHAPE,
            f"the series is a single {type(array.item()).__name__}; pass a list, array or Series",
        )
    if array.size == 0:
        raise SeriesError(Status.EMPTY, "the series is empty; pass at least one observation")


def _one_column(array: np.ndarray) -> np.ndarray:
    _check_filled(array)
    if array.ndim > 2 or array.size != len(array):
        found = f"{array.shape[1]} columns" if array.ndim == 2 else f"shape {array.shape}"
        raise SeriesError(
            Status.WRONG_SHAPE,
            f"the model takes one column and the data has {found}; pick one column, use "
            "jaxseg.VAR() or the default model for channels that change together, "
            "or segment_batch for several series",
        )
    return array.reshape(-1)


def _columns(array: np.ndarray, wide: bool) -> np.ndarray:
    _check_filled(array)
    if array.ndim > 2:
        raise SeriesError(
            Status.WRONG_SHAPE,
            f"the model takes (time, channels) and the data has shape {array.shape}; "
            "use segment_batch for several series",
        )
    if (
        array.ndim == 2
        and array.shape[1] > len(array)
        and not (wide and len(array) >= _FEWEST_WIDE)
    ):
        raise SeriesError(
            Status.WRONG_SHAPE,
            f"the data has {len(array)} rows and {array.shape[1]} channels, so it looks "
            "transposed; time must run down the rows",
        )
    return array.reshape(len(array), -1)


def _as_floats(array: np.ndarray, original: Any) -> np.ndarray:
    if array.dtype.kind == "O":
        width = array.size // len(array)
        floats = [_as_float(value, index // width) for index, value in enumerate(array.flat)]
        values = np.reshape(floats, array.shape)
    elif array.dtype.kind in "cmM" or not np.can_cast(array.dtype, np.float64, "same_kind"):
        raise SeriesError(
            Status.NOT_NUMERIC, f"the series has dtype {array.dtype}; convert it to real numbers"
        )
    else:
        values = array.astype(np.float64, copy=False)
    if np.ma.is_masked(original):
        return np.where(np.ma.getmaskarray(original).reshape(array.shape), np.nan, values)
    return values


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


def _check_usable(what: str, values: np.ndarray, labels: Any, skip: bool) -> None:
    flat = values.ravel()
    bad = np.flatnonzero(np.abs(flat) > _LARGEST if skip else ~(np.abs(flat) <= _LARGEST))
    if not len(bad):
        return
    value, row = flat[bad[0]], int(bad[0]) // (len(flat) // len(values))
    where = f"position {row}" + (
        "" if labels is None else f" (label {printable(str(labels[row]))})"
    )
    if np.isfinite(value):
        message = f"the value at {where} is beyond {_LARGEST:g} in size; rescale {what}"
        raise SeriesError(Status.TOO_LARGE, message)
    found, cure = ("NaN", ", or pass missing='skip'") if np.isnan(value) else ("infinity", "")
    others = f", and {len(bad) - 1} more values that are not finite" if len(bad) > 1 else ""
    raise SeriesError(
        Status.NON_FINITE, f"{what} has {found} at {where}{others}; drop or fill them first{cure}"
    )
