"""Turns channels into traits: columns whose mean shifts when a level, a scale or a dynamic does."""

import itertools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int
from numpy.lib.stride_tricks import sliding_window_view

Table = Float[np.ndarray, "time column"]
Row = Float[np.ndarray, " column"]

# A value is clipped this many deviations from the median of its neighbours.
_NEIGHBOURS, _CLIP = 9, 4.0
# Up to this many channels, every pair has traits of its own.
_MOST_PAIRED = 8
_MOST_FACTORS = 4
# A scale or a product is skewed, so its mean needs this many rows to be near normal.
_SETTLED = 20
_BLOCK, _MEDIAN_SQUARE = 32, 0.455
_WALK_PULL, _WANDERS = 12, 0.7
# So many breaks are beyond doubt if they save this multiple of their positions' code length.
_MANY, _DECISIVE = 5, 2
_TINY = 1e-12


class Trait(NamedTuple):
    """One kind of thing that a break may change.

    Attributes:
        values: The columns, standardised by the noise about the current segments' means.
        noise: The deviations from those means.
        inflation: By how much slow wandering widens the spread of each column's means.
        channels: The channels that each column is made of, with repeats.
        shortest: The fewest rows in which each column can show a change.
        jumps: What a level gains at each row from its jump alone, if it is large.
    """

    name: str
    values: Table
    noise: Table
    inflation: Row
    channels: Int[np.ndarray, "_ column"]
    shortest: Row
    jumps: Table | None = None

    @property
    def is_pooled(self) -> bool:
        """Whether its columns are means of many channels."""
        return len(self.channels) > _MOST_PAIRED


class NoiseFit(NamedTuple):
    """Each column's autoregression about some breaks, and the nats that its line and root cost."""

    innovations: Table
    nats: Row


class View(NamedTuple):
    """Columns whose levels may shift, the channels that each is made of, and their unbroken fit."""

    z: Table
    channels: Int[np.ndarray, "_ column"]
    unbroken: NoiseFit

    def about(self, edges: Sequence[int]) -> NoiseFit:
        return fitted(self.z, edges) if len(edges) > 2 else self.unbroken


def standardised(y: Table) -> tuple[Table, Row]:
    """The channels within one of their medians, and what they were divided by."""
    deviations = y - np.median(y, axis=0)
    scales = np.abs(deviations).max(axis=0)
    return deviations / np.where(scales > 0, scales, 1), scales


