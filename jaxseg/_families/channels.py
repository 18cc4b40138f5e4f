"""Refuses several channels that cannot be modelled together, and names the cause."""

from collections.abc import Sequence

import numpy as np
from jaxtyping import Float

from jaxseg._contract.series import Shape
from jaxseg._status import SeriesError, Status

Columns = Float[np.ndarray, "time column"]

# A column with less than this share of its length left by the others is one of their combinations.
COLLINEAR = 1e-6


def too_short(shape: Shape, needed: int) -> SeriesError:
    what = "this model" if (shape.channels or 1) == 1 else f"{shape.channels} channels"
    return SeriesError(
        Status.INFEASIBLE,
        f"{shape.n} observations cannot carry the parameters of {what}, which need {needed}; "
        "use a longer series, or fewer channels, regressors or lags",
    )


def check_room(shape: Shape, min_size: int | None, needed: int, initial_values: int = 0) -> None:
    """Refuse a series or a `min_size` under the `needed` rows of a segment."""
    if shape.n < needed + initial_values:
        raise too_short(shape, needed + initial_values)
    if min_size is not None and min_size < needed:
        raise SeriesError(
            Status.INFEASIBLE,
            f"min_size={min_size} cannot carry a segment's parameters; use at least {needed}",
        )


def check_channels(values: Columns, names: Sequence[str]) -> None:
    """Refuse constant or collinear channels. A sole channel may be constant, and has no break."""
    if values.shape[1] > 1:
        check_independent(values, names, "channel", centred=True)


def check_independent(columns: Columns, names: Sequence[str], kind: str, centred: bool) -> None:
    deviations = columns - columns[0] if centred else columns
    largest = np.abs(deviations).max(axis=0)
    if not largest.all():
        raise SeriesError(
            Status.DEGENERATE, f"{kind} {names[largest.argmin()]} is constant; drop it"
        )
    unit = deviations / largest
    unit -= centred * unit.mean(axis=0)
    triangle = np.asarray(np.linalg.qr(unit / np.linalg.norm(unit, axis=0), mode="r"))
    for column in np.flatnonzero(np.abs(np.diag(triangle)) < COLLINEAR)[:1]:
        weights = np.linalg.solve(triangle[:column, :column], triangle[:column, column])
        others = [names[int(other)] for other in np.flatnonzero(np.abs(weights) > 100 * COLLINEAR)]
        relation = "duplicates" if len(others) == 1 else "is a linear combination of"
        raise SeriesError(
            Status.DEGENERATE,
            f"{kind} {names[int(column)]} {relation} {', '.join(others)}; drop one",
        )
