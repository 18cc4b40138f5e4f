"""One labelled stretch of a recording, and the labels that no class may take."""

from typing import NamedTuple

SILENCE = "silence"
"""The label of a stretch that is too quiet to name."""
UNKNOWN = "unknown"
"""The label of a sound that is unlike every class."""


class Segment(NamedTuple):
    """From `start` to `stop`, in seconds, with a `confidence` in its `label` from 0 to 1."""

    start: float
    stop: float
    label: str
    confidence: float
