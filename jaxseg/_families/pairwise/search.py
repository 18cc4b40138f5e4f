"""The search of a pairwise likelihood: on the table of fits, once it is calibrated."""

import itertools
import math
from collections.abc import Sequence

import numpy as np
from jaxtyping import Float

from jaxseg._contract.answer import Answer, Observed, Solved
from jaxseg._contract.fit import Fit
from jaxseg._contract.series import Shape
from jaxseg._drive.requests import Steps, done
from jaxseg._families.channels import too_short
from jaxseg._families.gradient.family import Choice, Window
from jaxseg._families.gradient.pool import WindowFit
from jaxseg._families.gradient.run import Run
from jaxseg._families.gradient.sandwich import Sandwich
from jaxseg._families.pairwise.calibration import (
    calibration,
    calibration_along,
    near_calibration,
    wary_calibration,
)
from jaxseg._families.pairwise.fit import PairFit
from jaxseg._families.pairwise.likelihood import PairData, Pairs
from jaxseg._search.counts import BreakPath
from jaxseg._search.rules import Rules
from jaxseg._status import SeriesError, Status

_USUAL_MIN_SIZE = 30
_LONGEST, _MOST_CHANNELS = 50_000, 12
# An undetected break inflates the calibration. So a search starts from that within parts of the
# series, first of this length and then this many, and from at most this share of the whole's.
_BRIEF, _PARTS, _OPTIMISM = 30, 6, 0.5
# The margin is a multiple of the code length of a position.
_MARGIN = 4


class PairSearch(Pairs):
    def search(self, observed: Observed, rules: Rules) -> Steps[Answer]:
        run = _PairRun(PairData(self, observed), rules)
        if not self.as_printed:
            yield from run.calibrate()
        return (yield from run.answer(rules))

    def by_count(self, solved: Solved, most: int) -> Steps[list[Answer]]:
        return self.resumed(solved).by_count(solved.answer.breaks, most)

    def restore(self, solved: Solved) -> Steps[Fit]:
        return done(PairFit(self, solved))

    def resumed(self, solved: Solved) -> Run:
        run = _PairRun(PairData(self, solved.observed), solved.rules)
        run.pool.calibration = solved.answer.findings.shared["calibration"]
        return run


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
    priced: list[Choice] = []
    for choice in distinct.values():
        rank = 1 + sum(other.order == choice.order for other in priced)
        priced.append(choice._replace(nats=math.log(max(choice.order, 1) * rank)))

    each = max(choice.dimension for choice in priced) / channels
    needed = math.ceil(each) + priced[0].family.max_lag + channels
    if shape.n < needed:
        raise too_short(shape, needed)
    if min_size is not None and min_size < needed:
        raise SeriesError(
            Status.INFEASIBLE,
            f"min_size={min_size} cannot carry a segment's parameters; use at least {needed}",
        )
    min_size = min(min_size or max(_USUAL_MIN_SIZE, 3 * needed), shape.n)
    return PairSearch(tuple(priced), calibration == "paper"), min_size


