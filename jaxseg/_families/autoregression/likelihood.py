"""The autoregression with an intercept alone, whose Gram matrix follows from its first row."""

import dataclasses
import itertools

import numpy as np
from jaxtyping import Array, Int

from jaxseg._contract.answer import Segment, Solved
from jaxseg._contract.dynamics import Dynamics
from jaxseg._contract.fit import REPLICATES, BreakErrors, Fit, Segments
from jaxseg._contract.scaling import Standardised, standardise
from jaxseg._contract.traced import Traced
from jaxseg._drive.requests import Steps, done
from jaxseg._families.autoregression.closed_form import ClosedForm, LinearFit
from jaxseg._families.autoregression.costs import ARCosts
from jaxseg._families.autoregression.fit import least_squares, parameter_names, plain_form
from jaxseg._families.autoregression.placing import Break, quick_errors
from jaxseg._families.autoregression.traced import TracedAutoregression, TracedYuleWalker
from jaxseg._families.regression.fit import LeastSquares
from jaxseg._families.regression.regressors import Regressors
from jaxseg._search.costs import AnyArray, Costing, Prepared


@dataclasses.dataclass(frozen=True)
class Autoregression(ClosedForm):
    max_order: int
    yule_walker: bool
    min_order: int = 0
    channels = None

    @property
    def initial_values(self) -> int:
        return 0 if self.yule_walker else self.max_order

    @property
    def sole_costing(self) -> Costing:
        return self

    @property
    def terms(self) -> int:
        return 1 + self.max_order

    @property
    def is_yule_walker(self) -> bool:
        return self.yule_walker

    def parameter_names(self) -> list[str]:
        return parameter_names(self.max_order)

    def standardise(self, observed: AnyArray) -> Standardised:
        return standardise(observed)

    def prepared(self, series: Standardised) -> Prepared:
        xp = series.values.__array_namespace__()
        return Prepared(series.values, series.floor, xp.log(series.scale))

    def costs(
        self, values: Array, constants: Array, min_size: Int[Array, ""], step: int = 1
    ) -> ARCosts:
        return ARCosts.of(
            values, constants, min_size, step, self.max_order, self.yule_walker, self.min_order
        )

    def kernel(self) -> tuple[str, list[int]] | None:
        return None if self.min_order else ("ar", [self.max_order, self.yule_walker])

    @property
    def least_squares(self) -> LeastSquares:
        return least_squares(self.max_order, self.min_order, self.yule_walker)

    def traced(self, min_size: int) -> Traced:
        form = plain_form(self.max_order, self.min_order)
        kind = TracedYuleWalker if self.yule_walker else TracedAutoregression
        return kind(self, form, Regressors(), min_size)

    def restore(self, solved: Solved) -> Steps[Fit]:
        return done(AutoregressionFit(self, solved))

    def dynamics(self, segment: Segment) -> Dynamics:
        return Dynamics.named(segment.params, segment.order, channels=None)


class AutoregressionFit(LinearFit[Autoregression]):
    def break_errors(self, segments: Segments, seed: int) -> Steps[BreakErrors]:
        pairs = list(itertools.pairwise(segments))
        breaks = [
            Break(
                self.observed,
                (left, right),
                self.room(left, right),
                (self.rows_to_refit(left, right), self.rows_to_refit(right, left)),
            )
            for left, right in pairs
        ]
        quick = yield quick_errors(breaks, seed, key=seed)
        errors = [
            self.walked_errors(*pairs[index], seed, index) if own is None else own
            for index, own in enumerate(quick)
        ]
        return np.array(errors, np.int32).reshape(-1, REPLICATES)
