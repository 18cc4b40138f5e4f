"""Simulated piecewise ARMA series with known breaks."""

import itertools
from typing import NamedTuple

import numpy as np

_BURN_IN = 200
# A break counts as found when it is this close to the true one.
MARGIN = 50


class Regime(NamedTuple):
    ar: tuple[float, ...] = ()
    ma: float = 0.0
    sd: float = 1.0


class Design(NamedTuple):
    breaks: tuple[int, ...]
    regimes: tuple[Regime, ...]
    n: int = 1024

    def simulate(self, count: int, seed: int) -> np.ndarray:
        """A (count, n) array. Lags carry over from one regime to the next."""
        noise = np.random.default_rng(seed).standard_normal((count, _BURN_IN + self.n)).T.copy()
        y = np.zeros_like(noise)
        edges = [2, *(_BURN_IN + position for position in (*self.breaks, self.n))]
        for regime, span in zip(self.regimes, itertools.pairwise(edges), strict=True):
            for t in range(*span):
                past = sum(phi * y[t - lag] for lag, phi in enumerate(regime.ar, start=1))
                y[t] = past + regime.sd * (noise[t] + regime.ma * noise[t - 1])
        return np.ascontiguousarray(y[_BURN_IN:].T)

    def is_correct(self, breaks: np.ndarray | list[int]) -> bool:
        """The right number of breaks, each within `MARGIN` of its true position."""
        if len(breaks) != len(self.breaks):
            return False
        return bool(np.all(np.abs(np.subtract(breaks, self.breaks)) <= MARGIN))


def _ar1(*coefficients: float) -> tuple[Regime, ...]:
    return tuple(Regime((phi,)) for phi in coefficients)


DESIGNS = {
    "dyadic": Design((512, 768), (Regime((0.9,)), Regime((1.69, -0.81)), Regime((1.32, -0.81)))),
    "short": Design((50,), _ar1(0.75, -0.5)),
    "arma": Design((512, 768), (Regime((-0.9,), 0.7), Regime((0.9,)), Regime(ma=-0.7))),
    "ma1": Design((400,), (Regime(ma=0.9), Regime(ma=-0.9)), n=1000),
    "flips": Design((400, 612), _ar1(0.4, -0.6, 0.5)),
    "variance": Design((400, 750), tuple(Regime((0.5,), sd=sd) for sd in (1, 2, 1))),
    "persistence": Design((400, 750), _ar1(0.5, 0.9, 0.3)),
    "none": Design((), _ar1(0.7)),
    "near unit root": Design((), _ar1(0.99)),
}


def every_500(n: int) -> Design:
    """A break every 500 points, through a cycle of three AR(2) or lower regimes."""
    cycle = itertools.cycle([Regime((0.9,)), Regime((1.32, -0.81)), Regime((-0.4,))])
    breaks = tuple(range(500, n, 500))
    return Design(breaks, tuple(itertools.islice(cycle, len(breaks) + 1)), n)
