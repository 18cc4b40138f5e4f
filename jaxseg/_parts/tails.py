"""Heavy tails: Student's t noise, as a weight for each row.

Student's density is the greatest, over a weight `w`, of a Gaussian density with precision `w`
less a price for `w`. So with the best weights, weighted least squares has Student's code length.
"""

import dataclasses
import functools
import math
from collections.abc import Sequence
from typing import Any, Self

import jax
import numpy as np
from jaxtyping import Array, Int, PRNGKeyArray

from jaxseg._contract.choices import SegmentLimits
from jaxseg._contract.description import Chooser, Details, Stored
from jaxseg._contract.rows import Rows, Scalars, Stack, Vector
from jaxseg._contract.weighting import NOTICEABLE, Sampler, Squares, Weighting, storable
from jaxseg._drive.requests import Steps, stacked
from jaxseg._families.gaussian.fit import GaussianFit
from jaxseg._parts.spikes import lone_values

_DEGREES = np.array([1, 1.25, 1.5, 2, 2.5, 3, 3.5, 4, 5, 6, 8, 11, 15, 25])
_LOG_CONSTANTS = np.array([math.lgamma(x / 2) - math.lgamma((x + 1) / 2) for x in _DEGREES])
# The widths to try: at first as multiples of the median square, and then of the last width.
_FIRST_WIDTHS, _LATER_WIDTHS = np.array([1.0, 3, 7, 16, 45]), np.array([0.5, 0.75, 1, 1.33, 2])
# A shorter segment may only be there to isolate an outlier.
_SUSPECT_LENGTH = 30


@dataclasses.dataclass(frozen=True, eq=False)
class HeavyTails(Weighting):
    """`degrees` of freedom are zero until they are estimated."""

    switch, stage, rank = "heavy_tails", 50, 40

    degrees: float = 0.0

    @classmethod
    def propose(cls, chooser: Chooser[GaussianFit]) -> Steps[None]:
        best = chooser.best
        has_short_segment = best.regressions.lengths.min() < _SUSPECT_LENGTH
        if best.description.part(cls) or has_short_segment or _has_high_kurtosis(best.squares):
            yield from chooser.consider((yield from best.description.toggled(cls)))

    def refit(
        self, rows: Rows, edges: Sequence[int], earlier: GaussianFit | None, limits: SegmentLimits
    ) -> Steps[Self]:
        if earlier is None:
            return self
        volatility = 1.0 if rows.volatility is None else rows.volatility
        given = earlier.regressions.residuals, earlier.variances, volatility, rows.floor
        weights, nats, degrees = yield _best_student(*given, self.degrees)
        return type(self)(weights, rows.weight_nats + float(nats), float(degrees))

    def outliers(self, rows: Rows) -> Int[np.ndarray, " row"]:
        return lone_values(rows)

    def deviances(self, squares: Squares) -> Squares:
        return (self.degrees + 1) * np.log1p(squares / self.degrees)

    def normal_scores(self, residuals: Vector) -> Vector:
        from scipy.special import ndtri, stdtr

        tails = np.maximum(stdtr(self.degrees, -np.abs(residuals)), 1e-300)
        return -np.sign(residuals) * ndtri(tails)

    def sampler(self, inner: Any, squares: Vector) -> Sampler:
        return functools.partial(_draw_student, self.degrees)

    def words(self) -> list[str]:
        return ["heavy tails"]

    def shared(self, rows: Rows) -> dict[str, float]:
        return {"degrees_of_freedom": self.degrees}

    def stored(self) -> Stored:
        return super().stored() | {("law", 0): self.degrees}

    @classmethod
    def restored(cls, details: Details) -> Self | None:
        degrees = float(details.get("law", [0])[0])
        return cls(*cls.stored_weights(details), degrees) if degrees else None


def _has_high_kurtosis(squares: Vector) -> bool:
    excess = len(squares) * (squares @ squares) / (squares.sum() ** 2 + 1e-100) - 3
    return excess > NOTICEABLE * math.sqrt(24 / len(squares))


@stacked
def _best_student(
    residuals: Stack, variances: Stack, volatility: Stack | Scalars, floor: Scalars, last: Scalars
) -> tuple[Stack, Scalars, Scalars]:
    """The weights, their price and the degrees of freedom. `last` are the degrees so far.

    The data enter only through the width, which is the degrees times the squared scale. So one
    sum for each width serves every number of degrees.
    """
    (count, n), volatility = residuals.shape, volatility.reshape(len(residuals), -1)
    precisions = 1 / (variances * volatility)
    squares = residuals * residuals * precisions
    # A density that was narrower than the data's resolution would gain without end from ties.
    floored = squares + floor[:, None] * precisions
    widths = last[:, None] * _LATER_WIDTHS
    if not last.all():
        middle = np.partition(floored, n // 2)[:, n // 2]
        usual = np.maximum(np.maximum(middle, 1e-3 * floored.mean(axis=1)), 1e-300)
        widths = np.where(widths > 0, widths, usual[:, None] * _FIRST_WIDTHS)
    means = np.array([np.log(floored + width[:, None]).sum(axis=1) for width in widths.T]).T / n
    logs = np.log(widths)[..., None]
    costs = logs / 2 + _LOG_CONSTANTS + (_DEGREES + 1) / 2 * (means[..., None] - logs)
    which, best = np.divmod(costs.reshape(count, -1).argmin(axis=1), len(_DEGREES))
    degrees, width = _DEGREES[best], widths[np.arange(count), which]
    weights = (degrees + 1)[:, None] / (degrees[:, None] + squares * (degrees / width)[:, None])
    price = degrees / 2 * weights.sum(axis=1) - (degrees + 1) / 2 * np.log(weights).sum(axis=1)
    offset = np.log(degrees / 2) / 2 - (degrees + 1) / 2 * (np.log(degrees / (degrees + 1)) + 1)
    nats = math.log(n) / 2 + price + n * (_LOG_CONSTANTS[best] + offset)
    return storable(weights * (1 / volatility)), nats, degrees


def _draw_student(degrees: float, key: PRNGKeyArray, shape: tuple[int, ...]) -> Array:
    return jax.random.t(key, degrees, shape)
