"""Finds shifts from a series' levels, by a fit that knows nothing of weights or breaks.

Heavy tails and a root near one can absorb any step as one huge innovation. So shifts are placed by
least squares, one after another, under a simple noise that cannot do that.
"""

import functools
import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from jaxseg._contract.rows import Stack, Vector
from jaxseg._drive.requests import stacked

Lengths = Int[np.ndarray, " length"]
Taps = Float[np.ndarray, " lag"]

SHORTEST_SERIES = 40
# A shift is prominent at this many times what the rest of the series moves in a like span. The
# largest move of a random walk is about half of it.
PROMINENT = 6.0
# The screen asks less: this many mean sizes of a move, and standard deviations of the series.
_UNUSUAL, _LASTING = 6.0, 1.2
# A shift takes at most this share of the series, and a level lasts at least the second.
_LONGEST, _BRIEFEST = 1 / 20, 1 / 50
# A shift is at least this many standard deviations of the rest, and one with any season put back.
_VISIBLE = 2.0
_MOST_SHIFTS = 12
_ORDER = 3


class Shift(NamedTuple):
    """The level moves by `size` in equal steps, over `length` rows from `start`."""

    start: int
    length: int
    size: float = 0.0
    prominence: float = 0.0

    @property
    def position(self) -> int:
        """The row that is reported as its break."""
        return self.start + (self.length - 1) // 2

    def is_near(self, row: int, margin: int = 2) -> bool:
        return self.start - margin <= row < self.start + self.length + margin

    def shape(self, n: int) -> Vector:
        return np.clip((np.arange(n) - (self.start - 1)) / self.length, 0, 1)


class Found(NamedTuple):
    """`nats` is a rough code length of the values under these shifts."""

    shifts: tuple[Shift, ...]
    nats: float


