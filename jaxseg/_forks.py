"""Refuses work that would hang in a forked process, which has JAX's queues and not its threads."""

import contextlib
import os
import sys
from collections.abc import Iterator

_has_lost_threads = False


def refuse_if_forked() -> None:
    if _has_lost_threads:
        raise RuntimeError(
            "this process was forked after JAX had started, so this call would hang; spawn the "
            'workers instead, with multiprocessing.get_context("spawn"), or use segment_batch'
        )


@contextlib.contextmanager
def float64() -> Iterator[None]:
    """The block in which a top-level function compiles and runs JAX code."""
    import jax

    from jaxseg._search.devices import usable_default

    refuse_if_forked()
    with jax.enable_x64(True), jax.default_device(usable_default()):
        yield


def _after_fork() -> None:
    global _has_lost_threads
    # Not its accessor, which takes a lock that a thread of the parent may have held.
    _has_lost_threads = bool(getattr(sys.modules.get("jax._src.xla_bridge"), "_backends", None))


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_after_fork)
