"""Chooses the breaks: the dynamic program proposes them, and each must then pay its price.

One program over the whole series is not enough. A slight change between two plain ones is lost
in it, and so is a shape that comes back, whose windows find neighbours in its other spells.
"""

import functools
import heapq
import itertools
from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple

import jax
import numpy as np

from jaxseg._forks import float64
from jaxseg._models.shapes.savings import FEWEST_WINDOWS, Graph, cell_edges
from jaxseg._models.shapes.scales import Scales
from jaxseg._models.shapes.windows import NARROWEST
from jaxseg._search.dense.hard import best_for_any_count

_MOST_ROUNDS = 2

_partition = jax.jit(best_for_any_count)


class Break(NamedTuple):
    """A position, and the nats that a break there saves between its two neighbours."""

    position: int
    saving: float


class Search:
    """The search of one series, in which a break costs `price` nats."""

    def __init__(self, graph: Graph, scales: Scales, n: int, min_size: int, price: float) -> None:
        self._graph, self._scales = graph, scales
        self._n, self._min_size, self._price = n, min_size, price
        self._longest = scales.stretch
        self._split = functools.cache(self._best_split)
        self._proposed = functools.cache(self._program)

    def breaks(self) -> list[Break]:
        """The breaks that save more than their price, in order of position."""
        found = self._extended([], self._longest)
        for _ in range(_MOST_ROUNDS):
            before, found = found, self._extended(found, self._longest)
            if found == before:
                break
        length = self._longest // 4
        while length >= 2 * self._scales.reaches[-1]:
            found, length = self._extended(found, length), length // 4
        return found

    def paying(self, found: list[Break]) -> list[Break]:
        """The breaks of another search that pay their price in this one, and any that it missed."""
        kept = self._pruned(_positions(found), self._price)
        more = list(itertools.takewhile(lambda one: one.saving > self._price, self._more(kept)))
        kept = self._pruned(_positions(kept + more), self._price) if more else kept
        # Breaks may each pay between their neighbours, and yet not pay together.
        rises = np.cumsum([0, *self._removals(kept)])
        return self.with_count(kept, len(kept) - int(rises.argmin())) or []

    def with_count(self, found: list[Break], count: int) -> list[Break] | None:
        """The breaks less their weakest, or with the next best. None if there is no room."""
        if count <= len(found):
            chain = _Chain(self._best_near, self._n, found)
            while len(chain.breaks) > count:
                chain.drop_weakest()
            return chain.breaks
        chosen = found + list(itertools.islice(self._more(found), count - len(found)))
        return self.settled(_positions(chosen)) if len(chosen) == count else None

    def settled(self, positions: list[int]) -> list[Break]:
        """The breaks, each moved to its best place between its neighbours."""
        return self._pruned(positions, -np.inf)

    def criterion(self, found: list[Break]) -> float:
        """The breaks' prices less their savings, taken out one at a time from the weakest up."""
        return -sum(self._removals(found))

    def _removals(self, found: list[Break]) -> list[float]:
        """How much the criterion rises as each weakest break is taken out."""
        chain = _Chain(self._best_near, self._n, found)
        return [chain.drop_weakest() - self._price for _ in found]

    def _extended(self, found: list[Break], length: int) -> list[Break]:
        """The breaks, with the proposals that pay from stretches of at most this length."""
        added = [
            position
            for start, stop in itertools.pairwise([0, *_positions(found), self._n])
            if length == self._longest or stop - start > length
            for position in self._proposals(start, stop, length)
        ]
        return self._pruned(sorted(_positions(found) + added), self._price) if added else found

    def _more(self, found: list[Break]) -> Iterator[Break]:
        """The best break to add to these, then the next best, until there is no room."""
        queue: list[tuple[float, int, int, int]] = []

        def offer(start: int, stop: int) -> None:
            splits = [self._split(*part) for part in self._parts(start, stop, self._longest)]
            if best := max(filter(None, splits), key=lambda one: one.saving, default=None):
                heapq.heappush(queue, (-best.saving, best.position, start, stop))

        for segment in itertools.pairwise([0, *_positions(found), self._n]):
            offer(*segment)
        while queue:
            loss, position, start, stop = heapq.heappop(queue)
            yield Break(position, -loss)
            offer(start, position)
            offer(position, stop)

    def _proposals(self, start: int, stop: int, length: int) -> list[int]:
        """Breaks proposed by stretches of at most this length, at least `min_size` apart."""
        kept = [start]
        proposed = (self._proposed(*part) for part in self._parts(start, stop, length))
        for position in sorted(itertools.chain(*proposed)):
            if position - kept[-1] >= self._min_size:
                kept.append(position)
        return kept[1:]

    def _parts(self, start: int, stop: int, length: int) -> list[tuple[int, int]]:
        """Stretches that overlap by half, so that every position is well inside one."""
        length = max(length, 4 * self._min_size)
        if stop - start <= length:
            return [(start, stop)]
        count = -(-2 * (stop - start) // length) - 1
        firsts = np.linspace(start, stop - length, count).astype(int).tolist()
        return [(first, first + length) for first in firsts]

    def _program(self, start: int, stop: int) -> list[int]:
        if stop - start < max(2 * self._min_size, FEWEST_WINDOWS * NARROWEST):
            return []
        edges = cell_edges(start, stop)
        allowed = edges - edges[:, None] >= self._min_size
        costs = np.where(allowed, -self._graph.of_segments(start, stop), np.inf)
        # There are at most twice as many segments as breaks, so none could pay.
        if -costs.min() <= self._price / 2:
            return []
        with float64():
            cells = np.asarray(_partition(costs, np.float64(self._price))[1])
        return edges[cells[cells > 0]].tolist()

    def _best_split(self, start: int, stop: int) -> Break | None:
        if stop - start < 2 * self._min_size:
            return None
        edges = cell_edges(start, stop)
        places = edges.clip(start + self._min_size, stop - self._min_size)
        savings = self._graph.of_splits(start, stop)
        savings = np.interp(places, edges, savings)
        best = int(savings.argmax())
        return Break(int(places[best]), float(savings[best]))

    def _best_near(self, start: int, here: int, stop: int) -> Break:
        half = max(self._longest // 2, 2 * self._min_size)
        best = self._split(max(start, here - half), min(stop, here + half))
        assert best is not None, "breaks are at least min_size apart"
        return best

    def _pruned(self, positions: list[int], price: float) -> list[Break]:
        """Move each break to its best place, and drop the weakest until all pay this price."""
        chain = _Chain(self._best_near, self._n, [Break(one, 0.0) for one in positions])
        for _ in range(2):
            chain.settle(range(len(chain.breaks)))
            while chain.breaks and min(one.saving for one in chain.breaks) <= price:
                chain.drop_weakest()
        return chain.breaks


class _Chain:
    """Breaks in order, each of which can be moved to its best place between its neighbours."""

    def __init__(self, best: Callable[[int, int, int], Break], n: int, breaks: list[Break]) -> None:
        self._best, self._n, self.breaks = best, n, list(breaks)

    def settle(self, indices: Iterable[int]) -> None:
        breaks = self.breaks
        for index in indices:
            if 0 <= index < len(breaks):
                start = breaks[index - 1].position if index else 0
                stop = breaks[index + 1].position if index + 1 < len(breaks) else self._n
                breaks[index] = self._best(start, breaks[index].position, stop)

    def drop_weakest(self) -> float:
        """Drop the weakest break, and return what it saved."""
        index = int(np.argmin([one.saving for one in self.breaks]))
        saving = self.breaks.pop(index).saving
        self.settle([index - 1, index])
        return saving


def _positions(found: list[Break]) -> list[int]:
    return sorted(one.position for one in found)
