"""The errors of simulated breaks between autoregressions, at the least cost that shows them.

This is the walk of `LinearFit`, for the breaks of many series at once. A walk too long to simulate
is close to its Brownian limit.
"""

import collections
import functools
import itertools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Complex, Float, Int

from jaxseg._contract.answer import Observed, Segment
from jaxseg._contract.fit import REPLICATES
from jaxseg._drive.requests import gathered
from jaxseg._families.autoregression.closed_form import optimism
from jaxseg._families.autoregression.fit import plain_form
from jaxseg._families.autoregression.walks import BLOCK, LONGEST, OFFSETS, Walks, highest, noise
from jaxseg._families.regression.factors import Factors, Window

Errors = Int[np.ndarray, " replicate"]
# A polynomial in the lags and then a drift, as in `Walks`.
Filters = Float[np.ndarray, "*batch lag+2"]

# The limit holds once the walk is many times longer than the processes' memory.
_LARGEST_ROOT = 0.95
# The walk is long enough if no more than this share of its peaks lie in its outer half.
_STRAYS = 0.02
# A lag that varies by less than this share of the noise is constant but for rounding.
_CONSTANT = 1e-9
_BREAKS_AT_ONCE = 512


class Break(NamedTuple):
    """A break to simulate.

    Attributes:
        observed: The series.
        pair: The segments on its two sides.
        room: How many places earlier and later it could lie.
        refitted: For each side that is to be drawn with its neighbour's lags, the rows to fit.
    """

    observed: Observed
    pair: tuple[Segment, Segment]
    room: tuple[int, int]
    refitted: tuple[slice | None, slice | None] = None, None

    @property
    def place(self) -> int:
        return self.pair[0].stop

    @property
    def memory(self) -> int:
        return max(self.pair[0].order, self.pair[1].order)

    @property
    def units(self) -> tuple[float, float]:
        """An origin and a unit for the values, which keep the digits that single precision has."""
        return float(self.observed[self.place - 1]), self.pair[0].params["sigma"]


@gathered
def quick_errors(asked: list[tuple]) -> list[list[Errors | None]]:
    """The `simulated_errors` of each series' breaks. The seed follows them, and is the key."""
    breaks, seed = [one for own, _ in asked for one in own], asked[0][1]
    parts = (breaks[k : k + _BREAKS_AT_ONCE] for k in range(0, len(breaks), _BREAKS_AT_ONCE))
    found = (errors for part in parts for errors in simulated_errors(part, seed))
    return [list(itertools.islice(found, len(own))) for own, _ in asked]


