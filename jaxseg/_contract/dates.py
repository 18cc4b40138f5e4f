"""Brings pandas' several kinds of dated index to one."""

from typing import Any


def plain_dates(labels: Any) -> Any:
    """Periods and Arrow's timestamps as a DatetimeIndex, and any other labels as they are."""
    if hasattr(labels, "to_timestamp"):
        import pandas as pd

        try:
            return labels.to_timestamp()
        except (ValueError, OverflowError):
            # pandas 2 converts to nanoseconds, which reach only from 1677 to 2262.
            return pd.DatetimeIndex(labels.asfreq("s", "start").asi8.astype("M8[s]"))
    if hasattr(getattr(getattr(labels, "dtype", None), "pyarrow_dtype", None), "tz"):
        import pandas as pd

        return pd.DatetimeIndex(labels.array.__arrow_array__().to_pandas())
    return labels
