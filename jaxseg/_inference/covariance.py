"""The CUSUM test of Aue, Hörmann, Horváth and Reimherr for a change in a covariance matrix."""

import math

import numpy as np

from jaxseg._contract.series import Series
from jaxseg._families.channels import check_channels, too_short
from jaxseg._inference.change import LEVEL, Verdict
from jaxseg._inference.limits import Kiefer, critical_value
from jaxseg._status import SeriesError, Status

_MOST_CHANNELS, _MOST_PRODUCTS = 20, 100_000_000


def covariance_cusum(series: Series, bandwidth: float | None) -> Verdict:
    n, channels = series.values.shape
    dimension = channels * (channels + 1) // 2
    if channels > _MOST_CHANNELS or n * dimension > _MOST_PRODUCTS:
        raise SeriesError(
            Status.TOO_LARGE,
            f"the test takes at most {_MOST_CHANNELS} channels, and {_MOST_PRODUCTS:,} products "
            "of two channels in all; drop channels, or split the series",
        )
    if n < (needed := max(20, 2 * dimension)):
        raise too_short(series.shape, needed)
    check_channels(series.values, series.shown_channels())
    z = series.values - series.values.mean(axis=0)
    z /= np.maximum(np.abs(z).max(axis=0), np.finfo(float).tiny)
    rows, columns = np.tril_indices(channels)
    products = z[:, rows] * z[:, columns]
    products -= products.mean(axis=0)

    bandwidth = math.log10(n) if bandwidth is None else bandwidth
    long_run = products.T @ products / n
    for lag in range(1, min(math.ceil(bandwidth), n)):
        covariance = products[lag:].T @ products[:-lag] / n
        long_run += (1 - lag / bandwidth) * (covariance + covariance.T)
    values, vectors = np.linalg.eigh(long_run)
    if values[0] <= 1e-14 * max(values[-1], 1e-10):
        raise SeriesError(
            Status.DEGENERATE,
            "a product of two channels hardly varies, so there is nothing to test",
        )
    sums = np.cumsum(products @ (vectors / np.sqrt(n * values)), axis=0)[:-1]
    path = np.append(np.nan, np.sum(sums**2, axis=1))
    location, limit = int(np.nanargmax(path)), Kiefer(dimension)
    statistic = float(path[location])
    pvalue, critical = limit.pvalue(statistic), critical_value(limit, LEVEL)
    return Verdict(statistic, pvalue, location, critical, (0, 0), "Brownian-bridge limit", 0, path)
