"""One small file of each kind gives the clean series, or one line that names the cause."""

import gzip
import io
import sys

import numpy as np
import pandas as pd
import pytest

from jaxseg._io.sources import files

NAN = np.nan
DATES = ["2024-01-30", "2024-01-31", "2024-02-01", "2024-02-02"]
VALUES = [1250.5, -3.25, 980.0, 12.75]
CLEAN = "date,flow\n2024-01-30,1250.5\n2024-01-31,-3.25\n2024-02-01,980\n2024-02-02,12.75\n"
BODY = CLEAN.partition("\n")[2]
EUROPEAN = CLEAN.replace(",", ";").replace(".", ",")


def table(labels, values=None, header="date;flow"):
    rows = zip(labels, values or range(len(labels)), strict=True)
    return "\n".join([header, *(f"{label};{value}" for label, value in rows)])


FORMS = {
    "clean": CLEAN,
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "UTF-16": CLEAN.encode("utf-16"),
    "UTF-16 with no mark": CLEAN.encode("utf-16-be"),
    "UTF-32": CLEAN.encode("utf-32"),
    "Windows line ends": CLEAN.replace("\n", "\r\n"),
    "old Mac line ends": CLEAN.replace("\n", "\r"),
    "no last line end": CLEAN.rstrip(),
    "tabs": CLEAN.replace(",", "\t"),
    "bars": CLEAN.replace(",", " | "),
    "spaces": "  " + CLEAN.replace(",", "   ").replace("\n", " \n  "),
    "quotes": '"' + CLEAN.rstrip().replace(",", '","').replace("\n", '"\n"') + '"',
    "trailing delimiter": CLEAN.replace("\n", ",\n"),
    "trailing delimiter in the data only": "date,flow\n" + BODY.replace("\n", ",\n"),
    "Excel's hint": "sep=;\n" + EUROPEAN,
    "decimal commas": EUROPEAN,
    "thousands commas": CLEAN.replace("1250.5", '"1,250.5"'),
    "thousands points": EUROPEAN.replace("1250", "1.250"),
    "thousands spaces": EUROPEAN.replace("1250", "1\N{NARROW NO-BREAK SPACE}250"),
    "thousands apostrophes": CLEAN.replace("1250", "1'250"),
    "typographic minus": CLEAN.replace("-3.25", "\N{MINUS SIGN}3.25"),
    "accountant's minus": CLEAN.replace("-3.25", "(3.25)"),
    "trailing minus": CLEAN.replace("-3.25", "3.25-"),
    "wide digits": CLEAN.replace("980", "\uff19\uff18\uff10"),
    "currency": table(DATES, ["$1,250.50", "-$3.25", "$980", "$12.75"]),
    "title": "River report, 2024\n\n" + CLEAN,
    "metadata above": "Exported,2024-03-01\nRows,4\n" + CLEAN,
    "metadata below": ",flow\n,The river\nDecimals,2\nUnit,m3/s\n" + BODY,
    "units": "date,flow\n,(m3/s)\n" + BODY,
    "group names": "When,Values\n" + CLEAN,
    "comments": "# a, b, c\n" * 300 + CLEAN.replace("980\n", "980\n# moved, twice, or so\n"),
    "names in a comment": "# a gauge\n# date,flow\n" + BODY,
    "code fence": f"```csv\n{CLEAN}```\n",
    "empty rows": CLEAN.replace("980\n", "980\n\n,\n  \n") + ",\n" * 500,
    "repeated header": CLEAN.replace("980\n", "980\ndate,flow\n"),
    "total": CLEAN + "Total,2240\n",
    "footer": CLEAN + "\nSource: a, b, c\n2024 is provisional\n",
    "newest first": "\n".join(["date,flow", *BODY.splitlines()[::-1]]),
    "dates last": "\n".join(",".join(row.split(",")[::-1]) for row in CLEAN.splitlines()),
    "a comment in a cell": CLEAN.replace("flow", "flow,note").replace("980", '980,"a\n# b"'),
    "a comment after a cell of two lines": CLEAN.replace("flow", "flow,note")
    .replace("1250.5", '1250.5,"a\nb"')
    .replace("-3.25", '-3.25\n# a 5" pipe'),
    "semicolons in a note": "date,flow,note\n" + BODY.replace("\n", ",a;1\n"),
    "a cell of two lines": CLEAN.replace("flow", "flow,note").replace("12.75", '12.75,"a\nb"'),
}


