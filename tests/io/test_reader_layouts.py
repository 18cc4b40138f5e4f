"""The layouts of statistical offices give the values of a clean copy."""

import csv
import io
import json
import re

import numpy as np
import pandas as pd
import pytest

import jaxseg as js
from jaxseg._cli.main import run
from jaxseg._io.reader import ReadOptions, read_series
from jaxseg._io.sources.many import open_source
from jaxseg._status import Status

NAN = np.nan
YEARS = ["2001", "2002", "2003", "2004"]
ACROSS = "country,2001,2002,2003,2004\nNiger,1.5,2,,4\nNigeria,5,6.25,7,8\n"
BANK = (
    '"Data Source","Indicators",\n\n"Last Updated Date","2024-01-01",\n\n'
    '"Country Name","Country Code","Indicator Name","2001","2002","2003","2004",\n'
    '"Niger","NER","Rain, mm","1.5","2","","4",\n"Nigeria","NGA","Rain, mm","5","6.25","7","8",\n'
)
EUROSTAT = (
    "freq,unit,geo\\TIME_PERIOD\t2004 \t2003 \t2002 \t2001 \n"
    "A,PC,NER\t4 p\t: c\t2 be\t1.5 e\nA,PC,NGA\t8 p\t7 p\t6.25 b\t5 u\n"
)


def workbook(rows):
    file = io.BytesIO()
    pd.DataFrame([dict(enumerate(row)) for row in rows]).to_excel(file, header=False, index=False)
    return file.getvalue()


@pytest.fixture
def source(tmp_path):
    def source(content, series_id=None, **options):
        path = tmp_path / "input.csv"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return open_source(path, ReadOptions(**options), series_id, tmp_path / "out.csv")

    return source


FORMS = {
    "plain": (ACROSS, "Niger"),
    "titles and codes": (BANK, "NER"),
    "joined keys and flags": (EUROSTAT, "ner"),
    "flags and decimal commas": (EUROSTAT.replace(".", ","), "PC,NER"),
    "semicolons": (ACROSS.replace(",", ";").replace(".", ","), "niger"),
    "spaces": (ACROSS.replace(",,", ",..,").replace(",", "  "), "Niger"),
    "coded years": (re.sub(r"(200\d)", r"\1 [YR\1]", ACROSS), "Niger"),
    "R's names": (ACROSS.replace("200", "X200"), "Niger"),
    "no corner": (ACROSS.replace("country", ""), "Niger"),
    "a corner that names the header": (ACROSS.replace("country", "Year"), "Niger"),
    "numbers for keys": (ACROSS.replace("Nigeria", "566").replace("Niger", "007"), "007"),
    "a footer": (ACROSS + "\nSource: a survey\nLast updated: 2024\n", "Niger"),
    "a total": (ACROSS + "Total,6.5,8.25,7,12", "Niger"),
    "keys last": (re.sub(r"(?m)^(\w+),(.*)", r"\2,\1", ACROSS), "Niger"),
    "a last column": (ACROSS.replace("\n", ",9\n").replace("2004,9", "2004,Total"), "Niger"),
    "Parquet": (pd.read_csv(io.StringIO(ACROSS)).to_parquet(), "Niger"),
    "JSON": (pd.read_csv(io.StringIO(ACROSS)).to_json(orient="records"), "Niger"),
    "a workbook with columns of flags": (
        workbook(
            [
                ["Rain"],
                ["TIME", 2001, None, 2002, None, 2003, None, 2004],
                ["GEO (Labels)"],
                ["Niger", 1.5, "e", 2, None, ":", None, 4],
                ["Nigeria", 5, None, 6.25, "p", 7, None, 8],
                [":", "not available"],
            ]
        ),
        "Niger",
    ),
}


@pytest.mark.parametrize("form", FORMS)
def test_time_across_has_a_series_in_each_row(read, source, form):
    content, name = FORMS[form]
    one, rows = read(content, column=[name]).values, source(content)
    np.testing.assert_array_equal([one, rows.read(0)], [[1.5, 2, NAN, 4]] * 2)
    assert (one.index.tolist(), len(rows.names)) == (YEARS, 2)
    assert rows.read(1).to_dict() == dict(zip(YEARS, [5, 6.25, 7, 8], strict=True))
    with pytest.raises(ValueError, match=r"time runs across.*--column.*jaxseg batch"):
        read(content)


