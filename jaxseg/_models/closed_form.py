"""Linear Gaussian models whose segments are fitted in closed form, so that one search is exact."""

import abc
import dataclasses
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float

from jaxseg._models.base import Likelihood, Observed, Segment, Walk
from jaxseg._models.dynamics import Dynamics, indexed
from jaxseg._models.scaling import Standardised
from jaxseg._search.costs import AnyArray, Costing, Prepared

# The rows that a segment needs for each further lag that it is simulated with, and the most used.
_ROWS_A_LAG, _MOST_ROWS = 10, 50_000


class Span(NamedTuple):
    """A segment to fit. Positions count from the start of the series."""

    series: Standardised
    start: int
    stop: int
    min_size: int


def shortest_length(order: Any, min_size: Any, channels: int = 1) -> Any:
    """The least length that may take this order. Without it an exact search finds overfits."""
    return min_size + 2 * channels * order


class ClosedForm(Likelihood, Costing):
    # None for a model of one series, whose parameters have no index.
    channels: int | None

    @abc.abstractmethod
    def standardise(self, observed: AnyArray) -> Standardised:
        """Remove whatever the answer must not depend on, from one series or a stack of them."""

    @abc.abstractmethod
    def prepared(self, series: Standardised) -> Prepared: ...

    def prepare(self, series: Sequence[Observed]) -> Prepared:
        return self.prepared(self.standardise(np.stack(series)))

    @abc.abstractmethod
    def fit(self, spans: Sequence[Span]) -> list[Segment]:
        """Fit chosen segments, of any series, on the host."""

    @abc.abstractmethod
    def dynamics(self, segment: Segment) -> Dynamics: ...

    def log_density(
        self, observed: Observed, segment: Segment, start: int, stop: int
    ) -> Float[np.ndarray, " stop-start"]:
        """That of each row given its past. Zero where the lags would fall before the series."""
        dynamics, first = self.dynamics(segment), min(max(start, segment.order), stop)
        rows = observed.reshape(len(observed), -1)[first - segment.order : stop]
        values, regressors = np.split(rows, [dynamics.channels], axis=1)
        density = np.zeros(stop - start)
        if first < stop:
            drift = dynamics.drift(regressors[segment.order :])
            density[first - start :] = dynamics.log_density(values[..., None], drift)[:, 0]
        return density

    def source(self, observed: Observed, segment: Segment, neighbour: Segment) -> Segment:
        """The segment with the lags of both.

        Lags too faint to pay for themselves still pull a break towards the side that lacks them.
        """
        own, order = self.dynamics(segment), neighbour.order
        c, first = own.channels, max(segment.start, self.initial_values, order)
        stop = min(segment.stop, first + _MOST_ROWS)
        if order <= segment.order or segment.at_floor or stop - first < _ROWS_A_LAG * c * order:
            return segment
        values = observed.reshape(len(observed), -1)[:, :c]
        past = np.hstack([values[first - lag : stop - lag] for lag in range(1, order + 1)])
        errors = segment.residuals.reshape(-1, c)[first - segment.start : stop - segment.start]
        centre, units = past.mean(axis=0), np.tile(own.sigma, order)
        slopes = np.linalg.lstsq((past - centre) / units, errors)[0] / units[:, None]
        changes = dict(zip(indexed("intercept", self.channels, 1), -centre @ slopes, strict=True))
        for lag, matrix in enumerate(slopes.reshape(order, c, c).mT, start=1):
            changes.update(zip(indexed(f"ar{lag}", self.channels, 2), matrix.ravel(), strict=True))
        moved = {name: segment.params.get(name, 0.0) + x for name, x in changes.items()}
        return dataclasses.replace(segment, order=order, params={**segment.params, **moved})

    def walk(self, observed: Observed, request: Walk) -> Float[np.ndarray, "offset replicate"]:
        left, right = self.dynamics(request.left), self.dynamics(request.right)
        memory, first = max(left.order, right.order), request.left.stop - request.before
        rows = observed.reshape(len(observed), -1)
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
        # A fit flatters its own segment, by a nat for each parameter, as in Akaike's criterion.
        flattery = [len(s.params) / (s.stop - s.start) for s in (request.left, request.right)]
        gains[: request.before] -= flattery[0]
        gains[request.before :] += flattery[1]
        return np.cumsum(np.pad(gains, ((1, 0), (0, 0))), axis=0)
