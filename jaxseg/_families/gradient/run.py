"""The search of one series on a table of fits.

Fitting every segment by gradient would take hours. Parameters that were fitted to one window
bound the cost of any other from above, so the exact search runs on a table of such fits. Only
the segments of its best path, and those that nearly make it, are then fitted themselves, and
join the table. That repeats until the path stays.
"""

import itertools
import math
from collections.abc import Sequence

import numpy as np
from jaxtyping import Float

from jaxseg._contract.answer import Answer, Findings, Segment
from jaxseg._drive.requests import Steps
from jaxseg._families.gradient.costs import tabulate
from jaxseg._families.gradient.family import FitData, Window
from jaxseg._families.gradient.pool import FitTable, Pool
from jaxseg._families.gradient.sandwich import Sandwich
from jaxseg._search.counts import BreakPath, Price
from jaxseg._search.rules import Rules

_MOST_ROUNDS = 12
# Other places for a break are fitted if the table has them within this many nats, the best first.
_NEAR, _MOST_MOVES = 2.0, 4


class Run:
    """The search of one series. The table is made of the best fit of each of its `members`."""

    def __init__(self, data: FitData, rules: Rules) -> None:
        self.data, self.rules, self.pool = data, rules, Pool(data)
        self.whole = (0, rules.n)
        self.members = {self.whole: None}
        self._seeded, self._is_multimodal = (
            False,
            any(choice.multimodal for choice in self.pool.choices),
        )
        self.pool.sketch([self.whole])
        self.pool.fit([self.whole], [], thorough=True)

    @property
    def shared(self) -> dict[str, float]:
        """Estimates that are common to all segments."""
        return dict(self.data.shared)

    def adopt(self, windows: Sequence[Window], thorough: bool = False) -> None:
        self.pool.fit(windows, list(self.members), thorough)
        self.members |= dict.fromkeys(windows)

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
        return Answer(breaks, criterion, Findings(False, self.shared, tuple(notes), segments))

    def by_count(self, breaks: np.ndarray, most: int) -> Steps[list[Answer]]:
        """The answers with 0 to `most` breaks, starting from those that were found."""
        self.adopt(_windows(breaks, self.rules.n))
        answers = []
        for count in range(most + 1):
            answers.append((yield from self.answer(self.rules.with_count(count))))
        return answers

    def merged_costs(self, breaks: np.ndarray) -> Float[np.ndarray, " break"]:
        """The cost of each break's two neighbours as one segment."""
        windows = _windows(breaks, self.rules.n)
        merged = [(start, stop) for (start, _), (_, stop) in itertools.pairwise(windows)]
        self.pool.fit(merged, [self.whole], thorough=True)
        return np.array([self._cost(window) for window in merged])

    def _cost(self, window: Window) -> float:
        units = self.data.log_scale(window) / self.pool.calibration
        return self.pool.cost(self.pool.best(window)) + units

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
            if self._is_multimodal and 4 * size >= n - 3:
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
            self.adopt(windows, thorough=self._is_multimodal)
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
        offset, factor = self.data.units(choice.family)

        def by_name(values: np.ndarray) -> dict[str, float]:
            everything = dict(zip(choice.family.names(), values.tolist(), strict=True))
            return {name: everything[name] for name in choice.shown}

        return Segment(
            *window,
            order=choice.order,
            params=by_name(offset + factor * fit.natural),
            stderr=by_name(factor * Sandwich.of(self.data, fit).standard_errors()),
            cost=self._cost(window),
            residuals=np.zeros(0),
            at_floor=False,
            structure=choice.structure,
            converged=fit.converged,
        )


def _windows(breaks: np.ndarray, n: int) -> list[Window]:
    return list(itertools.pairwise([0, *breaks.tolist(), n]))
