"""The fit of joined lines: their slopes with standard errors, and the intervals of their breaks."""

import functools
import itertools
import math
from collections.abc import Sequence

import numpy as np
from jaxtyping import Float, Int

from jaxseg._contract.account import Account, Difference
from jaxseg._contract.answer import Curves, Segment, Solved
from jaxseg._contract.dynamics import Dynamics
from jaxseg._contract.fit import BreakErrors, Segments
from jaxseg._contract.model import Likelihood
from jaxseg._contract.profile import Profile, likely_errors
from jaxseg._drive.requests import Steps, done
from jaxseg._families.fits import SeriesFit
from jaxseg._families.hinges.noise import autocovariances, coefficients
from jaxseg._families.hinges.search import BrokenLine
from jaxseg._models.trend.criterion import Criterion, Partials, past_nats
from jaxseg._search.counts import Price

# The lines are fitted again at one in this many of the quantiles of each break's place.
_STRIDE = 40


def noise_estimates(criterion: Criterion, line: BrokenLine, partials: Partials) -> dict[str, float]:
    """The noise's coefficients and deviation, each with its asymptotic standard error."""
    lags, n = np.arange(len(partials)), criterion.n
    information = n * autocovariances(partials, 0)[np.abs(lags[:, None] - lags)]
    errors = np.sqrt(np.abs(np.linalg.inv(information).diagonal()))
    found: dict[str, float] = {}
    for lag, phi, error in zip(lags + 1, coefficients(partials), errors, strict=True):
        found |= {f"ar{lag}": float(phi), f"ar{lag}_se": float(error)}
    sigma = criterion.scale * math.sqrt(criterion.variance(line.rss, len(line.breaks)))
    return found | {"sigma": sigma, "sigma_se": sigma / math.sqrt(2 * n)}


class TrendFit(SeriesFit[Likelihood]):
    def __init__(self, likelihood: Likelihood, solved: Solved, criterion: Criterion) -> None:
        super().__init__(likelihood, solved)
        partials = tuple(self.findings.details["partials"].tolist())
        self._criterion, self._order = criterion, len(partials)
        self._line = BrokenLine(criterion.under(partials), tuple(self.edges[1:-1]))
        self._variance = criterion.variance(self._line.rss, len(self._line.breaks))

    def segments(self) -> Steps[Segments]:
        line, shared, scale = self._line, self.findings.shared, self._criterion.scale
        noise = {name: value for name, value in shared.items() if not name.endswith("_se")}
        noise_errors = {name: shared[f"{name}_se"] for name in noise}
        residuals = scale * line.innovations / line.hinges.whiten.filters[:, 0]
        levels, slopes = self._criterion.centre + scale * line.heights[:-1], scale * line.slopes
        errors = self._errors((yield from self.break_errors((), 0)))
        columns = np.column_stack([levels, slopes, errors, self._costs(line)]).tolist()
        return tuple(
            Segment(
                start=start,
                stop=stop,
                order=self._order,
                params={"level": level, "slope": slope, **noise},
                stderr={"level": level_error, "slope": slope_error, **noise_errors},
                cost=cost,
                residuals=residuals[start:stop],
                at_floor=self._variance <= self._criterion.floor,
            )
            for (start, stop), (level, slope, level_error, slope_error, cost) in zip(
                itertools.pairwise(self.edges), columns, strict=True
            )
        )

    def segment_costs(self, breaks: Int[np.ndarray, " break"]) -> Steps[Sequence[float]]:
        return done(self._costs(BrokenLine(self._line.hinges, tuple(breaks.tolist()))).tolist())

    def break_price(self) -> Price:
        return Price(self._criterion.price)

    def break_errors(self, segments: Segments, seed: int) -> Steps[BreakErrors]:
        return likely_errors(self.edges, self._profile, self.rules.min_size)

    def account(self, segments: Segments) -> Account:
        slopes = itertools.pairwise(segment.params["slope"] for segment in segments)
        own = [[Difference("trend", 0, math.inf, *pair)] for pair in slopes]
        # More persistent noise can stand in for a bend, so the noise is fitted again without it.
        breaks = self._line.breaks
        fewer = (self._criterion.fit(breaks[:k] + breaks[k + 1 :]) for k in range(len(breaks)))
        evidence = np.array([one.nats for one in fewer]) - self.answer.criterion
        return Account(evidence=evidence, own=own, questions=())

    def dynamics(self, segment: Segment) -> Dynamics:
        return Dynamics.named(segment.params, segment.order, channels=None)

    def scores(self) -> Float[np.ndarray, "time 1"]:
        is_measured = self._variance > self._criterion.floor
        return self._line.innovations[:, None] / (self._variance**0.5 if is_measured else np.nan)

    def curves(self) -> Curves:
        criterion, line = self._criterion, self._line.values
        level = criterion.centre + criterion.scale * line
        spread = 2 * criterion.scale * np.sqrt(np.mean((criterion.values - line) ** 2))
        return Curves(level, level, level - spread, level + spread)

    @functools.cached_property
    def _regains(self) -> Float[np.ndarray, "time break"]:
        return self._line.regains() / (2 * self._variance)

    def _profile(self, index: int, low: int, high: int) -> Steps[Profile]:
        return done(-self._regains[low : high + 1, index])

    def _costs(self, line: BrokenLine) -> Float[np.ndarray, " segment"]:
        each = math.log(2 * math.pi * self._variance) / 2
        each += self._criterion.shared_nats(self._order) / self.rules.n
        nats = line.innovations**2 / (2 * self._variance) + past_nats(line.hinges.whiten) + each
        return np.add.reduceat(nats, [0, *line.breaks])

    def _errors(self, moves: BreakErrors) -> Float[np.ndarray, "segment 2"]:
        """The standard errors of each level and slope, with what they vary as each break moves."""
        line, starts = self._line, self.edges[:-1]
        heights, slopes = line.variances()
        variances = self._variance * np.array([heights[:-1], slopes])
        own = np.array([line.heights[:-1], line.slopes])
        for index, drawn in enumerate(moves[:, _STRIDE // 2 :: _STRIDE]):
            for move, count in zip(*np.unique(drawn, return_counts=True), strict=True):
                breaks = list(line.breaks)
                breaks[index] -= int(move)
                moved = BrokenLine(line.hinges, tuple(breaks))
                variances += count / len(drawn) * ([moved.values[starts], moved.slopes] - own) ** 2
        return self._criterion.scale * np.sqrt(variances).T
