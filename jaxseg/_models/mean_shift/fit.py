"""The fit of the mean-shift model: its levels, and the intervals of their shifts."""

import itertools
import math

import numpy as np
from jaxtyping import Float

from jaxseg._contract.account import Account, Difference
from jaxseg._contract.answer import Segment
from jaxseg._contract.dynamics import Dynamics
from jaxseg._contract.fit import Segments
from jaxseg._drive.requests import Steps, done
from jaxseg._families.fits import SimulatedFit, Walk
from jaxseg._families.levels import noise as noises
from jaxseg._families.levels.noise import ARNoise, fit_levels
from jaxseg._models.mean_shift.likelihood import Levels
from jaxseg._models.mean_shift.scaled import Scaled, shared_names
from jaxseg._search.costs import Costing, Prepared


class LevelFit(SimulatedFit[Levels]):
    def segments(self) -> Steps[Segments]:
        series, shared, edges = (
            Scaled(self.likelihood, self.observed),
            self.findings.shared,
            self.edges,
        )
        noise, slopes = series.restored(shared)
        z, sigma, order = series.net(slopes), shared["sigma"], len(noise.phi)
        names, shown = (
            [*self.likelihood.slope_names, *shared_names(order)],
            self.likelihood.names(order),
        )
        fitted = noises.fit_levels(z, edges, noise, self.likelihood.max_order)
        residuals = sigma * noise.whitened(z - np.repeat(fitted.levels, np.diff(edges)))
        # A mean is the level where every covariate is zero, so it shares the slopes' error.
        joint, origin = series.fit_slopes(edges, noise, slopes), series.x.centre / series.x.scale
        levers = joint.levels + origin
        level_errors = np.sqrt(
            fitted.errors**2 + np.sum(levers @ joint.covariance * levers, axis=1)
        )
        fitted = fitted._replace(levels=fitted.levels - origin @ slopes, errors=level_errors)
        common = [*(shared[name] for name in names), sigma]
        residuals[:order] = np.nan
        errors = [*(shared[f"{name}_se"] for name in names), sigma / math.sqrt(2 * series.n)]
        each = math.log(2 * math.pi) / 2 + math.log(sigma)
        segments = tuple(
            Segment(
                start=start,
                stop=stop,
                order=order,
                params=dict(
                    zip(shown, [series.centre + series.scale * level, *common], strict=True)
                ),
                stderr=dict(zip(shown, [series.scale * error, *errors], strict=True)),
                cost=squares / 2
                + fitted.volume
                + (stop - start) * each
                + math.log(stop - start) / 2,
                residuals=residuals[start:stop],
                at_floor=noise.sigma**2 <= series.floor * (1 + 1e-9),
            )
            for (start, stop), level, error, squares in zip(
                itertools.pairwise(edges), *(field.tolist() for field in fitted[:3]), strict=True
            )
        )
        return done(segments)

    def costs(self) -> tuple[Costing, Prepared] | None:
        if not self.likelihood.restarts:
            return None
        series, costing = Scaled(self.likelihood, self.observed), self.likelihood.costing
        noise, slopes = series.restored(self.findings.shared)
        values, weight = noise.columns(series.net(slopes), costing.edge)
        return costing, Prepared(values, np.array(weight), np.array(0.0))

    def dynamics(self, segment: Segment) -> Dynamics:
        return Dynamics.named(segment.params, segment.order, channels=None)

    def account(self, segments: Segments) -> Account:
        means = itertools.pairwise(segment.params["mean"] for segment in segments)
        own = [[Difference("level", 0, math.inf, *pair)] for pair in means]
        if not self.likelihood.slope_names:
            return Account(own=own, questions=())
        y, x = np.split(self.observed, [1], axis=1)
        slopes = [[segments[0].params[name]] for name in self.likelihood.slope_names]
        return Account(own=own, questions=(), values=y - (x - x.mean(axis=0)) @ slopes)

    def walk(self, request: Walk) -> Float[np.ndarray, "offset replicate"]:
        *phi, sigma = list(request.left.params.values())[1 + len(self.likelihood.slope_names) :]
        jump = (request.right.params["mean"] - request.left.params["mean"]) / sigma
        noise, edge = ARNoise(tuple(phi), 1.0), self.likelihood.costing.edge
        # The shift is known only roughly, and a smaller one is far harder to place.
        error = self._shift_error(request.left, request.right, noise)
        shift = jump + error * request.rng.standard_normal(request.replicates)
        memory, width = self.likelihood.max_order, request.before + request.after

        draws = request.rng.standard_normal((memory, request.replicates))
        past = np.linalg.solve(noise.start(memory)[0], draws)[:, None]
        process = Dynamics(np.zeros(1), np.zeros((0, 1)), noise.lags, np.ones(1), np.eye(1))
        values = process.extend(past, np.zeros((width + edge, 1)), request.rng)[:, 0]
        values[memory + request.before :] += shift

        shocks = noise.whitened(values)[memory:]
        left, right = (
            np.cumsum(np.pad((shocks - level * noise.gain) ** 2, ((1, 0), (0, 0))), axis=0)
            for level in (0, shift)
        )
        squares = left[: width + 1] - right[edge : edge + width + 1]
        for weights in noise.start(edge)[0]:
            rows = (values[memory + j : memory + j + width + 1] - shift for j in range(edge))
            squares += sum(weight * row for weight, row in zip(weights, rows, strict=True)) ** 2
        return -squares / 2

    def _shift_error(self, left: Segment, right: Segment, noise: ARNoise) -> float:
        """The standard error of a shift, in units of sigma."""
        sigma = left.params["sigma"]
        if not self.likelihood.slope_names:
            return math.hypot(left.stderr["mean"], right.stderr["mean"]) / sigma
        # The two means share the error of the slopes, of which most cancels in their difference.
        edges = [0, left.stop - left.start, right.stop - left.start]
        own = fit_levels(np.zeros(edges[-1]), edges, noise, self.likelihood.max_order).errors
        before, after = (self.observed[s.start : s.stop, 1:].mean(axis=0) for s in (left, right))
        slopes = np.array([left.stderr[name] for name in self.likelihood.slope_names])
        return math.hypot(*own, *(after - before) * slopes / sigma)
