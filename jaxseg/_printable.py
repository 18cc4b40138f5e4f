"""Names and labels come from files, and must not reach a terminal as commands."""

import re
from collections.abc import Iterable

# Control characters but the line end, and those that reverse the direction of what follows.
_CONTROLS = re.compile("[\x00-\x09\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069]")


def printable(text: str, keep: str = "") -> str:
    """With such characters spelled out, unless they are in `keep`."""
    return _CONTROLS.sub(lambda found: found[0] if found[0] in keep else repr(found[0])[1:-1], text)


def printable_lines(lines: Iterable[str]) -> str:
    """A line end inside a name is spelled out too, so that it cannot forge a line."""
    return "\n".join(printable(line).replace("\n", "\\n") for line in lines)
