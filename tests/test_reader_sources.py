"""The many series of `jaxseg batch`."""

import hashlib
import json
from pathlib import Path

import numpy as np
import pytest

from jaxseg._io.reader import ReadOptions
from jaxseg._io.sources import open_source
from jaxseg._status import Status

NAN = np.nan


@pytest.fixture
def source(tmp_path):
    def source(content, channels=False, **options):
        path = content
        if isinstance(content, str):
            (path := tmp_path / "input.csv").write_text(content)
        return open_source(path, ReadOptions(**options), None, tmp_path / "out.csv", channels)

    return source


def test_a_wide_table_trims_each_series_and_keeps_its_gaps(source):
    wide = source("Report\nyear;a;b;c\n2004;4,5;;1\n2003;.;3;x\n2002;2;2;1\n2001;1;;1\n")
    np.testing.assert_array_equal(wide.read(0), [1, 2, NAN, 4.5])
    assert wide.read(1).to_dict() == {"2002": 2, "2003": 3}
    assert (wide.names, wide.read(2).status) == (["a", "b", "c"], Status.NOT_NUMERIC)
    assert "Reversed the rows, which ran newest first." in wide.notices


def test_a_long_table_with_channels_differences_each_series_alone(source):
    content = "id,t,x,y\n007,2,3,30\nNA,1,5,50\n007,1,1,10\nNA,2,9,90\n"
    long = source(content, channels=True, diff=True)
    assert long.names == ["007", "NA"]
    np.testing.assert_array_equal(long.read(0), [[NAN, NAN], [2, 20]])
    np.testing.assert_array_equal(long.read(1), [[NAN, NAN], [4, 40]])


def test_a_long_table_by_year_and_month_with_a_repeat(source):
    content = "id,year,month,v\na,2001,10,3\na,2001,9,1\na,2001,10,5\nb,2001,9,7\n"
    assert "line 4 repeats the time 2001-10" in str(source(content).read(0))
    assert source(content).read(1).tolist() == [7]
    assert source(content, repeats="mean").read(0).to_dict() == {"2001-09": 1, "2001-10": 4}


def test_a_long_table_does_not_ignore_times_with_an_unknown_name(source):
    content = "id,step,v,w\na,2,20,0.3\na,1,10,0.1\nb,1,30,0.4\nb,2,40,0.2\n"
    with pytest.raises(ValueError, match=r"'step' looks like times.*--time"):
        source(content, column=["v"])
    assert source(content, column=["v"], time="step").read(0).tolist() == [10, 20]
    assert source(content, column=["v"], time="").read(0).tolist() == [20, 10]
    in_order = source(content.replace("a,2,", "a,0,"), column=["v"])
    assert in_order.read(0).tolist() == [20, 10]
    assert "'step' looks like times, so name it with --time" in in_order.notices[0]


@pytest.mark.parametrize(
    "times",
    [
        {"a": [9.5, 7.25, 4.1, 3.3, 0.2], "b": [8.5, 6.25, 5.1, 2.3, 1.2]},
        {"a": [*range(20, 0, -1), 1], "b": range(20)},
        {"a": [*range(20, 0, -1), ""], "b": range(20)},
    ],
    ids=["irregular", "one repeated", "one blank"],
)
def test_untidy_times_with_an_unknown_name_are_not_ignored(source, times):
    rows = [f"{name},{time},1" for name in times for time in times[name]]
    with pytest.raises(ValueError, match=r"'step' looks like times.*--time"):
        source("\n".join(["id,step,v", *rows]), column=["v"])


def test_a_long_table_with_dates_in_no_clear_order(source):
    content = "id,date,v\na,01/02/2024,1\na,02/01/2024,2\na,01/01/2024,3\n"
    with pytest.raises(ValueError, match="--date-order dmy or mdy"):
        source(content)
    assert source(content, date_order="dmy").read(0).tolist() == [3, 2, 1]


def test_a_folder_of_tables_leaves_other_files_out_and_keeps_its_fingerprint(source, tmp_path):
    for name in ("a.csv", "README.txt", "copy.txt", ".hidden.csv", "out.csv"):
        (tmp_path / name).write_bytes(b"1\n2\n")
    folder = source(tmp_path)
    identity = json.dumps([["a.csv"], [hashlib.sha256(b"1\n2\n").hexdigest()]])
    assert folder.fingerprint() == hashlib.sha256(identity.encode()).hexdigest()
    assert "Left out 1 file ('copy.txt')" in folder.notices[0]


def test_a_folder_of_other_formats_reports_on_each_file(source, tmp_path):
    np.save(tmp_path / "a.npy", [[1.0, 2.0], [3.0, 4.0]])
    (tmp_path / "b.txt").write_text("x y\n1 2\n-999 3\n2 4\n")
    (tmp_path / "c.xlsx").write_bytes(b"PK\x03\x04")
    (tmp_path / "README.txt").write_text("About these files")
    folder = source(tmp_path, channels=True)
    assert folder.names == ["a.npy", "b.txt", "c.xlsx"]
    assert [folder.read(0).shape, folder.read(1).shape] == [(2, 2), (3, 2)]
    assert folder.read(2).status == Status.UNREADABLE
    assert folder.notices[0].startswith("b.txt: Column 'x' has -999")


def test_arrays(source, tmp_path):
    np.save(path := tmp_path / "panel.npy", np.array([[[1, 2], [-9, 4]], [[0, 1], [1, 1]]]))
    panel = source(path, channels=True, missing_value=["-9"], log=True)
    np.testing.assert_allclose(panel.read(0), np.log([[1, 2], [NAN, 4]]))
    assert "position 0, column '1', has 0" in str(panel.read(1))
    with pytest.raises(ValueError, match=r"save it as \(series, time\)"):
        source(path)


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        (Path("-"), {}, "standard input"),
        ("a,b\n1,2\n", {"exog": ["b"]}, "no --exog"),
        ("a,b\n1,2\n", {"channels": True}, "--id"),
    ],
)
def test_what_a_batch_cannot_do(source, content, options, message):
    with pytest.raises(ValueError, match=message):
        source(content, **options)
