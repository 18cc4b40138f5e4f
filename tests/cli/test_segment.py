import json
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import jaxseg as js
from jaxseg._cli.main import run

EXAMPLES = Path(js.examples.__file__).parent
NILE = (EXAMPLES / "nile.csv").read_text()
ROWS = NILE.splitlines()[1:]
FLOWS = [row.split(",")[1] for row in ROWS]
DAYS = pd.date_range("2024-01-01", periods=100)


def dated(spelling, header="when,flow", delimiter=","):
    rows = (f"{day:{spelling}}{delimiter}{flow}" for day, flow in zip(DAYS, FLOWS, strict=True))
    return "\n".join([header, *rows])


@pytest.fixture
def segment(tmp_path, capsys):
    def segment(content, *flags):
        path = tmp_path / "input.csv"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return run(["segment", str(path), *flags]), *capsys.readouterr()

    return segment


def test_the_installed_command_caches_what_it_compiles(tmp_path):
    environment = os.environ | {"XDG_CACHE_HOME": str(tmp_path), "HOME": str(tmp_path)}
    del environment["JAX_COMPILATION_CACHE_DIR"]
    del environment["JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS"]
    command = [sys.executable, "-m", "jaxseg", "segment", str(EXAMPLES / "us_gdp_growth.csv")]
    done = subprocess.run(command, env=environment, capture_output=True, text=True, check=True)
    assert "New segments start at 1983-07-01" in done.stdout
    assert done.stderr == "Read 202 values of column 'gdp_growth', by 'date'.\n"
    assert any(path.is_file() for path in tmp_path.rglob("jaxseg/*"))


@pytest.mark.parametrize(
    ("content", "date"),
    [
        (NILE, "1899"),
        (NILE.encode("utf-8-sig"), "1899"),
        (NILE.encode("utf-16"), "1899"),
        (NILE.replace("\n", "\r\n"), "1899"),
        (NILE.replace("\n", "\r"), "1899"),
        (NILE.replace(",", ";"), "1899"),
        (NILE.replace(",", "\t"), "1899"),
        (NILE.replace(",", " , "), "1899"),
        (NILE.replace("\n", ",\n"), "1899"),
        ("\n# Aswan\n" + NILE.replace("\n1900", "\n,\n\n1900") + "\n\n", "1899"),
        ("\n".join(",".join(row.split(",")[::-1]) for row in NILE.splitlines()), "1899"),
        (pd.read_csv(EXAMPLES / "nile.csv").to_csv(), "1899"),
        (NILE.replace("\n", ",Aswan\n"), "1899"),
        ("\n".join(["flow", *FLOWS]), 28),
        ("\n".join(FLOWS), 28),
        ("The Nile\n" + NILE + "Total,91935\n", "1899"),
        ("\n".join(["year,flow", *ROWS[::-1]]), "1899"),
        (dated("%Y-%m-%d"), "2024-01-29"),
        (dated("%Y-%m-%d", header=""), "2024-01-29"),
        (dated("%d/%m/%Y"), "29/01/2024"),
        (dated("%m/%d/%Y"), "01/29/2024"),
        (dated("%d %b %Y", header=""), "29 Jan 2024"),
    ],
    ids=range(22),
)
def test_plain_files_are_read_whole(segment, content, date):
    code, out, _ = segment(content, "--json")
    answer = json.loads(out)
    assert (code, answer["n"], answer["breaks"], answer["dates"]) == (0, 100, [28], [date])
    assert answer["criterion"] == js.segment(js.examples.nile()).criterion


def test_flags_reach_the_search(segment):
    flags = ["--estimator", "yw", "--max-order", "1", "--min-size", "7", "--n-breaks", "3"]
    expected = js.segment(js.examples.nile(), js.AR(1, "yw"), min_size=7, n_breaks=3)
    answer = json.loads(segment(NILE, "--json", "--column", "flow", "--model", "ar", *flags)[1])
    assert (answer["breaks"], answer["criterion"]) == (expected.breaks.tolist(), expected.criterion)
    assert json.loads(segment(NILE, "--json", "--step", "4")[1])["exact"] is False


@pytest.mark.parametrize(
    ("content", "flags", "message"),
    [
        ("", [], "no data"),
        ("year,flow\n", [], "a header and no data"),
        (bytes(range(256)), [], "binary"),
        ("année,débit\n1,2".encode("cp1252"), [], "choose it with --column"),
        (NILE.replace("1880,1140", "1880,"), ["--missing", "raise"], "position 9 (label 1880)"),
        (NILE.replace("1880,1140", "1880,inf"), [], "line 11, column 'flow', is infinite"),
        (NILE.replace("1880,1140", "1880,low"), [], "line 11, column 'flow', has the text 'low'"),
        (NILE.replace("1880,1140", "1880,1,140"), [], "line 11 has 3 fields"),
        (NILE.replace("1960,815", "1960,8,15"), [], "line 91"),
        (NILE.replace("1880,", ","), [], "line 11 has no 'year'"),
        (NILE.replace("1880,", "1879,"), [], "line 11: 'year' goes from 1879 to 1879"),
        ("flow\n1,5\n2,5\n", [], "could be one number or several"),
        (NILE, ["--rho", "qn"], "--model ar takes no --rho"),
        (NILE, ["--model", "sv", "--exog", "year"], "does not take exog"),
        (NILE, ["--level", "90"], "--level must be"),
        (NILE, ["--plot", "picture.txt"], ".png or .svg or .pdf"),
        ("a,b\n1,2\n3,4", [], "'a', 'b'; choose it with --column"),
        ("a,a\n1,2", [], "two columns are named 'a'"),
        (NILE, ["--column", "flo"], "did you mean 'flow'"),
        (NILE, ["--column", "flow", "--column", "year", "--model", "ar"], "takes one column"),
        (NILE, ["--n-breaks", "50"], "n_breaks=50 is impossible"),
        (NILE, ["--min-size", "x"], "--min-size"),
        (NILE, ["--model", "egarch"], "--model"),
        (NILE, ["--output", "table.txt"], ".csv or .parquet"),
    ],
    ids=range(24),
)
def test_bad_input_exits_2_with_one_line(segment, content, flags, message):
    code, out, err = segment(content, *flags)
    assert (code, out, err.count("\n")) == (2, "", 1)
    assert message in err


