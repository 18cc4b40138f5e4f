"""The base class of models that are given by a log-density, and fitted by gradient."""

import abc
import dataclasses
import functools
import math
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from jaxseg._contract.account import Account
from jaxseg._contract.answer import Answer, Observed, Segment, Solved
from jaxseg._contract.fit import Fit, Segments
from jaxseg._contract.model import Likelihood, usual_min_size
from jaxseg._contract.replicas import Replica
from jaxseg._contract.scaling import standardise
from jaxseg._contract.series import Shape
from jaxseg._contract.traced import Edges
from jaxseg._drive.requests import Steps, done
from jaxseg._families.channels import too_short
from jaxseg._families.fits import SimulatedFit, Walk
from jaxseg._families.gradient import bearings
from jaxseg._families.gradient.family import Choice, Family, FitData, Window
from jaxseg._families.gradient.run import Run
from jaxseg._families.gradient.traced import Framed, TracedFits
from jaxseg._families.resampling import resampled_rows, running_sums
from jaxseg._forks import float64
from jaxseg._models.open import OpenModel
from jaxseg._search.rules import Rules
from jaxseg._status import SeriesError, Status

# Each gradient step goes through the whole series.
_LONGEST = 20_000
_ROWS_A_PARAMETER = 10
_TRIALS_AT_ONCE = 16


class DensityModel(OpenModel):
    """Subclass this with any log-density, and get a search that fits its segments by gradient.

    Set `names` to those of the parameters, and write `constrain` and `log_density`. The criterion
    is that of `CostModel`, but its optimum is not proven, so a result has `exact=False`. The data
    reach the model in their own units. Any fields must be hashable. It takes up to 20,000
    observations.

    Standard errors come from the sandwich formula, and the interval of a break from resampling
    the log-densities of its two neighbours.
    """

    @abc.abstractmethod
    def constrain(self, free: Float[Array, " name"]) -> Float[Array, " name"]:
        """Map any real vector to allowed parameters, smoothly and in JAX."""

    @abc.abstractmethod
    def log_density(
        self, params: Float[Array, " name"], y: Float[Array, " time"]
    ) -> Float[Array, " time"]:
        """The log-density of each observation given its past, in JAX. It may use `jax.lax.scan`.

        `y` is the whole series, so a segment's past reaches into the one before. It is padded at
        the end, so no entry may depend on later observations or on `len(y)`.
        """

    def starts(self, y: Float[np.ndarray, " time"]) -> Float[ArrayLike, "start name"] | None:
        """Optional: unconstrained vectors to fit the window `y` from, the most promising first.

        By default a window starts from a rough fit of the whole series.
        """
        return None

    @property
    def _order(self) -> int:
        """What a segment shows as its order."""
        return 0

    def _common_mean(self, y: Any) -> Any:
        """What to take first from a NumPy or a JAX series, for a model of zero mean."""
        return None

    def _units(self, centre: Any, scale: Any) -> tuple[np.ndarray, np.ndarray] | None:
        """The offset and the factor of each parameter, for a model of the standardised series."""
        return None

    def _settle(self, shape: Shape, min_size: int | None) -> tuple[Self, Likelihood, int]:
        d = len(self.names)
        if shape.n > _LONGEST:
            raise SeriesError(
                Status.TOO_LARGE,
                f"{type(self).__name__} takes at most {_LONGEST:,} observations, and the series "
                f"has {shape.n:,}; split it, or use jaxseg.AR()",
            )
        if shape.n <= d:
            raise too_short(shape, d + 1)
        if min_size is not None and min_size <= d:
            raise SeriesError(
                Status.INFEASIBLE,
                f"min_size={min_size} cannot carry a segment's parameters; use at least {d + 1}",
            )
        usual = max(usual_min_size(shape.n), _ROWS_A_PARAMETER * d)
        return self, Density(self), min(min_size or usual, shape.n)


@dataclasses.dataclass(frozen=True)
class Density(Likelihood):
    model: DensityModel

    def parameter_names(self) -> list[str]:
        return list(self.model.names)

    def check(self, observed: Observed, channel_names: tuple[str, ...]) -> None:
        _check_methods(self.model, len(_padded(observed)))

    def search(self, observed: Observed, rules: Rules) -> Steps[Answer]:
        return Run(_Data(self.model, observed), rules).answer(rules)

    def by_count(self, solved: Solved, most: int) -> Steps[list[Answer]]:
        run = Run(_Data(self.model, solved.observed), solved.rules)
        return run.by_count(solved.answer.breaks, most)

    def restore(self, solved: Solved) -> Steps[Fit]:
        return done(DensityFit(self, solved))

    def traced(self, min_size: int) -> TracedFits:
        return _TracedDensity(self.model)


