"""Tests of a step and a bend at each break, by generalised least squares."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float

from jaxseg._inference.sides import PerBreak, Stack

Lags = Float[np.ndarray, "break 2 order"]
# The whitened constant, step, time, bend and values.
Whitened = Float[np.ndarray, "5 row"]

# A side needs this many rows to have a slope of its own.
ROWS_FOR_A_SLOPE = 7
_STEP, _TIME, _BEND = 1, 2, 3
_WITHOUT_STEP = np.array([True, False, True, True])


class Lines(NamedTuple):
    """How the lines differ at each break. The first three fields are in standard errors.

    Attributes:
        level: The step at the break.
        trend: The change of slope.
        slope: The steeper of the two slopes.
        jump: The estimate of the step.
        error: The standard error of that estimate.
    """

    level: PerBreak
    trend: PerBreak
    slope: PerBreak
    jump: PerBreak
    error: PerBreak


def compare_lines(stack: Stack, lags: Lags, sloped: bool) -> Lines:
    """Fit lines under noise with these lags. The stack's weights standardise its innovations."""
    rows, may_bend = _whitened(stack, lags), sloped & (stack.lengths >= ROWS_FOR_A_SLOPE).all(1)
    grams, used = stack.pairs.grams(rows), np.ones((len(lags), 4), bool)
    used[:, _TIME], used[:, _BEND] = sloped, may_bend
    full, covariance = _regression(grams, used)
    errors = np.sqrt(covariance.diagonal(axis1=1, axis2=2))
    _, level, slope, trend = (np.abs(full) / errors).T
    jump, error = full[:, _STEP], errors[:, _STEP]
    if not may_bend.any():
        return Lines(level, trend, slope, jump, error)

    variance = np.abs(covariance[:, _TIME:, _TIME:].sum(axis=(1, 2))) + 1e-300
    slope = np.maximum(slope, may_bend * np.abs(full[:, _TIME:].sum(axis=1)) / np.sqrt(variance))
    used[:, _BEND] &= ~(trend < stack.clear)
    estimates, covariance = _regression(grams, used)
    jump, bend, error = estimates[:, _STEP], estimates[:, _BEND], covariance[:, _STEP, _STEP] ** 0.5
    level = np.abs(jump) / error
    meeting = np.divide(-jump, bend, out=np.full(len(jump), np.inf), where=bend != 0)
    first, last = stack.times[stack.pairs.starts], stack.times[stack.pairs.stops - 1]
    if (meets := (first < meeting) & (meeting < last)).any():
        # A bend that is placed a little off leaves a step, which moving it would mend.
        bent = stack.only(meets)
        moved = _whitened(bent, lags[meets], bent.pairs.each(meeting[meets]))
        fitted, _ = _regression(bent.pairs.grams(moved), used[meets] & _WITHOUT_STEP)
        unmoved = rows[:, stack.pairs.each(meets)]
        loss = _misfit(bent, moved, fitted) - _misfit(bent, unmoved, full[meets])
        # Halved, since the break was put where a step fits best.
        level[meets] = np.minimum(level[meets], np.sqrt(np.maximum(loss, 0) / 2))
    return Lines(level, trend, slope, jump, error)


def _whitened(stack: Stack, lags: Lags, knots: np.ndarray | float = 0.0) -> Whitened:
    """Each row less what its side's lags predict, and weighted. The bends are at the `knots`."""
    times, order = stack.times, lags.shape[2]
    bend = np.maximum(times - knots, 0)
    columns = np.array([np.ones(len(times)), times > 0, times, bend, stack.values])
    rows, initial = columns.copy(), stack.pairs.firsts(order)
    for lag in range(1, order + 1):
        weights = stack.sides.each(lags[..., lag - 1])
        weights[initial] = 0
        rows[:, lag:] -= weights[lag:] * columns[:, :-lag]
    rows *= stack.weights
    return rows


def _regression(
    grams: Float[np.ndarray, "break 5 5"], used: Bool[np.ndarray, "break 4"]
) -> tuple[Float[np.ndarray, "break 4"], Float[np.ndarray, "break 4 4"]]:
    """The values' coefficients on the `used` columns, and their covariance. The rest are zero."""
    norms = np.maximum(np.sqrt(grams.diagonal(axis1=1, axis2=2)[:, :-1]), 1e-100)
    outer, both = norms[:, None] * norms[..., None], used[:, None] & used[..., None]
    identity = np.eye(4)
    inverse = np.linalg.inv(np.where(both, grams[:, :-1, :-1] / outer, identity) + 1e-13 * identity)
    estimates = inverse @ np.where(used, grams[:, :-1, -1] / norms, 0)[..., None]
    return estimates[..., 0] / norms, inverse / outer


def _misfit(stack: Stack, rows: Whitened, estimates: Float[np.ndarray, "break 4"]) -> PerBreak:
    return stack.pairs.sums((rows[-1] - stack.pairs.combined(rows[:-1], estimates)) ** 2)
