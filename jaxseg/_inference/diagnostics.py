"""Checks of the standardised residuals, and what to try when they fail."""

import dataclasses
import math
from collections.abc import Collection, Sequence

import numpy as np
from jaxtyping import Float

from jaxseg._contract.answer import Segment
from jaxseg._contract.fit import Fit

Residuals = Float[np.ndarray, "time channel"]

_FEWEST, _MOST_LAGS = 20, 20
# A hint should be rare when nothing is wrong.
_HINT_LEVEL = 0.005
_HEAVY_KURTOSIS = 4.0


@dataclasses.dataclass(frozen=True)
class Diagnostics:
    """Checks of the residuals, each divided by its segment's noise.

    With several channels each figure is that of the worst, and the p-values are multiplied by
    their number. The p-values take the breaks as known.

    Attributes:
        portmanteau: The Ljung-Box statistic.
        lags: How many it sums over.
        pvalue: The statistic's p-value, allowing for the mean order of the segments.
        kurtosis: 3 for Gaussian noise.
        clustering_pvalue: The p-value of the Ljung-Box test on the ranks of the residuals' sizes.
        hints: What to try, if anything.
    """

    portmanteau: float
    lags: int
    pvalue: float
    kurtosis: float
    clustering_pvalue: float
    hints: tuple[str, ...]


def standardised(fit: Fit, segments: Sequence[Segment]) -> Residuals:
    """The residuals over their noise. NaN where there is none, or the noise is unmeasurable."""
    if (scores := fit.scores()) is not None:
        return scores
    parts = []
    for segment in segments:
        residuals = segment.residuals.reshape(len(segment.residuals), -1)
        known = residuals[~np.isnan(residuals[:, 0])]
        dynamics = fit.dynamics(segment)
        spread = np.hypot.reduce(known, axis=0, initial=0) / math.sqrt(max(len(known), 1))
        sigma = spread if dynamics is None else dynamics.sigma
        parts.append(residuals / np.where((sigma > 0) & (not segment.at_floor), sigma, np.nan))
    return np.concatenate(parts)


def diagnose(
    fit: Fit, segments: Sequence[Segment], remedies: Collection[str]
) -> Diagnostics | None:
    """The checks, or None for too few residuals. `remedies` names the hints that may be given."""
    z = standardised(fit, segments)
    z = z[~np.isnan(z).any(axis=1)]
    if len(z) < _FEWEST or not np.ptp(z, axis=0).all():
        return None
    weights = [segment.stop - segment.start for segment in segments]
    fitted = round(np.average([segment.order for segment in segments], weights=weights))
    fitted *= fit.dynamics(segments[0]) is not None or bool({"order", "lags"} & {*remedies})
    lags = min(max(min(_MOST_LAGS, len(z) // 5), fitted + 5), len(z) - 2)
    portmanteau, pvalue = _ljung_box(z, lags, max(lags - fitted, 1))
    # Ranks, or two spikes that happen to be close would pass for a cluster.
    sizes = np.column_stack([np.searchsorted(np.sort(size), size) for size in np.abs(z).T])
    _, clustering = _ljung_box(1.0 * sizes, lags, lags)
    centred = z - z.mean(axis=0)
    kurtosis = float(np.max(np.mean(centred**4, axis=0) / np.mean(centred**2, axis=0) ** 2))

    heavy = kurtosis > max(_HEAVY_KURTOSIS, 3 + 5 * math.sqrt(24 / len(z)))
    found = {
        "order": (
            pvalue < _HINT_LEVEL,
            "the residuals are still correlated; try a higher max_order, or a trend or a period",
        ),
        "lags": (pvalue < _HINT_LEVEL, "the residuals are still correlated; try a higher p or q"),
        "robust": (heavy, "the tails are heavy, so some breaks may be outliers; try robust=True"),
        "sv": (clustering < _HINT_LEVEL, "the volatility clusters; for returns, try the SV model"),
    }
    hints = tuple(hint for name, (seen, hint) in found.items() if seen and name in remedies)
    return Diagnostics(portmanteau, lags, pvalue, kurtosis, clustering, hints)


def autocorrelations(z: Residuals, lags: int) -> Float[np.ndarray, "lag channel"]:
    """The autocorrelations from lag 1 on."""
    z = z - z.mean(axis=0)
    products = np.array([np.sum(z[lag:] * z[: len(z) - lag], axis=0) for lag in range(lags + 1)])
    return products[1:] / np.where(products[0] > 0, products[0], 1)


def _ljung_box(z: Residuals, lags: int, degrees: int) -> tuple[float, float]:
    n = len(z)
    terms = autocorrelations(z, lags) ** 2 / (n - np.arange(1, lags + 1))[:, None]
    statistic = n * (n + 2) * float(terms.sum(axis=0).max())
    return statistic, min(1.0, z.shape[1] * _chi_square_tail(statistic, degrees))


def _chi_square_tail(x: float, degrees: int) -> float:
    """The tail in closed form, since importing SciPy would be a fifth of a short command's time."""
    half, odd = max(x, 1e-300) / 2, degrees % 2
    powers = (k + odd / 2 for k in range(degrees // 2))
    terms = (math.exp(power * math.log(half) - half - math.lgamma(power + 1)) for power in powers)
    return odd * math.erfc(math.sqrt(half)) + sum(terms)
