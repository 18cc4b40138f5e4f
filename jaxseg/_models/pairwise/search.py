"""The pruned search of a pairwise likelihood.

Fitting every segment by gradient would take hours. Parameters that were fitted to one window
bound the cost of any other from above, so the exact search runs on a table of such fits. Only
the segments of its best path, and those that nearly make it, are then fitted themselves, and
join the table. That repeats until the path stays.
"""

import dataclasses
import itertools
import math
from collections.abc import Sequence

import numpy as np

from jaxseg._models.answer import Answer, Findings, Observed, Segment, Solved
from jaxseg._models.channels import too_short
from jaxseg._models.pairwise.costs import tabulate
from jaxseg._models.pairwise.family import Choice
from jaxseg._models.pairwise.likelihood import PairData, Pairs, Window
from jaxseg._models.pairwise.pool import FitTable, Pool
from jaxseg._models.pairwise.sandwich import Sandwich, calibration
from jaxseg._search.counts import BreakPath, Price
from jaxseg._search.rules import Rules, Steps
from jaxseg._series import Shape
from jaxseg._status import SeriesError, Status

_USUAL_MIN_SIZE = 30
_LONGEST, _MOST_CHANNELS = 50_000, 12
_MOST_ROUNDS = 12
# Other places for a break are fitted if the table has them within this many nats, the best first.
_NEAR, _MOST_MOVES = 2.0, 4
# An undetected break inflates the calibration, so the first search measures it within this many
# parts of the series, and takes no more than this share of that of the whole.
_PARTS, _OPTIMISM = 6, 0.5


class PairSearch(Pairs):
    def search(self, observed: Observed, rules: Rules) -> Steps[Answer]:
        run = _Run(PairData(self, observed), rules)
        if not self.as_printed:
            yield from run.calibrate()
        return (yield from run.answer(rules))

    def by_count(self, solved: Solved, most: int) -> Steps[list[Answer]]:
        run, answers = _Run(PairData(self, solved.observed), solved.rules), []
        run.pool.calibration = solved.answer.findings.shared["calibration"]
        run.adopt(_windows(solved.answer.breaks, solved.rules.n))
        for count in range(most + 1):
            answers.append((yield from run.answer(solved.rules.with_count(count))))
        return answers

    def fit(self, solved: Sequence[Solved]) -> list[tuple[Segment, ...]]:
        def whole(segment: Segment, y: Observed) -> Segment:
            span = segment.start, segment.stop
            residuals = self.family.residuals(segment.params, segment.order, y, *span)
            return dataclasses.replace(segment, residuals=residuals)

        return [
            tuple(whole(s, one.observed) for s in one.answer.findings.segments) for one in solved
        ]


def settle_pairs(
    shape: Shape,
    min_size: int | None,
    choices: Sequence[Choice],
    calibration: str,
    longest: int = _LONGEST,
) -> tuple[Pairs, int]:
    """Drops the classes that repeat an earlier one, and gives each its code length."""
    channels = shape.channels or 1
    if shape.n > longest or channels > _MOST_CHANNELS:
        raise SeriesError(
            Status.TOO_LARGE,
            f"this pairwise likelihood takes at most {longest:,} observations of {_MOST_CHANNELS} "
            f"channels, and the data has {shape.n:,} of {channels}; split it, or use jaxseg.VAR()",
        )
    distinct: dict[tuple, Choice] = {}
    for choice in choices:
        distinct.setdefault((choice.family, choice.basis.tobytes()), choice)
    coded: list[Choice] = []
    for choice in distinct.values():
        rank = 1 + sum(other.order == choice.order for other in coded)
        coded.append(choice._replace(code=math.log(max(choice.order, 1) * rank)))

    each = max(choice.dimension for choice in coded) / channels
    needed = math.ceil(each) + coded[0].family.max_lag + channels
    if shape.n < needed:
        raise too_short(shape, needed)
    if min_size is not None and min_size < needed:
        raise SeriesError(
            Status.INFEASIBLE,
            f"min_size={min_size} cannot carry a segment's parameters; use at least {needed}",
        )
    min_size = min(min_size or max(_USUAL_MIN_SIZE, 3 * needed), shape.n)
    return PairSearch(tuple(coded), calibration == "paper"), min_size


