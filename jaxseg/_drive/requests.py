"""Requests: numerical work that one series asks for, and the driver does for many at once.

The logic for one series is a generator, which writes `result = yield work(...)` wherever it needs
such work. The driver pauses it there, gathers the like requests of the other series, and makes one
call for them all. So the logic stays plain Python, and the arithmetic sees whole arrays.
"""

import functools
from collections.abc import Callable, Generator, Hashable, Sequence
from typing import Any, NamedTuple, TypeVar

import numpy as np

Result = TypeVar("Result")
# Work that yields a `Request` or a search's `Query`, is sent the reply, and returns a result.
Steps = Generator[Any, Any, Result]

# A stack holds about this many values of each argument, which then stay in the processor's cache.
_VALUES_AT_ONCE = 2**15


class Request(NamedTuple):
    """One series' share of a call.

    Attributes:
        serve: Takes the arguments of several series, and gives a reply for each. A reply that is a
            `SeriesError` is raised in the series that asked.
        key: Requests share a call only if they agree on this.
        arguments: The arguments of this series.
    """

    serve: Callable[[list[tuple]], Sequence[Any]]
    key: Hashable
    arguments: tuple


def gathered(serve: Callable[[list[tuple]], Sequence[Any]]) -> Callable[..., Request]:
    """Make a request of a function that takes a list with the arguments of each series.

    It suits ragged work, such as fits to different numbers of segments.
    """

    @functools.wraps(serve)
    def ask(*arguments: Any, key: Hashable = None) -> Request:
        return Request(serve, key, arguments)

    return ask


def stacked(function: Callable[..., Any]) -> Callable[..., Request]:
    """Make a request of a function whose arguments and results have a leading axis of series.

    As with `jax.vmap`, a series passes its own arrays and numbers, and gets its own row of each
    result. Keywords are not stacked. Only series with equal keywords and shapes share a call, so
    nothing is padded, and a row's result does not depend on the other rows.
    """

    def serve(asked: list[tuple]) -> list[Any]:
        keywords, arguments = asked[0]
        if len(asked) == 1:
            found = function(*[np.asarray(one)[None] for one in arguments], **keywords)
            return [tuple([x[0] for x in found]) if isinstance(found, tuple) else found[0]]
        replies: list[Any] = []
        most = max(1, _VALUES_AT_ONCE // max(np.size(arguments[0]), 1))
        for first in range(0, len(asked), most):
            columns = zip(*[own for _, own in asked[first : first + most]], strict=True)
            found = function(*map(np.array, columns), **keywords)
            is_tuple = isinstance(found, tuple)
            replies.extend(zip(*map(_rows, found), strict=True) if is_tuple else _rows(found))
        return replies

    @functools.wraps(function)
    def ask(*arguments: Any, **keywords: Hashable) -> Request:
        key = *[getattr(one, "shape", ()) for one in arguments], *keywords.items()
        return Request(serve, key, (keywords, arguments))

    return ask


def _rows(stack: Any) -> Sequence[Any]:
    """Copies, since a view that one series kept would keep the whole stack in memory."""
    return [row.copy() for row in stack] if getattr(stack, "ndim", 1) > 1 else stack


def done(result: Result) -> Steps[Result]:
    """Steps that ask for nothing."""
    yield from ()
    return result
