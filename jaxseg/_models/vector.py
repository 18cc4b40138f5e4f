"""The settings of the models for several channels: VAR, VMA and SV."""

import dataclasses
from collections.abc import Sequence
from typing import Any, Literal, Self

import equinox as eqx

from jaxseg._contract.model import Likelihood, Model, Traits
from jaxseg._contract.series import Shape
from jaxseg._families.pairwise import gaussian, volatility
from jaxseg._families.pairwise.likelihood import Pairs
from jaxseg._families.pairwise.search import settle_pairs
from jaxseg._families.regression.likelihood import settle_regression
from jaxseg._families.regression.regressors import Regressors, Trend, checked_season
from jaxseg._models.pairwise_model import HIGHEST_LAG, Calibration
from jaxseg._status import one_of, whole_number

NoiseChoice = Literal["auto", "full", "diagonal", "spherical"]
Structures = gaussian.Structure | Sequence[gaussian.Structure]

_USUAL_ORDER = 3
_STRUCTURES = ("exchangeable", "diagonal", "free")
_NATURAL_NOISE: dict[str, gaussian.NoiseKind] = {
    "exchangeable": "spherical",
    "diagonal": "diagonal",
    "free": "full",
}


class _Channels(Model):
    @property
    def _traits(self) -> Traits:
        return Traits(
            takes_channels=True, names_structures=True, refuses=("exog", "robust", "step")
        )


class _Linear(_Channels):
    """What VAR and VMA share. An option that is None takes a default that suits the others."""

    max_order: int | None = eqx.field(static=True)
    min_order: int | None = eqx.field(static=True)
    structure: tuple[gaussian.Structure, ...] | None = eqx.field(static=True)
    noise: NoiseChoice | None = eqx.field(static=True)
    trend: Trend | None = eqx.field(static=True)
    max_lag: int | None = eqx.field(static=True)
    calibration: Calibration | None = eqx.field(static=True)

    def __init__(
        self,
        max_order: int | None = None,
        *,
        min_order: int | None = None,
        structure: Structures | None = None,
        noise: NoiseChoice | None = None,
        trend: Trend | None = None,
        max_lag: int | None = None,
        calibration: Calibration | None = None,
    ) -> None:
        self.max_order = _optional(whole_number, "max_order", max_order, 0, HIGHEST_LAG)
        highest = 1 if max_order is None else max_order
        self.min_order = _optional(whole_number, "min_order", min_order, 0, highest)
        self.structure = _structures(structure, _STRUCTURES)
        self.noise = _optional(one_of, "noise", noise, "auto", "full", "diagonal", "spherical")
        self.trend = _optional(one_of, "trend", trend, "c", "ct", "n")
        # Pairs any closer than the order could not tell its coefficients apart.
        self.max_lag = _optional(whole_number, "max_lag", max_lag, max(highest, 1), HIGHEST_LAG)
        self.calibration = _optional(one_of, "calibration", calibration, "sandwich", "paper")

    @property
    def _traits(self) -> Traits:
        return super()._traits._replace(remedies=("order", "sv"))

    def _pairs(self, shape: Shape, min_size: int | None, moving_average: bool) -> tuple[Pairs, int]:
        paper = self.calibration == "paper"
        highest = 1 if self.max_order is None else self.max_order
        lowest = min(int(paper), highest) if self.min_order is None else self.min_order
        centred = (self.trend or ("n" if paper else "c")) == "c"
        lag = self.max_lag or max(highest, 1)
        family = gaussian.Gaussian(shape.channels or 1, lag, highest, moving_average, centred)

        def noise(structure: str) -> gaussian.NoiseKind:
            if self.noise is not None and self.noise != "auto":
                return self.noise
            return "diagonal" if paper and structure == "free" else _NATURAL_NOISE[structure]

        structures: Any = self.structure or (("free",) if paper else _STRUCTURES)
        choices = [
            family.choice(order, structure, noise(structure))
            for order in range(lowest, highest + 1)
            for structure in structures
        ]
        return settle_pairs(shape, min_size, choices, self.calibration or "sandwich")


