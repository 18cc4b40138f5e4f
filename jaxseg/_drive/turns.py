"""Lets threads take whole turns at work that holds Python's lock.

Threads that both make small NumPy calls hand that lock to and fro, and are slower than one. Taking
turns also puts them out of step, so that one runs compiled code while the other runs Python.
"""

import contextlib
import sys
import threading
from collections.abc import Iterator

# Series with fewer values than this spend their time in Python, and not in NumPy's loops.
SMALL = 20_000

_TURN = threading.Lock()
_this_thread = threading.local()


@contextlib.contextmanager
def turn(is_wanted: bool = True) -> Iterator[None]:
    """Wait until no other thread is taking its turn. Free-threaded Python needs none."""
    has_lock = getattr(sys, "_is_gil_enabled", lambda: True)()
    if not (is_wanted and has_lock) or _has_turn():
        yield
        return
    _take()
    try:
        yield
    finally:
        # Ctrl-C may have ended a wait to take the turn back.
        if _has_turn():
            _give_up()


@contextlib.contextmanager
def out_of_turn() -> Iterator[None]:
    """Give up this thread's turn, if it has one, for a long call that releases Python's lock."""
    if not _has_turn():
        yield
        return
    _give_up()
    try:
        yield
    finally:
        _take()


def _has_turn() -> bool:
    return getattr(_this_thread, "has_turn", False)


def _take() -> None:
    _TURN.acquire()
    _this_thread.has_turn = True


def _give_up() -> None:
    _this_thread.has_turn = False
    _TURN.release()
