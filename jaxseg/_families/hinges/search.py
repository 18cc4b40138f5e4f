"""Where joined lines should bend, under a noise that is known. It knows arrays and no model.

A hinge at row `c` is `max(t - t[c], 0)`. Its product with any column, for every `c` at once, takes
two running sums. So one fit scores every way to add, move or drop one bend. The bends depend on
each other through the lines between them, so the search is local and proves nothing.
"""

import functools
from collections.abc import Callable

import numpy as np
from jaxtyping import Float

from jaxseg._contract.rows import Vector
from jaxseg._families.hinges.noise import Columns, Whitener

Breaks = tuple[int, ...]

# A bend is moved only if that gains about this many nats.
_WORTH_MOVING = 1e-3
# One bend alone can be worthless where several pay, as in a zigzag, so the search looks ahead.
_AHEAD = 6


class Hinges:
    """One series and its noise. `times` rise, and the whitener may also weight the rows."""

    def __init__(self, values: Vector, times: Vector, whiten: Whitener) -> None:
        # Times count back from the last, so that a short hinge is no difference of large sums.
        self.values, self.times, self.whiten = values, times - times[-1], whiten
        self.whitened = whiten(values[:, None])[:, 0]

    @functools.cached_property
    def energies(self) -> Vector:
        """The sum of squares of the whitened hinge at each row."""
        t, filters = self.times, self.whiten.filters
        n, order = len(t), filters.shape[1] - 1
        line, one = self.whiten(np.column_stack([t, np.ones(n)])).T
        # Once all its lags are past the bend, a hinge is a line.
        squares, cross, ones = _tail_sums(np.column_stack([line**2, line * one, one**2]))[order:].T
        energies, bends = np.zeros(n), t[: n - order]
        energies[: n - order] = squares - 2 * bends * cross + bends**2 * ones
        for ahead in range(1, order):
            rises = (t[ahead - lag : n - lag] - t[:-ahead] for lag in range(ahead))
            energies[:-ahead] += sum(filters[ahead:, k] * x for k, x in enumerate(rises)) ** 2
        return energies

    def products(self, whitened: Columns) -> Columns:
        """The product of the whitened hinge at each row with each of these columns."""
        pulled, t = self.whiten.transposed(whitened), self.times[:, None]
        return _tail_sums(t * pulled) - t * _tail_sums(pulled)


class BrokenLine:
    """The generalised least-squares fit that bends at these rows.

    Attributes:
        heights: The line at the first row, at each bend and at the last row.
        innovations: The whitened residuals, whose sum of squares is `rss`.
    """

    def __init__(self, hinges: Hinges, breaks: Breaks) -> None:
        self.hinges, self.breaks, t = hinges, breaks, hinges.times
        self._nodes = t[[0, *breaks, -1]]
        self._runs = np.maximum(np.diff(self._nodes), 1e-300)
        # Tents span the same lines as hinges, and are far better conditioned.
        rows, tents = np.arange(len(t)), np.zeros((len(t), len(self._nodes)))
        piece = np.searchsorted(breaks, rows, "right")
        share = (t - self._nodes[piece]) / self._runs[piece]
        tents[rows, piece], tents[rows, piece + 1] = 1 - share, share
        self._design = hinges.whiten(tents)
        self._root = np.linalg.inv(_triangle(self._design))
        self.heights = self._root @ (hinges.whitened @ self._design @ self._root)
        self.innovations = hinges.whitened - self._design @ self.heights
        self.rss = float(self.innovations @ self.innovations)

    @property
    def values(self) -> Vector:
        return np.interp(self.hinges.times, self._nodes, self.heights)

    @property
    def slopes(self) -> Float[np.ndarray, " segment"]:
        return np.diff(self.heights) / self._runs

    @property
    def log_volume(self) -> float:
        """Half the log-determinant of the heights' information."""
        return -float(np.log(np.abs(self._root.diagonal())).sum())

    @property
    def losses(self) -> Float[np.ndarray, " break"]:
        """The rise in `rss` without each bend."""
        return self._turns[1] ** 2

    def variances(self) -> tuple[Float[np.ndarray, " node"], Float[np.ndarray, " segment"]]:
        """The heights' and the slopes' variances, given the bends and unit innovations."""
        slopes = np.diff(self._root, axis=0) / self._runs[:, None]
        return np.sum(self._root**2, axis=1), np.sum(slopes**2, axis=1)

    def gains(self) -> Vector:
        """The fall in `rss` with one more bend at each row."""
        pull, energy, _ = self._candidates
        return pull**2 / energy

    def regains(self) -> Float[np.ndarray, "time break"]:
        """The fall in `rss` if each bend, once dropped, is put back at each row."""
        (pull, energy, along), (directions, sizes) = self._candidates, self._turns
        freed = along @ directions
        return (pull[:, None] + sizes * freed) ** 2 / (energy[:, None] + freed**2)

    @functools.cached_property
    def _turns(self) -> tuple[Float[np.ndarray, "node break"], Float[np.ndarray, " break"]]:
        """The unit direction that only each bend adds to the fit, and the series along it."""
        turns = np.diff(np.diff(self._root, axis=0) / self._runs[:, None], axis=0)
        errors = np.linalg.norm(turns, axis=1)
        return turns.T / errors, np.diff(self.slopes) / errors

    @functools.cached_property
    def _candidates(self) -> tuple[Vector, Vector, Columns]:
        """Each hinge's product with the innovations, its energy beyond the fit, and within it."""
        products = self.hinges.products(np.column_stack([self.innovations, self._design]))
        along, energies = products[:, 1:] @ self._root, self.hinges.energies
        beyond = energies - np.einsum("ij,ij->i", along, along)
        return products[:, 0], np.maximum(beyond, 1e-14 * energies + 1e-300), along


