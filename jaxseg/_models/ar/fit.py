"""Parameters, standard errors and residuals of one chosen AR segment.

Works by QR on the observations themselves, which is more accurate than the search's sums.
"""

import math

import numpy as np
from jaxtyping import Float
from numpy.lib.stride_tricks import sliding_window_view

from jaxseg._models.ar.criterion import RIDGE, order_penalty, shortest_length
from jaxseg._models.base import Segment
from jaxseg._models.scaling import Standardised

Vector = Float[np.ndarray, " _"]

_EPS = np.finfo(np.float64).eps
# The design matrix is factorised this many rows at a time, so that it is never held whole.
_BLOCK_ROWS = 8192


def parameter_names(order: int) -> list[str]:
    return ["intercept", *(f"ar{lag}" for lag in range(1, order + 1)), "sigma"]


def fit_segment(
    series: Standardised, start: int, stop: int, min_size: int, max_order: int, yule_walker: bool
) -> Segment:
    z, floor = np.asarray(series.values), float(series.floor)
    centre, scale = float(series.centre), float(series.scale)
    first = start if yule_walker else max(start, max_order)
    length = stop - first

    # Centring here too keeps the digits of a segment far from the series' median.
    level = z[first:stop].mean()
    if yule_walker:
        # Least squares on the centred segment padded with zeros solves the Yule-Walker equations.
        local = np.pad(z[first:stop] - level, max_order)
    else:
        local = z[first - max_order : stop] - level
    windows = sliding_window_view(local, max_order + 1)
    # Lags 1 to max_order, and then the response.
    columns = [*range(max_order - 1, -1, -1), max_order]
    means = np.zeros(max_order + 1) if yule_walker else windows.mean(axis=0)[columns]

    energies = np.einsum("ij,ij->j", windows, windows)[columns]
    energies = energies + length * level * (level + 2 * means)
    triangle = np.diag(np.sqrt(RIDGE * _EPS * np.abs(energies + energies[-1]) + _EPS**2))
    for row in range(0, len(windows), _BLOCK_ROWS):
        block = windows[row : row + _BLOCK_ROWS, columns] - means
        triangle = np.asarray(np.linalg.qr(np.concatenate([triangle, block]), mode="r"))

    orders = np.arange(max_order + 1)
    variances = np.cumsum(triangle[::-1, -1] ** 2)[::-1] / length
    costs = order_penalty(orders, length) + length / 2 * np.log(np.maximum(variances, floor))
    order = int(np.argmin(np.where(shortest_length(orders, min_size) <= length, costs, np.inf)))

    inverse = np.linalg.inv(triangle[:order, :order])
    slopes = inverse @ triangle[:order, -1]
    sd = math.sqrt(max(variances[order], floor))
    lag_means = centre + scale * (level + means[:order])
    intercept = centre + scale * (level + means[-1]) - lag_means @ slopes
    sigma = scale * sd
    intercept_error = math.hypot(sigma / math.sqrt(length), *(sd * lag_means @ inverse))
    errors = [intercept_error, *(sd * np.linalg.norm(inverse, axis=1)), sigma / (2 * length) ** 0.5]
    names = parameter_names(order)

    predicted = max(first, order)
    innovations = _filter(z[predicted - order : stop] - level, slopes)
    residuals = np.full(stop - start, np.nan)
    residuals[predicted - start :] = scale * (innovations - means[-1] + means[:order] @ slopes)
    return Segment(
        start=start,
        stop=stop,
        order=order,
        params=dict(zip(names, map(float, [intercept, *slopes, sigma]), strict=True)),
        stderr=dict(zip(names, map(float, errors), strict=True)),
        cost=float(costs[order] + length * (math.log(2 * math.pi) / 2 + math.log(scale))),
        residuals=residuals,
        at_floor=bool(variances[order] < floor),
    )


def log_density(y: Vector, segment: Segment, start: int, stop: int) -> Vector:
    """Zero for an observation whose lags would fall before the series."""
    intercept, *slopes, sigma = segment.params.values()
    first = min(max(start, segment.order), stop)
    density = np.zeros(stop - start)
    if first < stop:
        errors = (_filter(y[first - segment.order : stop], np.array(slopes)) - intercept) / sigma
        density[first - start :] = -(errors**2 + math.log(2 * math.pi)) / 2 - math.log(sigma)
    return density


def _filter(values: Vector, slopes: Vector) -> Vector:
    """Each value from the `len(slopes)`-th on, less the weighted sum of those before it."""
    return np.convolve(values, np.concatenate([[1], -slopes]), mode="valid")
