"""The base class for a user's own pairwise-likelihood model."""

import abc
import dataclasses
from typing import Any, ClassVar, Literal, Self

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float, Int

from jaxseg._contract.model import Likelihood, Model, Traits
from jaxseg._contract.series import Shape
from jaxseg._families.gradient.family import Choice
from jaxseg._families.pairwise.family import Channels, PairFamily, Vector
from jaxseg._families.pairwise.search import settle_pairs
from jaxseg._status import one_of, whole_number

Calibration = Literal["sandwich", "paper"]

HIGHEST_LAG = 10
# Each gradient step goes through the whole series.
_LONGEST = 10_000


class PairwiseModel(Model):
    """Subclass this with a pair's log-density, and get the search, batches, intervals and plots.

    Set `names` to those of the parameters. The data reach the model in their own units.
    Any further fields must be hashable.

    Attributes:
        max_lag: Observations up to this far apart are paired.
        calibration: As for `VAR`.
    """

    names: ClassVar[tuple[str, ...]]
    max_lag: int = eqx.field(static=True, default=1, kw_only=True)
    calibration: Calibration = eqx.field(static=True, default="sandwich", kw_only=True)

    @abc.abstractmethod
    def constrain(self, free: Float[Array, " name"]) -> Float[Array, " name"]:
        """Map any real vector to allowed parameters, smoothly and in JAX."""

    @abc.abstractmethod
    def pair_log_density(
        self,
        params: Float[Array, " name"],
        later: Float[Array, ""],
        earlier: Float[Array, ""],
        lag: int,
        channels: Int[Array, "2"],
    ) -> Float[Array, ""]:
        """The joint log-density of `y[t, channels[0]]` and `y[t - lag, channels[1]]`, in JAX."""

    def starts(self, y: Float[np.ndarray, "time channel"]) -> Float[ArrayLike, "start name"]:
        """Unconstrained vectors to fit a window from, the most promising first."""
        return np.outer([0, 1, -1], np.ones(len(self.names)))

    def __check_init__(self) -> None:
        whole_number("max_lag", self.max_lag, 1, HIGHEST_LAG)
        one_of("calibration", self.calibration, "sandwich", "paper")
        if not getattr(self, "names", ()):
            raise ValueError(f"{type(self).__name__} must set names, a tuple of its parameters")

    @property
    def _traits(self) -> Traits:
        return Traits(
            takes_channels=True,
            names_structures=True,
            remedies=("sv",),
            refuses=("exog", "robust", "step"),
        )

    def _settle(self, shape: Shape, min_size: int | None) -> tuple[Self, Likelihood, int]:
        family = _Custom(shape.channels or 1, self.max_lag, self)
        choice = Choice(family, np.arange(len(self.names)), 0, None, tuple(self.names))
        return self, *settle_pairs(shape, min_size, [choice], self.calibration, _LONGEST)


@dataclasses.dataclass(frozen=True)
class _Custom(PairFamily):
    """With no sufficient statistics, each lag at each time is a feature of its own."""

    model: PairwiseModel

    def names(self) -> list[str]:
        return list(self.model.names)

    def natural(self, theta: Array, constants: Array) -> Array:
        return jnp.asarray(self.model.constrain(theta))

    def constants(self, z: Channels, floor: Vector) -> np.ndarray:
        # Few lengths, so that a new series seldom compiles.
        return np.pad(z, ((0, (1 << (len(z) - 1).bit_length()) - len(z)), (0, 0)), mode="wrap")

    def weights(self, natural: Array, constants: Array) -> Float[Array, " feature"]:
        def at_lag(lag: int) -> Array:
            everyone = np.ndindex(self.channels, self.channels)
            pairs = np.array([(r, s) for r, s in everyone if lag or r < s], int).reshape(-1, 2)

            def density(later: Array, earlier: Array, channels: Any) -> Array:
                return self.model.pair_log_density(natural, later, earlier, lag, channels)

            later, earlier = constants[:, pairs[:, 0]], jnp.roll(constants, lag, 0)[:, pairs[:, 1]]
            if not len(pairs):
                return jnp.zeros(len(constants))
            return jax.vmap(jax.vmap(density), (0, 0, None))(later, earlier, pairs).sum(axis=1)

        return jnp.concatenate([at_lag(lag) for lag in range(self.max_lag + 1)])

    def statistics(self, z: Channels, constants: np.ndarray) -> list[Any]:
        from scipy.sparse import csr_array

        shape = len(z), (self.max_lag + 1) * len(constants)
        times = [np.arange(lag, len(z)) for lag in range(self.max_lag + 1)]
        return [
            csr_array((np.ones(len(rows)), (rows, lag * len(constants) + rows)), shape)
            for lag, rows in enumerate(times)
        ]

    @property
    def has_fixed_starts(self) -> bool:
        return type(self.model).starts is PairwiseModel.starts

    def traced_constants(self, z: Array, floor: Any) -> Array:
        return z

    def traced_sums(self, z: Array, constants: Array, owners: Array, segments: int) -> Array:
        return jax.nn.one_hot(owners.ravel(), segments, dtype=z.dtype).T

    def starts(
        self, z: Channels, order: int, constants: np.ndarray
    ) -> Float[np.ndarray, "_ theta"]:
        return np.asarray(self.model.starts(z), float).reshape(-1, len(self.model.names))