def bends_by_count(
    hinges: Hinges, min_size: int, least: int, most: int, nats: Callable[[float, int], float]
) -> list[Breaks]:
    """Good bends for 0, 1, ... breaks: at least `least`, and on while more may pay, up to `most`.

    `nats` gives the code length for a sum of squares and a number of bends. Bends are added one
    at a time and then dropped one at a time, and all are moved to their best places in between.
    """
    line = BrokenLine(hinges, ())
    found = [(line.rss, line.breaks)]
    while (count := len(line.breaks)) < most:
        shortest = int(np.argmin([nats(rss, len(breaks)) for rss, breaks in found]))
        if count >= max(least + 2, shortest + _AHEAD):
            break
        line = _settled(BrokenLine(hinges, _one_more(line, min_size)), min_size)
        found.append((line.rss, line.breaks))
    for count in reversed(range(1, len(found) - 1)):
        fewer = _without(line.breaks, int(line.losses.argmin()))
        line = _settled(BrokenLine(hinges, fewer), min_size)
        found[count] = min(found[count], (line.rss, line.breaks))
    return [breaks for _, breaks in found]


def _one_more(line: BrokenLine, min_size: int) -> Breaks:
    n, count = len(line.innovations), len(line.breaks) + 1
    is_free = _crowding(line.breaks, n, min_size).sum(axis=1) == 0
    if not is_free.any():
        return tuple(n * k // (count + 1) for k in range(1, count + 1))
    return tuple(sorted([*line.breaks, int(np.where(is_free, line.gains(), -1).argmax())]))


def _settled(line: BrokenLine, min_size: int) -> BrokenLine:
    """Make the best move of one bend to anywhere, until none gains."""
    n = len(line.innovations)
    while True:
        near = _crowding(line.breaks, n, min_size)
        is_free = near.sum(axis=1, keepdims=True) == near[:, 1:]
        gains = np.where(is_free, line.regains() - line.losses, 0)
        place, index = divmod(int(gains.argmax()), len(line.breaks))
        if gains[place, index] <= (enough := 2 * _WORTH_MOVING * line.rss / n):
            return line
        moved = BrokenLine(line.hinges, tuple(sorted([*_without(line.breaks, index), place])))
        # Where the fit is all but perfect, a promised gain can be rounding.
        if moved.rss >= line.rss - enough:
            return line
        line = moved


def _crowding(breaks: Breaks, n: int, min_size: int) -> np.ndarray:
    """Whether each row is too near to either end of the series, and to each bend."""
    near = np.zeros((n, len(breaks) + 1), np.int8)
    near[:min_size, 0] = near[n - min_size + 1 :, 0] = 1
    for column, place in enumerate(breaks, start=1):
        near[place - min_size + 1 : place + min_size, column] = 1
    return near


def _triangle(design: Columns) -> Float[np.ndarray, "column column"]:
    """The upper factor of the design's products, by the quicker way where that works."""
    try:
        return np.linalg.cholesky(design.T @ design).T
    except np.linalg.LinAlgError:
        # Noise that is all but predictable whitens some lines almost to nothing.
        return np.linalg.qr(design).R


def _without(breaks: Breaks, index: int) -> Breaks:
    return breaks[:index] + breaks[index + 1 :]


def _tail_sums(columns: Columns) -> Columns:
    return np.cumsum(columns[::-1], axis=0)[::-1]
