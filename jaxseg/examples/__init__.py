"""Two real series to try the library on. README.md in this folder credits their sources."""

from importlib import resources
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    import pandas as pd

__all__ = ["nile", "us_gdp_growth"]


def nile() -> "pd.Series":
    """The yearly flow of the Nile at Aswan, 1871 to 1970, in 10^8 cubic metres."""
    return _read("nile.csv")


def us_gdp_growth() -> "pd.Series":
    """The quarterly growth of US real GDP, 1959 Q2 to 2009 Q3, in percent at an annual rate."""
    import pandas as pd

    series = _read("us_gdp_growth.csv")
    return series.set_axis(pd.DatetimeIndex(series.index))


def _read(name: str) -> "pd.Series":
    import pandas as pd

    with (resources.files(__name__) / name).open("rb") as file:
        return pd.read_csv(file, index_col=0).iloc[:, 0]
