"""The pictures of one segmentation."""

import itertools
import statistics
import textwrap
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Bool, Int
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patheffects import withStroke
from matplotlib.ticker import MaxNLocator
from matplotlib.transforms import ScaledTranslation

from jaxseg._contract.answer import Curves, Solved
from jaxseg._contract.fit import Fit, Segments
from jaxseg._contract.series import Series
from jaxseg._inference.changes import Change
from jaxseg._inference.diagnostics import autocorrelations, standardised
from jaxseg._plots.canvas import BAND, BREAK, DATA, FAINT, FIT, TimeAxis, literal, panels, trace
from jaxseg._plots.cycles import draw_cycles

MOST_PANELS, _MOST_LABELS, _MOST_MARKS = 8, 12, 300
_FREQUENCIES, _DENSE = 200, 1000
# From this many breaks on, full lines would hide the series.
_CROWD = 20
# An autoregression can drift, so a line is drawn if it leaves only this share of the deviation.
_DRIFT = 0.45
# Outliers may stretch a panel's range by this factor.
_SQUASHED = 8
_MARK: dict[str, Any] = {"markersize": 5, "color": "#e09f3e", "fillstyle": "none"}


class Drawn(NamedTuple):
    """A result as the plots need it. Only the intervals are in rows of the input."""

    series: Series
    fit: Fit
    solved: Solved
    segments: Segments
    title: str
    intervals: Int[np.ndarray, "break 2"] | None
    level: float | None
    times: Any
    changes: Callable[[], Sequence[Change]]

    @property
    def breaks(self) -> Int[np.ndarray, " break"]:
        return self.series.positions(self.solved.answer.breaks)

    @property
    def shown(self) -> list[int]:
        """The channels that get a panel: where there are many, those with the most evidence."""
        worth = np.zeros(self.series.shape.channels or 1)
        for change in self.changes() if len(worth) > MOST_PANELS else ():
            worth[change.channels] += max(change.evidence, 1)
        return sorted(np.argsort(-worth, kind="stable")[:MOST_PANELS].tolist())

    def moves(self, channel: int | None) -> Bool[np.ndarray, " break"]:
        """Which breaks change this channel."""
        if channel is None or (self.series.shape.channels or 1) == 1:
            return np.ones(len(self.breaks), bool)
        return np.array([channel in change.channels for change in self.changes()], bool)

    def panels(self, ax: Any, more: int = 0) -> tuple[Figure, list[Axes], TimeAxis]:
        """One for each channel that is shown, and any `more` below them."""
        series, channels, shown = self.series, self.series.shape.channels or 1, self.shown
        count, names = len(shown), series.channel_names or range(channels)
        title = self.title + f" ({count} of {channels} channels)" * (count < channels)
        height = 3.4 if count == 1 else 1.7 if count <= 4 else 1.0
        figure, axes = panels(ax, [height] * count + [1.9] * more, title)
        # A low panel has no room for a name that runs up its side.
        level: Any = {"rotation": 0, "ha": "right", "va": "center"} if count > 4 else {}
        for one, channel in zip(axes, shown if channels > 1 else (), strict=False):
            lines = textwrap.wrap(str(names[channel]), 18, max_lines=3, placeholder=" ...")
            one.set_ylabel("\n".join(map(literal, lines)), **level)
        return figure, axes, TimeAxis(series.labels, series.rows, self.times)


def series(drawn: Drawn, ax: Any) -> Figure:
    cycles = drawn.fit.cycles()
    shown = drawn.shown
    # A caller's axes need not include one for the cycles.
    has_cycles = any(one is not None for one in cycles) and (ax is None or np.size(ax) > len(shown))
    figure, axes, time = drawn.panels(ax, int(has_cycles))
    if has_cycles:
        kept = [one if one is None else one[..., shown] for one in cycles]
        draw_cycles(axes[-1], kept, time.x[[0, *drawn.breaks, -1]])
        for channel in range(len(shown) if len(shown) > 1 else 0):
            axes[channel].yaxis.label.set_color(f"C{channel}")
    values = drawn.series.values.reshape(len(drawn.series.values), -1)
    for channel, one in zip(shown, axes, strict=False):
        x = time.x[drawn.series.positions(np.arange(len(values)))]
        trace(one, *_broken_at_long_gaps(x, values[:, channel], drawn.series))
        _draw_segments(one, drawn, x, channel)
        _draw_breaks(one, drawn, time, channel)
        _draw_outliers(one, drawn, x, values[:, channel], channel)
    _label_breaks(axes, drawn, time)
    time.apply(axes[-1])
    keys = {
        name: handle
        for one in axes[: len(shown)]
        for handle, name in zip(*one.get_legend_handles_labels(), strict=True)
    }
    if keys:
        # Below the ticks and any label of the axis, whatever the panel's height.
        drop = ScaledTranslation(0, -0.4, figure.dpi_scale_trans)
        place: Any = {"loc": "upper right", "bbox_to_anchor": (1, 0)}
        place["bbox_transform"] = axes[-1].transAxes + drop
        axes[-1].legend(keys.values(), keys, ncols=5, frameon=False, fontsize=8, **place)
    return figure


