"""Tests for one change, and the estimate of rho that shifts of level hardly move."""

import functools
from typing import Any, Literal

import numpy as np

from jaxseg._batch.change import test_panel
from jaxseg._batch.panel import as_panel
from jaxseg._contract.scaling import standardise
from jaxseg._contract.series import WithExog, as_series
from jaxseg._drive.progress import watched
from jaxseg._inference.change import TestSettings, run_tests
from jaxseg._inference.covariance import covariance_cusum
from jaxseg._models.mean_shift import rho
from jaxseg._results.change import BatchChangeTest, ChangeTest
from jaxseg._status import SeriesError, between, one_of, real_number


def change_test(
    y: Any,
    order: int | tuple[int, int] | None = None,
    change: Literal["coefficients", "all"] = "coefficients",
    *,
    studentise: bool = True,
    trim: float | tuple[float, float] | None = None,
    method: Literal["auto", "bootstrap", "limit"] = "auto",
    reps: int = 1999,
    seed: int = 0,
    missing: Literal["raise", "skip"] = "raise",
    exog: Any = None,
) -> ChangeTest:
    """Test an autoregression for one change at an unknown time, by its likelihood ratio.

    The statistics are those of Davis, Huang and Yao, "Testing for a change in the parameter
    values and order of an autoregressive model".

    Args:
        y: One series, of 20 to 2,000,000 observations.
        order: That of the autoregression, up to 16, or a pair for before and after the change.
            By default BIC chooses it from 1 to 10.
        change: `"coefficients"`, the intercept among them, or `"all"` for the variance too.
        studentise: With `change="all"`, whether to scale the variance's change by the noise's
            fourth moment, and not to take the noise as Gaussian.
        trim: Look only this share of the series in from each end, or between a pair of shares.
            That gains power in the middle. By default everywhere.
        method: `"bootstrap"` resamples the residuals. `"limit"` uses the extreme-value limit, or
            with `trim` the Bessel-bridge one. `"auto"` is the bootstrap up to 20,000 observations.
        reps: The most bootstrap replicates. The least p-value is `1 / (reps + 1)`.
        seed: That of the bootstrap.
        missing: As for `segment`.
        exog: Up to 24 covariates, (time, covariates). They join the regression, and their
            slopes are among the coefficients that may change.

    Raises:
        ValueError: If the series is too short, constant or free of noise, or an argument is bad.
    """
    settings = TestSettings(order, change, studentise, trim, method, reps, seed, missing)
    series = settings.series(WithExog(y, exog)).copy()
    work = functools.partial(run_tests, [series], settings)
    (verdict,) = watched(work, len(series.values), progress=False)
    if isinstance(verdict, SeriesError):
        raise verdict
    return ChangeTest(series, settings.kind, verdict)


def change_test_batch(
    data: Any,
    order: int | tuple[int, int] | None = None,
    change: Literal["coefficients", "all"] = "coefficients",
    *,
    fdr: float = 0.05,
    studentise: bool = True,
    trim: float | tuple[float, float] | None = None,
    method: Literal["auto", "bootstrap", "limit"] = "auto",
    reps: int = 1999,
    seed: int = 0,
    missing: Literal["raise", "skip"] = "raise",
    executor: Any = None,
    progress: bool | None = None,
    exog: Any = None,
) -> BatchChangeTest:
    """Test many series, each exactly as `change_test` would, and control false discoveries.

    `data`, `exog`, `executor` and `progress` are as for `segment_batch`, and a series that cannot
    be tested gets a status. `fdr` is the share of the discoveries that may be false, on average.
    """
    settings = TestSettings(order, change, studentise, trim, method, reps, seed, missing)
    fdr, panel = between("fdr", fdr, 0, 1), as_panel(data, exog=exog)
    return BatchChangeTest(
        panel.names, settings, fdr, test_panel(panel, settings, executor, progress)
    )


def covariance_test(
    y: Any, *, bandwidth: float | None = None, missing: Literal["raise", "skip"] = "raise"
) -> ChangeTest:
    """Test several channels for one change in their covariance matrix, with no model of them.

    This is the largest CUSUM of Aue, Hörmann, Horváth and Reimherr, "Break detection in the
    covariance structure of multivariate time series models". The mean is taken as constant.

    Args:
        y: (time, channels), with at most 20 channels.
        bandwidth: That of the Bartlett window for the long-run covariance. By default log10 of
            the length, which is too short for persistent series.
        missing: As for `segment`.
    """
    bandwidth = None if bandwidth is None else real_number("bandwidth", bandwidth, 0)
    series = as_series(y, True, one_of("missing", missing, "raise", "skip") == "skip").copy()
    return ChangeTest(series, "covariance", covariance_cusum(series, bandwidth))


def estimate_rho(
    y: Any, method: rho.Method = "robust", *, missing: Literal["raise", "skip"] = "raise"
) -> rho.RhoEstimate:
    """The lag-one autocorrelation of a series' noise, without knowing where its level shifts.

    Args:
        y: One series.
        method: As for `MeanShift`.
        missing: As for `segment`.

    Raises:
        ValueError: If the series is too short, or most of its neighbouring values are equal.
    """
    one_of("method", method, *rho.METHODS)
    values = as_series(y, skip=one_of("missing", missing, "raise", "skip") == "skip").values
    raw = rho.raw_estimate(np.asarray(standardise(values).values), method)
    return rho.with_uncertainty(raw, method, len(values))
