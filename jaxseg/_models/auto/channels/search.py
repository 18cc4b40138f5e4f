"""A greedy search, since what a break pays depends on both of its neighbours."""

import bisect
import functools
import itertools
import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Int

from jaxseg._models.auto.channels import steps, traits
from jaxseg._models.auto.channels.evidence import Scanner

# A window is first scanned at this many places, and then about the best of them.
_COARSE_PLACES = 32
_MOST_ROUNDS = 4


class Judgement(NamedTuple):
    """The nats that a break saves beyond its price, and the channels of each trait it changes."""

    evidence: float
    channels: dict[str, Int[np.ndarray, " channel"]]


class Search:
    """Breaks under the noise about `noise_edges`, or with None under a rough one."""

    def __init__(
        self, views: Sequence[traits.View], noise_edges: list[int] | None, min_size: int
    ) -> None:
        found, n = traits.traits(views, noise_edges, min_size), len(views[0].z)
        self.scanners, self.noise_edges = [Scanner(trait) for trait in found], noise_edges or []
        # A position, and which of the three traits changes.
        self._price = price = math.log(n) + 1 + math.log(3)
        self._min_size, self._n = min_size, n
        assert found[0].jumps is not None
        self._jumps = np.flatnonzero(found[0].jumps.max(axis=1) > price)
        self.judge = functools.cache(self._judge)
        self._best_split = functools.cache(self._find_best_split)

    def best(self, kept: Sequence[int] = ()) -> list[int]:
        """`kept`, and the strongest splits of windows of every size, less those that do not pay."""
        roomy = (pair for pair in itertools.pairwise(kept) if np.ptp(pair) >= 2 * self._min_size)
        splits = ((*self._best_split(*window), *window) for window in [*self._windows(), *roomy])
        edges = list(kept) or [0, self._n]
        for saving, place, start, stop in sorted(splits, reverse=True):
            following = bisect.bisect_right(edges, start)
            is_free = edges[following] >= stop
            if saving > self._price and is_free and self.judge(start, place, stop).evidence > 0:
                edges.insert(following, place)
        return self.pruned(self._settled(self.pruned(self._settled(edges))))

    def pruned(self, edges: list[int]) -> list[int]:
        while len(edges) > 2:
            loss, fewer = self._without_the_weakest(edges)
            if loss > 0:
                break
            edges = fewer
        return edges

    def evidence(self, edges: Sequence[int]) -> list[float]:
        return [one.evidence for one in self.judgements(edges)]

    def judgements(self, edges: Sequence[int]) -> list[Judgement]:
        return list(map(self.judge, edges, edges[1:], edges[2:]))

    def saving(self, edges: list[int]) -> float:
        """What all the breaks save: what is lost as they are dropped, the weakest first."""
        total = 0.0
        while len(edges) > 2:
            loss, edges = self._without_the_weakest(edges)
            total += loss
        return total

    def with_count(self, edges: list[int], count: int) -> list[int]:
        while len(edges) - 2 > count:
            _, edges = self._without_the_weakest(edges)
        while len(edges) - 2 < count:
            edges = self._with_one_more(edges)
        return edges

    def _without_the_weakest(self, edges: list[int]) -> tuple[float, list[int]]:
        """The weakest break's evidence, less what its neighbours regain, and the edges left."""
        evidence = self.evidence(edges)
        weakest = 1 + evidence.index(loss := min(evidence))
        edges = edges[:weakest] + edges[weakest + 1 :]
        for index in range(max(weakest - 1, 1), min(weakest + 1, len(edges) - 1)):
            loss -= self._move(edges, index)
        return loss, edges

    def _with_one_more(self, edges: list[int]) -> list[int]:
        pairs = (pair for pair in itertools.pairwise(edges) if np.ptp(pair) >= 2 * self._min_size)
        splits = [self._best_split(*pair) for pair in pairs]
        if not splits:
            # Only evenly spaced breaks are sure to leave room.
            return [self._n * k // len(edges) for k in range(len(edges) + 1)]
        return self._settled(sorted([*edges, max(splits)[1]]))

    def profile(self, start: int, places: Int[np.ndarray, " place"], stop: int) -> np.ndarray:
        """About what a break saves at each place."""
        stride, parts = max(1, 2**18 // len(self.scanners[0].trait.inflation)), []
        for first in range(0, len(places), stride):
            part = places[first : first + stride]
            scans: dict[str, np.ndarray] = {}
            for scanner in self.scanners:
                name = scanner.trait.name
                scans[name] = np.maximum(scans.get(name, -np.inf), scanner.scan(start, part, stop))
            parts.append(sum(scans.values()))
        return np.concatenate(parts)

    def _windows(self) -> Iterator[tuple[int, int]]:
        length = self._n
        while length >= 2 * self._min_size:
            count = 2 * -(-self._n // length) - 1
            for start in np.linspace(0, self._n - length, count).astype(int).tolist():
                yield start, start + length
            length = length // 2 if length > 6 * self._min_size else 0

    def _find_best_split(self, start: int, stop: int) -> tuple[float, int]:
        low, high = start + self._min_size, stop - self._min_size
        while True:
            stride = -(-(high - low + 1) // _COARSE_PLACES)
            jumps = self._jumps[slice(*self._jumps.searchsorted([low, high]))]
            places = np.unique([*range(low, high, stride), high, *jumps[:_COARSE_PLACES]])
            savings = self.profile(start, places, stop)
            best = int(places[savings.argmax()])
            if stride == 1:
                return float(savings.max()), best
            low, high = max(low, best - stride), min(high, best + stride)

    def _settled(self, edges: list[int]) -> list[int]:
        """The edges, with each break at its best place between its neighbours."""
        edges = list(edges)
        for index in [*range(1, len(edges) - 1)] * 2:
            self._move(edges, index)
        return edges

    def _move(self, edges: list[int], index: int) -> float:
        """Put one break at its best place, and return what that gains."""
        start, place, stop = edges[index - 1 : index + 2]
        _, other = self._best_split(start, stop)
        gain = self.judge(start, other, stop).evidence - self.judge(start, place, stop).evidence
        if gain >= 0:
            edges[index] = other
        return max(gain, 0)

    def _judge(self, start: int, place: int, stop: int) -> Judgement:
        savings: dict[str, float] = {}
        channels: dict[str, Int[np.ndarray, " channel"]] = {}
        for scanner in self.scanners:
            name, (saving, columns) = scanner.trait.name, scanner.verdict(start, place, stop)
            # A later view of a trait costs a nat to name.
            saving -= name in savings
            # A later view smears a large change, so the first that pays names the channels.
            if (earlier := savings.get(name, -math.inf)) < min(saving, self._price):
                channels[name] = np.unique(scanner.trait.channels[:, columns])
            savings[name] = max(earlier, saving)
        best = max(savings, key=savings.__getitem__)
        # Each further trait costs a nat to name too.
        changed = [name for name, saving in savings.items() if name == best or saving > 1]
        saving = sum(savings[name] - 1 for name in changed) + 1
        return Judgement(saving - self._price, {name: channels[name] for name in changed})


def find(z: traits.Table, min_size: int) -> tuple[Search, list[int]]:
    """The breaks and their noise are each found from the other in turn."""
    views = traits.views(z)
    found, edges = _in_turns(views, Search(views, None, min_size).best(), min_size)
    start = steps.plain_steps(z, min_size)
    if steps.are_better(views[0], start, edges):
        # A search from nothing would miss a few, whose lags would then hide the rest.
        other = _in_turns(views, start, min_size, keep=True)
        if steps.are_better(views[0], other[1], edges):
            return other
    return found, edges


def _in_turns(
    views: Sequence[traits.View], edges: list[int], min_size: int, keep: bool = False
) -> tuple[Search, list[int]]:
    for _ in range(_MOST_ROUNDS):
        found = Search(views, edges, min_size)
        edges = found.best(edges if keep else ())
        moves = (
            np.subtract(found.noise_edges, edges)
            if len(found.noise_edges) == len(edges)
            else [math.inf]
        )
        if np.abs(moves).max() <= min_size:
            break
    # Every break must pay under the noise that it implies.
    while found.noise_edges != edges:
        found = Search(views, edges, min_size)
        edges = found.pruned(edges)
    return found, edges