def spectrum(drawn: Drawn, ax: Any) -> Figure:
    processes = [drawn.fit.dynamics(segment) for segment in drawn.segments]
    frequencies = np.linspace(0, 0.5, _FREQUENCIES + 1)
    middles = (frequencies[1:] + frequencies[:-1]) / 2
    powers = [process.log_spectrum(middles) for process in processes if process is not None]
    if not powers:
        raise ValueError("only an autoregressive model has a spectrum to draw; use kind='series'")
    figure, axes, time = drawn.panels(ax)
    edges = time.x[[0, *drawn.breaks, -1]]
    for one, power in zip(axes, np.transpose(powers)[drawn.shown], strict=False):
        mesh = one.pcolormesh(edges, frequencies, 10 * power, cmap="magma", rasterized=True)
        figure.colorbar(mesh, ax=one, label="power, dB", pad=0.01)
        one.set_ylabel(f"{one.get_ylabel()}\ncycles a step".strip())
    time.apply(axes[-1])
    return figure


def criterion(values: Any, chosen: int, title: str, ax: Any) -> Figure:
    figure, (one,) = panels(ax, [3.4], title)
    excess = values - values.min()
    one.plot(excess.index, excess, "o-", color=DATA, markersize=4, linewidth=1)
    one.plot(chosen, excess[chosen], "o", color=BREAK, markersize=9, label="chosen")
    if excess.max() > 100:
        one.set_yscale("symlog", linthresh=10)
    one.set_ylim(-0.03 * min(excess.max(), 30) - 1e-3, None)
    one.xaxis.set_major_locator(MaxNLocator(integer=True))
    one.set(xlabel="number of breaks", ylabel="criterion above the least, nats")
    one.legend(frameon=False)
    return figure


