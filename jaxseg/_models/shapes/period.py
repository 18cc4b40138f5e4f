"""The length of a cycle, from the autocorrelation, and the baseline that the cycle rides on."""

import numpy as np
from jaxtyping import Float

from jaxseg._models.shapes.windows import Signal

LONGEST_PERIOD = 16_384
FEW_CYCLES = 8
_MOVE = 3
# A multiple of the period often peaks a little higher than the period itself.
_NEARLY = 0.6
_FAINTEST, _PLAIN = 0.1, 0.5


def autocorrelation(signal: Signal, lags: int) -> Float[np.ndarray, " lag"]:
    """The autocorrelation from lag 0 to `lags`, pooled over the channels."""
    size = 1 << (len(signal) + lags).bit_length()
    power = sum(np.abs(np.fft.rfft(column - column.mean(), size)) ** 2 for column in signal.T)
    products = np.fft.irfft(power, size)[: lags + 1]
    return products / max(products[0], 1e-300)


def main_period(signal: Signal) -> int | None:
    """A cycle that comes many times, or failing that, one that plainly comes at least twice."""
    n = len(signal)
    if period := frequent_period(signal):
        return period
    period = period_of(signal, min(n // 2, LONGEST_PERIOD))
    is_plain = period and autocorrelation(signal, period)[period] > _PLAIN * (1 - period / n)
    return period if is_plain else None


def frequent_period(signal: Signal) -> int | None:
    """The period of a cycle that comes many times, even on a baseline that swamps it."""
    longest = min(len(signal) // FEW_CYCLES, LONGEST_PERIOD)
    if longest < 2:
        return None
    return period_of(signal, longest) or _period_of_moves(signal, longest)


def _period_of_moves(signal: Signal, longest: int) -> int | None:
    """The period of the differences. Peaks are measured from zero, since noise gives a trough."""
    correlation = autocorrelation(signal[_MOVE:] - signal[:-_MOVE], longest + 1)
    correlation[: np.argmax(correlation <= 0) or None] = 0
    return _first_peak(correlation, correlation, len(signal), longest, _NEARLY)


def period_of(signal: Signal, longest: int, nearly: float = _NEARLY) -> int | None:
    """The first lag at which the autocorrelation has climbed nearly as far as it ever does.

    A peak is measured from the lowest point before it, so a wandering baseline does not hide it.
    """
    if longest < 2:
        return None
    correlation = autocorrelation(signal, longest + 1)
    climb = correlation - np.minimum.accumulate(correlation)
    return _first_peak(correlation, climb, len(signal), longest, nearly)


def _first_peak(
    correlation: Float[np.ndarray, " lag"],
    climb: Float[np.ndarray, " lag"],
    n: int,
    longest: int,
    nearly: float,
) -> int | None:
    if climb.max() < max(_FAINTEST, 6 / np.sqrt(n)):
        return None
    first = int(np.argmax(climb >= nearly * climb.max()))
    peak = first + int(correlation[first : first + first // 2 + 1].argmax())
    return peak if peak <= longest else None


def levelled(signal: Signal, period: int | None) -> Signal:
    """The signal less any baseline that outweighs the cycle, whose slope would tilt the windows."""
    if period is None or len(signal) < FEW_CYCLES * period:
        return signal
    baseline, span = signal, 2 * period + 1
    for _ in range(2):
        sums = np.pad(baseline, [(period + 1, period), (0, 0)], mode="reflect").cumsum(axis=0)
        baseline = (sums[span:] - sums[:-span]) / span
    cycle = signal - baseline
    return np.where(baseline.var(axis=0) > cycle.var(axis=0), cycle, signal)
