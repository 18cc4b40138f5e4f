"""Autoregressive noise: what it makes of a series, and its estimate once the breaks are known.

The whitening is written against the array API, so that `traced.py` runs the same code under `jit`.
"""

import itertools
import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float

from jaxseg._contract.dynamics import stabilised

Vector = Float[np.ndarray, " _"]

# Estimates are kept this far inside the stationary region, where a level is defined.
LARGEST_ROOT = 0.999
MAD_TO_SD = 1.4826


class ARNoise(NamedTuple):
    phi: tuple[float, ...]
    sigma: float

    @property
    def lags(self) -> Float[np.ndarray, "order 1 1"]:
        return np.reshape(self.phi, (-1, 1, 1))

    @property
    def gain(self) -> float:
        """What whitening multiplies a level by."""
        return 1 - sum(self.phi)

    def whitened(self, values: Any) -> Any:
        """The innovations along the first axis, in units of sigma. The first lack their lags."""
        xp, shocks = values.__array_namespace__(), values
        for lag, phi in enumerate(self.phi, start=1):
            shocks = xp.concatenate([shocks[:lag], shocks[lag:] - phi * values[:-lag]])
        return shocks / self.sigma

    def start(self, size: int) -> tuple[Float[np.ndarray, "size size"], float]:
        """The matrix that whitens `size` stationary values, and its cost in log determinant."""
        if size == len(self.phi) == 1:
            # The usual case, which each round needs several times.
            share = 1 - self.phi[0] ** 2
            return np.array([[math.sqrt(share) / self.sigma]]), -math.log(share) / 2
        known = max(size, len(self.phi) + 1)
        equations = np.eye(known)
        for lag, (behind, phi) in itertools.product(range(known), enumerate(self.phi, start=1)):
            equations[lag, abs(lag - behind)] -= phi
        covariances = np.linalg.solve(equations, np.eye(known)[0])
        factor = np.linalg.cholesky(covariances[np.abs(np.subtract(*np.indices((size, size))))])
        return np.linalg.inv(factor) / self.sigma, float(np.log(np.diag(factor)).sum())

    def columns(self, z: Any, edge: int) -> tuple[Float[Any, "time 3"], float]:
        """The values and the constant of a `LevelCosting`."""
        xp = z.__array_namespace__()
        whitened, zeros = self.whitened(z), xp.zeros(len(z), z.dtype)
        if edge == 0:
            return xp.asarray([whitened, zeros, zeros]).T, 0.0
        matrix, volume = self.start(edge)
        ones = matrix.sum(axis=1)
        if edge == 1:
            # One value is its own level, and fits it perfectly.
            levels, costs = z, zeros + volume
        else:
            windows = xp.column_stack(_shifted(z, edge)) @ matrix.T
            levels = windows @ ones / (ones @ ones)
            costs = xp.sum((windows - levels[:, None] * ones) ** 2, axis=1) / 2 + volume
            # No segment starts so late.
            levels, costs = (xp.concatenate([x, zeros[len(x) :]]) for x in (levels, costs))
        columns = xp.asarray([whitened, levels * (self.gain / self.sigma), costs]).T
        return columns, float(ones @ ones * (self.sigma / self.gain) ** 2)


class LevelFit(NamedTuple):
    """Each segment's level, its standard error, and its squared error in units of sigma.

    `shocks` are the whitened residuals, whose squares those are the sums of.
    """

    levels: Vector
    errors: Vector
    squares: Vector
    volume: float
    shocks: Vector


def fit_levels(z: Vector, edges: Sequence[int], noise: ARNoise, edge: int) -> LevelFit:
    """Generalised least squares, with the noise starting afresh in each segment."""
    starts = np.array(edges[:-1])
    lengths = edges[1:] - starts
    rough = np.add.reduceat(z, starts) / lengths
    centred = z - np.repeat(rough, lengths)
    values, ones = noise.whitened(centred), np.full(len(z), noise.gain / noise.sigma)
    matrix, volume = noise.start(edge)
    for row, weights in enumerate(matrix):
        firsts = starts[lengths > row]
        values[firsts + row] = centred[firsts[:, None] + np.arange(row + 1)] @ weights[: row + 1]
        ones[firsts + row] = weights.sum()
    precision = np.add.reduceat(ones**2, starts)
    shifts = np.add.reduceat(ones * values, starts) / precision
    shocks = values - ones * np.repeat(shifts, lengths)
    squares = np.add.reduceat(shocks**2, starts)
    return LevelFit(rough + shifts, precision**-0.5, squares, volume, shocks)