@pytest.mark.parametrize("form", FORMS)
def test_each_form_gives_the_clean_series(read, form):
    reading = read(FORMS[form])
    assert (reading.values.name, reading.values.tolist()) == ("flow", VALUES)
    assert (reading.dated, reading.values.index.tolist()) == (True, DATES)
    assert reading.times.tolist() == pd.to_datetime(DATES).tolist()


@pytest.mark.parametrize(
    ("form", "notice"),
    [
        ("clean", "Read 4 values of column 'flow', by 'date'."),
        ("title", "Left out 1 line above the data, starting 'River report 2024'."),
        ("total", "Left out 1 line below the data, starting 'Total 2240'."),
        ("empty rows", "Left out 3 empty rows, the first at line 5."),
        (
            "comments",
            "Left out 1 line of comment among the data, starting '# moved, twice, or so'.",
        ),
        ("newest first", "Reversed the rows, which ran newest first."),
        ("decimal commas", "Took the comma as the decimal mark."),
    ],
)
def test_it_says_what_it_did(read, form, notice):
    assert read(FORMS[form]).notices[-1] == notice


@pytest.mark.parametrize(
    ("name", "encoding"),
    [("débit", "cp1252"), ("Расход воды в реке", "cp1251"), ("河川の流量について", "cp932")],
)
def test_legacy_encodings(read, name, encoding):
    content = CLEAN.replace("flow", name).encode(encoding)
    guessed, stated = read(content), read(content, encoding=encoding)
    assert guessed.values.name == stated.values.name == name
    assert (encoding in guessed.notices[1], len(stated.notices)) == (True, 1)


@pytest.mark.parametrize(
    ("labels", "last"),
    [
        (["30/01/2024", "01/02/2024"], "2024-02-01"),
        (["1/30/2024", "2/1/2024"], "2024-02-01"),
        (["31.12.68", "31.01.69"], "1969-01-31"),
        (["30/01/2024", "30/01/2024 9:05"], "2024-01-30 09:05"),
        (["1/30/2024 11:00 AM", "1/30/2024 1:00 PM"], "2024-01-30 13:00"),
        (["2024/01/30", "2024/02/01"], "2024-02-01"),
        (["1-Jan-50", "1-Feb-99"], "1999-02-01"),
        (["30 May 2024", "1 June 2024"], "2024-06-01"),
        (["Jan 30, 2024", "Feb 1, 2024"], "2024-02-01"),
        (["Dec-99", "Jan-00"], "2000-01-01"),
        (["12/2023", "01/2024"], "2024-01-01"),
        (["2023M12", "2024M01"], "2024-01-01"),
        (["2023Q4", "2024Q2"], "2024-04-01"),
        (["Q4 2023", "Q2 2024"], "2024-04-01"),
        (["2024-W01", "2024-W02"], "2024-01-08"),
        (["2024年1月30日", "2024年2月1日"], "2024-02-01"),
        (["2024-10-27T02:30+02:00", "2024-10-27T02:00+01:00"], "2024-10-27 01:00"),
    ],
)
def test_spellings_of_dates_are_understood_and_kept(read, labels, last):
    reading = read(table(labels[::-1], [2, 1], header="when;flow"))
    assert reading.values.to_dict() == dict(zip(labels, [1, 2], strict=True))
    assert (reading.values.index[0], reading.times[-1]) == (labels[0], pd.Timestamp(last))


@pytest.mark.parametrize(
    ("header", "parts", "options", "labels"),
    [
        ("Year;Month", ["1958;3", "1958;4"], {}, ["1958-03", "1958-04"]),
        ("year;month", ["1958;Mar", "1958;Apr"], {}, ["1958-03", "1958-04"]),
        ("year;quarter", ["1958;1", "1958;2"], {}, ["1958-Q1", "1958-Q2"]),
        ("day;month;year", ["1;3;1958", "1;4;1958"], {}, ["1958-03-01", "1958-04-01"]),
        ("an;mois", ["1958;3", "1958;4"], {"time": "an,mois"}, ["1958-03", "1958-04"]),
        (
            "date;time",
            ["2024-01-30;09:00", "2024-01-30;10:00"],
            {},
            ["2024-01-30 09:00", "2024-01-30 10:00"],
        ),
    ],
)
def test_a_time_in_several_columns(read, header, parts, options, labels):
    reading = read(table(parts, header=f"{header};flow"), **options)
    assert (reading.values.index.tolist(), reading.times.dtype.kind) == (labels, "M")


