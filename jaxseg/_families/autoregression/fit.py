"""Final fits of autoregressions with an intercept: at the criterion's orders, or at given ones."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from jaxseg._contract.scaling import Standardised
from jaxseg._drive.requests import Request, gathered
from jaxseg._families.regression.factors import Factors, Window, with_ridge
from jaxseg._families.regression.fit import LeastSquares, PerVariable, Solution, Units, at_once
from jaxseg._families.regression.form import Form
from jaxseg._search.costs import ridge

# The ridge at a given order, as shares of the variance floor and of a lag's own variance.
_FLOOR_RIDGE, _OWN_RIDGE = 1e-9, 1e-14


class Estimates(NamedTuple):
    """One segment's parameters in the input's units, as `Segment` holds them."""

    params: dict[str, float]
    stderr: dict[str, float]
    at_floor: bool


def parameter_names(order: int) -> list[str]:
    return ["intercept", *(f"ar{lag}" for lag in range(1, order + 1)), "sigma"]


def plain_form(max_order: int, min_order: int = 0) -> Form:
    """An autoregression with an intercept, as a regression."""
    return Form(1, 1, max_order, True, (False,), min_order)


def least_squares(max_order: int, min_order: int, yule_walker: bool) -> LeastSquares:
    """Fits each segment at the order that the criterion prefers."""
    form = plain_form(max_order, min_order)
    return LeastSquares(form, ("intercept",), None, _search_ridges, yule_walker)


def _search_ridges(energies: PerVariable) -> PerVariable:
    ridges = np.array(ridge(energies + energies[:, -1:]))
    ridges[:, 0] = 0
    return ridges


def fit_at_orders(
    series: Standardised, spans: Sequence[tuple[int, int]], orders: Sequence[int]
) -> Request:
    """Ask for the `Estimates` of each span by least squares, as a list.

    A span is the first row to predict, which is at least its order, and the stop.
    """
    return _at_orders(series, spans, orders, key=max(orders))


@gathered
def _at_orders(asked: list[tuple]) -> list[list[Estimates]]:
    wanted = [
        (series, span, order)
        for series, spans, orders in asked
        for span, order in zip(spans, orders, strict=True)
    ]
    form = plain_form(max(order for _, _, order in wanted))
    most = at_once(form)
    parts = (wanted[first : first + most] for first in range(0, len(wanted), most))
    found = (one for part in parts for one in _estimates(form, *zip(*part, strict=True)))
    return [[next(found) for _ in orders] for _, _, orders in asked]


def _estimates(
    form: Form,
    series: Sequence[Standardised],
    spans: Sequence[tuple[int, int]],
    orders: Sequence[int],
) -> list[Estimates]:
    windows = [Window(np.asarray(s.values), *span) for s, span in zip(series, spans, strict=True)]
    factors, units = Factors(windows, form), Units.of(series)
    centred, length = factors.triangles[:, 1:], factors.lengths[:, None]
    ridges = _FLOOR_RIDGE * length * units.floor + _OWN_RIDGE * (centred**2).sum(axis=1)
    ridges[:, 0] = 0
    solution = Solution(with_ridge(factors.triangles, ridges), np.array(orders), form)
    # The ridge only steadies the coefficients, and is no part of the noise.
    misfits = centred[..., -1:] - centred[..., :-1] @ solution.slopes
    variance = (misfits**2).sum(axis=1) / length
    sd = np.sqrt(np.maximum(variance, units.floor))
    sigma, slopes = units.scale * sd, solution.in_input_units(units, sd)
    estimates, errors = (
        np.hstack([table[..., 0], noise]).tolist()
        for table, noise in zip(slopes, (sigma, sigma / np.sqrt(2 * length)), strict=True)
    )

    def by_name(values: list[float], order: int) -> dict[str, float]:
        return dict(zip(parameter_names(order), values[: order + 1] + values[-1:], strict=True))

    at_floor = (variance < units.floor)[:, 0].tolist()
    return [
        Estimates(by_name(estimate, order), by_name(error, order), is_flat)
        for order, estimate, error, is_flat in zip(orders, estimates, errors, at_floor, strict=True)
    ]
