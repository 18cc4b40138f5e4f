"""The full Gaussian likelihood of a vector autoregression, or of one series with regressors."""

import dataclasses
from typing import Any

from jaxtyping import Array, Int

from jaxseg._contract.account import Account
from jaxseg._contract.answer import Observed, Segment, Solved
from jaxseg._contract.dynamics import Dynamics
from jaxseg._contract.fit import Fit, Segments
from jaxseg._contract.model import usual_min_size
from jaxseg._contract.scaling import Standardised, standardise
from jaxseg._contract.series import Shape
from jaxseg._drive.requests import Steps, done
from jaxseg._families.autoregression.closed_form import ClosedForm, LinearFit
from jaxseg._families.channels import check_channels, check_independent, check_room
from jaxseg._families.regression.account import regression_account
from jaxseg._families.regression.costs import RegressionCosts
from jaxseg._families.regression.fit import LeastSquares, parameter_names
from jaxseg._families.regression.form import Form
from jaxseg._families.regression.regressors import Regressors
from jaxseg._families.regression.traced import TracedRegression
from jaxseg._search.costs import AnyArray, Prepared
from jaxseg._status import SeriesError, Status

_MOST_VARIABLES = 128
# The search holds 16 bytes for each product of two variables at each observation.
_MOST_PRODUCTS = 250_000_000


@dataclasses.dataclass(frozen=True)
class Regression(ClosedForm):
    form: Form
    # Names change no cost, so series that differ in them alone share their compiled code.
    regressors: Regressors = dataclasses.field(compare=False)
    channels: int | None

    @property
    def max_order(self) -> int:
        return self.form.max_order

    @property
    def initial_values(self) -> int:
        return self.max_order

    @property
    def terms(self) -> int:
        return self.form.channels * self.form.slopes(self.max_order)

    @property
    def own_period(self) -> float | None:
        return self.regressors.period

    def parameter_names(self) -> list[str]:
        correlated = any(self.form.correlated)
        return [*parameter_names(self._fixed_names(), self.max_order, self.channels, correlated)]

    def observed(self, values: AnyArray, times: AnyArray, exog: AnyArray | None) -> Any:
        xp: Any = values.__array_namespace__()
        columns = [column[:, None] for column in self.regressors.columns(times, exog)]
        return xp.concatenate([values.reshape(len(values), -1), *columns], axis=1)

    def check(self, observed: Observed, channel_names: tuple[str, ...]) -> None:
        c = self.form.channels
        check_channels(observed[:, :c], channel_names)
        if self.regressors.exog_names:
            names = self.regressors.names()
            check_independent(observed[:, c:], names, "regressor", self.form.intercept)

    def standardise(self, observed: AnyArray) -> Standardised:
        series = standardise(observed.mT, centred=self.form.intercept)
        return series._replace(values=series.values.mT)

    def prepared(self, series: Standardised) -> Prepared:
        xp = series.values.__array_namespace__()
        log_scale = xp.log(series.scale[..., : self.form.channels]).sum(axis=-1)
        return Prepared(series.values, series.floor, log_scale)

    def costs(
        self, values: Array, constants: Array, min_size: Int[Array, ""], step: int = 1
    ) -> RegressionCosts:
        return RegressionCosts.of(values, constants, min_size, step, self.form)

    def kernel(self) -> tuple[str, list[int]] | None:
        *sizes, correlated, min_order = self.form
        if min_order:
            return None
        return "regression", [*sizes, False in correlated, True in correlated]

    @property
    def least_squares(self) -> LeastSquares:
        return LeastSquares(self.form, self._fixed_names(), self.channels)

    def traced(self, min_size: int) -> TracedRegression:
        return TracedRegression(self, self.form, self.regressors, min_size)

    def dynamics(self, segment: Segment) -> Dynamics:
        return Dynamics.named(segment.params, segment.order, self.channels, self.regressors.names())

    def restore(self, solved: Solved) -> Steps[Fit]:
        return done(RegressionFit(self, solved))

    def _fixed_names(self) -> tuple[str, ...]:
        return (*["intercept"] * self.form.intercept, *self.regressors.names())


class RegressionFit(LinearFit[Regression]):
    def account(self, segments: Segments) -> Account:
        regressors, channels = self.likelihood.regressors, self.likelihood.channels
        return regression_account(self.observed, segments, regressors, channels)


def settle_regression(
    shape: Shape,
    min_size: int | None,
    max_order: int,
    regressors: Regressors,
    correlated: tuple[bool, ...] = (False,),
    min_order: int = 0,
) -> tuple[Regression, int]:
    c, extra = shape.channels or 1, len(regressors.names())
    check_room(shape, min_size, regressors.intercept + extra + c * (1 + min_order) + 1, min_order)
    # A series too short for these settings is still one segment.
    usual = usual_min_size(shape.n) + 2 * (extra + c * (1 + min_order) - 1)
    min_size = min(min_size or usual, shape.n - min_order)
    form = Form(
        c,
        c + extra,
        min(max_order, shape.n - min_size),
        regressors.intercept,
        correlated,
        min_order,
    )
    variables = form.slopes(form.max_order) + c
    longest = _MOST_PRODUCTS // (variables * (variables + 1) // 2)
    if variables > _MOST_VARIABLES or shape.n > longest:
        raise SeriesError(
            Status.TOO_LARGE,
            f"channels, regressors and lags come to {variables} variables in {shape.n:,} "
            f"observations; the limits are {_MOST_VARIABLES} variables and, for this many, "
            f"{longest:,} observations; lower max_order, or drop columns",
        )
    return Regression(form, regressors, shape.channels), min_size
