"""Finds the rows that may be set aside: fill values, a second source, masses and repeats."""

import math
from collections.abc import Iterator
from typing import Literal, NamedTuple

import numpy as np
from jaxtyping import Bool, Int

from jaxseg._contract.choices import SHORTEST_STEP
from jaxseg._contract.rows import Vector
from jaxseg._families.rates.data import MASS, OFTEN

Mask = Bool[np.ndarray, " time"]
Runs = Int[np.ndarray, " run"]

# A value this many times further out than the rest makes the variance floor hide their noise.
_ENORMOUS = 1e5
# A run of this many rows could be a segment.
_SEGMENT = 3
# A gap between two sources is this many lower quartiles of the moves wide, or about 2.5 sigma.
_GAP, _GAPS_TRIED = 3, 4
# Rounding gives neighbouring values like shares. A mass has this many times its neighbour's.
_EXCESS = 3
# A smaller share of repeats hardly disturbs a fit, and the rest would have uneven lags.
_HELD = 0.25
# Floats that differ by under this share of the range are equal but for rounding.
_ROUNDING = 1e-12


class Aside(NamedTuple):
    """Some rows of a series, and what they are taken for."""

    kind: Literal["fills", "source", "masses", "repeats"]
    mask: Mask

    def words(self, y: Vector) -> str:
        own = y[self.mask]
        if self.kind == "fills":
            return f"{len(own):,} enormous spike{'s' * (len(own) != 1)}"
        if self.kind == "source":
            return f"{len(own):,} values from a second source, near {own.mean():.4g}"
        if self.kind == "repeats":
            return f"{len(own):,} readings that repeat the last"
        is_high = own > (y.min() + y.max()) / 2
        limits = [y.min()] * (not is_high.all()) + [y.max()] * bool(is_high.any())
        return f"{len(own):,} values at " + " or ".join(f"{limit:g}" for limit in limits)


def candidates(y: Vector) -> list[Aside]:
    """Each way to set rows aside that the series suggests. Most series suggest none."""
    ordered, moves = np.sort(y), np.abs(y[1:] - y[:-1])
    if fills := list(_fills(y, ordered)):
        return fills
    found = list(_sources(y, ordered, moves))
    if not moves.all():
        found += [*_masses(y, ordered), *_repeats(y, moves)]
    return found


def runs(mask: Mask) -> tuple[Runs, Runs]:
    """Where each run of true values starts, and its length."""
    edges = np.flatnonzero(np.diff(mask, prepend=False, append=False))
    return edges[::2], edges[1::2] - edges[::2]


def is_seasonal(mask: Mask) -> bool:
    """Whether most runs begin at one interval after the last."""
    starts, _ = runs(mask)
    return bool(2 * np.bincount(np.diff(starts), minlength=1).max() > len(starts))


def _fills(y: Vector, ordered: Vector) -> Iterator[Aside]:
    """Values too large for the arithmetic, that are brief or all the same code for a gap."""
    n, centre = len(y), ordered[len(y) // 2]
    spread = min(ordered[-1] - centre, centre - ordered[0], ordered[3 * n // 4] - ordered[n // 4])
    if ordered[-1] - ordered[0] <= _ENORMOUS * spread:
        return
    sizes = np.sort(np.abs(y - centre))[n // 2 :]
    is_gap = (sizes[1:] > _ENORMOUS * sizes[:-1]) & (sizes[:-1] > _ROUNDING * abs(centre))
    if not is_gap.any():
        return
    mask = np.abs(y - centre) > sizes[is_gap.argmax()]
    _, lengths = runs(mask)
    # Rounding errors about a constant are no series, and a code that stays for good is a break.
    is_code = np.ptp(y[mask]) == 0 and not (mask[-1] and lengths[-1] >= _SEGMENT)
    if (is_code or lengths.max() < _SEGMENT) and len(np.unique(y[~mask])) >= OFTEN:
        yield Aside("fills", mask)


def _sources(y: Vector, ordered: Vector, moves: Vector) -> Iterator[Aside]:
    """Either side of an empty range of values, which the series crosses often and at random."""
    n, fewest = len(y), max(math.ceil(MASS * len(y)), OFTEN)
    gaps = np.diff(ordered[fewest - 1 : n - fewest + 1])
    least = _GAP * np.partition(moves, n // 4)[n // 4]
    if not (len(gaps) and least and gaps.max() > least):
        return
    widest = np.argsort(gaps)[-_GAPS_TRIED:]
    sides = [y <= ordered[fewest - 1 + at] for at in widest[gaps[widest] > least]]
    is_low = max(sides, key=lambda side: np.count_nonzero(side[1:] != side[:-1]))
    if np.count_nonzero(is_low[1:] != is_low[:-1]) < 2 * OFTEN:
        return
    # Long visits to both sides are segments.
    if min(np.median(runs(x)[1]) for x in (is_low, ~is_low)) < _SEGMENT and not is_seasonal(is_low):
        yield from (Aside("source", _but_for_long_runs(side)) for side in (is_low, ~is_low))


def _masses(y: Vector, ordered: Vector) -> Iterator[Aside]:
    """The least and the greatest value, if the series keeps coming to rest there."""
    limits, tolerance = [], _ROUNDING * (ordered[-1] - ordered[0])
    for distances in (y - ordered[0], ordered[-1] - y):
        if (is_there := distances <= tolerance).all():
            return
        beside = np.count_nonzero(distances == distances[~is_there].min())
        if is_there.sum() > _EXCESS * beside and len(runs(is_there)[0]) >= _SEGMENT:
            limits.append(is_there)
    if limits and _is_common(mask := np.any(limits, axis=0)) and len(np.unique(y[~mask])) >= OFTEN:
        yield Aside("masses", _but_for_long_runs(*limits))


def _repeats(y: Vector, moves: Vector) -> Iterator[Aside]:
    """Values that equal the last, far more often than rounding or chance would make them."""
    mask = np.append(False, moves == 0)
    if mask.mean() < _HELD or not _is_common(mask):
        return
    shares = np.unique(y, return_counts=True)[1] / len(y)
    if mask.mean() < _EXCESS * (shares @ shares):
        return
    least = moves[moves > 0].min()
    slightest = np.count_nonzero((moves > 0) & (moves < 1.5 * least))
    is_rounding = _EXCESS * slightest > min(mask.sum(), np.count_nonzero(moves))
    if not is_rounding and 1 + np.median(runs(mask)[1]) < SHORTEST_STEP:
        yield Aside("repeats", _but_for_long_runs(mask))


def _is_common(mask: Mask) -> bool:
    return mask.mean() >= MASS and len(runs(mask)[0]) >= OFTEN


def _but_for_long_runs(*masks: Mask) -> Mask:
    """The rows of all the masks, but for any run that is less likely than the breaks at its ends.

    Such a run stays, to be a segment. Lengths above the median are given an exponential tail,
    which is fitted to the shorter ones.
    """
    mask, found = np.logical_or.reduce(masks), np.concatenate([runs(x) for x in masks], axis=1)
    starts, lengths = found[:, np.argsort(found[1], kind="stable")[found.shape[1] // 2 :]]
    stops, excess = starts + lengths, lengths - lengths[0]
    scales = 1 + (np.cumsum(excess) - excess) / np.maximum(np.arange(len(excess)), 1)
    breaks = 2 - (starts == 0) - (stops == len(mask))
    is_long = np.logical_or.accumulate(excess > breaks * (math.log(len(mask)) + 1) * scales)
    for start, stop in zip(starts[is_long], stops[is_long], strict=True):
        mask[start:stop] = False
    return mask
