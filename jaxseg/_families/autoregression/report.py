"""Whatever the default chose, its segments are reported as autoregressions in the input's units."""

import itertools

import numpy as np

from jaxseg._contract.answer import Segment
from jaxseg._contract.description import Fitted
from jaxseg._contract.dynamics import Dynamics
from jaxseg._contract.fit import Segments
from jaxseg._contract.scaling import standardise
from jaxseg._drive.requests import Steps
from jaxseg._families.autoregression.fit import fit_at_orders
from jaxseg._families.gaussian.costs import ROWS_A_PARAMETER


class ReportedAsAutoregressions(Fitted):
    """The parameters come from a new fit to the input, and the residuals from the description."""

    def segments(self) -> Steps[Segments]:
        outline, y = self.outline(), self.rows.observed
        starts, stops = np.array(self.edges[:-1]), np.array(self.edges[1:])
        orders = np.minimum(outline.orders, (stops - starts - 2) // ROWS_A_PARAMETER).clip(0)
        firsts = np.where(outline.fresh, starts + orders, np.maximum(starts, orders))
        spans = list(zip(firsts.tolist(), stops.tolist(), strict=True))
        estimates = yield fit_at_orders(standardise(y), spans, orders.tolist())
        residuals, edges = y - self.predictions(), itertools.pairwise(self.edges)
        return tuple(
            Segment(start, stop, order, params, stderr, cost, residuals[start:stop].copy(), flat)
            for (start, stop), order, cost, (params, stderr, flat) in zip(
                edges, orders.tolist(), outline.costs.tolist(), estimates, strict=True
            )
        )

    def dynamics(self, segment: Segment) -> Dynamics:
        return Dynamics.named(segment.params, segment.order, channels=None)
