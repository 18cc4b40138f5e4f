"""How much a pairwise likelihood overstates its evidence."""

from collections.abc import Sequence

import numpy as np

from jaxseg._models.fitted.sandwich import Sandwich, memory, score_autocovariance

# Every observation is in two pairs at least.
_LEAST_CALIBRATION = 2.0
# A break at the best of all places takes out as much noise as this many more means would.
_SEARCH_FREEDOM = 3


def calibration(sandwiches: Sequence[Sandwich], searched: bool) -> float:
    """The mean eigenvalue of H^-1 J, pooled over segments whose breaks may have been searched."""
    lengths = [len(sandwich.scores) for sandwich in sandwiches]
    pooled = np.zeros(max(lengths))
    for sandwich in sandwiches:
        pooled[: len(sandwich.scores)] += score_autocovariance(sandwich.scores)
    reach = memory(pooled)
    # Scores sum to zero within a segment, which hides as much of their variance as this.
    hidden = (2 * reach + 1) * (len(lengths) + searched * _SEARCH_FREEDOM * (len(lengths) - 1))
    seen = max(sum(lengths) - hidden, sum(lengths) / 4)
    return max(float(pooled[0] + 2 * pooled[1 : reach + 1].sum()) / seen, _LEAST_CALIBRATION)