def test_dates_that_are_in_order_both_ways_have_no_times_until_settled(read):
    content = table(["01/01/2024", "01/02/2024", "01/03/2024"])
    assert read(content).times is None
    assert "--date-order" in read(content).notices[-1]
    assert read(content, date_order="dmy").times[-1] == pd.Timestamp("2024-03-01")
    assert read(content, date_order="mdy").times[-1] == pd.Timestamp("2024-01-03")


def test_names_aligned_in_comments_over_year_and_month(read):
    rows = "".join(f"1958  {month}  315.{month}  -1\n" for month in (3, 4, 5))
    reading = read("# A gauge\n#         mean  days\n" + rows, column=["mean"])
    assert reading.values.to_dict() == {"1958-03": 315.3, "1958-04": 315.4, "1958-05": 315.5}


@pytest.mark.parametrize(
    ("content", "options", "values"),
    [
        ("1\n2\n3\n", {}, [1, 2, 3]),
        ("river flow\n\n1\n\n3\n\n", {}, [NAN, 1, NAN, 3]),
        ("flow\n.\n2\nNA\n", {}, [NAN, 2, NAN]),
        ("a,b\n1,2\nNA,NA\n,\n3,4", {"column": ["b"]}, [2, NAN, 4]),
        ("a,b\n1,2\n" + ",3\n" * 300 + "4,\n", {"column": ["a"]}, [1, *[NAN] * 300, 4]),
        ("name,v\nann,\nbob,NA\ncy,3\nTotal,3", {}, [NAN, NAN, 3]),
        ("0,1\n5,6\n7,8", {"column": ["1"]}, [6, 8]),
        ("0,1\n5,6\n7,8", {"column": ["1"], "header": 0}, [0, 5, 7]),
        ("2019,2020\n5,6\n7,8", {"column": ["2020"], "header": 1}, [6, 8]),
        ("flow\n1,5\n2,5\n", {"decimal": ","}, [1.5, 2.5]),
        ("Nile\n1,5\n2,6\n", {"delimiter": ",", "column": ["2"]}, [5, 6]),
        ("flow\n1.125\n2.250\n3.000\n", {}, [1.125, 2.25, 3]),
        ("price\n101.125\n100\n99.875\n", {}, [101.125, 100, 99.875]),
        ('a,tags\n1.125,"1,2"\n2.375,"3,4"\n', {"column": ["a"]}, [1.125, 2.375]),
        ("Q1 2020\n1\n2\n", {}, [1, 2]),
        ("missing\n1\n2\n", {}, [1, 2]),
        ("flow\n1.120\n987\n", {"decimal": ","}, [1120, 987]),
        ('flow\n"1,120"\n987\n', {"decimal": "."}, [1120, 987]),
        ("flow\n1\n-99.00\nlow\n", {"missing_value": ["-99", "low"]}, [1, NAN]),
        ("<1\n<1\n3\n", {}, [0.5, 0.5, 3]),
        ("flow\n<1\n3\n", {"missing_value": ["<1"]}, [NAN, 3]),
        ("name,<5,>65\nann,1,2\nbob,3,4", {"column": [">65"]}, [2, 4]),
        ("name,flow\nann,<1\nbob,3", {}, [0.5, 3]),
        ("<5,>65,when\n1,2,Jan 2001\n3,4,Feb 2001", {"column": ["<5"], "time": ""}, [1, 3]),
        ("age,flow\n<5,1\n<5,2\n", {}, [1, 2]),
        ("flow\n1\nlow\ninf\n4", {"missing_value": ["inf", "low"]}, [1, NAN, NAN, 4]),
    ],
)
def test_files_without_times(read, content, options, values):
    reading = read(content, **options)
    np.testing.assert_array_equal(reading.values, values)
    assert (reading.dated, reading.times) == (False, None)
    assert reading.values.index.tolist() == list(range(len(values)))


@pytest.mark.parametrize(
    ("content", "values", "notice"),
    [
        (table(DATES[:2], ["1.234", "2.345"]), [1.234, 2.345], "thousands, give --decimal ,"),
        ("flow\n1.250\n2\n", [1.25, 2], "thousands, give --decimal ,"),
        ("flow\n1\n\n2\n", [1, NAN, 2], "1 empty row as missing, the first at line 3"),
        (
            "flow\n1\n2\n<0.5\n",
            [1, 2, 0.25],
            "line 4, column 'flow', has the first, '<0.5', read as 0.25",
        ),
        (
            table(DATES, ["< 0.5", "≤3", "<-2", "1.5"]),
            [0.25, 1.5, -2, 1.5],
            "3 values below a limit",
        ),
        (table(DATES[:2], [">100", 7]), [100, 7], "'>100', read as 100"),
        (table([45299, 45300]), [0, 1], "a spreadsheet's day numbers"),
        (table([2003, 2002, 2001], header="Saison;flow"), [0, 1, 2], "'Saison' falls at every row"),
    ],
)
def test_a_doubtful_reading_comes_with_a_notice(read, content, values, notice):
    reading = read(content, column=["flow"])
    np.testing.assert_array_equal(reading.values, values)
    assert notice in reading.notices[1]


