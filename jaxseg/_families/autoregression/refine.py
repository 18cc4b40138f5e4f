"""The second half of the coarse search: moves each break off the grid to where it fits best."""

from collections.abc import Callable

import numpy as np
from jaxtyping import Float, Int

from jaxseg._contract.answer import Segment
from jaxseg._search.rules import Rules

# Each pass moves every break once, and few move after the second.
_MOST_PASSES = 4


def refine(
    breaks: Int[np.ndarray, " break"],
    fit: Callable[..., list[Segment]],
    log_density: Callable[[Segment, int, int], Float[np.ndarray, " row"]],
    rules: Rules,
) -> list[Segment]:
    """The fitted segments after local moves, each of which lowers the criterion.

    `fit` takes the edges of consecutive segments. A grid can spend two breaks on fencing off the
    cell that holds one change, so unless the count is fixed, a break that does not pay goes.
    """
    min_size, step = rules.min_size, rules.step
    drop_above = rules.price.per_break if rules.n_breaks is None else None

    def moved(left: Segment, right: Segment) -> list[Segment]:
        """The two neighbours refitted to meet where their present parameters would have it."""
        low = max(left.stop - 2 * step, max(left.start, rules.initial_values) + min_size)
        high = min(right.start + 2 * step, right.stop - min_size)
        gain = log_density(left, low, high) - log_density(right, low, high)
        position = low + int(np.argmax(np.concatenate([[0], np.cumsum(gain)])))
        if position == left.stop == right.start:
            return [left, right]
        return fit(left.start, position, right.stop)

    def cost(segments: list[Segment]) -> float:
        return sum(segment.cost + (drop_above or 0) for segment in segments)

    segments = fit(0, *breaks.tolist(), rules.n)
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
