"""The orders, parameters, standard errors and residuals of linear segments, many at a time."""

import functools
import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from jaxseg._contract.answer import Segment
from jaxseg._contract.dynamics import indexed, noise_names
from jaxseg._contract.scaling import Standardised
from jaxseg._families.regression.factors import Factors, Triangles, Window, upper_factor, with_ridge
from jaxseg._families.regression.form import Form
from jaxseg._search.costs import ridge

PerVariable = Float[np.ndarray, "segment variable"]
PerChannel = Float[np.ndarray, "segment channel"]
Coefficients = Float[np.ndarray, "segment slope channel"]

# Segments are fitted together until their factors hold about this many values.
_VALUES_AT_ONCE = 2**17


class Span(NamedTuple):
    """A segment to fit. Positions count from the start of the series."""

    series: Standardised
    start: int
    stop: int
    min_size: int


class Units(NamedTuple):
    """How each column of each segment's series was standardised."""

    centre: Float[np.ndarray, "segment column"]
    scale: Float[np.ndarray, "segment column"]
    floor: Float[np.ndarray, "segment column"]

    @classmethod
    def of(cls, series: Sequence[Standardised]) -> "Units":
        return cls(
            *np.array([one[1:] for one in series]).reshape(len(series), 3, -1).swapaxes(0, 1)
        )


class Solution:
    """The coefficients of each segment at a given order, with zeros for the lags beyond it."""

    def __init__(
        self, triangles: Triangles, orders: Int[np.ndarray, " segment"], form: Form
    ) -> None:
        c, self._form = form.channels, form
        is_used = np.arange(form.slopes(form.max_order)) < form.slopes(orders)[:, None]
        # The leading block of a triangle's inverse is the inverse of its leading block.
        self._inverse = np.where(is_used[:, None], np.linalg.inv(triangles[:, :-c, :-c]), 0)
        self.slopes: Coefficients = self._inverse @ triangles[:, :-c, -c:]

    def in_input_units(self, units: Units, sd: PerChannel) -> tuple[Coefficients, Coefficients]:
        """The estimates, and their standard errors under noise of this standardised size."""
        form, slopes, inverse = self._form, self.slopes.copy(), self._inverse.copy()
        c, sources = form.channels, form.sources()[: -form.channels]
        # The scales come in last, since their squares could overflow.
        factors = units.scale[:, None, :c] / units.scale.take(sources, axis=1)[..., None]
        if form.intercept:
            origins = units.centre / units.scale
            levers = origins.take(sources, axis=1)[:, None]
            slopes[:, :1] += origins[:, None, :c] - levers @ slopes[:, 1:]
            inverse[:, :1] -= levers @ inverse[:, 1:]
            factors = np.concatenate([units.scale[:, None, :c], factors], axis=1)
        errors = np.sqrt((inverse**2).sum(axis=2))[..., None] * sd[:, None]
        return slopes * factors, errors * factors


@functools.lru_cache(maxsize=1024)
def parameter_names(
    regressors: tuple[str, ...], order: int, channels: int | None, correlated: bool
) -> tuple[str, ...]:
    """A segment's names. `regressors` include the intercept; one series has None `channels`."""
    names = [key for name in regressors for key in indexed(name, channels, 1)]
    names += [key for lag in range(order) for key in indexed(f"ar{lag + 1}", channels, 2)]
    return (*names, *noise_names(channels, correlated))


