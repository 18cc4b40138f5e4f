"""Results as text for people, and as HTML for notebooks."""

import html
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from jaxseg._contract.answer import Segment
from jaxseg._contract.series import Series
from jaxseg._inference.diagnostics import Diagnostics
from jaxseg._results.tables import in_input_rows

if TYPE_CHECKING:
    import pandas as pd

_ROWS_IN_A_NOTEBOOK = 30


def label_text(label: Any) -> str:
    """A label as people write it: a date without its midnight."""
    return str(label).removesuffix(" 00:00:00")


def counted(count: int, noun: str) -> str:
    return f"{f'{count:,}' if count else 'no'} {noun}{'s' * (count > 1)}"


def titled(series: Series, text: str) -> str:
    gaps = f" ({series.skipped:,} missing)" * (series.skipped > 0)
    text = f"{text} in {len(series.values):,} observations{gaps}"
    return text if series.name is None else f"{series.name}: {text}"


def describe_segments(
    segments: Sequence[Segment], series: Series, shared: Mapping[str, float]
) -> list[str]:
    """A heading and a small table of parameters for each segment, without those it shares."""
    lines = []
    width = max(10, *(len(name) + 1 for segment in segments for name in segment.params))
    for number, segment in enumerate(segments):
        placed = in_input_rows(segment, series)
        span = f"[{placed.start}:{placed.stop}]"
        if series.labels is not None:
            first, last = series.dates([segment.start, segment.stop - 1])
            span = f"{label_text(first)} to {label_text(last)} {span}"
        structure = "" if segment.structure is None else f", {segment.structure}"
        lines += ["", f"Segment {number}: {span}, order {segment.order}{structure}"]
        root = _largest_root(segment)
        for name, estimate in segment.params.items():
            if f"{name}_se" in shared and shared[name] == estimate:
                continue
            lines.append(f"  {name:<{width}}{estimate:>13.5g}  (se {segment.stderr[name]:.3g})")
            # An intercept is easily read as a level, though the lags move it too.
            if name == "intercept" and segment.order and root < 1:
                values = series.values[segment.start : segment.stop]
                lines[-1] += f"; the segment's mean is {(values / len(values)).sum():.5g}"
        if root >= 1:
            lines.append(
                f"  These lags are explosive (their largest root is {root:.4g}), so the segment "
                "has no mean to return to."
            )
        if segment.at_floor:
            lines.append("  The noise here is too small to measure; sigma is the floor.")
    return lines


def _largest_root(segment: Segment) -> float:
    """The factor by which a shock to one channel's autoregression grows a row, in the long run."""
    lags = [-segment.params.get(f"ar{lag + 1}", 0.0) for lag in range(segment.order)]
    return float(np.abs(np.roots(np.nan_to_num([1, *lags]))).max(initial=0))


def describe_diagnostics(found: Diagnostics | None) -> list[str]:
    if found is None:
        return []
    return [
        "",
        f"Residuals: Ljung-Box {found.portmanteau:.1f} at {found.lags} lags "
        f"(p = {found.pvalue:.2g}), kurtosis {found.kurtosis:.2f}",
        *(f"Hint: {hint}." for hint in found.hints),
    ]


def as_html(
    lines: Sequence[str],
    table: "pd.DataFrame | None" = None,
    cells: Sequence[Sequence[str]] = (),
    remarks: Sequence[str] = (),
) -> str:
    """Names and labels stay text: they are escaped, and fenced off from MathJax.

    `cells`, of which the first row is a header, and `remarks` go before the table.
    """
    first, *rest = map(html.escape, lines)
    parts = [f"<p>{'<br>'.join([f'<strong>{first}</strong>', *rest])}</p>"]
    if cells:
        header, *rows = cells[: 2 * _ROWS_IN_A_NOTEBOOK + 1]
        body = "".join(_html_row(row, "td") for row in rows)
        parts.append(
            f"<table><thead>{_html_row(header, 'th')}</thead><tbody>{body}</tbody></table>"
        )
        remarks = ["The rest are in changes()."] * (len(rows) + 1 < len(cells)) + list(remarks)
    if remarks:
        parts.append(f"<p>{'<br>'.join(map(html.escape, remarks))}</p>")
    if table is not None:
        parts.append(table.to_html(max_rows=_ROWS_IN_A_NOTEBOOK, max_cols=20, na_rep=""))
    return f'<div class="tex2jax_ignore mathjax_ignore">{"".join(parts)}</div>'


def _html_row(cells: Sequence[str], tag: str) -> str:
    row = (f'<{tag} style="text-align: left">{html.escape(cell)}</{tag}>' for cell in cells)
    return f"<tr>{''.join(row)}</tr>"