class LagSums:
    """All that the noise's estimate needs of a series, once the breaks are known.

    Its rounds then make no pass over the series. A segment's first `edge` values are kept as they
    are, and the rest only in sums. Both are taken about the segment's plain mean.
    """

    def __init__(self, z: Vector, edges: Sequence[int], edge: int) -> None:
        ends, offsets = np.array(edges), np.arange(edge)
        starts, lengths = ends[:-1], ends[1:] - ends[:-1]
        centred = z - (np.add.reduceat(z, starts) / lengths).repeat(lengths)
        self._in_head = offsets < lengths[:, None]
        heads = starts[:, None] + offsets * self._in_head
        lags = np.zeros((edge + 1, len(z)))
        for lag, row in enumerate(lags[: len(z)]):
            row[lag:] = centred[: len(z) - lag]
        lags[:, heads] = 0
        self._heads, self._rows = centred[heads], np.maximum(lengths - edge, 0)
        self._totals = np.add.reduceat(lags, starts, axis=1)
        self._gram, self.rows = np.einsum("it,jt->ij", lags, lags), int(self._rows.sum())

    def about_levels(self, noise: ARNoise) -> tuple[Float[np.ndarray, "lag lag"], float]:
        """Sums of products of the deviations and their lags, and the shocks' sum of squares.

        The levels are those of `fit_levels`.
        """
        edge, gain = self._heads.shape[1], noise.gain / noise.sigma
        if edge == 1:
            return self._about_levels_with_one_lag(noise)
        whitener = np.array([-1, *noise.phi, *[0] * (edge - len(noise.phi))]) / -noise.sigma
        matrix = noise.start(edge)[0]
        ones, heads = matrix.sum(axis=1), self._heads @ matrix.T * self._in_head
        precision = self._in_head @ ones**2 + self._rows * gain**2
        shifts = (heads @ ones + gain * whitener @ self._totals) / precision
        moved = self._totals @ shifts - self._rows @ shifts**2 / 2
        gram = self._gram - moved - moved[:, None]
        misfit = (heads - shifts[:, None] * ones)[self._in_head]
        return gram, float(whitener @ gram @ whitener + misfit @ misfit)

    def _about_levels_with_one_lag(self, noise: ARNoise) -> tuple[np.ndarray, float]:
        """The usual case, where the calls of NumPy cost more than their work."""
        (rho,), heads, (now, past) = noise.phi, self._heads[:, 0], self._totals
        shifts = ((1 + rho) * heads + now - rho * past) / (1 + rho + (1 - rho) * self._rows)
        moved = self._totals.dot(shifts) - self._rows.dot(shifts * shifts) / 2
        gram, misfit = self._gram - moved - moved[:, None], heads - shifts
        (own, cross), (_, lagged) = gram.tolist()
        squares = own - 2 * rho * cross + rho**2 * lagged + (1 - rho**2) * float(misfit.dot(misfit))
        return gram, squares / noise.sigma**2


def _shifted(z: Vector, size: int) -> list[Vector]:
    """The first, the second, ... value of every window of this size."""
    return [z[first : len(z) - size + 1 + first] for first in range(size)]


def fit_coefficients(gram: np.ndarray, rows: int, floor: float) -> tuple[float, ...]:
    """The coefficients of the order, from 1 up, with the least description length."""
    if len(gram) == 2:
        rho = gram.item(1, 0) / (gram.item(1, 1) + floor * 1e-3)
        return (min(max(rho, -LARGEST_ROOT), LARGEST_ROOT),)
    options = []
    for order in range(1, len(gram)):
        block, target = gram[1 : order + 1, 1 : order + 1], gram[1 : order + 1, 0]
        block = block + floor * 1e-3 * np.eye(order)
        phi = np.linalg.solve(block, target)
        variance = max((gram[0, 0] - phi @ target) / max(rows, 1), floor)
        options.append((rows / 2 * math.log(variance) + code_length(order, rows), order, phi))
    return tuple(stabilised(min(options)[2].reshape(-1, 1, 1), LARGEST_ROOT).ravel().tolist())


def code_length(order: int, n: int) -> float:
    """The code length of the noise's order, coefficients and variance."""
    return math.log(order) + (order + 1) / 2 * math.log(max(n, 1))
