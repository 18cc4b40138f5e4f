"""Linear Gaussian models whose segments are fitted in closed form, so that one search is exact."""

import abc
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float

from jaxseg._models.base import Design, Likelihood, Segment, Walk
from jaxseg._models.costing import Costing, Prepared
from jaxseg._models.dynamics import Dynamics
from jaxseg._models.scaling import AnyArray, Standardised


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
    @abc.abstractmethod
    def standardise(self, design: AnyArray) -> Standardised:
        """Remove whatever the answer must not depend on, from one design or a stack of them."""

    @abc.abstractmethod
    def prepared(self, series: Standardised) -> Prepared: ...

    @abc.abstractmethod
    def fit(self, spans: Sequence[Span]) -> list[Segment]:
        """Fit chosen segments, of any series, on the host."""

    @abc.abstractmethod
    def dynamics(self, segment: Segment) -> Dynamics: ...

    def log_density(
        self, design: Design, segment: Segment, start: int, stop: int
    ) -> Float[np.ndarray, " stop-start"]:
        """That of each row given its past. Zero where the lags would fall before the series."""
        dynamics, first = self.dynamics(segment), min(max(start, segment.order), stop)
        rows = design.reshape(len(design), -1)[first - segment.order : stop]
        values, regressors = np.split(rows, [dynamics.channels], axis=1)
        density = np.zeros(stop - start)
        if first < stop:
            drift = dynamics.drift(regressors[segment.order :])
            density[first - start :] = dynamics.log_density(values[..., None], drift)[:, 0]
        return density

    def walk(self, design: Design, request: Walk) -> Float[np.ndarray, "offset replicate"]:
        left, right = self.dynamics(request.left), self.dynamics(request.right)
        memory, first = max(left.order, right.order), request.left.stop - request.before
        rows = design.reshape(len(design), -1)
        regressors = rows[first : request.right.start + request.after, left.channels :]
        drifts = left.drift(regressors), right.drift(regressors)

        # Starting from the observed past needs no burn-in, and suits a unit root too.
        past = rows[np.maximum(np.arange(first - memory, first), 0), : left.channels]
        values = np.repeat(past[..., None], request.replicates, axis=2)
        values = left.extend(values, drifts[0][: request.before], request.rng)
        values = right.extend(values, drifts[1][request.before :], request.rng)
        gains = left.log_density(values, drifts[0]) - right.log_density(values, drifts[1])
        return np.cumsum(np.pad(gains, ((1, 0), (0, 0))), axis=0)
