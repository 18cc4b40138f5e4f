"""Fitted segments as table rows."""

import dataclasses
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from jaxtyping import Int

from jaxseg._contract.answer import Answer, Segment
from jaxseg._contract.series import Series

if TYPE_CHECKING:
    import pandas as pd

Row = dict[str, Any]

_LEADING = {
    **dict.fromkeys(["series", "status", "error"]),
    **dict.fromkeys(["segment", "start", "stop"], "Int64"),
    **dict.fromkeys(["first", "last"]),
    "order": "Int64",
}
CHOICE_COLUMNS: dict[str, str | None] = {"structure": None}
INTERVAL_COLUMNS = {
    "start_low": "Int64",
    "start_high": "Int64",
    "first_low": None,
    "first_high": None,
}


def in_input_rows(segment: Segment, series: Series) -> Segment:
    """The segment with its gaps put back, each going to the segment before it."""
    if series.kept is None:
        return segment
    start = int(series.kept[segment.start]) if segment.start else 0
    stop = int(series.kept[segment.stop]) if segment.stop < len(series.kept) else series.rows
    residuals = np.full((stop - start, *segment.residuals.shape[1:]), np.nan)
    residuals[series.kept[segment.start : segment.stop] - start] = segment.residuals
    return dataclasses.replace(segment, start=start, stop=stop, residuals=residuals)


def segment_rows(
    segments: Sequence[Segment], series: Series, intervals: Int[np.ndarray, "break 2"] | None
) -> list[Row]:
    """One row a segment. The columns of labels are there only for a series that has them."""
    labels, rows = series.labels, []
    for number, segment in enumerate(segments):
        placed = in_input_rows(segment, series)
        row: Row = {"segment": number, "start": placed.start, "stop": placed.stop}
        if labels is not None:
            first, last = series.positions([segment.start, segment.stop - 1])
            row |= {"first": labels[first], "last": labels[last]}
        row["order"] = segment.order
        if segment.structure is not None:
            row["structure"] = segment.structure
        for name, estimate in segment.params.items():
            row |= {name: estimate, f"{name}_se": segment.stderr[name]}
        if intervals is not None:
            low, high = intervals[number - 1].tolist() if number else (0, 0)
            row |= {"start_low": low, "start_high": high}
            if labels is not None:
                ends = (labels[low], labels[high]) if number else (row["first"],) * 2
                row |= dict(zip(("first_low", "first_high"), ends, strict=True))
        rows.append(row)
    return rows


def all_columns(parameters: Iterable[str], *extras: dict[str, str | None]) -> dict[str, str | None]:
    """The columns of a table of segments in order, each with its dtype if that is fixed."""
    estimates = [name + end for name in parameters for end in ("", "_se")]
    columns = _LEADING | dict.fromkeys(estimates, "float64")
    for extra in extras:
        columns |= extra
    return columns


def merged_names(lists: Iterable[Sequence[str]]) -> list[str]:
    """Every name once, in an order that agrees with each list."""
    merged: list[str] = []
    for names in dict.fromkeys(map(tuple, lists)):
        place = 0
        for name in names:
            if name not in merged:
                merged.insert(place, name)
            place = merged.index(name) + 1
    return merged


def segment_frame(rows: Sequence[Row], parameters: Iterable[str]) -> "pd.DataFrame":
    """The rows as a table, without the columns that none of them has."""
    import pandas as pd

    present = {name for row in rows for name in row}
    columns = all_columns(parameters, CHOICE_COLUMNS, INTERVAL_COLUMNS)
    return pd.DataFrame(rows, columns=[name for name in columns if name in present])


def count_frame(answers: Sequence[Answer], series: Series) -> "pd.DataFrame":
    import pandas as pd

    least = min(answer.criterion for answer in answers)
    rows = [
        {
            "n_breaks": len(answer.breaks),
            "criterion": answer.criterion,
            "excess": answer.criterion - least,
            "breaks": series.positions(answer.breaks).tolist(),
            "dates": series.dates(answer.breaks).tolist(),
        }
        for answer in answers
    ]
    return pd.DataFrame(rows).set_index("n_breaks")
