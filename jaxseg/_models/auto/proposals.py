"""One sweep that proposes breaks at several prices."""

from jaxseg._drive.requests import Steps
from jaxseg._models.auto.fitted import Breaks
from jaxseg._models.auto.pieces import Freedom
from jaxseg._search.costs import Costing, Prepared
from jaxseg._search.counts import Price
from jaxseg._search.queries import Query

# Multiples of the price of a break. The first search takes the higher ones, since whatever the
# plain description lacks comes out as breaks.
STRICT, BOTH_WAYS = (1, 2, 3, 4), (0.5, 1, 2, 4)
# A description within this many nats of the best may pass it with breaks of its own.
NEAR = 10.0
MOST_SEARCHES = 6


def propose(
    costs: tuple[Costing, Prepared],
    price: float,
    freedom: Freedom,
    multiples: tuple[float, ...] = BOTH_WAYS,
) -> Steps[list[Breaks]]:
    """The optimum at each multiple of the price."""
    if freedom.n < 2 * freedom.min_size:
        return [()] * len(multiples)
    paths = yield Query(*costs, freedom.n, freedom.min_size, Price(price), multiples=multiples)
    return [tuple(path.breaks.tolist()) for path in paths]
