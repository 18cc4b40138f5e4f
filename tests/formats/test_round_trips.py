"""Every public member of every kind of result is the same after saving and loading."""

import dataclasses
import functools
import inspect
import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

import jaxseg as js
from tests.designs import sample

STORED = Path(__file__).parents[1] / "stored"
Y = sample("flips", n=120) + 6 * (np.arange(120) >= 70)
DAYS = pd.date_range("2024-03-28", periods=120, name="when")
TABLE = pd.DataFrame({"a": Y, "b": sample("none", n=120, seed=1)}, DAYS)
GAPPED = TABLE["a"].where(DAYS[9] != DAYS)
CUBE = np.stack([TABLE, TABLE[::-1], 0 * TABLE])
WAVE = np.cos(np.arange(120))

RESULTS = {
    "segmentation": lambda: js.segment(GAPPED, js.AR(2), missing="skip", robust=True),
    "default": lambda: js.segment(
        20 + GAPPED, js.Auto(2, logs=True, clusters=True), missing="skip"
    ),
    "default channels": lambda: js.segment(TABLE),
    "default batch": lambda: js.segment_batch(TABLE.assign(c=Y > 3, d=3 * WAVE + Y)),
    "trend": lambda: js.segment(GAPPED.cumsum(), js.Trend(), missing="skip", n_breaks=1),
    "channels": lambda: js.segment(TABLE, js.VAR(1)),
    "shapes": lambda: js.segment(np.r_[np.sin(np.arange(200) / 2), Y, WAVE], js.Shapes()),
    "waveform": lambda: js.segment(np.r_[np.sin(np.arange(200) / 2), WAVE], js.Auto(shapes=True)),
    "batch of columns": lambda: js.segment_batch(TABLE.assign(c=np.nan), js.AR(2), robust=True),
    "batch of a list": lambda: js.segment_batch([Y, Y[:90], "x"], js.MeanShift.published()),
    "batch with gaps": lambda: js.segment_batch({1: GAPPED}, js.AR(1), missing="skip", exog=WAVE),
    "batch of a cube": lambda: js.segment_batch(CUBE, js.VAR(1)),
    "batch of tables": lambda: js.segment_batch({"$": 0 * TABLE, (1, 2): TABLE}, js.VAR(1)),
    "empty batch": lambda: js.segment_batch([], js.AR()),
    "test": lambda: js.change_test(GAPPED, 1, method="limit", missing="skip"),
    "covariance test": lambda: js.covariance_test(TABLE),
    "batch test": lambda: js.change_test_batch(TABLE.assign(c=0), 1, trim=0.1, method="limit"),
    "study": lambda: js.study(js.simulate.design("flips", n=120), js.AR(2), 3),
}
# A new method is called with no arguments, unless it is here.
CALLS = {"with_breaks": [(1,)]}
PLOTS = [("series",), ("spectrum",), ("criterion",), ("residuals",)]


@functools.cache
def made(name):
    return RESULTS[name]()


def plain(value):
    """As values that NumPy can compare, with the types that a user would notice."""
    if isinstance(value, js.Segmentation):
        return plain([repr(value), value.model, value.min_size, value.dates, value.segments])
    if isinstance(value, Figure):
        return [
            [axes.get_xlim(), axes.get_ylim(), [line.get_xydata() for line in axes.lines]]
            for axes in value.axes
        ]
    if isinstance(value, pd.DataFrame):
        return value.to_csv(), str(value.dtypes)
    if isinstance(value, pd.Index | np.ndarray):
        return np.asarray(value), str(value.dtype)
    if isinstance(value, functools.partial):
        return value.func, plain(value.args)
    if dataclasses.is_dataclass(value):
        return type(value).__name__, {name: plain(field) for name, field in vars(value).items()}
    if isinstance(value, list | tuple):
        return type(value).__name__, list(map(plain, value))
    return value


def outcome(call, *arguments):
    try:
        return plain(call(*arguments))
    except ValueError as error:
        return str(error)


def everything(result):
    seen = {"repr": repr(result), "html": result._repr_html_()}
    for name in dir(result):
        if name.startswith("_") or name == "save":
            continue
        member, calls = getattr(result, name), CALLS.get(name, [()])
        if name == "plot" and isinstance(result, js.Segmentation):
            calls = PLOTS
        is_method = inspect.ismethod(member)
        seen[name] = [outcome(member, *call) for call in calls] if is_method else plain(member)
    if isinstance(result, js.BatchSegmentation):
        seen["items"] = [outcome(result.__getitem__, index) for index in range(len(result))]
        seen["iteration"], seen["intervals"] = outcome(list, result), plain(result.to_frame(0.9))
    return seen


@pytest.mark.parametrize("name", RESULTS)
def test_every_member_survives_a_round_trip(name, tmp_path):
    first, second = tmp_path / "first.json", tmp_path / "second.json"
    made(name).save(first)
    js.load(first).save(second)
    assert second.read_text() == first.read_text()
    np.testing.assert_equal(everything(js.load(second)), everything(made(name)))


def test_every_kind_of_result_is_covered():
    public = (getattr(js, name) for name in js.__all__)
    kinds = {kind for kind in public if isinstance(kind, type) and hasattr(kind, "save")}
    assert kinds == {type(made(name)) for name in RESULTS}


@pytest.mark.parametrize("version", [1, 2])
def test_a_stored_batch_of_several_channels_can_be_tabulated_and_saved(version, tmp_path):
    batch = js.load(STORED / f"batch-channels-{version}.json")
    assert batch.to_frame()["series"].tolist() == ["long"] * 3 + ["short"] * 2 + ["flat"]
    batch.save(tmp_path / "again.json")
    assert json.loads((tmp_path / "again.json").read_text())["n_breaks"] == [2, 1, -1]
