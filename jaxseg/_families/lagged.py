"""The two passes over the rows that a least-squares fit needs, for many series in one call.

The variables of a row are a constant, its lags, its position and its value. Whatever else a fit
does takes time only for each segment. The passes are compiled in `_native/fits.cc`, and the NumPy
here stands in where that was not built.
"""

import importlib
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float, Int

Grams = Float[np.ndarray, "window variable variable"]
Filters = Float[np.ndarray, "window variable"]
# Each window is a series, a first row and a stop.
Windows = Int[np.ndarray, "window 3"]
Stack = Float[np.ndarray, "series time"]

try:
    compiled: Any = importlib.import_module("jaxseg._native._fits")
except ImportError:
    compiled = None


def stack(arrays: Sequence[np.ndarray]) -> np.ndarray:
    """The arrays along a new leading axis. One alone, which may be long, is not copied."""
    return arrays[0][None] if len(arrays) == 1 else np.array(arrays)


class Lagged(NamedTuple):
    """Series of one length, each after the `order` values that stand for its past."""

    values: Float[np.ndarray, "series order+time"]
    weights: Stack

    @property
    def order(self) -> int:
        return self.values.shape[1] - self.weights.shape[1]

    def products(self, windows: Windows) -> Grams:
        """The weighted sums of products of the variables, over each window.

        A window that contains the one before it costs only its further rows.
        """
        grams = np.empty((len(windows), self.order + 3, self.order + 3))
        if compiled:
            compiled.products(self.values, self.weights, windows, grams)
            return grams
        last = [-1, 0, 0]
        for row, (series, first, stop) in enumerate(windows.tolist()):
            grows = series == last[0] and first <= last[1] and stop >= last[2]
            grams[row] = grams[row - 1] if grows else 0
            for low, high in [(first, last[1]), (last[2], stop)] if grows else [(first, stop)]:
                if low < high:
                    variables = self._variables(series, low, high)
                    grams[row] += (variables * self.weights[series, low:high]) @ variables.T
            last = [series, first, stop]
        return grams

    def filtered(self, windows: Windows, filters: Filters) -> Stack:
        """Each row's variables times the filter of its window, and zero outside the windows."""
        found = np.zeros(self.weights.shape)
        if compiled:
            compiled.filtered(self.values, windows, filters, found)
            return found
        for (series, first, stop), own in zip(windows.tolist(), filters, strict=True):
            found[series, first:stop] = own @ self._variables(series, first, stop)
        return found

    def _variables(self, series: int, first: int, stop: int) -> Float[np.ndarray, "variable row"]:
        order, values = self.order, self.values[series]
        variables = np.empty((order + 3, stop - first))
        variables[0], variables[-2] = 1, np.arange(first, stop)
        for lag in range(order + 1):
            variables[lag or -1] = values[order - lag + first : order - lag + stop]
        return variables
