"""The base class of models whose segments are known by their sums, and their exact search."""

import abc
import dataclasses
import functools
import itertools
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from jaxseg._contract.account import Account
from jaxseg._contract.answer import Answer, Findings, Observed, Segment, Solved
from jaxseg._contract.fit import Fit, Segments
from jaxseg._contract.model import Likelihood, Model, Traits, usual_min_size
from jaxseg._contract.replicas import Replica
from jaxseg._contract.series import Shape
from jaxseg._drive.alternate import Round, alternate
from jaxseg._drive.requests import Steps, done
from jaxseg._families.fits import SimulatedFit, Walk
from jaxseg._families.resampling import resampled_rows, running_sums
from jaxseg._families.summed.costs import SummedCosting
from jaxseg._families.summed.traced import TracedSums
from jaxseg._forks import float64
from jaxseg._models.open import OpenModel
from jaxseg._search.costs import Costing, Prepared
from jaxseg._search.counts import BreakPath
from jaxseg._search.rules import Rules
from jaxseg._status import SeriesError, Status

Shared = Mapping[str, float]

_MOST_ROUNDS, _SETTLED = 6, 0.01
_ROWS_A_PARAMETER = 4


class Summands(NamedTuple):
    """One series as its model describes it.

    Attributes:
        statistics: What the loss takes the sums of.
        parameters: How many a segment pays for.
        shown: The names of the estimates that mean something for this series.
        constants: What the loss leaves out of each row, whichever segment it is in.
        structure: The structure that the user is shown.
    """

    statistics: Float[np.ndarray, "time statistic"]
    parameters: int
    shown: Sequence[str]
    constants: Float[np.ndarray, " time"]
    structure: str | None = None

    def sums(self, edges: Sequence[int]) -> Float[np.ndarray, "segment statistic"]:
        return np.add.reduceat(self.statistics[: edges[-1]], edges[:-1], axis=0)


class CostModel(OpenModel):
    """Subclass this where a segment's likelihood depends only on sums, and get an exact search.

    Set `names` to those of the parameters, and write the three methods. With `m` breaks in `n`
    observations and `d = len(names)`, the criterion is `log+ m + (m + 1) log n` plus
    `d / 2 log(length) + loss` for each segment. The data reach the model in their own units.
    Any fields must be hashable.

    Standard errors come from the spread of the statistics within a segment, and the interval
    of a break from resampling those of its two neighbours.
    """

    @abc.abstractmethod
    def statistics(self, y: Float[np.ndarray, " time"]) -> Float[ArrayLike, "time statistic"]:
        """What each observation adds to its segment's sums. `y` is the whole series, in NumPy.

        `jaxseg.core` passes a JAX array if it can, which gives it derivatives.
        """

    @abc.abstractmethod
    def loss(self, sums: Float[Array, " statistic"], length: Float[Array, ""]) -> Float[Array, ""]:
        """Minus the greatest log-likelihood of one window, in JAX.

        Add no penalty: the search relies on a window never fitting better than its two parts do.
        A loss of NaN or minus infinity for an allowed segment is refused with a `ValueError`.
        """

    @abc.abstractmethod
    def estimate(
        self, sums: Float[Array, " statistic"], length: Float[Array, ""]
    ) -> Float[Array, " name"]:
        """The parameters that reach that likelihood, in JAX."""

    @property
    def _traits(self) -> Traits:
        return super()._traits._replace(proves_optimum=True)

    def _settle(self, shape: Shape, min_size: int | None) -> tuple[Self, Likelihood, int]:
        usual = max(usual_min_size(shape.n), _ROWS_A_PARAMETER * len(self.names))
        return self, Summed(self), min(min_size or usual, shape.n)

    def _costing(self) -> SummedCosting:
        return _OwnCosting(self)

    def _prepared(self, summands: Summands) -> tuple[Costing, Prepared]:
        """The costing and series to search. A built-in model may give costs that the kernel has."""
        constants = np.array([len(summands.statistics), summands.parameters], float)
        return self._costing(), Prepared(summands.statistics, constants, np.array(0.0))

    def _share(self, y: Observed, edges: Sequence[int] | None) -> Shared:
        """Estimates common to the segments between these edges, or to any that there may be."""
        return {}

    @property
    def _shares(self) -> bool:
        return type(self)._share is not CostModel._share

    def _check_statistics(self, shape: tuple[int, ...], n: int) -> None:
        width = max(shape[1], 1) if len(shape) == 2 else 1
        self._check_shape("statistics", shape, (n, width), "a row for each time")
        _check_methods(self, width)

    def _summands(self, y: Observed, shared: Shared) -> Summands:
        with float64(), np.errstate(all="ignore"):
            statistics = np.asarray(self.statistics(y.copy()), float)
        self._check_statistics(statistics.shape, len(y))
        if not (finite := np.isfinite(statistics).all(axis=1)).all():
            raise SeriesError(
                Status.NON_FINITE,
                f"{type(self).__name__}.statistics is not finite for the value "
                f"{y[finite.argmin()]:g}; check that the model allows these data",
            )
        return Summands(statistics, len(self.names), self.names, np.zeros(len(y)))


