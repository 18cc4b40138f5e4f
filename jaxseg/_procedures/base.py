"""What a procedure is given and what it returns.

A procedure is a generator that yields a `Query` whenever it needs a search, and is sent the
paths. That lets one driver run the searches of many series together, whatever their models.
"""

import abc
import dataclasses
from collections.abc import Generator, Mapping, Sequence
from typing import Any, NamedTuple, TypeVar

import numpy as np
from jaxtyping import Float, Int

from jaxseg._models.base import Observed, Segment
from jaxseg._procedures.layout import Layout
from jaxseg._search.costs import Costing, Prepared
from jaxseg._search.counts import BreakPath
from jaxseg._search.queries import Query

Result = TypeVar("Result")
Steps = Generator[Query, list[BreakPath], Result]


class Cleaning(NamedTuple):
    """What `robust=True` took out of a series.

    Attributes:
        rows: The observations whose innovation was clipped.
        excess: By how much, in each channel.
        starts: The segments whose dynamics carry that forward.
        lags: Their coefficients, padded with zeros.
    """

    rows: Int[np.ndarray, " outlier"]
    excess: Float[np.ndarray, "outlier channel"]
    starts: Int[np.ndarray, " segment"]
    lags: Float[np.ndarray, "segment order channel channel"]


class Findings(NamedTuple):
    """What a procedure learned besides the breaks.

    Attributes:
        exact: Whether they are the proven optimum.
        shared: Estimates that are common to all segments.
        notes: Fallbacks and doubts that the user should know of.
        segments: The fits without their residuals, where fitting again could end elsewhere.
        cleaning: How to get the series that was searched from the input.
    """

    exact: bool = True
    shared: Mapping[str, float] = {}
    notes: tuple[str, ...] = ()
    segments: tuple[Segment, ...] = ()
    cleaning: Cleaning | None = None


class Answer(NamedTuple):
    """The breaks of one series among the observations used, and its criterion in its own units."""

    breaks: Int[np.ndarray, " break"]
    criterion: float
    findings: Findings

    def edges(self, n: int) -> list[int]:
        return [0, *self.breaks.tolist(), n]


class Solved(NamedTuple):
    """A series as it was searched, with its answer."""

    observed: Observed
    layout: Layout
    answer: Answer


class Procedure(abc.ABC):
    @abc.abstractmethod
    def search(self, observed: Observed, layout: Layout) -> Steps[Answer]: ...

    @abc.abstractmethod
    def by_count(self, solved: Solved, most: int) -> Steps[list[Answer]]:
        """The answers with exactly 0, 1, ... `most` breaks, with criteria that can be compared."""

    @abc.abstractmethod
    def fit(self, solved: Sequence[Solved]) -> list[tuple[Segment, ...]]:
        """The segments of series that share a layout."""


def ask(costing: Costing, series: Prepared | Observed, layout: Layout, **changes: Any) -> Query:
    """The search that the layout calls for, but for any changes."""
    options = layout.options
    counts = options.n_breaks, options.max_breaks
    query = Query(
        costing, series, layout.length, layout.shortest, layout.price, layout.step, *counts
    )
    return query._replace(**changes)


def with_count(layout: Layout, n_breaks: int) -> Layout:
    options = dataclasses.replace(layout.options, n_breaks=n_breaks, max_breaks=None)
    return layout._replace(options=options)
