"""The nats that a segment saves in naming its windows' neighbours.

A stretch of the series is cut into cells, and only links with both ends in it count. Of a
segment's K links, k end inside it where chance would put e. Coding inside and outside at their
own rates then saves k log(k / e) + (K - k) log((K - k) / (K - e)), and nothing if k < e.
"""

import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from jaxseg._models.shapes.neighbours import Links, excluded

CELLS = 64
# A stretch must hold this many windows end to end for their width to have a say.
FEWEST_WINDOWS = 6

Squares = Float[np.ndarray, "width cell cell"]
_APART = np.abs(np.arange(CELLS)[:, None] - np.arange(CELLS))
_BEFORE = 1 - np.tri(CELLS, CELLS + 1)
_LOWER = np.tri(CELLS) - np.eye(CELLS) / 2
_FIRSTS, _LASTS = np.triu_indices(CELLS + 1, 1)
# Points of two cells lie up to a cell nearer or farther than the cells do, with a triangular law.
_SHIFTS = np.arange(-5, 6) / 6
_LAG_SHARES = (1 - np.abs(_SHIFTS)) / 6
_LAGS = np.abs(np.arange(CELLS)[:, None] + _SHIFTS) / CELLS
# The octaves of distance, from two widths to the farthest reach.
_OCTAVES = 9
_OCTAVE_OF = np.array([k.bit_length() for k in range(2 ** (_OCTAVES - 1))])


class Graph(NamedTuple):
    """The links of a series, and how much likelier a near one is even where nothing changes.

    Attributes:
        links: The links of each width.
        drift: For each width and reach, the relative chance of a link in each octave of distance.
    """

    links: Sequence[Links]
    drift: Sequence[Float[np.ndarray, "reach octave"]]

    @classmethod
    def without_drift(cls, links: Sequence[Links]) -> "Graph":
        return cls(links, [np.ones((len(one.reaches), _OCTAVES)) for one in links])

    def with_drift(self, edges: Sequence[int]) -> "Graph":
        """The graph with its drift estimated within segments, so that breaks do not pass for it."""
        return self._replace(drift=[_drift(one, np.array(edges)) for one in self.links])

    def of_segments(self, start: int, stop: int) -> Float[np.ndarray, "edge edge"]:
        """The saving of the segment between each two of the stretch's `cell_edges`."""
        weights, seen, chance = self._counts(start, stop)
        total = _running(seen.sum(axis=2))
        savings = _saving(_within(seen), _within(chance), total[:, _LASTS] - total[:, _FIRSTS])
        table = np.full((CELLS + 1, CELLS + 1), -np.inf)
        table[_FIRSTS, _LASTS] = weights @ savings
        return table

    def of_splits(self, start: int, stop: int) -> Float[np.ndarray, " edge"]:
        """The saving of one break at each of the stretch's `cell_edges`."""
        weights, seen, chance = self._counts(start, stop)
        total = _running(seen.sum(axis=2))
        totals = np.stack([total, total[:, -1:] - total])
        return weights @ _saving(_sides(seen), _sides(chance), totals).sum(axis=0)

    def _counts(
        self, start: int, stop: int
    ) -> tuple[Float[np.ndarray, " width"], Squares, Squares]:
        """For each width, a link's weight, and the links from cell to cell, seen and expected."""
        length = stop - start
        used = [one for one in self.links if length >= FEWEST_WINDOWS * one.width]
        seen, by_lag = np.empty((len(used), CELLS, CELLS)), np.empty((len(used), CELLS))
        lags, cells = _LAGS * length, np.arange(length) * CELLS // length
        for row, (links, drift) in enumerate(zip(used, self.drift, strict=False)):
            # The nearest reach that spans most of the stretch loses fewest links to the outside.
            level = max(0, sum(2 * reach >= length for reach in links.reaches) - 1)
            half = links.width // 2
            rows = slice(*links.sources.searchsorted([start + half, stop - half]))
            targets = links.targets[level, rows] - start
            pairs = CELLS * cells[links.sources[rows, None] - start] + cells.take(
                targets, mode="clip"
            )
            kept = (targets >= half) & (targets < length - half)
            seen[row] = np.bincount(pairs[kept], minlength=CELLS**2).reshape(CELLS, CELLS)
            allowed = (lags >= excluded(links.width)) & (lags <= links.reaches[level])
            by_lag[row] = (allowed * drift[level, _octave(lags, links.width)]) @ _LAG_SHARES
        chance = _raked((by_lag + 1e-9).take(_APART, axis=1), seen)
        return np.array([one.weight for one in used]), seen, chance


