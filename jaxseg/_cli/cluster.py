"""The flags that start or join a Dask cluster."""

import contextlib
import dataclasses
import functools
import logging
import os
from collections.abc import Iterator
from typing import Annotated, Any

import typer

from jaxseg._api.caching import replace_damaged_entries
from jaxseg._cli import shared
from jaxseg._extras import require
from jaxseg._search.devices import hardware
from jaxseg._status import whole_number

_CONNECT_SECONDS = 10


@dataclasses.dataclass(frozen=True)
class ClusterFlags:
    workers: Annotated[
        int | None, typer.Option(help="Start a local Dask cluster of this many processes.")
    ] = None
    cluster: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Join the Dask cluster at this address.")
    ] = None

    def __post_init__(self) -> None:
        if self.workers is not None and self.cluster is not None:
            raise ValueError("--workers starts a cluster and --cluster joins one; give only one")
        if self.workers is not None:
            whole_number("--workers", self.workers, 1, 1024)

    def executor(self) -> contextlib.AbstractContextManager[Any]:
        return _executor(self.workers, self.cluster)


def _card_names() -> list[str]:
    """The GPUs that this process may use, as `CUDA_VISIBLE_DEVICES` would name them."""
    found = hardware()
    count = len(found.cards) if found.platform == "gpu" else 0
    visible = os.environ.get("CUDA_VISIBLE_DEVICES")
    names = visible.split(",") if visible else map(str, range(count))
    return [name.strip() for name in names][:count]


def _worker(nanny: Any, cards: list[str], *arguments: Any, name: int, **options: Any) -> Any:
    """Processes that share a card take turns on it, so those beyond the cards get the CPU."""
    if name < len(cards):
        options["env"] = {"CUDA_VISIBLE_DEVICES": cards[name]}
    elif cards:
        options["env"] = {"CUDA_VISIBLE_DEVICES": "", "JAX_PLATFORMS": "cpu"}
    return nanny(*arguments, name=name, **options)


@contextlib.contextmanager
def _executor(workers: int | None, address: str | None) -> Iterator[Any]:
    if workers is None and address is None:
        yield None
        return
    distributed = require("distributed", "cluster")
    with contextlib.ExitStack() as stack:
        if address is None:
            # This process opens the cards too, and JAX would give it most of their memory.
            os.environ.setdefault("XLA_PYTHON_CLIENT_PREALLOCATE", "false")
            local = distributed.LocalCluster(
                n_workers=workers,
                threads_per_worker=1,
                processes=True,
                worker_class=functools.partial(_worker, distributed.Nanny, _card_names()),
                host="127.0.0.1",
                dashboard_address=None,
                scheduler_kwargs={"dashboard_address": "127.0.0.1:0"},
                silence_logs=logging.ERROR,
            )
            address = stack.enter_context(local).scheduler_address
        try:
            client = stack.enter_context(distributed.Client(address, timeout=_CONNECT_SECONDS))
        except (OSError, ValueError) as error:
            raise ValueError(
                f"no Dask scheduler answers at {address}; check the address, "
                "or use --workers for a local cluster"
            ) from error
        if workers is not None:
            client.run(replace_damaged_entries)
        if not client.nthreads():
            shared.notice("The cluster has no workers yet; waiting for one.")
            client.wait_for_workers(1)
        try:
            yield client
        except (distributed.KilledWorker, distributed.CancelledError) as error:
            raise OSError(f"the cluster lost a chunk ({error}); run again to resume") from error
