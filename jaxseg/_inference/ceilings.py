"""An upper bound on the statistic for a change of coefficients, from fits at a few places.

A bootstrap's p-value needs only whether each replicate reaches the observed statistic. After a
clear change none comes near, and this proves it at a fraction of the cost of a scan.
"""

import itertools

import numpy as np
from jaxtyping import Float

from jaxseg._contract.scaling import arithmetic_floor
from jaxseg._inference.likelihood_ratio import eliminate
from jaxseg._search.costs import ridge

Lanes = Float[np.ndarray, "time series"]
Columns = Float[np.ndarray, "time covariate"]
Sums = Float[np.ndarray, "stride series"]


def ceilings(
    z: Lanes, x: Columns, orders: tuple[int, int], stride: int
) -> Float[np.ndarray, " series"]:
    """An upper bound on each series' statistic, since more rows cannot lower an RSS.

    So a change within a stride leaves at least the RSS of the strides before it and after it.
    """
    (before, after), rows = orders, len(z) - orders[0]
    fixed = np.column_stack([np.ones(rows), x[before:]])
    sums = _sums_of_products(z, fixed, max(orders), stride)
    place = {pair: index for index, pair in enumerate(sums)}
    table = np.stack(list(sums.values()), axis=1)

    def running_rss(parts: Float[np.ndarray, "stride pair series"], order: int) -> Sums:
        # NumPy's own cumsum is several times slower down the first axis.
        totals = np.stack(list(itertools.accumulate(parts)), axis=1)
        kept = [*range(-fixed.shape[1], 0), *range(1, order + 1), 0]
        triangle = [
            [totals[place[min(i, j), max(i, j)]] for j in kept[row:]] for row, i in enumerate(kept)
        ]
        return eliminate(triangle, [ridge(row[0]) for row in triangle[:-1]])

    early, late = running_rss(table, before), running_rss(table[::-1], after)[::-1]
    whole = early[-1] if before <= after else late[0]
    outside = np.zeros_like(early)
    outside[1:] += early[:-1]
    outside[:-1] += late[1:]
    return rows - outside.min(axis=0) / np.maximum(whole / rows, arithmetic_floor(z.dtype))


def _sums_of_products(
    z: Lanes, fixed: Columns, order: int, stride: int
) -> dict[tuple[int, int], Sums]:
    """Sums of products over each stride, by pair: of lags, and of fixed columns from the end."""
    (rows, count), series = fixed.shape, z.shape[1]
    if len(z) < rows + order:
        # As in the scan, lags from before the series are zero.
        z = np.concatenate([np.zeros((order, series)), z])
    columns = {lag: z[len(z) - rows - lag :][:rows] for lag in range(order + 1)}
    columns |= {i: np.broadcast_to(fixed[:, i, None], (rows, series)) for i in range(-count, 0)}
    firsts = np.arange(0, rows, stride)
    lasts = np.minimum(firsts + stride, rows) - 1
    heads, tails = ({i: one[at] for i, one in columns.items()} for at in (firsts, lasts))

    sums: dict[tuple[int, int], Sums] = {}
    for i, j in itertools.combinations_with_replacement(range(-count, order + 1), 2):
        # A further lag of both moves the stride back a row. The intercept is its own lag.
        if i > 0 or (i == -count and j > 0):
            a, b = (i - 1 if i > 0 else i), j - 1
            sums[i, j] = sums[a, b] + heads[i] * heads[j] - tails[a] * tails[b]
        else:
            one, other, cut, shape = columns[i], columns[j], firsts[-1], (-1, stride, series)
            full = np.einsum("brs,brs->bs", one[:cut].reshape(shape), other[:cut].reshape(shape))
            sums[i, j] = np.vstack([full, np.einsum("rs,rs->s", one[cut:], other[cut:])])
    return sums
