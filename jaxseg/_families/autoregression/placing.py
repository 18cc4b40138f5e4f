"""The errors of a simulated break between two autoregressions, at the least cost that shows them.

This is the walk of `ClosedForm`. Both sides' residuals are linear in the noise, so one matrix
product gives a block of them. A walk too long for that is close to its Brownian limit.
"""

import functools
import math
from typing import NamedTuple

import numpy as np
from jaxtyping import Complex, Float, Float32, Int

from jaxseg._contract.answer import Observed, Segment
from jaxseg._contract.fit import REPLICATES
from jaxseg._families.autoregression.closed_form import flattery

Errors = Int[np.ndarray, " replicate"]
Steps = Float32[np.ndarray, "step replicate"]

_BLOCK = 16
# A walk that needs more steps than this on a side gives way to the limit, on a grid of as many.
_LONGEST_WALK = 512
# The limit holds once the walk is many times longer than the processes' memory.
_LARGEST_ROOT = 0.95
# The walk is long enough if no more than this share of its peaks lie in its outer half.
_STRAYS = 0.02
# Breaks at different places start this many blocks of noise apart, to spread its sampling error.
_OFFSETS = 64


class _Process(NamedTuple):
    """`polynomial @ (y[t], y[t-1], ...) - drift` is standard normal."""

    polynomial: Float[np.ndarray, " lag"]
    drift: float

    @classmethod
    def of(cls, segment: Segment, memory: int, origin: float, unit: float) -> "_Process":
        """For `(y - origin) / unit`, which keeps the digits that single precision has."""
        params = segment.params
        terms = [1.0, *(-params.get(f"ar{lag + 1}", 0.0) for lag in range(memory))]
        drift = (params["intercept"] - origin * math.fsum(terms)) / params["sigma"]
        return cls(np.array(terms) * (unit / params["sigma"]), drift)

    def precision(self, points: int) -> Float[np.ndarray, " frequency"]:
        """The reciprocal of the spectrum, right round the circle."""
        return np.abs(_waves(points, len(self.polynomial)) @ self.polynomial) ** 2

    @property
    def gain(self) -> float:
        return float(self.polynomial.sum())


class _Side(NamedTuple):
    """Data from `source`, scored by the segment that they lie in and by its rival."""

    source: _Process
    own: _Process
    rival: _Process
    flattery: float
    room: int

    @property
    def constant(self) -> float:
        """What the rival gains on each row, apart from the squared residuals."""
        return math.log(self.rival.polynomial[0] / self.own.polynomial[0]) + self.flattery


