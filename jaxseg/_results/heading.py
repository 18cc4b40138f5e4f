"""The lines about a whole result that go with its table of changes."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np
from jaxtyping import Int

from jaxseg._contract.answer import Answer, Findings
from jaxseg._contract.series import Series
from jaxseg._drive.solve import Settled
from jaxseg._results.text import counted, label_text

# More than these make a line too long to read, and the tables have them all.
_FEW_BREAKS, _FEW_CHANNELS = 4, 20
_WIDTH = 100


def settings(settled: Settled, answer: Answer, clipped: int | None) -> str:
    """How the breaks were found. `clipped` is None unless the search was robust."""
    model, _, rules = settled
    search = "exact" if answer.findings.exact else "not proven optimal"
    if rules.step > 1:
        search = f"coarse, step={rules.step}"
    if clipped is not None:
        search += f"; {counted(clipped, 'innovation')} clipped"
    return f"{model!r}, min_size={rules.min_size}; criterion {answer.criterion:.3f} ({search})"


def remarks(
    series: Series, findings: Findings, notes: Sequence[str], description: str | None
) -> list[str]:
    """Any cautions, and what the segments share."""
    lines, names = [f"Note: {note}." for note in notes], series.channel_names
    if len(names) > 1:
        named = (f"[{index}] {name}" for index, name in enumerate(names[:_FEW_CHANNELS]))
        lines.append("Channels: " + ", ".join(named) + ", ..." * (len(names) > _FEW_CHANNELS))
    if description:
        lines.append(description)
    if (slopes := findings.details.get("slopes", np.zeros(0))).any():
        lines += _listed("Rise a row:", [f"{slope:.4g}" for slope in slopes])
    if findings.shared:
        lines += _listed("Shared:", list(_with_errors(findings.shared)))
    return lines


def starts(
    series: Series,
    breaks: Int[np.ndarray, " break"],
    intervals: Int[np.ndarray, "break 2"] | None,
    level: float | None,
) -> list[str]:
    """A few breaks in one line, which programs look for."""
    if not 0 < len(breaks) <= _FEW_BREAKS:
        return []
    line, labels = ", ".join(map(label_text, series.dates(breaks))), series.labels
    if intervals is not None:
        spans = (map(label_text, ends if labels is None else labels[ends]) for ends in intervals)
        line += f" ({100 * (level or 0):g}% interval: {'; '.join(map(' to '.join, spans))})"
    return [f"New segments start at {line}"]


def _with_errors(shared: Mapping[str, float]) -> Iterator[str]:
    for name, value in shared.items():
        if f"{name}_se" in shared:
            yield f"{name} {value:.4g} (se {shared[f'{name}_se']:.2g})"
        elif not (name.endswith("_se") and name.removesuffix("_se") in shared):
            yield f"{name} {value:.4g}"


def _listed(title: str, items: Sequence[str]) -> list[str]:
    """A list on as many lines as it takes, with no item split."""
    lines = [title]
    for item in items:
        if len(lines[-1]) + len(item) + 2 > _WIDTH and lines[-1] != title:
            lines.append(" " * len(title))
        lines[-1] += f" {item},"
    return [*lines[:-1], lines[-1].removesuffix(",")]
