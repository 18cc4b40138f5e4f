"""Linear discriminant analysis: fitted by scikit-learn, kept and applied as plain arrays."""

import warnings
from typing import NamedTuple, Self

import numpy as np
from jaxtyping import Float, Int

from jaxseg._extras import require


class Discriminant(NamedTuple):
    """Classes with equal priors and one covariance, which `whitening` makes the identity."""

    whitening: Float[np.ndarray, "feature feature"]
    centres: Float[np.ndarray, "class feature"]

    @classmethod
    def fit(
        cls,
        features: Float[np.ndarray, "row feature"],
        targets: Int[np.ndarray, " row"],
        shrinkage: float,
        resolution: float,
    ) -> Self:
        """Fit it, taking differences below `resolution` for noise however steady they are."""
        count = targets.max() + 1
        scale = np.hypot(features.std(axis=0), resolution)
        analysis = require("sklearn.discriminant_analysis", "audio").LinearDiscriminantAnalysis(
            solver="lsqr", shrinkage=shrinkage, priors=np.full(count, 1 / count)
        )
        # It refuses as few rows as classes, and doubling them changes no estimate.
        repeats = 2 if len(features) == count else 1
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Only one sample|The number of unique classes")
            analysis.fit((features / scale).repeat(repeats, axis=0), targets.repeat(repeats))
        covariance = analysis.covariance_ + np.diag((resolution / scale) ** 2)
        whitening = np.triu(np.linalg.inv(np.linalg.cholesky(covariance)).T)
        return cls(whitening / scale[:, None], analysis.means_ @ whitening)

    def distances(
        self, features: Float[np.ndarray, "row feature"]
    ) -> Float[np.ndarray, "row class"]:
        """The squared Mahalanobis distance of each row from each class."""
        return squared_distances(features @ self.whitening, self.centres)

    def class_distances(self) -> Float[np.ndarray, "class class"]:
        """The generalised squared distances of the thesis's Table 4.3."""
        return np.array([((self.centres - centre) ** 2).sum(axis=1) for centre in self.centres])


def squared_distances(
    rows: Float[np.ndarray, "row feature"], others: Float[np.ndarray, "other feature"]
) -> Float[np.ndarray, "row other"]:
    lengths = (rows**2).sum(axis=1)[:, None] + (others**2).sum(axis=1)
    return np.maximum(lengths - 2 * rows @ others.T, 0)
