"""The search of a pairwise likelihood: on the table of fits, once it is calibrated."""

import dataclasses
import math
from collections.abc import Sequence

from jaxseg._models.answer import Answer, Observed, Segment, Solved
from jaxseg._models.channels import too_short
from jaxseg._models.fitted.family import Choice, Window
from jaxseg._models.fitted.run import Run
from jaxseg._models.fitted.sandwich import Sandwich
from jaxseg._models.pairwise.calibration import calibration
from jaxseg._models.pairwise.likelihood import PairData, Pairs
from jaxseg._search.rules import Rules, Steps
from jaxseg._series import Shape
from jaxseg._status import SeriesError, Status

_USUAL_MIN_SIZE = 30
_LONGEST, _MOST_CHANNELS = 50_000, 12
# An undetected break inflates the calibration, so the first search measures it within this many
# parts of the series, and takes no more than this share of that of the whole.
_PARTS, _OPTIMISM = 6, 0.5


class PairSearch(Pairs):
    def search(self, observed: Observed, rules: Rules) -> Steps[Answer]:
        run = _PairRun(PairData(self, observed), rules)
        if not self.as_printed:
            yield from run.calibrate()
        return (yield from run.answer(rules))

    def by_count(self, solved: Solved, most: int) -> Steps[list[Answer]]:
        run = _PairRun(PairData(self, solved.observed), solved.rules)
        run.pool.calibration = solved.answer.findings.shared["calibration"]
        return run.by_count(solved.answer.breaks, most)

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


class _PairRun(Run):
    @property
    def shared(self) -> dict[str, float]:
        return {"calibration": self.pool.calibration}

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

    def _recalibrate(self, windows: Sequence[Window]) -> None:
        # The classes chosen depend on the calibration in turn.
        chosen = None
        for _ in range(2):
            fits = [self.pool.best(window) for window in windows]
            if chosen != (chosen := [fit.choice for fit in fits]):
                sandwiches = [Sandwich.of(self.data, fit) for fit in fits]
                self.pool.calibration = calibration(sandwiches, searched=True)
