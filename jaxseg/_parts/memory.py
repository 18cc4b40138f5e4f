"""A rate that depends on the last value, as a weight for each row.

For counts the weight multiplies the rate. An event or an amount may be zero or not because the last
one was, and its weight is the chance that it was drawn anew.
"""

import dataclasses
import math
from typing import Self

import numpy as np

from jaxseg._contract.description import Chooser, Details, Part, Stored
from jaxseg._contract.rows import Rows, Vector, as_stored
from jaxseg._drive.requests import Steps, done
from jaxseg._families.rates.family import RateFit, Rates, row_means


@dataclasses.dataclass(frozen=True, eq=False)
class Memory(Part):
    """`share` is how much of the rate, or of the chance, the last value decides."""

    stage = rank = 30

    share: float
    weights: Vector
    of_counts: bool

    @classmethod
    def propose(cls, chooser: Chooser[RateFit]) -> Steps[None]:
        """Add lag-one dependence if it is significant."""
        best, of_counts = chooser.best, chooser.best.family.kind == "counts"
        rows = best.rows if of_counts else best.rows._replace(values=1.0 * (best.rows.values > 0))
        y, means = rows.values, row_means(rows, best.edges) + 1e-12 * of_counts
        errors, weights = y - means, np.ones(len(y))
        share = min(float(errors[1:] @ errors[:-1] / (errors @ errors + 1e-12)), 0.99)
        if share * math.sqrt(len(y)) < 2:
            return
        if of_counts:
            weights[1:] = 1 - share + share * y[:-1] / means[:-1]
        else:
            anew = (1 - share) * np.where(y, means, 1 - means)[1:]
            weights[1:] = anew / (anew + share * (y[1:] == y[:-1]))
        part = cls(share, as_stored(weights), of_counts)
        yield from chooser.consider((yield from best.description.with_part(part)))

    def apply(self, rows: Rows) -> Steps[Rows]:
        nats = math.log(rows.n) / 2
        if not self.of_counts:
            # With this, the weighted loss is that of values that repeat by the chance `share`.
            anew, repeated = self.weights[1:], 1 - self.weights[1:]
            nats += float(anew @ np.log(anew / (1 - self.share) + 1e-300))
            nats += float(repeated @ np.log(repeated / self.share + 1e-300))
        return done(rows.weighted(self.weights, nats))

    def family(self, family: Rates) -> Rates:
        return Rates(family.limits, family.data, family.size, self.share)

    def words(self) -> list[str]:
        return ["a memory of the last value"]

    def shared(self, rows: Rows) -> dict[str, float]:
        return {"memory": self.share}

    def stored(self) -> Stored:
        return {("rate_settings", 5): self.share, "weights": self.weights.astype(np.float32)}

    @classmethod
    def restored(cls, details: Details) -> Self | None:
        if not (share := float(details["rate_settings"][5])):
            return None
        return cls(share, details["weights"].astype(float), details["rate_kind"][0] == "counts")
