"""Keeps two commands from writing one output."""

import contextlib
import contextvars
import hashlib
import sys
from collections.abc import Iterator
from pathlib import Path

import filelock

from jaxseg._io.atomic import blaming

_BUSY = "another jaxseg command is writing {}; wait for it to end, or choose another output"
_MARKER = ".marker"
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
            # Windows does not allow that. There the library removes it, as it does a marker.
            if sys.platform != "win32" and not isinstance(lock, filelock.SoftFileLock):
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
        with blaming(output, path), blaming(output, path.with_suffix(_MARKER)):
            held[path] = _system_lock(path, output) or _marker(path.with_suffix(_MARKER), output)


def _system_lock(path: Path, output: Path) -> filelock.BaseFileLock | None:
    """The lock, or None on a file system that has no locks, as some NFS and cluster ones."""
    lock = filelock.FileLock(path, fallback_to_soft=False)
    try:
        lock.acquire(blocking=False)
    except filelock.Timeout:
        raise ValueError(_BUSY.format(output)) from None
    except PermissionError:
        raise
    except OSError:
        # Each file system says so with an error of its own. Any other fault stops the marker too.
        with contextlib.suppress(OSError):
            path.unlink()
        return None
    return lock


def _marker(path: Path, output: Path) -> filelock.BaseFileLock:
    """A file whose presence is the lock, and which can therefore outlive a killed command."""
    lock = filelock.SoftFileLock(path)
    try:
        lock.acquire(blocking=False)
    except filelock.Timeout:
        raise ValueError(f"{_BUSY.format(output)}; if it was killed, remove {path}") from None
    return lock
