"""The choice of the number of breaks, on made-up costs that are as awkward as can be."""

import math

import numpy as np

from jaxseg._search.control import Control
from jaxseg._search.counts import BreakPath, Price, Search
from jaxseg._search.problem import Problem


class TabulatedSearch(Search):
    """Answers each sweep from a table of the least cost at each count."""

    def __init__(self, costs):
        super().__init__(Problem(None, None, np.array([1000]), None, None), None, Control())
        self.costs, self.sweeps = costs, []

    def _sweep(self, rows, penalty, chained):
        self.sweeps.append(chained)
        counts = np.arange(len(self.costs))
        if chained:
            chosen = np.minimum(np.arange(penalty.shape[1]), counts[-1])
        else:
            chosen = [np.argmin(self.costs + price * counts) for price in penalty[0]]
        yield [BreakPath(np.arange(m), self.costs[m]) for m in chosen]


def test_finds_the_best_count_whatever_the_costs():
    rng, price = np.random.default_rng(0), Price(per_break=5.0, log=True)
    refined = recounted = 0
    for _ in range(3000):
        counts = np.arange(rng.integers(2, 200))
        log = np.log(np.maximum(counts, 1))
        # The criterion is nearly flat in the count, so any count may win.
        total = rng.normal(0, 10 ** rng.uniform(-3, 0), len(counts))
        total[0] += rng.normal(0, 1)
        search = TabulatedSearch(total - log - 5 * counts)
        (path,) = search.best([price], None, None)
        assert len(path.breaks) == total.argmin()
        assert math.isclose(price.total(path), total.min(), abs_tol=1e-9)
        refined += search.sweeps.count(False) > 1
        recounted += True in search.sweeps
    assert refined > 100
    assert recounted > 10
