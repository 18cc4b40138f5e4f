"""The ways to read a series as events, counts or amounts, in whatever units it comes."""

import math
from typing import NamedTuple

import numpy as np

from jaxseg._contract.choices import SHORTEST_STEP
from jaxseg._contract.rows import Rows, Vector
from jaxseg._families.rates.statistics import Kind

# Larger counts are as good as continuous, and a value with this share of the rows is a mass.
_LARGEST_MEAN, MASS = 200, 0.05
# What happens fewer times than this is a few steps or flat stretches, and has no rate.
OFTEN = 10
# An amount under this share of the unit is a zero but for the rounding of floats.
_ROUNDING = 1e-9
# Increments cancel if their sums vary under this share of what independent ones would.
_CANCELLING = 1 / 3


class CountData(NamedTuple):
    """A reading of the input, or of its increments, as `base + unit * values`.

    Attributes:
        unit: Negative if the values are measured down from the base.
        width: It turns a probability into a density, to compare with the other descriptions.
        is_total: Whether the input is a running total, whose increments are read.
    """

    kind: Kind
    base: float
    unit: float
    width: float
    is_total: bool = False

    def rows(self, y: Vector, times: Vector) -> Rows:
        values = ((_increments(y) if self.is_total else y) - self.base) / self.unit
        nats = len(y) * math.log(self.width)
        if self.is_total:
            # The first value is stated outright.
            nats += math.log(abs(y[-1] - y[0]) / self.width)
        if self.kind != "amounts":
            return Rows(y, times, np.round(values), self.base, self.unit, nats)
        values[values < _ROUNDING] = 0
        nats += np.count_nonzero(values) * math.log(abs(self.unit) / self.width)
        return Rows(y, times, values, self.base, self.unit, nats)


def readings(plain: Rows) -> list[CountData]:
    y = plain.observed
    head = y[:64]
    if len(y) < 4 or (y.min() != 0 and len(set(head.tolist())) == len(head)):
        return []
    found = _upwards(y, plain.scale, plain.resolution)
    if found and found[0].kind == "events":
        return found
    if _is_frequent(y == y.max()) and np.sum(y == y.max()) > np.sum(y == y.min()):
        mirrored = _upwards(y.max() - y, plain.scale, plain.resolution)
        found += [one._replace(base=float(y.max()), unit=-one.unit) for one in mirrored]
    return found + _of_a_total(plain)


def _upwards(y: Vector, scale: float, resolution: float) -> list[CountData]:
    """The readings that start from zero, or from a least value that is common."""
    levels = np.unique(y)
    if len(levels) < 2:
        return []
    least, gap = float(levels[0]), float(np.diff(levels).min())
    if len(levels) == 2:
        return [CountData("events", least, gap, gap)]
    is_least = y == least
    found, bases = [], [0.0] * (least >= 0)
    bases += [least] * int(least != 0 and is_least.mean() >= MASS)
    for base in bases:
        units = (levels - base) / gap
        if y.mean() - base <= _LARGEST_MEAN * gap and np.abs(units - units.round()).max() < 1e-6:
            found.append(CountData("counts", base, gap, gap))
    has_mass = is_least.mean() >= MASS if least == 0 else _is_frequent(is_least)
    if has_mass and np.median(y[~is_least]) - least > 5 * (levels[1] - least):
        found.append(CountData("amounts", least, scale, max(gap, resolution)))
    return found


def _is_frequent(is_there: np.ndarray) -> bool:
    """Whether a value is a mass that the series keeps coming back to."""
    visits = np.count_nonzero(is_there[1:] > is_there[:-1])
    return bool(visits >= OFTEN and is_there.mean() >= MASS)


def _of_a_total(plain: Rows) -> list[CountData]:
    """The readings of the increments, if the series only moves one way and often stands still."""
    y = plain.observed
    sign = 1.0 if y[-1] > y[0] else -1.0
    steps = sign * _increments(y)
    if steps.min() < 0 or not _is_frequent(steps == 0):
        return []
    rises = np.flatnonzero(steps)
    if np.diff(rises).min() >= SHORTEST_STEP or _is_rounded_curve(steps):
        return []
    # Differences of floats are not quite equal where the true increments are.
    least = float(steps[rises].min())
    steps = least * np.round(steps / least, 6)
    # The other descriptions code a flat stretch to the series' resolution, so this one must too.
    return [
        one._replace(unit=sign * one.unit, width=plain.resolution, is_total=True)
        for one in _upwards(steps, float(steps[rises].mean()), plain.resolution)
    ]


def _increments(y: Vector) -> Vector:
    """The first is unknown, and is taken to equal the second."""
    steps = y[1:] - y[:-1]
    return np.concatenate([steps[:1], steps])


def _is_rounded_curve(steps: Vector) -> bool:
    """Whether the increments make up for each other, as those of a smooth curve's rounding do."""
    width = math.isqrt(len(steps))
    sums = steps[: len(steps) // width * width].reshape(-1, width).sum(axis=1)
    return bool(np.mean(np.diff(sums) ** 2) < _CANCELLING * width * np.mean(np.diff(steps) ** 2))
