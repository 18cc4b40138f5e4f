"""How one channel differs on the two sides of a break.

Each side is a level or a line, plus autoregressive noise. The level is thus the mean and not an
intercept, so that a change of persistence alone leaves it where it was.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from jaxtyping import Float
from numpy.lib.stride_tricks import sliding_window_view

from jaxseg._contract.account import Account, Difference, in_standard_errors

Vector = Float[np.ndarray, " _"]

_ROWS_A_LAG, _ROWS_FOR_A_SLOPE = 6, 7
# As a share of the two sides' range. Anything less is rounding.
_FLOOR = 1e-9
# In standard errors. Noise that wanders passes for a trend more easily than for anything else.
_CLEAR_SLOPE = 4.5
# The squared coefficient of variation of a Gaussian's size.
_GAUSSIAN_SIZES = math.pi / 2 - 1
_NEAR = 3
# Dickey and Fuller's statistic about a broken line passes this in about 1% of random walks.
_NO_WALK = 4.9
# That statistic rules out little in a short series, so the lags must also sum to this.
_PERSISTENT = 0.75


def threshold(rows: int, channels: int = 1) -> float:
    """The standard errors at which a difference counts.

    That is Schwarz's price of a parameter, with the choice of a channel, and two nats for the
    break's having been put where the sides differ most.
    """
    return math.sqrt(math.log(max(rows, 150)) + 2 * math.log(channels) + 4)


class Pair(NamedTuple):
    """Two neighbouring segments of one channel. The second starts at `cut`."""

    values: Vector
    times: Vector
    weights: Vector
    cut: int
    order: int
    sloped: bool
    clear: float


def compare(pair: Pair, account: Account, channel: int) -> tuple[list[Difference], Vector]:
    """A difference for each of the account's questions, and the residuals in their side's units."""
    questions, cut = account.questions, pair.cut
    centre = float(pair.values[cut])
    unit = float(np.abs(pair.values - centre).max()) or 1.0
    middle = pair.times[cut - 1 : cut + 1].mean()
    pair = pair._replace(values=(pair.values - centre) / unit, times=pair.times - middle)

    def restore(values: Vector) -> Vector:
        return account.restore(centre + unit * values)

    may_slope = "trend" in questions and max(cut, len(pair.values) - cut) >= _ROWS_FOR_A_SLOPE
    fit = _Sides(pair, may_slope, questions, restore)
    if may_slope and not (pair.sloped or fit.slope_strength > _CLEAR_SLOPE):
        fit = _Sides(pair, False, questions, restore)

    def found(kind: str, strength: float, ends: Vector, measure: str = "") -> Difference:
        before, after = ends.tolist()
        return Difference(kind, channel, float(strength), before, after, measure)

    levels, gains = fit.levels(), fit.gains()
    differences = {
        "level": found("level", fit.level_strength, restore(levels)),
        "rate": found("rate", math.inf, restore(levels)),
        "trend": found("trend", fit.trend_strength, gains * fit.lines[:, 1]),
        "scale": found("scale", fit.scale_strength, gains * fit.spreads),
    }
    if "dynamics" in questions:
        lag, ends = _widest_gap(fit.deviations, fit.order)
        measure = f"autocorrelation at lag {lag}"
        differences["dynamics"] = found("dynamics", fit.dynamics_strength, ends, measure)
    if "clustering" in questions:
        sizes = [np.abs(side) - np.abs(side).mean() for side in fit.deviations]
        lag, ends = _widest_gap(sizes, fit.order)
        strength = _dynamics_strength([_lagged(side, fit.order) for side in sizes])
        measure = f"autocorrelation of sizes at lag {lag}"
        differences["clustering"] = found("dynamics", strength, ends, measure)
    return [differences[name] for name in questions], fit.scores()


class _Sides:
    """The two sides' fits, and how many standard errors they are apart in each respect.

    The dynamics are compared first, then the scale, then the lines. Each comparison shares
    whatever the earlier ones found to be the same.
    """

    def __init__(
        self, pair: Pair, sloped: bool, questions: tuple[str, ...], restore: Callable
    ) -> None:
        self._pair, self._restore, self._sloped = pair, restore, sloped
        self._parts = slice(pair.cut), slice(pair.cut, None)
        self._lengths = np.array([pair.cut, len(pair.values) - pair.cut])
        self._own_slopes = sloped & (self._lengths >= _ROWS_FOR_A_SLOPE)
        self._fit_lines()
        self.order = order = min(pair.order, int(self._lengths.max()) // _ROWS_A_LAG)
        rows = [_lagged(side, order) for side in self.deviations]

        shared = min(order, int(self._lengths.min()) // _ROWS_A_LAG) * ("dynamics" in questions)
        self.dynamics_strength = max(
            _dynamics_strength([_lagged(side, lags) for side in self.deviations])
            for lags in {min(shared, 1), shared}
        )
        self._own_dynamics = self.dynamics_strength > pair.clear
        self._lags = [_autoregression(side)[0] for side in rows] if self._own_dynamics else []
        if not self._own_dynamics or shared < order:
            even = [side / _spread(side[:, 0]) for side in rows]
            self._lags = [_autoregression(np.vstack(even))[0]] * 2
        # A side that is hardly longer than the lags has only its deviations to show.
        self._errors = [
            side[:, 0] - side[:, 1:] @ lags if len(side) >= _NEAR else whole
            for side, lags, whole in zip(rows, self._lags, self.deviations, strict=True)
        ]
        self.spreads = np.array([_spread(errors) for errors in self._errors])
        self.scale_strength = self._compare_scales() if "scale" in questions else 0.0
        self._compare_lines()

    def levels(self) -> Vector:
        """Each side's at the break. Where the noise wanders, a side's mean says little of that."""
        levels, (jump, error), cut = self.lines[:, 0], self._jump, self._pair.cut
        if self.level_strength < self._pair.clear or abs(np.diff(levels)[0] - jump) < 3 * error:
            return levels
        near = self.deviations[0][-min(_NEAR, cut) :], self.deviations[1][:_NEAR]
        return levels + np.array([side.mean() for side in near])

    def gains(self) -> Vector:
        """The input's units for one of these, about each side's level."""
        step = np.maximum(self.spreads, 1e-3)
        high, low = (self._restore(self.lines[:, 0] + sign * step) for sign in (1, -1))
        return (high - low) / (2 * step)

    def scores(self) -> Vector:
        scores = np.zeros(len(self._pair.values))
        for part, errors, spread in zip(self._parts, self._errors, self.spreads, strict=True):
            scores[part][-len(errors) :] = errors / spread
        return scores

    def _fit_lines(self) -> None:
        """A side too short for a slope takes its neighbour's."""
        values, times, weights = self._pair[:3]
        centres = np.array([[weights[p] @ x[p] for x in (values, times)] for p in self._parts])
        centres /= [[weights[part].sum()] for part in self._parts]
        slopes = np.zeros(2)
        for side in np.flatnonzero(self._own_slopes):
            part = self._parts[side]
            centred = times[part] - centres[side, 1]
            slopes[side] = (weights[part] * centred) @ values[part] / (weights[part] @ centred**2)
        slopes = np.where(self._own_slopes, slopes, slopes[::-1])
        self.lines = np.column_stack([centres[:, 0] - slopes * centres[:, 1], slopes])
        self.deviations = [
            values[part] - level - slope * times[part]
            for part, (level, slope) in zip(self._parts, self.lines, strict=True)
        ]

    def _compare_scales(self) -> float:
        """A change counts only if it shows however the scale is measured."""
        gains = np.maximum(self.gains(), 1e-300)
        ratios = [1.0, float(gains[1] / gains[0])]
        strengths = [_scale_strength(self._errors, ratio) for ratio in ratios]
        if self._own_dynamics:
            # New dynamics keep either the noise's variance or the series' own.
            strengths.append(_scale_strength(self.deviations, 1.0))
        return min(map(abs, strengths)) if min(strengths) * max(strengths) > 0 else 0.0

    def _compare_lines(self) -> None:
        """A random walk has stretches that pass for lines, so it is ruled out before they count."""
        lags = [self._unbiased(side) for side in range(2)]
        if self._sloped and max(map(sum, lags)) > _PERSISTENT and self._may_be_a_walk():
            self._compare_under([one + (1 - one.sum()) * np.eye(len(one))[0] for one in lags])
            if max(self.level_strength, self.trend_strength) > self._pair.clear:
                return
        self._compare_under(lags)

    def _may_be_a_walk(self) -> bool:
        """By Dickey and Fuller's statistic, of the deviations from the two lines."""
        if not self.order:
            return False
        sides = [_lagged(side, self.order) / _spread(side) for side in self.deviations]
        lags, covariance = _autoregression(np.vstack(sides))
        return 1 - lags.sum() < _NO_WALK * math.sqrt(abs(covariance.sum()))

    def _compare_under(self, lags: list[Vector]) -> None:
        rows = self._whitened(lags)
        columns = [0, 1, 2, 3][: 2 + self._sloped + self._own_slopes.all()]
        estimates, covariance = _regression(rows, columns)
        errors = np.sqrt(covariance.diagonal())
        self.slope_strength = abs(estimates[2]) / errors[2] if self._sloped else 0.0
        self.trend_strength, bend = 0.0, 0.0
        if len(columns) == 4:
            bend, self.trend_strength = estimates[3], abs(estimates[3]) / errors[3]
            later = abs(estimates[2:].sum()) / math.sqrt(abs(covariance[2:, 2:].sum()) + 1e-300)
            self.slope_strength = max(self.slope_strength, later)
            if self.trend_strength < self._pair.clear:
                (estimates, covariance), bend = _regression(rows, columns[:3]), 0.0
        jump, error = self._jump = estimates[1], math.sqrt(covariance[1, 1])
        self.level_strength = abs(jump) / error
        if bend and self._pair.times[0] < (meeting := -jump / bend) < self._pair.times[-1]:
            # A bend that is placed a little off leaves a step, which moving it would mend.
            moved = _misfit(self._whitened(lags, meeting), [0, 2, 3]) - _misfit(rows, columns)
            # Halved, since the break was put where a step fits best.
            self.level_strength = min(self.level_strength, math.sqrt(max(moved, 0) / 2))

    def _whitened(self, lags: list[Vector], knot: float = 0.0) -> Float[np.ndarray, "row 5"]:
        """One, the step, the time, the bend at `knot` and the values, with noise of variance 1."""
        values, times, weights, cut = self._pair[:4]
        order, bend = self.order, np.maximum(times - knot, 0)
        columns = np.column_stack([np.ones(len(times)), times > 0, times, bend, values])
        sizes = np.array(
            [
                _spread(errors * weights[part][-len(errors) :] ** 0.5)
                for part, errors in zip(self._parts, self._errors, strict=True)
            ]
        )
        if self.scale_strength < self._pair.clear and not self._own_dynamics:
            freedom = max(len(times) - 2 - self._own_slopes.sum() - order, 1)
            sizes[:] = math.sqrt(self._lengths @ sizes**2 / freedom)
        rows = columns.copy()
        for side, (first, stop) in enumerate([(order, cut), (max(cut, order), len(times))]):
            for lag, weight in enumerate(lags[side] if first < stop else (), start=1):
                rows[first:stop] -= weight * columns[first - lag : stop - lag]
        scales = sizes.repeat(self._lengths)
        # Lags that reach across the break see a jump, but only if the noise itself carries on.
        scales[cut : cut + order] = np.inf if self._own_dynamics else sizes.max()
        scales[:order] = np.maximum(scales[:order], _spread(self.deviations[0]) * order**0.5)
        return rows * (weights**0.5 / scales)[:, None]

    def _unbiased(self, side: int) -> Vector:
        """Taking out a level or a line makes what is left look less persistent than it is."""
        lags = self._lags[side].copy()
        if len(lags):
            length = self._lengths[side] if self._own_dynamics else self._lengths.mean()
            bias = (1 + self._sloped) * max(1 + 3 * lags.sum(), 0) / length
            lags[0] += min(bias, 1 - 1 / (length + 1) - lags.sum())
        return lags


