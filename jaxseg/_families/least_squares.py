"""Least squares at every order at once, from the sums of products that `Lagged` gives.

One Cholesky factor holds the fit on a constant and any number of lags, with or without the time.
A class is one such fit, and class `2 * order + sloped` is the one with that order and trend.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from jaxseg._families import lagged
from jaxseg._families.lagged import Filters, Grams
from jaxseg._search.costs import AnyArray, ridge

# The search's sums are exact, and these can round by more than its ridge. So the ridge grows by
# this factor until it is enough.
_GROWTH = 16


class LeastSquares(NamedTuple):
    """`rss` is the residual sum of squares of each window in each class."""

    factors: Grams
    rss: Float[np.ndarray, "window class"]

    @classmethod
    def of(cls, grams: Grams, energies: Filters | None = None) -> "LeastSquares":
        """Each diagonal gets the ridge for these energies, which by default are the search's."""
        count, side, _ = grams.shape
        if energies is None:
            own = grams.reshape(count, -1)[:, :: side + 1]
            energies = own + own[:, -1:]
            energies[:, 0], energies[:, -2] = 0, own[:, -2]
        if lagged.compiled:
            found = cls(np.empty_like(grams), np.empty((count, 2 * side - 4)))
            lagged.compiled.factors(grams, ridge(energies), *found)
            return found
        factors = _factors(grams, ridge(energies))
        # What is left of the time and of the response, once the lags up to each order are fitted.
        last = factors[:, -2:, :0:-1]
        left = (last[:, :, None] * last[:, None]).cumsum(axis=3)[..., :0:-1]
        rss = left[:, 1, 1].repeat(2, axis=1)
        rss[:, 1::2] -= left[:, 0, 1] ** 2 / left[:, 0, 0]
        return cls(factors, rss)

    def filters(
        self, windows: Int[np.ndarray, " fit"], classes: Int[np.ndarray, " fit"]
    ) -> Filters:
        """What turns the variables into the residuals, for these windows in these classes."""
        factors = self.factors[windows]
        used = np.arange(factors.shape[1]) <= classes[:, None] // 2
        time, response = factors[:, -2], factors[:, -1]
        slopes = classes % 2 * (time * response * ~used).sum(1) / (time * time * ~used).sum(1)
        targets = (slopes[:, None] * time - response) * used
        filters = np.linalg.solve(factors.mT, targets[..., None])[..., 0]
        filters[:, -2], filters[:, -1] = -slopes, 1
        return filters


def _factors(grams: Grams, lifts: AnyArray) -> Grams:
    try:
        return np.linalg.cholesky(grams + lifts[:, :, None] * np.eye(grams.shape[1]))
    except np.linalg.LinAlgError:
        if len(grams) == 1:
            return _factors(grams, _GROWTH * lifts)
        halves = zip(np.array_split(grams, 2), np.array_split(lifts, 2), strict=True)
        return np.concatenate([_factors(*half) for half in halves])
