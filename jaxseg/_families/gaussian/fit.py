"""What a fit of Gaussian segments gives: residuals, curves, intervals and simulations."""

import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np
from jaxtyping import Bool, Float

from jaxseg._contract.account import Account
from jaxseg._contract.answer import Curves
from jaxseg._contract.description import Description, Outline, Part
from jaxseg._contract.dynamics import Dynamics
from jaxseg._contract.fit import Segments
from jaxseg._contract.profile import Profile
from jaxseg._contract.replicas import Replica, linear_replica
from jaxseg._contract.rows import Rows, Vector
from jaxseg._contract.weighting import Squares, Weighting
from jaxseg._drive.requests import Steps
from jaxseg._families.autoregression.report import ReportedAsAutoregressions
from jaxseg._families.gaussian.family import GaussianFamily, Regressions, lagged_stack

# A line is drawn wherever it explains this share of a segment's variance.
_DRIFT = 0.8
# A weighting's own likelihood is worked out at this many places at most, and from this many rows
# beyond them, for its memory.
_MOST_PLACES, _MEMORY = 257, 100
# Losses well under this many nats say little of what share a new fit recovers.
_SLIGHT = 3.0
# Held weights make a wild row's loss quadratic. What a new fit recovers of that was never lost, so
# the held loss counts as at most this many times the true one.
_OVERSTATED = 2.0