class VAR(_Linear):
    """Each segment is a vector autoregression with its own order, for (time, channels) input.

    A segment's `params` are `intercept[i]` (with the pairwise likelihood, `mean[i]`), `ar1[i,j]`
    for the effect of channel j's last value on channel i, `ar2[i,j]`, ..., `sigma[i]` and
    `corr[i,j]`. Those that its class sets to zero are left out. The pairwise likelihood is that
    of Ma and Yau, "A pairwise likelihood-based approach for changepoint detection in
    multivariate time series models".

    Args:
        max_order: The highest order, up to 10. By default 3 with the full likelihood, or less
            for a short series, and 1 with the pairwise one.
        likelihood: `"full"` is exact and fast. `"pairwise"` is fitted by gradient, and is implied
            by the options marked as its own.
        noise: `"full"`, `"diagonal"`, or `"spherical"` (pairwise; one variance). By default each
            segment chooses between the first two, or takes the one that suits its structure.
        trend: `"c"` for a mean, `"n"` for none, or `"ct"` (full likelihood) for a trend too.
        period: As for `AR`, with the full likelihood.
        harmonics: As for `AR`, with the full likelihood.
        structure: Pairwise. `"free"`, `"diagonal"`, `"exchangeable"` (`aI + b11'`), or several
            for each segment to choose from. By default all three.
        min_order: Pairwise. The lowest order, by default 0.
        max_lag: Pairwise. Observations up to this far apart are paired. By default `max_order`.
        calibration: Pairwise. `"sandwich"`, the default, does not depend on units and allows for
            dependence. `"paper"` is the criterion as printed, which does neither. It makes the
            defaults those of the paper's application: free, diagonal noise, no mean, order from 1.
    """

    likelihood: Literal["full", "pairwise"] = eqx.field(static=True)
    period: float | None = eqx.field(static=True)
    harmonics: int | None = eqx.field(static=True)

    def __init__(
        self,
        max_order: int | None = None,
        likelihood: Literal["full", "pairwise"] | None = None,
        *,
        noise: NoiseChoice | None = None,
        trend: Trend | None = None,
        period: float | None = None,
        harmonics: int | None = None,
        structure: Structures | None = None,
        min_order: int | None = None,
        max_lag: int | None = None,
        calibration: Calibration | None = None,
    ) -> None:
        own: dict[str, Any] = {
            "min_order": min_order,
            "max_lag": max_lag,
            "calibration": calibration,
        }
        super().__init__(max_order, structure=structure, noise=noise, trend=trend, **own)
        self.period, self.harmonics = checked_season(period, harmonics)
        own |= {"structure": None if self.structure == ("free",) else self.structure}
        own |= {"noise='spherical'": noise == "spherical" or None}
        pairwise = [name for name, value in own.items() if value is not None]
        if likelihood is None:
            likelihood = "pairwise" if pairwise else "full"
        self.likelihood = one_of("likelihood", likelihood, "full", "pairwise")
        if likelihood == "full" and pairwise:
            raise ValueError(f"{pairwise[0]} needs likelihood='pairwise'")
        if likelihood == "pairwise" and (trend == "ct" or period is not None):
            raise ValueError("a trend or a season needs likelihood='full'")

    __repr__ = Model.__repr__

    @property
    def _traits(self) -> Traits:
        is_full = self.likelihood == "full"
        refuses = () if is_full else ("exog", "step")
        return super()._traits._replace(proves_optimum=is_full, refuses=refuses)

    def _settle(self, shape: Shape, min_size: int | None) -> tuple[Self, Likelihood, int]:
        if self.likelihood == "pairwise":
            return self, *self._pairs(shape, min_size, moving_average=False)
        channels = shape.channels or 1
        usual = min(_USUAL_ORDER, shape.n // (20 * channels), max(1, 24 // channels))
        kinds = {"full": (True,), "diagonal": (False,)}.get(self.noise or "", (False, True))
        regressors = Regressors(self.trend or "c", self.period, self.harmonics, shape.exog_names)
        max_order = usual if self.max_order is None else self.max_order
        correlated = kinds if channels > 1 else (False,)
        regression, min_size = settle_regression(shape, min_size, max_order, regressors, correlated)
        return dataclasses.replace(self, max_order=regression.max_order), regression, min_size


class VMA(_Linear):
    """Each segment is a vector moving average, fitted by pairwise likelihood.

    It takes the pairwise arguments of `VAR`, and its `params` have `ma1[i,j]`, ... for `ar1[i,j]`.
    """

    def __check_init__(self) -> None:
        if self.trend == "ct":
            raise ValueError("VMA fits no trend; use trend='c', or VAR")

    __repr__ = Model.__repr__

    def _settle(self, shape: Shape, min_size: int | None) -> tuple[Self, Likelihood, int]:
        return self, *self._pairs(shape, min_size, moving_average=True)


class SV(_Channels):
    """Each segment is a stochastic-volatility process, for returns of one or several channels.

    That is `y[t] = sigma exp(h[t] / 2) e[t]` about the series' median, where
    `h[t] = B h[t-1] + sigma_eta u[t]` and `e` and `u` are standard normal. Volatility clusters and
    heavy tails are then part of a segment, and not breaks. It is fitted by pairwise likelihood. A
    segment's `params` are `sigma`, `phi` (the diagonal of B) and `sigma_eta`, with a channel's
    index if there are several.

    Args:
        structure: `"common"`, where B is `phi I` and standardised channels share all parameters;
            `"diagonal"`, where each has its own; `"exchangeable"`, which adds `phi_cross` off the
            diagonal of a common B; or several to choose from. By default the first two, or with
            `calibration="paper"` the first.
        max_lag: Observations up to this far apart are paired.
        calibration: As for `VAR`.
    """

    structure: tuple[volatility.Structure, ...] | None = eqx.field(static=True)
    max_lag: int = eqx.field(static=True)
    calibration: Calibration = eqx.field(static=True)

    def __init__(
        self,
        structure: volatility.Structure | Sequence[volatility.Structure] | None = None,
        *,
        max_lag: int = 1,
        calibration: Calibration = "sandwich",
    ) -> None:
        self.structure = _structures(structure, ("common", "diagonal", "exchangeable"))
        self.max_lag = whole_number("max_lag", max_lag, 1, HIGHEST_LAG)
        self.calibration = one_of("calibration", calibration, "sandwich", "paper")

    __repr__ = Model.__repr__

    def _settle(self, shape: Shape, min_size: int | None) -> tuple[Self, Likelihood, int]:
        channels, paper = shape.channels or 1, self.calibration == "paper"
        structures: Any = self.structure or (("common",) if paper else ("common", "diagonal"))
        # Pairs of channels that every class takes as independent say nothing of the dependence,
        # and would drown the pairs that do.
        cross_pairs = paper or "exchangeable" in structures
        structures = structures if channels > 1 else ["common"]
        choices = [
            volatility.Volatility(channels, self.max_lag, structure, cross_pairs).choice()
            for structure in structures
        ]
        if channels == 1:
            choices = [choices[0]._replace(structure=None)]
        return self, *settle_pairs(shape, min_size, choices, self.calibration)


def _optional(check: Any, name: str, value: Any, *limits: Any) -> Any:
    return None if value is None else check(name, value, *limits)


def _structures(given: Any, allowed: Sequence[str]) -> Any:
    if given is None:
        return None
    names = list(given) if isinstance(given, list | tuple) and given else [given]
    checked = {one_of("structure", name, *allowed) for name in names}
    return tuple(name for name in allowed if name in checked)
