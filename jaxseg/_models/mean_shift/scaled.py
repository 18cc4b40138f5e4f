"""A series in the units of the mean-shift search, and what its segments share."""

import functools
import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from jaxseg._contract.answer import Observed
from jaxseg._contract.scaling import standardise
from jaxseg._families.levels.noise import ARNoise, Vector
from jaxseg._models.mean_shift.covariates import Covariates, SlopeFit
from jaxseg._models.mean_shift.likelihood import Levels

# Estimates that move by less than this share of themselves have settled.
_SETTLED = 1e-7


class Common(NamedTuple):
    """What all segments share, in standardised units."""

    noise: ARNoise
    slopes: tuple[float, ...]

    def is_like(self, other: "Common") -> bool:
        """Whether a search under this would only repeat one under the other."""
        ours, theirs = ((*noise.phi, noise.sigma, *slopes) for noise, slopes in (self, other))
        close = functools.partial(math.isclose, rel_tol=_SETTLED)
        return len(ours) == len(theirs) and all(map(close, ours, theirs))


class Scaled:
    """One series and its covariates, standardised."""

    def __init__(self, levels: Levels, observed: Observed) -> None:
        self.levels, self.n = levels, len(observed)
        columns = observed.reshape(self.n, -1)
        series, self.x = standardise(columns[:, 0]), Covariates.of(columns[:, 1:])
        self.z = np.asarray(series.values)
        self.centre, self.scale, self.floor = map(float, series[1:])

    def net(self, slopes: Sequence[float]) -> Vector:
        """What the covariates leave of the series."""
        return self.z - self.x.values @ slopes if slopes else self.z

    def restored(self, shared: Mapping[str, float]) -> Common:
        phi = tuple(shared[name] for name in shared_names(self.levels.max_order) if name in shared)
        slopes = [shared[name] for name in self.levels.slope_names] * (self.x.scale / self.scale)
        return Common(ARNoise(phi, shared["sigma"] / self.scale), tuple(slopes.tolist()))

    def fit_slopes(self, edges: Sequence[int], noise: ARNoise, slopes: Sequence[float]) -> SlopeFit:
        return self.x.fit(self.z, np.array(slopes), edges, noise, self.levels.max_order)


def shared_names(order: int) -> list[str]:
    return ["rho", *(f"rho{lag}" for lag in range(2, order + 1))]
