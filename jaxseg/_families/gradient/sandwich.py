"""The sensitivity and the variability of a fit, which give its standard errors.

The sensitivity H is the loss's curvature, and the variability J the long-run covariance of the
scores of each time. Derivatives are central differences of the compiled fit, which saves
compiling them.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float

from jaxseg._families.gradient.family import FitData
from jaxseg._families.gradient.optimiser import minimise
from jaxseg._families.gradient.pool import WindowFit

_STEP = 1e-5
# With less curvature than this for each term, the data do not determine a direction.
_FLAT = 1e-4


class Sandwich(NamedTuple):
    """A fit's derivatives, in coordinates that make the sensitivity of one time the identity."""

    scores: Float[np.ndarray, "time direction"]
    slopes: Float[np.ndarray, "name direction"]
    undetermined: Bool[np.ndarray, " name"]

    @classmethod
    def of(cls, data: FitData, fit: WindowFit) -> "Sandwich":
        choice, (start, stop) = data.choices[fit.choice], fit.window
        family, basis = choice.family, choice.basis
        thetas = fit.theta + _STEP * np.concatenate([basis.T, -basis.T])
        sums = np.repeat(data.sums(family, [fit.window]), len(thetas), axis=0)
        around = minimise(family, data.constants, sums, thetas, basis, evaluations=1)
        curvature, weights, natural = (
            np.subtract(*np.split(field, 2)).T / (2 * _STEP)
            for field in (around.gradient @ basis, np.nan_to_num(around.weights), around.natural)
        )
        values, vectors = np.linalg.eigh((curvature + curvature.T) / (2 * (stop - start)))
        firm = values > _FLAT * data.uses
        directions = vectors[:, firm] / np.sqrt(values[firm])
        scores = data.terms(family, weights @ directions)[start:stop]
        loose = np.sum((natural @ vectors[:, ~firm]) ** 2, axis=1) > np.sum(natural**2, axis=1) / 2
        return cls(scores - scores.mean(axis=0), natural @ directions, loose)

    def in_parts(self, count: int) -> list["Sandwich"]:
        """The sandwiches of equal stretches, nearly as if each were fitted alone."""
        parts = np.array_split(self.scores, min(count, len(self.scores)))
        return [self._replace(scores=part - part.mean(axis=0)) for part in parts]

    def standard_errors(self) -> Float[np.ndarray, " name"]:
        """The standard errors: NaN for a parameter on a boundary, or one that is not identified."""
        n = len(self.scores)
        reach = memory(score_autocovariance(self.scores))
        # Flat as far as the scores' memory reaches, then tapered.
        taper = np.clip(2 - np.arange(n) / (reach + 1), 0, 1) * np.where(np.arange(n), 2, 1)
        products = _products(self.scores @ self.slopes.T)
        errors = np.sqrt(np.maximum(taper @ products, products[0] / 4)) / n
        return np.where(self.undetermined, np.nan, errors)


def _products(columns: Float[np.ndarray, "time column"]) -> Float[np.ndarray, "lag column"]:
    spectrum = np.fft.rfft(columns, 2 * len(columns), axis=0)
    return np.fft.irfft(np.abs(spectrum) ** 2, axis=0)[: len(columns)]


def score_autocovariance(scores: Float[np.ndarray, "time direction"]) -> Float[np.ndarray, " lag"]:
    return _products(scores).sum(axis=1) / max(scores.shape[1], 1)


def memory(autocovariance: Float[np.ndarray, " lag"]) -> int:
    """The last lag of Geyer's initial sequence, in which sums of two lags are positive."""
    pairs = autocovariance[: len(autocovariance) // 2 * 2].reshape(-1, 2).sum(axis=1)
    return 2 * int(np.argmax(np.append(pairs[1:], 0) <= 0)) + 1
