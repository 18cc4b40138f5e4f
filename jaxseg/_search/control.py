"""Lets one thread watch and stop the sweeps that others run."""

import numpy as np


class StoppedError(Exception):
    """Ends a sweep whose caller has given up on it."""


class Control:
    """Two counters in memory that the CPU kernel can reach; see `Control` in sweep.h."""

    def __init__(self) -> None:
        self._shared = np.zeros(2, np.int64)
        self.positions_planned = 0

    @property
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
