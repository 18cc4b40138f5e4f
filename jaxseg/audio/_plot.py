"""Draws a recording's spectrogram with its labels, in memory that its length does not change."""

import math
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from jaxtyping import Float
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from jaxseg.audio._descriptors import frame_shape
from jaxseg.audio._outputs import one_line
from jaxseg.audio._reading import Recording
from jaxseg.audio._segment import SILENCE, UNKNOWN, Segment
from jaxseg.audio._spectra import decibels, power_spectra
from jaxseg.audio._streams import frames

_COLUMNS = 1_600
_RANGE_DB = 70
_GREYS = {UNKNOWN: "0.35", SILENCE: "0.75"}
# Matplotlib's usual colours without its grey, which would look like one of those.
_COLOURS = [
    f"tab:{name}"
    for name in ("blue", "orange", "green", "red", "purple", "brown", "pink", "olive", "cyan")
]
# More lines than this would hide the spectrogram.
_MOST_LINES = 80
_LONGEST_NAME = 32
_LANE_INCHES, _SPECTROGRAM_INCHES = 0.24, 3.2


def draw(recording: Recording, rate: int, segments: Sequence[Segment]) -> Figure:
    names = sorted({segment.label for segment in segments}, key=lambda name: (name in _GREYS, name))
    heights = [_LANE_INCHES * len(names), _SPECTROGRAM_INCHES]
    figure = Figure(figsize=(12, sum(heights) + 1), layout="constrained")
    lanes, below = figure.subplots(2, sharex=True, height_ratios=heights)
    unit, seconds = _time_unit(recording.seconds)

    levels, covered = _spectrogram(recording, rate)
    top = max(levels.max(), 0)
    image = below.imshow(
        levels.T,
        origin="lower",
        aspect="auto",
        extent=(0, covered / seconds, 0, rate / 2000),
        cmap="magma",
        vmin=top - _RANGE_DB,
        vmax=top,
    )
    figure.colorbar(image, ax=below, pad=0.01, label="dB, against the recording's mean")
    below.set(xlim=(0, recording.seconds / seconds), xlabel=f"Time ({unit})")
    below.set_ylabel("Frequency (kHz)")
    if len(segments) <= _MOST_LINES:
        for segment in segments[1:]:
            below.axvline(segment.start / seconds, color="white", linewidth=0.8)

    _draw_lanes(lanes, names, segments, seconds)
    lanes.set_title(one_line(Path(recording.source.name).name), loc="left", parse_math=False)
    return figure


def _draw_lanes(axes: Axes, names: list[str], segments: Sequence[Segment], seconds: int) -> None:
    for lane, name in enumerate(names):
        bars = [
            (segment.start / seconds, (segment.stop - segment.start) / seconds)
            for segment in segments
            if segment.label == name
        ]
        colour = _GREYS.get(name) or _COLOURS[lane % len(_COLOURS)]
        # The edge keeps a segment visible when it is narrower than a pixel.
        axes.broken_barh(bars, (lane - 0.38, 0.76), color=colour, linewidth=0.3)
    texts = [_shortened(one_line(name)) for name in names]
    axes.set_yticks(range(len(names)), texts, parse_math=False)
    axes.set(ylim=(len(names) - 0.5, -0.5), axisbelow=True)
    axes.grid(axis="y", color="0.9")


def _shortened(text: str) -> str:
    return text if len(text) <= _LONGEST_NAME else text[: _LONGEST_NAME - 1] + "…"


def _time_unit(duration: float) -> tuple[str, int]:
    return ("s", 1) if duration <= 600 else ("min", 60) if duration <= 4 * 3600 else ("h", 3600)


def _spectrogram(recording: Recording, rate: int) -> tuple[Float[np.ndarray, "column bin"], float]:
    """The mean power of the frames in each column, and the seconds that the columns cover."""
    size, hop = frame_shape(rate)
    group = math.ceil(recording.seconds * rate / hop / _COLUMNS)
    # Resampling can add a sample, and so a frame.
    sums, counts = np.zeros((_COLUMNS + 1, size // 2 + 1)), np.zeros(_COLUMNS + 1)
    done = 0
    for batch in frames(recording.blocks(rate), size, hop):
        columns = np.minimum((done + np.arange(len(batch))) // group, _COLUMNS)
        np.add.at(sums, columns, power_spectra(batch))
        np.add.at(counts, columns, 1)
        done += len(batch)
    used = np.count_nonzero(counts)
    return decibels(sums[:used] / counts[:used, None]), used * group * hop / rate
