"""--resample against pandas, and dates in ISO 8601."""

import json

import numpy as np
import pandas as pd
import pytest

import jaxseg as js
from jaxseg._cli.main import run
from jaxseg._io.reader import ReadOptions
from jaxseg._io.sources.many import open_source

TIMES = pd.date_range("2019-12-20 05:00", periods=500, freq="431min", name="time")
FINE = pd.Series(np.random.default_rng(0).integers(0, 99, 500) / 4, TIMES, name="load")
FINE = FINE.mask(np.arange(500) % 7 == 3)


@pytest.mark.parametrize(
    ("period", "rule", "first"),
    [
        ("12h", "12h", "2019-12-20T00:00"),
        ("daily", "D", "2019-12-20"),
        ("weekly", "W", "2019-12-16"),
        ("M", "MS", "2019-12"),
        ("quarterly", "QS", "2019-Q4"),
        ("1 year", "YS", "2019"),
    ],
)
def test_means_are_those_of_pandas_in_every_layout(read, tmp_path, period, rule, first):
    expected = FINE.resample(rule).mean()
    reading = read(FINE[::-1].to_csv(), resample=period)
    found = [reading.values]
    for table in FINE, pd.concat({"a": FINE[:9], "b": FINE}, names=["id"]):
        table.to_csv(path := tmp_path / "many.csv")
        source = open_source(path, ReadOptions(resample=period), None, tmp_path / "out.csv")
        found.append(source.read(len(source.names) - 1))
    for series in found:
        np.testing.assert_allclose(series, expected)
        assert series.index[0] == first
    assert reading.notices[-1].startswith("Took the mean of each")


def test_rows_are_averaged_before_logarithms_and_with_their_covariates(read, tmp_path):
    reading = read("v,x\n0,1\n2,3\n4,5\nNA,7\n16,9", resample="2", log=True, diff=True, exog=["x"])
    np.testing.assert_allclose(reading.values, np.log([np.nan, 4, 4]))
    assert reading.exog["x"].tolist() == [2, 6, 9]
    np.save(path := tmp_path / "rows.npy", [[1, 3, 5, 7]])
    source = open_source(path, ReadOptions(resample="2"), None, tmp_path / "out.csv")
    assert source.read(0).tolist() == [2, 6]


def test_days_follow_the_files_clock_and_hours_are_never_merged(read):
    times = pd.date_range("2024-10-26 22:00", periods=7, freq="h", tz="Europe/Paris", name="time")
    series = pd.Series(range(7), times, name="v")
    for content in series.to_csv(), series.to_frame().to_parquet():
        assert read(content, resample="daily").values.to_dict() == {
            "2024-10-26": 0.5,
            "2024-10-27": 4,
        }
        hours = read(content, resample="hourly").values
        assert (len(hours), hours.index[0]) == (7, "2024-10-26T20:00Z")


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        ("1\n2\n", {"resample": "daily"}, "needs dates"),
        ("date,v\n01/01/2024,1\n01/02/2024,2", {"resample": "monthly"}, "--date-order"),
        ("1\n2\n", {"resample": "5m"}, "--resample takes"),
        ("1\n2\n", {"resample": "100ms"}, "--resample takes"),
        ("1\n2\n", {"resample": "0"}, "--resample takes"),
        ("1\n-3\n", {"resample": "2", "log": True}, "mean is -1, which has no logarithm"),
    ],
)
def test_what_cannot_be_resampled(read, content, options, message):
    with pytest.raises(ValueError, match=message):
        read(content, **options)


@pytest.mark.parametrize(
    ("name", "labels", "iso"),
    [
        ("date", ["30/01/2024", "01/02/2024"], "2024-02-01"),
        ("date", ["2017 DEC", "2018 JAN"], "2018-01-01"),
        ("year", ["1898", "1899"], "1899-01-01"),
        ("date", ["2024-01-30 23:00", "2024-01-31 00:00"], "2024-01-31T00:00:00"),
        ("date", ["2024-01-30T09:00+01:00", "2024-01-30T10:00+01:00"], "2024-01-30T09:00:00+00:00"),
        ("date", ["01/01/2024", "01/02/2024"], None),
        ("t", ["1898", "1899"], None),
        ("date", ["45299", "45300"], None),
    ],
)
def test_iso_dates_are_given_only_where_they_are_certain(read, name, labels, iso):
    assert read(f"{name},v\n{labels[0]},1\n{labels[1]},2").iso_dates([1]) == [iso]


def test_the_commands_print_iso_dates_beside_the_files_own(tmp_path, capsys):
    months = pd.date_range("2001", periods=100, freq="MS").strftime("%b %Y")
    js.examples.nile().set_axis(months).to_csv(path := tmp_path / "nile.csv")
    assert run(["segment", str(path), "--model", "ar", "--json"]) == 0
    found = json.loads(capsys.readouterr().out)
    assert (found["dates"], found["iso_dates"]) == (["May 2003"], ["2003-05-01"])
    ends = pd.to_datetime(found["interval_dates"][0], format="%b %Y").strftime("%Y-%m-%d")
    assert found["interval_iso_dates"] == [ends.tolist()]
    assert run(["test", str(path), "--method", "limit", "--order", "1", "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["iso_date"] == "2003-05-01"
