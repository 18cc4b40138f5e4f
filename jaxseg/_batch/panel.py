"""One view of the many forms that a batch of series can take."""

import dataclasses
import math
from collections.abc import Hashable, Iterable, Iterator, Mapping, Sequence
from typing import Any

import jax
import numpy as np
from jaxtyping import Int

from jaxseg._contract.containers import from_table, is_pandas, is_xarray
from jaxseg._contract.series import Series, WithExog
from jaxseg._search.engine import capacity

_POINTS_AT_ONCE = 2**17


@dataclasses.dataclass(frozen=True)
class Panel:
    """Series that are read only when they are needed, and not checked until then.

    Attributes:
        rows: A list of series, or a (series, time) array of any kind: in memory, mapped or lazy.
        names: One for each series.
        labels: The time index that every row of an array shares, if there is one.
        exog: Covariates for all series, or a list with those of each.
    """

    rows: Any
    names: Sequence[Hashable]
    labels: Any = None
    exog: Any = None

    def __len__(self) -> int:
        return len(self.names)

    def pieces(self, points: int, most_series: int | None = None) -> Iterator[tuple[int, Any]]:
        """Runs of series, loaded, each with the position of its first.

        A run holds at most `points` observations once padded, or else one series.
        """
        done = 0
        for part in self._loaded():
            for span in part._spans(points, most_series or points):
                yield done + span.start, self._paired(part.rows[span], done + span.start)
            done += len(part)

    def _spans(self, points: int, most_series: int) -> Iterator[slice]:
        if isinstance(self.rows, list):
            first = size = 0
            for index, row in enumerate(self.rows):
                length = capacity(_size(row))
                if index > first and (size + length > points or index - first == most_series):
                    yield slice(first, index)
                    first, size = index, 0
                size += length
            if first < len(self):
                yield slice(first, len(self))
            return
        stride = min(most_series, max(1, points // capacity(self.longest)))
        for first in range(0, len(self), stride):
            yield slice(first, min(first + stride, len(self)))

    @property
    def is_lazy(self) -> bool:
        return hasattr(self.rows, "dask")

    @property
    def longest(self) -> int:
        """The most values that a series has."""
        if isinstance(self.rows, list):
            return max(map(_size, self.rows), default=0)
        return math.prod(self.rows.shape[1:])

    @property
    def points(self) -> int:
        return int(self.sizes().sum()) if isinstance(self.rows, list) else len(self) * self.longest

    def sizes(self) -> Int[np.ndarray, " series"]:
        """How many values each series of a list has."""
        return np.fromiter(map(_size, self.rows), np.int64, len(self))

    def most_in_a_piece(self, points: int) -> int:
        shortest = self.sizes().min(initial=points) if isinstance(self.rows, list) else self.longest
        return max(1, min(len(self), points // capacity(shortest)))

    def reordered(self, order: Int[np.ndarray, " series"]) -> "Panel":
        """The series of a list in this order, without their names."""
        exog = [self.exog[index] for index in order] if isinstance(self.exog, list) else self.exog
        return Panel([self.rows[index] for index in order], range(len(self)), self.labels, exog)

    def read(self, span: slice) -> Any:
        rows = self.rows[span]
        return self._paired(rows.compute() if self.is_lazy else rows, span.start)

    def _paired(self, rows: Any, first: int) -> Any:
        if self.exog is None:
            return rows
        if isinstance(self.exog, list):
            return list(map(WithExog, rows, self.exog[first : first + len(rows)]))
        return [WithExog(row, self.exog) for row in rows]

    def _loaded(self) -> Iterator["Panel"]:
        """Consecutive parts that can be sliced cheaply. A lazy array computes each block once."""
        if not self.is_lazy:
            yield self
            return
        edges = np.cumsum([0, *self.rows.chunks[0]]).tolist()
        for span in map(slice, edges, edges[1:]):
            yield Panel(self.rows[span].compute(), self.names[span], self.labels)

    def __iter__(self) -> Iterator[Any]:
        return (row for _, rows in self.pieces(_POINTS_AT_ONCE) for row in rows)


def as_panel(data: Any, channels: bool = False, exog: Any = None) -> Panel:
    """`channels` allows an array a third axis."""
    panel = _unpaired(from_table(data), channels)
    if isinstance(exog, Mapping) and isinstance(data, Mapping) and set(exog) == set(data):
        exog = [exog[name] for name in data]
    elif isinstance(exog, list | tuple) and all(map(np.isscalar, exog)):
        exog = np.asarray(exog)
    elif isinstance(exog, tuple) or len(getattr(exog, "shape", ())) == 3:
        exog = list(exog)
    if isinstance(exog, Mapping) or (isinstance(exog, list) and len(exog) != len(panel)):
        raise ValueError(
            "exog must be one (time, covariates) array or table for all series, or a list, dict "
            f"or array of three axes with an entry for each of the {len(panel)} series"
        )
    if is_pandas(exog) and panel.labels is not None and not panel.labels.equals(exog.index):
        raise ValueError("exog and the series have different indexes; align them with reindex")
    # Covariates that all series share are converted here, and not again for each.
    return dataclasses.replace(panel, exog=from_table(exog))


def _unpaired(data: Any, channels: bool) -> Panel:
    if isinstance(data, jax.core.Tracer):
        raise ValueError("segment_batch cannot run under jit, vmap or grad; use jaxseg.core there")
    if is_pandas(data) and data.ndim == 2:
        # A table of one numeric dtype is a single block, which this only views.
        plain = data.dtypes.nunique() == 1 and isinstance(data.dtypes.iloc[0], np.dtype)
        rows = data.to_numpy().T if plain else [column for _, column in data.items()]
        return Panel(rows, list(data.columns), data.index)
    if is_xarray(data):
        return _from_xarray(data)
    if isinstance(data, Mapping):
        return Panel(list(data.values()), list(data))
    if hasattr(data, "shape") and not (len(data.shape) == 1 and data.dtype == object):
        shape = tuple(data.shape)
        if len(shape) != 2 and shape[2:] != (1,) and not (channels and len(shape) == 3):
            raise _not_a_batch(f"an array of shape {shape}")
        if any(size != size for size in shape):
            raise ValueError("the array's size is unknown; call its compute_chunk_sizes() first")
        rows = np.asarray(data) if isinstance(data, jax.Array | np.matrix) else data
        return Panel(rows, range(shape[0]))
    names = list(data.index) if is_pandas(data) else None
    if isinstance(data, str | bytes) or not isinstance(data, Iterable):
        raise _not_a_batch(f"a {type(data).__name__}")
    rows = list(data)
    if rows and all(np.isscalar(row) for row in rows):
        raise _not_a_batch("one flat sequence")
    return Panel(rows, names or range(len(rows)))


def _from_xarray(data: Any) -> Panel:
    if not hasattr(data, "dtype") or "time" not in data.dims or data.ndim != 2:
        raise ValueError(
            "segment_batch takes a DataArray with 'time' and one other dimension; "
            "use segment_grid for any other"
        )
    data = data.transpose(..., "time")
    return Panel(data.data, list(data.get_index(data.dims[0])), data.get_index("time"))


def _not_a_batch(found: str) -> ValueError:
    return ValueError(
        f"segment_batch takes a (series, time) array, a list of series or a table, not {found}; "
        "use segment for one series"
    )


def _size(row: Any) -> int:
    # A loaded batch holds series that are checked already.
    row = row.values if isinstance(row, Series) else row
    try:
        return math.prod(row.shape) if hasattr(row, "shape") else len(row)
    except TypeError:
        return 1