def residuals(drawn: Drawn, ax: Any) -> Figure:
    everywhere = standardised(drawn.fit, drawn.segments)
    z = everywhere[~np.isnan(everywhere).any(axis=1)]
    if len(z) < 10:
        raise ValueError("too few residuals are measurable to draw them")
    figure, axes = panels(ax, [2.6, 2.6], drawn.title, ncols=2, sharex=False)
    over_time, quantiles, plain, sizes = axes
    time = TimeAxis(drawn.series.labels, drawn.series.rows, drawn.times)
    for column in drawn.series.spread(everywhere).T[:MOST_PANELS]:
        trace(over_time, time.x, column, linewidth=0.5, alpha=1 if z.shape[1] == 1 else 0.5)
    _draw_breaks(over_time, drawn, time)
    time.apply(over_time)
    over_time.set_ylabel("standardised residual")

    ordered = np.sort(z, axis=None)
    # Evenly in the normal quantile, which keeps the extremes and thins the middle.
    normal = statistics.NormalDist()
    reach = normal.inv_cdf(1 - 0.5 / len(ordered))
    shares = [normal.cdf(x) for x in np.linspace(-reach, reach, 600)]
    ranks = np.unique(np.minimum(np.multiply(shares, len(ordered)).astype(int), len(ordered) - 1))
    expected = [normal.inv_cdf((rank + 0.5) / len(ordered)) for rank in ranks]
    quantiles.axline((0, 0), slope=1, color=FAINT, linewidth=1)
    quantiles.plot(expected, ordered[ranks], ".", color=DATA, markersize=4)
    quantiles.set(xlabel="normal quantile", ylabel="residual quantile")

    lags = np.arange(1, min(30, len(z) // 4) + 1)
    for one, values, name in [(plain, z, "residuals"), (sizes, np.abs(z), "their sizes")]:
        one.axhspan(*np.array([-1.96, 1.96]) / len(z) ** 0.5, color=FAINT, alpha=0.3, linewidth=0)
        for offset, column in enumerate(autocorrelations(values, len(lags)).T):
            one.vlines(lags + offset / (z.shape[1] + 1), 0, column, color=DATA)
        one.xaxis.set_major_locator(MaxNLocator(integer=True))
        one.set(xlabel="lag", ylabel=f"autocorrelation of {name}")
    return figure


def _broken_at_long_gaps(
    x: np.ndarray, y: np.ndarray, series: Series
) -> tuple[np.ndarray, np.ndarray]:
    """A line across a gap that can be seen would pass for data."""
    gaps: Any = [] if series.kept is None else np.diff(series.kept) > max(1, series.rows // 500)
    after = np.flatnonzero(gaps) + 1
    return np.insert(x, after, x[after]), np.insert(y, after, np.nan)


def _draw_segments(ax: Axes, drawn: Drawn, x: np.ndarray, channel: int) -> None:
    starts = drawn.solved.answer.breaks[drawn.moves(channel)]
    curves = drawn.fit.curves() or _usual_curves(drawn, channel, starts)
    x, *lines = (np.insert(part, starts, np.nan) for part in (x, *curves))
    ends = np.flatnonzero(np.isnan(x))
    kept = np.unique(
        [*range(0, len(x), max(1, len(x) // 4000)), *ends - 1, *ends, *ends + 1, len(x) - 1]
    )
    x, (level, middle, low, high) = x[kept], (line[kept] for line in lines)
    rim = [withStroke(linewidth=2.6, foreground="white", alpha=0.7)]
    ax.plot(x, level, color=FIT, linewidth=1.5, label="segment level", zorder=2.2, path_effects=rim)
    if not np.array_equal(level, middle, equal_nan=True):
        label = "with its season" if drawn.series.exog is None else "with the covariates"
        ax.plot(x, middle, color=FIT, linewidth=0.6, alpha=0.6, label=label)
    # A dense series would hide the band, so it lies on top, and then has an outline.
    tint: Any = {"facecolor": (BAND, 0.2), "edgecolor": BAND, "zorder": 2.1}
    ax.fill_between(x, low, high, linewidth=0.6 * (len(x) > _DENSE), label="± 2 sd", **tint)


def _usual_curves(drawn: Drawn, channel: int, starts: np.ndarray) -> Curves:
    """Each segment's level, which follows any trend or drift, and what else the model fits."""
    observed = drawn.solved.observed.reshape(len(drawn.series.values), -1)
    times = drawn.series.positions(np.arange(len(observed))).astype(float)
    account = drawn.fit.account(drawn.segments)
    bare, columns = observed[:, channel], observed[:, drawn.series.shape.channels or 1 :]
    if account.values is not None:
        is_sloped = account.sloped is not None and account.sloped.any()
        bare, columns = account.values[:, channel], times[:, None][:, : int(is_sloped)]
    level, spread = np.empty((2, len(observed)))
    for start, stop in itertools.pairwise([0, *starts, len(observed)]):
        span = slice(start, stop)
        level[span], spread[span] = _regressed(bare[span], columns[span])
        if "dynamics" in account.questions:
            line, about = _regressed(bare[span], np.column_stack([columns[span], times[span]]))
            if about < _DRIFT * spread[start]:
                level[span], spread[span] = line, about
    middle = level + (observed[:, channel] - bare)
    return Curves(level, middle, middle - 2 * spread, middle + 2 * spread)


def _regressed(values: np.ndarray, regressors: np.ndarray) -> tuple[np.ndarray, float]:
    """The fitted values, and the deviation about them."""
    fitted = np.full(len(values), values.mean())
    if regressors.size:
        centred = regressors - regressors.mean(axis=0)
        centred /= np.maximum(np.abs(centred).max(axis=0), 1e-300)
        fitted += centred @ np.linalg.lstsq(centred, values - fitted, rcond=1e-6)[0]
    return fitted, np.hypot.reduce(values - fitted) / len(values) ** 0.5


def _draw_outliers(ax: Axes, drawn: Drawn, x: np.ndarray, y: np.ndarray, channel: int) -> None:
    """Mark the outliers, at the panel's edge if they are so far out as to flatten the series."""
    findings = drawn.solved.answer.findings
    name, rows = "spike", findings.details.get("spikes", np.zeros(0, int))
    if findings.cleaning is not None:
        name, rows = "clipped", findings.cleaning.rows[findings.cleaning.excess[:, channel] != 0]
    if not len(rows):
        return
    rest = np.delete(y, rows)
    low, high = rest.min(), rest.max()
    rows = np.sort(rows[np.argsort(-np.abs(y[rows] - np.median(rest)))[:_MOST_MARKS]])
    if 0 < _SQUASHED * (high - low) < np.ptp(y):
        room = (high - low) / 4
        low, high = max(y.min(), low - room), min(y.max(), high + room)
        ax.set_ylim(low - room / 5, high + room / 5)
        for marker, edge, far in [("^", high, y[rows] > high), ("v", low, y[rows] < low)]:
            if far.any():
                label = f"{name} off the scale, to {max(y[rows[far]], key=abs):.4g}"
                ax.plot(x[rows[far]], np.full(far.sum(), edge), marker, label=label, **_MARK)
        rows = rows[(low <= y[rows]) & (y[rows] <= high)]
    if len(rows):
        ax.plot(x[rows], y[rows], "o", label=name, **_MARK)


def _draw_breaks(ax: Axes, drawn: Drawn, time: TimeAxis, channel: int | None = None) -> None:
    """In the panel of one channel of several, the breaks of the others are faint."""
    full_height, places = ax.get_xaxis_transform(), time.x[drawn.breaks]
    own = drawn.moves(channel)
    if not own.all():
        faint: Any = {"linewidth": 0.6, "linestyles": ":", "label": "break in another channel"}
        ax.vlines(places[~own], 0, 1, FAINT, transform=full_height, **faint)
    if not own.any():
        return
    width = 1.2 if own.sum() < _CROWD else 0.5
    ax.vlines(places[own], 0, 1, BREAK, transform=full_height, linewidth=width)
    if drawn.intervals is not None and drawn.level is not None:
        spans = [(low, high - low) for low, high in time.x[drawn.intervals[own]]]
        style: Any = {"color": BREAK, "alpha": 0.18, "linewidth": 0, "transform": full_height}
        limits = ax.get_ylim()
        ax.broken_barh(spans, (0, 1), label=f"{100 * drawn.level:g}% interval", **style)
        ax.set_ylim(limits)


def _label_breaks(axes: Sequence[Axes], drawn: Drawn, time: TimeAxis) -> None:
    """Each in the first panel that it changes. Of many, only those with the most evidence."""
    span, previous, breaks = time.x[-1] - time.x[0], -np.inf, drawn.breaks
    homes = np.argmax([drawn.moves(channel) for channel in drawn.shown], axis=0)
    if len(breaks) > _MOST_LABELS:
        ranked = np.argsort([-change.evidence for change in drawn.changes()])
        kept = np.sort(ranked[: _MOST_LABELS // 2])
        breaks, homes = breaks[kept], homes[kept]
    for row, home in zip(breaks, homes, strict=True):
        if time.x[row] - previous > span / 60:
            previous = float(time.x[row])
            is_upright = len(breaks) > 3 or np.diff(time.x[breaks]).min(initial=span) < span / 9
            is_low = is_upright and _runs_high(axes[home], previous, span / 60)
            axes[home].annotate(
                time.text(row),
                (time.x[row], 0 if is_low else 1),
                (3, 2 if is_low else -2),
                ("data", "axes fraction"),
                "offset points",
                rotation=90 * is_upright,
                va="bottom" if is_low else "top",
                color=BREAK,
                fontsize=8,
                bbox={"facecolor": "white", "alpha": 0.7, "linewidth": 0, "pad": 1},
            )


def _runs_high(ax: Axes, start: float, width: float) -> bool:
    """Whether the series leaves far more room for a label below it than above."""
    x, y = np.transpose(ax.lines[0].get_xydata())
    y = y[(start <= x) & (x <= start + width) & ~np.isnan(y)]
    low, high = ax.get_ylim()
    return len(y) > 0 and y.min() - low > 2 * (high - y.max())
