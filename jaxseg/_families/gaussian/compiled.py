"""Calls the compiled twins of the Gaussian families' fits, in `_native/fits/`.

They give what the NumPy fits do, but for rounding. A small fit in NumPy spends nine tenths of its
time on calls that hold Python's lock, and these release it for the whole stack.
"""

from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple

import numpy as np

from jaxseg._contract.choices import SegmentLimits
from jaxseg._contract.rows import Rows, Vector
from jaxseg._drive.turns import out_of_turn
from jaxseg._families.gaussian.costs import ROWS_A_PARAMETER, SETTLED
from jaxseg._families.gaussian.family import Regressions, unit_weights
from jaxseg._search.costs import RIDGE

# For fewer rows than this, giving up the turn takes longer than the fits.
_WORTH_A_TURN = 4000


class Task(NamedTuple):
    """One series to fit. Each function says what it takes as `given`, `number` and `counts`."""

    rows: Rows
    edges: Sequence[int]
    prices: Vector
    given: np.ndarray
    number: float
    counts: np.ndarray | None = None


def compiled_fit(
    function: Callable, limits: SegmentLimits, tasks: Iterable[Task], *orders: int
) -> list[Regressions]:
    """`orders` are the highest that is allowed and the most values stated, where those apply."""
    found, series, n = [], [], limits.n
    for rows, edges, prices, given, number, counts in tasks:
        count, weights = len(edges) - 1, unit_weights(n) if rows.weights is None else rows.weights
        counts = np.empty((count, 4), np.int64) if counts is None else counts
        found.append(Regressions(np.empty(n), np.empty((count, limits.max_order + 5)), counts))
        arrays = rows.values, rows.past, weights, prices, given, np.array(edges, np.int64)
        series.append((*arrays, rows.floor, number, *found[-1]))
    constants = (
        *limits[1:],
        limits.trend_nats,
        RIDGE,
        SETTLED,
        ROWS_A_PARAMETER,
        *(orders or (0, 0)),
    )
    if len(series) * n < _WORTH_A_TURN:
        function(constants, series)
    else:
        with out_of_turn():
            function(constants, series)
    return found
