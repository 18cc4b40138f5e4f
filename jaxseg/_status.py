"""Refusals: of an argument, or of a series, which in a batch or under jit gets a status."""

import enum
import math
import numbers
from typing import Any


class Status(enum.IntEnum):
    """The outcome for one series. Anything but `OK` means that it has no segmentation."""

    OK = 0
    NON_FINITE = 1
    EMPTY = 2
    NOT_NUMERIC = 3
    WRONG_SHAPE = 4
    INFEASIBLE = 5
    TOO_LARGE = 6
    UNREADABLE = 7
    DEGENERATE = 8


class SeriesError(ValueError):
    """A fault of one series, which in a batch must not stop the others."""

    def __init__(self, status: Status, message: str) -> None:
        super().__init__(status, message)
        self.status = status
        self.message = message

    def __str__(self) -> str:
        return self.message


def whole_number(name: str, value: Any, least: int, most: int | None = None) -> int:
    """`value` as an int, or a `ValueError` that gives the argument's range."""
    is_whole = isinstance(value, numbers.Integral) and not isinstance(value, bool)
    if not is_whole or value < least or (most is not None and value > most):
        allowed = f"of at least {least}" if most is None else f"from {least} to {most}"
        raise ValueError(f"{name} must be a whole number {allowed}, not {value!r}")
    return int(value)


def real_number(name: str, value: Any, least: float) -> float:
    scalar = _scalar(value)
    if not least <= scalar < math.inf:
        raise ValueError(f"{name} must be a finite number of at least {least}, not {value!r}")
    return scalar


def between(name: str, value: Any, low: float, high: float) -> float:
    """`value` as a float, which must lie strictly between the limits."""
    scalar = _scalar(value)
    if not low < scalar < high:
        raise ValueError(f"{name} must be a number between {low} and {high}, not {value!r}")
    return scalar


def one_of(name: str, value: Any, *allowed: Any) -> Any:
    if not any(isinstance(value, type(choice)) and value == choice for choice in allowed):
        *others, last = map(repr, allowed)
        raise ValueError(f"{name} must be {', '.join(others)} or {last}, not {value!r}")
    return value


def _scalar(value: Any) -> float:
    """NaN for anything but a real number."""
    scalar = value.item() if getattr(value, "shape", None) == () else value
    is_number = isinstance(scalar, numbers.Real) and not isinstance(scalar, bool)
    return float(scalar) if is_number else math.nan
