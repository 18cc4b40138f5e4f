"""Hands a waveform to `Shapes`, adds its changes of level and size, and reports the answer."""

import itertools
import math

import numpy as np
from jaxtyping import Float

from jaxseg._contract.account import Account, Difference
from jaxseg._contract.answer import Answer, Curves, Segment, Solved
from jaxseg._contract.description import Description
from jaxseg._contract.dynamics import Dynamics
from jaxseg._contract.fit import Fit, Segments
from jaxseg._contract.rows import Rows
from jaxseg._contract.scaling import standardise
from jaxseg._drive.requests import Steps
from jaxseg._models.auto.cycle_changes import (
    CycleChange,
    cycle_chances,
    find_cycle_changes,
    sides,
)
from jaxseg._models.shapes.likelihood import Linked, Matched, ShapesFit, break_price
from jaxseg._models.shapes.model import USUAL_MIN_SIZE
from jaxseg._models.shapes.placing import Chances
from jaxseg._search.rules import Rules

_SENTENCE = (
    "Described as a waveform that repeats, by Shapes: a break is a change in the shape of the "
    "cycle, or a plain change in its level or size."
)
# A change of shape this many cycles from one of level or size is the same break.
_SAME = 2


def is_waveform(solved: Solved) -> bool:
    return "savings" in solved.answer.findings.details


def search(plain: Description, rules: Rules) -> Steps[Answer]:
    breaks = _Breaks(plain.rows, rules)
    count = len(breaks.free.breaks) if rules.n_breaks is None else rules.n_breaks
    count = count if rules.max_breaks is None else min(count, rules.max_breaks)
    return (yield from _handed_back(plain, [breaks.answer(count)]))[0]


def by_count(plain: Description, rules: Rules, most: int) -> Steps[list[Answer]]:
    breaks = _Breaks(plain.rows, rules)
    counts = range(min(most, _for_shapes(rules)[1].most_breaks) + 1)
    return (yield from _handed_back(plain, [breaks.answer(count) for count in counts]))


class _Breaks:
    """The changes of shape, level and size in one series. `free` has all that pay."""

    def __init__(self, rows: Rows, rules: Rules) -> None:
        likelihood, self._rules = _for_shapes(rules)
        self._linked = linked = Linked(rows.observed[:, None], self._rules, likelihood.by_cycle)
        shapes = linked.answer(len(linked.found))
        self._changes: list[CycleChange] = []
        if linked.period:
            given = shapes.edges(rules.n), linked.period, self._rules.min_size
            self._changes = find_cycle_changes(rows.values, *given)
        self.free = self._merged(shapes, self._changes)

    def answer(self, count: int) -> Answer:
        """The changes of level or size that rank among this many breaks, and the rest of shape."""
        free = self.free
        if count == len(free.breaks):
            return free
        strongest = free.breaks[np.argsort(-free.findings.details["savings"])[:count]]
        changes = [one for one in self._changes if any(self._is_same(x, one) for x in strongest)]
        for shapes in range(max(count - len(changes), 0), count + 1):
            if len((found := self._merged(self._linked.answer(shapes), changes)).breaks) == count:
                return found
        return self._linked.answer(count)

    def _is_same(self, at: int, change: CycleChange) -> bool:
        return abs(at - change.position) < max(_SAME * change.period, self._rules.min_size)

    def _merged(self, shapes: Answer, changes: list[CycleChange]) -> Answer:
        if not changes:
            return shapes
        breaks, criterion, findings = shapes
        price, savings = break_price(self._rules), findings.details["savings"]
        # For each break: what it saves as a change of shape, of level and of size, its period, and
        # whether the level and size placed it.
        table = {int(at): [x - price, 0, 0, 0, 0] for at, x in zip(breaks, savings, strict=True)}
        for one in changes:
            near = [at for at in table if self._is_same(at, one) and not table[at][3]]
            at = max(near, key=lambda at: table[at][0], default=one.position)
            is_crowded = any(self._is_same(at, other) for other in changes if other is not one)
            # Across a change of shape the rows say little of the place, unless they jump.
            is_placed = not near or one.is_jump or is_crowded
            shape = sum(table.pop(at)[0] for at in near)
            table[one.position if is_placed else at] = [
                shape,
                one.level,
                one.size,
                one.period,
                is_placed,
            ]
        positions = sorted(table)
        found = np.array([table[at] for at in positions])
        details = {
            "savings": found[:, :3].sum(axis=1) + price,
            "changed": found[:, :3] != 0,
            "cycle_lengths": found[:, 3].astype(np.int64),
            "placed_by_rows": found[:, 4] > 0,
        }
        criterion -= sum(one.level + one.size for one in changes)
        return Answer(np.array(positions, np.int64), criterion, findings._replace(details=details))


