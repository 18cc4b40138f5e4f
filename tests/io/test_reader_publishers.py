"""Files as weather services, loggers and reporting tools write them give the right series."""

import io
import json

import numpy as np
import openpyxl
import pandas as pd
import pytest

from jaxseg._cli.main import run
from jaxseg._io.reader import ReadOptions
from jaxseg._io.sources.many import open_source
from tests.io.test_reader_layouts import workbook

NAN = np.nan
VALUES = [7.5, 8.25, 6.5, 9.75]
STATION = """Uphill
Location: 100E 200N, Lat 50.1 Lon -4.5, 13 metres
A * follows an estimate, a # a new sensor, and  --- is a gap.
   yyyy  mm   tmax    rain     sun
              degC      mm   hours
   2001  10    7.5*    ---     ---
   2001  11    ---    21.5*   60.5#  Moved 2 km east
   2001  12    6.5*   30.5
   2002   1           11.5    70.5#  Provisional
   2002   2    9.5    12.5    80.5#  Provisional
Site closed
"""


@pytest.mark.parametrize(
    ("column", "values"),
    [
        ("tmax", [7.5, NAN, 6.5, NAN, 9.5]),
        ("rain", [NAN, 21.5, 30.5, 11.5, 12.5]),
        ("sun", [NAN, 60.5, NAN, 70.5, 80.5]),
    ],
)
def test_a_station_file(read, column, values):
    reading = read(STATION, column=[column])
    np.testing.assert_array_equal(reading.values, values)
    assert reading.values.index[[0, -1]].tolist() == ["2001-10", "2002-02"]
    assert "Left out the words after 3 rows, as 'Moved 2 km east'." in reading.notices
    assert reading.notices[-1].startswith("Left out the mark after")


def test_words_do_not_hide_a_shifted_row(read):
    for content, message in [
        ("t a b\n1 2 3\n2 4 Provisional\n3 5 6\n", "line 3 has 2 fields"),
        ("t site v\n1 Ayr 3\n2 Fort William 4\n3 Ayr 6\n", "line 3 has 4 fields"),
        ("t v site\n1 3 Ayr\n2 4 Fort William\n3 6 Ayr\n", "line 3 has 4 fields"),
    ]:
        with pytest.raises(ValueError, match=message):
            read(content, column=["2"])


@pytest.mark.parametrize("mark", ["*", " *", "#", "†", "E", " p", "(r)"])
@pytest.mark.parametrize("layout", ["v\n{}\n{}\n", "name,v\nann,{}\nbob,{}\n", "1;{}\n2;{}\n"])
def test_a_mark_on_the_first_or_last_value_loses_no_row(read, mark, layout):
    column = ["v" if "v" in layout else "2"]
    for cells in ("7.5" + mark, "8"), ("7.5", "8" + mark):
        assert read(layout.format(*cells), column=column).values.tolist() == [7.5, 8]


def test_a_letter_that_may_be_a_unit_is_no_mark(read):
    with pytest.raises(ValueError, match="has the text '8 k'"):
        read("v\n7\n8 k\n9\n")


def rows(line, step="h"):
    times = pd.date_range("2023-06-13 22:00", periods=4, freq=step, normalize=step != "h")
    pairs = enumerate(zip(times, VALUES, strict=True))
    return "".join(line.format(n=n, t=t, v=v) + "\n" for n, (t, v) in pairs)


