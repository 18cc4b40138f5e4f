"""The outcome of a test for one change, of one series or of many."""

import os
from collections.abc import Hashable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from jaxtyping import Bool, Float, Int

from jaxseg._contract.series import Series
from jaxseg._formats import writer
from jaxseg._inference.change import LEVEL, TestSettings, Verdict, false_discovery_rates
from jaxseg._printable import printable_lines
from jaxseg._results import text
from jaxseg._status import Status

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

_SUBJECTS = {
    "coefficients": "the coefficients",
    "studentised": "the coefficients or the variance (studentised)",
    "gaussian": "the coefficients or the variance (Gaussian)",
    "covariance": "the covariance",
}


class ChangeTest:
    """The outcome of `change_test` or `covariance_test`."""

    def __init__(self, series: Series, kind: str, verdict: Verdict) -> None:
        self._series, self._kind, self._verdict = series, kind, verdict

    @property
    def statistic(self) -> float:
        """The largest value of `path`."""
        return self._verdict.statistic

    @property
    def pvalue(self) -> float:
        """The chance of so large a statistic if nothing changes."""
        return self._verdict.pvalue

    @property
    def location(self) -> int:
        """The position of the first observation after the likeliest change."""
        return int(self._series.positions(self._verdict.location))

    @property
    def date(self) -> Any:
        """The input's index label at `location`, or that position if it had no index."""
        return self.location if self._series.labels is None else self._series.labels[self.location]

    @property
    def path(self) -> Float[np.ndarray, " row"]:
        """The statistic for a change at each position, or NaN where none is looked for."""
        return self._series.spread(self._verdict.path.copy())

    @property
    def critical_value(self) -> float:
        """The statistic that the test rejects above at the 5% level."""
        return self._verdict.critical_value

    @property
    def orders(self) -> tuple[int, int]:
        """The orders of the autoregression before and after the change."""
        return self._verdict.orders

    @property
    def method(self) -> str:
        """Where the p-value comes from: `"bootstrap"`, or the name of a limit."""
        return self._verdict.method

    @property
    def replicates(self) -> int:
        """How many replicates the bootstrap drew. It stops once the p-value is plainly large."""
        return self._verdict.replicates

    @property
    def n(self) -> int:
        """The number of observations used."""
        return len(self._series.values)

    def summary(self) -> str:
        """The outcome as text."""
        before, after = self.orders
        orders = f"AR({before})" + f" then AR({after})" * (before != after)
        if self._series.exog_names:
            orders += f" with {text.counted(len(self._series.exog_names), 'covariate')}"
        drawn = f", {self.replicates:,} replicates" * (self.replicates > 0)
        finding = "A change" if self.pvalue <= LEVEL else "No change"
        lines = [
            self._title(),
            f"{f'{orders}; ' * (self._kind != 'covariance')}statistic {self.statistic:.3f}, "
            f"p = {self.pvalue:.3g} ({self.method}{drawn})",
            f"{finding} is shown at the 5% level. "
            f"The likeliest place is {text.label_text(self.date)}.",
        ]
        return printable_lines(lines)

    def plot(self, ax: Any = None) -> "Figure":
        """Draw the series, and under it the statistic's path, on two axes."""
        return self._draw(ax)

    def save(self, path: str | os.PathLike) -> None:
        """Write the result and its series as JSON, which `jaxseg.load` opens."""
        readable = {"statistic": self.statistic, "pvalue": self.pvalue, "location": self.location}
        writer.save_test(path, readable, self._series, self._kind, self._verdict)

    def __repr__(self) -> str:
        return (
            f"ChangeTest(statistic={self.statistic:.3f}, pvalue={self.pvalue:.3g}, "
            f"location={self.location})"
        )

    def _repr_html_(self) -> str:
        return text.as_html(self.summary().split("\n"))

    def _draw(self, ax: Any, times: Any = None) -> "Figure":
        from jaxseg._plots.change import statistic_path

        return statistic_path(self._series, self._verdict, self._title(), ax, times)

    def _title(self) -> str:
        return text.titled(self._series, f"test for one change in {_SUBJECTS[self._kind]}")


class BatchChangeTest:
    """The outcome of `change_test_batch`, with an entry for each series in every array.

    Attributes:
        names: The column names or keys of the input, or else the positions of its series.
        statistic: NaN for a refused series.
        pvalue: NaN for a refused series.
        qvalue: The least false discovery rate at which the series is a discovery, by Benjamini
            and Hochberg's rule. Refused series do not count.
        location: -1 for a refused series.
        dates: The labels at those positions, or None where a series has none.
        orders: Before and after the change.
        status: A `Status` value for each series.
        errors: The cause and the way out for each refused series, by its position.
        fdr: The false discovery rate that `discoveries` keeps to.
    """

    def __init__(
        self, names: Sequence[Hashable], settings: TestSettings, fdr: float, columns: dict[str, Any]
    ) -> None:
        self.names, self._settings, self.fdr, self._columns = names, settings, fdr, columns
        self.statistic: Float[np.ndarray, " series"] = np.array(columns["statistic"], float)
        self.pvalue: Float[np.ndarray, " series"] = np.array(columns["pvalue"], float)
        self.qvalue = false_discovery_rates(self.pvalue)
        self.location: Int[np.ndarray, " series"] = np.array(columns["location"], np.int64)
        self.dates: list[Any] = list(columns["date"])
        self.orders: Int[np.ndarray, "series 2"] = np.array(columns["orders"], int).reshape(-1, 2)
        self.status: Int[np.ndarray, " series"] = np.array(columns["status"], np.int8)
        self.errors = {index: error for index, error in enumerate(columns["error"]) if error}

    def __len__(self) -> int:
        return len(self.names)

    @property
    def discoveries(self) -> Bool[np.ndarray, " series"]:
        """Which series changed, with false discoveries held to `fdr` of them on average."""
        return self.qvalue <= self.fdr

    @property
    def notes(self) -> tuple[str, ...]:
        """A warning if more bootstrap replicates could turn up more discoveries."""
        stuck = (self.pvalue == 1 / (1 + self._settings.reps)) & ~self.discoveries
        note = (
            f"{stuck.sum():,} series have the least p-value that reps={self._settings.reps} allows "
            f"and are not discoveries; reps={round(len(self) / self.fdr)} would settle them"
        )
        return (note,) * bool(stuck.any())

    def to_frame(self) -> "pd.DataFrame":
        """One row a series."""
        import pandas as pd

        frame = pd.DataFrame(
            {
                "series": list(self.names),
                "status": [Status(status).name.lower() for status in self.status],
                **{name: getattr(self, name) for name in ("statistic", "pvalue", "qvalue")},
                "discovery": self.discoveries,
                "location": self.location,
                "date": self.dates,
                "order_before": self.orders[:, 0],
                "order_after": self.orders[:, 1],
                "error": self._columns["error"],
            }
        )
        return frame.drop(columns=[name for name in ("date", "error") if frame[name].isna().all()])

    def save(self, path: str | os.PathLike) -> None:
        """Write the results as JSON, which `jaxseg.load` opens."""
        writer.save_batch_test(path, self.names, self._settings, self.fdr, self._columns)

    def __repr__(self) -> str:
        return (
            f"BatchChangeTest(series={len(self)}, discoveries={self.discoveries.sum()}, "
            f"fdr={self.fdr}, refused={len(self.errors)})"
        )

    def _repr_html_(self) -> str:
        return text.as_html([repr(self), *self.notes], self.to_frame())