class DensityFit(SimulatedFit[Density]):
    @property
    def model(self) -> DensityModel:
        return self.likelihood.model

    def segments(self) -> Steps[Segments]:
        """The fits that the search kept, since fitting again could end elsewhere."""

        def whole(segment: Segment) -> Segment:
            residuals = self._apply("residuals", segment)[segment.start : segment.stop]
            return dataclasses.replace(segment, residuals=residuals.copy())

        return done(tuple(map(whole, self.findings.segments)))

    def merged_costs(self, segments: Segments) -> Steps[Float[np.ndarray, " break"]]:
        run = Run(_Data(self.model, self.observed), self.rules)
        return done(run.merged_costs(self.answer.breaks))

    def replica(self, segments: Segments) -> Replica | None:
        return self.model._replica(self.solved, segments)

    def account(self, segments: Segments) -> Account:
        return Account(questions=self.model._questions)

    def walk(self, request: Walk) -> Float[np.ndarray, "offset replicate"]:
        sides = request.left, request.right
        left, right = (self._apply("log_density", side) for side in sides)
        with np.errstate(invalid="ignore"):
            gains = (left - right)[resampled_rows(request)]
        # A fit overstates its own segment, by a nat for each parameter, as in Akaike's criterion.
        optimism = [len(side.params) / (side.stop - side.start) for side in sides]
        gains[: request.before] -= optimism[0]
        gains[request.before :] += optimism[1]
        return running_sums(gains)

    def faults(self) -> Iterator[str]:
        y, kept = _padded(self.observed), self.rules.n // 2
        params = np.array([*self.findings.segments[0].params.values()])
        # Values of the series itself, since the model may allow no others.
        futures = y, np.r_[y[:kept], np.full(len(y) - kept, y.max())], np.r_[y, y]
        with float64():
            own, *others = (_compiled(self.model, "log_density", params, x) for x in futures)
        for other in others:
            if not np.allclose(np.array(own)[:kept], np.array(other)[:kept], 1e-6, equal_nan=True):
                yield "an entry of log_density depends on later observations, or on len(y)"

    def _apply(self, method: str, segment: Segment) -> Float[np.ndarray, " time"]:
        y = self.observed
        params = np.array([segment.params[name] for name in self.model.names])
        centred = _padded(y - (self.model._common_mean(y) or 0))
        with float64():
            return np.asarray(_compiled(self.model, method, params, centred))[: len(y)]


class _Frame(NamedTuple):
    """The padded series, and the map from what is optimised to what `constrain` takes."""

    z: Any
    origin: Any
    unit: Any


@dataclasses.dataclass(frozen=True)
class _EachTime(Family):
    """With no sufficient statistics, each time is a feature of its own."""

    model: DensityModel

    def names(self) -> list[str]:
        return list(self.model.names)

    @property
    def choice(self) -> Choice:
        names = tuple(self.model.names)
        return Choice(self, np.arange(len(names)), self.model._order, None, names)

    def natural(self, theta: Array, constants: _Frame) -> Array:
        free = constants.origin + constants.unit * theta
        return jnp.asarray(self.model.constrain(free), theta.dtype)

    def weights(self, natural: Array, constants: _Frame) -> Float[Array, " time"]:
        return jnp.asarray(self.model.log_density(natural, constants.z), natural.dtype)

    def starts(self, z: np.ndarray, order: int, constants: _Frame) -> Float[np.ndarray, "_ theta"]:
        with float64():
            if (given := self.model.starts(z.copy())) is None:
                return np.outer([0, 1, -1], np.ones(len(constants.origin)))
            starts = np.atleast_2d(np.asarray(given, float))
        wanted = max(len(starts), 1), len(constants.origin)
        self.model._check_shape("starts", starts.shape, wanted, "rows with a value for each name")
        return (starts - constants.origin) / constants.unit


