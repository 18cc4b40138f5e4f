"""A pairwise likelihood of given segments in JAX; see `PairData` for the same on the host."""

import dataclasses
from typing import Any, Self

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from jaxseg._contract.scaling import standardise
from jaxseg._contract.traced import Data, Edges, are_dependent
from jaxseg._families.gradient.family import Choice
from jaxseg._families.gradient.traced import Framed, TracedFits
from jaxseg._families.pairwise.family import PairFamily


@dataclasses.dataclass(frozen=True)
class TracedPairs(TracedFits):
    # The model that they were settled from is part of every key of compilation.
    choices: tuple[Choice[PairFamily], ...] = dataclasses.field(compare=False)
    names: tuple[str, ...]
    as_printed: bool
    calibration: float

    @property
    def has_fixed_starts(self) -> bool:
        return self.choices[0].family.has_fixed_starts

    def calibrated(self, calibration: float) -> Self:
        return dataclasses.replace(self, calibration=calibration)

    def is_degenerate(self, data: Data) -> Bool[Array, ""]:
        return are_dependent(data.y, centred=True)

    def framed(self, y: Array, edges: Edges) -> Framed:
        family, (starts, stops) = self.choices[0].family, edges.filled()
        measure = (PairFamily if self.as_printed else type(family)).traced_centre_and_scale
        centre, scale = measure(family, y)
        z, rough = (y - centre) / scale, standardise(y.T)
        constants = family.traced_constants(z, rough.floor * (rough.scale / scale) ** 2)
        log_scale = jnp.log(scale).sum() * family.counted(starts, stops)
        return Framed(z, constants, centre, scale, log_scale)

    def sums(
        self, family: PairFamily, series: Framed, edges: Edges
    ) -> Float[Array, "segment feature"]:
        n, segments = len(series.z), len(edges.starts)
        members, earlier = edges.members(n), np.arange(n) - np.arange(family.max_lag + 1)[:, None]
        is_counted = earlier >= (edges.starts[members] if self.as_printed else 0)
        owners = jnp.where(is_counted, members, segments)
        sums = family.traced_sums(series.z, series.constants, owners, segments)
        return edges.filled_rows(sums)

    def units(self, family: PairFamily, series: Framed) -> tuple[Any, Any]:
        return family.units(series.centre, series.scale)
