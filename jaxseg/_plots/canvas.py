"""What the plots share: their figure, their axis of time, and how they draw long series."""

from collections.abc import Sequence
from typing import Any

import matplotlib.dates
import numpy as np
from jaxtyping import Float
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, MaxNLocator

from jaxseg._contract.dates import plain_dates
from jaxseg._results.text import label_text

DATA, FIT, BAND, BREAK, FAINT = "#46566b", "#0f8b8d", "#6fd0d2", "#d1495b", "#9aa5b1"
WIDTH = 10.0
# More than a figure has pixels across.
_BINS = 2000


def literal(text: Any) -> str:
    """Dollar signs would start mathematics, and control characters have no glyph."""
    return "".join(c if c.isprintable() else " " for c in str(text)).replace("$", r"\$")


def panels(ax: Any, heights: Sequence[float], title: str, **grid: Any) -> tuple[Figure, list[Axes]]:
    """The caller's axes, or else a new figure with a row of this height, in inches, for each."""
    count = len(heights) * grid.get("ncols", 1)
    if ax is None:
        from matplotlib import pyplot

        size = WIDTH, sum(heights) + 0.8
        grid = {"sharex": True} | grid
        _, ax = pyplot.subplots(
            len(heights), figsize=size, height_ratios=heights, layout="constrained", **grid
        )
    axes = list(np.ravel(ax))
    if len(axes) != count:
        raise ValueError(f"this plot has {count} panels; pass as many axes, or none")
    for one in axes:
        one.spines[["top", "right"]].set_visible(False)
    axes[0].set_title(literal(title), loc="left", fontsize=11)
    return axes[0].get_figure(root=True), axes


class TimeAxis:
    """Where each row goes: by its date or number if those ascend, and else by its position."""

    def __init__(self, labels: Any, rows: int, times: Any = None) -> None:
        self._labels, self._scale, self.x = labels, "positions", np.arange(float(rows))
        labels = labels if times is None else times
        if labels is None or labels.nlevels > 1:
            return
        if labels.inferred_type in ("date", "datetime"):
            import pandas as pd

            labels = pd.to_datetime(labels, errors="coerce", utc=True)
        labels = plain_dates(labels)
        if labels.dtype.kind not in "Miuf" or not labels.is_monotonic_increasing:
            return
        if labels.dtype.kind == "M":
            # Matplotlib has no dates outside these years.
            if labels.year[0] < 1 or labels.year[-1] > 9999:
                return
            self._scale = "dates"
            self._zone = labels.tz
            moments = labels if labels.tz is None else labels.tz_convert(None)
            self.x = matplotlib.dates.date2num(moments.to_numpy())
        else:
            self._scale, self.x = "numbers", labels.to_numpy(float)

    def text(self, row: int) -> str:
        return literal(row if self._labels is None else label_text(self._labels[row]))

    def apply(self, ax: Axes) -> None:
        if self.x[-1] > self.x[0]:
            ax.set_xlim(self.x[0], self.x[-1])
        if self._scale == "dates":
            locator = matplotlib.dates.AutoDateLocator(tz=self._zone)
            ax.xaxis.set_major_locator(locator)
            ax.xaxis.set_major_formatter(matplotlib.dates.ConciseDateFormatter(locator, self._zone))
        elif self._scale == "positions" and self._labels is not None:
            ax.xaxis.set_major_locator(MaxNLocator(6, integer=True))
            ax.xaxis.set_major_formatter(
                FuncFormatter(lambda x, _: self.text(int(x)) if 0 <= x < len(self.x) else "")
            )
        elif self._labels is None:
            ax.set_xlabel("position")


def trace(ax: Axes, x: Float[np.ndarray, " n"], y: Float[np.ndarray, " n"], **style: Any) -> None:
    """Draw a line through the lowest and the highest point of each bin, so no spike is lost."""
    if len(y) > 2 * _BINS:
        size = -(-len(y) // _BINS)
        bins = np.pad(y, (0, -len(y) % size), constant_values=np.nan).reshape(-1, size)
        low = np.where(np.isnan(bins), np.inf, bins).argmin(axis=1)
        high = np.where(np.isnan(bins), -np.inf, bins).argmax(axis=1)
        kept = (np.sort([low, high], axis=0) + size * np.arange(len(bins))).T.ravel()
        x, y = x[kept], y[kept]
    style = {"color": DATA, "linewidth": 0.7, **style}
    ax.plot(x, y, **style)
