"""What an executor's workers can take, and whether they run this jaxseg."""

import os
from collections.abc import Callable
from typing import Any

from jaxseg._version import __version__

_POLL_SECONDS = 1.0


def cores() -> int:
    affinity = getattr(os, "sched_getaffinity", None)
    return len(affinity(0)) if affinity else os.cpu_count() or 1


def is_dask_client(executor: Any) -> bool:
    return hasattr(executor, "scheduler_info")


def slots(executor: Any) -> int:
    """How many tasks an executor can run at once, as far as it tells."""
    return max(1, sum(executor.nthreads().values())) if is_dask_client(executor) else cores()


def ends_soon(future: Any) -> bool:
    """Waits a moment for a Dask future, after which the cluster is worth counting again."""
    try:
        future.exception(_POLL_SECONDS)
    except TimeoutError:
        return False
    return True


def check_cluster(client: Any) -> None:
    """Before any task is sent, since one that cannot be unpacked fails with no useful word."""

    # Being local, this is sent as code, and so runs even where jaxseg is missing.
    def version() -> str | None:
        try:
            import jaxseg
        except ImportError:
            return None
        return jaxseg.__version__

    _require_version("the scheduler", client.run_on_scheduler(version), __version__)
    for address, found in client.run(version, on_error="ignore").items():
        _require_version(f"the worker {address}", found, __version__)


def on_same_version(wanted: str, work: Callable[[Any], Any], item: Any) -> Any:
    """Runs on a worker, which may have joined since the cluster was checked."""
    _require_version("a worker", __version__, wanted)
    return work(item)


def _require_version(who: str, found: str | None, wanted: str) -> None:
    if found != wanted:
        raise ValueError(
            f"{who} has {f'jaxseg {found}' if found else 'no jaxseg'} and this process has "
            f"{wanted}; install the same version on the scheduler and on every worker"
        )
