"""The model of a call that names none."""

import contextlib
import contextvars
from collections.abc import Iterator

from jaxseg._contract.model import Model
from jaxseg._models.auto.model import Auto

# This rises in each release that changes the default's answers, so that no checkpoint mixes two.
# The checkpoints of 0.3.0 name none.
EDITION = 2

_replacement: contextvars.ContextVar[Model | None] = contextvars.ContextVar("model", default=None)


def or_default(model: Model | None) -> Model:
    return (_replacement.get() or Auto()) if model is None else model


@contextlib.contextmanager
def defaulting_to(model: Model) -> Iterator[None]:
    """A study keeps the default that it began with, also inside its user's functions."""
    token = _replacement.set(model)
    try:
        yield
    finally:
        _replacement.reset(token)
