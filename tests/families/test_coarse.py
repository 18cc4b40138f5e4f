"""The search on a grid, `step=`."""

import jax
import numpy as np
import pytest

import jaxseg as js
from jaxseg._families.autoregression import closed_form
from tests.designs import is_correct, sample
from tests.oracle import Oracle, patchwork


@pytest.mark.parametrize("estimator", ["ls", "yw"])
def test_the_grid_search_is_exact_on_its_grid(engine, monkeypatch, estimator):
    found, refine = [], closed_form.refine
    monkeypatch.setattr(
        closed_form,
        "refine",
        lambda breaks, *rest: found.append(breaks) or refine(breaks, *rest),
    )
    model, first = js.AR(3, estimator), 3 * (estimator == "ls")
    grid = np.array([0, *range(first + 5, first + 601, 5)])
    for seed in range(8):
        y = patchwork(seed, first + 600, pieces=6)
        js.segment(y, model, step=5, penalty=4.0)
        with jax.enable_x64(True):
            costs = np.asarray(js.core.cost_matrix(y, model))[np.ix_(grid, grid)]
            best = js.core.partition(costs, 4.0)
        assert found.pop().tolist() == grid[np.asarray(best.breaks)[: best.n_breaks]].tolist()


def test_reports_the_true_criterion_of_what_it_found():
    for y in sample("dyadic", 10):
        coarse = js.segment(y, step=37)
        assert not coarse.exact
        assert "coarse, step=37" in coarse.summary()
        expected = Oracle(y, 10, 20, "ls").criterion(tuple(coarse.breaks))
        assert coarse.criterion == pytest.approx(expected, abs=1e-6)
        assert coarse.criterion >= js.segment(y, js.AR()).criterion - 1e-6


def test_refinement_recovers_sharp_breaks_off_the_grid():
    y = np.random.default_rng(0).standard_normal(20_000) + np.repeat([0, 9, -4], [7013, 6044, 6943])
    assert js.segment(y, js.AR(1), step=100).breaks.tolist() == [7013, 13_057]
    assert js.segment(y, js.AR(1), step=100, n_breaks=2).breaks.tolist() == [7013, 13_057]


def test_finds_many_breaks():
    result = js.segment(sample("many_breaks", n=20_000), step=32)
    assert is_correct("many_breaks", result.breaks, n=20_000)


def test_goes_beyond_the_limit_of_the_exact_search(kernel):
    y = np.random.default_rng(0).standard_normal(2_100_000)
    y[1_234_567:] += 8
    assert js.segment(y, js.AR(1), step=5000).breaks.tolist() == [1_234_567]
