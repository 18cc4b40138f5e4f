"""Covariates whose slopes are common to all segments, as in Bai and Perron's partial change."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from jaxseg._contract.scaling import standardise
from jaxseg._families.levels.noise import ARNoise, Vector, fit_levels

Columns = Float[np.ndarray, "time covariate"]

# A covariate that is itself a step has no slope beside a break at the same place. This share of
# its energy holds such a slope where it was.
SLOPE_RIDGE = 1e-10
# A difference this many times the median one is taken to span a break.
JUMP = 6


class SlopeFit(NamedTuple):
    """The slopes, their covariance, and each covariate's own level in each segment."""

    slopes: Vector
    covariance: Float[np.ndarray, "covariate covariate"]
    levels: Float[np.ndarray, "segment covariate"]


class Covariates(NamedTuple):
    """`values = (x - centre) / scale`. There may be no covariates."""

    values: Columns
    centre: Vector
    scale: Vector

    @classmethod
    def of(cls, x: Columns) -> "Covariates":
        if not x.size:
            return cls(x, np.zeros(0), np.ones(0))
        values, centre, scale, _ = map(np.asarray, standardise(x.T))
        return cls(values.T, centre, scale)

    def first_slopes(self, z: Vector) -> Vector:
        """The slopes of the differences, which cancel the levels wherever the breaks are."""
        moves, steps = np.diff(self.values, axis=0), np.diff(z)
        slopes = _inverse(moves, moves) @ (steps @ moves)
        misfit = steps - moves @ slopes
        calm = np.abs(misfit) <= JUMP * np.median(np.abs(misfit))
        return slopes + _inverse(moves[calm], moves) @ (misfit[calm] @ moves[calm])

    def fit(
        self, z: Vector, slopes: Vector, edges: Sequence[int], noise: ARNoise, edge: int
    ) -> SlopeFit:
        """Generalised least squares, jointly with a level for each segment."""
        if not len(slopes):
            return SlopeFit(slopes, np.zeros((0, 0)), np.zeros((len(edges) - 1, 0)))
        net, *own = (
            fit_levels(column, edges, noise, edge)
            for column in (z - self.values @ slopes, *self.values.T)
        )
        design = np.column_stack([one.shocks for one in own])
        covariance = _inverse(design, noise.whitened(self.values))
        levels = np.column_stack([one.levels for one in own])
        return SlopeFit(slopes + covariance @ (net.shocks @ design), covariance, levels)


def _inverse(design: Columns, whole: Columns) -> Float[np.ndarray, "covariate covariate"]:
    return np.linalg.inv(design.T @ design + SLOPE_RIDGE * np.diag(np.sum(whole**2, axis=0)))
