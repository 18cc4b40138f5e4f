"""Groups of flags that several commands share, each declared once as a dataclass."""

import dataclasses
import functools
import inspect
import json
from collections.abc import Callable
from typing import Any


def with_groups(command: Callable[..., None]) -> Callable[..., None]:
    """Show Typer a flag for each field of every parameter that is annotated with a dataclass."""
    parameters = inspect.signature(command).parameters.values()
    groups: dict[str, Any] = {
        each.name: each.annotation
        for each in parameters
        if dataclasses.is_dataclass(each.annotation)
    }
    flat = [each for each in parameters if each.name not in groups]
    for group in groups.values():
        flat += inspect.signature(group).parameters.values()
    flat = [each.replace(kind=each.KEYWORD_ONLY) for each in flat]

    @functools.wraps(command)
    def gathered(**flags: Any) -> None:
        for name, group in groups.items():
            flags[name] = group(**{f.name: flags.pop(f.name) for f in dataclasses.fields(group)})
        command(**flags)

    gathered.__signature__ = inspect.Signature(flat)  # type: ignore[attr-defined]
    gathered.__annotations__ = {each.name: each.annotation for each in flat}
    return gathered


def changed(group: Any) -> dict[str, Any]:
    """The flags of a group that are not at their defaults."""
    values = ((field, getattr(group, field.name)) for field in dataclasses.fields(group))
    return {field.name: value for field, value in values if value != field.default}


def spelled(name: str) -> str:
    return "--" + name.replace("_", "-")


def assignment(flag: str, example: str, text: str) -> tuple[str, Any]:
    """The name and the value of NAME=VALUE. The value is JSON, or else text."""
    name, equals, value = text.partition("=")
    if not equals:
        raise ValueError(f"{flag} takes NAME=VALUE, such as {example}, not {text!r}")
    try:
        return name, json.loads(value)
    except ValueError:
        return name, value
