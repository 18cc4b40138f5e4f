"""The contract that every model keeps, as checks that can be run on any one."""

import functools
import itertools
import math
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import jax
import numpy as np
from jaxtyping import Array, Float

from jaxseg._api.loading import load
from jaxseg._api.segmenting import segment, segment_batch
from jaxseg._contract.model import Model
from jaxseg._forks import float64
from jaxseg._results.segmentation import Segmentation
from jaxseg._results.text import counted
from jaxseg._search.costs import Costing, SegmentCosts
from jaxseg._search.counts import BreakPath
from jaxseg._search.problem import CLEARANCE
from jaxseg._status import SeriesError

Matrix = Float[np.ndarray, "start stop"]

# Every segment is fitted, and every count of breaks tried.
_LONGEST = 1000
_TOLERANCE = 1e-4
# How far beyond its window a bound is asked to reach, as by the search's small and large blocks.
_REACHES = 3, 14, 60, 262
_WINDOWS, _ROWS_AT_ONCE = 512, 32


def check_model(model: Model, y: Any, *, min_size: int | None = None) -> list[str]:
    """Check that a model keeps the library's contract on one series.

    | Check | Holds if |
    |---|---|
    | `likelihood` | a `CostModel`'s parts fit no worse than their whole; a `DensityModel` does not look ahead |
    | `bounds` | no bound that the search prunes with is above the cost of a segment it stands for |
    | `optimum` | no segmentation has a lower criterion, with every allowed segment fitted |
    | `batch` | a batch gives the same answers as single calls |
    | `storage` | a saved result loads with the same answer and segments |
    | `display` | the summary, the table and the plot can be made, with an estimate for each segment |

    `bounds` and `optimum` are for results that claim to be `exact`. No check can tell
    whether the likelihood is the one that you meant.

    Args:
        model: Your own, or a built-in one.
        y: A series of up to 1,000 observations that suits it, preferably with a break.
        min_size: As for `segment`.

    Returns:
        The names of the checks that applied, all of which held.

    Raises:
        AssertionError: If a check fails. The message names it and says what went wrong.
        ValueError: If `segment` refuses the model or the series.
    """  # noqa: E501
    result = segment(y, model, min_size=min_size, progress=False)
    if result.n > _LONGEST:
        raise ValueError(
            f"check_model takes at most {_LONGEST:,} observations, not {result.n:,}, since it "
            "fits every segment; pass a part of the series"
        )
    checks: dict[str, Callable[[], Iterator[str]]] = {}
    checks["likelihood"] = result._fit.faults
    if result.exact and (costs := _costs(result)) is not None:
        matrix = _matrix(costs, result._rules.length)
        checks["bounds"] = functools.partial(_bounds, costs, matrix)
        checks["optimum"] = functools.partial(_optimum, result, matrix)
    checks["batch"] = functools.partial(_batch, result, model, min_size)
    checks["storage"] = functools.partial(_storage, result, model)
    checks["display"] = functools.partial(_display, result)
    for name, faults in checks.items():
        try:
            fault = next(faults(), None)
        except Exception as error:
            raise AssertionError(f"{model!r} fails the check of {name}: {error!r}") from error
        if fault is not None:
            raise AssertionError(f"{model!r} fails the check of {name}: {fault}")
    return list(checks)


def _costs(result: Segmentation) -> SegmentCosts | None:
    if (found := result._fit.costs()) is None:
        return None
    values, constants, _ = found[0].prepare([found[1]])
    with float64():
        return _built(found[0], values[0], constants[0], np.int32(result.min_size))


@functools.partial(jax.jit, static_argnums=0)
def _built(costing: Costing, values: Array, constants: Array, min_size: Array) -> SegmentCosts:
    return costing.costs(values, constants, min_size)


def _matrix(costs: SegmentCosts, n: int) -> Matrix:
    stops = np.arange(n + 1, dtype=np.int32)[None]
    starts = np.arange(n + _ROWS_AT_ONCE, dtype=np.int32)[:, None]
    with float64():
        exact = jax.jit(lambda costs, starts: costs.exact(starts, stops))
        parts = [
            exact(costs, starts[s : s + _ROWS_AT_ONCE]) for s in range(0, n + 1, _ROWS_AT_ONCE)
        ]
        return np.concatenate(parts)[: n + 1]


