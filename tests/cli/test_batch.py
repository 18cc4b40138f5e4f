import json
import socket
import subprocess
import sys
import textwrap

import numpy as np
import pandas as pd
import pytest

import jaxseg as js
from jaxseg._cli import batch as command
from jaxseg._cli import cluster
from jaxseg._cli.main import run
from tests.oracle import patchwork

DAYS = pd.Index(pd.date_range("2024-01-01", periods=240).strftime("%Y-%m-%d"), name="date")
WIDE = pd.DataFrame({f"00{i}": patchwork(i, 240) for i in range(7)}, DAYS)
LONG = WIDE.reset_index().melt("date", var_name="id")[["id", "date", "value"]]


@pytest.fixture(autouse=True)
def _in_a_folder_with_small_chunks(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(command, "_MOST_SERIES_IN_A_CHUNK", 2)
    WIDE.to_csv("wide.csv")


def batch(source="wide.csv", *flags, output="out.csv"):
    return run(["batch", source, "--output", output, "--max-order", "2", *flags])


def read(path="out.csv"):
    return (
        pd.read_parquet(path)
        if path.endswith("parquet")
        else pd.read_csv(path, dtype={"series": str})
    )


def assert_complete(table, names=tuple(WIDE), dated=True):
    expected = js.segment_batch(WIDE, js.AR(2)).to_frame()
    renamed = expected["series"].map(dict(zip(WIDE, names, strict=True)))
    assert table["series"].tolist() == renamed.tolist()
    for column in ["start", "stop", "order", *(["first", "last"] if dated else [])]:
        assert table[column].tolist() == expected[column].tolist()
    np.testing.assert_allclose(table["sigma"], expected["sigma"])


@pytest.mark.parametrize("output", ["out.csv", "deep/out.parquet"])
def test_a_wide_table(output):
    assert batch(output=output) == 0
    assert_complete(read(output))


def test_an_output_without_a_suffix_is_a_folder():
    assert batch(output="results") == 0
    assert_complete(read("results/segments.csv"))


def test_a_long_table_in_any_order():
    LONG.sort_values(["date", "id"], ascending=[False, True]).to_csv("long.csv", index=False)
    assert batch("long.csv") == 0
    assert_complete(read())


def test_a_long_parquet_table_with_its_own_names():
    table = LONG.set_axis(["site", "at", "load"], axis=1).assign(other=1.0)
    table.assign(at=pd.to_datetime(table["at"])).to_parquet("long.parquet")
    assert batch("long.parquet", "--id", "site", "--time", "at", "--column", "load") == 0
    assert_complete(read())


def test_a_long_table_with_dates_day_first():
    LONG.assign(date=pd.to_datetime(LONG["date"]).dt.strftime("%d/%m/%Y")).to_csv(
        "long.csv", index=False
    )
    assert batch("long.csv") == 0
    assert_complete(read(), dated=False)


def test_a_folder_that_also_holds_the_output(tmp_path):
    (tmp_path / "folder").mkdir()
    for name in WIDE:
        WIDE[name].to_csv(f"folder/{name}.csv")
    (tmp_path / "folder/notes.md").write_text("not a series")
    for _ in range(2):
        assert batch("folder", output="folder/out.csv") == 0
        assert_complete(read("folder/out.csv"), [f"{name}.csv" for name in WIDE])


def test_an_array():
    np.save("array.npy", WIDE.to_numpy().T)
    assert batch("array.npy") == 0
    assert_complete(read(), list("0123456"), dated=False)


def test_bad_series_get_a_status_and_names_stay_text(capsys):
    table = WIDE.iloc[:, :4].set_axis(["=1+1", "gap", "text", "late"], axis=1).astype(object)
    table.iloc[9, 1], table.iloc[9, 2], table.iloc[:30, 3] = np.nan, "broken", np.nan
    table.to_csv("wide.csv")
    assert batch("wide.csv", "--missing", "raise") == 0
    assert "1 non_finite, 1 not_numeric" in capsys.readouterr().err
    rows = read().groupby("series").first()
    assert rows["status"].to_dict() == {
        "'=1+1": "ok",
        "gap": "non_finite",
        "late": "ok",
        "text": "not_numeric",
    }
    assert rows.loc["text", "error"].startswith("line 11, column 'text', has the text 'broken'")
    assert rows.loc["late", "first"] == DAYS[30]


def test_channels_gaps_and_intervals():
    table = LONG.assign(other=np.random.default_rng(0).standard_normal(len(LONG)))
    table.loc[5, "other"] = np.nan
    table.to_csv("long.csv", index=False)
    assert batch("long.csv", "--model", "var", "--level", "0.8") == 0
    series = {name: part.set_index("date").iloc[:, 1:] for name, part in table.groupby("id")}
    expected = js.segment_batch(series, js.VAR(2), missing="skip").to_frame(0.8)
    for column in ("start", "first_low", "start_high", "structure"):
        assert read()[column].tolist() == expected[column].tolist()


def test_a_repeated_time_refuses_only_its_series():
    pd.concat([LONG, LONG[:1]]).to_csv("long.csv", index=False)
    assert batch("long.csv") == 0
    refused = read().query("status != 'ok'")
    assert refused["series"].tolist() == ["000"]
    assert "repeats the time 2024-01-01" in refused["error"].item()


def killed_at(rename, output):
    """Run the command, and kill it outright just before its nth file would take its name."""
    code = f"""
        import os, pathlib, signal
        from jaxseg._cli import batch, main
        batch._MOST_SERIES_IN_A_CHUNK, replace, done = 2, pathlib.Path.replace, []
        def fatal(self, target):
            done.append(target)
            if len(done) == {rename}:
                os.kill(os.getpid(), signal.SIGKILL)
            return replace(self, target)
        pathlib.Path.replace = fatal
        main.run(["batch", "wide.csv", "--output", {output!r}, "--max-order", "2"])
    """
    return subprocess.run([sys.executable, "-c", textwrap.dedent(code)]).returncode


@pytest.mark.skipif(sys.platform == "win32", reason="sends SIGKILL")
@pytest.mark.parametrize(
    ("rename", "left", "output"),
    [
        (1, 7, "out.csv"),
        (4, 3, "out.csv"),
        (4, 3, "out.parquet"),
        (6, 0, "out.csv"),
        (7, 0, "out.csv"),
    ],
)
def test_after_a_kill_only_what_is_missing_is_done(monkeypatch, tmp_path, rename, left, output):
    assert killed_at(rename, output) == -9
    solved, solve_rows = [], command.solve_rows
    monkeypatch.setattr(
        command, "solve_rows", lambda rows, *rest: solved.extend(rows) or solve_rows(rows, *rest)
    )
    assert batch(output=output) == 0
    assert len(solved) == left
    assert_complete(read(output))
    assert [path.name for path in (tmp_path / f"{output}.parts").iterdir()] == ["manifest.json"]


def test_results_are_never_mixed_or_overwritten(tmp_path, capsys):
    def refused(*arguments, **keywords):
        before = {path: path.read_bytes() for path in tmp_path.rglob("*") if path.is_file()}
        capsys.readouterr()
        assert batch(*arguments, **keywords) == 2
        assert before == {path: path.read_bytes() for path in before}
        return capsys.readouterr().err

    assert batch() == 0
    assert "different min_size" in refused("wide.csv", "--min-size", "30")
    assert "is an input" in refused(output="wide.csv")
    (tmp_path / "mine.csv").write_text("precious")
    assert "no manifest" in refused(output="mine.csv")
    (WIDE + 1).to_csv("other.csv")
    assert "different input" in refused("other.csv")
    (tmp_path / "out.csv").write_text("edited")
    assert "has changed" in refused()
    manifest = tmp_path / "out.csv.parts/manifest.json"
    manifest.write_text(json.dumps({"format_version": 2}))
    assert "newer jaxseg" in refused()
    manifest.write_text("{")
    assert "damaged" in refused()


def test_workers_starts_a_local_cluster():
    arguments = ["batch", "wide.csv", "--output", "out.csv", "--max-order", "2", "--workers", "2"]
    done = subprocess.run(
        [sys.executable, "-m", "jaxseg", *arguments], capture_output=True, text=True
    )
    assert (done.returncode, done.stdout, done.stderr.count("\n")) == (0, "", 2)
    assert_complete(read())


def test_a_cluster_that_does_not_answer(monkeypatch, capsys):
    monkeypatch.setattr(cluster, "_CONNECT_SECONDS", 0.5)
    with socket.socket() as silent:
        silent.bind(("127.0.0.1", 0))
        assert batch("wide.csv", "--cluster", f"tcp://127.0.0.1:{silent.getsockname()[1]}") == 2
    assert "no Dask scheduler answers" in capsys.readouterr().err


def test_a_missing_extra_names_the_install_command(monkeypatch, capsys):
    monkeypatch.setitem(sys.modules, "distributed", None)
    assert batch("wide.csv", "--workers", "2") == 2
    assert 'pip install "jaxseg[cluster]"' in capsys.readouterr().err


@pytest.mark.parametrize("is_finished", [False, True])
def test_parts_of_an_earlier_default_are_used_whole_or_not_at_all(
    tmp_path, capsys, monkeypatch, is_finished
):
    words, folder = ["batch", "wide.csv", "--output", "out.csv"], tmp_path / "out.csv.parts"
    with monkeypatch.context() as patch:
        patch.setattr(command.Checkpoint, "finish", lambda self: None)
        assert run(words) == 0
    manifest = json.loads((folder / "manifest.json").read_text())
    del manifest["run"]["edition"]
    (folder / "manifest.json").write_text(json.dumps(manifest))
    first, *_, last = sorted(folder.glob("part-*"))
    first.write_text(first.read_text().replace(",ok,", ",old,"))
    if not is_finished:
        last.unlink()
    assert run(words) == 0
    assert ("old" in set(read()["status"])) == is_finished
    assert ("starts again" in capsys.readouterr().err) != is_finished
    assert len(list(folder.glob("earlier/part-*"))) == (0 if is_finished else 3)
