"""Workbooks, Parquet and .npy, the flags, and real files as their publishers write them."""

import csv
import dataclasses
import datetime
import io
import sys
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest

from jaxseg._cli.reading import ReadFlags
from jaxseg._extras import MissingExtraError
from jaxseg._io.reader import ReadOptions, read_series
from jaxseg._io.sources import workbook

DAYS = pd.date_range("2024-01-30", periods=4, name="date")
VALUES = [1250.5, -3.25, 980.0, 1.125]
ROWS = [["date", "flow"], *([day.date(), value] for day, value in zip(DAYS, VALUES, strict=True))]


@pytest.fixture
def book(tmp_path):
    def book(**sheets):
        file = openpyxl.Workbook(write_only=True)
        for name, rows in sheets.items():
            sheet = file.create_sheet(name)
            for row in rows:
                sheet.append(row)
        file.save(tmp_path / "book.xlsx")
        return tmp_path / "book.xlsx"

    return book


@pytest.mark.parametrize(
    "sheets",
    [
        {"data": ROWS},
        {"notes": [["Exported"], ["Version", 2]], "data": ROWS},
        {"data": [["Report"], [], ROWS[0], [None, "(m3/s)"], *ROWS[1:], ["Total", 2228.375]]},
        {"data": [[], *([None, *row] for row in ROWS)]},
        {"data": [*ROWS[:2], [], *ROWS[2:]]},
        {"data": [ROWS[0], [ROWS[1][0], "1.250,5"], *ROWS[2:]]},
        {"data": [ROWS[0], *ROWS[:0:-1]]},
    ],
    ids=["plain", "notes", "title", "offset", "empty row", "text", "newest first"],
)
def test_forms_of_a_workbook(book, sheets):
    values = read_series(book(**sheets), ReadOptions()).values
    assert (values.name, values.tolist(), values.index.tolist()) == ("flow", VALUES, list(DAYS))


def test_years_in_a_workbook_are_labelled_as_shown(book):
    path = book(data=[["year", 2020], [1871, 5], [1872, "n/a"]])
    values = read_series(path, ReadOptions()).values
    assert (values.name, values.index.tolist()) == ("2020", ["1871", "1872"])
    np.testing.assert_array_equal(values, [5, np.nan])


def test_a_workbook_points_at_its_own_rows(book):
    with pytest.raises(ValueError, match=r"row 4, column 'flow', has '1\.120'.*--decimal"):
        read_series(book(data=[[], ["flow"], [987], ["1.120"]]), ReadOptions())


def test_several_tables_need_a_sheet(book):
    path = book(north=ROWS, south=ROWS[:-1])
    assert len(read_series(path, ReadOptions(sheet="south")).values) == 3
    with pytest.raises(ValueError, match="'north', 'south'; choose one with --sheet"):
        read_series(path, ReadOptions())
    with pytest.raises(ValueError, match="no sheet 'east'"):
        read_series(path, ReadOptions(sheet="east"))


def test_a_huge_workbook_is_refused_before_it_is_loaded(book, tmp_path, monkeypatch):
    sparse = openpyxl.Workbook()
    sparse.active["A1"] = sparse.active["Z1000000"] = 1
    sparse.save(tmp_path / "sparse.xlsx")
    with pytest.raises(ValueError, match="stray cell"):
        read_series(tmp_path / "sparse.xlsx", ReadOptions())
    monkeypatch.setattr(workbook, "LARGEST_UNPACKED", 1000)
    with pytest.raises(ValueError, match="unpacks to over the limit"):
        read_series(book(data=ROWS), ReadOptions())


def test_a_missing_extra_names_the_install_command(book, monkeypatch):
    monkeypatch.setitem(sys.modules, "python_calamine", None)
    with pytest.raises(MissingExtraError, match=r"jaxseg\[files\]"):
        read_series(book(data=ROWS), ReadOptions())


def test_damaged_files(book, tmp_path):
    array, archive = io.BytesIO(), io.BytesIO()
    np.save(array, np.zeros(100))
    with zipfile.ZipFile(archive, "w") as packed:
        packed.writestr("[Content_Types].xml", "1\n2\n")
    for content, message in [
        (book(data=ROWS).read_bytes()[:-100], "not a workbook"),
        (archive.getvalue(), "not a workbook"),
        (pd.DataFrame({"flow": VALUES}).to_parquet()[:-100], "not a whole Parquet"),
        (array.getvalue()[:-100], "not a whole .npy"),
    ]:
        (tmp_path / "damaged").write_bytes(content)
        with pytest.raises(ValueError, match=message):
            read_series(tmp_path / "damaged", ReadOptions())


@pytest.mark.parametrize(
    "index",
    [DAYS, DAYS.tz_localize("Asia/Tokyo"), DAYS.to_period(), pd.Index([1, 2, 3, 4], name="t")],
)
def test_parquet_keeps_its_index(tmp_path, index):
    pd.DataFrame({"flow": VALUES}, index)[::-1].to_parquet(tmp_path / "flow.parquet")
    values = read_series(tmp_path / "flow.parquet", ReadOptions()).values
    assert (values.tolist(), values.index.tolist()) == (VALUES, index.tolist())


def test_an_array_has_time_down_its_rows(tmp_path):
    np.save(tmp_path / "two.npy", np.array([[1, 2], [-99.99, 4], [5, 6]], np.float32))
    reading = read_series(tmp_path / "two.npy", ReadOptions(missing_value=["-99.99"]), True)
    np.testing.assert_array_equal(reading.values, [[1, 2], [np.nan, 4], [5, 6]])
    assert (list(reading.values), set(reading.values.dtypes)) == (["1", "2"], {np.dtype(float)})


def test_every_option_has_a_flag():
    assert dataclasses.asdict(ReadFlags()).keys() == dataclasses.asdict(ReadOptions()).keys()
    assert ReadFlags().options() == ReadOptions()
    assert ReadFlags(column=["a"], log=True).options() == ReadOptions(column=("a",), log=True)


def assert_holds(reading, expected):
    assert reading.values.index.tolist() == list(expected)
    np.testing.assert_allclose(reading.values, list(expected.values()), rtol=1e-15)


@pytest.mark.parametrize(
    ("name", "delimiter", "above"),
    [("DCOILWTICO.csv", ",", 1), ("BBEX3.D.USD.EUR.BB.AC.000.csv", ";", 9)],
)
def test_files_of_central_banks(data, name, delimiter, above):
    lines = (data / "wild" / name).read_text("utf-8").splitlines()[above:]
    expected = {
        day: np.nan if value == "." else float(value.replace(",", "."))
        for day, value, *_ in csv.reader(lines, delimiter=delimiter)
    }
    reading = read_series(data / "wild" / name, ReadOptions())
    assert_holds(reading, expected)
    assert reading.times[-1] == datetime.datetime.fromisoformat(max(expected))


def test_the_mauna_loa_file(data):
    path = data / "wild/co2_mm_mlo.txt"
    expected = {
        f"{year:.0f}-{month:02.0f}": np.nan if value < 0 else value
        for year, month, _, value, *_ in np.loadtxt(path)
    }
    options = ReadOptions(column=["average"], missing_value=["-99.99"])
    assert_holds(read_series(path, options), expected)
    assert "--missing-value -99.99" in read_series(path, ReadOptions(column=["4"])).notices[-1]
