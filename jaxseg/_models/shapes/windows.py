"""Cuts a series into windows that keep their shape and lose their level and size."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

Signal = Float[np.ndarray, "time channel"]
Positions = Int[np.ndarray, " window"]

NARROWEST = 10
# A wider window is averaged down to this many values, so every width shares one compilation.
VALUES = 40
# The share of each channel's spread that is added as noise.
DITHER = 2e-3


def as_signal(values: Float[np.ndarray, "time *channel"]) -> Signal:
    """The channels that vary, without their units or signs, and with a trace of fixed noise.

    Exact repeats and flat stretches would tie, and leave the choice of neighbours to rounding.
    With the noise a tie falls anywhere, and a flat stretch is a shape like any other.
    """
    columns = values.reshape(len(values), -1)
    columns = columns - np.median(columns, axis=0)
    varying = columns.any(axis=0)
    columns = columns[:, varying] if varying.any() else columns[:, :1]
    for column in columns.T:
        sizes = np.abs(column[column != 0])
        if len(sizes):
            # A few wild values must not set the scale, nor overflow when they are squared.
            scale = np.quantile(sizes, 0.9)
            first = column[np.argmax(np.abs(column) > 0.61 * scale)]
            column[:] = np.clip(column, -1e6 * scale, 1e6 * scale) / np.copysign(scale, first)
    return columns + DITHER * np.random.default_rng(0).standard_normal((len(columns), 1))


class Windows(NamedTuple):
    """The windows of one width.

    Attributes:
        means: The running means of the signal over `width // VALUES` points.
        width: The observations in a window.
    """

    means: Signal
    width: int

    @classmethod
    def of(cls, signal: Signal, width: int) -> "Windows":
        if (span := width // VALUES) <= 1:
            return cls(signal, width)
        sums = np.concatenate([0 * signal[:1], np.cumsum(signal, axis=0)])
        return cls((sums[span:] - sums[:-span]) / span, width)

    @property
    def spacing(self) -> int:
        """The observations from one value of a window to the next."""
        return max(1, self.width // VALUES)

    @property
    def places(self) -> int:
        """How many places there are at which a window can start."""
        return len(self.means) + self.spacing - self.width

    def starts(self, stride: int, first: int = 0, stop: int | None = None) -> Positions:
        return np.arange(
            max(first, 0), self.places if stop is None else min(stop, self.places), stride
        )

    def at(
        self, starts: Positions, shifts: Float[np.ndarray, " window"] | None = None
    ) -> Float[np.ndarray, "window value"]:
        """Unit vectors, whose products are correlations. Channels keep their relative sizes.

        Args:
            starts: Where the windows start, in ascending order.
            shifts: How much later each is to begin, as a fraction of an observation.
        """
        first = max(starts[0] - 1, 0)
        # With the windows along the last axis, every step below runs over long rows.
        near = self.means[first : starts[-1] + self.width + 1].T
        places = np.arange(0, self.width - self.spacing + 1, self.spacing)[:, None] + starts - first
        cut = near.take(places, axis=1)
        if shifts is not None:
            before, after = (near.take(places + step, axis=1, mode="clip") for step in (-1, 1))
            cut += shifts / 2 * (after - before + shifts * (after + before - 2 * cut))
        cut -= cut.mean(axis=1, keepdims=True)
        cut = cut.reshape(-1, len(starts))
        cut /= np.sqrt(np.einsum("ij,ij->j", cut, cut)) + 1e-300
        return cut.astype(np.float32).T
