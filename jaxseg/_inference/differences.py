"""How one channel differs on the two sides of a break, for many breaks at once.

Each side is a level or a line, plus autoregressive noise. The level is thus the mean and not an
intercept, so that a change of persistence alone leaves it where it was.
"""

import collections
import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float

from jaxseg._contract.account import Difference
from jaxseg._drive.requests import gathered
from jaxseg._inference.lines import ROWS_FOR_A_SLOPE, Lags, Lines, compare_lines
from jaxseg._inference.runs import Runs
from jaxseg._inference.sides import (
    PerBreak,
    PerSide,
    Rows,
    Stack,
    autoregression,
    dynamics_strength,
    scale_strengths,
    solve_lags,
    spread,
    widest_gap,
)

_ROWS_A_LAG = 6
# A slope needs this many standard errors, since noise that wanders easily passes for a trend.
_CLEAR_SLOPE = 4.5
_NEAR = 3
# A jump is a shock if it is this many times the usual limit, since any row might have had it, and
# if the two sides' levels keep under this share of it.
_CLEAR_SHOCK, _LASTING = 1.5, 0.5
# Dickey and Fuller's statistic about a broken line passes this in about 1% of random walks.
_NO_WALK = 4.9
# Few random walks about two lines pass this, in their rows times one less the sum of their lags.
_NO_WALK_PULL = 35
# The first statistic rules out little in a short series, so the lags must also sum to this.
_PERSISTENT = 0.75
# A stack has about this many rows, which then stay in the processor's cache.
_ROWS_AT_ONCE = 2**14
_SHOCK = "level at a passing shock"


def threshold(rows: int, channels: int = 1) -> float:
    """The standard errors at which a difference counts.

    That is Schwarz's price of a parameter, with the choice of a channel, and two nats for the
    break's having been put where the sides differ most.
    """
    return math.sqrt(math.log(max(rows, 150)) + 2 * math.log(channels) + 4)


class Pair(NamedTuple):
    """Two neighbouring segments of one channel. The second starts at `cut`.

    Attributes:
        order: The most lags that their noise may have.
        sloped: Whether the model found a trend in either.
        clear: The standard errors at which a difference counts.
        questions: What to compare them for, as in `Account`, like `restore`.
    """

    channel: int
    values: Rows
    times: Rows
    weights: Rows
    cut: int
    order: int
    sloped: bool
    clear: float
    questions: tuple[str, ...]
    restore: Callable[[np.ndarray], np.ndarray]


class Comparison(NamedTuple):
    """A difference for each question, and the innovations in units of their side's noise."""

    differences: list[Difference]
    scores: Rows