class _PairRun(Run):
    def __init__(self, data: PairData, rules: Rules) -> None:
        super().__init__(data, rules)
        self.max_lag = data.pairs.family.max_lag

    @property
    def shared(self) -> dict[str, float]:
        return {"calibration": self.pool.calibration}

    def calibrate(self) -> Steps[None]:
        """Measure the calibration within segments, and without regard to any count asked for.

        Breaks that were missed inflate it, and so go on being missed. A start from brief parts
        escapes that, but also cuts up whatever wanders slowly, which deflates it in turn. So the
        breaks from that start must win by a wide margin over those from a cautious one.
        """
        self._recalibrate([self.whole])
        if self.rules.most_breaks == 0:
            return
        n, unbroken = self.rules.n, self.pool.calibration
        (whole,) = self._sandwiches([self.whole])
        low, high = (
            calibration(whole.in_parts(count), searched=False)
            for count in (max(n // _BRIEF, _PARTS), _PARTS)
        )
        rivals = (yield from self._climb(low)) if low < _OPTIMISM * unbroken else []
        cautious = yield from self._upheld(min(high, _OPTIMISM * unbroken), unbroken)
        chosen = self.pool.calibration
        for windows, own in reversed(rivals):
            # Segments also win by absorbing heavy tails, so judge them as if they had not.
            self.pool.calibration = own + max(self._near(cautious) - self._near(windows), 0)
            if self._criterion(cautious) - self._criterion(windows) > _MARGIN * math.log(n):
                chosen = own
                break
        self.pool.calibration = chosen

    def _climb(self, start: float) -> Steps[list[tuple[list[Window], float]]]:
        """Segmentations with the calibration within each, which finds the next."""
        self.pool.calibration, counts, found = start, {1}, []
        while len(windows := (yield from self._freely())) not in counts:
            counts.add(len(windows))
            self.pool.calibration = wary_calibration(self._sandwiches(windows), self.max_lag)
            found.append((windows, self.pool.calibration))
        return found

    def _upheld(self, start: float, unbroken: float) -> Steps[list[Window]]:
        """Breaks that their own calibration upholds, which is left in the pool."""
        self.pool.calibration = start
        windows = yield from self._freely()
        # For each count of segments: its calibration, and the segments that this finds in turn.
        steps: dict[int, tuple[float, list[Window]]] = {}
        least = 0.0
        while (count := len(windows)) not in steps:
            if count == 1 and self.pool.calibration <= unbroken:
                self.pool.calibration = unbroken
                return windows
            # Under a large calibration crude classes win, and theirs is large in turn.
            self.pool.calibration = min(self.pool.calibration, unbroken)
            self._recalibrate(windows)
            self.pool.calibration = max(self.pool.calibration, least)
            windows = yield from self._freely()
            steps[count] = self.pool.calibration, windows
            # Breaks that only a lower calibration found may not lower it further.
            least = self.pool.calibration * (len(windows) > count)
        # If the counts go round in a circle, the largest calibration on it decides.
        self.pool.calibration, windows = max(list(steps.values())[list(steps).index(count) :])
        return windows

    def _freely(self) -> Steps[list[Window]]:
        windows, _ = yield from self._optimise(self.rules.with_count(None), rounds=1)
        return windows

    def _sandwiches(self, windows: Sequence[Window]) -> list[Sandwich]:
        return [Sandwich.of(self.data, self.pool.best(window)) for window in windows]

    def _near(self, windows: Sequence[Window]) -> float:
        return near_calibration(self._sandwiches(windows), self.max_lag)

    def _criterion(self, windows: Sequence[Window]) -> float:
        breaks = np.array([start for start, _ in windows[1:]], np.int64)
        return self.rules.price.total(BreakPath(breaks, self.pool.total(windows)))

    def _recalibrate(self, windows: Sequence[Window]) -> None:
        # The classes chosen depend on the calibration in turn.
        chosen = None
        for _ in range(3):
            self.pool.reconsider(windows, list(self.members))
            fits = [self.pool.best(window) for window in windows]
            if chosen == (chosen := [fit.choice for fit in fits]):
                break
            sandwiches = self._sandwiches(windows)
            self.pool.calibration = calibration(sandwiches, searched=True)
            if len(fits) > 1:
                along = calibration_along(sandwiches, self._contrasts(fits), self.max_lag)
                self.pool.calibration = max(self.pool.calibration, along)

    def _contrasts(self, fits: Sequence[WindowFit]) -> list[Float[np.ndarray, "time neighbour"]]:
        """At each time of each segment, how much better either neighbour's parameters would do."""
        found: list[list[np.ndarray]] = [[] for _ in fits]
        for index, pair in enumerate(itertools.pairwise(fits)):
            left, right = (
                self.data.terms(self.pool.choices[fit.choice].family, fit.weights) for fit in pair
            )
            for side, fit in enumerate(pair):
                own, other = (left, right) if side == 0 else (right, left)
                found[index + side].append(other[slice(*fit.window)] - own[slice(*fit.window)])
        return [np.column_stack(columns) for columns in found]
