"""The built-in models, found among the public names, so that no other list of them is kept."""

import functools
import inspect

import jaxseg
from jaxseg._contract.model import Model


@functools.cache
def built_in_models() -> dict[str, type[Model]]:
    """Each by its public name. The bases for users' own models are abstract, and not among them."""
    homes: dict[str, str] = vars(jaxseg)["_HOMES"]
    found = {name: getattr(jaxseg, name) for name in homes if homes[name].startswith("_models.")}
    return {
        name: one
        for name, one in found.items()
        if isinstance(one, type) and issubclass(one, Model) and not inspect.isabstract(one)
    }
