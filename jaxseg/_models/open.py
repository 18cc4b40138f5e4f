"""What the bases of users' own models share: named parameters, and checks of what they return."""

import inspect
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any

import jax
import numpy as np
from jaxtyping import Float

from jaxseg._contract.account import USUAL_QUESTIONS
from jaxseg._contract.answer import Segment, Solved
from jaxseg._contract.model import Model, Traits
from jaxseg._contract.replicas import Replica
from jaxseg._forks import float64


class OpenModel(Model):
    """A model of one channel that is written as a few functions."""

    if TYPE_CHECKING:

        @property
        def names(self) -> tuple[str, ...]: ...

    else:

        def __new__(cls, *args: Any, **kwargs: Any) -> Any:
            if inspect.isabstract(cls):
                missing = ", ".join(sorted(cls.__abstractmethods__))
                raise IncompleteModelError(f"{cls.__name__} must define {missing}")
            return super().__new__(cls)

    def residuals(self, params: Float[Any, " name"], y: Float[Any, " time"]) -> Float[Any, " time"]:
        """Optional: each observation less its prediction, for `diagnostics` and their plot.

        A `CostModel` is given NumPy arrays, and a `DensityModel` those of `log_density`.
        """
        return np.full(len(y), np.nan)

    def __check_init__(self) -> None:
        own, names = type(self).__name__, getattr(self, "names", ())
        is_text = isinstance(names, tuple | list) and all(isinstance(one, str) for one in names)
        if not (names and is_text and len(set(names)) == len(names)):
            raise ValueError(
                f"{own} must set names, a tuple with a different name for each parameter, "
                "such as ('mean',)"
            )
        try:
            hash(self)
        except TypeError:
            raise ValueError(
                f"the fields of {own} must be hashable; use a tuple for a list or an array"
            ) from None

    @property
    def _questions(self) -> tuple[str, ...]:
        """What `changes` looks for at a break."""
        return USUAL_QUESTIONS

    @property
    def _traits(self) -> Traits:
        return Traits(refuses=("exog", "robust", "step"))

    def _traced(self, method: str, wanted: tuple, meaning: str, *shapes: tuple) -> None:
        """Refuse a method that JAX cannot compile, or that returns another shape."""
        function: Callable = getattr(self, method)
        try:
            with float64():
                inputs = [jax.ShapeDtypeStruct(shape, float) for shape in shapes]
                found = jax.eval_shape(lambda *x: jax.numpy.asarray(function(*x)), *inputs)
        except (jax.errors.JAXTypeError, jax.errors.JAXIndexError) as error:
            raise ValueError(
                f"{type(self).__name__}.{method} cannot be compiled; write it with jax.numpy, "
                "and with jnp.where in place of if"
            ) from error
        self._check_shape(method, found.shape, wanted, meaning)

    def _replica(self, solved: Solved, segments: Sequence[Segment]) -> Replica | None:
        """How to simulate a fit, which only a built-in model knows."""
        return None

    def _check_shape(self, method: str, found: tuple, wanted: tuple, meaning: str) -> None:
        if found != wanted:
            raise ValueError(
                f"{type(self).__name__}.{method} returned shape {found}, "
                f"and must return {meaning}: shape {wanted}"
            )


class IncompleteModelError(TypeError, ValueError):
    """Bad input, like any other; and what Python raises for a missing abstract method."""
