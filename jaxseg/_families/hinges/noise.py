"""Stationary autoregressive noise that is seen at whole times, with or without gaps."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from jaxseg._contract.rows import Vector

Columns = Float[np.ndarray, "time column"]

# No partial autocorrelation is further from zero. It stands in for a random walk.
STRONGEST = 0.999
# A partial autocorrelation needs this many runs of rows without a gap.
_LEAST_RUNS = 5


class Whitener(NamedTuple):
    """Each row's weights on itself and on the rows before it, which give its innovation."""

    filters: Float[np.ndarray, "time order+1"]

    def __call__(self, columns: Columns) -> Columns:
        whitened = self.filters[:, :1] * columns
        for lag in range(1, self.filters.shape[1]):
            whitened[lag:] += self.filters[lag:, lag, None] * columns[:-lag]
        return whitened

    def transposed(self, columns: Columns) -> Columns:
        pulled = self.filters[:, :1] * columns
        for lag in range(1, self.filters.shape[1]):
            pulled[:-lag] += self.filters[lag:, lag, None] * columns[lag:]
        return pulled

    @property
    def nats(self) -> Vector:
        """What each row's code length gains because it has too little past."""
        return -np.log(self.filters[:, 0])


def coefficients(partials: tuple[float, ...]) -> Float[np.ndarray, " order"]:
    """The autoregression that has these partial autocorrelations."""
    phi = np.zeros(0)
    for partial in partials:
        phi = np.append(phi - partial * phi[::-1], partial)
    return phi


def autocovariances(partials: tuple[float, ...], count: int) -> Float[np.ndarray, " lag"]:
    """At least `count`, from lag zero on, under innovations of unit variance."""
    found, phi, unexplained = [1.0], np.zeros(0), 1.0
    for partial in partials:
        found.append(partial * unexplained + float(phi @ found[:0:-1]))
        phi = np.append(phi - partial * phi[::-1], partial)
        unexplained *= 1 - partial**2
    if count > len(found):
        from scipy.signal import lfilter, lfiltic

        poles, rest = np.append(1, -phi), np.zeros(count - len(found))
        found += lfilter([1], poles, rest, zi=lfiltic([1], poles, found[::-1]))[0].tolist()
    return np.array(found) / unexplained


def whitener(partials: tuple[float, ...], times: Vector) -> Whitener:
    """Each row is predicted from as many rows before it as the order, however long ago they were.

    That is the exact likelihood if there are no gaps, or if the order is one.
    """
    n, order = len(times), len(partials)
    filters = np.tile(np.append(1, -coefficients(partials)), (n, 1))
    if not order:
        return Whitener(filters)
    odd = np.flatnonzero(np.append([True] * order, times[order:] - times[:-order] > order))
    pasts = odd[:, None] - np.arange(order + 1)
    seen, exists = times[pasts.clip(0)], pasts >= 0
    distances = np.abs(seen[:, :, None] - seen[:, None]).astype(np.int64)
    joint = autocovariances(partials, int(distances.max()) + 1)[distances]
    joint = np.where(exists[:, :, None] & exists[:, None], joint, np.eye(order + 1))
    # The first row of the precision is the filter over its variance.
    precision = np.linalg.inv(joint + 1e-13 * joint * np.eye(order + 1))[:, 0]
    filters[odd] = precision / np.sqrt(precision[:, :1])
    return Whitener(filters)


def burg(values: Vector, times: Vector, max_order: int) -> tuple[float, ...]:
    """Burg's partial autocorrelations, from the runs of rows that have no gap."""
    forward, backward, found = values, values, []
    for order in range(1, min(max_order, len(values) - 1) + 1):
        forward, backward = forward[1:], backward[:-1]
        is_run = times[order:] - times[:-order] == order
        if is_run.sum() < _LEAST_RUNS:
            break
        late, early = forward[is_run], backward[is_run]
        partial = 2 * float(late @ early) / (float(late @ late + early @ early) + 1e-300)
        found.append(partial := min(max(partial, -STRONGEST), STRONGEST))
        forward, backward = forward - partial * backward, backward - partial * forward
    return tuple(found)
