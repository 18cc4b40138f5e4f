"""The criterion written out slowly, sharing no code with the library."""

import functools
import math

import numpy as np
from scipy.linalg import toeplitz


def ls_variance(y, start, stop, order):
    rows = np.arange(start, stop)
    design = np.column_stack([np.ones(len(rows)), *(y[rows - k] for k in range(1, order + 1))])
    coefficients = np.linalg.lstsq(design, y[rows], rcond=None)[0]
    return np.mean((y[rows] - design @ coefficients) ** 2)


def yw_variance(y, start, stop, order):
    x = y[start:stop] - y[start:stop].mean()
    gamma = np.array([x[k:] @ x[: len(x) - k] for k in range(order + 1)]) / len(x)
    if order == 0:
        return gamma[0]
    return gamma[0] - np.linalg.lstsq(toeplitz(gamma[:-1]), gamma[1:], rcond=None)[0] @ gamma[1:]


class Oracle:
    def __init__(self, y, max_order, min_size, estimator):
        self.y, self.max_order, self.min_size = np.asarray(y, float), max_order, min_size
        self.variance = ls_variance if estimator == "ls" else yw_variance
        self.first = max_order if estimator == "ls" else 0
        self.fit = functools.cache(self._fit)

    def _fit(self, start, stop):
        """The cost and the order of y[start:stop]."""
        start = start or self.first
        size = stop - start
        options = [(math.inf, -1)]
        for order in range(self.max_order + 1):
            if size >= self.min_size + 2 * order:
                variance = self.variance(self.y, start, stop, order)
                cost = math.log(max(order, 1)) + (order + 2) / 2 * math.log(size)
                options.append((cost + size / 2 * math.log(2 * math.pi * variance), order))
        return min(options)

    def segmentations(self, start=0):
        """Every allowed tuple of breaks."""
        yield ()
        earliest = (start or self.first) + self.min_size
        for position in range(earliest, len(self.y) - self.min_size + 1):
            for rest in self.segmentations(position):
                yield (position, *rest)

    def fits(self, breaks):
        return [self.fit(*span) for span in zip((0, *breaks), (*breaks, len(self.y)), strict=True)]

    def criterion(self, breaks, penalty=None):
        total, m = sum(cost for cost, _ in self.fits(breaks)), len(breaks)
        if penalty is not None:
            return total + penalty * m
        return total + math.log(max(m, 1)) + (m + 1) * math.log(len(self.y) - self.first)

    def best(self, allowed=lambda m: True, penalty=None):
        """The least criterion and its breaks, by enumeration."""
        options = (breaks for breaks in self.segmentations() if allowed(len(breaks)))
        return min((self.criterion(breaks, penalty), breaks) for breaks in options)


def least_to_reach(costs, penalty):
    best = np.zeros(len(costs))
    for stop, column in enumerate(np.ascontiguousarray(costs.T)[1:], start=1):
        best[stop] = np.min(best[:stop] + column[:stop]) + penalty
    return best


def full_search(costs, explained):
    """The least criterion and its breaks over a whole cost matrix, carrying the break count."""
    # Without log m, the optimum is within log n of the best path. That rules out most positions.
    through = least_to_reach(costs, math.log(explained))
    through += least_to_reach(costs[::-1, ::-1].T, math.log(explained))[::-1]
    kept = np.flatnonzero(through <= through.min() + math.log(explained))
    costs = costs[np.ix_(kept, kept)]

    best, origins, options = costs[0], [], []
    by_stop = np.ascontiguousarray(costs.T)
    while np.isfinite(best).any():
        m = len(options)
        options.append(best[-1] + math.log(max(m, 1)) + (m + 1) * math.log(explained))
        totals = by_stop + best[None, :]
        origins.append(totals.argmin(axis=1))
        best = totals[np.arange(len(best)), origins[-1]]
    m = int(np.argmin(options))
    breaks = [len(best) - 1]
    for origin in reversed(origins[:m]):
        breaks.insert(0, int(origin[breaks[0]]))
    return options[m], kept[breaks[:-1]].tolist()


def patchwork(seed, n, pieces=3):
    """A series whose level, noise and dependence change at random places."""
    rng = np.random.default_rng(seed)
    piece = np.sort(rng.integers(0, pieces, n))
    level, phi = rng.normal(0, 1.5, pieces), rng.uniform(-0.9, 0.9, pieces)
    y = rng.standard_normal(n) * np.exp(rng.normal(0, 0.7, pieces))[piece]
    for t in range(1, n):
        y[t] += phi[piece[t]] * y[t - 1]
    return y + level[piece]