@pytest.mark.parametrize(
    "times",
    [
        ["2019-Q4", "2020-Q1", "2020-Q2", "2020-Q3"],
        ["2019M11", "2019M12", "2020M01", "2020M02"],
        ["2019-S1", "2019-S2", "2020-S1", "2020-S2"],
        ["2010/11", "2011/12", "2012/13", "2013/14"],
        ["1/30/20", "1/31/20", "2/1/20", "2/2/20"],
        ["1990", "2000", "2005", "2007"],
    ],
    ids=lambda times: times[0],
)
def test_other_times_across(read, times):
    reading = read(f"name,{','.join(times[::-1])}\nrain,4,3,2,1\n")
    assert list(reading.values.items()) == list(zip(times, [1, 2, 3, 4], strict=True))


def test_rows_are_named_by_the_keys_that_tell_them_apart(read, source):
    assert source(BANK).names == ["Niger", "Nigeria"]
    assert source(BANK, "Country Code").names == ["NER", "NGA"]
    more = BANK + '"Niger","NER","Sun","<1","x","3","4",\n"Chad","TCD","Sun","","","","",\n'
    rows = source(more)
    assert rows.names == ["Niger, Rain, mm", "Nigeria, Rain, mm", "Niger, Sun", "Chad, Sun"]
    assert (rows.read(2).status, len(rows.read(3))) == (Status.NOT_NUMERIC, 0)
    assert str(rows.read(2)).startswith("column 2002, row 'Niger, Sun', has the text 'x'")
    reading = read(more, column=["Niger, Sun"], exog=["NGA"], missing_value=["x"])
    np.testing.assert_array_equal(reading.values, [0.5, NAN, 3, 4])
    assert reading.exog.iloc[:, 0].tolist() == [5, 6.25, 7, 8]
    assert (
        "flag after 8 values, as in '4 p'"
        in read(EUROSTAT, column=["NGA", "NER"], channels=True).notices[2]
    )


@pytest.mark.parametrize(
    ("corner", "keys"),
    [
        ("month", ["Januar", "Februar", "März", "April"]),
        ("when", ["2024-01-30", "2024-01-31", "2024-02-01", "2024-02-02"]),
        ("", ["Jan", "Feb", "Mar", "Apr"]),
        ("hour", [0, 1, 2, 3]),
        ("KW", ["KW 1", "KW 2", "KW 3", "KW 4"]),
    ],
)
def test_a_column_for_each_year_stays_a_series_if_time_runs_down(read, corner, keys):
    rows = [f"{corner},2019,2020,2021", *(f"{key},1,{at},3" for at, key in enumerate(keys))]
    assert read("\n".join(rows), column=["2020"], header=1).values.tolist() == [0, 1, 2, 3]


def test_numbered_rows_are_series_only_with_an_id(source):
    content = "station,2001,2002,2003\n" + "".join(f"{at},1,2,3\n" for at in range(4))
    assert "--id" in source(content).notices[0]
    assert source(content, "station").read(3).to_dict() == {"2001": 1, "2002": 2, "2003": 3}


def test_many_empty_rows_do_not_hide_the_layout_and_words_name_the_rows(source):
    rows = "".join(f",site {at},{at}.5,,,,,\n" for at in range(250)) + "north,site 0,0.1,1,2,3,4,5"
    sites = source("part,site,latitude,2001,2002,2003,2004,2005\n" + rows)
    assert (sites.names[0], sites.names[-1]) == ("site 0", "north, site 0")
    assert sites.read(250).tolist() == [1, 2, 3, 4, 5]


def test_values_near_2000_are_no_header(read):
    rows = "ann,2001,2002,2003\nbob,1999,2010,2004\n"
    assert read(rows, column=["3"]).values.tolist() == [2002, 2010]
    assert read("who,a,b,c\nann,2001,2002,2003\nbob,1,2,3", column=["b"]).values.tolist() == [
        2002,
        2,
    ]


MONTHS = "Year,Jan,Feb,Mar,Apr,May,Jun,Jul,Aug,Sep,Oct,Nov,Dec"
FIRST, SECOND = "1999," + ",".join(map(str, range(1, 13))), "2000,13,,15"
FIXED = """  Anomalies in 0.01 degrees

Year  Jan  Feb  Mar  Apr  May  Jun  Jul  Aug  Sep  Oct  Nov  Dec   J-D D-N  Year
1999    1    2    3    4    5    6    7    8    9   10   11   12     7****  1999

Year  Jan  Feb  Mar  Apr  May  Jun  Jul  Aug  Sep  Oct  Nov  Dec   J-D D-N  Year
2000   13        15*********************************************  ********  2000

Divide by 100 for degrees.
"""
CALENDARS = {
    "plain": f"{MONTHS}\n{FIRST}\n{SECOND}",
    "newest first": f"{MONTHS}\n{SECOND}\n{FIRST}",
    "a yearly mean and flags": f"Rain\n{MONTHS},Annual\n{FIRST},6.5\n{SECOND}(P){',***' * 10}",
    "years as floats": f"{MONTHS}\n{FIRST}\n{SECOND}".replace("1999", "1999.0"),
    "German": f"Jahr,Jan,Feb,Mär,Apr,Mai,Jun,Jul,Aug,Sep,Okt,Nov,Dez\n{FIRST}\n{SECOND}",
    "fixed widths": FIXED,
    "a workbook": workbook([row.split(",") for row in (MONTHS, FIRST, SECOND)]),
}


