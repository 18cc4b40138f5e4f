"""The changes at the breaks, as table rows and as text."""

import math
from collections.abc import Hashable, Iterable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from jaxtyping import Int

from jaxseg._contract.account import KINDS, Difference
from jaxseg._contract.series import Series
from jaxseg._inference.changes import Change
from jaxseg._printable import printable_lines
from jaxseg._results.tables import Row
from jaxseg._results.text import label_text

if TYPE_CHECKING:
    import pandas as pd

VALUES = [f"{kind}_{side}" for kind in KINDS for side in ("before", "after")]
_COLUMNS = {
    **{"position": "int64", "date": None, "low": "Int64", "high": "Int64", "evidence": "float64"},
    **dict.fromkeys(["channels", "what"], "object"),
    **dict.fromkeys(VALUES, "float64"),
    **dict.fromkeys(["measure", "channel"], "object"),
    "rows": "int64",
}
# What a table of segments gains, about the break at each one's start.
SEGMENT_COLUMNS: dict[str, str | None] = {
    name: "float64" if dtype == "float64" else None for name, dtype in list(_COLUMNS.items())[4:-1]
}
_MEASURES = {"level": "level", "trend": "rise a row", "scale": "noise sd", "rate": "rate"}
_MOST_LINES = 4
# Evidence under this many nats is called weak.
_WEAK = 3
# A shape can change and keep its period or its range.
_SAME_SIZE = 0.03


def change_rows(
    changes: Sequence[Change],
    series: Series,
    breaks: Int[np.ndarray, " break"],
    intervals: Int[np.ndarray, "break 2"] | None,
    by_channel: bool = False,
) -> list[Row]:
    """A row a break. `breaks` count the observations used, and `intervals` the input's rows."""
    rows, is_several = [], (series.shape.channels or 1) > 1
    places = zip(changes, series.positions(breaks).tolist(), series.dates(breaks), strict=True)
    for index, (change, position, date) in enumerate(places):
        low, high = (None, None) if intervals is None else intervals[index].tolist()
        common = {"position": position, "date": date, "low": low, "high": high}
        for channel in change.channels if by_channel else [change.named[0].channel]:
            named = [channel] if by_channel else change.channels
            row = common | {"evidence": change.evidence}
            row["channels"] = tuple(_name(series, one) for one in named if is_several)
            row["what"] = change.what(channel if by_channel else None)
            row |= _values(change, channel)
            row["channel"] = _name(series, channel) if is_several else None
            rows.append(row | {"rows": change.rows})
    return rows


def change_frame(rows: Sequence[Row], leading: Sequence[str] = ()) -> "pd.DataFrame":
    """The rows as a table of fixed columns, so that a program need not ask which are there."""
    import pandas as pd

    def column(values: list, dtype: str | None) -> Any:
        # A Series costs more to make than a short table does.
        is_plain = dtype in ("int64", "float64")
        return np.array(values, dtype) if is_plain else pd.Series(values, dtype=dtype)

    columns = {
        name: column([row[name] for row in rows], dtype)
        for name, dtype in (dict.fromkeys(leading) | _COLUMNS).items()
    }
    return pd.DataFrame(columns)


def at_segment_starts(rows: Sequence[Row]) -> list[Row]:
    """Columns for a table of segments, of which the first follows no break."""
    found: list[Row] = [{}]
    for row in rows:
        names = {"channels": ", ".join(map(str, row["channels"])) or None}
        names["channel"] = None if row["channel"] is None else str(row["channel"])
        found.append({name: row[name] for name in SEGMENT_COLUMNS} | names)
    return found


def with_changes(segments: "pd.DataFrame", rows: Sequence[Row]) -> "pd.DataFrame":
    """One series' table of segments, with the change at the start of each."""
    import pandas as pd

    dtypes = {name: dtype or "string" for name, dtype in SEGMENT_COLUMNS.items()}
    added = pd.DataFrame(at_segment_starts(rows), columns=list(dtypes)).astype(dtypes)
    return pd.concat([segments.reset_index(), added], axis=1)


