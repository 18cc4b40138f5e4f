"""Progress on standard error, and waiting in a way that Ctrl-C can end."""

import concurrent.futures
import contextlib
import sys
import time
from collections.abc import Callable, Iterator
from typing import Any, Self, TypeVar

from jaxseg._search.control import Control
from jaxseg._search.devices import on_this_default
from jaxseg._search.sharing import Allowance

Result = TypeVar("Result")

# Work that ends sooner shows no bar unless one was asked for.
_QUIET_SECONDS = 2.0
_POLL_SECONDS = 0.1
# No search of this many points takes long, and starting a thread would double the usual one.
_BRIEF = 4096
# It lives for ever, since an interrupted call leaves the kernel running and reading it.
_UNWATCHED = Control()


class Meter:
    """A progress bar: always if `show` is True, and if None, for long work in a terminal."""

    def __init__(self, show: bool | None, description: str) -> None:
        self._description = description
        self._bar: Any = None
        self._due = time.monotonic() + (0 if show else _QUIET_SECONDS)
        self._wanted = (sys.stderr is not None and sys.stderr.isatty()) if show is None else show

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        if self._bar is not None:
            self._bar.stop()

    def update(self, done: int, total: int) -> None:
        if self._bar is None:
            if not self._wanted or time.monotonic() < self._due:
                return
            from rich.console import Console
            from rich.progress import Progress

            self._bar = Progress(console=Console(stderr=True), redirect_stdout=False)
            self._bar.add_task(self._description)
            self._bar.start()
        self._bar.update(self._bar.task_ids[0], completed=min(done, total), total=max(total, 1))


@contextlib.contextmanager
def search_threads(
    count: int, allowance: Allowance | None = None
) -> Iterator[tuple[concurrent.futures.Executor, Control]]:
    """Threads for searches, which are told to stop, and not waited for, when the block ends."""
    pool, control = concurrent.futures.ThreadPoolExecutor(count, "jaxseg"), Control(allowance)
    try:
        yield pool, control
    finally:
        control.stop()
        pool.shutdown(wait=False, cancel_futures=True)


def watched(work: Callable[[Control], Result], n: int, progress: bool | None) -> Result:
    """Run a search of `n` points, if long in a thread, leaving this one to draw and take Ctrl-C."""
    if n <= _BRIEF and not progress:
        return work(_UNWATCHED)
    with Meter(progress, "Searching") as meter, search_threads(1) as (pool, control):
        future = pool.submit(on_this_default(work), control)
        while not concurrent.futures.wait([future], _POLL_SECONDS).done:
            meter.update(control.positions_done, control.positions_planned)
        result = future.result()
        meter.update(1, 1)
        return result
