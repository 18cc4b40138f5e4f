"""The kernel's split bound changes the best path to no position, for any kind of cost."""

import jax
import numpy as np
import pytest
from scipy.signal import lfilter

import jaxseg as js
from jaxseg._search import engine
from tests.oracle import full_search

N = 5000
TIME = np.arange(N)
MODELS = {
    "ar": (js.AR(4), {}),
    "coarse": (js.AR(2), {"step": 3}),
    "trend": (js.AR(2, trend="ct"), {}),
    "var": (js.VAR(1), {}),
    "mean": (js.MeanShift(), {}),
    "own noise": (js.Auto(4, shared_noise=False), {}),
    "shared noise": (js.Auto(4, shared_noise=True), {}),
}


def series(seed):
    """Long stretches with no break, or with changes on the edge of being one."""
    rng = np.random.default_rng(seed)
    noise, faint = rng.normal(size=N), rng.normal(size=5).repeat(N // 5)
    yield noise + 0.12 * faint
    yield lfilter([1], [1, -1.3, 0.6], noise * np.exp(0.08 * faint))
    yield noise.cumsum() + 9 * (TIME > 3000)
    yield 0.3 * faint * TIME / N + rng.standard_t(6, N)
    yield 1.0 * rng.poisson(0.17 * np.exp(0.25 * faint))
    yield np.where((TIME > 700) & (TIME < 4000), 0.5, noise)


@pytest.fixture
def compared(kernel, monkeypatch):
    """Repeats each sweep with its lanes doubled, for which the kernel has no split bound."""
    solve, sweeps = engine.solve, []

    def twice(problem, plan, control):
        # Lower prices bring more paths near to winning.
        for shares in () if plan.chained else (1, [0.25, 0.5, 0.625, 0.75]):
            penalty = np.round(problem.penalty * shares * 64) / 64
            (split,) = solve(problem._replace(penalty=penalty), plan, control)
            (plain,) = solve(problem._replace(penalty=np.tile(penalty, 2)), plan, control)
            np.testing.assert_array_equal(split.origin, plain.origin[..., :4])
            sweeps.append(plan)
        return solve(problem, plan, control)

    monkeypatch.setattr(engine, "solve", twice)
    return sweeps


@pytest.mark.parametrize("name", MODELS)
def test_every_position_keeps_its_best_path(compared, name):
    model, keywords = MODELS[name]
    for y, other in zip(series(0), series(1), strict=True):
        js.segment(np.column_stack([y, other]) if name == "var" else y, model, **keywords)
    assert len(compared) >= 12


def test_agrees_with_the_full_search(kernel):
    for y in series(2):
        y, model = y[:1500], js.AR(1)
        with jax.enable_x64(True):
            costs = np.array(js.core.cost_matrix(y, model))
        assert js.segment(y, model).criterion == pytest.approx(full_search(costs, 1499)[0])
