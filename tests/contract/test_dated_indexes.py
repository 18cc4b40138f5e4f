"""Every kind of dated index gives the seasons and the axis of a plain one."""

import numpy as np
import pandas as pd
import pytest

from jaxseg._parts.season.calendar import calendar_periods
from jaxseg._plots.canvas import TimeAxis


@pytest.mark.parametrize("zone", [None, "Asia/Tokyo"])
def test_arrow_timestamps(zone):
    arrow = pytest.importorskip("pyarrow")
    plain = pd.date_range("2020", periods=60, tz=zone)
    labels = plain.astype(pd.ArrowDtype(arrow.timestamp("us", zone)))
    assert calendar_periods(labels) == (7, 365.25)
    np.testing.assert_array_equal(TimeAxis(labels, 60).x, TimeAxis(plain, 60).x)


@pytest.mark.parametrize("year", [1500, 2260])
def test_periods_beyond_the_reach_of_nanoseconds(year):
    labels = pd.period_range(f"{year}-01", periods=60, freq="M")
    assert calendar_periods(labels) == (12,)
    assert TimeAxis(labels, 60).x[0] == np.datetime64(f"{year}-01-01").astype(int)


def test_years_that_matplotlib_cannot_show_go_by_position():
    labels = pd.period_range("9990", periods=20, freq="Y")
    assert TimeAxis(labels, 20).x.tolist() == list(range(20))
