"""What the commands have in common: arguments, messages and the compilation cache."""

import contextlib
import os
import sys
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Annotated, Any

import jax
import platformdirs
import typer

from jaxseg._printable import printable as printable
from jaxseg._search.forecast import SlowSearchWarning

File = Annotated[
    Path,
    typer.Argument(help="A text table, workbook, JSON, Parquet or .npy file, or - for a pipe."),
]
SeriesId = Annotated[
    str | None, typer.Option("--id", help="The column that names the series in a long table.")
]


def notice(*messages: str) -> None:
    for message in messages:
        print(printable(" ".join(message.splitlines())), file=sys.stderr)


@contextlib.contextmanager
def warnings_as_notices() -> Iterator[None]:
    """Show a warning of a slow search as one line, without Python's file and source."""
    usual = warnings.showwarning

    def show(message: Warning | str, category: type[Warning], *place: Any, **more: Any) -> None:
        if category is SlowSearchWarning:
            notice(f"jaxseg: {message}")
        else:
            usual(message, category, *place, **more)

    warnings.showwarning = show
    try:
        yield
    finally:
        warnings.showwarning = usual


def inputs(file: Path) -> list[Path]:
    """What no output may replace. Standard input may be a file that the shell opened."""
    return [Path("/dev/stdin") if str(file) == "-" else file]


@contextlib.contextmanager
def naming(path: Path) -> Iterator[None]:
    """Say which file a `ValueError` is about."""
    try:
        yield
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from error


def keep_compiled_code() -> None:
    """Turn on JAX's persistent cache, here and in workers, unless the user has set it up."""
    if "JAX_COMPILATION_CACHE_DIR" not in os.environ:
        folder = platformdirs.user_cache_path("jaxseg")
        try:
            folder.mkdir(parents=True, exist_ok=True, mode=0o700)
        except OSError:
            return
        if not os.access(folder, os.W_OK):
            return
        _configure("jax_compilation_cache_dir", str(folder))
    _configure("jax_persistent_cache_min_compile_time_secs", 0)


def _configure(name: str, value: object) -> None:
    if name.upper() not in os.environ:
        os.environ[name.upper()] = str(value)
        jax.config.update(name, value)
