"""The code length of a series under joined lines, with the noise fitted to suit them."""

import math
from typing import Any, NamedTuple

import numpy as np

from jaxseg._contract.answer import Observed
from jaxseg._contract.rows import Vector
from jaxseg._contract.scaling import standardise
from jaxseg._families.gaussian.costs import SETTLED
from jaxseg._families.hinges.noise import STRONGEST, Whitener, burg, whitener
from jaxseg._families.hinges.search import Breaks, BrokenLine, Hinges

Partials = tuple[float, ...]

# A bend gains as much from a short random walk as from a long one, so its price stops falling here.
_LEAST_PRICED = 100


class Candidate(NamedTuple):
    """Breaks with their own noise, as partial autocorrelations, and the criterion of both."""

    nats: float
    breaks: Breaks
    partials: Partials


def past_nats(whiten: Whitener) -> Vector:
    """What each row costs more for having too little past.

    Near a random walk the first value could be anything, but the level then states it. So what the
    series' information on its level lacks of one row's is given back.
    """
    nats, ones = whiten.nats, whiten(np.ones((len(whiten.filters), 1)))
    nats[0] += min(math.log(float(np.sum(ones**2))) / 2, 0)
    return nats


class Criterion:
    """One series without its units. `price` is that of a break."""

    def __init__(self, observed: Observed, max_order: int, penalty: float | None) -> None:
        y, self.times = np.ascontiguousarray(observed.T)
        values, *units = standardise(y)
        self.values = np.asarray(values)
        self.centre, self.scale, self.floor = map(float, units)
        self.n, self._max_order = len(y), max_order
        self._parameter = math.log(max(self.n, SETTLED)) / 2
        # A break states its place and its change of slope.
        self.price = 1.5 * math.log(max(self.n, _LEAST_PRICED)) if penalty is None else penalty
        self._white = self.under(())
        self._sketches: dict[Breaks, Candidate] = {}
        self._fits: dict[Breaks, Candidate] = {}

    def under(self, partials: Partials) -> Hinges:
        return Hinges(self.values, self.times, whitener(partials, self.times))

    def variance(self, rss: float, breaks: int) -> float:
        """The level, the first slope and each break's place and turn take a degree of freedom."""
        return max(rss / max(self.n - 2 - 2 * breaks, 1), self.floor)

    def line_nats(self, rss: float, breaks: int) -> float:
        """The part of the criterion that depends on the breaks, if the lags are held."""
        variance = self.variance(rss, breaks)
        return (
            self.n * math.log(2 * math.pi * variance) + rss / variance
        ) / 2 + breaks * self.price

    def shared_nats(self, order: int) -> float:
        """The units, and the price of the first line and of the noise."""
        prices = (3 + order) * self._parameter + math.log(max(order, 1))
        return self.n * math.log(self.scale) + prices

    def sketch(self, breaks: Breaks) -> Candidate:
        """With the noise of the ordinary residuals, which is quick, and flatters many breaks."""
        if breaks not in self._sketches:
            residuals = BrokenLine(self._white, breaks).innovations
            partials = burg(residuals, self.times, self._max_order)
            left = float(residuals @ residuals) * np.cumprod([1, *(1 - np.square(partials))])
            costs = [
                self.line_nats(rss, len(breaks)) + self.shared_nats(k) for k, rss in enumerate(left)
            ]
            self._sketches[breaks] = self._candidate(breaks, partials[: int(np.argmin(costs))])
        return self._sketches[breaks]

    def fit(self, breaks: Breaks) -> Candidate:
        """With the first partial autocorrelation by restricted likelihood.

        Lines take up the slow part of a noise, so its residuals look less persistent than it is.
        That would make slopes too sure, and find breaks in a random walk.
        """
        if breaks not in self._fits:
            found = [self._candidate(breaks, ())]
            later = self.sketch(breaks).partials[1:]
            for rest in dict.fromkeys([(), later]) if self._max_order else ():
                found.append(self._candidate(breaks, (self._persistence(breaks, rest), *rest)))
            self._fits[breaks] = min(found)
        return self._fits[breaks]

    def _candidate(self, breaks: Breaks, partials: Partials) -> Candidate:
        line = BrokenLine(self.under(partials), breaks)
        nats = self.line_nats(line.rss, len(breaks)) + float(past_nats(line.hinges.whiten).sum())
        return Candidate(nats + self.shared_nats(len(partials)), breaks, partials)

    def _persistence(self, breaks: Breaks, rest: Partials) -> float:
        from scipy.optimize import minimize_scalar

        freedom = self.n - 2 - len(breaks)

        def restricted(angle: float) -> float:
            line = BrokenLine(self.under((math.sin(angle), *rest)), breaks)
            fit = freedom / 2 * math.log(max(line.rss, freedom * self.floor))
            return fit + float(line.hinges.whiten.nats.sum()) + line.log_volume

        # The arcsine of a correlation has the same standard error everywhere.
        widest = math.asin(STRONGEST)
        options: Any = {"xatol": 0.02 / math.sqrt(self.n)}
        return math.sin(minimize_scalar(restricted, bounds=(-widest, widest), options=options).x)