class _Kind(NamedTuple):
    """What the pairs of one stack agree on.

    Attributes:
        order: The lags of the noise, as many as the longer side can carry.
        compared: How many of them the shorter side can carry too.
        sloped: Whether the sides are lines, and not levels.
    """

    questions: tuple[str, ...]
    order: int
    compared: int
    sloped: bool

    @classmethod
    def of(cls, pair: Pair) -> "_Kind":
        shorter, longer = sorted([pair.cut, len(pair.values) - pair.cut])
        order = min(pair.order, longer // _ROWS_A_LAG)
        compared = min(order, shorter // _ROWS_A_LAG) * ("dynamics" in pair.questions)
        sloped = "trend" in pair.questions and longer >= ROWS_FOR_A_SLOPE
        return cls(pair.questions, order, compared, sloped)


@gathered
def compare(asked: list[tuple]) -> list[list[Comparison]]:
    """A `Comparison` for each of a series' pairs."""
    pairs: list[Pair] = [pair for (own,) in asked for pair in own]
    found: dict[int, Comparison] = {}
    for kind, members in _stacks(pairs):
        own = [pairs[index] for index in members]
        found.update(zip(members, _comparisons(own, kind), strict=True))
    ordered = (found[index] for index in range(len(pairs)))
    return [list(itertools.islice(ordered, len(own))) for (own,) in asked]


def _stacks(pairs: Sequence[Pair]) -> Iterator[tuple[_Kind, list[int]]]:
    groups: dict[_Kind, list[int]] = collections.defaultdict(list)
    rows: collections.Counter[_Kind] = collections.Counter()
    for index, pair in enumerate(pairs):
        groups[kind := _Kind.of(pair)].append(index)
        rows[kind] += len(pair.values)
        if rows[kind] >= _ROWS_AT_ONCE:
            yield kind, groups.pop(kind)
            del rows[kind]
    yield from groups.items()


def _comparisons(pairs: Sequence[Pair], kind: _Kind) -> list[Comparison]:
    """Lines are tried first, and give way to levels unless a slope is known or clear."""
    sides = _Sides(pairs, kind)
    is_level = ~(sides.lines.slope > _CLEAR_SLOPE) & [kind.sloped and not p.sloped for p in pairs]
    if not is_level.any():
        return sides.comparisons()
    levels = _Sides(list(itertools.compress(pairs, is_level)), kind._replace(sloped=False))
    if is_level.all():
        return levels.comparisons()
    flat = iter(levels.comparisons())
    both = zip(is_level, sides.comparisons(), strict=True)
    return [next(flat) if gives_way else own for gives_way, own in both]


class _Sides:
    """The two sides' fits, and how many standard errors they are apart in each respect.

    The dynamics are compared first, then the scale, then the lines. Each comparison shares
    whatever the earlier ones found to be the same.
    """

    def __init__(self, pairs: Sequence[Pair], kind: _Kind) -> None:
        self._pairs, self._kind = pairs, kind
        self._gather()
        self._fit_lines()
        self._fit_noise()
        self._gains = self._in_input_units()
        self._scale = self._compare_scales() if "scale" in kind.questions else np.zeros(len(pairs))
        self._shocks = self._find_shocks()
        self.lines = self._compare_lines()

    def comparisons(self) -> list[Comparison]:
        sides, scores = self._stack.sides, self._errors / self._stack.sides.each(self._spreads)
        answers = zip(*map(self._answers, self._kind.questions), strict=True)
        parts = np.split(scores, sides.starts[2::2])
        found = [Comparison(list(own), part) for own, part in zip(answers, parts, strict=True)]
        for index in self._shocks.nonzero()[0].tolist():
            pair, strength = self._pairs[index], float(self._shocks[index])
            before, after = pair.restore(pair.values[pair.cut - 1 : pair.cut + 1]).tolist()
            shock = Difference("level", pair.channel, strength, before, after, _SHOCK)
            found[index].differences.append(shock)
        return found

    def _answers(self, question: str) -> list[Difference]:
        """Each break's answer to one question."""
        sides, values, order = self._stack.sides, self._deviations, self._kind.order
        kind, measures = question, [""] * len(self._pairs)
        if question in ("level", "rate"):
            ends = self._restored(self._levels_at_the_break())
            strengths = self.lines.level if question == "level" else np.full(len(ends), math.inf)
        elif question == "trend":
            strengths, ends = self.lines.trend, self._gains * self._slopes
        elif question == "scale":
            strengths, ends = self._scale, self._gains * self._spreads
        else:
            kind, strengths, subject = "dynamics", self._dynamics, "autocorrelation"
            if question == "clustering":
                values = np.abs(values) - sides.each(sides.sums(np.abs(values)) / sides.lengths)
                strengths = dynamics_strength(sides, values, order)
                subject += " of sizes"
            lags, ends = widest_gap(sides, values, order)
            measures = [f"{subject} at lag {lag}" for lag in lags.tolist()]
        found = zip(self._pairs, strengths.tolist(), ends.tolist(), measures, strict=True)
        return [
            Difference(kind, pair.channel, strength, before, after, measure)
            for pair, strength, (before, after), measure in found
        ]

    def _gather(self) -> None:
        """Stack the pairs, each with its values at most one from zero at the break."""
        pairs = self._pairs
        values, times, weights = (np.concatenate([one[k] for one in pairs]) for k in (1, 2, 3))
        lengths = np.array([(one.cut, len(one.values) - one.cut) for one in pairs])
        stack = Stack(values, times, weights, lengths, np.array([one.clear for one in pairs]))
        self._stack, self._cuts = stack, stack.sides.starts[1::2]
        self._centres = values[self._cuts]
        values -= stack.pairs.each(self._centres)
        self._units = np.maximum.reduceat(np.abs(values), stack.pairs.starts)
        self._units[self._units == 0] = 1
        values /= stack.pairs.each(self._units)
        times -= stack.pairs.each((times[self._cuts - 1] + times[self._cuts]) / 2)

    def _restored(self, values: Float[np.ndarray, "break _"]) -> Float[np.ndarray, "break _"]:
        unscaled = self._centres[:, None] + self._units[:, None] * values
        return np.array([pair.restore(x) for pair, x in zip(self._pairs, unscaled, strict=True)])

    def _fit_lines(self) -> None:
        """A side too short for a slope takes its neighbour's."""
        stack, sides = self._stack, self._stack.sides
        values, times, weights = stack.values, stack.times, stack.weights
        totals = sides.sums(weights)
        self._levels, self._slopes = sides.sums(weights * values) / totals, np.zeros(totals.shape)
        self._own_slopes = self._kind.sloped & (stack.lengths >= ROWS_FOR_A_SLOPE)
        if self._kind.sloped:
            middles = sides.sums(weights * times) / totals
            centred = times - sides.each(middles)
            products, squares = (sides.sums(weights * centred * x) for x in (values, centred))
            np.divide(products, squares, out=self._slopes, where=self._own_slopes)
            self._slopes = np.where(self._own_slopes, self._slopes, self._slopes[:, ::-1])
            self._levels -= self._slopes * middles
        self._deviations = values - sides.each(self._levels)
        if self._kind.sloped:
            self._deviations -= sides.each(self._slopes) * times
        self._sizes = spread(sides.sums(self._deviations**2), stack.lengths)

    def _fit_noise(self) -> None:
        """The sides share their lags, unless they clearly differ and each can carry its own."""
        sides, (_, order, compared, _) = self._stack.sides, self._kind
        tested = {min(compared, 1), compared}
        self._dynamics = np.max([dynamics_strength(sides, self._deviations, p) for p in tested], 0)
        self._own_dynamics = self._dynamics > self._stack.clear
        rows, counts = sides.lagged(self._deviations, order), np.maximum(sides.lengths - order, 0)
        grams = sides.grams(rows)
        even = grams / spread(grams[..., :1, :1], counts[..., None, None]) ** 2
        self._lags = solve_lags(even.sum(axis=1), counts.sum(axis=1))[0][:, None].repeat(2, axis=1)
        if compared == order and (own := self._own_dynamics).any():
            self._lags[own] = solve_lags(grams[own], counts[own])[0]
        self._errors = rows[0] - sides.combined(rows[1:], self._lags)
        self._has_error = np.ones(len(self._errors), bool)
        self._has_error[sides.firsts(order)] = False
        # A side that is hardly longer than the lags has only its deviations to show.
        if (is_brief := counts < _NEAR).any():
            brief = sides.each(is_brief)
            self._errors[brief], self._has_error[brief] = self._deviations[brief], True
        self._counts = np.where(is_brief, sides.lengths, counts)
        self._spreads = spread(sides.sums(self._errors**2), self._counts)

    def _in_input_units(self) -> PerSide:
        """The input's units for one of the stack's, about each side's level."""
        step = np.maximum(self._spreads, 1e-3)
        ends = self._restored(np.hstack([self._levels + step, self._levels - step]))
        return (ends[:, :2] - ends[:, 2:]) / (2 * step)

    def _compare_scales(self) -> PerBreak:
        """A change counts only if it shows however the scale is measured."""
        gains = np.maximum(self._gains, 1e-300)
        ratios = np.array([np.ones(len(gains)), gains[:, 1] / gains[:, 0]])
        strengths = scale_strengths(Runs(self._counts), self._errors[self._has_error], ratios)
        if self._own_dynamics.any():
            # New dynamics keep either the noise's variance or the series' own.
            whole = scale_strengths(self._stack.sides, self._deviations, ratios[:1])
            strengths = np.vstack([strengths, np.where(self._own_dynamics, whole, strengths[0])])
        agree = strengths.min(axis=0) * strengths.max(axis=0) > 0
        return np.where(agree, np.abs(strengths).min(axis=0), 0.0)

    def _find_shocks(self) -> PerBreak:
        """The size of a jump that does not last, in units of the noise, and otherwise zero."""
        stack, cuts = self._stack, self._cuts
        jumps = np.abs(stack.values[cuts] - stack.values[cuts - 1])
        # Noise that alternates moves far more from row to row than its innovations do.
        moves = np.diff(self._deviations, prepend=0)
        moves[stack.sides.starts] = 0
        usual = spread(stack.sides.sums(moves**2), 2 * (stack.lengths - 1))
        sizes = jumps / np.maximum(usual, self._spreads).max(axis=1)
        passes = np.abs(self._levels[:, 1] - self._levels[:, 0]) < _LASTING * jumps
        # Lines can meet by chance, so the values must come back too, and not as a random walk may.
        away = np.abs(stack.values - stack.pairs.each(stack.values[cuts - 1]))
        passes &= np.minimum.reduceat(away, stack.sides.starts)[1::2] < _LASTING * jumps
        is_shock = passes & (sizes > _CLEAR_SHOCK * stack.clear)
        pull = stack.pairs.lengths * (1 - self._lags[:, 0].sum(axis=1))
        # New dynamics make a jump of their own, from where the old ones had wandered to.
        is_shock &= (pull > _NO_WALK_PULL) & ~self._own_dynamics
        return sizes * (is_shock & ("level" in self._kind.questions))

    def _compare_lines(self) -> Lines:
        """A random walk has stretches that pass for lines, so it is ruled out before they count."""
        stack, lags, sloped = self._with_unit_noise(), self._unbiased(), self._kind.sloped
        lines = compare_lines(stack, lags, sloped)
        if (wanders := self._may_be_a_walk(lags)).any():
            rooted = lags[wanders]
            rooted[..., 0] += 1 - rooted.sum(axis=2)
            wary = compare_lines(stack.only(wanders), rooted, sloped)
            stands = np.maximum(wary.level, wary.trend) > stack.clear[wanders]
            for field, other in zip(lines, wary, strict=True):
                field[np.flatnonzero(wanders)[stands]] = other[stands]
        return lines

    def _may_be_a_walk(self, lags: Lags) -> Bool[np.ndarray, " break"]:
        """By Dickey and Fuller's statistic, of the deviations from the two lines."""
        order, sides = self._kind.order, self._stack.sides
        persists = self._kind.sloped & (lags.sum(axis=2).max(axis=1) > _PERSISTENT)
        if persists.any():
            even = (self._deviations / sides.each(self._sizes))[self._stack.pairs.each(persists)]
            lengths = sides.lengths[persists]
            rows, counts = Runs(lengths).lagged(even, order), np.maximum(lengths - order, 0)
            pooled, covariance = autoregression(Runs(lengths.sum(1)), rows, counts.sum(1))
            errors = np.sqrt(np.abs(covariance.sum(axis=(1, 2))))
            persists[persists] = 1 - pooled.sum(axis=1) < _NO_WALK * errors
        return persists

    def _with_unit_noise(self) -> Stack:
        """The stack, with the factor that gives each row's innovation unit variance as weight."""
        stack, sides, order = self._stack, self._stack.sides, self._kind.order
        sizes = spread(sides.sums(self._errors**2 * stack.weights), self._counts)
        freedom = np.maximum(stack.pairs.lengths - 2 - self._own_slopes.sum(axis=1) - order, 1)
        pooled = np.sqrt((stack.lengths * sizes**2).sum(axis=1) / freedom)
        is_alike = (self._scale < stack.clear) & ~self._own_dynamics
        sizes[is_alike] = pooled[is_alike, None]
        scales, ahead = sides.each(sizes), np.arange(order)
        # Lags that reach across the break see a jump, but only if the noise itself carries on.
        across = self._cuts[:, None] + np.minimum(ahead, stack.lengths[:, 1:] - 1)
        # A shock is reported apart, and says nothing of a change that lasts.
        is_blind = self._own_dynamics | (self._shocks > 0)
        scales[across] = np.where(is_blind, np.inf, sizes.max(axis=1))[:, None]
        initial = stack.pairs.starts[:, None] + ahead
        scales[initial] = np.maximum(scales[initial], self._sizes[:, :1] * order**0.5)
        factors = np.sqrt(stack.weights) / scales
        return Stack(stack.values, stack.times, factors, stack.lengths, stack.clear)

    def _unbiased(self) -> Lags:
        """Taking out a level or a line makes what is left look less persistent than it is."""
        lags, lengths = self._lags.copy(), self._stack.lengths
        if self._kind.order:
            rows = np.where(self._own_dynamics[:, None], lengths, lengths.mean(1, keepdims=True))
            sums = lags.sum(axis=2)
            bias = (1 + self._kind.sloped) * np.maximum(1 + 3 * sums, 0) / rows
            lags[..., 0] += np.minimum(bias, 1 - 1 / (rows + 1) - sums)
        return lags

    def _levels_at_the_break(self) -> PerSide:
        """Where the noise wanders, a side's mean says little of its level at the break."""
        levels, lines, lengths = self._levels, self.lines, self._stack.lengths
        agrees = np.abs(levels[:, 1] - levels[:, 0] - lines.jump) < 3 * lines.error
        if (is_sound := (lines.level < self._stack.clear) | agrees).all():
            return levels
        offsets = np.arange(_NEAR)
        rows = self._cuts[:, None, None] + np.array([-1 - offsets, offsets])
        near = self._deviations.take(rows, mode="clip") * (offsets < lengths[..., None])
        means = near.sum(axis=2) / np.minimum(lengths, _NEAR)
        return np.where(is_sound[:, None], levels, levels + means)
