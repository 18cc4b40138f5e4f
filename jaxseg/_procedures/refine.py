"""The second half of the coarse search: moves each break off the grid to where it fits best."""

import itertools

import numpy as np
from jaxtyping import Int

from jaxseg._models.base import Observed, Segment
from jaxseg._models.closed_form import ClosedForm, Span

# Each pass moves every break once, and few move after the second.
_MOST_PASSES = 4


def refine(
    y: Observed,
    breaks: Int[np.ndarray, " break"],
    model: ClosedForm,
    min_size: int,
    step: int,
    drop_above: float | None,
) -> list[Segment]:
    """The fitted segments after local moves, each of which lowers the criterion.

    A grid can spend two breaks on fencing off the cell that holds one change. Unless
    `drop_above` is None, a break goes if that adds less than this to the segment costs.
    """
    series = model.standardise(y)

    def fit(*edges: int) -> list[Segment]:
        return model.fit([Span(series, *span, min_size) for span in itertools.pairwise(edges)])

    def moved(left: Segment, right: Segment) -> list[Segment]:
        """The two neighbours refitted to meet where their present parameters would have it."""
        low = max(left.stop - 2 * step, max(left.start, model.initial_values) + min_size)
        high = min(right.start + 2 * step, right.stop - min_size)
        gain = model.log_density(y, left, low, high) - model.log_density(y, right, low, high)
        position = low + int(np.argmax(np.concatenate([[0], np.cumsum(gain)])))
        if position == left.stop == right.start:
            return [left, right]
        return fit(left.start, position, right.stop)

    def cost(segments: list[Segment]) -> float:
        return sum(segment.cost + (drop_above or 0) for segment in segments)

    segments = fit(0, *breaks.tolist(), len(y))
    for _ in range(_MOST_PASSES):
        done = segments[:1]
        for right in segments[1:]:
            done.append(right)
            done[-2:] = min(done[-2:], moved(*done[-2:]), key=cost)
            if drop_above is not None and len(done) > 2 and _is_short(done[-2], step, min_size):
                done[-3:] = min(done[-3:], moved(done[-3], done[-1]), key=cost)
        if done == segments:
            break
        segments = done
    return segments


def _is_short(segment: Segment, step: int, min_size: int) -> bool:
    return segment.stop - segment.start <= 4 * step + min_size