def cell_edges(start: int, stop: int) -> Int[np.ndarray, " edge"]:
    return start - (-np.arange(CELLS + 1) * (stop - start) // CELLS)


def _saving(inside: np.ndarray, expected: np.ndarray, total: np.ndarray) -> np.ndarray:
    tiny = 1e-9
    expected = np.minimum(np.maximum(expected, 0), total)
    inside = np.maximum(inside, expected)
    outside = np.maximum(total - inside, 0)
    staying = inside * np.log((inside + tiny) / (expected + tiny))
    return staying + outside * np.log((outside + tiny) / (total - expected + tiny))


def _raked(chance: Squares, seen: Squares) -> Squares:
    """The expected links, scaled to each cell's totals, since some are everyone's nearest."""
    sent, received = seen.sum(axis=2, keepdims=True), seen.sum(axis=1, keepdims=True)
    rows = np.ones_like(sent)
    for _ in range(3):
        columns = received / (rows.swapaxes(1, 2) @ chance + 1e-100)
        rows = sent / (chance @ columns.swapaxes(1, 2) + 1e-100)
    return rows * chance * columns


def _running(counts: Float[np.ndarray, "width cell"]) -> Float[np.ndarray, "width edge"]:
    return counts @ _BEFORE


def _within(counts: Squares) -> Float[np.ndarray, "width segment"]:
    """The links with both ends between each of `_FIRSTS` and its one of `_LASTS`."""
    sums = _BEFORE.T @ counts @ _BEFORE
    corners = sums.diagonal(axis1=1, axis2=2)
    inside = corners[:, :, None] + corners[:, None] - sums - sums.swapaxes(1, 2)
    return inside.reshape(-1, (CELLS + 1) ** 2).take(_FIRSTS * (CELLS + 1) + _LASTS, axis=1)


def _sides(counts: Squares) -> Float[np.ndarray, "2 width edge"]:
    """The links wholly before each edge, and wholly after it."""
    before = _running(np.einsum("wij,ij->wi", counts + counts.swapaxes(1, 2), _LOWER))
    touching = _running(counts.sum(axis=1) + counts.sum(axis=2)) - before
    return np.stack([before, before[:, -1:] - touching])


def _octave(lags: np.ndarray, width: int) -> np.ndarray:
    return _OCTAVE_OF.take((lags * (0.25 / width)).astype(int), mode="clip")


def _drift(links: Links, edges: Int[np.ndarray, " edge"]) -> Float[np.ndarray, "reach octave"]:
    """Fits links = segment x octave x pairs of points, to the links that stay in their segment."""
    lengths = np.diff(edges)[:, None] - links.width
    homes = np.searchsorted(edges, links.sources, "right")[:, None] - 1
    limits = np.r_[excluded(links.width), 4 * links.width * 2.0 ** np.arange(_OCTAVES)]
    drift = np.ones((len(links.reaches), _OCTAVES))
    for rates, reach, targets in zip(drift, links.reaches, links.targets, strict=True):
        stays = (targets >= edges[homes]) & (targets < edges[homes + 1])
        places = homes * _OCTAVES + _octave(np.abs(targets - links.sources[:, None]), links.width)
        seen = np.bincount(places[stays], minlength=lengths.size * _OCTAVES).reshape(-1, _OCTAVES)
        pairs = -np.diff(np.maximum(lengths - np.minimum(limits, reach), 0) ** 2, axis=1)
        for _ in range(4):
            expected = seen.sum(axis=1) / (pairs @ rates + 1e-100) @ pairs
            rates[:] = _falling(seen.sum(axis=0) * links.weight, expected * links.weight)
    return drift


def _falling(seen: np.ndarray, expected: np.ndarray) -> np.ndarray:
    """The likeliest ratios that never rise, with each pool of octaves holding a few links."""
    pools: list[tuple[float, float, int]] = []
    for k, e in zip(seen.tolist()[::-1], expected.tolist()[::-1], strict=True):
        size = 1
        while pools and (min(pools[-1][:2]) < 3 or k * pools[-1][1] <= pools[-1][0] * e):
            far = pools.pop()
            k, e, size = k + far[0], e + far[1], size + far[2]
        pools.append((k, e, size))
    ratios = ([(k + 1e-9) / (e + 1e-9)] * size for k, e, size in reversed(pools))
    return np.array(list(itertools.chain(*ratios)))
