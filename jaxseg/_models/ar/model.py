"""The settings of the piecewise autoregression."""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any, Literal, Self

import equinox as eqx
import numpy as np
from jaxtyping import Array, Float, Int

from jaxseg._models.ar.costs import ARCosts
from jaxseg._models.ar.criterion import RIDGE
from jaxseg._models.ar.fit import fit_segments, log_density, parameter_names
from jaxseg._models.base import Model, Segment, Span
from jaxseg._status import whole_number

# The work for each segment, and the size of the compiled program, grow with its cube.
_HIGHEST_ORDER = 32
_USUAL_ORDER = 10


class AR(Model):
    """Each segment is an autoregression with its own order, intercept and noise variance.

    The criterion is that of Auto-PARM, as given by Davis, Hancock and Yao in "On consistency
    of minimum description length model selection for piecewise autoregressions". A segment's
    `params` are `intercept`, `ar1` to `ar<order>`, and `sigma`, the noise standard deviation.

    Args:
        max_order: The highest order that a segment may take, up to 32. By default 10, or a
            twentieth of the series' length if that is less.
        estimator: `"ls"` for least squares, where lags reach into the previous segment and the
            first `max_order` observations are initial values only. `"yw"` for Yule-Walker,
            which looks inside the segment alone and need not find the right number of breaks
            even in very long series.
    """

    max_order: int | None = eqx.field(static=True)
    estimator: Literal["ls", "yw"] = eqx.field(static=True)

    def __init__(self, max_order: int | None = None, estimator: Literal["ls", "yw"] = "ls") -> None:
        if estimator not in ("ls", "yw"):
            raise ValueError(f"estimator must be 'ls' or 'yw', not {estimator!r}")
        if max_order is not None:
            max_order = whole_number("max_order", max_order, 0, _HIGHEST_ORDER)
        self.max_order = max_order
        self.estimator = estimator

    def __repr__(self) -> str:
        return f"AR(max_order={self.max_order}, estimator={self.estimator!r})"

    @property
    def _order(self) -> int:
        assert self.max_order is not None, "the model has not been settled"
        return self.max_order

    def parameter_names(self) -> list[str]:
        return parameter_names(_USUAL_ORDER if self.max_order is None else self.max_order)

    def settle(self, n: int, min_size: int | None) -> tuple[Self, int]:
        if min_size is None:
            min_size = min(20, max(10, n // 10))
        max_order = min(_USUAL_ORDER, n // 20) if self.max_order is None else self.max_order
        # A series too short for these settings is still one segment.
        min_size = min(min_size, n)
        return dataclasses.replace(self, max_order=min(max_order, n - min_size)), min_size

    @property
    def initial_values(self) -> int:
        return self._order if self.estimator == "ls" else 0

    def costs(
        self,
        values: Float[Array, " time"],
        floor: Float[Array, ""],
        min_size: Int[Array, ""],
        step: int = 1,
    ) -> ARCosts:
        return ARCosts.of(values, floor, min_size, step, self._order, self.estimator == "yw")

    def kernel_attributes(self) -> Mapping[str, Any]:
        return {
            "max_order": np.int32(self._order),
            "yule_walker": self.estimator == "yw",
            "ridge": np.float64(RIDGE),
        }

    def fit(self, spans: Sequence[Span]) -> list[Segment]:
        return fit_segments(spans, self._order, self.estimator == "yw")

    def log_density(
        self, y: Float[np.ndarray, " time"], segment: Segment, start: int, stop: int
    ) -> Float[np.ndarray, " stop-start"]:
        return log_density(y, segment, start, stop)
