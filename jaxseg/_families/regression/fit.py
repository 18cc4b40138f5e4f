"""Parameters, standard errors and residuals of one chosen regression, by QR."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from jaxtyping import Float

from jaxseg._contract.answer import Segment
from jaxseg._contract.dynamics import indexed, noise_names
from jaxseg._families.autoregression.closed_form import Span
from jaxseg._families.regression.form import Form
from jaxseg._search.costs import ridge

Matrix = Float[np.ndarray, "row column"]

# The design is factorised this many rows at a time, so it is never held whole.
_BLOCK_ROWS = 8192


def parameter_names(
    regressors: Sequence[str], order: int, channels: int | None, correlated: bool
) -> list[str]:
    """`regressors` include the intercept. `channels` is None for a model of one series."""
    names = [key for name in regressors for key in indexed(name, channels, 1)]
    names += [key for lag in range(order) for key in indexed(f"ar{lag + 1}", channels, 2)]
    return names + noise_names(channels, correlated)


def fit_segment(span: Span, form: Form, regressors: Sequence[str], channels: int | None) -> Segment:
    z, centre, scale, floor = map(np.asarray, span.series)
    c, first = form.channels, max(span.start, form.max_order)
    length = span.stop - first
    blocks = [
        (row, min(row + _BLOCK_ROWS, span.stop)) for row in range(first, span.stop, _BLOCK_ROWS)
    ]
    triangle: Any = np.zeros((0, form.slopes(form.max_order) + c))
    for block in blocks:
        triangle = np.linalg.qr(np.vstack([triangle, _rows(z, form, *block)]), mode="r")
    lifts = np.diag(np.sqrt(ridge(np.sum(triangle**2, axis=0))))
    triangle = np.linalg.qr(np.vstack([triangle, lifts]), mode="r")

    def cost(order: int, correlated: bool) -> float:
        variances = _variances(triangle[form.slopes(order) :, -c:], length, correlated)
        volume = np.log(2 * math.pi * np.maximum(variances, floor[:c])).sum()
        return length / 2 * volume + form.code_length(order, correlated, math.log(length))

    least, order, correlated = min(
        (cost(order, correlated), order, correlated)
        for order in range(form.min_order, form.max_order + 1)
        if form.shortest(order, span.min_size) <= length
        for correlated in form.correlated
    )
    used = form.slopes(order)
    inverse = np.linalg.inv(triangle[:used, :used])
    slopes, rest = inverse @ triangle[:used, -c:], triangle[used:, -c:]
    sd = np.sqrt(np.maximum(_variances(rest, length, correlated=False), floor[:c]))

    # From standardised regressors to the input's, in units of each response's scale.
    sources = [*range(c, form.width), *list(range(c)) * order]
    undo = np.diag(np.concatenate([[1.0] * form.intercept, 1 / scale[sources]]))
    if form.intercept:
        undo[0, 1:] = -centre[sources] / scale[sources]
    estimates = undo @ slopes * scale[:c]
    if form.intercept:
        estimates[0] += centre[:c]
    errors = np.outer(np.hypot.reduce(undo @ inverse, axis=1, initial=0), sd * scale[:c])

    def flat(table: Matrix) -> list[float]:
        fixed, lags = np.split(table, [form.slopes(0)])
        return [*fixed.ravel().tolist(), *lags.reshape(order, c, c).mT.ravel().tolist()]

    sigma = sd * scale[:c]
    pairs = np.triu_indices(c, 1 if correlated else c)
    correlation = np.clip((rest.T @ rest / length / np.outer(sd, sd))[pairs], -1, 1)
    noise_errors = [sigma / math.sqrt(2 * length), (1 - correlation**2) / math.sqrt(length)]
    names = parameter_names(regressors, order, channels, correlated)
    residuals = np.full((span.stop - span.start, c), np.nan)
    for start, stop in blocks:
        rows = _rows(z, form, start, stop)
        residuals[start - span.start : stop - span.start] = rows[:, -c:] - rows[:, :used] @ slopes
    noise = "full noise" if correlated else "diagonal noise"
    return Segment(
        start=span.start,
        stop=span.stop,
        order=order,
        params=dict(
            zip(names, [*flat(estimates), *sigma.tolist(), *correlation.tolist()], strict=True)
        ),
        stderr=dict(zip(names, flat(errors) + np.concatenate(noise_errors).tolist(), strict=True)),
        cost=float(least + length * np.log(scale[:c]).sum()),
        residuals=(residuals * scale[:c])[:, 0 if channels is None else slice(None)],
        at_floor=bool((_variances(rest, length, correlated) < floor[:c]).any()),
        structure=noise if len(form.correlated) > 1 else None,
    )


def _rows(z: Matrix, form: Form, start: int, stop: int) -> Matrix:
    c = form.channels
    lagged = [z[start - lag : stop - lag, :c] for lag in [*range(1, form.max_order + 1), 0]]
    return np.hstack([np.ones((stop - start, int(form.intercept))), z[start:stop, c:], *lagged])


def _variances(rest: Matrix, length: int, correlated: bool) -> Float[np.ndarray, " channel"]:
    """Each channel's noise variance; if correlated, given the channels before it."""
    return (
        np.diag(np.linalg.qr(rest, mode="r")) ** 2 if correlated else np.sum(rest**2, 0)
    ) / length