def _spread(values: Vector) -> float:
    return max(math.sqrt(values @ values / max(len(values), 1)), _FLOOR)


def _lagged(values: Vector, order: int) -> Float[np.ndarray, "row order+1"]:
    """Each value, and then those before it."""
    if len(values) <= order:
        return np.zeros((0, order + 1))
    return np.ascontiguousarray(sliding_window_view(values, order + 1)[:, ::-1])


def _autoregression(rows: Float[np.ndarray, "row order+1"]) -> tuple[Vector, np.ndarray]:
    """The coefficients and their covariance."""
    gram, order = rows.T @ rows, rows.shape[1] - 1
    ridge = (len(rows) + 1) * _FLOOR**2 + 1e-12 * gram[0, 0]
    inverse = np.linalg.inv(gram[1:, 1:] + ridge * np.eye(order))
    lags = inverse @ gram[1:, 0]
    errors = rows[:, 0] - rows[:, 1:] @ lags
    variance = _spread(errors) ** 2 * (len(rows) + 1) / max(len(rows) - order - 1, 1)
    # Noise that comes in bursts makes the coefficients less sure than the usual formula says.
    energies = np.sum(rows[:, 1:] ** 2, axis=1)
    bursts = energies @ errors**2 / (energies.sum() * variance + 1e-300)
    return lags, inverse * variance * max(bursts, 1)


