"""Linear Gaussian models whose segments are fitted in closed form, so that one search is exact."""

import abc
import dataclasses
import functools
import itertools
import math
from collections.abc import Sequence
from typing import TypeVar

import numpy as np
from jaxtyping import Float

from jaxseg._contract.answer import Answer, Findings, Observed, Segment, Solved
from jaxseg._contract.dynamics import Dynamics, indexed
from jaxseg._contract.fit import Segments
from jaxseg._contract.model import Likelihood
from jaxseg._contract.scaling import Standardised
from jaxseg._drive.requests import Steps, gathered
from jaxseg._families.autoregression.refine import refine
from jaxseg._families.fits import SimulatedFit, Walk
from jaxseg._families.regression.fit import LeastSquares, Span
from jaxseg._search.costs import AnyArray, Costing, Prepared
from jaxseg._search.counts import BreakPath
from jaxseg._search.rules import Rules

# The rows that a segment needs for each further lag that it is simulated with, and the most used.
_ROWS_A_LAG, _MOST_ROWS = 10, 50_000


def optimism(segment: Segment) -> float:
    """How much a fit overstates each of its rows: a nat in all for each parameter, as in AIC."""
    return len(segment.params) / (segment.stop - segment.start)


class ClosedForm(Likelihood, Costing):
    # None for a model of one series, whose parameters have no index.
    channels: int | None

    @abc.abstractmethod
    def standardise(self, observed: AnyArray) -> Standardised:
        """Remove whatever the answer must not depend on, from one series or a stack of them."""

    @abc.abstractmethod
    def prepared(self, series: Standardised) -> Prepared: ...

    def prepare(self, series: Sequence[Observed]) -> Prepared:
        return self.prepared(self.standardise(np.asarray(series)))

    @property
    @abc.abstractmethod
    def least_squares(self) -> LeastSquares:
        """What fits the chosen segments, on the host."""

    @abc.abstractmethod
    def dynamics(self, segment: Segment) -> Dynamics: ...

    def search(self, observed: Observed, rules: Rules) -> Steps[Answer]:
        if rules.is_unbroken:
            return self._unbroken(observed, rules)
        (path,) = yield rules.query(self, observed)
        return self._answer(observed, rules, path)

    def by_count(self, solved: Solved, most: int) -> Steps[list[Answer]]:
        observed, rules, _ = solved
        if most == 0:
            return [self._unbroken(observed, rules)]
        paths = yield rules.query(self, observed, max_breaks=most, every_count=True)
        return [self._answer(observed, rules.with_count(len(p.breaks)), p) for p in paths]

    def _answer(self, observed: Observed, rules: Rules, path: BreakPath) -> Answer:
        if rules.step == 1:
            return Answer(self.initial_values + path.breaks, rules.price.total(path), Findings())
        series = self.standardise(observed)

        def fit(*edges: int) -> list[Segment]:
            spans = itertools.pairwise(edges)
            return self.least_squares.segments(
                [Span(series, *span, rules.min_size) for span in spans]
            )

        breaks = self.initial_values + rules.step * path.breaks
        segments = refine(breaks, fit, functools.partial(self.log_density, observed), rules)
        starts = np.array([segment.start for segment in segments[1:]], np.int64)
        path = BreakPath(starts, math.fsum(segment.cost for segment in segments))
        return Answer(starts, rules.price.total(path), Findings(exact=False))

    def _unbroken(self, observed: Observed, rules: Rules) -> Answer:
        (whole,) = self.least_squares.segments(
            [Span(self.standardise(observed), 0, rules.n, rules.min_size)]
        )
        path = BreakPath(np.zeros(0, np.int64), whole.cost)
        return Answer(path.breaks, rules.price.total(path), Findings(exact=rules.step == 1))

    def log_density(
        self, observed: Observed, segment: Segment, start: int, stop: int
    ) -> Float[np.ndarray, " stop-start"]:
        """Each row's log-density given its past, or zero if its lags fall before the series."""
        dynamics, first = self.dynamics(segment), min(max(start, segment.order), stop)
        rows = observed.reshape(len(observed), -1)[first - segment.order : stop]
        values, regressors = np.split(rows, [dynamics.channels], axis=1)
        density = np.zeros(stop - start)
        if first < stop:
            drift = dynamics.drift(regressors[segment.order :])
            density[first - start :] = dynamics.log_density(values[..., None], drift)[:, 0]
        return density


