"""A rough size for the noise about each row, from differences, before any break is known."""

import functools

import numpy as np
from jaxtyping import Float

from jaxseg._drive.requests import stacked

Vector = Float[np.ndarray, " time"]
Stack = Float[np.ndarray, "series time"]

# The noise is measured in blocks of this many differences, without the largest eighth. The mean
# size of the rest is this share of a Gaussian's standard deviation.
_BLOCK, _TRIMMED_MEAN = 32, 0.6307
# A difference of this many standard deviations is a jump.
_JUMP = 3.0


class LocalNoise:
    """The noise about each row of one series.

    Attributes:
        drift: The median difference between neighbours.
        variances: Half the variance of those differences.
        prices: The nats that it takes to state the row's value outright.
        moves: The size of the difference from the row before, in its standard deviations.
    """

    def __init__(self, drift: Vector, variances: Vector, prices: Vector, moves: Vector) -> None:
        self.drift, self.variances, self.prices, self.moves = drift, variances, prices, moves

    @functools.cached_property
    def prices_at_jumps(self) -> Vector:
        """The prices at jumps and at the first row. Elsewhere they are infinite."""
        prices = np.where(self.moves > _JUMP, self.prices, np.inf)
        prices[0] = self.prices[0]
        return prices

    @functools.cached_property
    def prices_but_before_jumps(self) -> Vector:
        """The prices, but infinite just before a jump.

        A segment that began there would state the jump too, and be rid of its worst value.
        """
        is_jump = np.append(self.moves > _JUMP, [False, False])
        is_early = ~is_jump[:-2] & (is_jump[1:-1] | is_jump[2:])
        is_early[0] = False
        return np.where(is_early, np.inf, self.prices)


@stacked
def measure_noise(
    values: Stack, floor: Float[np.ndarray, " series"], span: Float[np.ndarray, " series"]
) -> tuple[Stack, Stack, Stack, Stack]:
    """The arguments of each series' `LocalNoise`."""
    count, n = values.shape
    steps = values[:, 1:] - values[:, :-1] if n > 1 else np.zeros((count, 1))
    width = min(_BLOCK, steps.shape[1])
    whole = steps.shape[1] // width * width
    blocks = np.concatenate([steps[:, :whole], steps[:, -width:]], axis=1).reshape(count, -1, width)
    centres = np.sort(blocks)[..., width // 2]
    kept = max(width - max(width // 8, 1), 1)
    sizes = np.sort(np.abs(blocks - centres[..., None]))[..., :kept].sum(axis=2)
    variances = np.maximum((sizes / (kept * _TRIMMED_MEAN)) ** 2 / 2, floor[:, None])
    # One block is a rough guide, so it is raised to the lower of its neighbours.
    neighbours = np.minimum(variances[:, :-2], variances[:, 2:])
    variances[:, 1:-1] = np.maximum(variances[:, 1:-1], neighbours)
    prices = np.maximum(np.log(span[:, None] / np.sqrt(variances)), 1)
    drift, variances, prices, deviations = (
        x.repeat(width, axis=1)[:, :n] for x in (centres, variances, prices, np.sqrt(2 * variances))
    )
    moves = np.zeros((count, n))
    moves[:, 1:] = np.abs(steps[:, : n - 1] - drift[:, 1:]) / deviations[:, 1:]
    return drift, variances, prices, moves
