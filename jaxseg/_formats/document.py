"""The JSON object around a saved result: its version, its kind and its checksum."""

import hashlib
import json
import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from jaxseg._io.atomic import atomically
from jaxseg._version import __version__

FORMAT_VERSION = 3
# Version 3 is version 2 with a list of the details in it that 0.3.0 would pass over. Any other
# result is still written as version 2, so that 0.3.0 can open it.
FEATURES = ("shifts", "aside", "running_total", "cycle_lengths")
DAMAGED = "the file is damaged or cut short; save it again"
_MOST_VALUES, _LARGEST_FILE = 50_000_000, 4 * 2**30


def check_size(values: int) -> None:
    if values > _MOST_VALUES:
        raise ValueError(
            f"a saved result holds its series, of at most {_MOST_VALUES:,} values, and this has "
            f"{values:,}; keep to_frame() instead"
        )


def write(
    path: str | os.PathLike,
    kind: str,
    readable: Mapping[str, Any],
    parts: Any,
    features: Sequence[str] = (),
) -> None:
    """`readable` is for people and other programs. Both it and `parts` are plain JSON."""
    head: dict[str, Any] = {
        "format": "jaxseg",
        "format_version": 3 if features else 2,
        "jaxseg": __version__,
    }
    head |= {"features": list(features)} if features else {}
    text = _standard_text({**head, "kind": kind, **readable, "parts": parts})
    with atomically(Path(path)) as temporary, temporary.open("wb") as file:
        file.write(memoryview(text)[:-1])
        file.write(f', "sha256": "{hashlib.sha256(text).hexdigest()}"}}'.encode())


def read(path: str | os.PathLike) -> dict[str, Any]:
    """The object, if it is a saved result of a known version and its checksum holds."""
    with Path(path).open("rb") as file:
        if not file.read(64).lstrip(b"\xef\xbb\xbf \t\r\n").startswith(b"{"):
            raise ValueError("the file is not a saved jaxseg result, or its start is damaged")
        if os.fstat(file.fileno()).st_size > _LARGEST_FILE:
            raise ValueError("the file is over the limit of 4 GB for a saved result")
        file.seek(0)
        document = json.load(file)
    is_ours, version = document.get("format") == "jaxseg", document.get("format_version")
    if not is_ours and not {"parts", "sha256"} <= set(document):
        raise ValueError("the file is not a saved jaxseg result; those come from a result's save()")
    is_known = version == FORMAT_VERSION and all(
        x in FEATURES for x in document.get("features", [0])
    )
    if is_ours and isinstance(version, int) and version >= FORMAT_VERSION and not is_known:
        raise ValueError(
            f"the file is from a newer jaxseg ({document.get('jaxseg')}, format version "
            f"{version}), and this is {__version__}; upgrade"
        )
    if version != 1 or "sha256" in document:
        expected = document.pop("sha256", None)
        if expected != hashlib.sha256(_standard_text(document, allow_nan=True)).hexdigest():
            raise ValueError(
                "the file is damaged: its content does not match its checksum; save it again"
            )
    return document


def _standard_text(document: dict[str, Any], allow_nan: bool = False) -> bytes:
    """The checksum is of this and not of the file, so that line ends and indents may change."""
    return json.dumps(document, allow_nan=allow_nan).encode()
