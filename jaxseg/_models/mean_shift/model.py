"""The settings of the mean-shift model."""

import dataclasses
from collections.abc import Sequence
from typing import Any, Self

import equinox as eqx
import numpy as np

from jaxseg._contract.dynamics import stabilised
from jaxseg._contract.model import Likelihood, Model, Traits
from jaxseg._contract.series import Shape
from jaxseg._families.channels import too_short
from jaxseg._families.regression.regressors import Regressors
from jaxseg._models.mean_shift.likelihood import Criterion
from jaxseg._models.mean_shift.rho import METHODS, Method
from jaxseg._models.mean_shift.search import LevelSearch
from jaxseg._status import SeriesError, Status, between, one_of, whole_number

_HIGHEST_ORDER = 12
_USUAL_MIN_SIZE = 5


class MeanShift(Model):
    """Each segment has its own level, under autoregressive noise that is common to all.

    This builds on Chakar, Lebarbier, Lévy-Leduc and Robin, "A robust approach for estimating
    change-points in the mean of an AR(1) process", whose own procedure is `MeanShift.published`.
    A segment's `params` are its `mean`, and the common `ar1`, ... and `sigma`. A result's
    `shared` holds `rho`, `rho_se`, `rho_pvalue` (for rho = 0) and `sigma`.

    With `exog` the series is `mean + exog @ beta` and noise, and all segments share the slopes.
    Each is `beta[<covariate>]` in `params` and in `shared`.

    Args:
        rho: The first estimate of the noise's autocorrelation: `"robust"` (a ratio of median
            differences), `"qn"` or `"cauchy"`. Or its known value, or known AR coefficients.
        max_order: The highest order of the noise, up to 12. The criterion chooses from 1 up.
        criterion: What chooses the number of breaks. `"mdl"` lets the noise start afresh in each
            segment. `"mbic"` (the modified BIC) and `"contrast"` (the penalised contrast) whiten
            across breaks, and then drop the twin that this puts next to a true break.
        refit: Whether to estimate the noise again from the residuals, until the breaks repeat.
        post_process: With `"mbic"` or `"contrast"`, whether to drop the twins.
    """

    rho: Method | float | tuple[float, ...] = eqx.field(static=True)
    max_order: int = eqx.field(static=True)
    criterion: Criterion = eqx.field(static=True)
    refit: bool = eqx.field(static=True)
    post_process: bool = eqx.field(static=True, default=True)

    def __init__(
        self,
        rho: Method | float | Sequence[float] = "robust",
        *,
        max_order: int = 1,
        criterion: Criterion = "mdl",
        refit: bool = True,
        post_process: bool = True,
    ) -> None:
        self.rho = one_of("rho", rho, *METHODS) if isinstance(rho, str) else _known(rho)
        self.max_order = whole_number("max_order", max_order, 1, _HIGHEST_ORDER)
        self.criterion = one_of("criterion", criterion, "mdl", "mbic", "contrast")
        self.refit = one_of("refit", refit, True, False)
        self.post_process = one_of("post_process", post_process, True, False)
        if criterion == "mdl" and not post_process:
            raise ValueError("criterion='mdl' makes no twins to drop; leave post_process out")
        if not isinstance(self.rho, str):
            if max_order not in (1, np.size(self.rho)):
                raise ValueError("a given rho fixes the noise's order; leave max_order out")
            self.max_order = int(np.size(self.rho))
        elif max_order > 1 and not refit:
            raise ValueError("orders above 1 are estimated from the residuals; keep refit=True")

    @classmethod
    def published(cls, rho: Method | float = "robust", *, post_process: bool = True) -> Self:
        """The paper's procedure: one estimate of rho, the modified BIC, and post-processing."""
        return cls(rho, criterion="mbic", refit=False, post_process=post_process)

    def _shown_fields(self) -> list[dataclasses.Field]:
        # The repr names a study's checkpoints, so that of the usual settings must stay.
        return [f for f in dataclasses.fields(self) if getattr(self, f.name) is not f.default]

    __repr__ = Model.__repr__

    @classmethod
    def _command(cls) -> str:
        return "mean"

    @property
    def _traits(self) -> Traits:
        is_mdl = self.criterion == "mdl"
        # Where one observation may be a segment, a spike leaves no residual to clip.
        refuses = ("step",) if is_mdl else ("exog", "robust", "step")
        return Traits(proves_optimum=is_mdl, remedies=("order", "sv"), refuses=refuses)

    def _settle(self, shape: Shape, min_size: int | None) -> tuple[Self, Likelihood, int]:
        needed = self.max_order + 1
        slopes = tuple(Regressors(exog_names=shape.exog_names).names())
        # Each slope takes a degree of freedom, and the noise must keep as many.
        if shape.n < needed + 2 * len(slopes):
            raise too_short(shape, needed + 2 * len(slopes))
        rho = (self.rho,) if isinstance(self.rho, float) else self.rho
        levels = LevelSearch(
            rho, self.max_order, self.criterion, self.refit, self.post_process, slopes
        )
        if levels.restarts and min_size is not None and min_size < needed:
            raise SeriesError(
                Status.INFEASIBLE, f"min_size={min_size} must exceed max_order={self.max_order}"
            )
        usual = max(_USUAL_MIN_SIZE, needed) if levels.restarts else 1
        min_size = min(min_size or usual, shape.n - levels.initial_values)
        return self, levels, min_size


def _known(rho: Any) -> float | tuple[float, ...]:
    if np.ndim(rho) == 0:
        return between("rho", rho, -1, 1)
    phi = tuple(between("each AR coefficient", value, -np.inf, np.inf) for value in rho)
    lags = np.reshape(phi, (-1, 1, 1))
    if not 0 < len(phi) <= _HIGHEST_ORDER or (stabilised(lags, 1 - 1e-6) != lags).any():
        raise ValueError(
            f"rho must hold 1 to {_HIGHEST_ORDER} coefficients of stationary noise, not {rho!r}"
        )
    return phi
