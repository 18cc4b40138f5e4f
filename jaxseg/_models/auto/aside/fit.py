"""A fit to the rows that were kept, reported for the whole series."""

import dataclasses
import functools
import itertools
from collections.abc import Callable, Sequence

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int, PRNGKeyArray

from jaxseg._contract.answer import Curves, Segment
from jaxseg._contract.dynamics import Dynamics
from jaxseg._contract.fit import BreakErrors, Fit, Kept, Segments
from jaxseg._contract.replicas import Replica
from jaxseg._contract.rows import Vector
from jaxseg._drive.driver import alone
from jaxseg._drive.requests import Steps
from jaxseg._search.counts import Price

Positions = Int[np.ndarray, " row"]


def placed(rows: Positions, n: int, edges: Sequence[int] | np.ndarray) -> np.ndarray:
    """Where edges among these kept rows lie in the whole series."""
    return np.concatenate([[0], rows[1:], [n]])[edges]


class AsideFit(Fit):
    """A row that was set aside belongs to the segment of the last that was kept.

    It has no residual. `nats` is the code length of all such rows.
    """

    def __init__(self, kept: Kept, edges: Sequence[int], y: Vector, nats: float, kind: str) -> None:
        self._kept, self._fit, self._rows = kept, kept.fit, kept.rows
        self._edges, self._y, self._nats, self._kind = edges, y, nats, kind

    def kept(self) -> Kept:
        return self._kept

    def segments(self) -> Steps[Segments]:
        own = yield from self._fit.segments()
        residuals = self._with_gaps(np.concatenate([one.residuals for one in own]))
        return tuple(
            dataclasses.replace(
                one,
                start=start,
                stop=stop,
                cost=one.cost + self._nats * (stop - start) / len(self._y),
                residuals=residuals[start:stop].copy(),
            )
            for one, (start, stop) in zip(
                own, itertools.pairwise(self._placed(self._edges).tolist()), strict=True
            )
        )

    def segment_costs(self, breaks: Int[np.ndarray, " break"]) -> Steps[Sequence[float]]:
        costs = yield from self._fit.segment_costs(self._rows.searchsorted(breaks))
        return (costs + self._nats * np.diff([0, *breaks, len(self._y)]) / len(self._y)).tolist()

    def break_errors(self, segments: Segments, seed: int) -> Steps[BreakErrors]:
        errors = yield from self._fit.break_errors((yield from self._fit.segments()), seed)
        breaks = np.array(self._edges[1:-1], np.int64)[:, None]
        likely = np.clip(breaks - errors, 1, len(self._rows) - 1)
        # The change may have come at any row since the last that was kept.
        unseen = self._rows[likely] - self._rows[likely - 1]
        return self._rows[breaks] - self._rows[likely] + np.arange(errors.shape[1]) % unseen

    def break_price(self) -> Price:
        return self._fit.break_price()

    def dynamics(self, segment: Segment) -> Dynamics | None:
        return self._fit.dynamics(segment)

    def scores(self) -> Float[np.ndarray, "time 1"] | None:
        scores = self._fit.scores()
        return None if scores is None else self._with_gaps(scores)

    def curves(self) -> Curves | None:
        curves = self._fit.curves()
        return curves and Curves(*(curve[self._latest] for curve in curves))

    def replica(self, segments: Segments) -> Replica | None:
        """How to simulate a series like this one, with the same rows set aside.

        Those rows keep their values, except repeats, which copy the latest simulated row.
        """
        if (own := self._fit.replica(alone(self._fit.segments()))) is None:
            return None
        # Each segment's kept rows are the start of its path, so that their lags stay neighbours.
        shifts = self._placed(self._edges[:-1]) - self._edges[:-1]
        taken = np.arange(len(self._rows)) + shifts.repeat(np.diff(self._edges))
        is_drawn = np.isin(np.arange(len(self._y)), self._rows) | (self._kind == "repeats")
        limits = (self._y.min(), self._y.max()) if self._kind == "masses" else (-np.inf, np.inf)
        given = own.options["observe"], taken, self._latest, is_drawn, self._y, limits
        return own._replace(options={**own.options, "observe": functools.partial(_filled, *given)})

    @functools.cached_property
    def _latest(self) -> Positions:
        """For each row, the position among the kept rows of the last one so far."""
        return np.maximum(self._rows.searchsorted(np.arange(len(self._y)), "right") - 1, 0)

    def _placed(self, edges: Sequence[int]) -> np.ndarray:
        return placed(self._rows, len(self._y), edges)

    def _with_gaps(self, values: np.ndarray) -> np.ndarray:
        whole = np.full((len(self._y), *values.shape[1:]), np.nan)
        whole[self._rows] = values
        return whole


def _filled(
    observe: Callable,
    taken: Positions,
    latest: Positions,
    is_drawn: np.ndarray,
    y: Vector,
    limits: tuple[float, float],
    key: PRNGKeyArray,
    path: Array,
) -> Array:
    drawn = jnp.clip(observe(key, path[taken]), *map(float, limits))
    return jnp.where(is_drawn, drawn[latest], jnp.asarray(y, path.dtype))
