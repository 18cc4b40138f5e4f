"""A pairwise-likelihood model with its settings fixed, and the data as it sees them."""

import abc
import dataclasses
import functools
from collections.abc import Sequence
from typing import Any

import jax
import numpy as np
from jaxtyping import Float

from jaxseg._contract.answer import Observed, Segment, Solved
from jaxseg._contract.model import Likelihood
from jaxseg._contract.scaling import standardise
from jaxseg._families.channels import check_channels
from jaxseg._families.gradient.family import Choice, FitData, Window
from jaxseg._families.gradient.run import Run
from jaxseg._families.pairwise.family import Channels, PairFamily
from jaxseg._families.pairwise.traced import TracedPairs
from jaxseg._forks import float64
from jaxseg._status import SeriesError, Status


@dataclasses.dataclass(frozen=True, eq=False)
class Pairs(Likelihood):
    """The classes that a segment chooses from, which all pair the same observations.

    Attributes:
        choices: The classes.
        as_printed: Whether to follow the paper: keep the data's units, drop the pairs that
            straddle a break, and count each observation's uses as if all were independent.
    """

    choices: tuple[Choice[PairFamily], ...]
    as_printed: bool

    @property
    def family(self) -> PairFamily:
        """The first class's family, which stands for all in what they share."""
        return self.choices[0].family

    def parameter_names(self) -> list[str]:
        shown = {name for choice in self.choices for name in choice.shown}
        names = (name for choice in self.choices for name in choice.family.names())
        return [name for name in dict.fromkeys(names) if name in shown]

    @abc.abstractmethod
    def resumed(self, solved: Solved) -> Run:
        """The search's table of fits, at the calibration that it ended with."""

    def check(self, observed: Observed, channel_names: tuple[str, ...]) -> None:
        check_channels(observed, channel_names)
        if (observed == observed[0]).all():
            raise SeriesError(
                Status.DEGENERATE, "the series is constant, so it has no pair density"
            )

    def traced(self, min_size: int) -> TracedPairs:
        names = tuple(self.parameter_names())
        return TracedPairs(self.choices, names, self.as_printed, self.family.uses)


class Statistics:
    """A family's statistics of one series, by the time at which each pair ends."""

    def __init__(self, family: PairFamily, z: Channels, constants: np.ndarray) -> None:
        self._by_lag = family.statistics(z, constants)

    def terms(self, weights: np.ndarray) -> np.ndarray:
        return np.sum([table @ weights for table in self._by_lag], axis=0)

    @functools.cached_property
    def total(self) -> Any:
        return sum(self._by_lag[1:], self._by_lag[0])

    @functools.cached_property
    def straddling(self) -> Any:
        """For each position, the pairs that begin before it and end at or after it."""
        from scipy.sparse import eye_array

        n = self._by_lag[0].shape[0]
        shifted = [
            eye_array(n, k=ahead, format="csr") @ table
            for lag, table in enumerate(self._by_lag)
            for ahead in range(lag)
        ]
        return sum(shifted[1:], shifted[0])


class PairData(FitData):
    """One series, standardised, with the statistics of each family."""

    subject = "the pair log-density"

    def __init__(self, pairs: Pairs, y: Channels) -> None:
        self.pairs, self.y, family = pairs, y, pairs.family
        self.choices, self.uses, self.has_credits = pairs.choices, family.uses, pairs.as_printed
        plain = PairFamily.centre_and_scale(family, y)
        self.centre, self.scale = plain if pairs.as_printed else family.centre_and_scale(y)
        self.z = (y - self.centre) / self.scale
        rough = standardise(y.T)
        floor = rough.floor * (rough.scale / self.scale) ** 2
        self.constants = family.constants(self.z, np.asarray(floor))
        self._statistics: dict[PairFamily, Statistics] = {}

    def statistics(self, family: PairFamily) -> Statistics:
        if family not in self._statistics:
            self._statistics[family] = Statistics(family, self.z, self.constants)
        return self._statistics[family]

    def sums(
        self, family: PairFamily, windows: Sequence[Window]
    ) -> Float[np.ndarray, "window feature"]:
        from scipy.sparse import csr_array

        table = self.statistics(family)
        times = np.concatenate([np.arange(*window) for window in windows])
        edges = np.cumsum([0, *(stop - start for start, stop in windows)])
        members = csr_array((np.ones(len(times)), times, edges), (len(windows), len(self.z)))
        sums = members @ table.total
        if self.pairs.as_printed:
            sums = sums - table.straddling[[start for start, _ in windows]]
        return sums.toarray()

    def terms(self, family: PairFamily, weights: np.ndarray) -> np.ndarray:
        return self.statistics(family).total @ weights

    def credits(self, family: PairFamily, weights: np.ndarray) -> np.ndarray:
        return self.statistics(family).straddling @ weights

    def units(self, family: PairFamily) -> tuple[np.ndarray, np.ndarray]:
        return family.units(self.centre, self.scale)

    def log_scale(self, window: Window) -> float:
        return float(np.log(self.scale).sum()) * self.pairs.family.counted(*window)

    def restored(self, segment: Segment) -> tuple[PairFamily, np.ndarray]:
        """A segment's family, and its natural parameters in standardised units."""
        # A file of one channel can name a class that is now dropped as a repeat of another.
        families = {choice.structure: choice.family for choice in self.pairs.choices}
        family = families.get(segment.structure, self.pairs.family)
        offset, factor = self.units(family)
        values = np.array([segment.params.get(name, 0.0) for name in family.names()])
        return family, (values - offset) / factor

    def weights(self, family: PairFamily, natural: np.ndarray) -> np.ndarray:
        with float64():
            return np.asarray(_weights(family, natural, self.constants))


@functools.partial(jax.jit, static_argnums=0)
def _weights(family: PairFamily, natural: jax.Array, constants: jax.Array) -> jax.Array:
    return family.weights(natural, constants)
