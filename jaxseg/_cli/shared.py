"""What the commands have in common: flags, messages and the compilation cache."""

import contextlib
import os
import re
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Annotated, Literal

import jax
import platformdirs
import typer

_SEARCH = "Search"

ModelName = Annotated[
    Literal["ar"], typer.Option(help="What one segment is.", rich_help_panel=_SEARCH)
]
MaxOrder = Annotated[
    int | None,
    typer.Option(help="The highest AR order. Usually 10.", rich_help_panel=_SEARCH),
]
Estimator = Annotated[
    Literal["ls", "yw"],
    typer.Option(help="Least squares or Yule-Walker.", rich_help_panel=_SEARCH),
]
MinSize = Annotated[
    int | None,
    typer.Option(help="The least length of a segment. Usually 20.", rich_help_panel=_SEARCH),
]
NBreaks = Annotated[
    int | None, typer.Option(help="Find exactly this many breaks.", rich_help_panel=_SEARCH)
]
MaxBreaks = Annotated[
    int | None, typer.Option(help="Find at most this many breaks.", rich_help_panel=_SEARCH)
]
Penalty = Annotated[
    float | None,
    typer.Option(help="The price of a break, in place of MDL's own.", rich_help_panel=_SEARCH),
]
Step = Annotated[
    int,
    typer.Option(
        help="Search a grid of this spacing, then refine. Not exact.", rich_help_panel=_SEARCH
    ),
]
Time = Annotated[str | None, typer.Option(help='The column of dates or times, or "" for none.')]

_CONTROL_CHARACTERS = re.compile(r"[\x00-\x09\x0b-\x1f\x7f-\x9f]")


def printable(text: str) -> str:
    """Names and labels come from files, and must not reach a terminal as commands."""
    return _CONTROL_CHARACTERS.sub(lambda match: repr(match[0])[1:-1], text)


def notice(message: str) -> None:
    print(printable(" ".join(message.splitlines())), file=sys.stderr)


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
