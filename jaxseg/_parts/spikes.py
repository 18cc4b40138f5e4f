"""Spikes: lone values far from their neighbours, which are stated outright and left out."""

import dataclasses
import math
from typing import Self

import numpy as np
from jaxtyping import Float, Int

from jaxseg._contract.choices import Choices
from jaxseg._contract.description import Chooser, Description, Details, Part, Stored
from jaxseg._contract.rows import Rows, range_of
from jaxseg._drive.requests import Steps, done
from jaxseg._families.autoregression.piece_costs import MOST_STATED
from jaxseg._families.gaussian.costs import SETTLED
from jaxseg._families.gaussian.fit import GaussianFit

Positions = Int[np.ndarray, " row"]

# In local standard deviations of the differences: a spike, and one that is suspected already.
_SPIKE, _SUSPECT = 3.5, 1.75
_AROUND = np.arange(-2, 3)


@dataclasses.dataclass(frozen=True, eq=False)
class Spikes(Part):
    """Each is replaced by the median of the five values about it, and pays for place and size."""

    switch, stage, rank = "spikes", 20, 20
    depends_on_scale = absorbs_outliers = True

    positions: Positions

    @classmethod
    def propose(cls, chooser: Chooser[GaussianFit]) -> Steps[None]:
        old = chooser.best.description
        new = yield from old.without(cls) if old.part(cls) else cls.forced(old, chooser.choices)
        if new is not old:
            yield from chooser.consider(new)
            if chooser.best.description == old and _has_drawn_a_break(new.part(cls), chooser.best):
                # The break may belong a few rows on, which only a new search can show.
                rival = chooser.best
                yield from chooser.adopt(new)
                chooser.best = min(rival, chooser.best, key=lambda fit: fit.nats)
        # A value that has drawn a break is worth stating even if it is too mild to be found alone.
        old = chooser.best.description
        if len(suspects := _standing_out(old.rows, _isolated_by_breaks(chooser.best), _SUSPECT)):
            known = old.part(cls)
            part = cls(np.union1d(known.positions, suspects) if known else suspects)
            yield from chooser.consider((yield from old.with_part(part)))

    @classmethod
    def forced(cls, description: Description, choices: Choices) -> Steps[Description]:
        found = lone_values(description.rows)
        return description.with_part(cls(found)) if len(found) else done(description)

    def carried_to(self, description: Description, choices: Choices) -> Steps[Description]:
        return self.forced(description, choices)

    def apply(self, rows: Rows) -> Steps[Rows]:
        spikes, values = self.positions, rows.values.copy()
        values[spikes] -= _excess(rows, spikes)
        runs = 1 + np.count_nonzero(spikes[1:] - spikes[:-1] > 1)
        nats = runs * math.log(rows.n / runs) + len(spikes) + float(rows.noise.prices[spikes].sum())
        return rows._replace(values=values, nats=rows.nats + nats, span=range_of(values)).measured()

    def outliers(self, rows: Rows) -> Positions:
        return self.positions

    def words(self) -> list[str]:
        return [f"{len(self.positions):,} spike{'s' * (len(self.positions) != 1)}"]

    def stored(self) -> Stored:
        return {"spikes": self.positions}

    @classmethod
    def restored(cls, details: Details) -> Self | None:
        return cls(details["spikes"]) if len(details.get("spikes", ())) else None


def lone_values(rows: Rows) -> Positions:
    """The values that stand far from the median of five, which leaves steps as they are."""
    jumpy = np.zeros(rows.n + 3, bool)
    jumpy[1:-2] = rows.noise.moves > _SPIKE - 1
    # A spike is one or two values between two jumps, or between a jump and an end.
    jumpy[1] = jumpy[-2] = True
    between = (jumpy[1:-2] & (jumpy[2:-1] | jumpy[3:])) | (jumpy[:-3] & jumpy[2:-1])
    found = _standing_out(rows, between.nonzero()[0], _SPIKE)
    if not (np.diff(found) <= _AROUND[-1]).any():
        return found
    # Beside a step, one spike can tip the median of a sound value. So each is judged again, among
    # neighbours that have been replaced.
    others = rows.values.copy()
    others[found] -= _excess(rows, found)
    excess = _excess(rows._replace(values=others), found, rows.values[found])
    return found[excess**2 > 2 * _SPIKE**2 * rows.noise.variances[found]]


def _standing_out(rows: Rows, positions: Positions, limit: float) -> Positions:
    """The positions whose values are over `limit` from the median of five."""
    if rows.n < len(_AROUND) or not len(positions):
        return positions[:0]
    return positions[_excess(rows, positions) ** 2 > 2 * limit**2 * rows.noise.variances[positions]]


def _excess(
    rows: Rows, positions: Positions, own: Float[np.ndarray, " row"] | None = None
) -> Float[np.ndarray, " row"]:
    """How far the value at each position, or its `own` instead, is above the median of five."""
    last, centres = rows.n - 1, positions[:, None]
    mirrored = last - np.abs(last - np.abs(centres + _AROUND))
    level = rows.values[mirrored] - rows.noise.drift[centres] * (mirrored - centres)
    if own is not None:
        level[:, 2] = own
    return level[:, 2] - np.sort(level, axis=1)[:, 2]


def _has_drawn_a_break(spikes: Spikes | None, fit: GaussianFit) -> bool:
    """Whether some segment begins with one of the spikes."""
    return spikes is not None and not set(fit.breaks).isdisjoint(spikes.positions.tolist())


def _isolated_by_breaks(fit: GaussianFit) -> Positions:
    """The rows of short segments, and those that a fresh start may have stated."""
    own = fit.regressions
    rows: list[int] = []
    for start, length, stated in zip(
        fit.edges, own.lengths.tolist(), own.stated_values.tolist(), strict=False
    ):
        count = length if length < SETTLED and fit.breaks else MOST_STATED * bool(stated and start)
        rows += range(start, start + count)
    return np.array(rows, np.int64)