def test_eight_digits_are_a_date_and_days_need_no_year(read):
    assert read(table([20240130, 20240201])).times[-1] == pd.Timestamp("2024-02-01")
    assert read(table(["Jan-30", "Jan-31", "Feb-01"])).times.tolist() == [30, 31, 32]


def test_a_plain_csv_file_loads_no_other_reader(read, monkeypatch):
    for module in ("charset_normalizer", "openpyxl", "pyarrow.parquet", "python_calamine"):
        monkeypatch.setitem(sys.modules, module, None)
    assert read(CLEAN.replace("flow", "débit")).values.tolist() == VALUES


def test_a_sentinel_is_suspected_and_never_assumed(read):
    content = table(DATES, [315.1, -99.99, 316.2, 317.0])
    assert read(content).values.iloc[1] == -99.99
    assert "--missing-value -99.99" in read(content).notices[-1]
    assert read(content, missing_value=["-99.99"]).notices[1:] == ["Found 1 missing value."]
    assert len(read(table(DATES, [97, 99, 90, 95])).notices) == 1


@pytest.mark.parametrize(("repeats", "kept"), [("first", 1), ("last", 4), ("mean", 2.5)])
def test_sorting_and_repeats(read, repeats, kept):
    content = table([DATES[1], DATES[0], DATES[2], DATES[1], DATES[1]], [1, 2, 3, 4, "NA"])
    reading = read(content, sort=True, repeats=repeats)
    assert list(reading.values.items()) == list(zip(DATES, [2, kept, 3], strict=False))
    assert len(reading.times) == 3


def test_differences_of_logarithms_span_gaps_and_keep_their_dates(read):
    content = table(DATES[::-1], ["8;-4", ".;-3", "2;-2", "1;-1"], header="date;price;rate")
    reading = read(content, log=True, diff=True, exog=["rate"])
    np.testing.assert_allclose(reading.values, np.log([NAN, 2, NAN, 4]))
    assert reading.exog["rate"].to_dict() == dict(zip(DATES, [-1, -2, -3, -4], strict=True))
    assert reading.values.index.tolist() == DATES


def test_channels_are_the_numeric_columns_or_those_named(read):
    content = table(DATES[:2], ["1;x;2", "3;y;"], header="date;a;note;b")
    expected = pd.DataFrame({"a": [1.0, 3.0], "b": [2.0, NAN]}, pd.Index(DATES[:2], name="date"))
    pd.testing.assert_frame_equal(read(content, channels=True).values, expected)
    pd.testing.assert_frame_equal(
        read(content, True, column=["B", "2"]).values, expected[["b", "a"]]
    )


def test_a_late_change_of_spelling_is_not_parsed_block_by_block(read):
    rows = 300_000
    reading = read("a;b\n" + "987;1\n" * 300 + "1.234;1\n" * rows + "1.234,5;1\n", column=["a"])
    assert reading.values.value_counts().to_dict() == {1234: rows, 987: 300, 1234.5: 1}