TOA5 = '"TOA5","Plot","CR300","1234","OS.1","CPU:a.CR3","567","Hourly"\n'
CAMPBELL = TOA5 + '"TIMESTAMP","RECORD","v"\n"TS","RN","m"\n"","","Avg"\n'
HOUR, MONTH, YEAR = "2023-06-14 01:00", "2023-10-01", 2027
TIMED = {
    "Jahr": ("Jahr;v\n" + rows("{t:%Y};{v}", "YS"), YEAR),
    "Jahr twice": ("Mittel, am: 20240102\nJahr;Jahr;v;\n" + rows("{t:%Y};year;{v};", "YS"), YEAR),
    "one month of each year": ("Jahr;Monat;v\n" + rows("{t:%Y};01;{v}", "YS"), YEAR),
    "Jahr and Monat": ("Jahr Monat v\n" + rows("{t:%Y %m} {v}", "MS"), MONTH),
    "German months": ("Jahr;Monat;v\n" + rows("{t:%Y;%b};{v}", "MS").replace("Oc", "Ok"), MONTH),
    "Datum and Uhrzeit": ("Datum;Uhrzeit;v\n" + rows("{t:%d.%m.%Y;%H:%M};{v}"), HOUR),
    "hours in one number": ("MESS_DATUM; v;eor\n" + rows("{t:%Y%m%d%H}; {v};eor"), HOUR),
    "minutes in one number": ("MESS_DATUM;v\n" + rows("{t:%Y%m%d%H%M};{v}"), HOUR),
    "abbreviations": ("YEAR,MO,DY,HR,v\n" + rows("{t:%Y,%m,%d,%H},{v}"), HOUR),
    "mm twice": ("YY MM DD hh mm v\n" + rows("{t:%Y %m %d %H %M} {v}"), HOUR),
    "a comment below titles": (
        "Bron: A\n\n# YYYYMMDD, v\n\n" + rows("{t:%Y%m%d},{v}", "MS"),
        MONTH,
    ),
    "Campbell": (CAMPBELL + rows('"{t}",{n},{v}'), HOUR),
    "24:00": (CAMPBELL + rows('"{t}",{n},{v}').replace("14 00:", "13 24:"), HOUR),
    "two downloads joined": (
        CAMPBELL + rows('"{t}",{n},{v}').replace("8.25\n", "8.25\n" + CAMPBELL),
        HOUR,
    ),
    "HOBO": ('"Plot Title: a"\n"#","Date Time, GMT","v"\n' + rows("{n},{t:%D %r},{v}"), None),
    "a bare #": ("#,Date-Time (EDT),v,Stopped\n" + rows("{n},{t},{v},"), HOUR),
    "settings above": ("Serial:\n1234\nUNIT: m\nDate,Time,v\n" + rows("{t:%F,%T},{v}"), HOUR),
    "a sum with no time": ("Day Index,v\n" + rows("{t:%F},{v}", "MS") + ",32\n", MONTH),
    "days counted": ("# Report\nNth day,v\n" + rows("{n:04},{v}"), 3),
}


@pytest.mark.parametrize("form", TIMED)
def test_the_times_and_the_values_are_found_unasked(read, form):
    content, last = TIMED[form]
    reading = read(content)
    assert (reading.values.name, reading.values.tolist(), reading.dated) == ("v", VALUES, True)
    if last is not None:
        assert reading.times[-1] == (pd.Timestamp(last) if isinstance(last, str) else last)


def test_a_name_alone_does_not_make_times(read):
    assert read("yyyy,mm\n2001,5\n2002,7\n2003,6\n").values.tolist() == [5, 7, 6]
    for content in "Zeit,v\n9.5,1\n3.5,2\n7,3\n", "Jahr,v\n2001,1\n2001,2\n2002,3\n":
        reading = read(content, column=["v"])
        assert (reading.values.tolist(), reading.dated) == ([1, 2, 3], False)
    assert read("name,Zeit\na,1\nb,2\n").values.tolist() == [1, 2]
    assert read("year,month,day,hr\n2020,1,1,12\n2020,1,2,13\n").values.tolist() == [12, 13]
    assert read("year,mm\n2020,5\n2020,7\n2021,3\n", repeats="mean").values.tolist() == [6, 3]
    assert read("Jahr;v\n2003;1\n2002;2\n2001;3\n").values.tolist() == [3, 2, 1]
    with pytest.raises(ValueError, match="the table is long"):
        read("Jahr,Land,v\n2001,A,1\n2002,A,2\n2001,B,3\n2002,B,4\n")


def test_a_logger_without_times_or_with_units_in_a_comment(read):
    assert (
        read(TOA5 + '"a","v"\n"V","m"\n"Smp","Avg"\n' + rows("1,{v}"), column="v").values[0] == 7.5
    )
    assert read("#dir v\n#deg m/s\n" + rows("1 {v}"), column=["v"]).values.tolist() == VALUES


def report(*tables):
    return "# Overview\n" + "\n# \n# Start date: 20240101\n".join(tables)


USERS, NEW = "Nth day,Users\n" + rows("{n:04},{v}"), "Nth day,New users\n" + rows("{n:04},{n}")
PAGES = "Page,Views,Users\n" + "".join(f"/{n},5,6\n" for n in range(300))
REPORT = report(PAGES, "Country,Sales\n", USERS, NEW, "Channel,Sessions\nDirect,9\n")


def test_several_tables_are_chosen_among(read, tmp_path):
    assert read(REPORT, column=["Users"]).values.tolist() == VALUES
    assert read(REPORT, column=["new"]).values.tolist() == [0, 1, 2, 3]
    assert len(read(REPORT, column=["Views"]).values) == 300
    with pytest.raises(ValueError, match=r"tables.*'Users' at line 310; 'New users' at line 318"):
        read(REPORT)
    with pytest.raises(ValueError, match="a header and no data"):
        read(REPORT, column=["Sales"])
    with pytest.raises(ValueError, match="line 320, column 'New users', has the text 'x'"):
        read(REPORT.replace("0001,1", "0001,x"), header=318)
    only = read(report(PAGES, USERS))
    assert (only.values.tolist(), only.notices[1]) == (
        VALUES,
        "Took the table at line 306, one of 2.",
    )
    (path := tmp_path / "report.csv").write_text(REPORT)
    batch = open_source(path, ReadOptions(header=310), None, tmp_path / "out.csv")
    assert (batch.names, batch.read(0).tolist()) == (["Users"], VALUES)


