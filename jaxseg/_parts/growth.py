"""A steady growth or decay in the rate of counts, which all segments share."""

import dataclasses
import math
from typing import Self

import numpy as np

from jaxseg._contract.description import Chooser, Details, Part, Stored
from jaxseg._contract.rows import Rows
from jaxseg._drive.requests import Steps, done
from jaxseg._families.rates.family import RateFit, row_means

_NEWTON_STEPS = 3
# The log of the rate changes by at most this much over the whole series.
_WIDEST = 30


@dataclasses.dataclass(frozen=True, eq=False)
class Growth(Part):
    """`slope` is that of the log rate, from one row to the next. It costs as much as a trend."""

    switch, stage, rank = "trends", 20, 20

    slope: float

    @classmethod
    def propose(cls, chooser: Chooser[RateFit]) -> Steps[None]:
        best, forced, slope = chooser.best, chooser.choices.given(cls.switch), 0.0
        if best.family.kind != "counts" or forced is False:
            return
        rows, times, starts = best.rows, best.rows.times, best.edges[:-1]
        limit = _WIDEST / float(times[-1] - times[0])
        for _ in range(_NEWTON_STEPS):
            means = row_means(rows, best.edges) + 1e-12
            centres = np.add.reduceat(means * times, starts) / np.add.reduceat(means, starts)
            centred = times - centres.repeat(np.subtract(best.edges[1:], starts))
            slope += float(centred @ (rows.values - means) / (centred**2 @ means))
            slope = min(max(slope, -limit), limit)
            rows = yield from cls(slope).apply(best.rows)
        if slope:
            new = yield from best.description.with_part(cls(slope))
            yield from chooser.adopt(new) if forced else chooser.consider(new)

    def apply(self, rows: Rows) -> Steps[Rows]:
        exposure = np.exp(self.slope * (rows.times - rows.times.mean()))
        return done(rows._replace(exposure=exposure, nats=rows.nats + 1.5 * math.log(rows.n)))

    def words(self) -> list[str]:
        return ["a common trend"]

    def shared(self, rows: Rows) -> dict[str, float]:
        return {"growth": self.slope}

    def stored(self) -> Stored:
        return {("rate_settings", 4): self.slope}

    @classmethod
    def restored(cls, details: Details) -> Self | None:
        return cls(slope) if (slope := float(details["rate_settings"][4])) else None
