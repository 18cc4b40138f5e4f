"""The trend, season and covariates that each segment is regressed on."""

import math
from typing import Any, Literal, NamedTuple

from jaxseg._search.costs import AnyArray
from jaxseg._status import real_number, whole_number

Trend = Literal["c", "ct", "n"]

_USUAL_HARMONICS = 6


class Regressors(NamedTuple):
    trend: Trend = "c"
    period: float | None = None
    harmonics: int | None = None
    exog_names: tuple[str, ...] = ()

    @property
    def intercept(self) -> bool:
        return self.trend != "n"

    def names(self) -> list[str]:
        """The names of the columns. The intercept has no column."""
        waves = [f"{wave}{harmonic}" for wave, harmonic in self._waves()]
        return ["trend"] * (self.trend == "ct") + waves + [f"beta[{x}]" for x in self.exog_names]

    def columns(self, times: AnyArray, exog: AnyArray | None) -> list[Any]:
        xp: Any = times.__array_namespace__()
        columns = [times] * (self.trend == "ct")
        for wave, harmonic in self._waves():
            assert self.period is not None
            # Reducing first makes each season repeat exactly, however late it comes.
            angle = 2 * math.pi * harmonic / self.period * (times % self.period)
            columns.append(getattr(xp, wave)(angle))
        return columns + ([] if exog is None else [exog[:, j] for j in range(exog.shape[1])])

    def _waves(self) -> list[tuple[str, int]]:
        if self.period is None:
            return []
        count = self.harmonics or min(_USUAL_HARMONICS, int(self.period // 2))
        waves = [(wave, j) for j in range(1, count + 1) for wave in ("cos", "sin")]
        # The sine of half a cycle a step is zero at every observation.
        return waves[:-1] if 2 * count == self.period else waves


def checked_season(period: Any, harmonics: Any) -> tuple[float | None, int | None]:
    if period is None:
        if harmonics is not None:
            raise ValueError("harmonics shape a season; give its length with period")
        return None, None
    period = real_number("period", period, 2)
    if harmonics is not None:
        harmonics = whole_number("harmonics", harmonics, 1, int(period // 2))
    return int(period) if period.is_integer() else period, harmonics
