"""The labelled segments of one recording, as a table, as label files and as a picture."""

import os
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from jaxseg._io.writing import atomically, write_table
from jaxseg.audio._outputs import (
    PLOT_SUFFIXES,
    TABLE_SUFFIXES,
    check_outputs,
    check_suffix,
    tab_field,
)
from jaxseg.audio._reading import Recording
from jaxseg.audio._segment import Segment

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

_RAVEN_COLUMNS = (
    *("Selection", "View", "Channel", "Begin Time (s)", "End Time (s)"),
    *("Low Freq (Hz)", "High Freq (Hz)", "Annotation", "Confidence"),
)


class Labelling:
    """Segments that cover a recording, with no two neighbours alike. Made by `label`."""

    def __init__(self, segments: Sequence[Segment], recording: Recording, rate: int) -> None:
        self._segments, self._recording, self._rate = tuple(segments), recording, rate

    @property
    def segments(self) -> tuple[Segment, ...]:
        """The segments, in order."""
        return self._segments

    @property
    def duration(self) -> float:
        """The seconds that could be read."""
        return self._recording.seconds

    def to_frame(self) -> "pd.DataFrame":
        """A row for each segment."""
        import pandas as pd

        return pd.DataFrame(list(self._segments), columns=list(Segment._fields))

    def totals(self) -> "pd.DataFrame":
        """For each label, the longest first: its `segments`, `seconds` and `share` of the time."""
        frame = self.to_frame()
        frame["length"] = frame["stop"] - frame["start"]
        totals = frame.groupby("label").agg(segments=("length", "size"), seconds=("length", "sum"))
        totals["share"] = totals["seconds"] / self.duration
        return totals.sort_values("seconds", ascending=False, kind="stable")

    def plot(self) -> "Figure":
        """A spectrogram, under a lane for each label. It reads the recording again."""
        from jaxseg.audio._plot import draw

        return draw(self._recording, self._rate, self._segments)

    def save_table(self, path: str | os.PathLike[str]) -> None:
        """Write `to_frame` as a .csv or .parquet file."""
        write_table(self.to_frame(), self._output(path, TABLE_SUFFIXES))

    def save_audacity(self, path: str | os.PathLike[str]) -> None:
        """Write a label track, for Audacity's File > Import > Labels."""
        rows = (
            (f"{start:.6f}", f"{stop:.6f}", tab_field(name))
            for start, stop, name, _ in self._segments
        )
        _write_tabbed(self._output(path), rows)

    def save_raven(self, path: str | os.PathLike[str]) -> None:
        """Write a Raven selection table, whose boxes span the frequencies that were used."""
        source = self._recording.source
        channel, top = source.channel or 1, min(self._rate, source.rate) / 2
        rows = (
            (
                *(number, "Spectrogram 1", channel, f"{start:.6f}", f"{stop:.6f}"),
                *(0.0, top, tab_field(name), f"{confidence:.3f}"),
            )
            for number, (start, stop, name, confidence) in enumerate(self._segments, 1)
        )
        _write_tabbed(self._output(path), [_RAVEN_COLUMNS, *rows])

    def save_plot(self, path: str | os.PathLike[str]) -> None:
        """Write `plot` as a .png, .pdf or .svg file."""
        output = self._output(path, PLOT_SUFFIXES)
        with atomically(output) as temporary:
            self.plot().savefig(temporary, format=output.suffix[1:].lower(), dpi=150)

    def __repr__(self) -> str:
        return f"Labelling(segments={len(self._segments)}, duration={self.duration:.2f})"

    def _output(self, path: str | os.PathLike[str], suffixes: Sequence[str] = ()) -> Path:
        path, content = Path(path), self._recording.source.content
        if suffixes:
            check_suffix(path, suffixes)
        check_outputs([path], [content] if isinstance(content, Path) else [])
        path.parent.mkdir(parents=True, exist_ok=True)
        return path


def _write_tabbed(path: Path, rows: Iterable[Sequence[object]]) -> None:
    with atomically(path) as temporary, temporary.open("w", encoding="utf-8", newline="") as file:
        file.writelines("\t".join(map(str, row)) + "\n" for row in rows)
