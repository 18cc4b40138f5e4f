"""The mean-shift model with its settings fixed."""

import dataclasses
import itertools
import math
from collections.abc import Sequence
from typing import Any, Literal

import numpy as np
from jaxtyping import Float

from jaxseg._contract.account import Account, Difference
from jaxseg._contract.answer import Observed, Segment, Solved
from jaxseg._contract.dynamics import Dynamics
from jaxseg._contract.model import Likelihood, Walk
from jaxseg._families.channels import check_independent
from jaxseg._families.levels.costs import LevelCosting
from jaxseg._families.levels.noise import ARNoise, fit_levels
from jaxseg._families.levels.traced import TracedLevels
from jaxseg._models.mean_shift.rho import Method
from jaxseg._search.costs import AnyArray

Criterion = Literal["mdl", "mbic", "contrast"]


@dataclasses.dataclass(frozen=True)
class Levels(Likelihood):
    rho: Method | tuple[float, ...]
    max_order: int
    criterion: Criterion
    refit: bool
    post_process: bool
    slope_names: tuple[str, ...] = ()

    @property
    def restarts(self) -> bool:
        """Whether the noise starts afresh in each segment, so that whitening makes no twins."""
        return self.criterion == "mdl"

    @property
    def initial_values(self) -> int:
        return 0 if self.restarts else self.max_order

    @property
    def costing(self) -> LevelCosting:
        return LevelCosting(self.max_order if self.restarts else 0, code_level=self.restarts)

    def parameter_names(self) -> list[str]:
        return self.names(self.max_order)

    def names(self, order: int) -> list[str]:
        return ["mean", *self.slope_names, *(f"ar{lag + 1}" for lag in range(order)), "sigma"]

    def observed(self, values: AnyArray, times: AnyArray, exog: AnyArray | None) -> Any:
        return values if exog is None else np.column_stack([values, exog])

    def check(self, observed: Observed, channel_names: tuple[str, ...]) -> None:
        if self.slope_names:
            check_independent(observed[:, 1:], self.slope_names, "regressor", centred=True)

    def traced(self, min_size: int) -> TracedLevels | None:
        if isinstance(self.rho, str) or not self.restarts:
            return None
        return TracedLevels(self.rho, self.refit)

    def dynamics(self, segment: Segment) -> Dynamics:
        return Dynamics.named(segment.params, segment.order, channels=None)

    def account(self, solved: Solved, segments: Sequence[Segment]) -> Account:
        means = itertools.pairwise(segment.params["mean"] for segment in segments)
        own = [[Difference("level", 0, math.inf, *pair)] for pair in means]
        if not self.slope_names:
            return Account(own=own, questions=())
        y, x = np.split(solved.observed, [1], axis=1)
        slopes = [[segments[0].params[name]] for name in self.slope_names]
        return Account(own=own, questions=(), values=y - (x - x.mean(axis=0)) @ slopes)

    def walk(self, observed: Observed, request: Walk) -> Float[np.ndarray, "offset replicate"]:
        *phi, sigma = list(request.left.params.values())[1 + len(self.slope_names) :]
        jump = (request.right.params["mean"] - request.left.params["mean"]) / sigma
        noise, edge = ARNoise(tuple(phi), 1.0), self.costing.edge
        # The shift is known only roughly, and a smaller one is far harder to place.
        doubt = self._doubt(observed, request.left, request.right, noise)
        shift = jump + doubt * request.rng.standard_normal(request.replicates)
        memory, width = self.max_order, request.before + request.after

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

    def _doubt(self, observed: Observed, left: Segment, right: Segment, noise: ARNoise) -> float:
        """The standard error of a shift, in units of sigma."""
        sigma = left.params["sigma"]
        if not self.slope_names:
            return math.hypot(left.stderr["mean"], right.stderr["mean"]) / sigma
        # The two means share the error of the slopes, of which most cancels in their difference.
        edges = [0, left.stop - left.start, right.stop - left.start]
        own = fit_levels(np.zeros(edges[-1]), edges, noise, self.max_order).errors
        before, after = (observed[s.start : s.stop, 1:].mean(axis=0) for s in (left, right))
        slopes = np.array([left.stderr[name] for name in self.slope_names])
        return math.hypot(*own, *(after - before) * slopes / sigma)