class GaussianFit(ReportedAsAutoregressions):
    """`noise_nats` is the code length of a noise that the segments share."""

    family: GaussianFamily
    _squares: Vector | None = None

    def __init__(
        self,
        description: Description,
        family: GaussianFamily,
        parts: Sequence[Part],
        rows: Rows,
        edges: Sequence[int],
        regressions: Regressions,
        noise_nats: float = 0.0,
    ) -> None:
        super().__init__(description, family, parts, rows, edges)
        self.regressions = regressions
        self.common_nats = rows.nats + rows.weight_nats + noise_nats
        self.nats = self.common_nats + sum(regressions.costs.tolist())
        self.nats += len(self.breaks) * family.price

    @property
    def variances(self) -> Vector:
        """The noise variance of each row's segment."""
        return self.regressions.by_row(self.regressions.variances)

    @property
    def squares(self) -> Vector:
        """The squared residuals, each in units of its segment's variance."""
        if self._squares is None:
            self._squares = self.regressions.residuals**2 / self.variances
        return self._squares

    def outline(self) -> Outline:
        own = self.regressions
        costs = own.costs + self.common_nats * own.lengths / self.rows.n
        return Outline(costs, own.orders, own.sloped, own.stated_values > 0)

    def predictions(self) -> Vector:
        predicted = self.rows.values - self.regressions.residuals + self.rows.offset
        return np.where(self._is_predicted(), self.in_input_units(predicted), np.nan)

    def scores(self) -> Float[np.ndarray, "time 1"]:
        scores = self.regressions.residuals / self.variances**0.5
        for part in self._weightings():
            scores = part.normal_scores(scores)
        is_measured = self._is_predicted() & (self.variances > self.rows.floor)
        return np.where(is_measured, scores, np.nan)[:, None]

    def curves(self) -> Curves:
        rows, (volatility, _) = self.rows, self._deviances(self.squares)
        level, spread = np.empty((2, rows.n))
        # Weights that follow the volatility would favour a level's calm stretches.
        weights = rows.weights if volatility is None else None
        spans = itertools.starmap(slice, itertools.pairwise(self.edges))
        for span, sloped in zip(spans, self.regressions.sloped, strict=True):
            z, w = rows.values[span], None if weights is None else weights[span]
            times = rows.times[span] - np.average(rows.times[span], weights=w)
            time_spread = np.average(times**2, weights=w)
            slope = np.average(times * z, weights=w) / max(time_spread, 1e-300)
            # A drifting random walk has no trend of its own, but a flat line would belie it.
            slope *= sloped or slope**2 * time_spread > _DRIFT * z.var()
            level[span] = np.average(z, weights=w) + slope * times
            spread[span] = np.average((z - level[span]) ** 2, weights=w) ** 0.5
        if volatility is not None:
            # Only the noise's part of the spread follows the volatility.
            swing = np.minimum(self.variances, spread**2) * (volatility - 1)
            spread = np.sqrt(np.maximum(spread**2 + swing, 0))
        middle = level + rows.offset
        lines = level, middle, middle - 2 * spread, middle + 2 * spread
        curves = Curves(*map(self.in_input_units, lines))
        if self.inverse() is None:
            return curves
        # Beyond a segment's own values, the inverse of a transform can stretch the band at will.
        least, greatest = (
            self.regressions.by_row(extreme.reduceat(rows.observed, self.edges[:-1]))
            for extreme in (np.minimum, np.maximum)
        )
        low, high = np.clip([curves.low, curves.high], least, greatest)
        return curves._replace(low=low, high=high)

    def replica(self, segments: Segments) -> Replica:
        rows, own, unit = self.rows, self.regressions, np.eye(1)
        sigmas = rows.scale * np.sqrt(own.variances[:, None])
        processes = [
            Dynamics(np.zeros(1), unit[:0], -weights[1 : 1 + order, None, None], sigma, unit)
            for weights, order, sigma in zip(own.filters, own.orders, sigmas, strict=True)
        ]
        noise: Any = "gaussian"
        for part in reversed(self._weightings()):
            noise = part.sampler(noise, self.squares)
        values = rows.centre + rows.scale * (rows.values + rows.offset)
        residuals = rows.scale * own.residuals
        return linear_replica(processes, self.edges, values, residuals, self.inverse(), noise)

    def account(self, segments: Segments) -> Account:
        return Account(
            questions=self.family.questions,
            values=self.rows.values[:, None],
            restore=self.in_input_units,
            weights=self.rows.weights,
            sloped=self.regressions.sloped,
        )

    def profile(self, index: int, low: int, high: int) -> Steps[Profile]:
        start, stop, places = self.edges[index], self.edges[index + 2], np.arange(low, high + 1)
        costs = yield from self.family.profile(self.rows, start, places, stop)
        return costs if self.rows.weights is None else self._unweighted(costs, index, places)

    def _unweighted(self, weighted: Profile, index: int, places: np.ndarray) -> Profile:
        """The profile of the noise's own likelihood, since weights favour the break they came from.

        That likelihood is taken with the neighbours' parameters held. Fitting those again is
        assumed to recover the same share of the loss as it does in the weighted profile.
        """
        assert self.rows.weights is not None
        own, (start, place, stop) = self.regressions, self.edges[index : index + 3]
        low, high = places[0], places[-1]
        first, last = max(low - _MEMORY, start), min(high + _MEMORY, stop)
        rows, lagged = np.arange(first, last), lagged_stack([self.rows])

        def squares(side: int, begin: int) -> Vector:
            residuals = lagged.filtered(np.array([[0, first, last]]), own.filters[side, None])
            is_stated = (rows >= begin) & (rows < begin + own.stated_values[side])
            return np.where(is_stated, 0, residuals[0, rows] ** 2 / own.variances[side])

        left, right = squares(index, start), squares(index + 1, place)
        stride = -(-len(places) // _MOST_PLACES)
        tried = np.unique([low, high, *places[(places - place) % stride == 0]])
        _, deviances = self._deviances(np.where(rows < tried[:, None], left, right))
        exact = np.interp(places, tried, deviances.sum(axis=1) / 2)
        held = np.cumsum(np.append(0, self.rows.weights[rows] * (left - right) / 2))[places - first]
        volume = places * np.log(own.variances[index] / own.variances[index + 1]) / 2
        curves = exact + volume, held + volume, weighted
        exact, held, weighted = (curve - curve[place - low] for curve in curves)
        held = np.minimum(np.abs(held), _OVERSTATED * np.abs(exact))
        return exact * np.clip((np.abs(weighted) + _SLIGHT) / (held + _SLIGHT), 0, 1)

    def _deviances(self, squares: Squares) -> tuple[Squares | None, Squares]:
        """The volatility if it varies, and twice minus each row's log-likelihood."""
        volatility = None
        for part in self._weightings():
            if (own := part.volatility(squares)) is not None:
                volatility, squares = own, squares / own
            squares = part.deviances(squares)
        return volatility, squares if volatility is None else squares + np.log(volatility)

    def _weightings(self) -> list[Weighting]:
        return [part for part in self.parts if isinstance(part, Weighting)]

    def _is_predicted(self) -> Bool[np.ndarray, " time"]:
        own = self.regressions
        firsts = np.maximum(np.array(self.edges[:-1]) + own.stated_values, own.orders)
        return np.arange(self.rows.n) >= own.by_row(firsts)
