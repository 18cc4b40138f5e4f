"""The mean-shift model with its settings fixed."""

import dataclasses
from typing import Any, Literal

import numpy as np

from jaxseg._contract.answer import Observed
from jaxseg._contract.model import Likelihood
from jaxseg._families.channels import check_independent
from jaxseg._families.levels.costs import LevelCosting
from jaxseg._families.levels.traced import TracedLevels
from jaxseg._models.mean_shift.rho import Method
from jaxseg._search.costs import AnyArray

Criterion = Literal["mdl", "mbic", "contrast"]


@dataclasses.dataclass(frozen=True)
class Levels(Likelihood):
    rho: Method | tuple[float, ...]
    max_order: int
    criterion: Criterion
    refit: bool
    post_process: bool
    slope_names: tuple[str, ...] = ()

    @property
    def restarts(self) -> bool:
        """Whether the noise starts afresh in each segment, so that whitening makes no twins."""
        return self.criterion == "mdl"

    @property
    def initial_values(self) -> int:
        return 0 if self.restarts else self.max_order

    @property
    def costing(self) -> LevelCosting:
        return LevelCosting(self.max_order if self.restarts else 0, pays_for_level=self.restarts)

    def parameter_names(self) -> list[str]:
        return self.names(self.max_order)

    def names(self, order: int) -> list[str]:
        return ["mean", *self.slope_names, *(f"ar{lag + 1}" for lag in range(order)), "sigma"]

    def observed(self, values: AnyArray, times: AnyArray, exog: AnyArray | None) -> Any:
        return values if exog is None else np.column_stack([values, exog])

    def check(self, observed: Observed, channel_names: tuple[str, ...]) -> None:
        if self.slope_names:
            check_independent(observed[:, 1:], self.slope_names, "regressor", centred=True)

    def traced(self, min_size: int) -> TracedLevels | None:
        if isinstance(self.rho, str) or not self.restarts:
            return None
        return TracedLevels(self.rho, self.refit)