class _Data(FitData):
    def __init__(self, model: DensityModel, y: Observed) -> None:
        family, d = _EachTime(model), len(model.names)
        self.choices = [family.choice]
        self.subject = f"{type(model).__name__}.log_density"
        if (mean := model._common_mean(y)) is not None:
            self.shared, y = {"mean": float(mean)}, y - mean
        scaled = standardise(y, centred=mean is None)
        units = model._units(float(scaled.centre), float(scaled.scale))
        self.z = y if units is None else np.asarray(scaled.values)
        self._scale = 1.0 if units is None else float(scaled.scale)
        self._units = units or (np.zeros(d), np.ones(d))
        self.constants = plain = _Frame(_padded(self.z), np.zeros(d), np.ones(d))
        if units is None:
            terms = functools.partial(_trial_terms, family, plain, len(y))
            origin = bearings.locate(terms, family.starts(y, 0, plain)[0])
            self.constants = _Frame(plain.z, origin, bearings.unit_steps(terms, origin))

    def sums(self, family: Family, windows: Sequence[Window]) -> Float[np.ndarray, "window time"]:
        times, (starts, stops) = np.arange(len(self.constants.z)), np.transpose(windows)[..., None]
        return 1.0 * ((starts <= times) & (times < stops))

    def terms(self, family: Family, weights: np.ndarray) -> np.ndarray:
        return weights[: len(self.z)]

    def units(self, family: Family) -> tuple[np.ndarray, np.ndarray]:
        return self._units

    def log_scale(self, window: Window) -> float:
        return (window[1] - window[0]) * math.log(self._scale)


@dataclasses.dataclass(frozen=True)
class _TracedDensity(TracedFits):
    model: DensityModel
    calibration = 1.0

    @property
    def choices(self) -> list[Choice]:
        return [_EachTime(self.model).choice]

    @property
    def names(self) -> Sequence[str]:
        return self.model.names

    @property
    def has_fixed_starts(self) -> bool:
        return type(self.model).starts is DensityModel.starts

    def framed(self, y: Array, edges: Edges) -> Framed:
        _check_methods(self.model, len(y))
        mean, d = self.model._common_mean(y), len(self.names)
        scaled = standardise(y if mean is None else y - mean, centred=mean is None)
        is_plain = self.model._units(scaled.centre, scaled.scale) is None
        z, scale = (y, 1.0) if is_plain else (jnp.asarray(scaled.values), scaled.scale)
        log_scale = (edges.stops - edges.starts) * jnp.log(scale)
        return Framed(z, _Frame(z, np.zeros(d), np.ones(d)), scaled.centre, scale, log_scale)

    def sums(self, family: Family, series: Framed, edges: Edges) -> Float[Array, "segment time"]:
        members = jax.nn.one_hot(edges.members(len(series.z)), len(edges.starts), dtype=float)
        return edges.filled_rows(members.T)

    def units(self, family: Family, series: Framed) -> tuple[Any, Any]:
        return self.model._units(series.centre, series.scale) or (0, 1)


def _padded(y: np.ndarray) -> np.ndarray:
    """The series, padded with its own values to one of few lengths, so that it seldom compiles."""
    return np.pad(y, (0, max(256, 1 << (len(y) - 1).bit_length()) - len(y)), mode="wrap")


@functools.lru_cache(maxsize=256)
def _check_methods(model: DensityModel, length: int) -> None:
    params, series = (len(model.names),), (length,)
    model._traced("constrain", params, "a value for each of names", params)
    for method in ("log_density", "residuals"):
        model._traced(method, series, "a value for each time", params, series)


@functools.partial(jax.jit, static_argnums=(0, 1))
def _compiled(model: DensityModel, method: str, params: Array, y: Array) -> Float[Array, " time"]:
    return jnp.asarray(getattr(model, method)(params, y), y.dtype)


def _trial_terms(family: Family, frame: _Frame, n: int, thetas: np.ndarray) -> np.ndarray:
    rows = np.arange(len(thetas) + -len(thetas) % _TRIALS_AT_ONCE) % len(thetas)
    with float64():
        parts = [_terms(family, frame, thetas[part]) for part in rows.reshape(-1, _TRIALS_AT_ONCE)]
        return np.concatenate(parts)[: len(thetas), :n]


@functools.partial(jax.jit, static_argnums=0)
def _terms(family: Family, frame: _Frame, thetas: Array) -> Float[Array, "trial time"]:
    return jax.vmap(lambda theta: family.weights(family.natural(theta, frame), frame))(thetas)
