"""Writes a file so that it is either whole or absent."""

import contextlib
import os
import threading
from collections.abc import Iterator
from pathlib import Path


@contextlib.contextmanager
def atomically(path: Path, scratch: Path | None = None) -> Iterator[Path]:
    """Yield a temporary name, in `scratch` or beside `path`, and rename it to `path` on success."""
    folder = scratch or path.parent
    if not folder.is_dir():
        raise FileNotFoundError(2, "No such folder", str(folder))
    temporary = folder / f".{path.name[:50]}.{os.getpid()}.{threading.get_native_id()}.tmp"
    try:
        with blaming(path, temporary):
            yield temporary
            # Without a sync, a power cut could leave the new name on an empty file.
            with temporary.open("rb+") as file:
                os.fsync(file.fileno())
            temporary.replace(path)
    finally:
        with contextlib.suppress(OSError):
            temporary.unlink()


@contextlib.contextmanager
def blaming(path: Path, stand_in: Path) -> Iterator[None]:
    """Make an OSError name `path`, if it names `stand_in` or, as for a full disk, no file."""
    try:
        yield
    except OSError as error:
        if error.errno is None or error.filename not in (None, str(stand_in), stand_in):
            raise
        raise OSError(error.errno, os.strerror(error.errno), str(path)) from error
