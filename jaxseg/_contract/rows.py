"""Rows: a series as it is searched, and the nats that were spent to bring it to that form."""

import math
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from jaxseg._contract.local_noise import LocalNoise, measure_noise
from jaxseg._contract.scaling import standardise
from jaxseg._drive.requests import Steps, stacked

Vector = Float[np.ndarray, " time"]
Stack = Float[np.ndarray, "series time"]
Scalars = Float[np.ndarray, " series"]

_standardise = stacked(standardise)


class Rows(NamedTuple):
    """One series, after any parts have been applied to it.

    Its fields are plain arrays and numbers, which a request stacks along a leading axis of series.

    Attributes:
        observed: The input.
        times: The position of each row in the input, which may have had gaps.
        values: What the segments describe. `centre + scale * values` undoes their scaling.
        nats: What must be added to the code length of `values`, to make it that of the input.
        floor: The least variance of any segment.
        span: The range of the values, with their season.
        past: The values that stand for those before the first, latest first.
        offset: What a season took out of the values; or for counts, added to their rate as a share.
        exposure: What a trend multiplies a rate by.
        volatility: Each row's variance, in units of its segment's.
        weights: Each row's weight in the fit. None if all are one.
        weight_nats: The price of the weights.
    """

    observed: Vector
    times: Vector
    values: Vector
    centre: float
    scale: float
    nats: float
    floor: float = 0.0
    span: float = 1.0
    past: Float[np.ndarray, " lag"] = np.zeros(0)
    offset: Vector | float = 0.0
    exposure: Vector | None = None
    volatility: Vector | None = None
    weights: Vector | None = None
    weight_nats: float = 0.0
    local_noise: LocalNoise | None = None

    @classmethod
    def standardised(
        cls, observed: Vector, times: Vector, max_order: int, values: Vector | None = None
    ) -> Steps["Rows"]:
        """The input without its units, or these values that were made from it."""
        z, *units = yield _standardise(observed if values is None else values)
        centre, scale, floor = map(float, units)
        nats, past = len(z) * math.log(scale), np.zeros(max_order)
        return cls(observed, times, z, centre, scale, nats, floor, range_of(z), past)

    @property
    def n(self) -> int:
        return len(self.values)

    @property
    def resolution(self) -> float:
        """The step of rounding that the floor stands for, in the units before scaling."""
        return self.scale * math.sqrt(6 * self.floor)

    @property
    def noise(self) -> LocalNoise:
        assert self.local_noise is not None, "rows are measured before they are fitted"
        return self.local_noise

    def measured(self) -> Steps["Rows"]:
        """Bring the local noise and the past up to date, after a change to the values."""
        noise = LocalNoise(*(yield measure_noise(self.values, self.floor, self.span)))
        return self._replace(local_noise=noise, past=np.full(len(self.past), self.values[0]))

    def weighted(self, weights: Vector | None, nats: float) -> "Rows":
        return self._replace(weights=weights, weight_nats=nats)


def range_of(values: Vector) -> float:
    return max(float(values.max() - values.min()), 1e-300)


def as_stored(weights: Stack) -> Stack:
    """Weights rounded to single precision, in which results keep them."""
    return weights.astype(np.float32).astype(float)
