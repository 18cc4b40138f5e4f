"""How a batch is shared between the cards and the CPU. Only arithmetic: nothing here runs JAX."""

from typing import NamedTuple

DEFAULT_MEMORY = 2**30
# The kernel gets through fewer observations than this before a card's program has compiled.
_FEWEST_POINTS = 2**22
# The tiles of one series follow one another, so only many series side by side fill a card.
_FEWEST_ROWS = 16
# A call takes as long however few of its rows are used. Under this share, the CPU is quicker.
_LEAST_SHARE = 1 / 4
# The kernel takes any further kind of sweep that a batch asks for.
MOST_PROGRAMS = 4


class Allowance(NamedTuple):
    """What the chunks of a batch hold at most, which fixes the shapes that a card compiles.

    Attributes:
        series: The series in a chunk.
        points: The observations in a chunk, once padded.
        memory: The bytes that a call may take, on all cards together.
    """

    series: int
    points: int
    memory: int = DEFAULT_MEMORY

    def rows(self, capacity: int) -> int:
        """The rows of a call, if memory allows. Powers of two, so that calls divide a chunk."""
        return min(power_below(2 * self.series - 1), power_below(self.points // capacity))


def power_below(limit: float) -> int:
    """The greatest power of two up to `limit`, and at least 1."""
    return 1 << (max(int(limit), 1).bit_length() - 1)


def is_worth_a_card(series: int, points: int, chunk_points: int) -> bool:
    """Whether a batch of this many series and observations is long and wide enough."""
    return points >= _FEWEST_POINTS and chunk_points * series >= _FEWEST_ROWS * points


def taken_by_cards(series: int, rows: int) -> int:
    """How many of these series go into calls of `rows`. The rest stay on the CPU."""
    left_over = series % rows
    is_few = left_over < max(2, _LEAST_SHARE * rows)
    return 0 if series == 1 else series - left_over * is_few
