"""Keeps outputs off inputs, and users' names from being taken for anything but text."""

import re
from collections.abc import Iterable, Sequence
from pathlib import Path

from jaxseg._extras import require

TABLE_SUFFIXES, PLOT_SUFFIXES = (".csv", ".parquet"), (".png", ".pdf", ".svg")
_CONTROL = re.compile(r"[\x00-\x1f\x7f-\x9f\u2028\u2029\ud800-\udfff]")
# A quotation mark too, since a spreadsheet would strip it and look at what follows.
_FORMULA = re.compile(r'\s*[=@+"-]')


def one_line(name: str) -> str:
    """With tabs, line ends and other control characters spelled out."""
    return _CONTROL.sub(lambda match: repr(match[0])[1:-1], name)


def tab_field(name: str) -> str:
    """For tab-separated files, which have no quoting and often end up in spreadsheets."""
    text = one_line(name)
    return f"'{text}" if _FORMULA.match(text) else text


def check_outputs(outputs: Sequence[Path], inputs: Iterable[Path]) -> None:
    """Refuse outputs that could not or must not be written."""
    inputs = [path for path in inputs if path.exists()]
    for index, path in enumerate(outputs):
        if path.exists() and not path.is_file():
            raise ValueError(f"the output {path} is a folder or a device; name a file")
        if path.exists() and any(map(path.samefile, inputs)):
            raise ValueError(f"the output {path} is an input; choose another name")
        if path.resolve() in map(Path.resolve, outputs[:index]):
            raise ValueError(f"the output {path} is named twice; give each its own name")
        if not (above := next(filter(Path.exists, path.absolute().parents))).is_dir():
            raise ValueError(f"the output {path} is under {above}, which is not a folder")


def check_suffix(path: Path, suffixes: Sequence[str]) -> None:
    if path.suffix.lower() not in suffixes:
        raise ValueError(f"the output {path} must end in {' or '.join(suffixes)}")
    if path.suffix.lower() == ".parquet":
        require("pyarrow", "files")
