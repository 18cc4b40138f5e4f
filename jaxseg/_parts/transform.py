"""Increasing functions of the observations, under which they may be nearer to Gaussian."""

import abc
import dataclasses
import functools
import math
import statistics
from collections.abc import Callable
from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from jaxseg._contract.choices import Choices
from jaxseg._contract.description import Chooser, Description, Details, Part, Stored
from jaxseg._contract.rows import Rows, Vector
from jaxseg._contract.scaling import arithmetic_floor
from jaxseg._drive.requests import Steps, done
from jaxseg._families.gaussian.fit import GaussianFit
from jaxseg._parts.spikes import Spikes

_KNOT_COUNTS = (4, 8, 16, 32)
_ROWS_A_KNOT = 12
# Over a narrower ratio of greatest to least value, the logarithm is a straight line.
_LEAST_RATIO = 1.2
# Jarque and Bera's statistic must exceed what a broken line's knots would cost.
_ODD_SHAPE = 15


class Transform(Part):
    """Describes a function of the input, and pays its Jacobian and half a log a parameter."""

    stage = rank = 0
    depends_on_scale = True

    @abc.abstractmethod
    def __call__(self, y: Vector) -> Vector: ...

    @abc.abstractmethod
    def log_slopes(self, y: Vector) -> Vector: ...

    @abc.abstractmethod
    def nats(self, n: int) -> float: ...

    def apply(self, rows: Rows) -> Steps[Rows]:
        y, log_slopes = rows.observed, self.log_slopes(rows.observed)
        new = yield from Rows.standardised(y, rows.times, len(rows.past), self(y))
        spent = rows.nats - len(y) * math.log(rows.scale)
        new = new._replace(nats=new.nats + (self.nats(len(y)) - float(log_slopes.sum())) + spent)
        if (is_tied := y[1:] == y[:-1]).any():
            # The floor matters where values tie, and is as coarse there as the slope makes it.
            ratios = log_slopes[1:][is_tied] + math.log(rows.scale / new.scale)
            growth = float(np.mean(np.exp(np.minimum(2 * ratios, 100))))
            new = new._replace(floor=max(rows.floor * growth, arithmetic_floor(float)))
        return (yield from new.measured())

    def _under(self, old: Description, parts: list[Part], choices: Choices) -> Steps[Description]:
        """The series under this transform, with these of its old parts found again."""
        others = [part for part in parts if not isinstance(part, Transform)]
        return old.found_again([self], others, choices)


class Logs(Transform):
    switch = "logs"

    @classmethod
    def propose(cls, chooser: Chooser[GaussianFit]) -> Steps[None]:
        old, choices = chooser.best.description, chooser.choices
        if old.part(cls) or choices.given(NormalScores.switch) or not suits_logs(old.rows.observed):
            return
        yield from chooser.consider((yield from cls()._under(old, list(old.parts), choices)))

    def carried_to(self, description: Description, choices: Choices) -> Steps[Description]:
        is_positive = description.rows.observed.min() > 0
        return description.with_part(self) if is_positive else done(description)

    def __call__(self, y: Vector) -> Vector:
        return np.log(y)

    def inverse(self) -> Callable[[Any], Any]:
        return _exponential

    def log_slopes(self, y: Vector) -> Vector:
        return -np.log(y)

    def nats(self, n: int) -> float:
        return math.log(n) / 2

    def words(self) -> list[str]:
        return ["logarithms"]

    def stored(self) -> Stored:
        return {"logs": [True]}

    @classmethod
    def restored(cls, details: Details) -> Self | None:
        return cls() if "logs" in details else None