@stacked
def suspect_rows(values: Stack) -> Bool[np.ndarray, "series time"]:
    """A cheap screen: the rows where the mean makes a move that is unusual and lasting."""
    n = values.shape[1]
    ordered, sums = np.sort(values), np.zeros((len(values), n + 1))
    values = np.minimum(
        np.maximum(values, ordered[:, n // 50, None]), ordered[:, -1 - n // 50, None]
    )
    values.cumsum(axis=1, out=sums[:, 1:])
    ends, weights = _windows(n)

    def sizes(series: np.ndarray, spans: slice) -> Float[np.ndarray, "series span row"]:
        totals = sums[series].take(ends[:, :, spans], axis=1)
        means = (totals[:, 1] - totals[:, 0]) * weights[:, spans]
        moves = means[:, 1] - means[:, 0]
        return np.abs(moves - moves.sum(axis=2, keepdims=True) / moves.shape[2])

    found, first = np.zeros(values.shape, bool), (n + 1 - ends.shape[-1]) // 2
    is_lasting = (
        sizes(np.arange(len(values)), slice(-1, None))[:, 0] > _LASTING * _spread(values)[:, None]
    )
    if len(series := is_lasting.any(axis=1).nonzero()[0]):
        # A mean size is disturbed less than a standard deviation by the shifts themselves.
        each = sizes(series, slice(None))
        is_unusual = (each > _UNUSUAL * each.mean(axis=2, keepdims=True)).any(axis=1)
        found[series, first : first + each.shape[2]] = is_unusual & is_lasting[series]
    return found


@functools.lru_cache(maxsize=4)
def _windows(
    n: int,
) -> tuple[Int[np.ndarray, "2 side span row"], Float[np.ndarray, "side span row"]]:
    """The ends of the windows before and after some rows, and the inverse of their lengths."""
    narrow, middle, wide = (max(n // share, 3) for share in (50, 20, 10))
    widths, gaps = np.array(
        [(3, 0), (narrow, 0), (narrow, narrow), (wide, 0), (middle, narrow // 2)]
    ).T[..., None]
    rows = np.arange(narrow, n - narrow + 1)
    before, after = np.maximum(rows - gaps, 1), np.minimum(rows + gaps, n - 1)
    ends = np.array([[before - widths, after], [before, after + widths]]).clip(0, n)
    return ends, 1 / (ends[1] - ends[0])


def find_shifts(values: Vector, season: Vector | float, memory: float, floor: float) -> Found:
    """The prominent shifts, from a start under AR(1) noise of this memory.

    The values are without their `season`, and `floor` is the least variance of their noise.
    """
    values = _without_bursts(values)
    longest = max(int(_LONGEST * len(values)), 4)
    lengths = _lengths(1, longest, 2 * round(math.log2(longest)) + 1)
    fit = _Regression(values, np.array([1, -memory]), lengths)
    least = max(_spread(values), PROMINENT * math.sqrt(floor))
    while len(fit.shifts) < _MOST_SHIFTS:
        shift, gain = fit.best_addition()
        # One that is slight beside the others, or the rounding, is left to the ordinary search.
        if not gain > math.log(len(values)) or 2 * abs(shift.size) < least:
            break
        fit.add(shift)
    shifts = _prominent(values, season, fit.taps, fit.shifts)
    for is_fine in (False, True) if shifts else ():
        taps = _noise(values - total(shifts, len(values)))[0]
        for index, old in enumerate(shifts):
            others = shifts[:index] + shifts[index + 1 :]
            near = _lengths(old.length / 1.4, min(old.length * 1.4, longest), 15)
            again = _Regression(values, taps, near if is_fine else lengths, others)
            shifts[index] = again.best_addition(old)[0]
        shifts = _prominent(values, season, taps, shifts)
    variance = max(_noise(values - total(shifts, len(values)))[1], floor)
    return Found(tuple(sorted(shifts)), len(values) * math.log(variance) / 2)


def total(shifts: Sequence[Shift], n: int) -> Vector:
    """How far the shifts have moved the level at each row."""
    steps = np.zeros(n)
    for start, length, size, _ in shifts:
        steps[start : start + length] += size / length
    return steps.cumsum()


class _Regression:
    """The values on a constant, the time and some shifts, after a filter with these taps."""

    def __init__(
        self, values: Vector, taps: Taps, lengths: Lengths, shifts: Sequence[Shift] = ()
    ) -> None:
        self.taps, self.n = taps, len(values)
        self.shifts: list[Shift] = []
        self._lengths, rows = lengths[:, None], np.arange(self.n)
        self._ends = np.minimum(rows + self._lengths, self.n)
        # Each candidate's sum of squares, less what the columns so far explain of it.
        padded = np.clip((np.arange(1 - len(taps), self.n) + 1) / self._lengths, 0, 1)
        self._norms = (self._filtered(padded) ** 2).cumsum(axis=1)[:, ::-1].copy()
        self._basis: list[Vector] = []
        self._rest = self._filtered(values)
        for column in (np.ones(self.n), rows / self.n):
            self._take_out(column)
        for shift in shifts:
            self.add(shift)

    def add(self, shift: Shift) -> None:
        self.shifts.append(shift)
        self._take_out(shift.shape(self.n))

    def best_addition(self, otherwise: Shift | None = None) -> tuple[Shift, float]:
        """The shift that gains most for its price, and its gain. It stays near `otherwise`."""
        starts, room = np.arange(self.n), max(int(_BRIEFEST * self.n), 3)
        is_free = (starts >= max(room, len(self.taps))) & (self._ends <= self.n - room)
        for other in self.shifts:
            is_free &= (self._ends + room <= other.start) | (starts >= sum(other[:2]) + room)
        if otherwise:
            is_free &= np.abs(starts - otherwise.start) <= 2 * self._lengths[-1] + 2
        products = self._products(self._rest)
        sizes = products / np.maximum(self._norms, 1e-9)
        explained = sizes * products
        left = np.maximum(1 - explained / (self._rest @ self._rest + 1e-300), 1e-12)
        gains = np.where(is_free, -self.n / 2 * np.log(left) - length_nats(self._lengths), -np.inf)
        which, start = divmod(int(gains.argmax()), self.n)
        if otherwise and not is_free[which, start]:
            return otherwise, 0.0
        shift = Shift(start, int(self._lengths[which, 0]), float(sizes[which, start]))
        return shift, float(gains[which, start])

    def _take_out(self, column: Vector) -> None:
        column = self._filtered(column)
        for earlier in self._basis:
            column -= (column @ earlier) * earlier
        if (size := math.sqrt(column @ column)) > 1e-7:
            self._basis.append(column := column / size)
            self._rest -= (self._rest @ column) * column
            self._norms -= self._products(column) ** 2

    def _filtered(self, values: np.ndarray) -> np.ndarray:
        return _filtered(values, self.taps)

    def _products(self, vector: Vector) -> Float[np.ndarray, "length start"]:
        """The vector's product with every filtered candidate. A ramp is a mean of steps."""
        steps = np.convolve(vector, self.taps[::-1])[::-1].cumsum()
        sums = np.append(steps.cumsum()[::-1], 0)
        return (sums[:-1] - sums[self._ends]) / self._lengths


def length_nats(length: np.ndarray | int) -> np.ndarray:
    """The price of a shift's length. Most are abrupt."""
    return np.log(length) + 2.0 * (length > 1)


def _prominent(
    values: Vector, season: Vector | float, taps: Taps, shifts: list[Shift]
) -> list[Shift]:
    """The shifts with their sizes, once the least prominent are dropped, until all are plain."""
    n, shifts = len(values), list(shifts)
    # A flat stretch says nothing of what the rest moves, and must not water it down.
    lively = math.sqrt(_lively_share(values))
    while shifts:
        columns = np.array(
            [np.ones(n), np.arange(n) / n, *(one.shape(n) for one in shifts), values]
        )
        filtered = _filtered(columns, taps)
        sizes = np.linalg.lstsq(filtered[:-1].T, filtered[-1], rcond=1e-9)[0][2:]
        rest = values - sizes @ columns[2:-1]
        usual = {length: _usual_move(rest, length) for length in {one.length for one in shifts}}
        shifts = [
            Shift(start, length, size, abs(size) * lively / usual[length])
            for (start, length, *_), size in zip(shifts, sizes.tolist(), strict=True)
        ]
        least = max(_VISIBLE * _spread(rest), _spread(rest + season))
        merits = [min(one.prominence / PROMINENT, abs(one.size) / least) for one in shifts]
        if min(merits) > 1:
            break
        # The rest only grows as shifts are dropped, so none that falls short can recover by much.
        worst = max(min(merits), 0.7)
        shifts = [one for one, merit in zip(shifts, merits, strict=True) if merit > worst]
    return shifts


def _lively_share(values: Vector) -> float:
    """The share of the series that is not in a flat stretch of a tenth of its length."""
    lengths = np.diff(np.flatnonzero(np.diff(values)), prepend=-1, append=len(values) - 1)
    return max(int(lengths[10 * lengths < len(values)].sum()), 1) / len(values)


def _spread(values: Float[np.ndarray, "*series time"]) -> Any:
    """The standard deviation about a line."""
    n = values.shape[-1]
    times, centred = np.arange(n) - (n - 1) / 2, values - values.sum(axis=-1, keepdims=True) / n
    explained = (centred * times).sum(axis=-1) ** 2 / (n * (n * n - 1) / 12)
    return np.sqrt(np.maximum((centred * centred).sum(axis=-1) - explained, 1e-300) / n)


def _noise(values: Vector) -> tuple[Taps, float]:
    """The whitening filter of an autoregression about a line, and its variance."""
    n = len(values)
    lags = [values[_ORDER - lag : n - lag] for lag in range(_ORDER + 1)]
    rows = np.array([*lags, np.arange(n - _ORDER) / n])
    rows -= rows.mean(axis=1, keepdims=True)
    gram = rows @ rows.T
    slopes = np.linalg.lstsq(gram[1:, 1:], gram[0, 1:], rcond=1e-12)[0]
    return np.append(1, -slopes[:-1]), float(np.mean((rows[0] - slopes @ rows[1:]) ** 2))


def _filtered(values: np.ndarray, taps: Taps) -> np.ndarray:
    """The filter's output along the last axis, for the rows that have all their lags."""
    order, n = len(taps) - 1, values.shape[-1]
    return np.asarray(sum(tap * values[..., order - k : n - k] for k, tap in enumerate(taps)))


def _without_bursts(values: Vector) -> Vector:
    """The values, held near a running median. That keeps steps and ramps, and cuts spikes down."""
    from scipy.ndimage import median_filter

    level = median_filter(
        values, 2 * min(max(int(_BRIEFEST * len(values)), 3), 50) - 1, mode="nearest"
    )
    limit = 2 * np.sort(np.abs(values - level))[int(0.9 * len(values))]
    return level + np.clip(values - level, -limit, limit)


def _lengths(least: float, most: float, count: int) -> Lengths:
    return np.unique(np.geomspace(least, most, count).round().astype(int))


def _usual_move(values: Vector, length: int) -> float:
    """The standard deviation of moves across `length` rows, between the steadiest means."""
    sums, variances = np.append(0, values.cumsum()), []
    for width in {3, *(max(len(values) // share, 3) for share in (50, 20, 10))}:
        means, apart = (sums[width:] - sums[:-width]) / width, width + length - 1
        moves = means[apart:] - means[:-apart]
        moves -= moves.sum() / len(moves)
        variances.append(moves @ moves / len(moves))
    return math.sqrt(min(variances)) + 1e-300
