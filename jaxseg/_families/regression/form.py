"""The dimensions of a regression, and the code length of its parameters."""

import functools
import math
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Int


def shortest_length(order: Any, min_size: Any, channels: int = 1) -> Any:
    """The least length that may take this order. Without it an exact search finds overfits."""
    return min_size + 2 * channels * order


class Form(NamedTuple):
    """All that the costs depend on.

    Attributes:
        channels: The responses, which are the first columns of what is observed.
        width: How many columns are observed, regressors included.
        max_order: The highest lag.
        intercept: Whether there is an intercept. It has no column.
        correlated: The kinds of noise that a segment chooses from, diagonal being False.
        min_order: The lowest order that a segment may take.
    """

    channels: int
    width: int
    max_order: int
    intercept: bool
    correlated: tuple[bool, ...]
    min_order: int = 0

    def shortest(self, order: Any, min_size: Any) -> Any:
        """The least length that can fit this many lags."""
        return shortest_length(order - self.min_order, min_size, self.channels)

    def slopes(self, order: Any) -> Any:
        """The coefficients in each channel's equation."""
        return self.intercept + self.width - self.channels + order * self.channels

    def sources(self) -> Int[np.ndarray, " variable"]:
        """The observed column behind each regressor, each lag, and then each response."""
        return _sources(self.channels, self.width, self.max_order)

    def code_length(self, order: int, correlated: bool, log_length: Any) -> Any:
        c = self.channels
        parameters = c * self.slopes(order) + (c * (c + 1) // 2 if correlated else c)
        choice = max(order, 1) * (1 + self.correlated.index(correlated))
        return math.log(choice) + parameters / 2 * log_length


@functools.lru_cache(maxsize=256)
def _sources(channels: int, width: int, order: int) -> Int[np.ndarray, " variable"]:
    return np.array([*range(channels, width), *[*range(channels)] * (order + 1)])
