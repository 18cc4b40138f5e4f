"""The seasons that a series' dates suggest."""

from typing import Any

import numpy as np

from jaxseg._contract.dates import plain_dates

_DATES_READ, _LONGEST = 200, 100_000


def calendar_periods(labels: Any) -> tuple[float, ...]:
    """The lengths in rows of a day, a week and a year, for evenly spaced dates. Otherwise none."""
    if labels is None or len(labels) < 8 or (moments := _moments(labels[:_DATES_READ])) is None:
        return ()
    gaps = np.abs(np.diff(moments) / np.timedelta64(1, "D"))
    if not (usual := float(np.median(gaps))) > 0:
        return ()
    if usual > 27:
        periods = [12 / round(usual / 30.44)]
    elif usual == 1 and 0.15 < np.mean(gaps == 3) < 0.25:
        # Working days.
        periods = [5]
    else:
        periods = [round(days / usual, 4) for days in (1, 7, 365.25)]
    return tuple(float(period) for period in periods if 2 <= period <= _LONGEST)


def _moments(labels: Any) -> np.ndarray | None:
    """The labels as NumPy's dates, if they are dates, periods or text in ISO form."""
    labels = plain_dates(labels)
    if getattr(labels, "tz", None) is not None:
        labels = labels.tz_localize(None)
    values = np.asarray(labels)
    if values.dtype.kind in "OU":
        try:
            # Cut short of any zone, which NumPy warns of.
            texts = [str(label)[:19].rstrip("Z") for label in values]
            is_iso = all(
                text[4:5] == "-" and "+" not in text and text.count("-") < 3 for text in texts
            )
            return np.array(texts, "datetime64[s]") if is_iso else None
        except ValueError:
            return None
    return values if values.dtype.kind == "M" else None
