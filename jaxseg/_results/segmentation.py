"""The segmentation of one series."""

import dataclasses
import functools
import os
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
from jaxtyping import Float, Int

from jaxseg._contract.answer import Answer, Segment, Solved
from jaxseg._contract.fit import Fit, Segments
from jaxseg._contract.model import Model
from jaxseg._contract.options import Options
from jaxseg._contract.series import Series
from jaxseg._drive.driver import alone
from jaxseg._drive.progress import watched
from jaxseg._drive.solve import Settled, solve, solve_by_count
from jaxseg._formats import writer
from jaxseg._inference.changes import Change
from jaxseg._inference.diagnostics import Diagnostics, diagnose
from jaxseg._printable import printable_lines
from jaxseg._results import cautions, changes, heading, tables, text
from jaxseg._results.analysis import Analysis
from jaxseg._status import SeriesError, between, one_of, whole_number

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

    from jaxseg.simulate._design import Design

_BRIEFEST_CHANGE = 5

PlotKind = Literal["series", "spectrum", "criterion", "residuals"]


class Segmentation:
    """Where one series changes, and what it does in between. Made by `segment`.

    Positions are rows of the input, even where gaps were skipped. The segments are fitted when
    they are first asked for.
    """

    def __init__(
        self, series: Series, options: Options, answer: Answer, segments: Segments | None = None
    ) -> None:
        self._series, self._options, self._answer = series, options, answer
        self._model, self._likelihood, self._rules = self._settled = Settled.of(
            series.shape, options
        )
        self._analysis = Analysis(self._settled, series, answer, segments)

    @property
    def breaks(self) -> Int[np.ndarray, " break"]:
        """The position of the first observation of each new segment."""
        return self._series.positions(self._answer.breaks)

    @property
    def n_breaks(self) -> int:
        """How many breaks there are."""
        return len(self._answer.breaks)

    @property
    def dates(self) -> Any:
        """The input's index labels at the breaks, or the positions if it had no index."""
        return self._series.dates(self._answer.breaks)

    @property
    def criterion(self) -> float:
        """The minimised description length, in nats and in the units of the input."""
        return float(self._answer.criterion)

    @property
    def exact(self) -> bool:
        """Whether this is the proven optimum, under any `n_breaks` or `max_breaks` given.

        With `robust=True` it is that of `cleaned`, and for `MeanShift` that under the noise in
        `shared`. A coarse search and a pairwise likelihood never prove theirs.
        """
        return self._answer.findings.exact

    @property
    def n(self) -> int:
        """The number of observations used."""
        return self._rules.n

    @property
    def model(self) -> Model:
        """The model, with its defaults as they were settled for this series."""
        return self._model

    @property
    def min_size(self) -> int:
        """The least segment length that the search used."""
        return self._rules.min_size

    @property
    def shared(self) -> dict[str, float]:
        """Estimates that all segments share: such as a noise, a period or a `calibration`."""
        return dict(self._answer.findings.shared)

    @property
    def description(self) -> str | None:
        """What `Auto` chose, and how many nats that saved, as a sentence. None for other models."""
        return self._likelihood.description(self._answer.findings)

    @property
    def spikes(self) -> Int[np.ndarray, " spike"]:
        """The positions that `Auto` described as lone spikes."""
        return self._series.positions(self._answer.findings.details.get("spikes", []))

    @property
    def slopes(self) -> Float[np.ndarray, " segment"]:
        """The rise a row of each line of `Trend`, or trend that `Auto` chose, and otherwise 0."""
        return self._answer.findings.details.get("slopes", np.zeros(self.n_breaks + 1)).copy()

    @property
    def notes(self) -> tuple[str, ...]:
        """Any fallback, fit that did not converge, or limit that may have decided the answer."""
        placed = self._answer.edges(self.n), self._series
        notes = [*self._answer.findings.notes, *cautions.too_short(self._rules)]
        # Unless `min_size` is raised, a model that chooses its description is not held back by it.
        if self.description is None or self.min_size > _BRIEFEST_CHANGE:
            notes += cautions.at_limits(self._rules, *placed)
        if self.description is None:
            notes += cautions.odd_start(self._rules, *placed)
            notes += cautions.short_seasons(self._likelihood.own_period, *placed)
        return tuple(notes)

    @functools.cached_property
    def segments(self) -> tuple[Segment, ...]:
        """The fitted segments, in order."""
        return tuple(tables.in_input_rows(segment, self._series) for segment in self._fitted)

    @property
    def orders(self) -> Int[np.ndarray, " segment"]:
        """The order of each segment."""
        return np.array([segment.order for segment in self._fitted])

    @property
    def residuals(self) -> Float[np.ndarray, "row *channel"]:
        """Each observation less its one-step prediction. NaN for initial values and gaps."""
        return np.concatenate([segment.residuals for segment in self.segments])

    @property
    def cleaned(self) -> Float[np.ndarray, "row *channel"]:
        """The series that was searched and fitted. Only `robust=True` makes it differ."""
        values = self._series.values
        observed = self._solved.observed.reshape(self.n, -1)
        return self._series.spread(observed[:, : values[0].size].reshape(values.shape).copy())

    @property
    def outliers(self) -> Int[np.ndarray, " outlier"]:
        """The positions whose innovation `robust=True` clipped."""
        cleaning = self._answer.findings.cleaning
        return self._series.positions([] if cleaning is None else cleaning.rows)

    def changes(self, level: float | None = 0.9, *, by_channel: bool = False) -> "pd.DataFrame":
        """One row a break: when it is, what changed, from what to what, and on what evidence.

        Args:
            level: The intervals' confidence level, or None for none.
            by_channel: Give a row to each channel that changed, and not only the clearest.

        Returns:
            `position` and `date`; `low` and `high`, the interval's positions; `evidence`, the
            nats by which the criterion would rise without the break; the `channels` that changed,
            if there are several; and `what`, one or more of level, trend, scale, dynamics, rate
            and shape. Then `level_before`, `level_after` and so on, in the units of the input;
            and `rows`, how many the change took, which is 1 unless it was a gradual shift.
        """
        return changes.change_frame(self._change_rows(level, by_channel))

    def confint(self, level: float = 0.9, *, seed: int = 0) -> Int[np.ndarray, "break 2"]:
        """The earliest and the latest position of each break, both included.

        Each comes from 1,000 seeded simulations of the break's two fitted neighbours, and takes
        the number of breaks as right. For a very diffuse break of `AR` they are of the walk's
        Brownian limit.
        """
        level, seed = between("level", level, 0, 1), whole_number("seed", seed, 0)
        return alone(self._analysis.intervals(level, seed))

    def break_probability(self, temperature: float = 1.0) -> Float[np.ndarray, " row"]:
        """For each row of the input, the probability that a new segment starts there.

        Every segmentation that `min_size` allows is weighed by `exp(-criterion / temperature)`.
        The criterion's `log+ m` is not a sum over breaks and is left out, which favours extra
        breaks a little; with `penalty=` there is no such term. `n_breaks`, `max_breaks` and
        `step` are ignored, so every count and position has its weight. With `robust=True` the
        series is `cleaned`, and for `MeanShift` the noise is held at that in `shared`. Skipped
        gaps get zero, and the sum is the expected number of breaks.

        It is for `Auto` (given what it chose), `AR`, `VAR(likelihood="full")` and
        `MeanShift(criterion="mdl")`, and at most 50,000 observations. Memory grows with their
        number, and time with its square.

        For `Shapes`, and a waveform under `Auto`, the number of breaks is taken as right, and
        each has the probabilities that its interval comes from.

        Args:
            temperature: Below 1 sharpens the weights, and 0 puts them all on one segmentation.
        """
        from jaxseg._inference.probability import break_probability

        used = break_probability(self._model, self._fit, self._rules, temperature)
        probability = np.zeros(self._series.rows)
        probability[self._series.positions(np.arange(self.n))] = used
        return probability

    def diagnostics(self) -> Diagnostics | None:
        """Checks of the residuals, or None if too few of them are measurable."""
        traits = self.model._traits
        remedies = set(traits.remedies)
        if not self._options.robust and "robust" not in traits.refuses:
            remedies.add("robust")
        return diagnose(self._fit, self._fitted, remedies)

    def to_frame(self, level: float | None = 0.9) -> "pd.DataFrame":
        """One row a segment: its span, order, parameters and their standard errors.

        Unless `level` is None, `start_low` and `start_high` are the interval for its start, and
        `first_low` and `first_high` their labels.
        """
        rows = alone(self._analysis.segment_rows(checked_level(level)))
        return tables.segment_frame(rows, self._likelihood.parameter_names()).set_index("segment")

    def to_design(self) -> "Design":
        """The fitted process with its breaks, to simulate from. Skipped gaps are closed up."""
        from jaxseg.simulate._fitted import fitted_design

        return fitted_design(self._fit, self._fitted)

    def summary(self, level: float | None = 0.9) -> str:
        """What changed at each break, then the segments and checks of the residuals, as text."""
        table = changes.aligned(self._change_cells(level))
        starts = heading.starts(self._series, self._answer.breaks, self._intervals(level), level)
        rest = self._remarks() + starts
        lines = self._lead() + [""] * bool(table) + table + [""] * bool(table and rest) + rest
        segments = text.describe_segments(self._fitted, self._series, self._answer.findings.shared)
        checks = text.describe_diagnostics(self.diagnostics())
        return printable_lines(lines + segments + checks)

    def plot(
        self,
        kind: PlotKind = "series",
        *,
        level: float | None = 0.9,
        ax: Any = None,
    ) -> "Figure":
        """Draw with matplotlib.

        Args:
            kind: The series with its segments, breaks and intervals; the fitted spectrum over
                time; the criterion against the number of breaks; or checks of the residuals.
            level: The intervals' confidence level, or None for none.
            ax: Axes to draw on, one for each panel. By default a new figure.
        """
        return self._draw(kind, level, ax)

    def _draw(self, kind: PlotKind, level: float | None, ax: Any, times: Any = None) -> "Figure":
        """Draw a plot. `times` place the rows on the axis, where their labels are text."""
        from jaxseg._plots import segmentation

        one_of("kind", kind, "series", "spectrum", "criterion", "residuals")
        if kind == "criterion":
            table = self.by_count(max(self.n_breaks + 3, self.n_breaks * 5 // 4))
            return segmentation.criterion(table["criterion"], self.n_breaks, self._title(), ax)
        ends = self._intervals(level) if kind == "series" else None
        drawn = segmentation.Drawn(
            self._series,
            self._fit,
            self._solved,
            self._fitted,
            self._title(),
            ends,
            level,
            times,
            lambda: self._changes,
        )
        return getattr(segmentation, kind)(drawn, ax)

    def save(self, path: str | os.PathLike) -> None:
        """Write the result and its series as JSON, which `jaxseg.load` opens."""
        readable = {
            "n": self.n,
            "breaks": self.breaks.tolist(),
            "dates": [text.label_text(date) for date in self.dates],
            "criterion": self.criterion,
        }
        parts = self._series, self._options, self._answer, self._fitted
        writer.save_segmentation(path, readable, *parts)

    def with_breaks(self, n_breaks: int) -> "Segmentation":
        """The best segmentation of the same series with exactly this many breaks."""
        options = dataclasses.replace(self._options, n_breaks=n_breaks, max_breaks=None)
        return search(self._analysis.unchanged_series(), options, progress=None)

    def by_count(self, max_breaks: int | None = None) -> "pd.DataFrame":
        """The best segmentation for each number of breaks, to show how close the others came.

        Args:
            max_breaks: The last count, by default two more than were found. Counts that the
                series is too short for are left out.

        Returns:
            A row for each count, with its `criterion`, its `excess` over the least in the table
            (in nats, so a gap of 2 or 3 is a close call), its `breaks` and its `dates`.
        """
        most = self.n_breaks + 2 if max_breaks is None else max_breaks
        most = min(whole_number("max_breaks", most, 0), self._rules.most_breaks)
        search = functools.partial(solve_by_count, self._likelihood, self._solved, most)
        return tables.count_frame(watched(search, self.n, None), self._series)

    def __repr__(self) -> str:
        breaks = np.array2string(self.breaks, separator=", ", threshold=20)
        return (
            f"Segmentation(n={self.n}, breaks={breaks}, "
            f"criterion={self.criterion:.3f}, exact={self.exact})"
        )

    def _repr_html_(self) -> str:
        # A notebook shows a result unasked, so it must not wait for hundreds of intervals.
        cells = self._change_cells(0.9 if self.n_breaks <= 20 else None)
        return text.as_html(self._lead(), self.to_frame(None), cells, self._remarks())

    @property
    def _solved(self) -> Solved:
        return self._analysis.solved

    @property
    def _fit(self) -> Fit:
        return alone(self._analysis.fit())

    @property
    def _fitted(self) -> Segments:
        return alone(self._analysis.segments())

    @property
    def _changes(self) -> list[Change]:
        return alone(self._analysis.changes())

    def _change_rows(self, level: float | None, by_channel: bool = False) -> list[tables.Row]:
        return alone(self._analysis.change_rows(checked_level(level), by_channel))

    def _intervals(self, level: float | None) -> Int[np.ndarray, "break 2"] | None:
        return None if level is None else self.confint(level)

    def _title(self) -> str:
        return text.titled(self._series, text.counted(self.n_breaks, "break"))

    def _lead(self) -> list[str]:
        clipped = len(self.outliers) if self._options.robust else None
        return [self._title(), heading.settings(self._settled, self._answer, clipped)]

    def _remarks(self) -> list[str]:
        return heading.remarks(self._series, self._answer.findings, self.notes, self.description)

    def _change_cells(self, level: float | None) -> list[list[str]]:
        placed = self._series, self._answer.breaks, self._intervals(level)
        return changes.cells(self._changes, *placed, level) if self.n_breaks else []


def search(series: Series, options: Options, progress: bool | None) -> Segmentation:
    options = options.dated(series.labels)
    (answer,) = watched(functools.partial(solve, [series], options), series.values.size, progress)
    if isinstance(answer, SeriesError):
        raise answer
    return Segmentation(series, options, answer)


def checked_level(level: float | None) -> float | None:
    return None if level is None else between("level", level, 0, 1)