def _bounds(costs: SegmentCosts, matrix: Matrix) -> Iterator[str]:
    n, rng = len(matrix) - 1, np.random.default_rng(0)
    starts, stops = np.sort(rng.integers(n + 1, size=(2, _WINDOWS), dtype=np.int32), axis=0)
    reaches = np.resize(np.array(_REACHES, np.int32), _WINDOWS)
    with float64():
        bound = jax.jit(lambda costs, *window: costs.bound(*window))
        lines = np.array(bound(costs, starts, stops, stops - starts + reaches))
    for start, stop, reach, short, long in zip(starts, stops, reaches, *lines, strict=True):
        if start < stop and short > -np.inf:
            firsts = np.arange(max(start - reach, 0), start + 1)[:, None]
            lasts = np.arange(stop, min(stop + reach, n) + 1)
            extra = lasts - firsts - (stop - start)
            with np.errstate(invalid="ignore"):
                excess = short + (long - short) * extra / reach - matrix[firsts, lasts]
            if (worst := np.fmax.reduce(excess[extra <= reach])) > CLEARANCE:
                yield f"that of {start} to {stop} is {worst:.3g} above a cost that it stands for"


def _optimum(result: Segmentation, matrix: Matrix) -> Iterator[str]:
    rules, none = result._rules, np.zeros(0, np.int64)
    price = result._fit.break_price()
    own = result._answer.breaks - rules.initial_values
    edges = itertools.pairwise([0, *own, rules.length])
    found = price.total(BreakPath(own, math.fsum(matrix[edge] for edge in edges)))
    best = matrix[0]
    for count in range(rules.most_breaks + 1):
        gain = found - price.total(BreakPath(np.resize(none, count), best[-1]))
        if not gain < _TOLERANCE:
            yield f"a segmentation with {counted(count, 'break')} is better by {gain:.3g} nats"
        best = (best[:, None] + matrix).min(axis=0)


def _batch(result: Segmentation, model: Model, min_size: int | None) -> Iterator[str]:
    values = result._series.values
    series = [values[: len(values) - len(values) // 10], values, values[::-1]]
    batch = segment_batch(series, model, min_size=min_size, progress=False)
    for index, one in enumerate(series):
        try:
            alone = segment(one, model, min_size=min_size, progress=False)
        except SeriesError as error:
            if batch.status[index] != error.status:
                yield f"only a single call says that {error}"
        else:
            yield from _differences(alone, batch[index], "in a batch")


def _storage(result: Segmentation, model: Model) -> Iterator[str]:
    with tempfile.TemporaryDirectory() as folder:
        result.save(path := Path(folder, "result.json"))
        loaded = load(path, model)
    yield from _differences(result, loaded, "after loading")


def _differences(result: Segmentation, other: Segmentation, where: str) -> Iterator[str]:
    if not np.array_equal(result.breaks, other.breaks):
        yield f"the breaks {result.breaks} are {other.breaks} {where}"
    elif not math.isclose(result.criterion, other.criterion, rel_tol=1e-12, abs_tol=1e-6):
        yield f"the criterion {result.criterion} is {other.criterion} {where}"
    else:
        first, second = (one.to_frame(None).select_dtypes("float") for one in (result, other))
        if not np.allclose(first, second, rtol=1e-6, atol=0, equal_nan=True):
            yield f"the segments' estimates differ {where}"


def _display(result: Segmentation) -> Iterator[str]:
    from matplotlib.figure import Figure

    from jaxseg._plots.segmentation import MOST_PANELS

    for number, one in enumerate(result.segments):
        if not np.isfinite(list(one.params.values())).any():
            yield f"segment {number} has no finite estimate"
    result.summary()
    result.to_frame()
    # A figure of its own opens no window, and leaves pyplot's alone.
    axes = Figure().subplots(min(result._series.shape.channels or 1, MOST_PANELS))
    result.plot(ax=axes)