def simulated_errors(
    observed: Observed,
    pair: tuple[Segment, Segment],
    sources: tuple[Segment, Segment],
    room: tuple[int, int],
    seed: int,
) -> Errors | None:
    """None for a diffuse break between persistent processes, which neither way can settle."""
    place, unit = pair[0].stop, pair[0].params["sigma"]
    memory, origin = max(segment.order for segment in pair), float(observed[place - 1])
    processes = {one: _Process.of(one, memory, origin, unit) for one in {*pair, *sources}}
    left, right, *drawn = (processes[one] for one in (*pair, *sources))
    sides = (
        _Side(drawn[0], left, right, flattery(pair[0]), room[0]),
        _Side(drawn[1], right, left, flattery(pair[1]), room[1]),
    )
    reach = _first_reach(left, right)
    while True:
        before, after = (min(reach, side.room) for side in sides)
        if max(before, after) > _LONGEST_WALK:
            return _limit(sides, seed, place % _OFFSETS)
        # Starting from the observed past needs no burn-in, and suits a unit root too.
        past = observed[np.maximum(np.arange(place - before - memory, place - before), 0)]
        # An explosive fit may overflow, and those places then lose.
        with np.errstate(over="ignore", invalid="ignore"):
            errors = _walk(sides, (past - origin) / unit, before, after, seed, place % _OFFSETS)
        strays = np.count_nonzero(np.abs(errors) > reach // 2)
        if reach >= max(room) or strays <= _STRAYS * REPLICATES:
            return errors
        reach *= 2


def _first_reach(left: _Process, right: _Process) -> int:
    """A guess. The odds on a place fall with its distance at about Bhattacharyya's rate."""
    one, other = left.precision(64) + 1e-12, right.precision(64) + 1e-12
    rate = float(np.log((one + other) / (2 * np.sqrt(one * other))).mean()) / 2
    shift = left.drift * right.gain - right.drift * left.gain
    rate += shift**2 / (4 * (one[0] + other[0]))
    return _BLOCK * math.ceil(5 / max(rate, 1e-9) / _BLOCK)


def _walk(
    sides: tuple[_Side, _Side],
    past: Float[np.ndarray, " lag"],
    before: int,
    after: int,
    seed: int,
    first_block: int,
) -> Errors:
    memory, block = len(past), first_block
    # The rows before a block, its noise, and a one for the constants.
    inputs = np.ones((memory + _BLOCK + 1, REPLICATES), np.float32)
    inputs[:memory] = past[:, None]
    gains = np.empty((before + 1 + after, REPLICATES), np.float32)
    parts = gains[:before], gains[before + 1 :]
    for side, part, values, both in zip(sides, parts, *_responses(sides), strict=True):
        # The segment's own residuals may be the noise itself.
        residuals = both[:_BLOCK] if side.own is side.source else both
        constant = np.float32(side.constant)
        for first in range(0, len(part), _BLOCK):
            rows = part[first : first + _BLOCK]
            inputs[memory:-1], count = _noise(seed, block), len(rows)
            losses = residuals @ inputs
            losses *= losses
            own = losses[_BLOCK:] if len(losses) > _BLOCK else _half_squares(seed, block)
            np.subtract(own[:count], losses[:count], out=rows)
            rows += constant
            inputs[:memory] = values[count : count + memory] @ inputs
            block += 1
    return _peaks(gains, before) - before


def _responses(sides: tuple[_Side, _Side]) -> tuple[Float32[np.ndarray, "2 row input"], ...]:
    """How the inputs give the values, and the rival's and then the own residuals over root two."""
    processes = [one for side in sides for one in (side.source, side.rival, side.own)]
    terms = np.array([[*one.polynomial.tolist(), -one.drift, 0] for one in processes])
    memory = terms.shape[1] - 3
    whiteners = terms[:, _lags(memory)].reshape(2, 3 * _BLOCK, -1)
    to_inputs = np.array([np.eye(memory + _BLOCK + 1)] * 2)
    to_inputs[:, memory:-1] = whiteners[:, :_BLOCK]
    values = np.linalg.inv(to_inputs)
    residuals = whiteners[:, _BLOCK:] @ values * math.sqrt(0.5)
    return values.astype(np.float32), residuals.astype(np.float32)


def _peaks(gains: Steps, centre: int) -> Errors:
    """The first row where each walk is highest. Sums run outward, to stay small near a peak."""
    gains[centre] = 0
    # NumPy's own cumsum and argmax are several times slower down the columns.
    for outward in (gains[centre::-1], gains[centre:]):
        total, *rest = outward
        for row in rest:
            total = np.add(total, row, row)
    ranks = np.arange(len(gains), 0, -1, dtype=np.min_scalar_type(len(gains)))
    highest = (gains == np.fmax.reduce(gains)).view(np.uint8)
    return len(gains) - (highest * ranks[:, None]).max(axis=0).astype(np.int64)


def _limit(sides: tuple[_Side, _Side], seed: int, first_block: int) -> Errors | None:
    """The peak of a two-sided Brownian motion with the walk's drifts and long-run variances."""
    if any(np.abs(np.roots(s.source.polynomial)).max(initial=0) > _LARGEST_ROOT for s in sides):
        return None
    blocks = range(first_block, first_block + 2 * _LONGEST_WALK // _BLOCK)
    noise = np.split(np.concatenate([_noise(seed, block) for block in blocks]), 2)
    gains, places = [], []
    for side, draws in zip(sides, noise, strict=True):
        mean, variance = _moments(side)
        # Under one peak in 5,000 lies further out.
        reach = min(side.room, 1 + int(12 * variance / mean**2)) if mean < 0 else side.room
        steps = min(reach, _LONGEST_WALK)
        stride = reach / max(steps, 1)
        gains.append(mean * stride + math.sqrt(variance * stride) * draws[:steps])
        places.append(np.rint(stride * np.arange(1, steps + 1)).astype(np.int64))
    walk = np.concatenate([gains[0], np.zeros((1, REPLICATES), np.float32), gains[1]])
    return np.concatenate([-places[0][::-1], [0], places[1]])[_peaks(walk, len(gains[0]))]


def _moments(side: _Side) -> tuple[float, float]:
    """The mean and the long-run variance of the rival's gain on a row, from the spectra."""
    source, own, rival = side[:3]
    excess = (own.precision(1024) - rival.precision(1024)) / source.precision(1024)
    own_bias, rival_bias = (source.drift / source.gain * p.gain - p.drift for p in (own, rival))
    mean = (float(excess.mean()) + own_bias**2 - rival_bias**2) / 2 + side.constant
    linear = (own_bias * own.gain - rival_bias * rival.gain) / source.gain
    return mean, float(np.mean(excess**2)) / 2 + linear**2


@functools.lru_cache(maxsize=2 * _OFFSETS)
def _noise(seed: int, block: int) -> Steps:
    """Drawing it would cost more than the walk, so every break shares it."""
    draws = np.random.default_rng([seed, block]).standard_normal((_BLOCK, REPLICATES), np.float32)
    draws.flags.writeable = False
    return draws


@functools.lru_cache(maxsize=2 * _OFFSETS)
def _half_squares(seed: int, block: int) -> Steps:
    return _noise(seed, block) ** 2 / 2


@functools.cache
def _lags(memory: int) -> Int[np.ndarray, "block input"]:
    """How far each row lies behind each row of a block, or -1 if it is no lag of it. Then -2."""
    lags = memory + np.arange(_BLOCK)[:, None] - np.arange(memory + _BLOCK)
    lags = np.where((lags >= 0) & (lags <= memory), lags, -1)
    return np.pad(lags, ((0, 0), (0, 1)), constant_values=-2)


@functools.cache
def _waves(points: int, lags: int) -> Complex[np.ndarray, "frequency lag"]:
    return np.exp(2j * np.pi / points * np.outer(np.arange(points), np.arange(lags)))