class _Run:
    """The search of one series. The table is made of the best fit of each of its `members`."""

    def __init__(self, data: PairData, rules: Rules) -> None:
        self.data, self.rules, self.pool = data, rules, Pool(data)
        self.whole = (0, rules.n)
        self.members = {self.whole: None}
        self._seeded, self._rugged = False, any(choice.rugged for choice in self.pool.choices)
        self.pool.sketch([self.whole])
        self.pool.fit([self.whole], [], thorough=True)

    def adopt(self, windows: Sequence[Window], thorough: bool = False) -> None:
        self.pool.fit(windows, list(self.members), thorough)
        self.members |= dict.fromkeys(windows)

    def calibrate(self) -> Steps[None]:
        """Measure the calibration within segments, and without regard to any count asked for."""
        self._recalibrate([self.whole])
        if self.rules.most_breaks == 0:
            return
        free = self.rules.with_count(None)
        unbroken = self.pool.calibration
        parts = Sandwich.of(self.data, self.pool.best(self.whole)).in_parts(_PARTS)
        self.pool.calibration = min(_OPTIMISM * unbroken, calibration(parts, searched=False))
        windows, _ = yield from self._optimise(free, rounds=1)
        # Breaks that the new calibration does not uphold must not have lowered it.
        while len(windows) > 1:
            self._recalibrate(windows)
            earlier, (windows, _) = windows, (yield from self._optimise(free, rounds=1))
            if len(windows) >= len(earlier):
                return
        self.pool.calibration = unbroken

    def answer(self, rules: Rules) -> Steps[Answer]:
        windows, settled = [self.whole], True
        if not rules.is_unbroken:
            for _ in range(_MOST_ROUNDS):
                windows, settled = yield from self._optimise(rules, _MOST_ROUNDS)
                before = self.pool.total(windows)
                self.adopt(windows, thorough=True)
                # Otherwise another start found a better mode, which may move the breaks.
                if self.pool.total(windows) > before - 0.01:
                    break
        segments = tuple(map(self._segment, windows))
        notes = [
            f"the fit of segment {number} did not converge, so its cost may be too high"
            for number, segment in enumerate(segments)
            if not segment.converged
        ] + [f"the breaks were still moving after {_MOST_ROUNDS} rounds"] * (not settled)
        breaks = np.array([start for start, _ in windows[1:]], np.int64)
        criterion = rules.price.total(BreakPath(breaks, math.fsum(s.cost for s in segments)))
        shared = {"calibration": self.pool.calibration}
        return Answer(breaks, criterion, Findings(False, shared, tuple(notes), segments))

    def _recalibrate(self, windows: Sequence[Window]) -> None:
        # The classes chosen depend on the calibration in turn.
        chosen = None
        for _ in range(2):
            fits = [self.pool.best(window) for window in windows]
            if chosen != (chosen := [fit.choice for fit in fits]):
                sandwiches = [Sandwich.of(self.data, fit) for fit in fits]
                self.pool.calibration = calibration(sandwiches, searched=True)

    def _seed(self) -> None:
        """Sketch overlapping windows of ever smaller sizes, and keep those that add something."""
        n, size = self.rules.n, self.rules.n
        while size > self.rules.min_size:
            size = max(size // 2, self.rules.min_size)
            starts = np.linspace(0, n - size, math.ceil(2 * n / size) - 1).round().astype(int)
            windows = [(start, start + size) for start in np.unique(starts).tolist()]
            table = self.pool.table(self.members)
            self.pool.sketch(windows)
            # A short window must come near to paying for the breaks that would fence it off.
            worth = -math.inf if 4 * size >= n - 3 else self.rules.price.per_break / 4
            if self._rugged and 4 * size >= n - 3:
                self.adopt(windows, thorough=True)
            for window in windows:
                if table.of_window(*window) - self.pool.total([window]) > worth:
                    self.members[window] = None
            self.pool.forget(set(windows) - set(self.members))
        self._seeded = True

    def _optimise(self, rules: Rules, rounds: int) -> Steps[tuple[list[Window], bool]]:
        """The best path, and whether it stayed through a round."""
        if not self._seeded:
            self._seed()
        table = self.pool.table(self.members)
        # Borrowed parameters understate what a break gains, so look at a lower price first.
        eager = yield from self._search(table, rules, Price(rules.price.per_break / 2))
        self.adopt(eager)
        windows = yield from self._search(self.pool.table(self.members), rules, rules.price)
        for _ in range(rounds):
            self.adopt(windows, thorough=self._rugged)
            self._explore(windows)
            table, earlier = self.pool.table(self.members), windows
            windows = yield from self._search(table, rules, rules.price)
            if windows == earlier:
                return windows, True
        self.adopt(windows)
        return windows, False

    def _search(self, table: FitTable, rules: Rules, price: Price) -> Steps[list[Window]]:
        (path,) = yield rules.query(*tabulate(*table), price=price)
        return _windows(path.breaks, rules.n)

    def _explore(self, windows: list[Window]) -> None:
        """Fit the rivals of a path: each segment split, each break moved, and each dropped."""
        table, least = self.pool.table(self.members), self.rules.min_size
        merged = [(start, stop) for (start, _), (_, stop) in itertools.pairwise(windows)]
        splits = {}
        for start, stop in windows + merged:
            if stop - start >= 2 * least:
                costs = table.of_splits(start, stop, least)
                best = np.argsort(costs, kind="stable")[
                    : _MOST_MOVES if (start, stop) in merged else 1
                ]
                places = start + least + best[costs[best] <= costs.min() + _NEAR]
                splits[start, stop] = [[(start, x), (x, stop)] for x in places.tolist()]
        halves = [half for options in splits.values() for option in options for half in option]
        self.pool.fit(merged + halves, list(self.members), thorough=False)
        for span, options in splits.items():
            option = min(options, key=self.pool.total)
            gain = self.pool.total([span]) - self.pool.total(option)
            if gain > 0:
                self.members |= dict.fromkeys(option)
            if gain < 2 * self.rules.price.per_break:
                self.members[span] = None

    def _segment(self, window: Window) -> Segment:
        fit = self.pool.best(window)
        choice = self.pool.choices[fit.choice]
        offset, factor = choice.family.units(self.data.centre, self.data.scale)

        def named(values: np.ndarray) -> dict[str, float]:
            everything = dict(zip(choice.family.names(), values.tolist(), strict=True))
            return {name: everything[name] for name in choice.shown}

        return Segment(
            *window,
            order=choice.order,
            params=named(offset + factor * fit.natural),
            stderr=named(factor * Sandwich.of(self.data, fit).standard_errors()),
            cost=self.pool.cost(fit) + self.data.log_scale(window) / self.pool.calibration,
            residuals=np.zeros(0),
            at_floor=False,
            structure=choice.structure,
            converged=fit.converged,
        )


def _windows(breaks: np.ndarray, n: int) -> list[Window]:
    return list(itertools.pairwise([0, *breaks.tolist(), n]))
