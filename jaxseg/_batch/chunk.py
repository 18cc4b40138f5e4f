"""The unit of work of a batch. It runs in a thread here, or in a worker of a cluster."""

import zlib
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float, Int, UInt32

from jaxseg._options import Options
from jaxseg._search.control import Control
from jaxseg._series import as_series
from jaxseg._solve import Answer, solve
from jaxseg._status import SeriesError


class Outcomes(NamedTuple):
    """The answers for consecutive series, as arrays.

    Attributes:
        status: A `Status` for each.
        n_breaks: -1 for a series that was refused.
        criterion: NaN for a series that was refused.
        length: The number of observations.
        checksum: Of the values that were searched.
        breaks: Those of every series, end to end.
        errors: Why each refused series was refused, by its position.
    """

    status: Int[np.ndarray, " series"]
    n_breaks: Int[np.ndarray, " series"]
    criterion: Float[np.ndarray, " series"]
    length: Int[np.ndarray, " series"]
    checksum: UInt32[np.ndarray, " series"]
    breaks: Int[np.ndarray, " break"]
    errors: dict[int, str]

    @classmethod
    def blank(cls, count: int) -> "Outcomes":
        return cls(
            status=np.zeros(count, np.int8),
            n_breaks=np.full(count, -1),
            criterion=np.full(count, np.nan),
            length=np.zeros(count, np.int32),
            checksum=np.zeros(count, np.uint32),
            breaks=np.zeros(0, np.int64),
            errors={},
        )

    @classmethod
    def joined(cls, parts: Sequence["Outcomes"]) -> "Outcomes":
        errors: dict[int, str] = {}
        first = 0
        for part in parts:
            errors |= {first + index: message for index, message in part.errors.items()}
            first += len(part.status)
        fields = zip(*(part[:-1] for part in [cls.blank(0), *parts]), strict=True)
        status, n_breaks, criterion, length, checksum, breaks = map(np.concatenate, fields)
        return cls(status, n_breaks, criterion, length, checksum, breaks, errors)

    def padded_breaks(self, width: int) -> Int[np.ndarray, "series width"]:
        """The first `width` breaks of each series, padded with -1."""
        counts = np.maximum(self.n_breaks, 0)[:, None]
        ranks = np.arange(width)[None, :]
        places = np.cumsum(counts)[:, None] - counts + ranks
        return np.append(self.breaks, -1)[np.where(ranks < counts, places, -1)]


def checksum(values: Float[np.ndarray, " time"]) -> int:
    return zlib.crc32(np.ascontiguousarray(values).data)


def solve_chunk(rows: Any, options: Options, control: Control | None = None) -> Outcomes:
    outcomes = Outcomes.blank(len(rows))
    results: dict[int, Answer | SeriesError] = {}
    usable = {}
    for index, row in enumerate(rows):
        try:
            usable[index] = as_series(row, options.check_size).values
            outcomes.length[index] = len(usable[index])
            outcomes.checksum[index] = checksum(usable[index])
        except SeriesError as error:
            results[index] = error
    answers = solve(list(usable.values()), options, control or Control())
    results |= zip(usable, answers, strict=True)

    breaks = [outcomes.breaks]
    for index, result in sorted(results.items()):
        if isinstance(result, SeriesError):
            outcomes.status[index], outcomes.errors[index] = result.status, result.message
        else:
            outcomes.n_breaks[index] = len(result.breaks)
            outcomes.criterion[index] = result.criterion
            breaks.append(result.breaks)
    return outcomes._replace(breaks=np.concatenate(breaks))
