"""Every built-in model has a name on the command line, and takes its arguments by --with."""

import json

import numpy as np
import pandas as pd
import pytest

import jaxseg as js
from jaxseg._catalogue import built_in_models
from jaxseg._cli.main import run
from jaxseg._cli.searching import ModelFlags

COUNTS = np.random.default_rng(0).poisson(np.repeat([3, 9], 100))
MODELS = [
    ("--model counts --with kind=overdispersed", js.Counts("overdispersed")),
    ("--model arma --with p=1 --with q=1", js.ARMA(1, 1)),
]


@pytest.fixture(autouse=True)
def _in_a_folder_with_a_table(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    pd.DataFrame({"a": COUNTS, "b": COUNTS[::-1]}).to_csv("in.csv", index=False)


def test_each_built_in_model_has_a_name_of_its_own():
    names = {kind._command(): kind for kind in built_in_models().values()}
    assert len(names) == len(built_in_models())
    assert {"ar", "mean", "var", "vma", "sv", "counts", "arma", "garch"} <= set(names)
    assert all(ModelFlags(name).build() == kind() for name, kind in names.items())
    assert ModelFlags("arma", ["p=2", "q=0"]).build() == js.ARMA(2, 0)


@pytest.mark.parametrize(("flags", "model"), MODELS, ids=["counts", "arma"])
def test_segment_batch_and_study(flags, model, capsys):
    expected, flags = js.segment(COUNTS, model), flags.split()
    assert run(["segment", "in.csv", "--column", "a", *flags]) == 0
    assert capsys.readouterr().out.split("\n")[1] == expected.summary().split("\n")[1]
    assert run(["segment", "in.csv", "--column", "a", "--json", *flags]) == 0
    answer = json.loads(capsys.readouterr().out, parse_constant=pytest.fail)
    assert (answer["criterion"], answer["shared"]) == (expected.criterion, expected.shared)

    assert run(["batch", "in.csv", "--output", "out.csv", *flags]) == 0
    table, own = pd.read_csv("out.csv").query("series == 'a'"), expected.to_frame(None)
    pd.testing.assert_frame_equal(table[own.columns], own.reset_index(drop=True), check_dtype=False)

    study = ["study", "ar1", "--reps", "2", "--output", "study.csv", *flags]
    assert run(study) == 0
    means = pd.read_csv("study.csv").set_index(["method", "metric"])["mean"]
    # The design's values are not counts.
    assert means.get((repr(model), "failed"), 0) == (flags[1] == "counts")


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--model arma --with r=1", "--model arma has no argument 'r'; it takes p, q"),
        ("--model garch --with p=1", "leave --with out"),
        ("--model arma --with p", "--with takes NAME=VALUE"),
        ("--model arma --with p=1.5", "p must be a whole number"),
        ("--model arma --max-order 2", "--model arma takes no --max-order"),
        ("--max-order 2 --with max_order=3", "max_order is given twice"),
        ("--model counts --with kind=events", "only 0 and 1"),
        ("--model counts --diff", "no negative values"),
    ],
)
def test_bad_arguments_exit_2_with_one_line(flags, message, capsys):
    assert run(["segment", "in.csv", "--column", "a", *flags.split()]) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert message in line
