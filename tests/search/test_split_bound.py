"""The kernel's bounds change the best path to no position, for any kind of cost."""

import functools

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


def brief(seed, counts):
    """Shifts on the edge of being breaks, at every offset within a tile, and a few wild values."""
    rng = np.random.default_rng(seed)
    levels = np.resize(rng.normal(size=12).repeat(rng.integers(3, 60, 12)), 250 + seed)
    if counts:
        return 1.0 * rng.poisson(np.exp(levels / 2))
    return levels + lfilter([1], [1, -0.5], rng.standard_t(4, len(levels)))


@functools.partial(jax.jit, static_argnums=0)
def every_cost(costing, values, constants, min_size, starts, stops):
    return costing.costs(values, constants, min_size).exact(starts, stops)


BRIEF = {
    "level": js.MeanShift((0.4, 0.2, -0.1)),
    "line": js.Auto(2, shared_noise=True),
    "rate": js.Counts(),
    "ar": js.AR(6),
}


@pytest.mark.parametrize("kind", BRIEF)
def test_every_position_has_the_path_that_fitting_every_segment_gives(kernel, monkeypatch, kind):
    solve, asked = engine.solve, []
    monkeypatch.setattr(engine, "solve", lambda *given: asked.append(given) or solve(*given))
    for seed in range(4):
        js.segment(brief(seed, kind == "rate"), BRIEF[kind])
        problem, plan, control = next(a for a in asked[::-1] if a[1].costing.kernel()[0] == kind)
        with jax.enable_x64(True):
            row = problem.values[0], problem.constants[0], problem.min_size[0]
            costs = np.asarray(every_cost(plan.costing, *row, *np.indices((256, 256))))
        # Lower prices bring more paths near to winning, and a second pack of lanes other code.
        for prices in (np.array([1.0, 3, 5, 7]), np.arange(1.0, 9)):
            priced = problem._replace(penalty=prices[None])
            (swept,) = solve(priced, plan._replace(chained=False), control)
            entries = np.zeros((problem.length[0] + 1, len(prices)))
            for stop in range(1, len(entries)):
                totals = entries[:stop] + costs[:stop, stop, None]
                chosen = totals[swept.origin[0, stop], np.arange(len(prices))]
                assert np.all(chosen <= totals.min(axis=0) + 1e-5)
                entries[stop] = totals.min(axis=0) + prices
