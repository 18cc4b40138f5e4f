"""The many series of `jaxseg batch`."""

import hashlib
import json
from pathlib import Path

import numpy as np
import pytest

from jaxseg._io.reader import ReadOptions
from jaxseg._io.sources.many import open_source
from jaxseg._io.tables import long_series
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


LONG = "id,date,v\na,2024-01,1\na,2024-02,2\nb,2024-01,3\nb,2024-02,4\n"


@pytest.mark.parametrize(
    "content",
    [
        LONG + "Total,,10",
        LONG + ",Total,10",
        LONG + "Grand total,Total,10",
        LONG.replace("v\n", "v\nTOTAL,,10\n"),
        LONG.replace("2\nb", "2\na,Subtotal,3\nb") + "b,Subtotal,7",
        LONG.replace("2\nb", "2\na Total,,3\nb") + "b Total,,7\nGrand Total,,10",
    ],
)
def test_totals_are_left_out_of_a_long_table(source, content):
    long = source(content)
    assert (long.names, long.read(0).tolist(), long.read(1).tolist()) == (
        ["a", "b"],
        [1, 2],
        [3, 4],
    )
    assert long.notices[0].startswith("Left out")


def test_a_series_may_be_called_total_and_a_blank_time_is_no_total(source):
    assert source(LONG.replace("b,", "Total,")).names == ["a", "Total"]
    with pytest.raises(ValueError, match="line 6 has no 'date'"):
        source(LONG + "b,,5")


@pytest.mark.parametrize(
    ("twin", "shown"),
    [
        ("são tomé", "'São Tomé', 'são tomé'"),
        ("São  Tomé", "'São Tomé', 'São  Tomé'"),
        ("São\N{NO-BREAK SPACE}Tomé", r"'São Tomé', 'São\xa0Tomé'"),
        ("Sa\N{COMBINING TILDE}o Tomé", r"'S\xe3o Tom\xe9', 'Sa\u0303o Tom\xe9'"),
    ],
)
def test_ids_that_look_alike_get_a_notice(source, tmp_path, twin, shown):
    content = LONG.replace("a,", "São Tomé,") + f"{twin},2024-03,5"
    (tmp_path / "long.csv").write_text(content, "utf-8")
    assert f"The ids {shown} differ only" in source(tmp_path / "long.csv").notices[0]
    assert source(LONG).notices == []


def test_day_numbers_in_a_long_table_get_a_notice(source):
    long = source(LONG.replace("2024-0", "4529"))
    assert long.read(1).to_dict() == {"45291": 3, "45292": 4}
    assert "spreadsheet's day numbers" in long.notices[0]


def test_only_a_spoilt_series_of_a_long_table_is_read_cell_by_cell(source, monkeypatch):
    content = LONG.replace(",1\n", ",<1\n") + "c,2024-01,low\nd,2024-01,$5\ne,2024-01,0\n"
    long, slow = source(content, log=True), []
    values_of = long_series.values_of
    monkeypatch.setattr(
        long_series, "values_of", lambda cells, *rest: slow.append(1) or values_of(cells, *rest)
    )
    found = [long.read(index) for index in range(5)]
    np.testing.assert_allclose([*found[0], *found[1], *found[3]], np.log([0.5, 2, 3, 4, 5]))
    assert "line 6, column 'v', has the text 'low'" in str(found[2])
    assert "line 8, column 'v', has 0, which has no logarithm" in str(found[4])
    assert (len(slow), "'<1', read as 0.5" in long.notices[1]) == (3, True)