@pytest.mark.parametrize("form", CALENDARS)
def test_months_across_are_one_series(read, source, form):
    for series in read(CALENDARS[form]).values, source(CALENDARS[form]).read(0):
        np.testing.assert_array_equal(series, [*range(1, 14), NAN, 15])
        assert series.index.tolist() == list(
            map(str, pd.period_range("1999-01", "2000-03", freq="M"))
        )
    assert read(CALENDARS[form], column=["Jan"]).values.tolist() in ([1, 13], [13, 1])


def test_quarters_across_for_several_stations(source):
    content = "site,year,Q1,Q2,Q3,Q4\na,1999,1,2,3,4\nb,1999,5,6,7,8\na,2000,9,8,7,6\n"
    sites = source(content, "site")
    assert sites.read(0).tolist() == [1, 2, 3, 4, 9, 8, 7, 6]
    assert sites.read(1).index.tolist() == ["1999-Q1", "1999-Q2", "1999-Q3", "1999-Q4"]


STACKS = {
    "ONS": (
        '"Title","Rate"\n"CDID","AB12"\n"Next release","May 2020"\n"Notes",',
        "2019",
        "2019 Q{}",
        "2019 {:%^b}",
    ),
    "named": ("date,Rate", "2019", "2019Q{}", "2019-{:%m}"),
    "bare": ("", "2019", "Q{} 2019", "{:%b} 2019"),
}


@pytest.mark.parametrize("step", [1, -1])
@pytest.mark.parametrize("form", STACKS)
def test_stacked_frequencies_need_a_choice(read, source, form, step):
    header, year, quarter, month = STACKS[form]
    days = pd.date_range("2019", periods=12, freq="MS")
    parts = {
        "yearly": {year: 100, "2020": 101},
        "quarterly": {quarter.format(at): 10 * at for at in range(1, 5)},
        "monthly": {month.replace("^", "").format(day).upper(): day.month for day in days},
    }
    rows = [f"{time},{value}" for part in parts.values() for time, value in part.items()]
    content = "\n".join([header, *rows[::step]])
    for flags in {}, {"column": ["2"]}, {"time": ""}, {"sort": True, "repeats": "mean"}:
        for reader in read, source:
            with pytest.raises(ValueError, match=r"several frequencies.*--frequency"):
                reader(content, **flags)
    for frequency, part in parts.items():
        assert list(read(content, frequency=frequency).values.items()) == list(part.items())
        assert read(content, frequency=frequency).values.name == ("Rate" if header else "2")
        assert source(content, frequency=frequency).read(0).to_dict() == part


def test_frequencies_across_in_two_columns_and_in_long_tables(read, source):
    across = "name,2019,2019Q1,2019Q2,2020,2020Q1\nrain,9,1,2,8,3"
    assert read(across, frequency="quarterly").values.tolist() == [1, 2, 3]
    bureau = "year,period,v\n2019,M11,1\n2019,M12,2\n2019,M13,9\n2020,M01,3\n2020,M13,8"
    assert read(bureau, frequency="monthly").values.tolist() == [1, 2, 3]
    assert read(bureau, frequency="yearly").values.to_dict() == {"2019": 9, "2020": 8}
    long = "id,date,v\na,2019-01,1\na,2019-02,2\nb,2019,8\nb,2020,9\n"
    assert source(long).read(1).tolist() == [8, 9]
    assert source(long + "a,2019,7", frequency="monthly").read(0).tolist() == [1, 2]
    for content in across, bureau, long + "a,2019,7", long + "c,2019Q1,7":
        with pytest.raises(ValueError, match="--frequency"):
            source(content)


