"""How a series can be refused: an exception when it is alone, a status in a batch or under jit."""

import enum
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
