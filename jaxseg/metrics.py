"""How close estimated breaks are to true ones.

Breaks are positions, in any order. Padding of -1 is ignored, and a result may stand for its breaks.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Int

from jaxseg._status import real_number, whole_number

__all__ = ["Hausdorff", "cover", "f1", "hausdorff", "interval_coverage"]


class Hausdorff(NamedTuple):
    """Directed distances, in observations. That to an empty set is infinite.

    Attributes:
        spurious: The farthest that an estimated break is from every true one.
        missed: The farthest that a true break is from every estimated one.
        distance: The larger of the two.
    """

    spurious: float
    missed: float
    distance: float


def hausdorff(true: Any, estimated: Any) -> Hausdorff:
    """The Hausdorff distance between two sets of breaks, and its two parts."""
    true, estimated = _breaks("true", true), _breaks("estimated", estimated)
    spurious, missed = _farthest(estimated, true), _farthest(true, estimated)
    return Hausdorff(spurious, missed, max(spurious, missed))


def f1(true: Any, estimated: Any, margin: float = 5) -> float:
    """The F1 score when each estimate may claim one true break within `margin` of it.

    It is 1 if both sets are empty.
    """
    true, estimated = _breaks("true", true), _breaks("estimated", estimated)
    margin = real_number("margin", margin, 0)
    # On a line, matching each to the earliest partner left matches the most.
    hits = i = j = 0
    while i < len(true) and j < len(estimated):
        gap = estimated[j] - true[i]
        hits += abs(gap) <= margin
        i, j = i + (gap >= -margin), j + (gap <= margin)
    return 2 * hits / (len(true) + len(estimated)) if true or estimated else 1.0


def cover(true: Any, estimated: Any, n: int) -> float:
    """Each true segment's best Jaccard overlap with an estimated one, weighted by its length."""
    n = whole_number("n", n, 1)
    edges = [[0, *_breaks(*named, n), n] for named in [("true", true), ("estimated", estimated)]]
    best, j = 0.0, 0
    for start, stop in zip(edges[0], edges[0][1:], strict=False):
        overlap = 0.0
        while True:
            first, last = edges[1][j : j + 2]
            shared = min(stop, last) - max(start, first)
            overlap = max(overlap, shared / (max(stop, last) - min(start, first)))
            if last >= stop:
                break
            j += 1
        best += overlap * (stop - start)
    return best / n


def interval_coverage(true: Any, intervals: Int[np.ndarray, "break 2"]) -> float:
    """The share of true breaks inside their own interval, both ends included.

    It is NaN unless there is one interval for each, and at least one.
    """
    true, ends = _breaks("true", true), np.asarray(intervals)
    if ends.size and (ends.ndim != 2 or ends.shape[1] != 2):
        raise ValueError(f"intervals must have shape (breaks, 2), not {ends.shape}")
    if not true or len(true) != len(ends):
        return math.nan
    return float(np.mean((ends[:, 0] <= true) & (ends[:, 1] >= true)))


def _breaks(name: str, given: Any, n: float = math.inf) -> list[int]:
    array = np.asarray(getattr(given, "breaks", given))
    whole = array.dtype.kind in "iu" or (array.dtype.kind == "f" and (array % 1 == 0).all())
    if array.ndim != 1 or not whole:
        raise ValueError(f"{name} breaks must be a list of whole positions, not {given!r:.60}")
    breaks = sorted(set(map(int, array.tolist())) - {-1})
    if breaks and not 0 < breaks[0] <= breaks[-1] < n:
        raise ValueError(
            f"{name} breaks must lie strictly inside the series, not {breaks[0]} to {breaks[-1]}; "
            "drop any 0 or n that marks an end"
        )
    return breaks


def _farthest(points: list[int], others: list[int]) -> float:
    if not points or not others:
        return math.inf if points else 0.0
    fence = np.array([-np.inf, *others, np.inf])
    after = np.searchsorted(fence, points)
    return float(np.minimum(fence[after] - points, points - fence[after - 1]).max())
