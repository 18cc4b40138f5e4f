"""Finds each window's nearest neighbours, by matrix products in tiles of fixed shapes."""

from collections.abc import Iterator
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from jaxseg._forks import refuse_if_forked
from jaxseg._models.shapes.windows import VALUES, Positions, Windows

NEIGHBOURS = 3
# Only the best of this many consecutive candidates counts, since they are nearly one window.
BLOCK = 8
_FEW_ROWS, _ROWS, _COLUMNS = 160, 512, 1024
# Windows are made for this many tiles of rows at a time, which bounds their memory.
_TILES_AT_ONCE = 8


class Links(NamedTuple):
    """Where the windows of one width have their nearest neighbours.

    Attributes:
        width: The observations in a window.
        reaches: How far away neighbours were looked for, from the farthest to the nearest.
        sources: The middle of each window, in order.
        targets: The middles of its neighbours within each reach.
    """

    width: int
    reaches: tuple[int, ...]
    sources: Int[np.ndarray, " window"]
    targets: Int[np.ndarray, "reach window neighbour"]

    @property
    def weight(self) -> float:
        """Windows that overlap say the same, so all the links of `width` points count as one."""
        return query_stride(self.width) / (self.width * NEIGHBOURS)


@jax.jit
def _tile(
    rows: Float[Array, "row value"], columns: Float[Array, "value column"]
) -> Float[Array, "row block"]:
    # Near neighbours differ in the sixth digit, which an accelerator's default would lose.
    products = jnp.matmul(rows, columns, precision="highest")
    parts = jnp.split(products, BLOCK, axis=1)
    for part in parts[1:]:
        parts[0] = jnp.maximum(parts[0], part)
    return parts[0]


def query_stride(width: int) -> int:
    return max(5, width // 4)


def candidate_stride(width: int) -> int:
    return max(1, width // (2 * VALUES))


def excluded(width: int) -> int:
    """The least distance from a window to the middle of a block that shares no point with it."""
    return width + BLOCK * candidate_stride(width) // 2


def similarities(
    windows: Windows, queries: Positions, candidates: Positions, reach: int
) -> Iterator[tuple[Positions, Positions, Float[np.ndarray, "query block"]]]:
    """Some queries, the middle starts of some blocks, and the best correlation of each pair.

    It is minus infinity for a block that overlaps the query. Every block within reach is there.
    """
    refuse_if_forked()
    overlap = excluded(windows.width)
    for first in range(0, len(queries), _ROWS * _TILES_AT_ONCE):
        group = queries[first : first + _ROWS * _TILES_AT_ONCE]
        low, high = np.searchsorted(candidates, [group[0] - reach, group[-1] + reach])
        near = candidates[low - low % BLOCK : high + -high % BLOCK]
        middles = _filled(near, BLOCK).reshape(-1, BLOCK).sum(axis=1) // BLOCK
        columns = _tiles(windows.at(near), _COLUMNS)
        # A block's members go an eighth of a tile apart, so its maximum is over whole slices.
        members = columns.reshape(len(columns), -1, BLOCK, columns.shape[-1]).swapaxes(1, 3)
        tiles = members.reshape(len(columns), -1, _COLUMNS)
        size = _COLUMNS // BLOCK
        vectors = windows.at(group, _shifts(group, windows.width))
        for index in range(0, len(group), _ROWS):
            starts, rows = group[index : index + _ROWS], vectors[index : index + _ROWS]
            # Wide windows are few, and a full tile of them would be mostly padding.
            rows = _filled(rows, _FEW_ROWS if len(rows) <= _FEW_ROWS else _ROWS)
            low, high = np.searchsorted(middles, [starts[0] - reach, starts[-1] + reach + 1])
            low -= low % size
            parts = [_tile(rows, tile) for tile in tiles[low // size : -(-high // size)]]
            best = np.concatenate(parts, axis=1)[: len(starts), : high - low]
            blocks = middles[low:high]
            own = slice(*np.searchsorted(blocks, [starts[0] - overlap, starts[-1] + overlap]))
            best[:, own][np.abs(blocks[own] - starts[:, None]) < overlap] = -np.inf
            yield starts, blocks, best


def links(windows: Windows, reaches: tuple[int, ...]) -> Links:
    width = windows.width
    queries = windows.starts(query_stride(width))
    candidates = windows.starts(candidate_stride(width))
    apart = max(1, round(width / (2 * BLOCK * candidate_stride(width))))
    found = [
        np.stack([_nearest(*tile, reach, apart) for reach in reaches])
        for tile in similarities(windows, queries, candidates, reaches[0])
    ]
    return Links(width, reaches, queries + width // 2, np.concatenate(found, axis=1) + width // 2)


def _shifts(starts: Positions, width: int) -> Float[np.ndarray, " window"]:
    """Fixed, irregular moves of the queries, by up to half the step between candidates.

    A period that is no whole number beats against the sampling. Without them a window's best
    matches would be those sampled at the same phase, and the beats would pass for segments.
    """
    return np.random.default_rng(starts[0]).uniform(-0.5, 0.5, len(starts)) * candidate_stride(
        width
    )


def _nearest(
    starts: Positions,
    blocks: Positions,
    similarity: Float[np.ndarray, "query block"],
    reach: int,
    apart: int,
) -> Int[np.ndarray, "query neighbour"]:
    """The best blocks within reach, with more than `apart` blocks from each to the next."""
    ends = [starts[0] - reach, starts[-1] - reach, starts[0] + reach + 1, starts[-1] + reach + 1]
    low, all_from, all_to, high = np.searchsorted(blocks, ends)
    best = np.full((len(starts), high - low + 2 * apart), -np.inf, np.float32)
    inner = best[:, apart:-apart]
    inner[:] = similarity[:, low:high]
    inner[:, : all_from - low][blocks[low:all_from] < starts[:, None] - reach] = -np.inf
    inner[:, all_to - low :][blocks[all_to:high] > starts[:, None] + reach] = -np.inf
    rows, around = np.arange(len(starts))[:, None], np.arange(-apart, apart + 1)
    chosen = np.empty((len(starts), NEIGHBOURS), int)
    for rank in range(NEIGHBOURS):
        chosen[:, rank] = np.maximum(best.argmax(axis=1), apart)
        best[rows, chosen[:, rank, None] + around] = -np.inf
    return blocks[chosen + low - apart].astype(np.int32)


def _filled(values: np.ndarray, multiple: int) -> np.ndarray:
    """The rows, padded by repeating the last, which changes no maximum."""
    return np.concatenate([values, values[-1:].repeat(-len(values) % multiple, axis=0)])


def _tiles(vectors: Float[np.ndarray, "window value"], size: int) -> np.ndarray:
    return _filled(vectors, size).reshape(-1, size, vectors.shape[1])
