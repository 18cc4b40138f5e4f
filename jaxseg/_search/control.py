"""Lets one thread watch, limit and stop the sweeps that others run."""

import functools
import threading
from collections.abc import Hashable

import numpy as np

from jaxseg._search.sharing import MOST_PROGRAMS, Allowance


class StoppedError(Exception):
    """Ends a sweep whose caller has given up on it."""


class Control:
    """Two counters in memory that the CPU kernel can reach; see `Control` in sweep/sweep.h.

    Sweeps go to the cards only if they have an `allowance`.
    """

    def __init__(self, allowance: Allowance | None = None) -> None:
        self._shared = np.zeros(2, np.int64)
        self.positions_planned = 0
        self.allowance = allowance
        self._programs: set[Hashable] = set()
        self._admitting = threading.Lock()

    def __reduce__(self) -> tuple:
        """Another process counts for itself."""
        return Control, (self.allowance,)

    def admits(self, program: Hashable) -> bool:
        """Whether this is among the first few kinds of sweep that asked for a card."""
        with self._admitting:
            if len(self._programs) < MOST_PROGRAMS:
                self._programs.add(program)
            return program in self._programs

    @functools.cached_property
    def address(self) -> int:
        return self._shared.ctypes.data

    @property
    def positions_done(self) -> int:
        return int(self._shared[0])

    def advance(self, positions: int) -> None:
        self._shared[0] += positions

    def stop(self) -> None:
        self._shared[1] = 1

    def raise_if_stopped(self) -> None:
        if self._shared[1]:
            raise StoppedError
