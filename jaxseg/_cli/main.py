"""The `jaxseg` command, and how it ends."""

import contextlib
import re
from typing import Annotated

import typer

from jaxseg._api.caching import cache_compiled_code
from jaxseg._cli import audio, claims, shared, streams
from jaxseg._cli.batch import batch
from jaxseg._cli.segment import segment
from jaxseg._cli.study import study
from jaxseg._cli.testing import examine
from jaxseg._extras import MissingExtraError
from jaxseg._search.engine import engine
from jaxseg._version import __version__

# The last two are what a shell reports of a program that SIGINT or SIGPIPE ended.
_BAD_INPUT, _INTERRUPTED, _NOBODY_READS = 2, 130, 141

app = typer.Typer(add_completion=False, pretty_exceptions_enable=False)
app.command()(segment)
app.command("test")(examine)
app.command()(batch)
app.command()(study)
app.add_typer(audio.app, name="audio")


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"jaxseg {__version__} ({engine()} engine)")
        raise typer.Exit


@app.callback()
def _root(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Show the version and engine.")
    ] = False,
) -> None:
    """Find where time series change their behaviour, by exact minimum description length."""


def run(arguments: list[str]) -> int:
    """Run one command, and return its exit code."""
    try:
        with claims.released_at_the_end(), shared.warnings_as_notices():
            return app(arguments or ["--help"], prog_name="jaxseg", standalone_mode=False) or 0
    except typer.TyperException as error:
        message = f"{error.format_message().rstrip('.')}; see --help"
    except streams.ReaderGoneError:
        return _NOBODY_READS
    except (ValueError, MissingExtraError) as error:
        message = re.sub("average it down$", r"\g<0> with --resample", str(error))
    except OSError as error:
        message = f"{error.filename}: {error.strerror}" if error.filename else str(error)
    except MemoryError:
        message = "there is not enough memory for this input; split it, or use a larger machine"
    shared.notice(f"jaxseg: {message}")
    return _BAD_INPUT


def run_as_process(arguments: list[str]) -> int:
    """`run`, with the settings that only the owner of a process may change."""
    streams.prepare()
    with contextlib.suppress(OSError):
        cache_compiled_code()
    code = run(arguments)
    if code == _INTERRUPTED:
        raise KeyboardInterrupt
    return code
