import itertools

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxseg as js
from benchmarks.designs import DESIGNS
from tests.oracle import Oracle, patchwork


@pytest.fixture(autouse=True)
def _strict_float64():
    with (
        jax.enable_x64(True),
        jax.numpy_rank_promotion("raise"),
        jax.numpy_dtype_promotion("strict"),
    ):
        yield


@pytest.mark.parametrize("estimator", ["ls", "yw"])
@pytest.mark.parametrize("max_order", [0, 3])
def test_every_cost_matches_lstsq(estimator, max_order):
    y = 50 * patchwork(0, 40) + 1e4
    oracle = Oracle(y, max_order, 5, estimator)
    expected = np.full((41, 41), np.inf)
    for start, stop in itertools.combinations(range(41), 2):
        if start == 0 or start >= oracle.first:
            expected[start, stop] = oracle.fit(start, stop)[0]
    costs = js.core.cost_matrix(y, js.AR(max_order, estimator), min_size=5)
    np.testing.assert_allclose(costs, expected, atol=1e-7)


def paths(costs):
    n = len(costs) - 1
    for count in range(n):
        for breaks in itertools.combinations(range(1, n), count):
            yield sum(costs[span] for span in itertools.pairwise((0, *breaks, n))), list(breaks)


@pytest.mark.parametrize("max_breaks", [None, 0, 2, 12])
def test_partition_matches_enumeration(max_breaks):
    rng = np.random.default_rng(0)
    for _ in range(20):
        costs = np.where(rng.random((10, 10)) < 0.2, np.inf, rng.normal(0, 2, (10, 10)))
        costs[0, 9], penalty = 1.0, rng.uniform(0, 2)
        value, breaks = min(
            (cost + penalty * len(breaks), breaks)
            for cost, breaks in paths(costs)
            if max_breaks is None or len(breaks) <= max_breaks
        )
        best = js.core.partition(costs, penalty, max_breaks)
        width = 8 if max_breaks is None else max_breaks
        assert best.breaks.tolist() == breaks + [-1] * (width - len(breaks))
        assert (int(best.n_breaks), int(best.status)) == (len(breaks), js.Status.OK)
        assert float(best.value) == pytest.approx(value)


def test_partition_by_count_matches_enumeration():
    costs = np.random.default_rng(1).normal(size=(7, 7))
    table = js.core.partition_by_count(costs, 6)
    for count in range(6):
        value, breaks = min(path for path in paths(costs) if len(path[1]) == count)
        assert table.breaks[count].tolist() == breaks + [-1] * (6 - count)
        assert float(table.value[count]) == pytest.approx(value)
    assert table.status.tolist() == [js.Status.OK] * 6 + [js.Status.INFEASIBLE]


def test_works_under_jit_and_vmap_and_a_bad_series_gets_a_status():
    batch = np.stack([patchwork(seed, 120) for seed in range(4)])
    batch[2, 50] = np.nan
    traces = []

    @jax.jit
    def program(batch, model, penalty):
        traces.append(None)
        return jax.vmap(lambda y: js.core.partition(js.core.cost_matrix(y, model), penalty, 8))(
            batch
        )

    program(batch, js.AR(2), 1.0)
    best = program(batch, js.AR(2), 6.0)
    assert len(traces) == 1
    assert best.status.tolist() == [0, 0, js.Status.NON_FINITE, 0]
    assert best.breaks[2].tolist() == [-1] * 8
    for row in (0, 1, 3):
        expected = js.segment(batch[row], js.AR(2), penalty=6.0)
        assert best.breaks[row, : best.n_breaks[row]].tolist() == expected.breaks.tolist()
        assert float(best.value[row]) == pytest.approx(expected.criterion, abs=1e-6)


@pytest.mark.parametrize("estimator", ["ls", "yw"])
def test_gradients_match_finite_differences(estimator):
    y, direction = patchwork(0, 60), np.random.default_rng(1).standard_normal(60)

    def value(y):
        return js.core.partition(js.core.cost_matrix(y, js.AR(2, estimator)), 4.0).value

    change = (value(y + 1e-6 * direction) - value(y - 1e-6 * direction)) / 2e-6
    assert float(jax.grad(value)(y) @ direction) == pytest.approx(float(change), rel=1e-5)


def test_float32_under_the_callers_jit():
    batch = DESIGNS["dyadic"].simulate(3, 0)
    with jax.enable_x64(False):
        program = jax.jit(lambda y: js.core.partition(js.core.cost_matrix(y), 7.0, 4))
        for y in batch:
            best, expected = program(jnp.asarray(y, jnp.float32)), js.segment(y, penalty=7.0)
            assert best.value.dtype == jnp.float32
            assert best.breaks[: best.n_breaks].tolist() == expected.breaks.tolist()
            assert float(best.value) == pytest.approx(expected.criterion, abs=0.5)


def test_float32_refuses_noise_too_small_for_it():
    noise = np.random.default_rng(0).standard_normal(120)
    batch = np.stack([noise + shift * (np.arange(120) >= 70) for shift in (10, 1000)] + [0 * noise])
    program = jax.vmap(lambda y: js.core.partition(js.core.cost_matrix(y, js.AR(1)), 7.0, 1))
    with jax.enable_x64(False):
        single = program(jnp.asarray(batch, jnp.float32))
    assert single.status.tolist() == [js.Status.OK, js.Status.NON_FINITE, js.Status.OK]
    assert single.breaks.tolist() == [[70], [-1], [-1]]
    assert program(batch).breaks.tolist() == [[70], [70], [-1]]


@pytest.mark.parametrize("y", [[3.0], [1, 2, 4], [0.0] * 40])
def test_a_path_always_exists(y):
    best = js.core.partition(js.core.cost_matrix(np.array(y)), 5.0)
    assert (int(best.status), int(best.n_breaks)) == (js.Status.OK, 0)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: js.core.cost_matrix(np.zeros((5, 2))), "vmap"),
        (lambda: js.core.cost_matrix(np.zeros(0)), "1 to 20,000"),
        (lambda: js.core.cost_matrix(np.zeros(20_001)), "jaxseg.segment"),
        (lambda: js.core.cost_matrix("text"), "real numbers"),
        (lambda: js.core.partition(np.zeros((3, 4)), 1.0), "square"),
        (lambda: js.core.partition(np.zeros((3, 3)), np.ones(2)), "scalar"),
        (lambda: js.core.partition(np.zeros((3, 3)), 1.0, -1), "max_breaks"),
    ],
)
def test_bad_shapes_are_refused(call, message):
    with pytest.raises(ValueError, match=message):
        call()
