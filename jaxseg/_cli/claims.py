"""Keeps two commands from writing one output."""

import contextlib
import contextvars
import hashlib
import sys
from collections.abc import Iterator
from pathlib import Path

import filelock

from jaxseg._io.atomic import blaming

_held: contextvars.ContextVar[dict[Path, filelock.BaseFileLock]] = contextvars.ContextVar("held")


@contextlib.contextmanager
def released_at_the_end() -> Iterator[None]:
    """Around one command. If it is killed, the system releases its locks."""
    token = _held.set({})
    try:
        yield
    finally:
        for path, lock in _held.get().items():
            # Removed while it is still held, so that nobody can lock a file that is about to go.
            # Windows does not allow that, and there the library removes it.
            if sys.platform != "win32":
                with contextlib.suppress(OSError):
                    path.unlink()
            lock.release()
        _held.reset(token)


def claim(*outputs: Path | None) -> None:
    """Hold each output until the command ends. One whose folder is not there yet is passed over."""
    held = _held.get()
    for output in filter(None, outputs):
        # A name of fixed length, since the output's own may be as long as names can be.
        digest = hashlib.sha256(bytes(Path(output.name))).hexdigest()[:16]
        path = output.parent.resolve() / f".jaxseg-{digest}.lock"
        if path in held or not path.parent.is_dir():
            continue
        lock = filelock.FileLock(path)
        with blaming(output, path):
            try:
                lock.acquire(blocking=False)
            except filelock.Timeout:
                raise ValueError(
                    f"another jaxseg command is writing {output}; "
                    "wait for it to end, or choose another output"
                ) from None
        held[path] = lock
