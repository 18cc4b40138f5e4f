"""The ways to read a series as events, counts or amounts, in whatever units it comes."""

import math
from typing import NamedTuple

import numpy as np

from jaxseg._contract.rows import Rows, Vector
from jaxseg._families.rates.statistics import Kind

# Larger counts are as good as continuous, and amounts need this share of zeros.
_LARGEST_MEAN, _ZEROS = 200, 0.05


class CountData(NamedTuple):
    """A reading of the input as `base + unit * values`.

    `width` turns a probability into a density, to compare with the other descriptions.
    """

    kind: Kind
    base: float
    unit: float
    width: float

    def rows(self, y: Vector, times: Vector) -> Rows:
        values = (y - self.base) / self.unit
        nats = len(y) * math.log(self.width)
        if self.kind != "amounts":
            return Rows(y, times, np.round(values), self.base, self.unit, nats)
        nats += np.count_nonzero(y) * math.log(self.unit / self.width)
        return Rows(y, times, values, self.base, self.unit, nats)


def readings(plain: Rows) -> list[CountData]:
    y = plain.observed
    head = y[:64]
    if len(y) < 4 or (y.min() != 0 and len(set(head.tolist())) == len(head)):
        return []
    levels = np.unique(y)
    if len(levels) < 2:
        return []
    least, gap = float(levels[0]), float(np.diff(levels).min())
    if len(levels) == 2:
        return [CountData("events", least, gap, gap)]
    # Counts start from zero, or from a least value that is common.
    found, bases = [], [0.0] * (least >= 0)
    bases += [least] * int(least != 0 and np.mean(y == least) >= _ZEROS)
    for base in bases:
        units = (levels - base) / gap
        if y.mean() - base <= _LARGEST_MEAN * gap and np.abs(units - units.round()).max() < 1e-6:
            found.append(CountData("counts", base, gap, gap))
    if least == 0 and np.mean(y == 0) >= _ZEROS and np.median(y[y > 0]) > 5 * levels[1]:
        width = max(gap, plain.scale * math.sqrt(6 * plain.floor))
        found.append(CountData("amounts", 0.0, plain.scale, width))
    return found