def cells(
    changes: Sequence[Change],
    series: Series,
    breaks: Int[np.ndarray, " break"],
    intervals: Int[np.ndarray, "break 2"] | None,
    level: float | None,
) -> list[list[str]]:
    """The table for people, with its header first. A break has a line for each difference."""
    labels = series.labels
    table = [["When", f"{100 * (level or 0):g}% interval", "Evidence", "What", "From, to"]]
    for index, (change, date) in enumerate(zip(changes, series.dates(breaks), strict=True)):
        ends = np.zeros(0, int) if intervals is None else intervals[index]
        span = " to ".join(map(label_text, ends if labels is None else labels[ends]))
        lines = _phrases(change, series)
        table.append([label_text(date), span, _evidence(change), change.what(), lines[0]])
        table += [["", "", "", "", line] for line in lines[1:]]
    return table if intervals is not None else [[row[0], *row[2:]] for row in table]


def ranked_cells(
    found: Sequence[tuple[Hashable, object, Change, Series]], most: int
) -> list[list[str]]:
    """The table for people of the strongest breaks of many series, each with its name and date."""
    table = [["Series", "When", "Evidence", "What", "From, to"]] * bool(found)
    for name, date, change, series in sorted(found, key=lambda one: -one[2].evidence)[:most]:
        values = "; ".join(_phrases(change, series))
        table.append([str(name), label_text(date), _evidence(change), change.what(), values])
    return table


def aligned(table: Sequence[Sequence[str]]) -> list[str]:
    if not table:
        return []
    safe = [[printable_lines([cell]) for cell in row] for row in table]
    widths = [max(map(len, column)) for column in zip(*safe, strict=True)]
    pads = [str.rjust if name == "Evidence" else str.ljust for name in table[0]]
    return [
        "  ".join(pad(cell, n) for pad, cell, n in zip(pads, row, widths, strict=True)).rstrip()
        for row in safe
    ]


def _name(series: Series, channel: int) -> Hashable:
    return series.channel_names[channel] if series.channel_names else channel


def _values(change: Change, channel: int) -> Row:
    """Of each kind, the strongest difference that was measured in this channel."""
    row: Row = dict.fromkeys(VALUES, math.nan)
    strongest = {one.kind: one for one in reversed(change.measured) if one.channel == channel}
    for kind, one in strongest.items():
        row |= {f"{kind}_before": one.before, f"{kind}_after": one.after}
    measures = (strongest[kind].measure for kind in KINDS if kind in strongest)
    return row | {"measure": "; ".join(filter(None, measures)) or None}


def _evidence(change: Change) -> str:
    return f"{change.evidence:,.1f}" if change.evidence < 1e6 else f"{change.evidence:.1e}"


def _phrases(change: Change, series: Series) -> list[str]:
    is_several = (series.shape.channels or 1) > 1
    shown = sorted(change.named[:_MOST_LINES], key=lambda x: (x.channel, KINDS.index(x.kind)))
    lines = [f"{_name(series, x.channel)}: " * is_several + _phrase(x) for x in shown]
    lines[0] += f", over {change.rows:,} rows" * (change.rows > 1)
    if hidden := len(change.named) - len(shown):
        lines.append(f"and {hidden} more")
    return lines + ["(weak evidence)"] * (change.evidence < _WEAK)


def _phrase(one: Difference) -> str:
    if math.isnan(one.before) and math.isnan(one.after):
        return one.measure
    if one.kind == "shape" and math.isclose(one.before, one.after, rel_tol=_SAME_SIZE):
        return f"another pattern, {one.measure} still about {one.after:.3g}"
    ends = one.before, one.after
    return f"{one.measure or _MEASURES[one.kind]} {' to '.join(_numbers(*ends))}"


def _numbers(before: float, after: float) -> Iterable[str]:
    """Two numbers, to the decimal place that shows two or three digits of their difference."""
    ends, gap = (before, after), abs(after - before)
    if not 0 < gap < math.inf:
        return ("none" if math.isnan(x) else f"{x:.4g}" for x in ends)
    places, largest = 1 - math.floor(math.log10(gap / 2)), max(map(abs, ends))
    if 1e-4 < largest < 1e12:
        return (f"{x:z,.{max(places, 0)}f}" for x in ends)
    return (f"{x:.{max(places + math.floor(math.log10(largest)), 1)}e}" for x in ends)
