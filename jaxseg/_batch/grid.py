"""Maps of breaks over an xarray grid, lazy if the grid is."""

import functools
import math
from collections.abc import Callable
from typing import Any

import numpy as np
from jaxtyping import Float

from jaxseg._batch.chunk import Outcomes
from jaxseg._batch.panel import Panel
from jaxseg._batch.run import run_batch, solve_block
from jaxseg._batch.workers import on_same_version
from jaxseg._contract.options import Options
from jaxseg._extras import require
from jaxseg._search.sharing import DEFAULT_MEMORY
from jaxseg._status import Status
from jaxseg._version import __version__

# The two maps along `break` take about 40 bytes a place while they are made.
_MOST_PLACES = 50_000_000
_USUAL_KEEP = 100


def grid_maps(data: Any, dim: str, keep: int, options: Options) -> Any:
    xr = require("xarray", "cluster")
    if not isinstance(data, xr.DataArray):
        raise ValueError(
            f"segment_grid takes an xarray DataArray, not a {type(data).__name__}; pick one "
            "variable of a Dataset, and use segment_batch for a plain array"
        )
    if dim not in data.dims:
        raise ValueError(f"the grid has no dimension {dim!r}; pass dim= one of {list(data.dims)}")
    if data.sizes[dim] == 0:
        raise ValueError(f"the dimension {dim!r} is empty")

    _check_room(data, dim, keep)

    options = options.dated(data.get_index(dim))
    solver: Callable[[np.ndarray], Outcomes]
    if data.chunks is None:
        solver = functools.partial(_solve_here, options=options)
    else:
        if len(data.chunksizes[dim]) > 1:
            # Joining the pieces of the time axis alone could make a block of the whole grid.
            data = data.chunk({name: -1 if name == dim else "auto" for name in data.dims})
        blocks = math.prod(map(len, data.chunksizes.values()))
        solver = functools.partial(
            solve_block, options=options, memory=DEFAULT_MEMORY, blocks=blocks
        )
        solver = functools.partial(on_same_version, __version__, solver)

    times = data.get_index(dim).to_numpy()
    labels = _with_blank(times)
    maps = xr.apply_ufunc(
        functools.partial(_maps, solver=solver, keep=keep, labels=labels),
        data,
        input_core_dims=[[dim]],
        output_core_dims=[[], [], [], ["break"], ["break"]],
        dask="parallelized",
        output_dtypes=[np.int8, np.int64, np.float64, np.int64, labels.dtype],
        dask_gufunc_kwargs={"output_sizes": {"break": keep}},
        keep_attrs=False,
    )
    names = ["status", "n_breaks", "criterion", "breaks", "dates"]
    result = xr.Dataset(
        dict(zip(names, maps, strict=True)), attrs={"exact": int(options.is_always_exact)}
    )
    coordinates = {
        name: each.variable for name, each in data.coords.items() if dim not in each.dims
    }
    for name, variable in coordinates.items():
        result[name].attrs, result[name].encoding = dict(variable.attrs), dict(variable.encoding)
    if labels.dtype.kind == "U":
        result["dates"].attrs = {"calendar_name": times[0].calendar}
    result["status"].attrs = {
        "flag_values": [int(status) for status in Status],
        "flag_meanings": " ".join(status.name.lower() for status in Status),
    }
    return result


def _check_room(data: Any, dim: str, keep: int) -> None:
    cells = data.size // data.sizes[dim]
    # A lazy map is held a block at a time.
    if data.chunks is not None:
        cells = math.prod(max(sizes) for name, sizes in data.chunksizes.items() if name != dim)
    if keep > _USUAL_KEEP and max(cells, 1) * keep > _MOST_PLACES:
        raise ValueError(
            f"keep={keep:,} makes room for {cells * keep:,} breaks at once, and the limit is "
            f"{_MOST_PLACES:,}; lower it, or cut the grid into smaller Dask blocks"
        )


def _solve_here(rows: Float[np.ndarray, "series time"], options: Options) -> Outcomes:
    return run_batch(Panel(rows, range(len(rows))), options, None, DEFAULT_MEMORY, None)


def _with_blank(times: np.ndarray) -> np.ndarray:
    """The labels followed by a missing one, which the padding of -1 then selects."""
    if times.dtype.kind in "mM":
        return np.append(times, np.array("NaT", times.dtype))
    if hasattr(times[0], "calendar"):
        # cftime has no missing date, and xarray reads a gap in such a variable as a real one.
        return np.array([*(time.isoformat() for time in times), ""])
    return np.append(times, np.array(np.nan if times.dtype.kind in "iuf" else None))


def _maps(
    block: Float[np.ndarray, "*grid time"],
    solver: Callable[[np.ndarray], Outcomes],
    keep: int,
    labels: np.ndarray,
) -> tuple[np.ndarray, ...]:
    grid = block.shape[:-1]
    outcomes = solver(block.reshape(-1, block.shape[-1]))
    breaks = outcomes.padded_breaks(keep).reshape(*grid, keep)
    scalars = (outcomes.status, outcomes.n_breaks, outcomes.criterion)
    return *(field.reshape(grid) for field in scalars), breaks, labels[breaks]
