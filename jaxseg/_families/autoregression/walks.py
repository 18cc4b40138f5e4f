"""Simulates the walks about breaks between autoregressions, and finds where each one peaks.

They are compiled in `_native/fits/walks.h`, and the NumPy here stands in where that was not built.
There, both sides' residuals are linear in the noise, so one matrix product gives a block of them.
"""

import functools
import math
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Float32, Int

from jaxseg._contract.fit import REPLICATES
from jaxseg._drive.turns import out_of_turn
from jaxseg._families import lagged

Gains = Float32[np.ndarray, "step replicate"]

# The noise is drawn this many steps at a time.
BLOCK = 16
# The most steps on each side of a break.
LONGEST = 512
# Breaks at different places start up to this many blocks apart, to spread the sampling error.
OFFSETS = 64


class Walks(NamedTuple):
    """Some breaks, in units where single precision is enough.

    Attributes:
        filters: For each side, the process that its data are drawn from, its own segment, and the
            rival across the break. Each is a polynomial in the lags and then a drift, for which
            `polynomial @ (y[t], y[t-1], ...) - drift` is standard normal.
        constants: What each side's rival gains on a row, apart from the squared residuals.
        past: The values before the walk, earliest first, and then any padding.
        memory: How many lags matter.
        steps: How far the walk goes before the break, and after it.
        offsets: The block of noise that it starts from.
    """

    filters: Float[np.ndarray, "break 2 3 lag+2"]
    constants: Float[np.ndarray, "break 2"]
    past: Float[np.ndarray, "break lag"]
    memory: Int[np.ndarray, " break"]
    steps: Int[np.ndarray, "break 2"]
    offsets: Int[np.ndarray, " break"]

    def peaks(self, seed: int) -> Int[np.ndarray, "break replicate"]:
        """The first place where each walk is highest, counted from its break."""
        # Each side starts a block of its own.
        blocks = np.column_stack([self.offsets, -(-self.steps // BLOCK)]).cumsum(axis=1)
        table, found = noise(seed), np.empty((len(blocks), REPLICATES), np.int32)
        for first, _, stop in blocks.tolist():
            table.rows(first, stop)
        spans = np.column_stack([self.memory, self.steps, BLOCK * blocks[:, :2]])
        if lagged.compiled:
            with out_of_turn():
                lagged.compiled.peaks(*self[:3], spans, table.draws, found)
            return found
        for index, (memory, before, after, early, late) in enumerate(spans.tolist()):
            filters = self.filters[index][..., [*range(memory + 1), -1]]
            draws = table.draws[early : early + before], table.draws[late : late + after]
            # An explosive fit may overflow, and those places then lose.
            with np.errstate(over="ignore", invalid="ignore"):
                gains = _gains(filters, self.constants[index], self.past[index, :memory], draws)
                found[index] = highest(gains, before) - before
        return found


class Noise:
    """Drawing the noise would cost more than a walk, so all breaks share one seeded table."""

    def __init__(self, seed: int) -> None:
        self.draws: Gains = np.empty((OFFSETS * BLOCK + 2 * LONGEST, REPLICATES), np.float32)
        self._seed, self._is_drawn = seed, [False] * (len(self.draws) // BLOCK)

    def rows(self, first: int, stop: int) -> Gains:
        """The draws of these blocks. Two threads that both draw a block write the same values."""
        for block in range(first, stop):
            if not self._is_drawn[block]:
                rng = np.random.default_rng([self._seed, block])
                draws = rng.standard_normal((BLOCK, REPLICATES), np.float32)
                self.draws[BLOCK * block : BLOCK * (block + 1)] = draws
                self._is_drawn[block] = True
        return self.draws[BLOCK * first : BLOCK * stop]


@functools.lru_cache(maxsize=2)
def noise(seed: int) -> Noise:
    return Noise(seed)


def highest(gains: Gains, centre: int) -> Int[np.ndarray, " replicate"]:
    """The first row where each walk is highest. Sums run outward, to stay small near a peak."""
    gains[centre] = 0
    # NumPy's own cumsum and argmax are several times slower down the columns.
    for outward in (gains[centre::-1], gains[centre:]):
        total, *rest = outward
        for row in rest:
            total = np.add(total, row, row)
    ranks = np.arange(len(gains), 0, -1, dtype=np.min_scalar_type(len(gains)))
    is_highest = (gains == np.fmax.reduce(gains)).view(np.uint8)
    return len(gains) - (is_highest * ranks[:, None]).max(axis=0).astype(np.int64)


def _gains(
    filters: Float[np.ndarray, "2 3 lag+2"],
    constants: Float[np.ndarray, " 2"],
    past: Float[np.ndarray, " lag"],
    draws: tuple[Gains, Gains],
) -> Gains:
    """What the rival gains on each row of one break's walks. The break has a row between."""
    memory, before = len(past), len(draws[0])
    # The rows before a block, its noise, and a one for the constants.
    inputs = np.ones((memory + BLOCK + 1, REPLICATES), np.float32)
    inputs[:memory] = past[:, None]
    gains = np.empty((before + 1 + len(draws[1]), REPLICATES), np.float32)
    parts = gains[:before], gains[before + 1 :]
    for part, own_draws, constant, values, residuals in zip(
        parts, draws, constants.astype(np.float32), *_responses(filters), strict=True
    ):
        for first in range(0, len(part), BLOCK):
            rows = part[first : first + BLOCK]
            count = len(rows)
            inputs[memory : memory + count] = own_draws[first : first + count]
            losses = residuals @ inputs
            losses *= losses
            np.subtract(losses[:count], losses[BLOCK : BLOCK + count], out=rows)
            rows += constant
            inputs[:memory] = values[count : count + memory] @ inputs
    return gains


def _responses(
    filters: Float[np.ndarray, "2 3 lag+2"],
) -> tuple[Float32[np.ndarray, "2 row input"], ...]:
    """How the inputs give the values, and the own and then the rival's residuals over root two."""
    memory = filters.shape[2] - 2
    terms = np.concatenate([filters[..., :-1], -filters[..., -1:], np.zeros((2, 3, 1))], axis=2)
    whiteners = terms[..., _lags(memory)].reshape(2, 3 * BLOCK, -1)
    to_inputs = np.array([np.eye(memory + BLOCK + 1)] * 2)
    to_inputs[:, memory:-1] = whiteners[:, :BLOCK]
    values = np.linalg.inv(to_inputs)
    residuals = whiteners[:, BLOCK:] @ values * math.sqrt(0.5)
    return values.astype(np.float32), residuals.astype(np.float32)


@functools.cache
def _lags(memory: int) -> Int[np.ndarray, "block input"]:
    """How far each row lies behind each row of a block, or -1 if it is no lag of it. Then -2."""
    lags = memory + np.arange(BLOCK)[:, None] - np.arange(memory + BLOCK)
    lags = np.where((lags >= 0) & (lags <= memory), lags, -1)
    return np.pad(lags, ((0, 0), (0, 1)), constant_values=-2)