def despiked(x: Table) -> Table:
    half = _NEIGHBOURS // 2
    windows = sliding_window_view(np.pad(x, ((half, half), (0, 0)), "reflect"), _NEIGHBOURS, axis=0)
    middle, stride = np.empty_like(x), max(1, 2**16 // x.shape[1])
    for first in range(0, len(x), stride):
        middle[first : first + stride] = np.sort(windows[first : first + stride])[..., half]
    excess = x - middle
    # The spikes themselves inflate the first estimate of the spread.
    for _ in range(2):
        limit = _CLIP * np.sqrt(np.mean(excess**2, axis=0))
        excess = np.clip(excess, -limit, limit)
    return middle + excess


def by_segment(x: Table, edges: Sequence[int]) -> Table:
    """The mean of each row's segment."""
    lengths = np.diff(edges)
    return (np.add.reduceat(x, edges[:-1]) / lengths[:, None]).repeat(lengths, axis=0)


def rough_lags(z: Table) -> Float[np.ndarray, "2 column"]:
    """An AR(1) from differences, which breaks hardly disturb."""
    moves = [np.abs(z[lag:] - z[:-lag]) for lag in (1, 2)]
    limit = 2 * np.quantile(moves[1], 0.9, axis=0)
    one, two = (np.mean(np.minimum(x, limit) ** 2, axis=0) + _TINY**2 for x in moves)
    return np.array([np.clip(two / one - 1, -0.9, 1), 0 * one])


def fitted_lags(z: Table, edges: Sequence[int]) -> Float[np.ndarray, "2 column"]:
    """Each channel's autoregression about its segments' means, of order 2 if that pays."""
    n, x = len(z), z - by_segment(z, edges)
    # What rounding leaves of a flat stretch is no noise.
    x[np.abs(x) < _TINY] = 0
    now, last, before = x[2:], x[1:-1], x[:-2]

    def total(a: Table, b: Table) -> Row:
        return np.einsum("tc,tc->c", a, b)

    energy = total(last, last) + _TINY**2
    first, back = total(now, last) / energy, total(before, last) / energy
    ahead, behind = now - first * last, before - back * last
    second = np.clip(total(ahead, behind) / (total(behind, behind) + _TINY * energy), -1, 1)
    second *= n * second**2 > math.log(n)
    # Each mean that was taken out pulls the first lag down.
    bias = (len(edges) + 1) * (1 + np.clip(first, -1, 1)) / n
    first = first - second * back + bias
    # A random walk seems to revert this much by chance, in a series long enough to tell.
    is_walk = 1 - second - first < min(_WALK_PULL / n, 0.1)
    return np.array([np.where(is_walk, 1 - second, first), second])


def whitened(z: Table, lags: Float[np.ndarray, "2 column"]) -> Table:
    padded = np.concatenate([z[:1], z[:1], z])
    return z - lags[0] * padded[1:-1] - lags[1] * padded[:-2]


def detrended(z: Table, edges: Sequence[int]) -> Table:
    """The fit without each channel's line, if one that its segments share pays for itself."""
    times = np.arange(len(z), dtype=float)[:, None]
    within, x = times - by_segment(times, edges), z - by_segment(z, edges)
    slopes = (within.T @ x)[0] / max(float(np.sum(within**2)), 1)
    rest = x - within * slopes
    left = np.sum(rest**2, axis=0) + _TINY**2
    # The noise's variance in the long run, as if it were an AR(1).
    pull = np.sum(np.diff(rest, axis=0) ** 2, axis=0) / (2 * left)
    pays = len(z) * slopes**2 * np.sum(within**2) * pull > 4 * math.log(len(z)) * left
    return z - times * (slopes * pays)


def fitted(z: Table, edges: Sequence[int]) -> NoiseFit:
    steady = detrended(z, edges)
    lags = fitted_lags(steady, edges)
    # Lags echo each step. Where there is next to no noise, chance ones would make spikes of that.
    means, size = by_segment(steady, edges), np.sum(lags**2, axis=0)
    is_loud = size * np.sum(np.diff(means, axis=0) ** 2, 0) > np.sum((steady - means) ** 2, 0)
    lags[:, is_loud & (len(z) * size < 2 * math.log(len(z)))] = 0
    is_sloped, persistence = steady[-1] != z[-1], lags.sum(axis=0)
    # A slope must be given as finely as a position, and so must a root that is not quite one.
    nats = math.log(len(z)) * np.sum([is_sloped, ~np.isclose(persistence, 1)], axis=0)
    # Like a break, a line must name its column, unless that wanders and so has lines by chance.
    name = math.log(len(is_sloped) / max(is_sloped.sum(), 1))
    return NoiseFit(whitened(steady, lags), nats + name * (is_sloped & (persistence < _WANDERS)))


def views(z: Table) -> list[View]:
    """The channels. Of many, also their means, and the channels without a strong common factor."""
    count, whole = z.shape[1], [0, len(z)]
    own = np.tile(np.arange(count), (2, 1))
    found = [plain := View(z, own, fitted(z, whole))]
    if count <= _MOST_PAIRED:
        return found
    # Differences hold the channels' correlations, and next to nothing of their breaks.
    noise = np.diff(despiked(plain.unbroken.innovations), axis=0)
    spreads = noise.std(axis=0) + _TINY
    strength, loadings = leading_factor(noise)
    if strength > count / _MOST_PAIRED:
        rest = z / spreads - np.outer(z / spreads @ loadings, loadings)
        found.append(View(rest, own, fitted(rest, whole)))
    means = _means(plain.unbroken.innovations / spreads, noise / spreads)
    return [*found, View(means, own.T, fitted(means, whole))]


def _means(x: Table, noise: Table) -> Float[np.ndarray, "time 2"]:
    """Two estimates of a shift that all columns share: their mean, and one clear of their factors.

    The first is the better if the shift looks like a move of the factors, and else the second.
    """
    plain, shift = x.mean(axis=1), np.ones(x.shape[1])
    for _ in range(_MOST_FACTORS):
        strength, loadings = leading_factor(noise)
        if strength < 2:
            break
        x, noise, shift = (a - (a @ loadings)[..., None] * loadings for a in (x, noise, shift))
        # A channel that the factors explain in full must not get all the weight.
        spreads = np.maximum(noise.std(axis=0), 0.3)
        x, noise, shift = x / spreads, noise / spreads, shift / spreads
    return np.column_stack([plain, x @ shift / len(shift)])


def traits(seen: Sequence[View], edges: Sequence[int] | None, min_size: int) -> list[Trait]:
    """The traits. Without `edges` there are only levels, since the rest are measured about them."""
    (z, own, _), (plain, levels) = seen[0], _levels(seen[0], edges, min_size)
    found, (n, count) = [plain, *(_levels(one, edges, min_size)[0] for one in seen[1:])], z.shape
    shortest = max(min_size, _SETTLED)
    if edges is None or n < 2 * shortest:
        return found
    errors = levels - by_segment(levels, edges)
    # Where most values tie, their spread only echoes their level.
    errors *= np.mean(z[1:] == z[:-1], axis=0) < 0.5
    found.append(_trait("scale", np.abs(errors), own, edges, shortest))
    errors /= np.sqrt(by_segment(errors**2, edges)) + _TINY
    lagged, together = own, own[:, :0]
    if count <= _MOST_PAIRED:
        lagged = np.array(list(itertools.product(range(count), repeat=2))).T
        together = np.array(np.triu_indices(count, 1))
    past = np.concatenate([0 * errors[:1], errors[:-1]])
    products = [errors[:, lagged[0]] * past[:, lagged[1]], np.prod(errors[:, together], axis=1)]
    products_clipped = np.clip(np.hstack(products), -_CLIP, _CLIP)
    pairs = np.hstack([lagged, together])
    return [*found, _trait("dynamics", products_clipped, pairs, edges, shortest)]


def _levels(view: View, edges: Sequence[int] | None, min_size: int) -> tuple[Trait, Table]:
    """The trait, and the whitened values that it is made of."""
    if edges is None:
        fit = view.unbroken._replace(innovations=whitened(view.z, rough_lags(view.z)))
    else:
        fit = view.about(edges)
    levels = despiked(fit.innovations)
    found = _trait("level", levels, view.channels, edges, min_size)
    discount = 1 if edges is None else _discount(fit, view.unbroken, levels, edges)
    jumps = _jumps(fit.innovations, levels)
    return found._replace(inflation=found.inflation * discount, jumps=jumps), levels


def _trait(
    name: str, x: Table, channels: np.ndarray, edges: Sequence[int] | None, shortest: int
) -> Trait:
    noise = np.diff(x, axis=0) / 2**0.5 if edges is None else x - by_segment(x, edges)
    spread = np.maximum(np.sqrt(np.mean(noise**2, axis=0)), 1e-6 * np.ptp(x, axis=0) + _TINY)
    noise /= spread
    inflation = np.ones(x.shape[1]) if edges is None else _inflation(noise)
    # The rarer a column's large values, the more rows its mean needs.
    needed = np.maximum(shortest, 2 * (np.mean(np.square(noise * noise), axis=0) - 3))
    needed = np.where(spread > 1e-3 * np.ptp(x, axis=0), needed, shortest)
    return Trait(name, (x - x.mean(axis=0)) / spread, noise, inflation, channels, needed)


def _discount(fit: NoiseFit, unbroken: NoiseFit, levels: Table, edges: Sequence[int]) -> Row:
    """What the breaks gain with the lags held, over what they gain if those are fitted again.

    Lags that were fitted about false breaks are too weak, and would confirm them.
    """
    n, breaks, noise = len(levels), len(edges) - 2, levels - by_segment(levels, edges)
    variances = [
        noise.var(axis=0),
        levels.var(axis=0),
        (unbroken.innovations - (fit.innovations - levels)).var(axis=0),
    ]
    broken, held, refitted = n / 2 * np.log(np.array(variances) + 1e-4 * variances[1] + _TINY**2)
    # Either side pays for a line or a root that the other does without.
    gains = np.maximum(refitted + unbroken.nats - fit.nats - broken, 0)
    discount = np.maximum((held - broken + 3) / (gains + 3), 1)
    # If many breaks together far outdo the lags in most columns, the loss of one would hardly move
    # the lags. Discounted in full, the weakest would go, the lags grow, and the rest follow.
    surplus = gains - breaks * math.log(n) / 2
    if breaks >= _MANY and (is_sure := surplus > 0).mean() > 0.5:
        total = surplus[is_sure].sum() / leading_factor(noise[:, is_sure])[0]
        if total > _DECISIVE * breaks * math.log(n):
            return np.where(is_sure, 1 + (discount - 1) / breaks, discount)
    return discount


def _jumps(innovations: Table, clipped: Table) -> Table:
    """What each jump gains. Heavy tails make none, since the fourth largest is the yardstick."""
    sizes = np.abs(innovations - clipped) + _CLIP / 2 * np.abs(np.diff(clipped, axis=0)).mean(
        axis=0
    )
    usual = np.partition(sizes, max(len(sizes) - 4, 0), axis=0)[max(len(sizes) - 4, 0)]
    ratios = np.minimum(sizes / (usual + _TINY), 30)
    return np.where(ratios > 2, ratios**2, 0)


def leading_factor(noise: Table) -> tuple[float, Row]:
    """The largest eigenvalue of the correlations, less what chance would give, and its vector."""
    n, count = noise.shape
    noise = noise / (np.sqrt(np.mean(noise**2, axis=0)) + _TINY)
    direction = noise.T @ noise[:, 0] + 1e-6
    for _ in range(8):
        direction = noise.T @ (noise @ (direction / np.linalg.norm(direction))) / n + _TINY
    found, ratio = float(np.linalg.norm(direction)), count / n
    if found <= (1 + math.sqrt(ratio)) ** 2:
        return 1.0, direction / found
    # A true eigenvalue v is seen as v + ratio v / (v - 1).
    half = (found + 1 - ratio) / 2
    return half + math.sqrt(max(half**2 - found, 0)), direction / found


def _inflation(noise: Table) -> Row:
    """The variance inflation, if neighbouring blocks' sums differ by plainly too much."""
    width = min(_BLOCK, len(noise) // 12)
    if width < 4:
        return np.ones(noise.shape[1])
    sums = np.cumsum(noise, axis=0)[:: width // 4]
    moves = sums[8:] - 2 * sums[4:-4] + sums[:-8]
    ratios = np.median(moves**2, axis=0) / (_MEDIAN_SQUARE * 8 * (width // 4))
    error = 2 * math.sqrt(width / len(noise))
    # What wanders within a block is likely to wander further beyond it.
    own = np.where(ratios > 1 + 2 * error, ratios**1.5, 1)
    return np.maximum(own, max(float(np.median(ratios)) - error / math.sqrt(len(ratios)), 1) ** 1.5)
