"""The settings of the model of straight lines that join."""

from typing import Self

import equinox as eqx

from jaxseg._contract.model import Likelihood, Model, Traits
from jaxseg._contract.series import Shape
from jaxseg._families.channels import too_short
from jaxseg._models.trend.likelihood import JoinedLines
from jaxseg._status import SeriesError, Status, whole_number

LONGEST = 10_000
_USUAL_MIN_SIZE, _USUAL_ORDER, _HIGHEST_ORDER = 3, 10, 30
# A line takes two rows, and its noise a third.
_SHORTEST = 3


class Trend(Model):
    """Straight lines that join at the breaks, under autoregressive noise that is common to all.

    A break is a change of slope, and its row lies on both lines. A segment's `params` are the
    `level` of its line at its first row, its `slope` from one row to the next, and the common
    `ar1`, ... and `sigma`. Their standard errors allow for the noise's autocorrelation, and for
    the doubt about where the breaks lie. Skipped gaps keep their length.

    It takes one channel of up to 10,000 observations, and finds at most 50 breaks. The search is
    not `exact`.

    Args:
        max_order: The highest order of the noise, up to 30. The criterion chooses from 0 up. By
            default 10, or less in a series of under 200 observations.
    """

    max_order: int | None = eqx.field(static=True)

    def __init__(self, max_order: int | None = None) -> None:
        is_open = max_order is None
        self.max_order = (
            None if is_open else whole_number("max_order", max_order, 0, _HIGHEST_ORDER)
        )

    __repr__ = Model.__repr__

    @property
    def _traits(self) -> Traits:
        return Traits(works_in_numpy=True, remedies=("order",), refuses=("exog", "robust", "step"))

    def _settle(self, shape: Shape, min_size: int | None) -> tuple[Self, Likelihood, int]:
        if (n := shape.n) < _SHORTEST:
            raise too_short(shape, _SHORTEST)
        if n > LONGEST:
            raise SeriesError(
                Status.TOO_LARGE,
                f"the series has {n:,} points and Trend takes at most {LONGEST:,}; "
                "split it, or average it down",
            )
        usual = min(_USUAL_ORDER, max(n // 20, int(n >= 8)))
        order = min(usual if self.max_order is None else self.max_order, n // 4)
        return type(self)(order), JoinedLines(order), min(min_size or _USUAL_MIN_SIZE, n)
