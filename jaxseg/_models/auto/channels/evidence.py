"""What a break saves in code length, if it names the columns that it changes and pays for those."""

import math
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from jaxseg._models.auto.channels.traits import Row, Table, Trait, leading_factor

Places = Int[np.ndarray, " place"]
# No window's noise counts as under this share of the column's, or ties would be a perfect fit.
_FLOOR = 0.25
_SUMMED = 8


class Verdict(NamedTuple):
    """The nats that one trait saves at a break, and the columns that changed."""

    saving: float
    columns: Bool[np.ndarray, " column"]


class Scanner:
    """The savings of one trait, for any break between any two others."""

    def __init__(self, trait: Trait) -> None:
        self.trait, (n, count) = trait, trait.values.shape
        self._sums, self._squares = np.zeros((2, n + 1, count))
        np.cumsum(trait.values, axis=0, out=self._sums[1:])
        np.cumsum(trait.values**2, axis=0, out=self._squares[1:])
        self._repeats: dict[bytes, float] = {}
        # A shift that only a mean of many channels shows is placed so roughly that the price of
        # its position has its size to spare.
        size = 0 if trait.is_pooled else math.log(n) / 2
        # A column pays for that size and for its name, if one changes or a few do.
        self._prices = [size + math.log(count), size + math.log(count) / 2 + 1]

    def gains(self, start: int, places: Places, stop: int) -> Float[np.ndarray, "place column"]:
        """Each column's log-likelihood ratio for a shift of its mean."""
        length, before = stop - start, (places - start)[:, None]
        mean = (self._sums[stop] - self._sums[start]) / length
        spread = self._squares[stop] - self._squares[start] - length * mean**2
        explained = (self._sums[places] - self._sums[start] - before * mean) ** 2
        explained *= length / (before * (length - before))
        left = np.maximum(spread - explained, _FLOOR * length)
        gains = (length - 2) / 2 * np.log1p(explained / left / self.trait.inflation)
        gains *= np.minimum(before, length - before) >= self.trait.shortest
        return gains if self.trait.jumps is None else gains + self.trait.jumps[places]

    def scan(self, start: int, places: Places, stop: int) -> Float[np.ndarray, " place"]:
        """About what `verdict` would give at each place."""
        gains = self.gains(start, places, stop)
        count, best = gains.shape[1], gains.max(axis=1)
        repetition = self._repetition(np.ones(count, bool))
        excess = np.maximum(gains - self._prices[1], 0)
        others = np.maximum(np.count_nonzero(excess, axis=1) - 1, 0) / max(count - 1, 1)
        few = excess.sum(axis=1) / (1 + others * (repetition - 1)) - math.log(count) / 2
        several = np.maximum(few, _if_all_change(gains) / repetition)
        # The slight last term ranks the places where nothing pays.
        return np.maximum(np.maximum(best - self._prices[0], several), 0) + 1e-3 * best

    def verdict(self, start: int, place: int, stop: int) -> Verdict:
        (gains,) = self.gains(start, np.array([place]), stop)
        count, best = len(gains), gains.argmax()
        found = [Verdict(float(gains[best] - self._prices[0]), np.arange(count) == best)]
        for price, fixed in zip(self._prices, (0, math.log(count) / 2), strict=True):
            if (chosen := gains > price).any():
                saving = float((gains - price)[chosen].sum()) / self._repetition(chosen) - fixed
                # Channels that say the same count once, but are all named.
                found.insert(0, Verdict(max(saving, found[-1].saving - fixed), chosen))
        if (saving := float(_if_all_change(gains))) > max(one.saving for one in found):
            found.append(Verdict(saving / self._repetition(gains > -1), gains > -1))
        return max(found, key=lambda one: one.saving)

    def _repetition(self, chosen: Bool[np.ndarray, " column"]) -> float:
        if (key := np.packbits(chosen).tobytes()) not in self._repeats:
            noise = self.trait.noise[:, chosen]
            # Channels that follow each other with a delay move together only in sums.
            sums = np.add.reduceat(noise, np.arange(0, len(noise), _SUMMED))
            self._repeats[key] = max(leading_factor(noise)[0], leading_factor(sums)[0])
        return self._repeats[key]


def _if_all_change(gains: Row | Table) -> np.ndarray:
    """The saving if every column shifts, by draws from one normal law of unknown variance."""
    count = gains.shape[-1]
    ratio = np.maximum(2 * gains.mean(axis=-1), 1)
    return count / 2 * (ratio - 1 - np.log(ratio)) - math.log(count) / 2 - 2