def at_once(form: Form) -> int:
    """How many segments to fit together."""
    return max(1, _VALUES_AT_ONCE // (form.slopes(form.max_order) + form.channels) ** 2)


class LeastSquares(NamedTuple):
    """Fits segments at the order, and with the kind of noise, that the criterion prefers.

    Attributes:
        form: The regression.
        regressors: The names of the intercept and the regressors.
        channels: None for a model of one series, whose parameters have no index.
        ridges: From each variable's sum of squares, the ridge that the search used.
        yule_walker: Whether a segment's fit looks at its own rows alone.
    """

    form: Form
    regressors: tuple[str, ...]
    channels: int | None
    ridges: Callable[..., PerVariable] = ridge  # type: ignore[assignment]
    yule_walker: bool = False

    def segments(self, spans: Sequence[Span]) -> list[Segment]:
        most = at_once(self.form)
        parts = (spans[first : first + most] for first in range(0, len(spans), most))
        return [segment for part in parts for segment in self._together(part)]

    def _together(self, spans: Sequence[Span]) -> list[Segment]:
        form, c = self.form, self.form.channels
        earliest = 0 if self.yule_walker else form.max_order
        windows = [
            Window(np.asarray(s.series.values), max(s.start, earliest), s.stop) for s in spans
        ]
        factors = Factors(windows, form, self.yule_walker)
        triangles = with_ridge(factors.triangles, self.ridges((factors.triangles**2).sum(axis=1)))
        units, lengths = Units.of([span.series for span in spans]), factors.lengths
        scale, floor = units.scale[:, :c], units.floor[:, :c]
        min_size = np.array([span.min_size for span in spans])

        orders, correlated, costs, at_floor = _choose(triangles, lengths, min_size, floor, form)
        costs += lengths * np.log(scale).sum(axis=1)
        solution = Solution(triangles, orders, form)
        is_noise = np.arange(triangles.shape[1]) >= form.slopes(orders)[:, None]
        rest = triangles[..., -c:] * is_noise[..., None]
        covariance = rest.mT @ rest / lengths[:, None, None]
        sd = np.sqrt(np.maximum(covariance.diagonal(axis1=1, axis2=2), floor))
        estimates, errors = map(self._flat, solution.in_input_units(units, sd))
        noise, noise_errors = _noise(covariance, sd, scale, lengths)

        segments = []
        rows = zip(
            *(x.tolist() for x in (orders, correlated, costs, at_floor)),
            *(x.tolist() for x in (estimates, errors, noise, noise_errors)),
            strict=True,
        )
        for span, window, own, unit, row in zip(
            spans, windows, factors.residuals(solution.slopes), scale, rows, strict=True
        ):
            order, is_full, cost, is_flat, estimate, error, size, size_error = row
            names = parameter_names(self.regressors, order, self.channels, is_full)
            # The names end before any correlations that were not chosen.
            used, predicted = c * form.slopes(order), max(window.first, order)
            params = dict(zip(names, estimate[:used] + size, strict=False))
            stderr = dict(zip(names, error[:used] + size_error, strict=False))
            residuals = np.empty((span.stop - span.start, c))
            residuals[: predicted - span.start] = np.nan
            np.multiply(own[predicted - window.first :], unit, residuals[predicted - span.start :])
            structure = "full noise" if is_full else "diagonal noise"
            segments.append(
                Segment(
                    *(span.start, span.stop, order, params, stderr, cost),
                    residuals[:, 0] if self.channels is None else residuals,
                    is_flat,
                    structure if len(form.correlated) > 1 else None,
                )
            )
        return segments

    def _flat(self, table: Coefficients) -> Float[np.ndarray, "segment name"]:
        """The coefficients in the order of `parameter_names`, with a lag's matrix by response."""
        form, count = self.form, len(table)
        if form.channels == 1:
            return table[..., 0]
        lags = table[:, form.slopes(0) :].reshape(count, -1, form.channels, form.channels)
        parts = table[:, : form.slopes(0)], lags.mT
        return np.concatenate([part.reshape(count, -1) for part in parts], axis=1)


def _choose(
    triangles: Triangles,
    lengths: Int[np.ndarray, " segment"],
    min_size: Int[np.ndarray, " segment"],
    floor: PerChannel,
    form: Form,
) -> tuple[
    Int[np.ndarray, " segment"],
    Bool[np.ndarray, " segment"],
    Float[np.ndarray, " segment"],
    Bool[np.ndarray, " segment"],
]:
    """The best order, whether its noise is correlated, its cost, and whether it is floored."""
    orders, kinds = np.arange(form.max_order + 1), np.array(form.correlated)
    length, responses = lengths[:, None, None], triangles[..., -form.channels :]
    used = form.slopes(orders)
    # The axes are segment, order, kind of noise and channel.
    squares = np.concatenate([_squares(responses, used, one)[:, :, None] for one in kinds], axis=2)
    variances, floors = squares / length[..., None], floor[:, None, None]
    costs = length / 2 * np.log(2 * math.pi * np.maximum(variances, floors)).sum(axis=3)
    choice, each = _penalties(form)
    costs += choice + each * np.log(length)
    allowed = form.shortest(orders, min_size[:, None]) <= lengths[:, None]
    allowed &= orders >= form.min_order
    best = np.where(allowed[..., None], costs, np.inf).reshape(len(costs), -1).argmin(axis=1)
    order, kind = np.divmod(best, len(kinds))
    chosen = np.arange(len(costs)), order, kind
    return order, kinds[kind], costs[chosen], (variances[chosen] < floor).any(axis=1)


@functools.lru_cache(maxsize=1024)
def _penalties(form: Form) -> Float[np.ndarray, "2 order kind"]:
    """The nats of each order and kind of noise: a constant, and a multiple of the log length."""
    choices = [[(p, kind) for kind in form.correlated] for p in range(form.max_order + 1)]
    at_zero, at_one = (
        np.array([[form.code_length(*one, log_length) for one in row] for row in choices])
        for log_length in (0, 1)
    )
    return np.array([at_zero, np.round(2 * (at_one - at_zero)) / 2])


def _squares(
    responses: Float[np.ndarray, "segment variable channel"], used: np.ndarray, correlated: bool
) -> Float[np.ndarray, "segment order channel"]:
    """Each channel's residual sum of squares; if correlated, given the channels before it."""
    if not correlated:
        return np.cumsum(responses[:, ::-1] ** 2, axis=1)[:, -1 - used]
    factors = np.stack([upper_factor(responses[:, count:]) for count in used], axis=1)
    return factors.diagonal(axis1=2, axis2=3) ** 2


def _noise(
    covariance: Float[np.ndarray, "segment channel channel"],
    sd: PerChannel,
    scale: PerChannel,
    lengths: Int[np.ndarray, " segment"],
) -> tuple[Float[np.ndarray, "segment name"], Float[np.ndarray, "segment name"]]:
    """Each channel's standard deviation and each pair's correlation, and their standard errors."""
    sigma, length = sd * scale, lengths[:, None]
    if sd.shape[1] == 1:
        return sigma, sigma / np.sqrt(2 * length)
    one, other = np.triu_indices(sd.shape[1], 1)
    correlation = np.clip(covariance[:, one, other] / (sd[:, one] * sd[:, other]), -1, 1)
    errors = sigma / np.sqrt(2 * length), (1 - correlation**2) / np.sqrt(length)
    return np.hstack([sigma, correlation]), np.hstack(errors)
