"""The picture of a test for one change."""

from typing import Any

from matplotlib.figure import Figure

from jaxseg._contract.series import Series
from jaxseg._inference.change import Verdict
from jaxseg._plots.canvas import BREAK, FAINT, FIT, TimeAxis, panels, trace


def statistic_path(series: Series, verdict: Verdict, title: str, ax: Any, times: Any) -> Figure:
    figure, (above, below) = panels(ax, [2.0, 2.2], title)
    time = TimeAxis(series.labels, series.rows, times)
    location = int(series.positions(verdict.location))
    columns = series.spread(series.values).reshape(series.rows, -1).T
    for column in columns:
        trace(above, time.x, column, alpha=1 if len(columns) == 1 else 0.5)
    trace(below, time.x, series.spread(verdict.path), color=FIT, linewidth=1.2)
    below.axhline(verdict.critical_value, color=FAINT, linestyle="--", label="5% critical value")
    peak = f"largest at {time.text(location)}, p = {verdict.pvalue:.2g}"
    for one in (above, below):
        one.axvline(time.x[location], color=BREAK, linewidth=1, label=peak)
    below.set_ylabel("statistic")
    below.legend(frameon=False, fontsize=8, loc="upper right", bbox_to_anchor=(1, -0.15), ncols=2)
    time.apply(below)
    return figure
