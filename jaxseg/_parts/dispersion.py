"""How widely counts or amounts vary about their rate, which all segments share."""

import dataclasses
import math
from collections.abc import Sequence
from typing import Self

import numpy as np

from jaxseg._contract.description import Breaks, Description, Details, Part, Stored
from jaxseg._contract.rows import Rows
from jaxseg._drive.requests import Steps, done
from jaxseg._families.rates.family import RateFit, Rates, exposures, row_means
from jaxseg._families.rates.statistics import gamma_shape

# The size moves by these factors, for as long as each move gains this many nats.
_FACTORS, _LEAST_GAIN = (1.25, 0.8), 0.05


@dataclasses.dataclass(frozen=True, eq=False)
class Dispersion(Part):
    """`size` is that of negative binomial counts, or the gamma shape of amounts."""

    stage, rank = 40, 15

    size: float
    of_amounts: bool = False

    @classmethod
    def best_fit(cls, description: Description, breaks: Breaks) -> Steps[RateFit]:
        """Fit the description with the dispersion that makes it shortest, which may be none."""
        family, rows = description.family, description.rows
        assert isinstance(family, Rates)
        y, edges = rows.values, [0, *breaks, rows.n]

        def fit(part: Dispersion | None) -> Steps[RateFit]:
            new = yield from description.with_part(part) if part else description.without(cls)
            return (yield from new.fit(breaks))

        if family.kind == "amounts":
            return (yield from fit(cls(gamma_shape(y, edges[:-1]), of_amounts=True)))
        poisson = yield from fit(None)
        if family.kind == "events" or not (excess := _excess_variance(rows, edges)):
            return poisson
        # The estimate by moments is near the best, and the code length has one minimum.
        best = yield from fit(cls(1 / excess))
        for factor in _FACTORS:
            while True:
                other = yield from fit(cls(factor * best.family.size))
                if not other.nats < best.nats - _LEAST_GAIN:
                    break
                best = other
        return best if best.nats < poisson.nats else poisson

    def apply(self, rows: Rows) -> Steps[Rows]:
        return done(rows._replace(nats=rows.nats + math.log(rows.n) / 2))

    def family(self, family: Rates) -> Rates:
        return Rates(family.limits, family.data, self.size, family.memory)

    def shared(self, rows: Rows) -> dict[str, float]:
        return {"shape": self.size} if self.of_amounts else {"dispersion": 1 / self.size}

    def stored(self) -> Stored:
        return {("rate_settings", 3): self.size}

    @classmethod
    def restored(cls, details: Details) -> Self | None:
        size = float(details["rate_settings"][3])
        return cls(size, details["rate_kind"][0] == "amounts") if size < math.inf else None


def _excess_variance(rows: Rows, edges: Sequence[int]) -> float:
    """The dispersion of counts by the method of moments, or zero if it is not significant."""
    y, means = rows.values, row_means(rows, edges) + 1e-12
    excess = float(np.sum((y - means) ** 2 - y) / np.sum(means**2 / exposures(rows)))
    return 0.0 if excess * means.mean() * math.sqrt(len(y)) < 2 else excess
