"""The two sides of many breaks, and the tests of their noise: its autocorrelation and its size."""

import math

import numpy as np
from jaxtyping import Bool, Float, Int

from jaxseg._contract.account import in_standard_errors
from jaxseg._inference.runs import Runs

Rows = Float[np.ndarray, " row"]
PerBreak = Float[np.ndarray, " break"]
PerSide = Float[np.ndarray, "break 2"]

# As a share of the two sides' range. Anything less is rounding.
FLOOR = 1e-9
# The squared coefficient of variation of a Gaussian's absolute value.
_GAUSSIAN_SIZES = math.pi / 2 - 1


class Stack:
    """The rows about each break, end to end. Times count from the break.

    Attributes:
        lengths: The rows on each side.
        clear: The standard errors at which a difference counts.
    """

    def __init__(
        self,
        values: Rows,
        times: Rows,
        weights: Rows,
        lengths: Int[np.ndarray, "break 2"],
        clear: PerBreak,
    ) -> None:
        self.values, self.times, self.weights = values, times, weights
        self.lengths, self.clear = lengths, clear
        self.sides, self.pairs = Runs(lengths), Runs(lengths.sum(axis=1))

    def only(self, kept: Bool[np.ndarray, " break"]) -> "Stack":
        if kept.all():
            return self
        rows = self.pairs.each(kept)
        columns = self.values[rows], self.times[rows], self.weights[rows]
        return Stack(*columns, self.lengths[kept], self.clear[kept])


def spread(squares: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """The root mean square, from a sum of squares."""
    return np.maximum(np.sqrt(squares / np.maximum(counts, 1)), FLOOR)


def solve_lags(
    grams: Float[np.ndarray, "*run order+1 order+1"], counts: Int[np.ndarray, "*run"]
) -> tuple[Float[np.ndarray, "*run order"], Float[np.ndarray, "*run order order"]]:
    """The autoregressive coefficients, and their covariance under noise of unit variance."""
    ridge = (counts + 1) * FLOOR**2 + 1e-12 * grams[..., 0, 0]
    identity = np.eye(grams.shape[-1] - 1)
    inverse = np.linalg.inv(grams[..., 1:, 1:] + ridge[..., None, None] * identity)
    return (inverse @ grams[..., 1:, :1])[..., 0], inverse


def autoregression(
    runs: Runs, rows: Float[np.ndarray, "order+1 row"], counts: Int[np.ndarray, "*run"]
) -> tuple[Float[np.ndarray, "*run order"], Float[np.ndarray, "*run order order"]]:
    """Each run's coefficients and their covariance. `counts` are its rows that have their lags."""
    lags, inverse = solve_lags(runs.grams(rows), counts)
    squares = (rows[0] - runs.combined(rows[1:], lags)) ** 2
    variance = spread(runs.sums(squares), counts) ** 2 * (counts + 1)
    variance /= np.maximum(counts - len(rows), 1)
    # Noise that comes in bursts makes the coefficients less sure than the usual formula says.
    energies = np.sum(rows[1:] ** 2, axis=0)
    bursts = runs.sums(energies * squares) / (runs.sums(energies) * variance + 1e-300)
    return lags, inverse * (variance * np.maximum(bursts, 1))[..., None, None]


def dynamics_strength(sides: Runs, values: Rows, order: int) -> PerBreak:
    """Wald's test that both sides have the same coefficients, in standard errors."""
    if not order:
        return np.zeros(len(sides.lengths))
    counts = np.maximum(sides.lengths - order, 0)
    lags, covariances = autoregression(sides, sides.lagged(values, order), counts)
    gaps = (lags[:, 1] - lags[:, 0])[..., None]
    chi_squares = np.abs(gaps.mT @ np.linalg.solve(covariances.sum(axis=1), gaps))
    return np.array([in_standard_errors(one, order) for one in chi_squares.ravel().tolist()])


def scale_strengths(
    sides: Runs, values: Rows, ratios: Float[np.ndarray, "ratio break"]
) -> Float[np.ndarray, "ratio break"]:
    """The signed likelihood-ratio test of equal scales, with the later side's times each ratio.

    The mean absolute values are taken as gamma variates, which suits short sides too.
    """
    sizes, pairs = np.abs(values), Runs(sides.lengths.sum(axis=1))
    means = np.maximum(sides.sums(sizes) / sides.lengths, FLOOR)
    sizes = sizes / sides.each(means) - 1
    # Sizes that cluster count for less, which the spread of their sums over blocks shows.
    widths = np.sqrt(pairs.lengths).astype(int)
    blocks = Runs(-(-pairs.lengths // widths))
    sums = np.add.reduceat(sizes, blocks.each(pairs.starts) + blocks.each(widths) * blocks.places())
    variation = np.maximum(pairs.sums(sizes**2), blocks.sums(sums**2)) / pairs.lengths
    early, late = np.maximum(sides.lengths.T - 1, 0.5) / np.maximum(variation, _GAUSSIAN_SIZES)
    before, after = means[:, 0], means[:, 1] * ratios
    pooled = (early * before + late * after) / (early + late)
    gain = early * np.log(pooled / before) + late * np.log(pooled / after)
    return np.copysign(np.sqrt(2 * np.maximum(gain, 0)), after - before)


def widest_gap(sides: Runs, values: Rows, order: int) -> tuple[Int[np.ndarray, " break"], PerSide]:
    """The first lag where the autocorrelations differ nearly as much as at any, and those two."""
    variances = spread(sides.sums(values**2), sides.lengths) ** 2
    products, found = np.empty(len(values)), []
    for lag in range(1, max(order, 1) + 1):
        np.multiply(values[lag:], values[:-lag], products[lag:])
        products[sides.firsts(lag)] = 0
        found.append(sides.sums(products))
    correlations = np.array(found) / (sides.lengths * variances)
    gaps = np.abs(correlations[..., 1] - correlations[..., 0])
    best = np.argmax(gaps >= gaps.max(axis=0) / 2, axis=0)
    return best + 1, correlations[best, np.arange(len(best))]
