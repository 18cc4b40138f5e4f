"""How sure the place of a break is: the code length at every other place, taken as a posterior."""

from collections.abc import Callable, Sequence

import numpy as np
from jaxtyping import Float

from jaxseg._contract.fit import REPLICATES, BreakErrors
from jaxseg._drive.requests import Steps

Profile = Float[np.ndarray, " place"]

_QUANTILES = (np.arange(REPLICATES) + 0.5) / REPLICATES
# The places reach out until the outer half on each side is this many nats worse than the best.
_FIRST_REACH, _FURTHEST_REACH, _HOPELESS = 16, 16_384, 8.0
# The neighbours were fitted for the break's own place, which makes that look too likely.
_TEMPERATURE = 1.2


def likely_errors(
    edges: Sequence[int], profile: Callable[[int, int, int], Steps[Profile]], min_size: int
) -> Steps[BreakErrors]:
    """Evenly spaced quantiles of each break's error.

    `profile` takes a break's index and two places, and gives the code length at each between them.
    """
    errors = np.zeros((len(edges) - 2, len(_QUANTILES)), np.int64)
    for index, place in enumerate(edges[1:-1]):
        first, last = edges[index] + min_size, edges[index + 2] - min_size
        reach = _FIRST_REACH
        while True:
            places = np.arange(max(place - reach, first), min(place + reach, last) + 1)
            excess = yield from profile(index, int(places[0]), int(places[-1]))
            excess = excess - excess.min()
            is_open = (excess[np.abs(places - place) > reach // 2] < _HOPELESS).any()
            if not is_open or len(places) > last - first or reach == _FURTHEST_REACH:
                break
            reach *= 4
        below = np.cumsum(np.exp(-excess / _TEMPERATURE))
        errors[index] = place - places[np.searchsorted(below, _QUANTILES * below[-1])]
    return errors
