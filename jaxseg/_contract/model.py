"""What a model is to its user, and what the rest of the library needs from it."""

import abc
import dataclasses
from collections.abc import Collection
from typing import TYPE_CHECKING, Any, NamedTuple, Self

import equinox as eqx

from jaxseg._contract.answer import Answer, Findings, Observed, Solved
from jaxseg._contract.fit import Fit
from jaxseg._contract.series import Shape
from jaxseg._contract.traced import Traced
from jaxseg._drive.requests import Steps
from jaxseg._search.costs import AnyArray, Costing
from jaxseg._search.rules import Rules


class Likelihood(abc.ABC):
    """A model with every setting fixed for series of one shape. Hashable, and holds no data.

    It finds a series' breaks, and restores the `Fit` that everything else is asked of.
    """

    @abc.abstractmethod
    def parameter_names(self) -> list[str]:
        """Every name that a segment's `params` can hold, in the order to show them."""

    @property
    def initial_values(self) -> int:
        """How many leading observations are conditioned on and not explained."""
        return 0

    @property
    def own_period(self) -> float | None:
        """The length of a season that each segment estimates for itself."""
        return None

    @property
    def sole_costing(self) -> Costing | None:
        """The costing, if one exact search of a series' own values is all that `search` does."""
        return None

    def observed(self, values: AnyArray, times: AnyArray, exog: AnyArray | None) -> Any:
        """The `Observed`, from NumPy or JAX arrays. `times` are positions in the input."""
        return values

    def description(self, findings: Findings) -> str | None:
        """A sentence on what was chosen, if this model chooses how to describe a series.

        It reads no data, so a result can show it at once, even if its input was overwritten.
        """
        return None

    def check(self, observed: Observed, channel_names: tuple[str, ...]) -> None:  # noqa: B027
        """Raise a `SeriesError` if the values cannot be fitted."""

    @abc.abstractmethod
    def search(self, observed: Observed, rules: Rules) -> Steps[Answer]:
        """The best breaks that the rules allow, and all that `restore` will need."""

    @abc.abstractmethod
    def by_count(self, solved: Solved, most: int) -> Steps[list[Answer]]:
        """The answers with exactly 0, 1, ... `most` breaks, with criteria that can be compared."""

    @abc.abstractmethod
    def restore(self, solved: Solved) -> Steps[Fit]:
        """The fit that an answer stands for, whether it was just found or read from a file."""

    def traced(self, min_size: int) -> Traced | None:
        """This likelihood as pure functions of JAX arrays, which `jaxseg.core` needs."""
        return None


class Traits(NamedTuple):
    """What is true of a model whatever the series.

    Attributes:
        takes_channels: Series come as (time, channels), even those with one channel.
        takes_wide: There may be more channels than observations.
        names_structures: A segment may have a `structure`.
        proves_optimum: Every search that is not coarse finds the proven optimum.
        may_be_greedy: But some series get breaks from a greedy search as well.
        works_in_numpy: Many small NumPy calls between its searches take much of its time.
        remedies: What a hint may suggest for bad residuals: a higher `order`, more `lags`, or `sv`.
        refuses: Which of the keywords `exog`, `robust` and `step` mean nothing for it.
    """

    takes_channels: bool = False
    takes_wide: bool = False
    names_structures: bool = False
    proves_optimum: bool = False
    may_be_greedy: bool = False
    works_in_numpy: bool = False
    remedies: tuple[str, ...] = ()
    refuses: tuple[str, ...] = ()


class Model(eqx.Module):
    """The settings that a user gives. Every field is static, so a model is hashable."""

    if not TYPE_CHECKING:
        # Equinox wraps each method that is looked up in a new module, so that it can carry
        # arrays. A model has none, and the wrapping costs as much as a short search.
        __getattribute__ = object.__getattribute__

    @classmethod
    def _command(cls) -> str:
        """What `--model` calls it."""
        return cls.__name__.lower()

    @property
    def _traits(self) -> Traits:
        return Traits()

    def _for_columns(self) -> Self:
        """This model, for input that has several columns."""
        return self

    def _given(self, keywords: Collection[str]) -> "Model":
        """The model to use with these of `penalty`, `robust`, `step` and `jaxseg.core`."""
        return self

    def _dated(self, labels: Any) -> Self:
        """This model, with anything that it takes from a series' dates."""
        return self

    @abc.abstractmethod
    def _settle(self, shape: Shape, min_size: int | None) -> tuple["Model", Likelihood, int]:
        """This model and `min_size` with every default fixed, and what then does the work.

        The unbroken series must be an allowed segment, or else this raises a `SeriesError`.
        """

    def __repr__(self) -> str:
        shown = (f"{field.name}={getattr(self, field.name)!r}" for field in self._shown_fields())
        return f"{type(self).__name__}({', '.join(shown)})"

    def _shown_fields(self) -> list[dataclasses.Field]:
        return [f for f in dataclasses.fields(self) if getattr(self, f.name) is not None]


def usual_min_size(n: int) -> int:
    return min(20, max(10, n // 10))
