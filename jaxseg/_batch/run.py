"""Runs the chunks of a batch on local threads or on an executor, a bounded number at a time."""

import collections
import contextlib
import functools
import itertools
from collections.abc import Callable, Generator, Iterable, Iterator
from typing import Any, TypeVar

import numpy as np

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
from jaxseg._contract.options import Options
from jaxseg._drive.progress import Meter, search_threads
from jaxseg._search.control import Control
from jaxseg._search.devices import hardware, on_this_default, uses_cards, uses_only_cards
from jaxseg._search.sharing import Allowance, is_worth_a_card, power_below
from jaxseg._version import __version__

Result = TypeVar("Result")

# What a chunk may hold for each of its observations, padding included.
_BYTES_PER_POINT = 1024
# On a CPU larger chunks gain nothing, and leave cores idle at the end. A chunk sent to an
# executor also has to pay for its journey.
_THREAD_POINTS, EXECUTOR_POINTS = 2**15, 2**17
# Final fits do less for each series than a search does, and so need larger stacks.
_FITTED_POINTS = 2**17
# The chunks in hand for each slot.
_AHEAD = 3
# One thread prepares a chunk while the other's is on the cards.
_CARD_THREADS = 2


def run_batch(
    panel: Panel, options: Options, executor: Any, memory: int, progress: bool | None
) -> Outcomes:
    check_executor(executor)
    order = None
    if panel.is_lazy and panel.exog is None and is_dask_client(executor):
        finished = _where_the_data_is(panel, options, executor, memory)
    else:
        workers, points, allowance = _share_out(panel, options, executor, memory)
        if allowance is not None and isinstance(panel.rows, list):
            # Series of like length then share a chunk, and fill the calls of one shape.
            order = np.argsort(-panel.sizes(), kind="stable")
            panel = panel.reordered(order)
        work = functools.partial(solve_chunk, options=options)
        chunks = chunks_of(panel, points, 1 if allowance and executor is None else workers)
        finished = in_order(work, chunks, executor, workers, allowance)

    parts, done = [], 0
    with Meter(progress, "Segmenting") as meter, contextlib.closing(finished):
        for part in finished:
            parts.append(part)
            meter.update(done := done + len(part.status), len(panel))
    outcomes = Outcomes.joined(parts)
    return outcomes if order is None else outcomes.reordered(np.argsort(order))


def over_pieces(work: Callable[..., Result], panel: Panel, memory: int) -> list[Result]:
    """Call `work` on each of the panel's `pieces`, on all cores and with a `control` keyword."""
    points = memory // _BYTES_PER_POINT
    workers = _threads(panel, points)
    pieces = panel.pieces(min(points // workers, _FITTED_POINTS))
    if workers == 1 or panel.points <= _FITTED_POINTS:
        return [work(piece, control=Control()) for piece in pieces]
    with contextlib.closing(in_order(work, pieces, None, workers)) as finished:
        return list(finished)


def solve_block(rows: Any, options: Options, memory: int, blocks: int = 1) -> Outcomes:
    """One of a lazy array's `blocks`, which may be far larger than a chunk, on this thread."""
    panel, points = Panel(rows, range(len(rows))), min(EXECUTOR_POINTS, memory // _BYTES_PER_POINT)
    allowance = None
    if suits_cards(options, blocks * len(panel), blocks * panel.points, points):
        allowance = Allowance(panel.most_in_a_piece(points), points, memory)
    chunks, control = chunks_of(panel, points, workers=1), Control(allowance)
    return Outcomes.joined([solve_chunk(chunk, options, control) for chunk in chunks])


def suits_cards(options: Options, series: int, points: int, chunk_points: int) -> bool:
    """Whether a batch should use any cards that there are.

    A model that chooses among descriptions asks for many kinds of search, a few series at a time,
    and waits on NumPy between them. A card would compile for each kind, and then stand idle.
    So it would for a model without an exact search, which spends its time on fits.
    """
    is_swept = options.model._traits.proves_optimum and not options.model._traits.works_in_numpy
    return is_swept and is_worth_a_card(series, points, chunk_points)


def check_executor(executor: Any) -> None:
    if executor is not None and not callable(getattr(executor, "submit", None)):
        raise ValueError(
            f"executor must be a dask.distributed.Client or have a submit method, not {executor!r}"
        )


def in_order(
    work: Callable[..., Result],
    inputs: Iterable[Any],
    executor: Any,
    workers: int,
    allowance: Allowance | None = None,
) -> Generator[Result, None, None]:
    """A `map` that reads only a few inputs ahead, and cancels them if it is closed.

    Without an executor it runs on `workers` threads, and passes `work` a `control` keyword.
    It does that on an executor too, if there is an allowance.
    """
    waiting: collections.deque = collections.deque()
    with contextlib.ExitStack() as cleanup:
        if executor is None:
            executor, control = cleanup.enter_context(search_threads(workers, allowance))
            work = on_this_default(functools.partial(work, control=control))
        elif allowance is not None:
            work = functools.partial(work, control=Control(allowance))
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


def _share_out(
    panel: Panel, options: Options, executor: Any, memory: int
) -> tuple[int, int, Allowance | None]:
    """How many chunks run at once, the observations in each, and what they may ask of cards."""

    def allowed(points: int, is_forced: bool = False) -> Allowance | None:
        if is_forced or suits_cards(options, len(panel), panel.points, points):
            return Allowance(panel.most_in_a_piece(points), points, memory)
        return None

    points = memory // _BYTES_PER_POINT
    if executor is not None:
        points = min(points, EXECUTOR_POINTS)
        return slots(executor), points, allowed(points)
    found = hardware()
    if uses_cards(found):
        allowance = allowed(power_below(points // _CARD_THREADS), uses_only_cards(found))
        if allowance is not None:
            return _CARD_THREADS, allowance.points, allowance
    workers = _threads(panel, points)
    return workers, min(points // workers, _THREAD_POINTS * len(found.host)), None


def _threads(panel: Panel, points: int) -> int:
    """A long series cannot be split, so the budget holds by running fewer at once."""
    return max(1, min(cores(), 2 * points // max(1, panel.longest)))


def _where_the_data_is(
    panel: Panel, options: Options, client: Any, memory: int
) -> Generator[Outcomes, None, None]:
    """Send the work to a lazy array's blocks, so that no data passes through this process."""
    import dask

    blocks = panel.rows.rechunk(dict.fromkeys(range(1, panel.rows.ndim), -1)).to_delayed()
    check_cluster(client)
    solver = functools.partial(solve_block, options=options, memory=memory, blocks=blocks.size)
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
