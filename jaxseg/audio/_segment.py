"""One labelled stretch of a recording, and the labels that no class may take."""

from typing import NamedTuple

SILENCE, UNKNOWN = "silence", "unknown"


class Segment(NamedTuple):
    """From `start` to `stop`, in seconds, with a `confidence` in its `label` from 0 to 1."""

    start: float
    stop: float
    label: str
    confidence: float