@functools.lru_cache(maxsize=256)
def _check_methods(model: CostModel, width: int) -> None:
    model._traced("loss", (), "one number", (width,), ())
    model._traced("estimate", (len(model.names),), "a value for each of names", (width,), ())


@dataclasses.dataclass(frozen=True)
class _OwnCosting(SummedCosting):
    model: CostModel

    def loss(self, sums: Array, length: Array) -> Array:
        return jnp.asarray(self.model.loss(sums, length), sums.dtype)

    @property
    def cell(self) -> int:
        return 8 * math.ceil(_ROWS_A_PARAMETER * len(self.model.names) / 8)


@dataclasses.dataclass(frozen=True)
class Summed(Likelihood):
    model: CostModel

    def parameter_names(self) -> list[str]:
        return list(self.model.names)

    def search(self, observed: Observed, rules: Rules) -> Steps[Answer]:
        """Search and estimate what is shared in turn, until that stays."""
        if shared := self.model._share(observed, None):
            rough = self._bisected(self.model._summands(observed, shared), rules)
            shared = self.model._share(observed, rough)

        def search(shared: Shared) -> Steps[Answer]:
            summands = self.model._summands(observed, shared)
            # Making this answer also refuses a loss that cannot be used, before any search.
            unbroken = self._answer(summands, shared, rules, np.zeros(0, np.int64))
            if rules.is_unbroken:
                return unbroken
            (path,) = yield rules.query(*self.model._prepared(summands))
            return self._answer(summands, shared, rules, path.breaks)

        def refit(_: Shared, answer: Answer) -> Steps[Shared]:
            return done(self.model._share(observed, answer.edges(rules.n)))

        last = yield from alternate(shared, search, refit, _MOST_ROUNDS, is_settled=_is_settled)
        return last.found

    def by_count(self, solved: Solved, most: int) -> Steps[list[Answer]]:
        observed, rules, answer = solved
        summands = self.model._summands(observed, shared := answer.findings.shared)
        paths = yield rules.query(
            *self.model._prepared(summands), max_breaks=most, every_count=True
        )
        return [self._answer(summands, shared, rules, path.breaks) for path in paths]

    def restore(self, solved: Solved) -> Steps[Fit]:
        return done(SummedFit(self, solved))

    def traced(self, min_size: int) -> TracedSums:
        return TracedSums(self.model, Summands)

    def _bisected(self, summands: Summands, rules: Rules) -> list[int]:
        """Edges from splitting greedily, which usually saves a round of the exact search."""
        sums, least = running_sums(summands.statistics), rules.min_size
        losses = functools.partial(_over_windows, _losses, self.model._costing())
        edges, pending = [0, rules.n], [] if rules.is_unbroken else [(0, rules.n)]
        while pending:
            start, stop = pending.pop()
            if len(places := np.arange(start + least, stop - least + 1)):
                starts, stops = np.full_like(places, start), np.full_like(places, stop)
                starts, stops = np.r_[start, starts, places], np.r_[stop, places, stops]
                costs = losses(sums[stops] - sums[starts], stops - starts)
                costs += summands.parameters / 2 * np.log(stops - starts)
                gains = costs[0] - costs[1:].reshape(2, -1).sum(axis=0)
                if gains.max() > rules.price.per_break:
                    edges.append(place := int(places[gains.argmax()]))
                    pending += [(start, place), (place, stop)]
        return sorted(edges)

    def _answer(
        self, summands: Summands, shared: Shared, rules: Rules, breaks: np.ndarray
    ) -> Answer:
        costs = self.segment_costs(summands, [0, *breaks.tolist(), rules.n])
        criterion = rules.price.total(BreakPath(breaks, math.fsum(costs)))
        return Answer(breaks, criterion, Findings(shared=shared))

    def segment_costs(self, summands: Summands, edges: list[int]) -> Float[np.ndarray, " segment"]:
        lengths = np.diff(edges)
        losses = _over_windows(_losses, self.model._costing(), summands.sums(edges), lengths)
        if not np.isfinite(losses).all():
            bad = np.isfinite(losses).argmin()
            raise _unusable(self.model, losses[bad], edges[bad], edges[bad + 1])
        constants = np.add.reduceat(summands.constants, edges[:-1])
        return losses + constants + summands.parameters / 2 * np.log(lengths)