@pytest.mark.parametrize("form", [str, lambda t: workbook([r.split(",") for r in t.split("\n")])])
def test_tables_with_one_header_are_not_run_together(read, form):
    content = form(f"North\n{USERS}\nSouth\n{USERS.replace('7.5', '1')}")
    with pytest.raises(ValueError, match=r"several tables.* 2; .* 9\); choose one with --header"):
        read(content, column=["Users"])
    assert [read(content, header=at).values.iloc[0] for at in (2, 9)] == [7.5, 1]


def test_metadata_and_remarks_are_no_tables(read):
    body = rows("{t:%F},{v}", "MS")
    for content in [
        "date,v\nDecimals,2\n\nSource,Office\n" + body,
        "Key,Value\nStart,2023-01-01\nEnd,2024-01-01\nRows,4\n\ndate,v\n" + body,
        "date,v\n" + body + "\nStatistic,Value\nMean,8\nLow,6\nHigh,9\n",
    ]:
        assert read(content, column=["v"]).values.tolist() == VALUES
    for header, ends in ("date,v", ""), ("date,v,w", ",1"):
        above, below = rows("{t:%F},{v}" + ends, "YS"), rows("{t:2030-%m-%d},{v}", "MS")
        with pytest.raises(ValueError, match="line 7"):
            read(f"{header}\n{above}\nNote,new sensor\n{below}", column=["v"])


def merged_book(header, merges):
    file, book = io.BytesIO(), openpyxl.Workbook()
    for row in ["Report"], *header, *([2001 + n, 1, 2, 3, v, 5] for n, v in enumerate(VALUES)):
        book.active.append(row)
    for cells in "A1:F1", *merges:
        book.active.merge_cells(cells)
    book.save(file)
    return file.getvalue()


GROUPS, UNITS = ["Year", "North", None, "South"], [None, *["Units", "Revenue"] * 2, "Staff"]
NAMES = ["North Units", "North Revenue", "South Units", "South Revenue", "Staff"]
GROUPED = {
    "merged": merged_book([GROUPS, UNITS], ["A2:A3", "B2:C2", "D2:E2"]),
    "the time below": merged_book([[None, *GROUPS[1:]], ["Year", *UNITS[1:]]], ["B2:C2", "D2:E2"]),
    "saved as text": "Year,North,,South,,\n,Units,Revenue,Units,Revenue,Staff\n"
    + rows("200{n},1,2,3,{v},5"),
    "repeated": "Year,North,North,South,South,\n,Units,Revenue,Units,Revenue,Staff\n"
    + rows("200{n},1,2,3,{v},5"),
}


@pytest.mark.parametrize("form", GROUPED)
def test_the_rows_of_a_header_are_joined(read, form):
    frame = read(GROUPED[form], channels=True).values
    assert (frame.index.name, list(frame.columns)) == ("Year", NAMES)
    for name in "5", "south revenue":
        assert read(GROUPED[form], column=[name]).values.tolist() == VALUES
    with pytest.raises(ValueError, match="fits the columns 'South Units', 'South Revenue'"):
        read(GROUPED[form], column=["South"])


def test_years_over_groups_of_columns(read):
    across = [
        ["Region", 2022, None, 2023, None],
        [None, "Q3", "Q4", "Q1", "Q2"],
        ["North", *VALUES],
    ]
    assert read(workbook(across)).values.to_dict() == dict(
        zip(["2022 Q3", "2022 Q4", "2023 Q1", "2023 Q2"], VALUES, strict=True)
    )
    down = ",2022,,2023,\ndate,low,high,low,high\n" + rows("{t},1,2,3,{v}")
    assert read(down, column=["2023 high"]).values.tolist() == VALUES


@pytest.mark.parametrize(
    ("name", "flags", "n", "position"),
    [
        ("station.txt", ["--column", "tmax", "--period", "12", "--max-order", "0"], 118, 72),
        ("logger.dat", ["--column", "VWC"], 120, 70),
        ("range_query.json", [], None, 80),
        ("several_tables.csv", ["--column", "Active users"], 56, 35),
        ("merged_header.xlsx", ["--column", "5"], 48, 30),
    ],
)
def test_awkward_files_give_their_known_breaks(data, capsys, name, flags, n, position):
    path = data / "awkward" / name
    assert run(["segment", str(path), "--model", "ar", "--json", "--level", "0", *flags]) == 0
    found = json.loads(capsys.readouterr().out)
    assert (found["breaks"], found["n"]) == ([position], n or found["n"])
