"""The settings of the default model."""

import dataclasses
from collections.abc import Collection, Sequence
from typing import Any, Literal, Self

import equinox as eqx
import numpy as np

from jaxseg._contract.choices import Choices, SegmentLimits
from jaxseg._contract.model import Likelihood, Model, Traits
from jaxseg._contract.series import Shape
from jaxseg._families.regression.regressors import Trend
from jaxseg._models.ar import AR, USUAL_ORDER
from jaxseg._models.auto.aside.likelihood import Sifted
from jaxseg._models.auto.channels import likelihood as panel
from jaxseg._parts.season.calendar import calendar_periods
from jaxseg._status import one_of, real_number

_USUAL_MIN_SIZE = 3
_AR_FIELDS = [field.name for field in dataclasses.fields(AR)]
# What may be forced or forbidden, besides the season.
SWITCHES = (
    *("logs", "normal_scores", "spikes", "heavy_tails", "clusters", "shared_noise"),
    *("trends", "fresh_starts", "counts", "shapes"),
)


class Auto(AR):
    """The default: whichever description of the series is shortest, and its best breaks.

    Each choice below is made by code length if it is None. True forces it and False forbids it.
    A result's `description` says what was chosen. A segment's `params` are those of an `AR` fitted
    to it in the units of the input. Logarithms and counts depend on where zero is; nothing else
    depends on units or offset.

    With `penalty`, `step`, `robust=True` or `exog`, or with `AR`'s own `estimator`, `trend`,
    `period` or `harmonics`, it is that `AR` and chooses nothing.

    Args:
        max_order: The highest order of a segment's noise, as for `AR`.
        logs: Describe the logarithms.
        normal_scores: Describe the values after an increasing broken line has made them Gaussian.
        season: One that all segments share. Its length in rows, or several lengths, forces it.
        spikes: Name lone values that stand far from their neighbours, and leave them out.
        heavy_tails: Student's noise, with degrees of freedom that all segments share.
        clusters: Volatility that clusters, as in a GARCH that all segments share.
        shared_noise: Let segments differ only in level and trend.
        trends: Give a segment a linear trend.
        fresh_starts: Let a segment name its first values, and not predict them across its break.
        counts: Describe 0/1 events, counts, or amounts that are often zero, by their rates.
        shapes: Describe a waveform that repeats, as `Shapes` does. This is chosen by its signs.
        periods: Lengths of season to try, besides those that the values suggest. By default those
            of a day, a week and a year, if the series has dates.
        channels: Take (time, channels) input, as it does by default when given several columns. A
            break then changes some channels' levels, scales or dynamics, and pays only for those.
            The search is greedy, the `params` are each channel's `mean` and `sd`, and none of the
            other choices applies.
    """

    logs: bool | None = eqx.field(static=True)
    normal_scores: bool | None = eqx.field(static=True)
    season: bool | tuple[float, ...] | None = eqx.field(static=True)
    spikes: bool | None = eqx.field(static=True)
    heavy_tails: bool | None = eqx.field(static=True)
    clusters: bool | None = eqx.field(static=True)
    shared_noise: bool | None = eqx.field(static=True)
    trends: bool | None = eqx.field(static=True)
    fresh_starts: bool | None = eqx.field(static=True)
    counts: bool | None = eqx.field(static=True)
    shapes: bool | None = eqx.field(static=True)
    periods: tuple[float, ...] | None = eqx.field(static=True)
    channels: bool | None = eqx.field(static=True)

    def __init__(
        self,
        max_order: int | None = None,
        estimator: Literal["ls", "yw"] = "ls",
        trend: Trend = "c",
        *,
        period: float | None = None,
        harmonics: int | None = None,
        logs: bool | None = None,
        normal_scores: bool | None = None,
        season: bool | float | Sequence[float] | None = None,
        spikes: bool | None = None,
        heavy_tails: bool | None = None,
        clusters: bool | None = None,
        shared_noise: bool | None = None,
        trends: bool | None = None,
        fresh_starts: bool | None = None,
        counts: bool | None = None,
        shapes: bool | None = None,
        periods: float | Sequence[float] | None = None,
        channels: bool | None = None,
    ) -> None:
        super().__init__(max_order, estimator, trend, period=period, harmonics=harmonics)
        given = logs, normal_scores, spikes, heavy_tails, clusters, shared_noise
        others = trends, fresh_starts, counts, shapes
        for name, value in zip(SWITCHES, (*given, *others), strict=True):
            setattr(self, name, one_of(name, value, None, True, False))
        is_switch = season is None or isinstance(season, bool)
        self.season = season if is_switch else _lengths("season", season) or False  # type: ignore[assignment]
        self.periods = None if periods is None else _lengths("periods", periods)
        of_noise = [name for name in SWITCHES[:6] if getattr(self, name)]
        if (counts and of_noise) or (logs and normal_scores):
            rival = "counts" if counts else "normal_scores"
            raise ValueError(f"{of_noise[0]} and {rival} cannot both be forced; leave one out")
        if shapes and (rivals := [x for x in self._chosen() if x != "shapes" and getattr(self, x)]):
            raise ValueError(f"shapes and {rivals[0]} cannot both be forced; leave one out")
        self.channels = one_of("channels", channels, None, True, False)
        if channels and (rivals := self._chosen() + ["max_order"] * (max_order is not None)):
            raise ValueError(
                f"with several channels Auto takes no {rivals[0]}; leave it out, or use VAR"
            )
        if self._is_ar:
            self._as_ar("AR's own settings")

    def _shown_fields(self) -> list[dataclasses.Field]:
        return [
            f for f in dataclasses.fields(self) if getattr(self, f.name) not in (None, "c", "ls")
        ]

    __repr__ = Model.__repr__

    @property
    def _traits(self) -> Traits:
        return Traits(
            takes_channels=bool(self.channels),
            takes_wide=True,
            proves_optimum=not self.channels,
            may_be_greedy=True,
            works_in_numpy=True,
            # `robust` has made it an `AR` by now, and is named so that no hint suggests it.
            refuses=("exog", "robust") if self.channels or self._chosen() else ("robust",),
        )

    def _for_columns(self) -> Self:
        return self if self.channels is not None else dataclasses.replace(self, channels=True)

    @property
    def _is_ar(self) -> bool:
        return (self.estimator, self.trend, self.period) != ("ls", "c", None)

    def _given(self, keywords: Collection[str]) -> Model:
        return self._as_ar(min(keywords, default="")) if keywords or self._is_ar else self

    def _dated(self, labels: Any) -> Self:
        is_open = self.periods is None and self.season in (None, True) and not self.channels
        periods = calendar_periods(labels) if is_open else ()
        return dataclasses.replace(self, periods=periods) if periods else self

    def _settle(self, shape: Shape, min_size: int | None) -> tuple[Model, Likelihood, int]:
        if shape.exog_names:
            return self._as_ar("exog")._settle(shape, min_size)
        n = shape.n
        if self.channels:
            panel.check_size(shape)
            min_size = min(min_size or panel.USUAL_MIN_SIZE, n)
            return self, panel.Panel(shape.channels or 1, min_size), min_size
        usual = min(USUAL_ORDER, max(n // 20, int(n >= 8)))
        min_size = min(min_size or _USUAL_MIN_SIZE, n)
        max_order = min(usual if self.max_order is None else self.max_order, n - min_size)
        limits = SegmentLimits(n, min_size, max_order, self.trends, self.fresh_starts)
        switches = tuple((name, getattr(self, name)) for name in self._chosen())
        likelihood = Sifted(limits, Choices(switches, self.periods or ()))
        return dataclasses.replace(self, max_order=max_order), likelihood, min_size

    def _chosen(self) -> list[str]:
        return [name for name in (*SWITCHES, "season") if getattr(self, name) is not None]

    def _as_ar(self, cause: str) -> AR:
        if self.channels:
            raise ValueError(
                f"with several channels Auto takes no {cause}; leave it out, or use VAR"
            )
        if chosen := self._chosen():
            raise ValueError(
                f"with {cause}, Auto is a plain AR and cannot set {chosen[0]}; leave one out"
            )
        return AR(**{name: getattr(self, name) for name in _AR_FIELDS})


def _lengths(name: str, given: Any) -> tuple[float, ...]:
    listed = [given] if np.ndim(given) == 0 else given
    return tuple(dict.fromkeys(real_number(name, length, 2) for length in listed))
