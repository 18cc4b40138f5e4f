"""Moves a break to a single position, and says how far from it the truth may be.

Each window near the break votes for the side that holds its better match, by the logarithm of the
ratio of the two distances. The running sum of the votes is a walk that peaks at the break.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from jaxseg._models.shapes.neighbours import candidate_stride, query_stride
from jaxseg._models.shapes.savings import CELLS
from jaxseg._models.shapes.scales import Scales
from jaxseg._models.shapes.windows import Positions, Signal, Windows

_CANDIDATES = 1024
_REPLICATES = 1000


class Profile(NamedTuple):
    """The log-likelihood of each place for a break, from `first` on.

    Attributes:
        blur: The width of the windows that have most say. They cannot tell nearer places apart.
    """

    first: int
    heights: Float[np.ndarray, " place"]
    blur: float

    @property
    def peak(self) -> int:
        return self.first + int(self.heights.argmax())

    def errors(self, position: int) -> Int[np.ndarray, " replicate"]:
        """Evenly spaced quantiles of `position` less the true break."""
        box = np.ones(2 * round(self.blur / 2) + 1)
        mass = np.convolve(np.exp(self.heights - self.heights.max()), box).cumsum()
        places = mass.searchsorted(mass[-1] * (np.arange(_REPLICATES) + 0.5) / _REPLICATES)
        return position - (self.first - len(box) // 2 + places)


def profile(signal: Signal, scales: Scales, edges: Sequence[int], min_size: int) -> Profile:
    """For the middle one of three edges."""
    (start, here, stop), widths = edges, scales.widths
    room = min(here - start, stop - here)
    doubt = max(scales.period or 0, 2 * min(stop - start, 16 * _CANDIDATES) // CELLS, 4 * widths[0])
    doubt = min(doubt, room // 2)
    low, high = max(here - doubt, start + min_size), min(here + doubt, stop - min_size)
    low, high = min(low, here), max(high, here)
    heights, says, used = np.zeros(high - low + 1), [], []
    for width in widths:
        if 3 * width > room:
            break
        span = min(room, max(_CANDIDATES * candidate_stride(width), 4 * doubt))
        windows = Windows.of(signal[here - span : here + span], width)
        voting = min(span, 2 * doubt + 2 * width)
        stride = max(query_stride(width) // 2, voting // 128)
        starts = windows.starts(stride, span - voting, span + voting - width + 1)
        votes = _votes(windows, starts, span)
        middles = starts + here - span + width / 2
        agreed = votes * np.sign(here - middles)
        lead = max(float(agreed.mean()), 0)
        # The log-likelihood ratio of a Gaussian vote, where `width` points give one vote.
        scale = 2 * lead / (agreed.var() + lead**2 / 20 + 1e-12)
        walk = (votes.cumsum() - votes / 2) * scale * stride / max(width, stride)
        heights += np.interp(np.arange(low, high + 1), middles, walk)
        says.append(scale * lead / width)
        used.append(width)
    if not sum(says):
        return Profile(low, -1e-9 * np.abs(np.arange(low, high + 1) - here), doubt)
    return Profile(low, heights / len(used), float(np.average(used, weights=says)))


def _votes(windows: Windows, starts: Positions, middle: int) -> Float[np.ndarray, " window"]:
    """Positive where the better match lies before `middle`."""
    width, queries, distances = windows.width, windows.at(starts), []
    stride = max(candidate_stride(width), middle // (2 * _CANDIDATES))
    for side in windows.starts(stride, 0, middle - width + 1), windows.starts(stride, middle):
        similarity = queries @ windows.at(side).T
        near = slice(*side.searchsorted([starts[0] - width, starts[-1] + width]))
        similarity[:, near][np.abs(starts[:, None] - side[near]) < width] = -1
        distances.append(np.maximum(1 - similarity.max(axis=1).astype(float), 1e-5))
    return np.log(distances[1] / distances[0])
