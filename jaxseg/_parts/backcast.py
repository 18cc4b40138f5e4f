"""The values before the series, predicted backwards from those after."""

import math
from typing import Self

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from jaxseg._contract.description import Chooser, Details, Part, Stored
from jaxseg._contract.rows import Rows
from jaxseg._drive.requests import Steps, done
from jaxseg._families.autoregression.piece_costs import MOST_STATED
from jaxseg._families.gaussian.fit import GaussianFit

_ROWS_FITTED = 300


class Backcast(Part):
    """Without it the lags before the series are its first value. It costs as much as a position."""

    stage = rank = 30

    @classmethod
    def propose(cls, chooser: Chooser[GaussianFit]) -> Steps[None]:
        """A short first segment may only be there to supply the lags of a high order."""
        best, order = chooser.best, chooser.best.family.limits.max_order
        is_early = best.breaks and best.breaks[0] < 4 * order and best.rows.n > 6 * order
        if is_early and best.regressions.orders[1] > MOST_STATED and not best.description.part(cls):
            yield from chooser.consider((yield from best.description.with_part(cls())))

    def apply(self, rows: Rows) -> Steps[Rows]:
        """Predicts each value by an autoregression on those that follow, fitted near the start."""
        z, order = rows.values, len(rows.past)
        windows = sliding_window_view(z[order : order + _ROWS_FITTED], order + 1)
        later = np.column_stack([windows[:, 1:], np.ones(len(windows))])
        weights, values = np.linalg.lstsq(later, windows[:, 0])[0], z[:order].tolist()
        for _ in range(order):
            values.insert(0, float(np.clip(weights @ [*values[:order], 1], -1e3, 1e3)))
        past = np.array(values[:order][::-1])
        return done(rows._replace(past=past, nats=rows.nats + math.log(rows.n)))

    def stored(self) -> Stored:
        return {"backcast": [True]}

    @classmethod
    def restored(cls, details: Details) -> Self | None:
        return cls() if "backcast" in details else None
