"""Segmentation of one series, a batch or a grid."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, Literal

from jaxseg._batch.grid import grid_maps
from jaxseg._batch.panel import as_panel
from jaxseg._batch.run import run_batch
from jaxseg._contract.containers import from_table
from jaxseg._contract.model import Model
from jaxseg._contract.options import Options
from jaxseg._contract.series import WithExog, has_columns
from jaxseg._models.default import or_default
from jaxseg._results.batch import BatchSegmentation
from jaxseg._results.segmentation import Segmentation, search
from jaxseg._search.sharing import DEFAULT_MEMORY
from jaxseg._status import whole_number

if TYPE_CHECKING:
    import xarray as xr


def segment(
    y: Any,
    model: Model | None = None,
    *,
    min_size: int | None = None,
    n_breaks: int | None = None,
    max_breaks: int | None = None,
    penalty: float | None = None,
    step: int = 1,
    missing: Literal["raise", "skip"] = "raise",
    robust: bool = False,
    exog: Any = None,
    progress: bool | None = None,
) -> Segmentation:
    """Find where a series changes its behaviour, by exact minimum description length.

    Args:
        y: A list or array, a DataArray, or a pandas, polars or Arrow Series or table.
            One column, or
            (time, channels) for a model that takes several, as the default does.
        model: What one segment is. By default `Auto()`, which chooses; or `AR()` if any of
            `penalty`, `step`, `robust` and `exog` is given.
        min_size: The least length of a segment; each lag needs two more for each channel.
            By default 3 for `Auto`, and for `AR` a tenth of the series, but from 10 to 20.
        n_breaks: Find exactly this many breaks.
        max_breaks: Find at most this many.
        penalty: The price of a break in nats, in place of `log+ m + (m + 1) log N`.
        step: Above 1, search only every `step`-th position and then refine each break
            locally. The result has `exact=False`. Needed beyond 2,000,000 points.
        missing: `"skip"` leaves out the rows that have a NaN, and closes the gaps. Positions
            still count every row.
        robust: Clip the innovations that are far out, so that heavy tails and spikes do not
            become breaks. The result is then that of its `cleaned` series.
        exog: Covariates, (time, covariates), with coefficients of their own in each segment.
            With `MeanShift` all segments share them.
        progress: Whether to draw a bar on standard error. By default one appears in a
            terminal when the search takes over two seconds.

    Raises:
        ValueError: If the series or an argument cannot be used. The message says why.
    """
    options = _options(model, min_size, n_breaks, max_breaks, penalty, step, missing, robust)
    y = from_table(y)
    options = options.for_columns(has_columns(y))
    options.check_keywords(exog=exog is not None)
    # The segments are fitted later, by when the caller may have changed their array.
    return search(options.series(WithExog(y, exog)).copy(), options, progress)


def segment_batch(
    data: Any,
    model: Model | None = None,
    *,
    min_size: int | None = None,
    n_breaks: int | None = None,
    max_breaks: int | None = None,
    penalty: float | None = None,
    step: int = 1,
    missing: Literal["raise", "skip"] = "raise",
    robust: bool = False,
    exog: Any = None,
    executor: Any = None,
    memory: int = DEFAULT_MEMORY,
    progress: bool | None = None,
) -> BatchSegmentation:
    """Segment many series, each exactly as `segment` would, on all cores and local devices.

    A series that `segment` would refuse gets a status, and leaves the others alone.

    Args:
        data: A (series, time) array, which may be memory-mapped or a Dask array; a list or
            dict of series of any lengths; or a pandas, polars or Arrow table with a series in
            each column. For a model of several channels, (series, time, channels) or a list
            of tables.
        model: As for `segment`, like the keywords from `min_size` to `robust`.
        exog: One (time, covariates) array or table for all series; or those of each, as a list,
            a dict or an array of three axes.
        executor: A `dask.distributed.Client`, or anything else with `submit`, to run the
            chunks on. A process pool must spawn its workers and not fork them.
        memory: The bytes of working memory that chunks are sized to, on the host and again on
            the GPUs together. One series is never split, so a very long one can take more.
        progress: As for `segment`.
    """
    options = _options(model, min_size, n_breaks, max_breaks, penalty, step, missing, robust)
    options = options.for_columns(_holds_tables(data))
    options.check_keywords(exog=exog is not None)
    panel = as_panel(data, options.model._traits.takes_channels, exog)
    options = options.dated(panel.labels)
    memory = whole_number("memory", memory, 2**20)
    outcomes = run_batch(panel, options, executor, memory, progress)
    return BatchSegmentation(panel, options, outcomes, memory=memory)


def segment_grid(
    data: "xr.DataArray",
    model: Model | None = None,
    *,
    dim: str = "time",
    keep: int = 10,
    min_size: int | None = None,
    n_breaks: int | None = None,
    max_breaks: int | None = None,
    penalty: float | None = None,
    step: int = 1,
    missing: Literal["raise", "skip"] = "raise",
    robust: bool = False,
) -> "xr.Dataset":
    """Segment the series in every cell of a grid, and return maps of the results.

    If the grid is backed by Dask the maps are lazy too, and are computed wherever Dask is
    told to compute them.

    Args:
        data: The grid.
        model: As for `segment`, like the keywords from `min_size` on.
        dim: The time dimension.
        keep: How many breaks of each cell, the earliest first, the maps have room for. This
            does not limit the search, and `n_breaks` counts them all.

    Returns:
        `status`, `n_breaks` and `criterion` over the other dimensions, as in a
        `BatchSegmentation`; and along a further dimension `break`, the positions `breaks`
        (padded with -1) and their labels `dates` (padded with a missing value). cftime dates
        are given as ISO 8601 text, and padded with "".
    """
    options = _options(model, min_size, n_breaks, max_breaks, penalty, step, missing, robust)
    return grid_maps(data, dim, whole_number("keep", keep, 1), options)


def _options(model: Model | None, *keywords: Any) -> Options:
    return Options(or_default(model), *keywords)


def _holds_tables(data: Any) -> bool:
    if isinstance(data, list | tuple | Mapping):
        return bool(data) and all(
            map(has_columns, data.values() if isinstance(data, Mapping) else data)
        )
    shape: Any = getattr(data, "shape", ())
    return len(shape) == 3 and shape[2] > 1
