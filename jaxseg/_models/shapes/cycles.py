"""The cycles of one segment, found by matching one of them against the rest."""

import math
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from jaxseg._models.shapes.period import LONGEST_PERIOD, frequent_period, levelled, period_of
from jaxseg._models.shapes.windows import Signal, Windows, as_signal

# Cycles are taken from the middle of a long segment, as many as this.
_MOST_CYCLES = 200
_REFERENCES = 24
# One segment keeps steadier time than a series, so a ripple within its cycle can be told from it.
_WHOLE = 0.9
# Two cycles begin at least this share of a period apart, and at most its inverse.
_CLOSEST = 0.65
# The least mean correlation of a cycle with the next.
_ALIKE = 0.3


class Cycles(NamedTuple):
    """Stretches that each hold one cycle, all beginning at the same point of it.

    Attributes:
        starts: Where each stretch starts within the segment.
        length: The length of every stretch.
        periods: The distance from each to the next, where no cycle was missed between them.
        correlations: The correlation of each with the next.
    """

    starts: Int[np.ndarray, " cycle"]
    length: int
    periods: Int[np.ndarray, " gap"]
    correlations: Float[np.ndarray, " pair"]

    def cut(self, values: Signal) -> Float[np.ndarray, "cycle phase channel"]:
        return values[self.starts[:, None] + np.arange(self.length)]

    def estimates(self) -> dict[str, tuple[float, float]]:
        """The period and the similarity, each with its standard error."""
        return {"period": _mean(self.periods), "similarity": _mean(self.correlations)}


def cycles_of(values: Signal) -> Cycles | None:
    """A segment's cycles, or None unless a shape comes at least three times."""
    signal = as_signal(values)
    period = period_of(signal, min(len(signal) // 3, LONGEST_PERIOD), _WHOLE) or frequent_period(
        signal
    )
    if period is None:
        return None
    first = max(0, (len(signal) - _MOST_CYCLES * period) // 2)
    windows = Windows.of(levelled(signal[first : first + _MOST_CYCLES * period], period), period)
    places = windows.starts(max(1, windows.spacing // 4))
    vectors = windows.at(places)
    # The reference has its highest point in the middle, so that no pulse is cut in two.
    tries = np.linspace(0, len(places) - 1, _REFERENCES).astype(int)
    peaks = places[tries] + [windows.means[one:][:period, 0].argmax() for one in places[tries]]
    tries = places.searchsorted(peaks - period // 2).clip(max=len(places) - 1)
    matches = vectors[tries] @ vectors.T
    best = np.maximum.reduceat(
        matches, places.searchsorted(places[0] + np.arange(0, places[-1] + 1, period)), axis=1
    )
    chosen = _peaks(matches[best.mean(axis=1).argmax()], places, period)
    # At either end the best match may be a lesser one, whose better lies outside.
    chosen = chosen[1:-1] if len(chosen) > 5 else chosen
    gaps = np.diff(places[chosen])
    gaps = gaps[gaps * _CLOSEST <= period]
    correlations = np.sum(vectors[chosen[1:]] * vectors[chosen[:-1]], axis=1, dtype=float)
    if len(chosen) < 2 or not len(gaps) or correlations.mean() < _ALIKE:
        return None
    return Cycles(first + places[chosen], period, gaps, correlations)


def _peaks(
    match: Float[np.ndarray, " place"], places: Int[np.ndarray, " place"], period: int
) -> Int[np.ndarray, " cycle"]:
    """The highest local peaks that are most of a period apart, in order."""
    fenced = np.concatenate([[np.inf], match, [np.inf]])
    tops = np.flatnonzero((match >= fenced[:-2]) & (match >= fenced[2:]) & (match > 0))
    taken, chosen, apart = np.zeros(places[-1] + 1, bool), [], math.ceil(_CLOSEST * period)
    for top in tops[np.argsort(-match[tops], kind="stable")].tolist():
        if not taken[place := places[top]]:
            taken[max(place - apart + 1, 0) : place + apart] = True
            chosen.append(top)
    return np.sort(np.array(chosen, int))


def _mean(values: np.ndarray) -> tuple[float, float]:
    error = values.std(ddof=1) / math.sqrt(len(values)) if len(values) > 1 else math.nan
    return float(values.mean()), float(error)
