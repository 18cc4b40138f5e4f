"""The settings of the piecewise autoregression."""

import dataclasses
import inspect
from typing import Any, Literal, Self

import equinox as eqx

from jaxseg._contract.model import Likelihood, Model, Traits, usual_min_size
from jaxseg._contract.series import Shape
from jaxseg._families.autoregression.likelihood import Autoregression
from jaxseg._families.channels import check_room
from jaxseg._families.regression.likelihood import settle_regression
from jaxseg._families.regression.regressors import Regressors, Trend, checked_season
from jaxseg._status import one_of, whole_number

# The work for each segment, and the size of the compiled program, grow with its cube.
HIGHEST_ORDER = 32
USUAL_ORDER = 10


class AR(Model):
    """Each segment is an autoregression with its own order, intercept and noise variance.

    The criterion is that of Auto-PARM, as given by Davis, Hancock and Yao in "On consistency
    of minimum description length model selection for piecewise autoregressions". A segment's
    `params` are `intercept`, any of `trend`, `cos1`, `sin1`, ... and `beta[<covariate>]`, then
    `ar1` to `ar<order>`, and `sigma`, the noise standard deviation.

    Args:
        max_order: The highest order that a segment may take, up to 32. By default 10, or a
            twentieth of the series' length if that is less.
        estimator: `"ls"` for least squares, where lags reach into the previous segment and the
            first `max_order` observations are initial values only. `"yw"` for Yule-Walker,
            which looks inside the segment alone and need not find the right number of breaks
            even in very long series.
        trend: `"c"` for an intercept, `"ct"` for a linear trend too, `"n"` for neither.
        period: The length of a season in observations, to fit one in each segment.
        harmonics: How many pairs of sine and cosine the season has. By default 6, or half the
            period if that is less, which is as free as a dummy for each phase.
        min_order: The lowest order, by default 0. With `max_order` the same, the order is fixed.
    """

    max_order: int | None = eqx.field(static=True)
    estimator: Literal["ls", "yw"] = eqx.field(static=True)
    trend: Trend = eqx.field(static=True)
    period: float | None = eqx.field(static=True)
    harmonics: int | None = eqx.field(static=True)
    min_order: int | None = eqx.field(
        static=True, default=None, kw_only=True, metadata={"stored_if_set": True}
    )

    def __init_subclass__(cls, **keywords: Any) -> None:
        """`dataclasses.replace` must not pass `min_order` to a subclass that does not take it."""
        super().__init_subclass__(**keywords)
        arguments = inspect.signature(cls.__init__).parameters.values()
        if not any(x.name == "min_order" or x.kind is x.VAR_KEYWORD for x in arguments):
            cls.__annotations__ = inspect.get_annotations(cls) | {"min_order": int | None}
            cls.min_order = eqx.field(static=True, default=None, init=False)

    def __init__(
        self,
        max_order: int | None = None,
        estimator: Literal["ls", "yw"] = "ls",
        trend: Trend = "c",
        *,
        period: float | None = None,
        harmonics: int | None = None,
        min_order: int | None = None,
    ) -> None:
        if max_order is not None:
            max_order = whole_number("max_order", max_order, 0, HIGHEST_ORDER)
        self.max_order = max_order
        highest = HIGHEST_ORDER if max_order is None else max_order
        lowest = 0 if min_order is None else whole_number("min_order", min_order, 0, highest)
        self.min_order = lowest or None
        self.estimator = one_of("estimator", estimator, "ls", "yw")
        self.trend = one_of("trend", trend, "c", "ct", "n")
        self.period, self.harmonics = checked_season(period, harmonics)
        if estimator == "yw" and (trend != "c" or period is not None):
            raise ValueError(
                "Yule-Walker fits only a mean; use estimator='ls' with trend or period"
            )

    def _shown_fields(self) -> list[dataclasses.Field]:
        always, rest = dataclasses.fields(self)[:2], dataclasses.fields(self)[2:]
        return [*always, *(f for f in rest if getattr(self, f.name) not in (None, "c"))]

    __repr__ = Model.__repr__

    @property
    def _traits(self) -> Traits:
        refuses = ("exog",) if self.estimator == "yw" else ()
        return Traits(proves_optimum=True, remedies=("order", "sv"), refuses=refuses)

    def _settle(self, shape: Shape, min_size: int | None) -> tuple[Model, Likelihood, int]:
        n, lowest = shape.n, self.min_order or 0
        usual = max(min(USUAL_ORDER, n // 20), lowest)
        max_order = usual if self.max_order is None else self.max_order
        regressors = Regressors(self.trend, self.period, self.harmonics, shape.exog_names)
        if regressors != Regressors():
            regression, min_size = settle_regression(
                shape, min_size, max_order, regressors, min_order=lowest
            )
            return self._up_to(regression.max_order), regression, min_size
        if lowest:
            check_room(shape, min_size, lowest + 3, lowest)
        # A series too short for these settings is still one segment.
        min_size = min(min_size or usual_min_size(n) + 2 * lowest, n - lowest)
        max_order = min(max_order, n - min_size)
        likelihood = Autoregression(max_order, self.estimator == "yw", lowest)
        return self._up_to(max_order), likelihood, min_size

    def _up_to(self, max_order: int) -> Self:
        settled = dataclasses.replace(self, max_order=max_order)
        object.__setattr__(settled, "min_order", self.min_order)
        return settled
