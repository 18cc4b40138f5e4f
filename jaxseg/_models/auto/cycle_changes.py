"""Changes in the level and the size of a waveform's cycles, to which `Shapes` is blind.

Each cycle gives one mean and one log spread. A change is a move in either that is plain to see,
and far beyond their moves elsewhere, so a baseline that wanders has none.
"""

import itertools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int
from numpy.lib.stride_tricks import sliding_window_view

from jaxseg._contract.rows import Vector
from jaxseg._models.shapes.cycles import cycles_of
from jaxseg._models.shapes.period import FEW_CYCLES
from jaxseg._models.shapes.placing import Chances
from jaxseg._models.shapes.windows import DITHER, NARROWEST

ByCycle = Float[np.ndarray, " cycle"]

# A plain change moves the level by this share of the waveform's standard deviation, or the size by
# this factor.
_LEAST_STEP, _LEAST_RATIO = 0.5, 1.4
# In cycles: the sides that are compared, and how far a break may move to find its row.
_SIDE, _WIDE_SIDE, _REACH = 4, 16, 2
_MAD_TO_SD = 1.4826
# A density is taken from the distance to this share of the usual values. Beyond them all it falls
# as a Student's t with five degrees of freedom does.
_NEAR, _TAIL = 0.1, 3.0
# Neighbouring rows say much the same. The temperature is set by the coverage in simulations.
_TEMPERATURE = 6.0


class CycleChange(NamedTuple):
    """A break, with the nats that it saves beyond its price as a change of level and of size.

    `is_jump` is whether the level moves by more than the standard deviation of either side.
    """

    position: int
    period: int
    level: float
    size: float
    is_jump: bool


def find_cycle_changes(
    values: Vector, shapes: Sequence[int], period: int, min_size: int
) -> list[CycleChange]:
    """The plain changes in order, given the edges of the segments that each have one shape."""
    n, cuts = len(values), _cuts(values, shapes, period)
    if len(cuts) <= FEW_CYCLES:
        return []
    lengths = np.diff(cuts)
    means = np.add.reduceat(values, cuts[:-1]) / lengths
    squares = np.add.reduceat((values - means.repeat(lengths)) ** 2, cuts[:-1]) / lengths
    spreads, price = np.sqrt(squares + DITHER**2), math.log(n) + 1
    levels = _breaks(means, _LEAST_STEP * np.minimum(*_medians(spreads, _SIDE)), price)
    sizes = _breaks(np.log(spreads), math.log(_LEAST_RATIO), price)
    rough = {cycle: (saved, 0.0) for cycle, saved in levels.items()}
    for cycle, saved in sizes.items():
        same = next((one for one in levels if abs(one - cycle) <= _REACH), cycle)
        rough[same] = levels.get(same, 0.0), saved
    cycles = sorted(rough)
    found: list[CycleChange] = []
    for cycle, stop in zip(cycles, [*cuts[cycles[1:]].tolist(), n], strict=False):
        length = int(np.median(lengths[max(cycle - _REACH, 0) : cycle + _REACH]))
        start, place = found[-1].position if found else 0, int(cuts[cycle])
        if min(place - start, stop - place) >= min_size:
            place = cycle_chances(values, (start, place, stop), length).median
            place = min(max(place, start + min_size), stop - min_size)
            early, late = sides(values, (start, place, stop), length)
            is_jump = abs(late.mean() - early.mean()) > max(early.std(), late.std())
            found.append(CycleChange(place, length, *rough[cycle], bool(is_jump)))
    return found


