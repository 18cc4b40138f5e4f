"""Monte Carlo studies in one call."""

import contextlib
import functools
import os
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from jaxseg import simulate
from jaxseg._api.segmenting import segment
from jaxseg._batch.run import check_executor, in_order
from jaxseg._batch.workers import slots
from jaxseg._contract.model import Model
from jaxseg._contract.options import Options
from jaxseg._drive.progress import Meter
from jaxseg._models.ar import AR
from jaxseg._models.default import or_default
from jaxseg._results.study import Study
from jaxseg._status import between, real_number, whole_number
from jaxseg._study.store import Store, default_name
from jaxseg._study.task import Measure, Record, Scoring, Task, block_size, run_task

# Every replicate's record is kept, at about a kilobyte.
_MOST_RECORDS = 5_000_000


def study(
    designs: Any,
    methods: Any = None,
    reps: int = 100,
    *,
    seed: int = 0,
    margin: float | None = None,
    level: float | None = None,
    measure: Measure | None = None,
    checkpoint: str | os.PathLike | None = None,
    executor: Any = None,
    progress: bool | None = None,
) -> Study:
    """Run every method on the same simulated replicates of every design.

    Replicate `i` is that of `design.sample(seed, reps)` in float64, so the numbers do not depend
    on the workers, on the other designs and methods, or on how many replicates follow it.

    Args:
        designs: A `simulate.Design` or the name of one, or a list or dict of them.
        methods: One, a list or a dict; by default `Auto()`. A method is a model, or
            `functools.partial(segment, ...)` for more keywords, which both run in batches. Or it
            is any function of a series that gives breaks, a result, a test, or a dict of numbers
            that may hold "breaks" too. Functions are called from several threads, and a
            `ValueError` from one counts as `failed`.
        reps: The replicates of each design.
        seed: That of the series.
        margin: How near a break must be to count as found. By default a twentieth of the length.
        level: Also measure the `coverage` and `width` of these intervals, where the count is right.
        measure: A function of a method's result and the design, that gives a dict of more numbers.
        checkpoint: A folder that keeps finished blocks, so that running again does only what is
            missing. A block is reused if the design, the settings and the code of the method or
            of your own model are the same. Other functions that a method calls are not compared.
            In a folder that release 0.2.0 began, the default model is still `AR()`.
        executor: As for `segment_batch`.
        progress: As for `segment`.
    """
    check_executor(executor)
    reps = whole_number("reps", reps, 1)
    scoring = Scoring(
        whole_number("seed", seed, 0, 2**32 - 1),
        None if margin is None else real_number("margin", margin, 0),
        None if level is None else between("level", level, 0, 1),
        measure,
    )
    named_designs = {name: _design(one) for name, one in _named("design", designs).items()}
    keeps_ar = checkpoint is not None and default_name(Path(checkpoint)) == "ar"
    default = AR() if keeps_ar else or_default(None)
    named_methods = _named("method", default if methods is None else methods)
    named_methods = {name: _method(one, default) for name, one in named_methods.items()}
    total = reps * len(named_designs) * len(named_methods)
    if total > _MOST_RECORDS:
        raise ValueError(
            f"a study holds at most {_MOST_RECORDS:,} runs and this has {total:,}; split it"
        )

    cells = {
        (design_name, method_name): [
            Task(design, suited, first, min(first + block_size(design), reps), scoring, default)
            for first in range(0, reps, block_size(design))
        ]
        for design_name, design in named_designs.items()
        for method_name, method in named_methods.items()
        for suited in [_suited(method, design)]
    }
    tasks = [task for cell in cells.values() for task in cell]
    store = None if checkpoint is None else Store(Path(checkpoint), tasks)
    blocks = iter(_run(tasks, store, executor, progress))
    return Study([(*key, [r for _ in cell for r in next(blocks)]) for key, cell in cells.items()])


def _run(
    tasks: list[Task], store: Store | None, executor: Any, progress: bool | None
) -> list[list[Record]]:
    blocks = [(store and store.read(task)) or [] for task in tasks]
    missing = [index for index, block in enumerate(blocks) if not block]
    finished = in_order(run_task, (tasks[index] for index in missing), executor, slots(executor))
    with Meter(progress, "Studying") as meter, contextlib.closing(finished):
        for done, (index, records) in enumerate(zip(missing, finished, strict=True), start=1):
            blocks[index] = records
            if store is not None:
                store.write(tasks[index], records)
            meter.update(len(tasks) - len(missing) + done, len(tasks))
    return blocks


def _named(kind: str, given: Any) -> dict[str, Any]:
    if isinstance(given, Mapping):
        pairs = [(str(name), one) for name, one in given.items()]
    else:
        listed = given if isinstance(given, list | tuple) else [given]
        pairs = [(_name(one) or f"{kind} {index}", one) for index, one in enumerate(listed)]
    if not pairs or len(dict(pairs)) < len(pairs):
        raise ValueError(f"give at least one {kind}, and a dict if two would have the same name")
    return dict(pairs)


def _name(given: Any) -> str | None:
    if isinstance(given, str | Model):
        return given if isinstance(given, str) else repr(given)
    name = getattr(given, "__name__", "<lambda>")
    return None if name == "<lambda>" else name


def _design(given: Any) -> simulate.Design:
    if not isinstance(given, str | simulate.Design):
        raise ValueError(f"a design must be a jaxseg.simulate.Design or a name, not {given!r:.60}")
    return simulate.design(given) if isinstance(given, str) else given


def _suited(method: Options | Callable, design: simulate.Design) -> Options | Callable:
    is_scalar = design.regimes[0]._is_scalar
    return method.for_columns(not is_scalar) if isinstance(method, Options) else method


def _method(given: Any, default: Model) -> Options | Callable:
    if isinstance(given, Model):
        return Options(given)
    if given is segment or (isinstance(given, functools.partial) and given.func is segment):
        keywords: dict[str, Any] = {"model": None, **getattr(given, "keywords", {})}
        if not getattr(given, "args", ()) and set(keywords) <= set(Options.__annotations__):
            return Options(keywords.pop("model") or default, **keywords)
    if not callable(given) or isinstance(given, type):
        raise ValueError(
            f"a method must be a model such as jaxseg.AR(), or a function, not {given!r:.60}"
        )
    return given
