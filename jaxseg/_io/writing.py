"""Writes tables as CSV or Parquet, so that a file is either whole or absent."""

import hashlib
import re
import shutil
from collections.abc import Sequence
from pathlib import Path

import pandas as pd

from jaxseg._extras import require
from jaxseg._io.atomic import atomically
from jaxseg._printable import printable

SUFFIXES = (".csv", ".parquet")
_FORMULA = re.compile(r"[=@\t\r]|[-+](?!\d+\.?\d*$)")


def check_output(path: Path, inputs: Sequence[Path], suffixes: Sequence[str] = SUFFIXES) -> None:
    """Refuse, before any work is done, an output that could not or must not be written."""
    if path.suffix.lower() not in suffixes or path.is_dir():
        raise ValueError(f"the output {path} must be a file ending in {' or '.join(suffixes)}")
    if path.exists() and any(source.exists() and path.samefile(source) for source in inputs):
        raise ValueError(f"the output {path} is an input; choose another name")
    if _is_parquet(path):
        require("pyarrow", "files")
    path.parent.mkdir(parents=True, exist_ok=True)


def write_table(frame: pd.DataFrame, path: Path) -> None:
    with atomically(path) as temporary:
        if _is_parquet(path):
            frame.to_parquet(temporary, index=False)
        else:
            text = [name for name in frame if frame[name].dtype.kind in "OUT"]
            inert = {str(name): frame[name].map(_inert, na_action="ignore") for name in text}
            safe = frame.assign(**inert).rename(columns=_inert_name)
            safe.to_csv(temporary, index=False, lineterminator="\n")


def join_tables(parts: Sequence[Path], path: Path, scratch: Path) -> None:
    """Concatenate files with the same columns, one at a time."""
    with atomically(path, scratch) as temporary:
        if _is_parquet(path):
            parquet = require("pyarrow.parquet", "files")
            with parquet.ParquetWriter(temporary, parquet.read_schema(parts[0])) as writer:
                for part in parts:
                    writer.write_table(parquet.read_table(part))
            return
        with temporary.open("wb") as whole:
            for part in parts:
                with part.open("rb") as file:
                    if part != parts[0]:
                        file.readline()
                    shutil.copyfileobj(file, whole)


def file_digest(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def _is_parquet(path: Path) -> bool:
    return path.suffix.lower() == ".parquet"


def _inert(value: object) -> object:
    """The value with a leading apostrophe, if a spreadsheet would run it as a formula."""
    if not isinstance(value, str):
        return value
    return "'" * bool(_FORMULA.match(value)) + printable(value, keep="\t")


def _inert_name(name: object) -> str:
    """A column's name on one line, since `join_tables` takes the first line for the header."""
    return str(_inert(name)).replace("\n", "\\n")
