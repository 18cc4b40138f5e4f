"""Moves a break to a single position, and says how far from it the truth may be.

Each window near the break votes for the side that holds its better matches, by the logarithm of
the ratio of the distances. The running sum of the votes is a walk that peaks at the break.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from jaxseg._contract.fit import REPLICATES
from jaxseg._models.shapes.neighbours import BLOCK, NEIGHBOURS, candidate_stride, query_stride
from jaxseg._models.shapes.savings import CELLS
from jaxseg._models.shapes.scales import Scales
from jaxseg._models.shapes.windows import Positions, Signal, Windows

# The windows that are used for each width, on each side of the break.
_CANDIDATES, _VOTERS = 1024, 96
# The widths see the same points. Counting them as two in all gives intervals that keep their
# level on simulated waveforms.
_SEPARATE_WIDTHS = 2


class Chances(NamedTuple):
    """The probability that a break is at or before each place, from `first` on."""

    first: int
    cumulative: Float[np.ndarray, " place"]

    @property
    def median(self) -> int:
        return self.first + int(self.cumulative.searchsorted(0.5))

    def tempered(self, temperature: float) -> Float[np.ndarray, " place"]:
        """The probability of each place, with the log-likelihood divided by `temperature`."""
        mass = np.diff(self.cumulative, prepend=0)
        mass = (mass / mass.max()) ** (1 / temperature)
        return mass / mass.sum()

    def errors(self, position: int) -> Int[np.ndarray, " replicate"]:
        """Evenly spaced quantiles of `position` less the true break."""
        shares = (np.arange(REPLICATES) + 0.5) / REPLICATES
        return position - self.first - self.cumulative.searchsorted(shares)


def placed(signal: Signal, scales: Scales, edges: Sequence[int], min_size: int) -> list[int]:
    """The edges, with each break at the median of its chances."""
    moved = list(edges)
    for index in range(1, len(moved) - 1):
        start, _, stop = around = moved[index - 1 : index + 2]
        best = chances(signal, scales, around).median
        moved[index] = min(max(best, start + min_size), stop - min_size)
    return moved


def chances(signal: Signal, scales: Scales, edges: Sequence[int]) -> Chances:
    """The distribution of the middle one of three edges."""
    (start, here, stop), narrowest = edges, scales.widths[0]
    room, cell = min(here - start, stop - here), min(stop - start, scales.stretch) // CELLS
    radius = min(max(2 * (scales.period or 0), 4 * cell, 4 * narrowest), 2 * room // 3)
    places, walks = np.arange(here - radius, here + radius + 1), []
    for width in (width for width in scales.widths if 3 * width <= room):
        voting = min(room, max(2 * (radius + width), 40 * narrowest))
        span = max(_CANDIDATES * candidate_stride(width), voting)
        first = max(start, here - span)
        windows, middle = Windows.of(signal[first : min(stop, here + span)], width), here - first
        stride = max(query_stride(width), voting // _VOTERS)
        starts = windows.starts(stride, middle - voting, middle + voting - width + 1)
        centres = first + starts + width / 2
        ratios = _log_ratios(_votes(windows, starts, middle), centres < here)
        # Windows that overlap say the same, so `width` points give one vote.
        walks.append(
            np.interp(places, centres, ratios.cumsum() - ratios / 2) * min(stride / width, 1)
        )
    heights = _SEPARATE_WIDTHS * np.mean(walks, axis=0) if walks else np.zeros(len(places))
    # However sharp the walk, no window can tell where within it the break lies.
    blur = min(narrowest, room - radius - 1) // 2
    mass = np.convolve(np.exp(heights - heights.max()), np.ones(2 * blur + 1)).cumsum()
    return Chances(here - radius - blur, mass / mass[-1])


def _votes(windows: Windows, starts: Positions, middle: int) -> Float[np.ndarray, " window"]:
    """Each window's vote, which is positive where its better matches lie before `middle`."""
    width, queries, distances = windows.width, windows.at(starts), []
    stride = max(candidate_stride(width), windows.places // (4 * _CANDIDATES))
    block = max(BLOCK, width // (2 * stride))
    for side in windows.starts(stride, 0, middle - width + 1), windows.starts(stride, middle):
        side = np.pad(side, (0, -len(side) % block), mode="edge")
        similarity = windows.at(side) @ queries.T
        near = slice(*side.searchsorted([starts[0] - width, starts[-1] + width]))
        similarity[near][np.abs(side[near, None] - starts) < width] = -1
        best = np.sort(similarity.reshape(-1, block, len(starts)).max(axis=1), axis=0)
        distances.append(
            np.log(np.maximum(1 - best[-NEIGHBOURS:].astype(float), 1e-5)).mean(axis=0)
        )
    return distances[1] - distances[0]


def _log_ratios(
    votes: Float[np.ndarray, " window"], is_early: np.ndarray
) -> Float[np.ndarray, " window"]:
    """Each vote's log-likelihood ratio of the early side to the late, if both are Gaussian."""
    early, late = votes[is_early].mean(), votes[~is_early].mean()
    lead, variance = max(early - late, 0), np.var(votes - np.where(is_early, early, late))
    return (votes - (early + late) / 2) * lead / (variance + lead**2 / 80 + 1e-12)
