"""Fitted segments as table rows and as text."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from jaxseg._models.base import Model, Segment

if TYPE_CHECKING:
    import pandas as pd


def segment_rows(segments: Sequence[Segment], labels: Any) -> list[dict[str, Any]]:
    """One row a segment. `first` and `last` are there only for a series with labels."""
    rows = []
    for number, segment in enumerate(segments):
        row: dict[str, Any] = {"segment": number, "start": segment.start, "stop": segment.stop}
        if labels is not None:
            row |= {"first": labels[segment.start], "last": labels[segment.stop - 1]}
        row["order"] = segment.order
        for name, estimate in segment.params.items():
            row |= {name: estimate, f"{name}_se": segment.stderr[name]}
        rows.append(row)
    return rows


def all_columns(model: Model) -> dict[str, str | None]:
    """Every column that a table of this model's segments can have, and its dtype if fixed."""
    estimates = [name + end for name in model.parameter_names() for end in ("", "_se")]
    return {
        **dict.fromkeys(["series", "status", "error"]),
        **dict.fromkeys(["segment", "start", "stop"], "Int64"),
        **dict.fromkeys(["first", "last"]),
        "order": "Int64",
        **dict.fromkeys(estimates, "float64"),
    }


def segment_frame(rows: Sequence[dict[str, Any]], model: Model) -> "pd.DataFrame":
    """The rows as a table, without the columns that none of them has."""
    import pandas as pd

    present = {name for row in rows for name in row}
    return pd.DataFrame(rows, columns=[name for name in all_columns(model) if name in present])


def label_text(label: Any) -> str:
    """A label as people write it: a date without its midnight."""
    return str(label).removesuffix(" 00:00:00")


def describe(segments: Sequence[Segment], labels: Any) -> list[str]:
    """A heading and a small table of parameters for each segment."""
    lines = []
    for number, segment in enumerate(segments):
        span = f"[{segment.start}:{segment.stop}]"
        if labels is not None:
            first, last = labels[segment.start], labels[segment.stop - 1]
            span = f"{label_text(first)} to {label_text(last)} {span}"
        lines += ["", f"Segment {number}: {span}, order {segment.order}"]
        for name, estimate in segment.params.items():
            lines.append(f"  {name:<10}{estimate:>13.5g}  (se {segment.stderr[name]:.3g})")
        if segment.at_floor:
            lines.append("  The noise here is too small to measure; sigma is the floor.")
    return lines