class WaveformFit(ShapesFit):
    """The breaks are those of a waveform, and each segment is reported as an autoregression."""

    def __init__(self, solved: Solved, linear: Fit) -> None:
        super().__init__(*_as_shapes(solved))
        self._linear = linear

    def segments(self) -> Steps[Segments]:
        return self._linear.segments()

    def account(self, segments: Segments) -> Account:
        """The periods are those that `Shapes` measures, since an autoregression has none."""
        account, y = super().account(self.waveforms()), self.observed[:, 0]
        own = list(account.own or ())
        for index, period in self._cycle_lengths().items():
            early, late = sides(y, self.edges[index : index + 3], period)
            measured = (
                *own[index],
                Difference("level", 0, math.inf, float(early.mean()), float(late.mean())),
                Difference("scale", 0, math.inf, float(early.std()), float(late.std())),
            )
            own[index] = list(itertools.compress(measured, self.findings.details["changed"][index]))
        return account._replace(own=own)

    def distributions(self) -> dict[int, Chances]:
        found, z = super().distributions(), standardise(self.observed[:, 0]).values
        for index, period in self._cycle_lengths().items():
            if self.findings.details["placed_by_rows"][index]:
                edges = self.edges[index : index + 3]
                found[edges[1]] = cycle_chances(np.asarray(z), edges, period)
        return found

    def _cycle_lengths(self) -> dict[int, int]:
        """The length of a cycle at each break of level or size, by the break's index."""
        lengths = self.findings.details.get("cycle_lengths", ())
        return {index: int(length) for index, length in enumerate(lengths) if length}

    def dynamics(self, segment: Segment) -> Dynamics | None:
        return self._linear.dynamics(segment)

    def replica(self, segments: Segments) -> None:
        return None

    def scores(self) -> Float[np.ndarray, "time channel"] | None:
        return self._linear.scores()

    def curves(self) -> Curves | None:
        return self._linear.curves()


def _handed_back(plain: Description, answers: list[Answer]) -> Steps[list[Answer]]:
    """What the breaks save comes off the length of one autoregression, which has the units."""
    unbroken, said = (yield from plain.fit(())).nats, {"description": np.array([_SENTENCE])}
    return [
        Answer(breaks, unbroken + criterion, found._replace(details={**found.details, **said}))
        for breaks, criterion, found in answers
    ]


def _for_shapes(rules: Rules) -> tuple[Matched, Rules]:
    """Segments are at least as long as `Shapes` would have them, where `n_breaks` allows."""
    least = min(USUAL_MIN_SIZE, rules.n // ((rules.n_breaks or 0) + 1))
    min_size = max(rules.min_size, least)
    return Matched(by_cycle=min_size == USUAL_MIN_SIZE), rules._replace(min_size=min_size)


def _as_shapes(solved: Solved) -> tuple[Matched, Solved]:
    likelihood, rules = _for_shapes(solved.rules)
    return likelihood, Solved(solved.observed[:, :1], rules, solved.answer)