@dataclasses.dataclass(frozen=True, eq=False)
class NormalScores(Transform):
    """A broken line that takes quantiles of the input to those of a normal distribution."""

    switch = "normal_scores"

    knots: Float[np.ndarray, "2 knot"]

    @classmethod
    def of(cls, y: Vector) -> Self | None:
        """The line that describes `y` best as independent noise, if it has values enough."""
        ordered, n, normal, found = np.sort(y), len(y), statistics.NormalDist(), []
        for ranks in _knot_ranks(n):
            if len(values := np.unique(ordered[ranks])) < 4:
                continue
            below = (ordered.searchsorted(values) + ordered.searchsorted(values, "right")) / 2
            line = cls(np.array([values, [normal.inv_cdf(x / n) for x in below.tolist()]]))
            fit = n * math.log(line(ordered).std()) - line.log_slopes(ordered).sum()
            found.append((fit + line.nats(n), len(ranks), line))
        return min(found)[2] if found else None

    @classmethod
    def propose(cls, chooser: Chooser[GaussianFit]) -> Steps[None]:
        """The line stands in for any part that absorbs outliers, unless that is forced."""
        old, choices = chooser.best.description, chooser.choices
        if old.part(cls) or choices.given(Logs.switch):
            return
        is_odd = chooser.once(_has_odd_shape, lambda: _has_odd_shape(chooser.first))
        if not (is_odd or (chooser.best is not chooser.first and _has_odd_shape(chooser.best))):
            return
        if line := chooser.once(cls, lambda: cls.of(old.rows.observed)):
            kept = [x for x in old.parts if not x.absorbs_outliers or choices.given(x.switch)]
            new = yield from line._under(old, kept, choices)
            if choices.given(Spikes.switch) and not old.part(Spikes):
                new = yield from Spikes.forced(new, choices)
            yield from chooser.consider(new)

    @classmethod
    def forced(cls, description: Description, choices: Choices) -> Steps[Description]:
        line = cls.of(description.rows.observed)
        return description.with_part(line) if line else done(description)

    def carried_to(self, description: Description, choices: Choices) -> Steps[Description]:
        return self.forced(description, choices)

    def __call__(self, y: Vector) -> Vector:
        return np.interp(y, *self.knots)

    def inverse(self) -> Callable[[Any], Any]:
        return functools.partial(_interpolated, self.knots[::-1])

    def log_slopes(self, y: Vector) -> Vector:
        runs, rises = np.log(self.knots[:, 1:] - self.knots[:, :-1])
        slopes, inner = rises - runs, self.knots[0, 1:-1]
        # Values often tie at a knot, and must not all get the steeper of its two sides.
        return (slopes[inner.searchsorted(y)] + slopes[inner.searchsorted(y, "right")]) / 2

    def nats(self, n: int) -> float:
        return (self.knots.shape[1] - 1) * math.log(n) / 2

    def words(self) -> list[str]:
        return ["normal scores"]

    def stored(self) -> Stored:
        return {"knots": self.knots}

    @classmethod
    def restored(cls, details: Details) -> Self | None:
        return cls(details["knots"]) if "knots" in details else None


def suits_logs(y: Vector) -> bool:
    return bool(0 < y.min() < y.max() / _LEAST_RATIO)


def _has_odd_shape(fit: GaussianFit) -> bool:
    """Whether the residuals are too skewed, or their tails too heavy or light, for a Gaussian."""
    squares, n = fit.squares, fit.rows.n
    variance = squares.sum() / n + 1e-50
    cubes = squares @ np.copysign(np.sqrt(squares), fit.regressions.residuals)
    skewness, excess = cubes / n / variance**1.5, squares @ squares / n / variance**2 - 3
    return n * (skewness**2 / 6 + excess**2 / 24) > _ODD_SHAPE


@functools.lru_cache(maxsize=256)
def _knot_ranks(n: int) -> list[list[int]]:
    """For each number of knots that `n` rows allow, the ranks at evenly spaced normal scores."""
    normal = statistics.NormalDist()
    reach = normal.inv_cdf(1 - 0.5 / n)
    counts = [count for count in _KNOT_COUNTS if count <= n / _ROWS_A_KNOT]
    return [[int(n * normal.cdf(x)) for x in np.linspace(-reach, reach, k + 1)] for k in counts]


def _exponential(values: Any) -> Any:
    xp = _namespace(values)
    return xp.exp(xp.minimum(values, 700))


def _interpolated(knots: Float[np.ndarray, "2 knot"], values: Any) -> Any:
    return _namespace(values).interp(values, *knots)


def _namespace(values: Any) -> Any:
    return jnp if isinstance(values, jax.Array) else np