Own = TypeVar("Own", bound=ClosedForm)


class LinearFit(SimulatedFit[Own]):
    """The fit of a `ClosedForm`, in which each segment is a linear process."""

    def segments(self) -> Steps[Segments]:
        return (yield _segments(self, key=(id(self.likelihood), self.rules.n, self.rules.min_size)))

    def costs(self) -> tuple[Costing, Observed]:
        return self.likelihood, self.observed

    def dynamics(self, segment: Segment) -> Dynamics:
        return self.likelihood.dynamics(segment)

    def rows_to_refit(self, segment: Segment, neighbour: Segment) -> slice | None:
        """The rows from which a segment can estimate its neighbour's further lags, if any.

        Lags too faint to pay for themselves still pull a break towards the side that lacks them.
        """
        c, order = self.likelihood.channels or 1, neighbour.order
        first = max(segment.start, self.rules.initial_values, order)
        stop = min(segment.stop, first + _MOST_ROWS)
        if order <= segment.order or segment.at_floor or stop - first < _ROWS_A_LAG * c * order:
            return None
        return slice(first, stop)

    def source(self, segment: Segment, neighbour: Segment) -> Segment:
        """The segment, refitted with its neighbour's further lags."""
        if (rows := self.rows_to_refit(segment, neighbour)) is None:
            return segment
        c, order, first, stop = (
            self.likelihood.channels or 1,
            neighbour.order,
            rows.start,
            rows.stop,
        )
        values = self.observed.reshape(self.rules.n, -1)[:, :c]
        past = np.hstack([values[first - lag : stop - lag] for lag in range(1, order + 1)])
        errors = segment.residuals.reshape(-1, c)[first - segment.start : stop - segment.start]
        sigma = [segment.params[name] for name in indexed("sigma", self.likelihood.channels, 1)]
        centre, units = past.mean(axis=0), np.array(sigma * order)
        slopes = np.linalg.lstsq((past - centre) / units, errors)[0] / units[:, None]
        changes = dict(
            zip(indexed("intercept", self.likelihood.channels, 1), -centre @ slopes, strict=True)
        )
        for lag, matrix in enumerate(slopes.reshape(order, c, c).mT, start=1):
            changes.update(
                zip(indexed(f"ar{lag}", self.likelihood.channels, 2), matrix.ravel(), strict=True)
            )
        moved = {name: segment.params.get(name, 0.0) + x for name, x in changes.items()}
        return dataclasses.replace(segment, order=order, params={**segment.params, **moved})

    def walk(self, request: Walk) -> Float[np.ndarray, "offset replicate"]:
        left, right = self.dynamics(request.left), self.dynamics(request.right)
        memory, first = max(left.order, right.order), request.left.stop - request.before
        rows = self.observed.reshape(self.rules.n, -1)
        regressors = rows[first : request.right.start + request.after, left.channels :]
        drifts = left.drift(regressors), right.drift(regressors)

        # Starting from the observed past needs no burn-in, and suits a unit root too.
        past = rows[np.maximum(np.arange(first - memory, first), 0), : left.channels]
        values = np.repeat(past[..., None], request.replicates, axis=2)
        for source, part in zip(
            request.sources, np.split(regressors, [request.before]), strict=True
        ):
            process = self.dynamics(source)
            values = process.extend(values, process.drift(part), request.rng)
        gains = left.log_density(values, drifts[0]) - right.log_density(values, drifts[1])
        gains[: request.before] -= optimism(request.left)
        gains[request.before :] += optimism(request.right)
        return np.cumsum(np.pad(gains, ((1, 0), (0, 0))), axis=0)


@gathered
def _segments(asked: list[tuple]) -> list[Segments]:
    """Fit the segments of series that share their likelihood, length and `min_size`."""
    fits: list[LinearFit] = [fit for (fit,) in asked]
    likelihood, min_size = fits[0].likelihood, fits[0].rules.min_size
    scaled = likelihood.standardise(np.stack([fit.observed for fit in fits]))
    spans = [
        Span(Standardised(*alone), start, stop, min_size)
        for fit, *alone in zip(fits, *scaled, strict=True)
        for start, stop in itertools.pairwise(fit.edges)
    ]
    segments = iter(likelihood.least_squares.segments(spans))
    return [tuple(itertools.islice(segments, len(fit.edges) - 1)) for fit in fits]
