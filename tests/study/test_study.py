import concurrent.futures
import functools
import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import jaxseg as js
from jaxseg._api import studying
from jaxseg._cli.main import run
from jaxseg._study.store import _identity
from tests.designs import sample
from tests.own_models import MyAR

DESIGN = js.simulate.design("flips", n=200)
MODEL = js.AR(2)


def test_the_table_is_that_of_segmenting_the_samples():
    study = js.study({"flips": DESIGN}, {"ar": MODEL, "own": lambda y: [0, 80, 200]}, 70, seed=4)
    counts = js.segment_batch(sample(DESIGN, 70, seed=4), MODEL).n_breaks
    assert study.replicates.query("method == 'ar'")["n_breaks"].tolist() == counts.tolist()
    table = study.to_frame().set_index(["design", "method", "metric"])
    expected = [counts.mean(), counts.std(ddof=1) / 70**0.5, 70]
    assert table.loc["flips", "ar", "n_breaks"].tolist() == pytest.approx(expected)
    assert table.loc[("flips", "own", "f1"), "mean"] == pytest.approx(2 / 3)


def test_the_numbers_do_not_depend_on_workers_or_on_later_replicates():
    expected = js.study(DESIGN, MODEL, 130).replicates
    with concurrent.futures.ThreadPoolExecutor(3) as pool:
        shared_out = js.study(DESIGN, MODEL, 130, executor=pool).replicates
    pd.testing.assert_frame_equal(shared_out, expected)
    pd.testing.assert_frame_equal(js.study(DESIGN, MODEL, 70).replicates, expected[:70])
    one_by_one = js.study(DESIGN, lambda y: js.segment(y, MODEL), 70).replicates
    assert one_by_one["breaks"].tolist() == expected["breaks"][:70].tolist()


def test_resuming_does_only_what_is_missing(tmp_path, monkeypatch):
    study = functools.partial(js.study, DESIGN, reps=130, checkpoint=tmp_path)
    expected = study(MODEL).replicates
    sorted(tmp_path.iterdir())[1].unlink()
    done, run_task = [], studying.run_task
    monkeypatch.setattr(
        studying, "run_task", lambda task, control: done.append(task.first) or run_task(task)
    )
    pd.testing.assert_frame_equal(study(MODEL).replicates, expected)
    assert done == [64]
    study(MODEL, seed=1), study(js.AR(1)), study(lambda y: [5]), study(lambda y: [6])
    assert len(done) == 13
    for path in tmp_path.iterdir():
        path.write_text(json.dumps({"format_version": 2}))
    with pytest.raises(ValueError, match="newer jaxseg"):
        study(MODEL)


OWN = """
import functools, jax, numpy as np, jaxseg as js
FLOOR, WEIGHTS = 0.1, np.zeros(5000)

def helper(free):
    return free + FLOOR + WEIGHTS.sum()

class Base(js.PairwiseModel):
    def constrain(self, free):
        return helper(free) * 2

class Mine(Base):
    names = ("a",)
    tails = {"left", "right", "both"}
    hidden: float = 3.0

    @property
    def scale(self):
        return 4

    @staticmethod
    @jax.jit
    def shift(x):
        return x - 5

    def constrain(self, free, *, power=6):
        return super().constrain(free) ** power

    def pair_log_density(self, params, later, earlier, lag, channels):
        return -later * 7

    def __repr__(self):
        return "Mine()"

model = Mine()
function = lambda y: js.segment(y, Mine())
"""


def identities(source):
    scope = {"__name__": "mine"}
    exec(source, scope)
    return [_identity(studying._method(scope[name], js.AR())) for name in ("model", "function")]


@pytest.mark.parametrize(
    ("old", "new"),
    [
        *((old, old[:-1] + "9") for old in ("0.1", "* 2", "return 4", "- 5", "power=6", "* 7")),
        ("zeros", "ones"),
        ('("a",)', '("b",)'),
        ("3.0", "9.0"),
    ],
)
def test_any_change_to_a_users_model_changes_its_blocks(old, new):
    assert identities(OWN) == identities("# Moved down a line.\n" + OWN)
    assert not set(identities(OWN)) & set(identities(OWN.replace(old, new)))


def test_a_users_model_is_recognised_in_another_process():
    code = "from tests.study.test_study import *; print(identities(OWN))"
    environment = os.environ | {"PYTHONHASHSEED": "1"}
    printed = subprocess.check_output(
        [sys.executable, "-c", code], cwd=Path(__file__).parents[2], env=environment, text=True
    )
    assert printed.strip() == str(identities(OWN))


def test_old_blocks_of_a_users_model_are_kept_but_not_trusted(tmp_path):
    folder = shutil.copytree(
        Path(__file__).parents[1] / "stored/study-checkpoint-own-1", tmp_path / "a"
    )
    (old,) = folder.iterdir()
    text = old.read_text()
    for _ in range(2):
        js.study(DESIGN, MyAR(2), 3, checkpoint=folder)
        assert len(list(folder.iterdir())) == 2
    assert old.read_text() == text


def test_a_method_that_fails_is_counted():
    def fussy(y):
        if y[0] > 0:
            raise ValueError("positive")
        return {"first": y[0]}

    table = js.study(DESIGN, fussy, 40).to_frame().set_index("metric")
    failed = (sample(DESIGN, 40)[:, 0] > 0).sum()
    assert table.loc["failed", "mean"] == failed / 40
    assert table.loc["first", "count"] == 40 - failed


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((5,), "a design must be"),
        ((DESIGN, js.AR), "a method must be"),
        ((DESIGN, None, 0), "reps"),
    ],
)
def test_bad_arguments_are_refused(arguments, message):
    with pytest.raises(ValueError, match=message):
        js.study(*arguments)


def test_the_command(tmp_path, capsys):
    output = tmp_path / "study.csv"
    command = ["study", "flips", "--set", "n=200", "--reps", "70", "--output", str(output)]
    assert run([*command, "--max-order", "2"]) == 0
    expected = js.study(DESIGN, MODEL, 70).to_frame()
    np.testing.assert_allclose(pd.read_csv(output)["mean"], expected["mean"])
    assert len(list(tmp_path.glob("study.csv.parts/*"))) == 2
    assert run([*command, "--set", "phi=1"]) == 2
    assert "and not phi" in capsys.readouterr().err


def test_blocks_of_an_earlier_default_are_used_whole_or_not_at_all(tmp_path):
    folder = shutil.copytree(
        Path(__file__).parents[1] / "stored/study-checkpoint-auto-1", tmp_path / "a"
    )
    (block,) = folder.iterdir()
    block.write_text(block.read_text().replace('"n_breaks": 1', '"n_breaks": 7'))
    assert set(
        js.study("short_series", js.Auto(), 3, checkpoint=folder).replicates["n_breaks"]
    ) == {7}
    wider = js.study(["short_series", "late_step"], js.Auto(), 3, checkpoint=folder)
    assert set(wider.replicates["n_breaks"]) == {1}
    assert block.exists()
