"""Runs the chunks of a batch on local threads or on an executor, a bounded number at a time."""

import collections
import contextlib
import functools
import itertools
from collections.abc import Callable, Generator, Iterable, Iterator
from typing import Any, TypeVar

import jax

from jaxseg._batch.chunk import Outcomes, solve_chunk
from jaxseg._batch.panel import Panel
from jaxseg._batch.workers import (
    check_cluster,
    cores,
    ends_soon,
    is_dask_client,
    on_same_version,
    slots,
)
from jaxseg._options import Options
from jaxseg._progress import Meter, search_threads
from jaxseg._version import __version__

Result = TypeVar("Result")

DEFAULT_MEMORY = 2**30
# What a chunk may hold for each of its observations, padding included.
_BYTES_PER_POINT = 1024
# On a CPU larger chunks gain nothing, and leave cores idle at the end. A chunk sent to an
# executor also has to pay for its journey.
_THREAD_POINTS, EXECUTOR_POINTS = 2**15, 2**17
# The chunks in hand for each slot.
_AHEAD = 3


def run_batch(
    panel: Panel, options: Options, executor: Any, memory: int, progress: bool | None
) -> Outcomes:
    check_executor(executor)
    if panel.is_lazy and panel.exog is None and is_dask_client(executor):
        finished = _where_the_data_is(panel, options, executor, memory)
    else:
        workers, points = _share_out(panel, executor, memory)
        work = functools.partial(solve_chunk, options=options)
        finished = in_order(work, chunks_of(panel, points, workers), executor, workers)

    parts, done = [], 0
    with Meter(progress, "Segmenting") as meter, contextlib.closing(finished):
        for part in finished:
            parts.append(part)
            meter.update(done := done + len(part.status), len(panel))
    return Outcomes.joined(parts)


def solve_block(rows: Any, options: Options, memory: int) -> Outcomes:
    """One block of a lazy array, which may be far larger than a chunk, on the calling thread."""
    points = min(EXECUTOR_POINTS, memory // _BYTES_PER_POINT)
    chunks = chunks_of(Panel(rows, range(len(rows))), points, workers=1)
    return Outcomes.joined([solve_chunk(chunk, options) for chunk in chunks])


def check_executor(executor: Any) -> None:
    if executor is not None and not callable(getattr(executor, "submit", None)):
        raise ValueError(
            f"executor must be a dask.distributed.Client or have a submit method, not {executor!r}"
        )


def in_order(
    work: Callable[..., Result], inputs: Iterable[Any], executor: Any, workers: int
) -> Generator[Result, None, None]:
    """A `map` that reads only a few inputs ahead, and cancels them if it is closed.

    Without an executor it runs on `workers` threads, and passes `work` a `control` keyword.
    """
    waiting: collections.deque = collections.deque()
    with contextlib.ExitStack() as cleanup:
        if executor is None:
            executor, control = cleanup.enter_context(search_threads(workers))
            work = functools.partial(work, control=control)
        cleanup.callback(lambda: [future.cancel() for future in waiting])
        if is_dask_client(executor):
            yield from _on_cluster(work, iter(inputs), executor, waiting)
            return
        for item in inputs:
            waiting.append(executor.submit(work, item))
            if len(waiting) >= _AHEAD * workers:
                yield waiting.popleft().result()
        while waiting:
            yield waiting.popleft().result()


def _on_cluster(
    work: Callable[..., Result], inputs: Iterator[Any], client: Any, waiting: collections.deque
) -> Iterator[Result]:
    """The slots are counted again and again, since workers come and go."""
    check_cluster(client)
    checked = functools.partial(on_same_version, __version__, work)
    while True:
        room = max(0, _AHEAD * slots(client) - len(waiting))
        for item in itertools.islice(inputs, room):
            # Dask would otherwise hash every input to name its task.
            waiting.append(client.submit(checked, item, pure=False))
        if not waiting:
            return
        if ends_soon(waiting[0]):
            yield waiting.popleft().result()


def _share_out(panel: Panel, executor: Any, memory: int) -> tuple[int, int]:
    """How many chunks run at once, and the observations in each."""
    points = memory // _BYTES_PER_POINT
    if executor is not None:
        return slots(executor), min(points, EXECUTOR_POINTS)
    # On an accelerator one thread prepares a chunk while the other's runs.
    on_cpu = jax.default_backend() == "cpu"
    # A long series cannot be split, so the budget holds by running fewer at once.
    workers = max(1, min(cores() if on_cpu else 2, 2 * points // max(1, panel.longest)))
    points //= workers
    return workers, min(points, _THREAD_POINTS * jax.local_device_count()) if on_cpu else points


def _where_the_data_is(
    panel: Panel, options: Options, client: Any, memory: int
) -> Generator[Outcomes, None, None]:
    """Send the work to a lazy array's blocks, so that no data passes through this process."""
    import dask

    blocks = panel.rows.rechunk(dict.fromkeys(range(1, panel.rows.ndim), -1)).to_delayed()
    check_cluster(client)
    solver = functools.partial(solve_block, options=options, memory=memory)
    work = dask.delayed(functools.partial(on_same_version, __version__, solver))
    futures = client.compute([work(block) for block in blocks.ravel()])
    try:
        for future in futures:
            yield future.result()
    finally:
        client.cancel(futures)


def chunks_of(panel: Panel, points: int, workers: int) -> Iterator[Any]:
    """The rows of each chunk. A small batch is cut finer, to keep every worker busy."""
    most_series = max(1, -(-len(panel) // workers))
    return (rows for _, rows in panel.pieces(points, most_series))
