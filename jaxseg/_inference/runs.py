"""Arithmetic on many short arrays at once, which lie end to end along the last axis."""

import itertools

import numpy as np
from jaxtyping import Float, Int


class Runs:
    """Consecutive runs of rows, of which none is empty.

    Nothing is padded, so a run's results do not depend on the runs beside it.
    """

    def __init__(self, lengths: Int[np.ndarray, "*run"]) -> None:
        self.lengths, self._flat = lengths, lengths.ravel()
        self.stops = self._flat.cumsum()
        self.starts = self.stops - self._flat

    def each(self, values: np.ndarray) -> np.ndarray:
        """A value for each run, repeated for each of its rows."""
        return values.repeat(self._flat)

    def places(self) -> Int[np.ndarray, " row"]:
        """Each row's position within its run."""
        return np.arange(self.stops[-1]) - self.each(self.starts)

    def firsts(self, count: int) -> Int[np.ndarray, " row"]:
        """The first `count` rows of each run, or all of a run that has fewer."""
        rows = self.starts[:, None] + np.arange(count)
        return rows[rows < self.stops[:, None]]

    def sums(self, values: Float[np.ndarray, " row"]) -> Float[np.ndarray, "*run"]:
        return np.add.reduceat(values, self.starts).reshape(self.lengths.shape)

    def grams(self, rows: Float[np.ndarray, "variable row"]) -> Float[np.ndarray, "*run _ _"]:
        """Each run's sums of products of the variables."""
        grams = np.empty((len(self._flat), len(rows), len(rows)))
        spans = itertools.pairwise([0, *self.stops.tolist()])
        for gram, (start, stop) in zip(grams, spans, strict=True):
            own = rows[:, start:stop]
            np.matmul(own, own.T, gram)
        return grams.reshape(*self.lengths.shape, len(rows), len(rows))

    def combined(
        self, rows: Float[np.ndarray, "variable row"], weights: Float[np.ndarray, "*run variable"]
    ) -> Float[np.ndarray, " row"]:
        """The sum of the variables, under each run's own weights."""
        total = np.zeros(rows.shape[1])
        for index, row in enumerate(rows):
            total += self.each(weights[..., index]) * row
        return total

    def lagged(
        self, values: Float[np.ndarray, " row"], order: int
    ) -> Float[np.ndarray, "order+1 row"]:
        """Each value, and then those before it. A row that lacks any in its run is all zero."""
        rows = np.empty((order + 1, len(values)))
        for lag, row in enumerate(rows):
            row[lag:] = values[: len(row[lag:])]
        rows[:, self.firsts(order)] = 0
        return rows