def _dynamics_strength(sides: list[np.ndarray]) -> float:
    if not (order := sides[0].shape[1] - 1):
        return 0.0
    (left, left_doubt), (right, right_doubt) = map(_autoregression, sides)
    chi_square = (right - left) @ np.linalg.solve(left_doubt + right_doubt, right - left)
    return in_standard_errors(abs(float(chi_square)), order)


def _scale_strength(sides: list[Vector], ratio: float) -> float:
    """Signed. The mean sizes are taken as gamma variates, which suits short sides too."""
    means = np.array([max(np.abs(side).mean(), _FLOOR) for side in sides])
    sizes = np.concatenate([np.abs(x) / mean - 1 for x, mean in zip(sides, means, strict=True)])
    # Sizes that cluster count for less, which the spread of their sums over blocks shows.
    width = int(len(sizes) ** 0.5)
    sums = np.add.reduceat(sizes, np.arange(0, len(sizes), width))
    variation = max(sizes @ sizes / len(sizes), sums @ sums / len(sizes), _GAUSSIAN_SIZES)
    shapes = np.array([max(len(side) - 1, 0.5) for side in sides]) / variation
    means[1] *= ratio
    gain = shapes.sum() * math.log(shapes @ means / shapes.sum()) - shapes @ np.log(means)
    return math.copysign(math.sqrt(2 * max(gain, 0)), means[1] - means[0])


def _regression(rows: np.ndarray, columns: list[int]) -> tuple[Vector, np.ndarray]:
    """Of the last column on these, for noise of unit variance."""
    design = rows[:, columns]
    norms = np.maximum(np.linalg.norm(design, axis=0), 1e-100)
    design = design / norms
    inverse = np.linalg.inv(design.T @ design + 1e-13 * np.eye(len(columns)))
    estimates = inverse @ (design.T @ rows[:, -1])
    return estimates / norms, inverse / np.outer(norms, norms)


def _misfit(rows: np.ndarray, columns: list[int]) -> float:
    errors = rows[:, -1] - rows[:, columns] @ _regression(rows, columns)[0]
    return float(errors @ errors)


def _widest_gap(sides: list[Vector], order: int) -> tuple[int, Vector]:
    """The two autocorrelations at the first lag where they differ nearly as much as at any."""
    lags = range(1, max(order, 1) + 1)
    found = np.array(
        [[x[lag:] @ x[:-lag] / (len(x) * _spread(x) ** 2) for x in sides] for lag in lags]
    )
    gaps = np.abs(found[:, 1] - found[:, 0])
    best = int(np.argmax(gaps >= gaps.max() / 2))
    return lags[best], found[best]
