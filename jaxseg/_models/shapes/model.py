"""The settings of the model of repeating shapes."""

from typing import Self

from jaxseg._contract.model import Likelihood, Model, Traits
from jaxseg._contract.series import Shape
from jaxseg._models.shapes.likelihood import Matched
from jaxseg._models.shapes.scales import SHORTEST_SERIES
from jaxseg._models.shapes.windows import NARROWEST
from jaxseg._status import SeriesError, Status

USUAL_MIN_SIZE = 3 * NARROWEST
_MOST_CHANNELS = 64


class Shapes(Model):
    """Each segment is a waveform that repeats, such as a heartbeat, a gait or a machine's cycle.

    Every short window of the series is linked to the three that correlate best with it. A break is
    worth its price where links keep to their own side of it. A window loses its level and its
    size, so a change in those alone is not a break. The search is not `exact`.

    It takes one channel or up to 64, and at least 100 observations. At the usual `min_size` of 30
    a segment must also hold two cycles; any other `min_size` stands alone, down to 20.

    A segment's `structure` is `"repeating"`, `"irregular"` or `"flat"`. Its `params` are its
    `period`, in observations, if it repeats, and `similarity`, the mean correlation of a cycle
    with the next, which is otherwise 0. It predicts nothing, so its residuals are NaN.
    """

    __repr__ = Model.__repr__

    @property
    def _traits(self) -> Traits:
        return Traits(
            takes_channels=True, names_structures=True, refuses=("exog", "robust", "step")
        )

    def _settle(self, shape: Shape, min_size: int | None) -> tuple[Self, Likelihood, int]:
        check_length(shape.n)
        if (shape.channels or 1) > _MOST_CHANNELS:
            raise SeriesError(
                Status.TOO_LARGE,
                f"the series has {shape.channels:,} channels and Shapes takes at most "
                f"{_MOST_CHANNELS}; choose some, or pass their first principal components",
            )
        # A saved result has its `min_size` settled, and must search again as it did at first.
        min_size = min(min_size or USUAL_MIN_SIZE, shape.n)
        return self, Matched(by_cycle=min_size == USUAL_MIN_SIZE), min_size


def check_length(n: int) -> None:
    if n < SHORTEST_SERIES:
        raise SeriesError(
            Status.INFEASIBLE,
            f"{n} observations hold too few cycles for Shapes, which needs at least "
            f"{SHORTEST_SERIES}; use a longer series, or another model",
        )
