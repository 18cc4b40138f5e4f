"""A chunk that is one array, searched as a whole where its model needs nothing for each series.

A card sweeps a series in less time than Python takes to pass it through the driver.
"""

from typing import Any

import numpy as np
from jaxtyping import Float

from jaxseg._contract.options import Options
from jaxseg._contract.series import usable_rows
from jaxseg._drive.solve import Settled
from jaxseg._search import queries
from jaxseg._search.control import Control
from jaxseg._search.counts import BreakPath
from jaxseg._search.rules import Rules
from jaxseg._status import SeriesError


def search_stack(
    rows: Any, options: Options, control: Control
) -> tuple[Float[np.ndarray, "series time"], Rules, dict[int, BreakPath]] | None:
    """The values, their rules, and the best path of each row that needs no care of its own."""
    if type(rows) not in (np.ndarray, np.memmap) or rows.ndim != 2 or rows.dtype.kind not in "iuf":
        return None
    if options.robust or options.step > 1:
        return None
    values = np.ascontiguousarray(rows, np.float64)
    usable = usable_rows(values)
    if not len(usable):
        return None
    try:
        _, likelihood, rules = Settled.of(options.series(values[usable[0]]).shape, options)
        rules.check_room()
    except SeriesError:
        return None
    if (costing := likelihood.sole_costing) is None or rules.is_unbroken:
        return None
    stack = values if len(usable) == len(values) else values[usable]
    paths = queries.best_of_each(rules.query(costing, stack[0]), stack, control)
    found = {row: path for row, path in zip(usable.tolist(), paths, strict=True) if path}
    return values, rules, found
