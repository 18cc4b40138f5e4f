"""Tells a user's models apart by their settings and their code, which a repr need not show."""

import dataclasses
import functools
import hashlib
import re
import sys
import types
from collections.abc import Iterator, Mapping
from typing import Any

import jax
import numpy as np

from jaxseg._catalogue import built_in_models
from jaxseg._contract.model import Model

# Their code is known by name alone. It is large, and changes with every upgrade.
_LIBRARIES = sys.stdlib_module_names - {"__main__"} | {
    *("jaxseg", "jax", "jaxlib", "equinox", "jaxtyping", "optax", "numpy", "scipy", "pandas")
}
_DEEPEST = 40


def is_own_model(value: Any) -> bool:
    """Whether this is a user's model or its class. A subclass of a built-in model is one."""
    kind = value if isinstance(value, type) else type(value)
    return issubclass(kind, Model) and kind not in built_in_models().values()


def fingerprint(value: Any, *, code: bool) -> str:
    """Text that is the same in another process, and differs if the value does.

    Args:
        value: A model, or one of its settings.
        code: Whether to cover the user's classes and functions and the globals that they name.
            Otherwise they are known by name, which stays the same in another Python.
    """
    enclosing: list[int] = []
    # Functions that call one another could otherwise be read a great many times.
    covered: set[types.FunctionType] = set()

    def text(value: Any) -> str:
        if id(value) in enclosing or len(enclosing) > _DEEPEST:
            return "..."
        if code and isinstance(value, types.FunctionType):
            if value in covered:
                return value.__qualname__
            covered.add(value)
        name, parts = _taken_apart(value, code)
        enclosing.append(id(value))
        texts = [text(part) for part in parts]
        enclosing.pop()
        texts = sorted(texts) if isinstance(value, set | frozenset) else texts
        return f"{name}({', '.join(texts)})" if texts else name

    return text(value)


def class_attributes(kind: type) -> dict[str, Any]:
    """What the user's own classes define, with a subclass's in place of its bases'."""
    return {name: value for base in _own_classes(kind)[::-1] for name, value in _defined(base)}


def named_globals(function: types.FunctionType) -> list[tuple[str, Any]]:
    """The global variables that a function, or one inside it, may read."""

    def names(code: types.CodeType) -> Iterator[str]:
        yield from code.co_names
        for constant in code.co_consts:
            if isinstance(constant, types.CodeType):
                yield from names(constant)

    found = function.__globals__
    return [(name, found[name]) for name in sorted(set(names(function.__code__)) & set(found))]


def without_addresses(text: str) -> str:
    return re.sub(r" at 0x[0-9a-fA-F]+", "", text)


def _taken_apart(value: Any, code: bool) -> tuple[str, list[Any]]:
    name = type(value).__name__
    if isinstance(value, np.generic):
        return repr(value.item()), []
    if isinstance(value, jax.Array) and jax.dtypes.issubdtype(value.dtype, jax.dtypes.prng_key):
        return "key", [jax.random.key_data(value)]
    if isinstance(value, np.ndarray) and value.dtype.hasobject:
        return name, [value.tolist()]
    if isinstance(value, np.ndarray | jax.Array):
        digest = hashlib.sha256(np.ascontiguousarray(value).tobytes()).hexdigest()[:16]
        return f"<{value.dtype} array {value.shape} {digest}>", []
    if isinstance(value, Mapping | list | tuple | set | frozenset):
        return name, list(value.items() if isinstance(value, Mapping) else value)
    if isinstance(value, types.ModuleType):
        return value.__name__, []
    if isinstance(value, type):
        return value.__name__, [_defined(base) for base in _own_classes(value) if code]
    if isinstance(value, types.CodeType):
        return name, [value.co_code, value.co_consts, value.co_names]
    if isinstance(value, types.FunctionType):
        if not _is_own(value):
            return value.__name__, []
        state: list[Any] = [value.__defaults__, value.__kwdefaults__, _closed_over(value)]
        if code:
            # A decorator from a library may hold the function that it wraps anywhere.
            state += [value.__code__, named_globals(value), getattr(value, "__wrapped__", None)]
        return value.__name__, [part for part in state if part]
    if (inner := _wrapped(value)) is not None:
        return "wrapped", inner
    if dataclasses.is_dataclass(value):
        fields = [(f.name, getattr(value, f.name, None)) for f in dataclasses.fields(value)]
        return "instance", [type(value), *fields]
    if _is_own(type(value)) and hasattr(value, "__dict__"):
        return "instance", [type(value), *vars(value).items()]
    return without_addresses(repr(value)), []


def _wrapped(value: Any) -> list[Any] | None:
    """What a method, a property or a decorated function is made of."""
    if isinstance(value, functools.partial | functools.partialmethod):
        return [value.func, value.args, value.keywords]
    if isinstance(value, types.MethodType):
        return [value.__func__, value.__self__]
    if isinstance(value, property | functools.cached_property):
        return [value.fget if isinstance(value, property) else value.func]
    # The second is where some releases of Equinox keep a module's methods.
    name = "method" if type(value).__name__ == "_wrap_method" else "__wrapped__"
    return [getattr(value, name)] if hasattr(value, name) else None


def _closed_over(function: types.FunctionType) -> list[Any]:
    contents = []
    for cell in function.__closure__ or ():
        try:
            contents.append(cell.cell_contents)
        except ValueError:
            # The variable has not been assigned yet.
            contents.append(None)
    return contents


def _is_own(value: type | types.FunctionType) -> bool:
    return (value.__module__ or "").partition(".")[0] not in _LIBRARIES


def _own_classes(kind: type) -> list[type]:
    return list(filter(_is_own, kind.__mro__))


def _defined(kind: type) -> list[tuple[str, Any]]:
    """Without what Python and Equinox add."""
    return [
        (name, value)
        for name, value in sorted(vars(kind).items())
        if name == "__call__" or not (name.startswith("__") or name == "_abc_impl")
    ]
