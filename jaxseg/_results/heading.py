"""The lines about a whole result that go with its table of changes."""

from typing import TYPE_CHECKING

from jaxseg._results.text import counted, label_text

if TYPE_CHECKING:
    from jaxseg._results.segmentation import Segmentation

# More than these make a line too long to read, and the tables have them all.
_FEW_BREAKS, _FEW_CHANNELS = 4, 20


def lead(result: "Segmentation") -> list[str]:
    """The title, and how the breaks were found."""
    options = result._options
    search = "exact" if result.exact else "not proven optimal"
    if options.step > 1:
        search = f"coarse, step={options.step}"
    if options.robust:
        search += f"; {counted(len(result.outliers), 'innovation')} clipped"
    settings = f"{result.model!r}, min_size={result.min_size}"
    return [result._title(), f"{settings}; criterion {result.criterion:.3f} ({search})"]


def remarks(result: "Segmentation") -> list[str]:
    """Any doubts, and what the segments share."""
    lines, names = [f"Note: {note}." for note in result.notes], result._series.channel_names
    if len(names) > 1:
        named = (f"[{index}] {name}" for index, name in enumerate(names[:_FEW_CHANNELS]))
        lines.append("Channels: " + ", ".join(named) + ", ..." * (len(names) > _FEW_CHANNELS))
    if result.description:
        lines.append(result.description)
    if result.slopes.any():
        lines.append("Rise a row: " + ", ".join(f"{slope:.4g}" for slope in result.slopes))
    if result.shared:
        lines.append("Shared: " + ", ".join(f"{k} {v:.4g}" for k, v in result.shared.items()))
    return lines


def starts(result: "Segmentation", level: float | None) -> list[str]:
    """A few breaks in one line, which programs look for."""
    if not 0 < result.n_breaks <= _FEW_BREAKS:
        return []
    line, labels = ", ".join(map(label_text, result.dates)), result._series.labels
    if (intervals := result._intervals(level)) is not None:
        spans = (map(label_text, ends if labels is None else labels[ends]) for ends in intervals)
        line += f" ({100 * (level or 0):g}% interval: {'; '.join(map(' to '.join, spans))})"
    return [f"New segments start at {line}"]
