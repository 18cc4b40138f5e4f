"""The fit of a pairwise likelihood: its residuals, evidence and intervals."""

import dataclasses

import numpy as np
from jaxtyping import Float

from jaxseg._contract.account import Account
from jaxseg._contract.answer import Segment
from jaxseg._contract.dynamics import Dynamics
from jaxseg._contract.fit import Segments
from jaxseg._contract.replicas import Replica
from jaxseg._drive.requests import Steps, done
from jaxseg._families.fits import SimulatedFit, Walk
from jaxseg._families.pairwise.family import PairFamily
from jaxseg._families.pairwise.likelihood import PairData, Pairs, Statistics
from jaxseg._families.resampling import resampled_rows, running_sums


class PairFit(SimulatedFit[Pairs]):
    @property
    def family(self) -> PairFamily:
        return self.likelihood.family

    def segments(self) -> Steps[Segments]:
        """The fits that the search kept, since fitting again could end elsewhere."""

        def whole(segment: Segment) -> Segment:
            span = segment.start, segment.stop
            residuals = self.family.residuals(segment.params, segment.order, self.observed, *span)
            return dataclasses.replace(segment, residuals=residuals)

        return done(tuple(map(whole, self.findings.segments)))

    def merged_costs(self, segments: Segments) -> Steps[Float[np.ndarray, " break"]]:
        return done(self.likelihood.resumed(self.solved).merged_costs(self.answer.breaks))

    def account(self, segments: Segments) -> Account:
        return Account(questions=self.family.questions)

    def dynamics(self, segment: Segment) -> Dynamics | None:
        return self.family.dynamics(segment.params, segment.order)

    def replica(self, segments: Segments) -> Replica | None:
        return self.family.replica(self.observed, segments) or super().replica(segments)

    def walk(self, request: Walk) -> Float[np.ndarray, "offset replicate"]:
        data, lag = PairData(self.likelihood, self.observed), self.family.max_lag
        sides = [data.restored(segment) for segment in (request.left, request.right)]
        lengths = lag + request.before, request.after + lag
        paths = [
            family.simulate(natural, length, request.replicates, request.rng)
            for (family, natural), length in zip(sides, lengths, strict=True)
        ]
        if paths[0] is None or paths[1] is None:
            return _resampled_walk(data, sides, request)
        # The replicates go end to end, and their margins take the pairs that join them.
        z = np.moveaxis(np.concatenate([paths[0], paths[1]]), 2, 0).reshape(
            -1, self.observed.shape[1]
        )
        tables = {family: Statistics(family, z, data.constants) for family, _ in sides}
        terms, credits = [], np.zeros(len(z))
        for family, natural in sides:
            weights = data.weights(family, natural)
            terms.append(tables[family].terms(weights))
        if self.likelihood.as_printed:
            credits = tables[family].straddling @ weights
        gains, waived = (
            x.reshape(request.replicates, -1).T for x in (terms[0] - terms[1], credits)
        )
        walk = np.cumsum(np.pad(gains[lag:-lag], ((1, 0), (0, 0))), axis=0)
        return walk - waived[lag : lag + len(walk)]


def _resampled_walk(
    data: PairData, sides: list[tuple[PairFamily, np.ndarray]], request: Walk
) -> Float[np.ndarray, "offset replicate"]:
    """The walk from circular blocks of each neighbour's own terms, with no model to simulate."""
    left, right = (data.statistics(side[0]).terms(data.weights(*side)) for side in sides)
    return running_sums((left - right)[resampled_rows(request)])
