"""A model in a file: its public name and its settings, and never its code."""

import contextlib
import dataclasses
import re
from typing import Any

from jaxseg._catalogue import built_in_models
from jaxseg._contract.model import Model
from jaxseg._contract.series import Shape
from jaxseg._formats.fingerprint import (
    class_attributes,
    fingerprint,
    is_own_model,
    without_addresses,
)

Record = dict[str, Any]

_ABSENT = "absent"


def as_record(model: Model) -> Record:
    if is_own_model(model):
        name, text = type(model).__name__, without_addresses(repr(model))
        return {"name": name, "own": True, "settings": _own_settings(model), "text": text}
    (name,) = (name for name, kind in built_in_models().items() if kind is type(model))
    values = ((f, getattr(model, f.name)) for f in dataclasses.fields(model))
    settings = {
        f.name: value
        for f, value in values
        if value != f.default or (f.init and "stored_if_set" not in f.metadata)
    }
    for setting, value in settings.items():
        if not _is_plain(value):
            raise ValueError(f"{name} cannot be saved with {setting}={value!r:.60}")
    return {"name": name, "own": False, "settings": settings}


def from_record(
    record: Record, given: Model | None, settled_for: tuple[Shape, int | None] | None = None
) -> Model:
    """The model of a file, which for a user's own is the one that they gave.

    Args:
        record: Its `settings` are None where the file has only the repr.
        given: The `model` of `load`, which must agree with the record.
        settled_for: The shape and `min_size`, if the record has its defaults settled.
    """
    stored = None if record["own"] else _built_in(record)
    if given is None:
        if stored is None:
            raise ValueError(
                "the result is of your own model, and a file holds no code; "
                f"pass model={record['text']}"
            )
        return stored
    if type(given).__name__ != record["name"] or is_own_model(given) != record["own"]:
        owners = "jaxseg.", "your own "
        differences = [
            f"its class is {owners[record['own']]}{record['name']}, "
            f"not {owners[is_own_model(given)]}{type(given).__name__}"
        ]
    else:
        if settled_for is not None and _differences(record, given):
            # A model that cannot take this series is not the file's, as is said below.
            with contextlib.suppress(ValueError):
                given = given._settle(*settled_for)[0]
        differences = _differences(record, given)
    if differences:
        cure = "leave model= out" if stored else f"pass the model that made it, {record['text']}"
        raise ValueError(f"model= is not the file's model: {'; '.join(differences)}; {cure}")
    return given if stored is None else stored


def settled_from_record(record: Record, model: Model) -> Model:
    """`model` as it was settled for some of a batch's series."""
    if not record["own"]:
        return _built_in(record)
    own = _own_settings(model)
    changes = {name: value for name, value in record["settings"].items() if value != own[name]}
    return dataclasses.replace(model, **changes) if changes else model


def _built_in(record: Record) -> Model:
    name, settings = record["name"], record["settings"]
    kind = built_in_models().get(name)
    if kind is None:
        raise ValueError(f"the file's model, {name}, is from a newer jaxseg; upgrade")
    for setting in settings.keys() - {field.name for field in dataclasses.fields(kind)}:
        raise ValueError(f"the file's setting {setting} of {name} is from a newer jaxseg; upgrade")
    return kind(**settings)


def _is_plain(value: Any) -> bool:
    if isinstance(value, tuple):
        return all(map(_is_plain, value))
    # NaN would differ from itself.
    return value is None or (isinstance(value, bool | int | float | str) and value == value)


def _own_settings(model: Model) -> dict[str, Any]:
    """Every field, whether or not the repr shows it, and the class's plain public attributes."""
    attributes = class_attributes(type(model)).items()
    settings = {name: value for name, value in attributes if name[0] != "_" and _is_plain(value)}
    for field in dataclasses.fields(model):
        settings[field.name] = _comparable(getattr(model, field.name))
    return settings


def _comparable(value: Any) -> Any:
    value = value.item() if getattr(value, "shape", None) == () else value
    return value if _is_plain(value) else fingerprint(value, code=False)


def _differences(record: Record, model: Model) -> list[str]:
    if record["settings"] is None:
        return _differences_in_text(record["text"], repr(model))
    stored, own = dict(record["settings"]), _own_settings(model)
    for field in dataclasses.fields(model):
        # A field that the class has gained since is harmless at its default.
        if field.name not in stored and field.default is not dataclasses.MISSING:
            stored[field.name] = _comparable(field.default)
    return [
        _difference(name, repr(value), repr(own[name]) if name in own else _ABSENT)
        for name, value in stored.items()
        if name not in own or own[name] != value
    ]


def _differences_in_text(stored: str, given: str) -> list[str]:
    stored, given = _standard(stored), _standard(given)
    if stored == given:
        return []
    old, new = (dict(re.findall(r"(\w+)=(.*?)(?=, \w+=|\)$)", text)) for text in (stored, given))
    named = [
        _difference(name, old.get(name, _ABSENT), new.get(name, _ABSENT))
        for name in old | new
        if old.get(name) != new.get(name)
    ]
    return named or [_difference("its repr", stored, given)]


def _standard(text: str) -> str:
    """A repr without what varies between processes: addresses, and the order within sets."""
    return re.sub(
        r"(?<={)[^{}]*(?=})",
        lambda items: ", ".join(sorted(items[0].split(", "))),
        without_addresses(text),
    )


def _difference(name: str, stored: str, given: str) -> str:
    return f"{name} is {stored} in the file and {given} in yours"
