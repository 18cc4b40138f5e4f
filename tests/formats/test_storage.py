"""Saved results open whole, in this release and from earlier ones."""

import json
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import jaxseg as js
from jaxseg._api import studying
from jaxseg._cli.main import run
from tests.designs import sample

STORED = Path(__file__).parents[1] / "stored"
Y = sample("flips", n=200) + 6 * (np.arange(200) >= 150)
HOURS = pd.date_range("2024-03-28", periods=200, freq="h", name="when")


def reopened(result, tmp_path):
    result.save(tmp_path / "result.json")
    json.loads((tmp_path / "result.json").read_text(), parse_constant=pytest.fail)
    return js.load(tmp_path / "result.json")


@pytest.mark.parametrize(
    ("model", "keywords"),
    [
        (js.AR(2), {"robust": True}),
        (js.AR(1, trend="ct", period=7), {"exog": np.cos(np.arange(200))}),
        (js.AR(2, "yw"), {"step": 5}),
        (js.MeanShift((0.3, 0.1)), {}),
        (js.MeanShift.published(), {}),
        (js.VAR(1), {"max_breaks": 1}),
    ],
    ids=range(6),
)
def test_a_result_opens_whole(tmp_path, model, keywords):
    result = js.segment(np.where(np.arange(200) == 9, np.nan, Y), model, missing="skip", **keywords)
    opened = reopened(result, tmp_path)
    assert opened.summary() == result.summary()
    assert (opened.criterion, opened.exact) == (result.criterion, result.exact)
    np.testing.assert_array_equal(opened.residuals, result.residuals)
    assert opened.with_breaks(2).criterion == result.with_breaks(2).criterion


@pytest.mark.parametrize(
    "index",
    [
        HOURS,
        HOURS.tz_localize("UTC").tz_convert("Europe/Paris"),
        HOURS.to_period(),
        HOURS - HOURS[0],
        pd.Index(HOURS.date),
        pd.Index([f"=w{i}" for i in range(200)]),
        pd.MultiIndex.from_product([range(20), list("abcdefghij")], names=["year", None]),
        pd.RangeIndex(5, 405, 2),
    ],
    ids=range(8),
)
def test_labels_come_back(tmp_path, index):
    result = js.segment(pd.Series(Y, index, name=("a", 1)), js.AR(2))
    opened = reopened(result, tmp_path)
    assert opened.dates.tolist() == result.dates.tolist()
    assert opened.dates.names == index.names
    assert opened.summary() == result.summary()


def test_batches_tests_and_studies_open_whole(tmp_path):
    table = pd.DataFrame({"a": Y, "b": np.nan, "c": Y[::-1]}, HOURS)
    for result in (
        js.segment_batch(table, js.AR(2)),
        js.segment_batch([Y, Y[:90], "x"], js.MeanShift()),
        js.change_test_batch(table, 1, method="limit"),
        js.study(js.simulate.design("flips", n=200), js.AR(2), 5),
    ):
        opened = reopened(result, tmp_path)
        pd.testing.assert_frame_equal(opened.to_frame(), result.to_frame())
        assert opened._repr_html_() == result._repr_html_()
    test = js.change_test(table["a"], 1, method="limit")
    assert reopened(test, tmp_path).summary() == test.summary()


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda text: text[:500], "damaged"),
        (lambda text: text.replace('"AR"', '"os.system"'), "damaged"),
        (lambda text: text.replace('"format_version": 2', '"format_version": 3'), "newer jaxseg"),
        (lambda text: "year,flow", "not a saved jaxseg result"),
    ],
    ids=range(4),
)
def test_a_bad_file_is_refused(tmp_path, change, message):
    path = tmp_path / "result.json"
    js.segment(Y, js.AR(2)).save(path)
    path.write_text(change(path.read_text()))
    with pytest.raises(ValueError, match=message):
        js.load(path)


# The files of tests/stored are what earlier releases wrote. Add to them, and never remake them.


@pytest.mark.parametrize("model", ["ar", "mean", "var", "vma", "sv"])
def test_a_stored_segmentation_opens(model):
    path = STORED / f"segmentation-{model}-1.json"
    readable, result = json.loads(path.read_text()), js.load(path)
    assert result.breaks.tolist() == readable["breaks"] != []
    assert result.criterion == readable["criterion"]
    assert result.to_frame(None)["start"].tolist() == [0, *readable["breaks"]]


def test_stored_batches_tests_and_studies_open():
    batch = js.load(STORED / "batch-1.json")
    assert (batch[0].dates.tolist(), batch.status[1]) == ([1899], js.Status.NON_FINITE)
    assert js.load(STORED / "test-1.json").date == 1899
    assert js.load(STORED / "batch-test-1.json").discoveries.tolist() == [True, False]
    assert js.load(STORED / "study-1.json").replicates["replicate"].tolist() == [0, 1, 2]


def test_a_stored_study_resumes(monkeypatch):
    monkeypatch.setattr(
        studying, "run_task", lambda task, control: pytest.fail("a block ran again")
    )
    resumed = js.study("short", js.AR(2), 3, checkpoint=STORED / "study-checkpoint-1")
    pd.testing.assert_frame_equal(resumed.replicates, js.load(STORED / "study-1.json").replicates)


def test_a_stored_batch_run_resumes(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(shutil.copytree(STORED / "batch-run-1", tmp_path / "run"))
    assert run(["batch", "wide.csv", "--output", "out.csv", "--max-order", "2"]) == 0
    assert "1 to do" in capsys.readouterr().err
    assert pd.read_csv("out.csv")["start"].tolist() == [0, 28, 0, 72]


def test_a_stored_result_with_shifts_opens_whole():
    result = js.load(STORED / "segmentation-shifts-3.json")
    assert result.changes()[["position", "rows"]].to_numpy().tolist() == [[52, 5]]
    assert result._fit.nats == pytest.approx(result.criterion)


def test_only_a_result_that_needs_version_3_is_written_in_it(tmp_path):
    path, shifted = tmp_path / "result.json", js.load(STORED / "segmentation-shifts-3.json")
    for result, version in [(shifted, 3), (js.segment(js.examples.nile()), 2)]:
        result.save(path)
        assert json.loads(path.read_text())["format_version"] == version
    js.segment_batch(shifted.cleaned[None]).save(path)
    path.write_text(path.read_text().replace('"features": ["shifts"]', '"features": ["novel"]'))
    with pytest.raises(ValueError, match="newer jaxseg"):
        js.load(path)
