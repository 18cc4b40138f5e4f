"""Parts that describe the noise's distribution by a weight for each row."""

import dataclasses
from collections.abc import Callable
from typing import Any

import numpy as np
from jaxtyping import Array, Float, PRNGKeyArray

from jaxseg._contract.description import Details, Part, Stored
from jaxseg._contract.rows import Rows, Stack, Vector, as_stored
from jaxseg._drive.requests import Steps, done

# In standard errors. A sign of a weighting is only a reason to fit it, so it may often be false.
NOTICEABLE = 2.5

Squares = Float[np.ndarray, "*path time"]
Sampler = Callable[[PRNGKeyArray, tuple[int, ...]], Array]


@dataclasses.dataclass(frozen=True, eq=False)
class Weighting(Part):
    """A noise distribution whose code length is that of weighted least squares, plus a price.

    `weights` and `nats` include those of any earlier weighting. The methods below take residuals
    in units of their segment's noise, and their defaults are those of Gaussian noise.
    """

    is_refitted = is_weighting = absorbs_outliers = True

    weights: Vector | None = None
    nats: float = 0.0

    def apply(self, rows: Rows) -> Steps[Rows]:
        return done(rows.weighted(self.weights, self.nats))

    def stored(self) -> Stored:
        return {"weights": np.asarray(self.weights, np.float32), ("law", 3): self.nats}

    @staticmethod
    def stored_weights(details: Details) -> tuple[Vector, float]:
        return details["weights"].astype(float), float(details["law"][3])

    def volatility(self, squares: Squares) -> Squares | None:
        """Each row's variance given the squared residuals before it, if that is not constant."""
        return None

    def deviances(self, squares: Squares) -> Squares:
        """Twice minus the log-density of each residual, but for a constant."""
        return squares

    def normal_scores(self, residuals: Vector) -> Vector:
        return residuals

    def sampler(self, inner: Any, squares: Vector) -> Sampler:
        """A way to draw this noise, given one for the later weightings and the fit's squares."""
        return inner


def storable(weights: Stack) -> Stack:
    """Weights as results keep them, none of which is zero."""
    return as_stored(np.maximum(weights, 1e-30))