def sides(values: Vector, edges: Sequence[int], period: int, gap: int = 0) -> list[Vector]:
    """A few whole cycles on each side of the middle edge, `gap` rows away if there is room."""
    start, here, stop = edges
    found = []
    for side in values[start:here][::-1], values[here:stop]:
        side = side[min(gap, max(len(side) - period, 0)) :][: _SIDE * period]
        found.append(side[: len(side) // period * period or None])
    return [found[0][::-1], found[1]]


def cycle_chances(values: Vector, edges: Sequence[int], period: int) -> Chances:
    """The distribution of the middle one of three edges.

    With the change undone at each place in turn, every row is scored by how usual its value and
    its move are in the cycles nearby.
    """
    (start, here, stop), reach = edges, _REACH * period
    first, last = max(here - reach, (start + here + 1) // 2), min(here + reach, (here + stop) // 2)
    rows, both = values[first - 1 : last + 1], sides(values, edges, period, period)
    # Quantiles hardly depend on whether a side holds one pulse more or less.
    quantiles = (np.quantile(side, [0.02, 0.5, 0.98]) for side in both)
    scalings = [(middle, high - low + DITHER) for low, middle, high in quantiles]
    usual = [(side - level) / size for side, (level, size) in zip(both, scalings, strict=True)]
    moves = np.concatenate([np.diff(side) for side in usual])
    undone = np.array([(rows - level) / size for level, size in scalings])
    jacobians = np.log([[size] for _, size in scalings])
    by_move = _surprise(np.diff(undone), moves)
    by_value = _surprise(undone[:, 1:], np.concatenate(usual))
    early, late = by_move + by_value + 2 * jacobians
    across = _surprise(undone[1, 1:] - undone[0, :-1], moves) - by_move[1]
    nats = np.cumsum(early - late) - (early - late) + across
    mass = np.exp((nats.min() - nats) / _TEMPERATURE).cumsum()
    return Chances(first, mass / mass[-1])


def _surprise(
    values: Float[np.ndarray, "*side time"], usual: Vector
) -> Float[np.ndarray, "*side time"]:
    """Minus the log density of each value among the usual ones, but for a constant."""
    ranked, count = np.sort(usual), math.ceil(_NEAR * len(usual))
    # The nearest values are a run of the ranked ones, which is found by its midpoint.
    lows, highs = ranked[: len(ranked) - count + 1], ranked[count - 1 :]
    after = ((lows + highs) / 2).searchsorted(values)
    runs = np.array([after - 1, after]).clip(0, len(lows) - 1)
    radii = np.maximum(values - lows[runs], highs[runs] - values).min(axis=0)
    # That alone has tails so heavy that a value twice the largest would hardly count.
    beyond = np.abs(values - values.clip(ranked[0], ranked[-1])) / (ranked[-1] - ranked[0] + DITHER)
    return np.log(radii + DITHER) + _TAIL * np.log1p((beyond / _NEAR) ** 2)


def _cuts(values: Vector, shapes: Sequence[int], period: int) -> Int[np.ndarray, " cut"]:
    """Edges that are whole cycles apart, in step with each segment's own cycles."""
    cuts = []
    for start, stop in itertools.pairwise(shapes):
        own = cycles_of(values[start:stop, None])
        length = own.length if own else period
        together = -(-NARROWEST // length)
        length, known = together * length, own.starts[::together] if own else np.zeros(1, int)
        # Cuts at a fixed spacing would drift through the pulses, so they only fill in the ends.
        early = np.arange(known[0] - length, 0, -length)[::-1]
        late = np.arange(known[-1] + length, stop - start - length + 1, length)
        inner = np.concatenate([early, known, late])
        cuts.append(start + np.append(0, inner[inner >= length]))
    return np.concatenate([*cuts, [len(values)]])


def _breaks(series: ByCycle, least: ByCycle | float, price: float) -> dict[int, float]:
    """The cycles at which the series moves by `least` or more, with what each saves in nats."""
    count, steps = len(series), np.abs(np.diff(series, prepend=series[1]))
    found: dict[int, float] = {}
    for side in sorted({_SIDE, min(max(count // 4, _SIDE), _WIDE_SIDE)}):
        before, after = _medians(series, side)
        moves = np.abs(after - before)
        # In a short series the change itself sets the median, so a random walk's move bounds it.
        usual = min(np.median(moves), math.sqrt(side) * np.median(steps))
        # A stretch of ragged cycles is judged by its own noise.
        usual = np.maximum(usual, np.maximum(*_medians(steps, side)) / math.sqrt(side))
        scores = moves / (_MAD_TO_SD * usual + DITHER)
        saved = np.where(moves > least, count / 2 * np.log1p(scores**2 / count) - price, 0)
        signs = np.sign(after - before) * (saved > 0)
        for run in np.split(np.arange(count), np.flatnonzero(np.diff(signs)) + 1):
            if signs[run[0]]:
                top = run[moves[run].argmax()]
                # The break goes where the cycles pass from one median to the other.
                first, middle = max(top - side, 0), (before[top] + after[top]) / 2
                passed = signs[top] * (series[first : top + side] - middle) / moves[top]
                cycle = int(first + 1 + passed.clip(-0.5, 0.5).cumsum()[:-1].argmin())
                if all(abs(cycle - one) > side // 2 for one in found):
                    found[cycle] = float(saved[run].max())
    return found


def _medians(series: ByCycle, side: int) -> tuple[ByCycle, ByCycle]:
    """The medians of this many cycles before each, and from each on."""
    middles = np.median(sliding_window_view(np.pad(series, side, mode="symmetric"), side), axis=1)
    return middles[: len(series)], middles[side:-1]
