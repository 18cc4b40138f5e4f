"""Arrow tables and xarray objects give what the same data gives in pandas."""

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
import xarray as xr

import jaxseg as js
from tests.oracle import patchwork

MODEL = js.AR(2)
DAYS = pd.date_range("2024-01-01", periods=240, name="day")
FRAME = pd.DataFrame({name: patchwork(seed, 240) for seed, name in enumerate("abc")}, DAYS)


@pytest.mark.parametrize(
    "table",
    [
        lambda: pa.table({**FRAME, "day": DAYS.date}),
        lambda: pa.Table.from_pandas(FRAME),
        lambda: pa.RecordBatch.from_pandas(FRAME.reset_index()),
        lambda: pa.Table.from_pandas(FRAME).to_reader(),
    ],
    ids=["dates last", "stored index", "record batch", "stream"],
)
def test_an_arrow_table_has_a_series_in_each_column(table):
    found, expected = js.segment_batch(table(), MODEL), js.segment_batch(FRAME, MODEL)
    assert list(found.names) == ["a", "b", "c"]
    np.testing.assert_array_equal(found.criterion, expected.criterion)
    assert found[0].dates.tolist() == expected[0].dates.tolist() != []


def test_an_arrow_stream_is_read_once():
    stream = pa.Table.from_pandas(FRAME[["a"]]).to_reader()
    assert js.segment(stream, MODEL).dates.equals(js.segment(FRAME["a"], MODEL).dates)


def test_dates_are_not_a_channel_of_the_tables_in_a_batch():
    for frame in FRAME[["a"]], FRAME:
        (found,) = js.segment_batch([pa.Table.from_pandas(frame.reset_index())])
        assert found.criterion == pytest.approx(js.segment(frame).criterion, rel=1e-12)


def test_a_null_in_an_arrow_table_is_a_gap():
    table = pa.table({"a": [None, *FRAME["a"]]})
    expected = js.segment(FRAME["a"], MODEL).breaks + 1
    np.testing.assert_array_equal(js.segment(table, MODEL, missing="skip").breaks, expected)


def test_a_data_array_keeps_its_dates_and_name(tmp_path):
    array, expected = FRAME["a"].to_xarray(), js.segment(FRAME["a"], MODEL)
    aside = xr.DataArray(array.to_numpy(), {"day": ("row", DAYS)}, "row", name="a")
    for each in array, aside:
        assert js.segment(each, MODEL).summary(None) == expected.summary(None)
    assert js.segment_batch([array], MODEL)[0].dates.equals(expected.dates)
    assert js.segment(array.drop_vars("day"), MODEL).dates.tolist() == expected.breaks.tolist()
    by_position = js.segment(array, MODEL, exog=FRAME["b"].reset_index(drop=True))
    assert by_position.dates.equals(js.segment(FRAME["a"], MODEL, exog=FRAME["b"]).dates)
    channels = xr.DataArray(FRAME.T, dims=["site", "day"])
    assert js.covariance_test(channels).date == js.covariance_test(FRAME).date

    noleap = array.convert_calendar("noleap", dim="day", use_cftime=True)
    result = js.segment(noleap, MODEL)
    assert result.dates[0] == noleap["day"].to_numpy()[result.breaks[0]]
    result.plot(level=None)
    result.save(tmp_path / "result.json")
    assert js.load(tmp_path / "result.json").dates[0] == str(result.dates[0])


@pytest.mark.parametrize("is_lazy", [False, True])
def test_maps_keep_their_coordinates_and_go_to_netcdf(tmp_path, is_lazy):
    times = xr.date_range("2000", periods=240, calendar="360_day", use_cftime=True)
    coordinates = {
        "time": times,
        "lat": ("lat", [10.0, 20.0], {"units": "degrees_north"}),
        "height": ((), 2.0, {"units": "m"}),
    }
    grid = xr.DataArray([np.full(240, np.nan), FRAME["a"]], coordinates, ["lat", "time"])
    maps = js.segment_grid(grid.chunk(lat=1) if is_lazy else grid, MODEL)
    maps.to_netcdf(tmp_path / "maps.nc", engine="scipy")
    again = xr.load_dataset(tmp_path / "maps.nc", engine="scipy")
    assert (again["lat"].units, again["height"].units) == ("degrees_north", "m")
    dates = [times[at].isoformat() for at in js.segment(FRAME["a"], MODEL).breaks]
    assert again["dates"].to_numpy().tolist() == [[""] * 10, dates + [""] * (10 - len(dates))]


def test_a_huge_keep_is_refused_at_once():
    grid = xr.DataArray(FRAME, dims=["time", "site"])
    for data in grid, grid.chunk(site=1):
        with pytest.raises(ValueError, match=r"keep=1,000,000,000,000 .* lower it"):
            js.segment_grid(data, MODEL, keep=10**12)