@pytest.mark.parametrize(
    ("flags", "model", "keywords"),
    [
        ("--model mean --rho 0.2,0.1", js.MeanShift((0.2, 0.1)), {}),
        ("--model mean --published --rho qn", js.MeanShift.published("qn"), {}),
        ("--trend ct --period 4 --robust", js.AR(trend="ct", period=4), {"robust": True}),
        ("--model var --max-order 1", js.VAR(1), {}),
    ],
)
def test_flags_reach_the_model(segment, flags, model, keywords):
    expected = js.segment(js.examples.nile(), model, **keywords)
    answer = json.loads(segment(NILE, "--json", *flags.split())[1], parse_constant=pytest.fail)
    assert answer["criterion"] == expected.criterion
    assert answer["intervals"] == expected.confint().tolist()
    assert answer["interval_dates"] == (1871 + expected.confint()).astype(str).tolist()


def test_gaps_are_skipped_and_differences_keep_their_dates(segment):
    _, out, err = segment(NILE.replace("1880,1140", "1880,NA"), "--json")
    assert [json.loads(out)[key] for key in ("n", "breaks", "dates")] == [99, [28], ["1899"]]
    assert "missing" in err
    totals = js.examples.nile().cumsum()
    answer = json.loads(segment(totals.to_csv(), "--json", "--diff")[1])
    assert (answer["breaks"], answer["dates"]) == ([28], ["1899"])


def test_covariates_and_channels(segment):
    table = js.examples.nile().to_frame().assign(rain=np.cos(np.arange(100)))
    answer = json.loads(segment(table.to_csv(), "--json", "--exog", "rain")[1])
    assert answer["criterion"] == pytest.approx(
        js.segment(table["flow"], exog=table["rain"]).criterion
    )
    assert "Channels: [0] flow, [1] rain" in segment(table.to_csv(), "--model", "var")[1]


def test_a_picture_and_a_saved_result(segment, tmp_path):
    picture, saved = tmp_path / "picture.svg", tmp_path / "result.json"
    _, out, _ = segment(dated("%d %b %Y"), "--plot", str(picture), "--save", str(saved))
    assert "29 Jan 2024" in picture.read_text()
    assert js.load(saved).summary() + "\n" == out


def test_the_test_command(tmp_path, capsys):
    nile, table = str(EXAMPLES / "nile.csv"), tmp_path / "tests.csv"
    assert run(["test", nile, "--order", "1", "--json", "--plot", str(tmp_path / "a.png")]) == 0
    answer, expected = json.loads(capsys.readouterr().out), js.change_test(js.examples.nile(), 1)
    assert (answer["pvalue"], answer["location"], answer["date"]) == (expected.pvalue, 28, "1899")
    assert (tmp_path / "a.png").read_bytes().startswith(b"\x89PNG")
    assert run(["test", nile, "--order", "1", "--output", str(table)]) == 0
    assert pd.read_csv(table)[["series", "pvalue"]].values.tolist() == [["flow", expected.pvalue]]
    assert run(["test", nile, "--covariance"]) == 0
    assert "change in the covariance" in capsys.readouterr().out
    assert run(["test", nile, "--order-after", "2"]) == 2


def test_the_test_command_with_a_covariate(tmp_path, capsys):
    table, path = js.examples.nile().to_frame().assign(rain=np.cos(range(100))), tmp_path / "a.csv"
    table.to_csv(path)
    assert run(["test", str(path), "--exog", "rain", "--method", "limit", "--json"]) == 0
    expected = js.change_test(table["flow"], exog=table["rain"], method="limit")
    assert json.loads(capsys.readouterr().out)["statistic"] == pytest.approx(expected.statistic)
    assert run(["test", str(path), "--exog", "rain", "--covariance"]) == 2


def test_a_missing_file_or_a_folder(tmp_path, capsys):
    assert run(["segment", str(tmp_path / "absent.csv")]) == 2
    assert "absent.csv: No such file" in capsys.readouterr().err
    assert run(["segment", str(tmp_path)]) == 2
    assert "directory" in capsys.readouterr().err


def test_output_is_written_but_never_over_the_input(segment, tmp_path):
    assert segment(NILE, "--output", str(tmp_path / "out.csv"))[0] == 0
    assert pd.read_csv(tmp_path / "out.csv")["first"].tolist() == [1871, 1899]
    code, _, err = segment(NILE, "--output", str(tmp_path / "input.csv"))
    assert (code, (tmp_path / "input.csv").read_text()) == (2, NILE)
    assert "is an input" in err


def test_a_name_cannot_drive_the_terminal(segment):
    _, out, err = segment(NILE.replace("flow", "[red]x\x1b[2J"))
    assert "\x1b" not in out + err
    assert out.startswith("[red]x\\x1b[2J: 1 break")
