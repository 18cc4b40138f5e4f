"""Standard output and error for the command's process, which may be closed, full or unread."""

import io
import os
import sys
from typing import Any


class ReaderGoneError(Exception):
    """The program at the other end of the pipe has what it wanted."""


class _Output(io.FileIO):
    """Fails once, by name. What is left is dropped, or Python would report it again at exit."""

    _has_failed = False

    def write(self, content: Any) -> int:
        if self._has_failed:
            return len(content)
        try:
            return super().write(content)
        except OSError as error:
            self._has_failed = True
            if isinstance(error, BrokenPipeError):
                raise ReaderGoneError from error
            raise OSError(error.errno, error.strerror, "standard output") from error


class _Errors(io.FileIO):
    """Drops what cannot be written, since a lost notice is no reason to lose the result."""

    def write(self, content: Any) -> int:
        try:
            return super().write(content)
        except OSError:
            return len(content)


def prepare() -> None:
    for name, number, kind in ("stdout", 1, _Output), ("stderr", 2, _Errors):
        stream = getattr(sys, name)
        # A caller in this process has redirected it, and the descriptor would bypass that.
        if stream is not getattr(sys, f"__{name}__"):
            continue
        # A name that the terminal's encoding lacks should not lose the user their result.
        if stream is not None and stream.isatty():
            stream.reconfigure(errors="backslashreplace")
            continue
        if stream is None:
            # Writes to it fail as to a closed one, and no output file can take its number.
            number = os.open(os.devnull, os.O_RDONLY)
        buffer = io.BufferedWriter(kind(number, "w", closefd=False))
        encoding = getattr(stream, "encoding", None)
        setattr(
            sys, name, io.TextIOWrapper(buffer, encoding, "backslashreplace", line_buffering=True)
        )
