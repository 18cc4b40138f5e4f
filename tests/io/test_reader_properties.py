"""Whatever the file, the reader gives what was written or refuses in one line."""

import csv
import io

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from jaxseg._io.reader import ReadOptions, read_series

SPELLINGS = ["%Y-%m-%d", "%d/%m/%Y", "%m/%d/%Y", "%d.%m.%y", "%d %b %Y", "%Y-%m-%d %H:%M"]
CENTS = st.lists(st.none() | st.integers(-(10**9), 10**9), min_size=14, max_size=30).filter(
    lambda cents: any(each is not None for each in cents)
)
PIECES = [*'\n\n\n,,;\t "#.-', "1", "23", "4.5", "2024-01-30", "1/2/03", "NA", "date", "year", "é"]


@pytest.fixture
def read(tmp_path):
    def read(content, channels=False):
        (tmp_path / "input.csv").write_bytes(content)
        return read_series(tmp_path / "input.csv", ReadOptions(), channels)

    return read


@settings(max_examples=50)
@given(
    cents=CENTS,
    first=st.dates(pd.Timestamp("1950").date(), pd.Timestamp("2040").date()),
    spelling=st.sampled_from(SPELLINGS),
    delimiter=st.sampled_from(",;\t|"),
    marks=st.sampled_from([("", "."), (",", "."), ("", ","), (".", ","), (" ", ",")]),
    missing=st.sampled_from(["", ".", "NA", "#N/A"]),
    above=st.sampled_from([[], [["Report 7"], []], [["Rows", "14"], ["From", "2020-01-01"]]]),
    below=st.sampled_from([[], [["Total", "12"]], [[], ["Source: a survey, 2020"]]]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
    step=st.sampled_from([1, -1]),
)
def test_any_mix_of_habits_gives_the_series_back(
    read, cents, first, spelling, delimiter, marks, missing, above, below, encoding, step
):
    labels = pd.date_range(first, periods=len(cents)).strftime(spelling).tolist()
    local = str.maketrans(dict(zip(",.", marks, strict=True)))
    cells = [missing if each is None else f"{each / 100:,.2f}".translate(local) for each in cents]
    rows = list(zip(labels, cells, strict=True))[::step]
    text = io.StringIO()
    csv.writer(text, delimiter=delimiter).writerows([*above, ["jour", "débit"], *rows, *below])
    values = read(text.getvalue().encode(encoding)).values
    assert (values.name, values.index.tolist()) == ("débit", labels)
    np.testing.assert_allclose(values, np.array(cents, float) / 100, rtol=1e-15)


@settings(max_examples=40)
@given(cents=CENTS, at=st.integers(0, 13), spoilt=st.sampled_from(["low", "1.2.3", "5 kg", "1,2"]))
def test_a_spoilt_value_is_never_passed_over(read, cents, at, spoilt):
    cells = [f"{(each or 0) / 100:.2f}" for each in cents]
    cells[at] = spoilt
    rows = [f"{1900 + year};{cell}" for year, cell in enumerate(cells)]
    with pytest.raises(ValueError, match=f"line {at + 2}, column 'flow'"):
        read("\n".join(["year;flow", *rows]).encode())


@settings(max_examples=150)
@given(st.binary(max_size=60) | st.lists(st.sampled_from(PIECES)).map("".join).map(str.encode))
def test_junk_gives_numbers_or_a_plain_refusal(read, content):
    try:
        outcome = read(content, channels=True).values
    except ValueError as error:
        outcome = error
    if isinstance(outcome, ValueError):
        assert type(outcome).__name__ in ("ValueError", "SeriesError")
        assert "\n" not in str(outcome)
    else:
        assert outcome.notna().any().all()
        assert not np.isinf(outcome.to_numpy()).any()