class SummedFit(SimulatedFit[Summed]):
    @property
    def model(self) -> CostModel:
        return self.likelihood.model

    def segments(self) -> Steps[Segments]:
        summands, y, edges = self._summands(), self.observed, self.edges
        fits = _over_windows(_estimates, self.model, summands.sums(edges), np.diff(edges))
        costs = self.likelihood.segment_costs(summands, edges).tolist()

        def by_name(values: np.ndarray) -> dict[str, float]:
            everything = dict(zip(self.model.names, values.tolist(), strict=True))
            return {name: everything[name] for name in summands.shown}

        segments = []
        for (start, stop), cost, fit in zip(itertools.pairwise(edges), costs, fits, strict=True):
            params, slopes, rows = fit[:, 0], fit[:, 1:], summands.statistics[start:stop]
            with np.errstate(invalid="ignore"):
                errors = np.hypot.reduce((rows - rows.mean(axis=0)) @ slopes.T, axis=0, initial=0)
            residuals = self._residuals(params, y[:stop])[start:].copy()
            fields = by_name(params), by_name(errors), cost, residuals
            segments.append(Segment(start, stop, 0, *fields, False, summands.structure))
        return done(tuple(segments))

    def costs(self) -> tuple[Costing, Prepared]:
        return self.model._prepared(self._summands())

    def replica(self, segments: Segments) -> Replica | None:
        return self.model._replica(self.solved, segments)

    def account(self, segments: Segments) -> Account:
        return Account(questions=self.model._questions)

    def walk(self, request: Walk) -> Float[np.ndarray, "offset replicate"]:
        """A resampled walk. Each side keeps its own sums, which hold its parameters steady."""
        summands = self._summands()
        edges = [request.left.start, request.right.start, request.right.stop]
        (left, right), lengths = summands.sums(edges), np.diff(edges)
        drawn = running_sums(summands.statistics[resampled_rows(request)])
        taken = np.arange(len(drawn))[:, None]
        losses = functools.partial(_over_windows, _losses, self.model._costing())
        before = losses(left + drawn, lengths[0] + taken)
        return -before - losses(right + (drawn[-1] - drawn), lengths[1] + taken[::-1])

    def faults(self) -> Iterator[str]:
        sums = running_sums(self._summands().statistics)
        edges = np.sort(np.random.default_rng(0).integers(self.rules.n + 1, size=(3, 2000)), axis=0)
        edges = edges[:, np.diff(edges, axis=0).min(axis=0) >= self.rules.min_size]
        if edges.size:
            starts, stops = edges[[0, 1, 0]], edges[[1, 2, 2]]
            windows = sums[stops] - sums[starts], stops - starts
            left, right, whole = _over_windows(_losses, self.model._costing(), *windows)
            for start, split, stop in edges.T[left + right > whole + 1e-6 + 1e-9 * np.abs(whole)]:
                yield (
                    f"observations {start} to {stop} have a lower loss than their two parts "
                    f"about {split}, so the loss is not minus a greatest log-likelihood"
                )

    def _summands(self) -> Summands:
        return self.model._summands(self.observed, self.findings.shared)

    def _residuals(self, params: np.ndarray, y: Observed) -> Float[np.ndarray, " time"]:
        with float64():
            residuals = np.asarray(self.model.residuals(params, y.copy()), float)
        self.model._check_shape("residuals", residuals.shape, y.shape, "a value for each time")
        return residuals


def _is_settled(last: Round[Shared, Answer]) -> bool:
    held, _, refitted = last
    return held.keys() == refitted.keys() and all(
        math.isclose(held[name], refitted[name], rel_tol=_SETTLED) for name in held
    )


def _unusable(model: Model, loss: float, start: int, stop: int) -> SeriesError:
    place = f"for observations {start} to {stop}"
    if loss == -np.inf:
        return SeriesError(
            Status.DEGENERATE,
            f"{type(model).__name__}.loss is minus infinity {place}, which it fits perfectly; "
            "put a floor under the scale in the loss, or raise min_size",
        )
    return SeriesError(
        Status.NON_FINITE,
        f"{type(model).__name__}.loss is {'NaN' if np.isnan(loss) else 'infinite'} {place}; "
        "check that the model allows these data, and look for 0 * log(0)",
    )


def _over_windows(function: Callable, key: Any, sums: np.ndarray, lengths: np.ndarray) -> Any:
    """Call a compiled function on any array of windows, in parts of only two sizes."""
    shape = sums.shape[:-1]
    sums, lengths = sums.reshape(-1, sums.shape[-1]), np.broadcast_to(lengths, shape).ravel()
    count, parts = len(sums), []
    size = 32 if count <= 128 else 2048
    with float64():
        for first in range(0, count, size):
            rows = np.minimum(np.arange(first, first + size), count - 1)
            parts.append(function(key, sums[rows], lengths[rows].astype(float)))
        return np.concatenate(parts)[:count].reshape(*shape, *parts[0].shape[1:])


@functools.partial(jax.jit, static_argnums=0)
def _losses(costing: SummedCosting, sums: Array, lengths: Array) -> Float[Array, " window"]:
    return jax.vmap(costing.loss)(sums, lengths)


@functools.partial(jax.jit, static_argnums=0)
def _estimates(model: CostModel, sums: Array, lengths: Array) -> Float[Array, "window name _"]:
    """Each estimate, and then its derivative in each sum."""

    def estimate(sums: Array, length: Array) -> Array:
        return jnp.asarray(model.estimate(sums, length), sums.dtype)

    slopes = jax.vmap(jax.jacfwd(estimate))(sums, lengths)
    return jnp.concatenate([jax.vmap(estimate)(sums, lengths)[..., None], slopes], axis=2)
