"""Long names, and parts of them."""

import pandas as pd
import pytest

from jaxseg._io.reader import ReadOptions, read_series
from jaxseg._io.sources.files import read_table
from jaxseg._io.tables.names import listed

SERIAL = "(logger 20481024, sensor 20481024, calibrated in the spring, mounted on the mast)"
NAMES = [f"Temperature {SERIAL} north", f"Temperature {SERIAL} south", "Wind, m/s", "Windward"]
NAMES += ["female", "depth10"]


@pytest.fixture
def read(tmp_path):
    rows = [["Stamp, local", *NAMES], *([f"2024-01-1{day}", *"123456"] for day in range(3))]
    (tmp_path / "log.csv").write_text("\n".join(";".join(row) for row in rows))
    return lambda **options: read_series(tmp_path / "log.csv", ReadOptions(**options))


@pytest.mark.parametrize(
    ("part", "value"), [("north", 1), ("MAST)  South", 2), ("wind", 3), ("ward", 4), ("7", 6)]
)
def test_a_part_that_fits_one_name_finds_its_column(read, part, value):
    reading = read(column=[part], time="stamp, lo")
    assert reading.values.tolist() == [value] * 3
    assert repr(NAMES[value - 1]) in reading.notices[0]


@pytest.mark.parametrize(
    ("part", "message"),
    [
        ("Temp", "'Temp' fits the columns .*north', .*south'; give more"),
        ("male", "did you mean 'female'"),
        ("depth1", "did you mean 'depth10'"),
        ("10", "no column '10'"),
    ],
)
def test_a_doubtful_part_is_refused(read, part, message):
    with pytest.raises(ValueError, match=message):
        read(column=[part])


def test_shortened_names_keep_what_tells_them_apart():
    names = [f"{'a' * 99}{one}{'b' * 99}{two}{'c' * 99}" for one in "12" for two in "34"]
    shown = listed(names).split(", ")
    assert (len(set(shown)), max(map(len, shown)) < 120) == (4, True)


def test_times_found_by_a_part_of_their_name_stay_as_written(tmp_path):
    (tmp_path / "log.csv").write_text("Run number,flow\n007,1\n008,2\n")
    reading = read_series(tmp_path / "log.csv", ReadOptions(time="run"))
    assert reading.values.to_dict() == {"007": 1, "008": 2}


def wide(delimiter=","):
    rows = [["t", *(f"s{at}" for at in range(1, 300))]]
    rows += [[str(t), *(f"{t}.{at}5" for at in range(1, 300))] for t in (1, 2, 3)]
    return "\n".join(delimiter.join(row) for row in rows)


@pytest.mark.parametrize(
    "content",
    [
        wide(),
        wide("  "),
        wide(";").replace(".", ","),
        wide().replace("\n", ",\n").replace("\n2", "\n\n# moved\n2"),
        wide().replace("2.305,", '"2,305.5",'),
        wide().replace("2.305,", '"2\n3",'),
    ],
    ids=["plain", "spaces", "decimal commas", "untidy", "quoted", "a cell of two lines"],
)
def test_one_column_of_a_very_wide_file(tmp_path, content):
    (path := tmp_path / "wide.csv").write_text(content)
    options = ReadOptions(column=["251"], exog=["S299"])
    reading = read_series(path, options)
    assert reading.values.to_dict() == {"1": 1.2505, "2": 2.2505, "3": 3.2505}
    assert reading.exog["s299"].tolist() == [1.2995, 2.2995, 3.2995]
    assert (read_table(path, options).frame.shape[1] < 30) == ('"2\n' not in content)


def test_faults_in_a_very_wide_file_keep_their_lines(tmp_path):
    for spoilt, message in ("2,2505", "line 3 has 301 fields"), ("x", "line 3, column 's250'"):
        (tmp_path / "wide.csv").write_text(wide().replace("2.2505", spoilt))
        with pytest.raises(ValueError, match=message):
            read_series(tmp_path / "wide.csv", ReadOptions(column=["s250"]))


def test_one_column_of_a_very_wide_parquet_file(tmp_path):
    (tmp_path / "wide.csv").write_text(wide())
    pd.read_csv(tmp_path / "wide.csv", index_col="t").to_parquet(path := tmp_path / "wide.parquet")
    for name in "S250", "251":
        values = read_series(path, ReadOptions(column=[name])).values
        assert values.to_dict() == {1: 1.2505, 2: 2.2505, 3: 3.2505}
    assert read_table(path, ReadOptions(column=["s250"])).frame.shape[1] < 30