def simulated_errors(breaks: Sequence[Break], seed: int) -> list[Errors | None]:
    """Each break's errors, or None for a diffuse break between persistent processes."""
    memory, room = np.array([one.memory for one in breaks]), np.array([one.room for one in breaks])
    offsets = np.array([one.place % OFFSETS for one in breaks])
    own = np.array([_own_filters(one, memory.max()) for one in breaks])
    filters = np.stack([_sources(breaks, own), own, own[:, ::-1]], axis=2)
    optimisms = [[optimism(side) for side in one.pair] for one in breaks]
    constants = np.log(own[:, ::-1, 0] / own[..., 0]) + optimisms

    found: list[Errors | None] = [None] * len(breaks)
    left, reach = np.arange(len(breaks)), _first_reach(own)
    while len(left):
        steps = np.minimum(reach[:, None], room[left])
        is_short = steps.max(axis=1) <= LONGEST
        for index in left[~is_short].tolist():
            sides = filters[index][..., [*range(memory[index] + 1), -1]]
            found[index] = _limit(sides, constants[index], room[index], seed, offsets[index])
        left, reach, steps = left[is_short], reach[is_short], steps[is_short]
        past = np.zeros((len(left), memory.max()))
        for row, index, before in zip(past, left.tolist(), steps[:, 0].tolist(), strict=True):
            row[: memory[index]] = _past(breaks[index], before)
        walks = Walks(filters[left], constants[left], past, memory[left], steps, offsets[left])
        errors = walks.peaks(seed)
        for index, row in zip(left.tolist(), errors, strict=True):
            found[index] = row
        strays = np.count_nonzero(np.abs(errors) > reach[:, None] // 2, axis=1)
        goes_on = (reach < room[left].max(axis=1)) & (strays > _STRAYS * REPLICATES)
        left, reach = left[goes_on], 2 * reach[goes_on]
    return found


def _own_filters(one: Break, lags: int) -> list[list[float]]:
    """The filter of each side's segment, padded to this many lags."""
    (origin, unit), filters = one.units, []
    for segment in one.pair:
        params, padding = segment.params, [0.0] * (lags - segment.order)
        terms = [1.0, *(-params[f"ar{lag + 1}"] for lag in range(segment.order))]
        drift = (params["intercept"] - origin * math.fsum(terms)) / params["sigma"]
        filters.append([*(term * (unit / params["sigma"]) for term in terms), *padding, drift])
    return filters


def _sources(breaks: Sequence[Break], own: Filters) -> Filters:
    """The filters that the data are drawn from. This is `LinearFit.source`, for many at once."""
    sources, by_order = own.copy(), collections.defaultdict(list)
    for index, one in enumerate(breaks):
        for side, rows in enumerate(one.refitted):
            if rows is not None:
                window = Window(one.observed, rows.start, rows.stop)
                by_order[one.memory].append((index, side, window, *one.units))
    for order, members in by_order.items():
        index, side, windows, origin, unit = zip(*members, strict=True)
        factors, old = Factors(windows, plain_form(order)), own[index, side]
        units, lengths = np.array(unit)[:, None], factors.lengths
        top, centred = factors.triangles[:, 0], factors.triangles[:, 1:, 1:] / units[..., None]
        means = (top[:, 1:-1] / top[:, :1] - np.array(origin)[:, None]) / units
        # The segment's standardised residuals are regressed on the lags of both.
        lags, terms = centred[:, :-1, :-1], old[:, 1 : order + 1, None]
        residuals = centred[:, :-1, -1:] * old[:, :1, None] + lags @ terms
        sizes = np.abs(lags).max(axis=(1, 2)) * old[:, 0] / np.sqrt(lengths)
        least = np.maximum(np.finfo(float).eps * lengths, _CONSTANT / np.maximum(sizes, _CONSTANT))
        slopes = (np.linalg.pinv(lags, least) @ residuals)[..., 0]
        sources[index, side, 1 : order + 1] -= slopes
        sources[index, side, -1] -= (means * slopes).sum(axis=1)
    return sources


def _past(one: Break, before: int) -> Float[np.ndarray, " lag"]:
    """The observed values before a walk, which need no burn-in and suit a unit root too."""
    (origin, unit), stop = one.units, one.place - before
    return (one.observed.take(range(stop - one.memory, stop), mode="clip") - origin) / unit


def _first_reach(own: Filters) -> Int[np.ndarray, " break"]:
    """A guess at each walk's length. A place's odds fall at about Bhattacharyya's rate."""
    one, other = _precisions(own, 64).swapaxes(0, 1) + 1e-12
    rate = np.log((one + other) / (2 * np.sqrt(one * other))).mean(axis=1) / 2
    drifts, gains = own[..., -1], own[..., :-1].sum(axis=2)
    shift = drifts[:, 0] * gains[:, 1] - drifts[:, 1] * gains[:, 0]
    rate += shift**2 / (4 * (one[:, 0] + other[:, 0]))
    return BLOCK * np.ceil(5 / np.fmax(rate, 1e-9) / BLOCK).astype(np.int64)


def _limit(
    sides: Filters,
    constants: Float[np.ndarray, " 2"],
    rooms: Int[np.ndarray, " 2"],
    seed: int,
    offset: int,
) -> Errors | None:
    """The peak of a two-sided Brownian motion with the walk's drifts and long-run variances."""
    if any(np.abs(np.roots(source)).max(initial=0) > _LARGEST_ROOT for source in sides[:, 0, :-1]):
        return None
    halves = np.split(noise(seed).rows(offset, offset + 2 * LONGEST // BLOCK), 2)
    gains, places = [], []
    for side, constant, room, draws in zip(sides, constants, rooms.tolist(), halves, strict=True):
        mean, variance = _moments(side, float(constant))
        # Under one peak in 5,000 lies further out.
        reach = min(room, 1 + int(12 * variance / mean**2)) if mean < 0 else room
        steps = min(reach, LONGEST)
        stride = reach / max(steps, 1)
        gains.append(mean * stride + math.sqrt(variance * stride) * draws[:steps])
        places.append(np.rint(stride * np.arange(1, steps + 1)).astype(np.int64))
    walk = np.concatenate([gains[0], np.zeros((1, REPLICATES), np.float32), gains[1]])
    return np.concatenate([-places[0][::-1], [0], places[1]])[highest(walk, len(gains[0]))]


def _moments(side: Filters, constant: float) -> tuple[float, float]:
    """The mean and the long-run variance of the rival's gain on a row, from the spectra."""
    source, own, rival = _precisions(side, 1024)
    excess, drifts, gains = (own - rival) / source, side[:, -1], side[:, :-1].sum(axis=1)
    _, own_bias, rival_bias = drifts[0] / gains[0] * gains - drifts
    mean = (excess.mean() + own_bias**2 - rival_bias**2) / 2 + constant
    linear = (own_bias * gains[1] - rival_bias * gains[2]) / gains[0]
    return float(mean), float(np.mean(excess**2) / 2 + linear**2)


def _precisions(filters: Filters, points: int) -> Float[np.ndarray, "*batch frequency"]:
    """The reciprocal of each process's spectrum, right round the circle."""
    return np.abs(filters[..., :-1] @ _waves(filters.shape[-1] - 1, points)) ** 2


@functools.cache
def _waves(lags: int, points: int) -> Complex[np.ndarray, "lag frequency"]:
    return np.exp(2j * np.pi / points * np.outer(np.arange(lags), np.arange(points)))
