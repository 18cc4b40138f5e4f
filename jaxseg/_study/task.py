"""The unit of work of a study: one method on one block of a design's replicates."""

import dataclasses
import functools
import math
import numbers
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxseg import metrics
from jaxseg._batch.chunk import solve_rows
from jaxseg._contract.model import Model
from jaxseg._contract.options import Options
from jaxseg._forks import float64
from jaxseg._models.default import defaulting_to
from jaxseg._results.change import ChangeTest
from jaxseg._results.segmentation import Segmentation
from jaxseg._search.control import Control
from jaxseg._status import SeriesError
from jaxseg.simulate._design import Design, draw

Record = dict[str, Any]
Measure = Callable[[Any, Design], Mapping[str, float]]

_MOST_IN_A_BLOCK, _BLOCK_VALUES = 64, 2**18


@dataclasses.dataclass(frozen=True)
class Scoring:
    """See `study` for their meaning."""

    seed: int
    margin: float | None
    level: float | None
    measure: Measure | None


class Task(NamedTuple):
    """Replicates `first` to `stop` of a design. `first` is a multiple of its block size."""

    design: Design
    method: Options | Callable[[np.ndarray], Any]
    first: int
    stop: int
    scoring: Scoring
    default: Model


def block_size(design: Design) -> int:
    """It depends on the design alone, so that no series depends on how the work was shared out."""
    return max(1, min(_MOST_IN_A_BLOCK, _BLOCK_VALUES // design.n))


def run_task(task: Task, control: Control | None = None) -> list[Record]:
    control = control or Control()
    indices = np.arange(task.first, task.first + block_size(task.design), dtype=np.uint32)
    with float64():
        block = np.array(draw(task.design, _keys(task.scoring.seed, indices)))[
            : task.stop - task.first
        ]
    if isinstance(task.method, Options):
        results = [
            found
            if isinstance(found, SeriesError)
            else Segmentation(found[0], task.method, found[1])
            for found in solve_rows(block, task.method, control)
        ]
        return [_record(result, task) for result in results]
    records = []
    for y in block:
        control.raise_if_stopped()
        try:
            with defaulting_to(task.default):
                result = task.method(y)
        except ValueError as error:
            result = error
        records.append(_record(result, task))
    return records


@jax.jit
def _keys(seed: jax.Array, indices: jax.Array) -> jax.Array:
    return jax.vmap(functools.partial(jax.random.fold_in, jax.random.key(seed)))(indices)


def _record(result: Any, task: Task) -> Record:
    if isinstance(result, ValueError):
        return {"failed": 1.0, "error": str(result)}
    design, scoring = task.design, task.scoring
    record: Record = {"failed": 0.0}
    if isinstance(result, ChangeTest):
        record |= {f"rejected_{level}": result.pvalue <= level / 100 for level in (10, 5, 1)}
        record |= {"statistic": result.statistic, "pvalue": result.pvalue}
    elif isinstance(result, Mapping):
        record |= _scores(result["breaks"], design, scoring.margin) if "breaks" in result else {}
        record |= {name: value for name, value in result.items() if name != "breaks"}
    else:
        record |= _scores(result, design, scoring.margin)
    is_scored = isinstance(result, Segmentation) and record["right_count"]
    if is_scored and (ends := result._intervals(scoring.level)) is not None:
        record["coverage"] = metrics.interval_coverage(design.breaks, ends)
        record["width"] = np.mean(ends[:, 1] - ends[:, 0] + 1) if len(ends) else math.nan
    if scoring.measure is not None:
        record |= scoring.measure(result, design)
    return {
        name: value if name == "breaks" else _number(name, value) for name, value in record.items()
    }


def _scores(result: Any, design: Design, margin: float | None) -> Record:
    true, margin = design.breaks, round(design.n / 20) if margin is None else margin
    # Other libraries count an end of the series as a break.
    inner = np.setdiff1d(getattr(result, "breaks", result), [0, design.n])
    found = list(map(int, metrics._checked("a method's", inner, math.inf)))
    return _scored(tuple(map(int, true)), tuple(found), margin, design.n) | {"breaks": found}


# Replicates often find the same breaks, and scoring takes a third as long as a search.
@functools.lru_cache(maxsize=4096)
def _scored(true: tuple[int, ...], found: tuple[int, ...], margin: float, n: int) -> Record:
    right_count = len(found) == len(true)
    distance = metrics.hausdorff(true, found).distance
    return {
        "n_breaks": len(found),
        "detected": len(found) > 0,
        "right_count": right_count,
        "correct": right_count
        and all(abs(a - b) <= margin for a, b in zip(true, found, strict=True)),
        "hausdorff": distance if distance < math.inf else math.nan,
        "f1": metrics.f1(true, found, margin),
        "cover": metrics.cover(true, found, n),
    }


def _number(name: str, value: Any) -> float:
    scalar = value.item() if getattr(value, "shape", None) == () else value
    if not isinstance(scalar, numbers.Real) or name in ("design", "method", "replicate", "error"):
        raise ValueError(
            f"a metric must be a number with a name of its own, not {name}={value!r:.60}"
        )
    return float(scalar)