LONG = "t,flow\n" + "".join(f"{t},5\n" for t in range(400))
MONTHS_ACROSS = "Year,Oct,Nov,Dec,Jan,Feb,Mar,Apr,May,Jun,Jul,Aug,Sep\n1880" + ",1" * 12
REFUSALS = [
    ("", {}, "no data"),
    ("date,flow\n", {}, "a header and no data"),
    ("date,flow\n2024-01-30,\n", {}, "'flow' has no values"),
    (bytes(range(256)), {}, "binary"),
    (gzip.compress(CLEAN.encode(), mtime=0)[:-9], {}, "compressed"),
    ('{"flow": [1, 2]}', {}, "JSON"),
    ("x" * 200_000, {}, "not a table"),
    ("1\n" * 40_000 + "1\x002\n", {}, "line 40001 holds binary"),
    (LONG.replace("\n2,", "\0\n2,"), {}, "line 3 holds binary"),
    (CLEAN, {"encoding": "klingon"}, "--encoding klingon"),
    (b"\xe9\n1", {"encoding": "utf-8"}, "not utf-8"),
    (CLEAN, {"delimiter": "::"}, "--delimiter takes one"),
    (CLEAN, {"header": 50}, "--header 50"),
    (CLEAN, {"column": ["flo"]}, "did you mean 'flow'"),
    (CLEAN, {"column": ["flow", "date"]}, "takes one column"),
    (CLEAN, {"column": ["flow"], "exog": ["flow"]}, "both --column and --exog"),
    (CLEAN, {"log": True}, "line 3, column 'flow', has -3.25, which has no logarithm"),
    (CLEAN.replace("1250.5", "about 1250"), {}, "line 2, column 'flow', has the text 'about 1250'"),
    (CLEAN.replace("12.75", "low"), {}, "line 5, column 'flow', has the text 'low'"),
    (CLEAN.replace("980", "10²"), {}, "line 4, column 'flow', has the text"),
    (CLEAN.replace("980", "98%"), {}, "line 4, column 'flow', has the text"),
    (CLEAN.replace("980", "inf"), {}, "line 4, column 'flow', is infinite"),
    (CLEAN.replace("980", '"9,8"'), {}, "line 4, column 'flow', has '9,8'.*--decimal"),
    (CLEAN.replace("980", "9,8"), {}, "line 4 has 3 fields"),
    (BODY.replace("980", "9,8"), {"column": ["2"]}, "line 3 has 3 fields"),
    (LONG.replace("\n300,5", "\n300,5,1"), {}, "line 302 has 3 fields"),
    (LONG.replace("\n300,5", "\n# moved\n300,5,1,1"), {}, "line 303 has 4 fields"),
    (LONG.replace("\n300,5", '\n300,"5'), {}, "line 302 opens a quote"),
    ("flow\n1\n2\n~0.5\n", {}, "line 4, column 'flow', has the text '~0.5'; write it as a plain"),
    ("a b c\n1 2 3\n4 6\n7 8 9", {"column": ["b"]}, "line 3 has 2 fields"),
    ("flow\n1,5\n2,5\n", {}, "line 2 has '1,5'.*--decimal.*--delimiter"),
    (table(DATES[:2], ["1,120", 987]), {}, "line 2, column 'flow', has '1,120'.*--decimal"),
    (table(DATES[:2], [987, "1.120"]), {}, "line 3, column 'flow', has '1.120'.*--decimal"),
    (table(DATES[:2], [987, "1.000"]), {}, "line 3, column 'flow', has '1.000'.*--decimal"),
    ("\n".join(["date", *DATES]), {}, "no column of values"),
    ("a,b\n1,2\n3,4", {}, "'a', 'b'; choose it with --column"),
    ("a,a\n1,2", {}, "two columns are named 'a'"),
    (MONTHS_ACROSS, {}, "months across"),
    (CLEAN.replace("2024-01-31", ""), {}, "line 3 has no 'date'"),
    (CLEAN.replace("02-02", "02-30"), {}, "line 5: '2024-02-30' is not a time"),
    (CLEAN.replace("01-31", "01-30"), {}, "line 3: 'date' goes from .*--repeats"),
    (CLEAN.replace("02-01", "01-01"), {}, "line 4: 'date' goes from .*--sort"),
    (table(["01/02/2024", "02/01/2024"]), {}, "line 3: '02/01/2024'.*--date-order dmy or mdy"),
    (table(["30/01/2024"]), {"date_order": "mdy"}, "does not fit --date-order mdy"),
    ("1\n2\n", {"sort": True}, "need a column of times"),
]


@pytest.mark.parametrize(("content", "options", "message"), REFUSALS, ids=[r[2] for r in REFUSALS])
def test_a_refusal_is_one_line_that_names_the_cause(read, content, options, message):
    with pytest.raises(ValueError, match=message) as refusal:
        read(content, **options)
    assert "\n" not in str(refusal.value)


def test_standard_input_takes_text_and_binary_formats(piped):
    array = io.BytesIO()
    np.save(array, VALUES)
    parquet = pd.DataFrame({"flow": VALUES}).to_parquet()
    for content in (CLEAN.encode("utf-16"), array.getvalue(), parquet):
        assert piped(content).values.tolist() == VALUES


def test_limits_of_size(read, piped, monkeypatch):
    monkeypatch.setattr(files, "LARGEST_TEXT", 50)
    monkeypatch.setattr(files, "MOST_STORED_VALUES", 3)
    for source in (read, piped):
        with pytest.raises(ValueError, match="over the limit of 2 GB"):
            source(CLEAN.encode())
    with pytest.raises(ValueError, match="over the limit of 3 values"):
        read(pd.DataFrame({"flow": VALUES}).to_parquet())
