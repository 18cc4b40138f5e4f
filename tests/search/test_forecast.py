"""Warnings of slow searches. Warnings are errors here, so none of those searches starts."""

import numpy as np
import pytest

import jaxseg as js
from jaxseg._cli.main import run
from jaxseg._search import forecast

NOISE = np.random.default_rng(0).standard_normal(400_000)


@pytest.mark.usefixtures("kernel")
@pytest.mark.parametrize(
    ("model", "keywords", "words"),
    [
        (js.AR(estimator="yw"), {}, "Yule-Walker.*400,000 points.*minutes.*estimator='ls'"),
        (js.AR(0), {"n_breaks": 2}, "each number of breaks.*minutes.*penalty="),
    ],
    ids=["yule-walker", "count"],
)
def test_a_quadratic_search_warns_and_names_the_way_out(model, keywords, words):
    with pytest.raises(RuntimeWarning, match=words):
        js.segment(NOISE, model, **keywords)


def test_plain_jax_points_to_the_kernel(monkeypatch):
    monkeypatch.setenv("JAXSEG_ENGINE", "jax")
    with pytest.raises(RuntimeWarning, match="unset JAXSEG_ENGINE"):
        js.segment_batch([NOISE[:100_000]], js.AR(estimator="yw"))


@pytest.mark.usefixtures("kernel")
def test_the_ways_out_do_not_warn():
    assert js.segment(NOISE, js.AR(0)).n_breaks == 0
    assert js.segment(NOISE, js.AR(1, estimator="yw"), step=100).n_breaks == 0


@pytest.mark.filterwarnings("default")
def test_the_command_warns_in_one_line_and_goes_on(tmp_path, capsys, monkeypatch):
    monkeypatch.setattr(forecast, "_PATIENCE_SECONDS", 0)
    np.save(tmp_path / "y.npy", NOISE[:200])
    assert run(["segment", str(tmp_path / "y.npy"), "--estimator", "yw"]) == 0
    lines = [line for line in capsys.readouterr().err.splitlines() if "square" in line]
    assert [line[:8] for line in lines] == ["jaxseg: "]
