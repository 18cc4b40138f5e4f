"""The unit of work of a batch. It runs in a thread here, or in a worker of a cluster."""

import zlib
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, TypeVar

import numpy as np
from jaxtyping import Bool, Float, Int, UInt32

from jaxseg._batch.stack import search_stack
from jaxseg._contract.answer import Answer, Findings
from jaxseg._contract.options import Options
from jaxseg._contract.series import Series
from jaxseg._drive.solve import solve
from jaxseg._search.control import Control
from jaxseg._status import SeriesError

Result = TypeVar("Result")


class Outcomes(NamedTuple):
    """The answers for consecutive series, as arrays.

    Attributes:
        status: A `Status` for each.
        n_breaks: -1 for a series that was refused.
        criterion: NaN for a series that was refused.
        exact: False for a series that was refused.
        length: The number of rows.
        checksum: Of the values that were searched.
        breaks: Those of every series, end to end.
        errors: Why each refused series was refused, by its position.
        findings: Whatever more was learned of a series, by its position.
    """

    status: Int[np.ndarray, " series"]
    n_breaks: Int[np.ndarray, " series"]
    criterion: Float[np.ndarray, " series"]
    exact: Bool[np.ndarray, " series"]
    length: Int[np.ndarray, " series"]
    checksum: UInt32[np.ndarray, " series"]
    breaks: Int[np.ndarray, " break"]
    errors: dict[int, str]
    findings: dict[int, Findings]

    @classmethod
    def blank(cls, count: int) -> "Outcomes":
        return cls(
            status=np.zeros(count, np.int8),
            n_breaks=np.full(count, -1),
            criterion=np.full(count, np.nan),
            exact=np.zeros(count, bool),
            length=np.zeros(count, np.int32),
            checksum=np.zeros(count, np.uint32),
            breaks=np.zeros(0, np.int64),
            errors={},
            findings={},
        )

    @classmethod
    def joined(cls, parts: Sequence["Outcomes"]) -> "Outcomes":
        arrays = zip(*(part[:-2] for part in [cls.blank(0), *parts]), strict=True)
        whole = cls._make([*map(np.concatenate, arrays), {}, {}])
        first = 0
        for part in parts:
            whole.errors.update({first + index: text for index, text in part.errors.items()})
            whole.findings.update({first + index: found for index, found in part.findings.items()})
            first += len(part.status)
        return whole

    def reordered(self, order: Int[np.ndarray, " series"]) -> "Outcomes":
        places = np.argsort(order)
        owners = np.repeat(places, np.maximum(self.n_breaks, 0))
        breaks = self.breaks[np.argsort(owners, kind="stable")]
        return Outcomes._make(
            [
                *(field[order] for field in self[:-3]),
                breaks,
                dict(sorted((int(places[index]), text) for index, text in self.errors.items())),
                {int(places[index]): found for index, found in self.findings.items()},
            ]
        )

    def padded_breaks(self, width: int) -> Int[np.ndarray, "series width"]:
        """The first `width` breaks of each series, padded with -1."""
        counts = np.maximum(self.n_breaks, 0)[:, None]
        ranks = np.arange(width)[None, :]
        places = np.cumsum(counts)[:, None] - counts + ranks
        return np.append(self.breaks, -1)[np.where(ranks < counts, places, -1)]


def checksum(series: Series) -> int:
    parts = (part for part in (series.values, series.exog, series.kept) if part is not None)
    total = 0
    for part in parts:
        total = zlib.crc32(np.ascontiguousarray(part).data, total)
    return total


def for_usable(
    rows: Any,
    check: Callable[[Any], Series],
    work: Callable[[list[Series]], list[Result | SeriesError]],
) -> list[tuple[Series, Result] | SeriesError]:
    """Check each row and work on those that pass, so that a bad one leaves the others alone."""
    checked: list[Series | SeriesError] = []
    for row in rows:
        try:
            checked.append(check(row))
        except SeriesError as error:
            checked.append(error)
    done = iter(work([series for series in checked if isinstance(series, Series)]))
    results: list[tuple[Series, Result] | SeriesError] = []
    for series in checked:
        if isinstance(series, SeriesError):
            results.append(series)
        else:
            result = next(done)
            results.append(result if isinstance(result, SeriesError) else (series, result))
    return results


def solve_rows(
    rows: Any, options: Options, control: Control | None
) -> list[tuple[Series, Answer] | SeriesError]:
    return for_usable(
        rows, options.series, lambda series: solve(series, options, control or Control())
    )


def solve_chunk(rows: Any, options: Options, control: Control | None = None) -> Outcomes:
    control = control or Control()
    if (searched := search_stack(rows, options, control)) is None:
        return _one_by_one(rows, options, control)
    values, rules, paths = searched
    price, count = rules.price, len(paths)
    outcomes = Outcomes.blank(count)
    outcomes.exact[:], outcomes.length[:] = True, rules.n
    outcomes.checksum[:] = [zlib.crc32(values[row].data) for row in paths]
    outcomes.n_breaks[:] = [len(path.breaks) for path in paths.values()]
    outcomes.criterion[:] = [price.total(path) for path in paths.values()]
    breaks = np.concatenate([outcomes.breaks, *(path.breaks for path in paths.values())])
    outcomes = outcomes._replace(breaks=rules.initial_values + breaks)
    if not (rest := [row for row in range(len(rows)) if row not in paths]):
        return outcomes
    both = Outcomes.joined([outcomes, _one_by_one(values[rest], options, control)])
    return both.reordered(np.argsort([*paths, *rest]))


def _one_by_one(rows: Any, options: Options, control: Control) -> Outcomes:
    outcomes = Outcomes.blank(len(rows))
    breaks = [outcomes.breaks]
    for index, result in enumerate(solve_rows(rows, options, control)):
        if isinstance(result, SeriesError):
            outcomes.status[index], outcomes.errors[index] = result.status, result.message
            continue
        series, (found, criterion, findings) = result
        outcomes.length[index], outcomes.checksum[index] = series.rows, checksum(series)
        outcomes.n_breaks[index], outcomes.criterion[index] = len(found), criterion
        outcomes.exact[index] = findings.exact
        if not findings.is_bare:
            outcomes.findings[index] = findings
        breaks.append(series.positions(found))
    return outcomes._replace(breaks=np.concatenate(breaks))