REFUSALS = [
    (ACROSS, {"column": ["2002"]}, "'2002' is one time of every series.*such as 'Niger'"),
    (BANK, {"column": ["2002"], "header": 5}, "is one time of every series"),
    (BANK, {"column": ["Rain"]}, "fits the rows 'Niger', 'Nigeria'"),
    ("country,2001,2002,2003,2004,2005\n", {}, "a header and no data"),
    (ACROSS, {"column": ["Chad"]}, "no row 'Chad'"),
    (ACROSS + "Niger,1,2,3,4", {}, "line 4 is a second row for 'Niger'"),
    (ACROSS.replace("1.5", "1.5 m"), {"column": ["Niger"]}, "has the text '1.5 m'"),
    (ACROSS.replace("1.5", "1.5 bn"), {"column": ["Niger"]}, "has the text '1.5 bn'"),
    (ACROSS, {"column": ["Niger"], "frequency": "monthly"}, "times are yearly"),
    ("t,v\n1,2\n2,3", {"frequency": "monthly"}, "not written as years, quarters or months"),
    (FIXED.replace("2000   13        15", "2000 13 15"), {}, "line 7 has 5 fields"),
    ("site,t,v\na,1,1\na,2,2\nb,1,3\nb,2,4", {}, "a series for each 'site'; [^-]*--id$"),
]


@pytest.mark.parametrize(("content", "options", "message"), REFUSALS, ids=[r[2] for r in REFUSALS])
def test_a_refusal_names_the_cause(read, content, options, message):
    with pytest.raises(ValueError, match=message):
        read(content, **options)


def rows_of(path):
    return list(csv.reader(path.read_text("utf-8-sig").splitlines()))


@pytest.mark.parametrize(
    ("name", "flags", "clean", "dates"),
    [
        ("years_across", ["--column", "Aland"], lambda rows: rows[5][4:-1], ["1995"]),
        ("years_across", ["--column", "BLA"], lambda rows: rows[6][4:-1], []),
        ("years_across", ["--column", "Cland"], lambda rows: rows[7][4:-1], ["2000"]),
        (
            "stacked_frequencies",
            ["--frequency", "monthly"],
            lambda rows: [row[1] for row in rows[-144:]],
            ["2018 JAN"],
        ),
        (
            "below_a_limit",
            [],
            lambda rows: [r[1].replace("<1", ".5") for r in rows[3:]],
            ["2017-05"],
        ),
        (
            "long_names",
            ["--column", "Temp"],
            lambda rows: [row[2] for row in rows[2:]],
            ["06/02/23 04:00:00 PM"],
        ),
    ],
)
def test_awkward_files_give_the_breaks_of_a_clean_copy(data, capsys, name, flags, clean, dates):
    path = data / "awkward" / f"{name}.csv"
    assert run(["segment", str(path), "--model", "ar", "--json", "--level", "0", *flags]) == 0
    found = json.loads(capsys.readouterr().out)
    expected = js.segment(np.array(clean(rows_of(path)), float), js.AR())
    assert (found["breaks"], found["dates"]) == (expected.breaks.tolist(), dates)
    assert found["criterion"] == pytest.approx(expected.criterion)


def test_the_giss_table(data):
    path = data / "wild/GLB.Ts+dSST.txt"
    lines = [line for line in path.read_text().splitlines() if line[:4].isdigit()]
    clean = [float(cell) for line in lines for cell in re.findall(r"-?\d+", line[4:65])]
    values = read_series(path, ReadOptions()).values
    assert (values.tolist(), values.index[0], values.index[-1]) == (clean, "1880-01", "2013-06")


def test_a_long_table_may_have_a_column_for_each_year(source):
    content = "id,when,2010,2011,2012\n" + "".join(
        f"{i},Jan-0{t},1,{t},3\n" for i in "ab" for t in "12"
    )
    assert source(content, column=["2011"], header=1).read(1).tolist() == [1, 2]


@pytest.mark.parametrize("times", ["2001,2003,2002,2004", "2001Q1,2001Q3,2001Q2,2001Q4"])
def test_times_across_that_are_out_of_order(read, times):
    content = ACROSS.replace("2001,2002,2003,2004", times)
    with pytest.raises(ValueError, match=r"time runs across.*2 is out of order after.*--sort"):
        read(content, column=["Nigeria"])
    assert read(content, column=["Nigeria"], sort=True).values.tolist() == [5, 7, 6.25, 8]


def test_an_array_of_channels_is_refused_as_one(read):
    np.save(file := io.BytesIO(), np.ones((9, 2)))
    with pytest.raises(ValueError, match=r"\(9, 2\).*\(time, channel\).*repeat --column"):
        read(file.getvalue())
