"""From checked series to their breaks and segments, whatever their model."""

import functools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from jaxseg._contract.answer import Answer, Observed, Solved
from jaxseg._contract.model import Likelihood, Model
from jaxseg._contract.options import Options
from jaxseg._contract.series import Series, Shape
from jaxseg._drive.driver import alone, drive
from jaxseg._drive.requests import Steps
from jaxseg._drive.robust import clean, search_robustly
from jaxseg._drive.turns import SMALL
from jaxseg._search.control import Control
from jaxseg._search.rules import Rules
from jaxseg._status import SeriesError


class Settled(NamedTuple):
    """The options with every default fixed for series of one shape."""

    model: Model
    likelihood: Likelihood
    rules: Rules

    @classmethod
    @functools.lru_cache(maxsize=4096)
    def of(cls, shape: Shape, options: Options) -> "Settled":
        model, likelihood, min_size = options.model._settle(shape, options.min_size)
        keywords = options.step, options.n_breaks, options.max_breaks, options.penalty
        rules = Rules(shape.n, likelihood.initial_values, min_size, *keywords)
        return cls(model, likelihood, rules)

    def observed(self, series: Series) -> Observed:
        times = series.positions(np.arange(self.rules.n)).astype(float)
        return self.likelihood.observed(series.values, times, series.exog)

    def solved(self, series: Series, answer: Answer) -> Solved:
        """The series as it was searched."""
        observed, cleaning = self.observed(series), answer.findings.cleaning
        searched = observed if cleaning is None else clean(observed, cleaning)
        return Solved(searched, self.rules, answer)


def solve(
    series: Sequence[Series], options: Options, control: Control
) -> list[Answer | SeriesError]:
    """The answer for each series, or what stands in its way."""
    # Hashing a model is slow, so each shape is looked up once.
    by_shape: dict[Shape, Settled] = {}

    def steps(one: Series) -> Steps[Answer]:
        shape, own = one.shape, options.dated(one.labels)
        if shape not in by_shape:
            by_shape[shape] = Settled.of(shape, options)
        settled = by_shape[shape] if own is options else Settled.of(shape, own)
        _, likelihood, rules = settled
        rules.check_room()
        observed = settled.observed(one)
        likelihood.check(observed, one.shown_channels())
        if options.robust:
            return (yield from search_robustly(likelihood, observed, rules, shape.channels or 1))
        return (yield from likelihood.search(observed, rules))

    is_small = options.model._traits.works_in_numpy and all(
        one.values.size < SMALL for one in series
    )
    return drive([steps(one) for one in series], control, in_turns=is_small)


def solve_by_count(
    likelihood: Likelihood, solved: Solved, most: int, control: Control
) -> list[Answer]:
    """The answers with exactly 0, 1, ... `most` breaks."""
    return alone(likelihood.by_count(solved, most), control)
