"""Hands a waveform to `Shapes`, and reports its answer as the default's."""

import numpy as np
from jaxtyping import Float

from jaxseg._contract.account import Account
from jaxseg._contract.answer import Answer, Curves, Observed, Segment, Solved
from jaxseg._contract.description import Description
from jaxseg._contract.dynamics import Dynamics
from jaxseg._contract.fit import Fit, Segments
from jaxseg._drive.requests import Steps
from jaxseg._models.shapes.likelihood import Matched, ShapesFit
from jaxseg._models.shapes.model import USUAL_MIN_SIZE
from jaxseg._search.rules import Rules

_SENTENCE = (
    "Described as a waveform that repeats, by Shapes: a break is a change in the shape of the "
    "cycle, and not in its level or size alone."
)


def is_waveform(solved: Solved) -> bool:
    return "savings" in solved.answer.findings.details


def search(plain: Description, observed: Observed, rules: Rules) -> Steps[Answer]:
    likelihood, own_rules = _for_shapes(rules)
    found = yield from likelihood.search(observed[:, :1], own_rules)
    return (yield from _handed_back(plain, [found]))[0]


def by_count(plain: Description, solved: Solved, most: int) -> Steps[list[Answer]]:
    likelihood, own = _as_shapes(solved)
    answers = yield from likelihood.by_count(own, min(most, own.rules.most_breaks))
    return (yield from _handed_back(plain, answers))


class WaveformFit(ShapesFit):
    """The breaks are those of `Shapes`, and each segment is reported as an autoregression."""

    def __init__(self, solved: Solved, linear: Fit) -> None:
        super().__init__(*_as_shapes(solved))
        self._linear = linear

    def segments(self) -> Steps[Segments]:
        return self._linear.segments()

    def account(self, segments: Segments) -> Account:
        """The periods are those that `Shapes` measures, since an autoregression has none."""
        return super().account(self.waveforms())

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
