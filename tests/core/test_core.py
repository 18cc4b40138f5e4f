import itertools

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxseg as js
from tests.oracle import Oracle, patchwork

pytestmark = pytest.mark.usefixtures("strict_float64")


def quickly_compiled(function, **keywords):
    """These programs run for far less time than optimising their machine code would take."""
    return jax.jit(function, compiler_options={"xla_backend_optimization_level": 0}, **keywords)


cost_matrix = quickly_compiled(js.core.cost_matrix, static_argnames="min_size")


@pytest.mark.parametrize("estimator", ["ls", "yw"])
@pytest.mark.parametrize("max_order", [0, 3])
def test_every_cost_matches_lstsq(estimator, max_order):
    y = 50 * patchwork(0, 40) + 1e4
    oracle = Oracle(y, max_order, 5, estimator)
    expected = np.full((41, 41), np.inf)
    for start, stop in itertools.combinations(range(41), 2):
        if start == 0 or start >= oracle.first:
            expected[start, stop] = oracle.fit(start, stop)[0]
    costs = cost_matrix(y, js.AR(max_order, estimator), min_size=5)
    np.testing.assert_allclose(costs, expected, atol=1e-7)


def regression_cost(y, fixed, start, stop, max_order, min_size):
    rows, c = np.arange(start or max_order, stop), y.shape[1]
    options, size = [np.inf], len(rows)
    for order in range(max_order + 1):
        if size >= min_size + 2 * c * order:
            x = np.column_stack([fixed[rows], *(y[rows - lag] for lag in range(1, order + 1))])
            residuals = y[rows] - x @ np.linalg.lstsq(x, y[rows], rcond=None)[0]
            full = 2 * np.pi * residuals.T @ residuals / size
            kinds = [(np.diag(np.diag(full)), c), (full, c * (c + 1) / 2)]
            for index, (noise, variances) in enumerate(kinds[:c], start=1):
                code = np.log(max(order, 1) * index) + (c * x.shape[1] + variances) / 2 * np.log(
                    size
                )
                options.append(size / 2 * np.linalg.slogdet(noise)[1] + code)
    return min(options)


def two_channels(n):
    first, second = patchwork(0, n), patchwork(1, n)
    return np.column_stack([first, 30 * (second + 2 * first * (np.arange(n) > n // 2)) + 500])


TIME = np.arange(40.0)
SEASON = [np.cos(2 * np.pi * TIME / 7), np.sin(2 * np.pi * TIME / 7)]


@pytest.mark.parametrize(
    ("model", "y", "fixed"),
    [
        (js.AR(1, trend="ct", period=7, harmonics=1), patchwork(0, 40), [TIME**0, TIME, *SEASON]),
        (js.VAR(2), two_channels(40), [TIME**0]),
    ],
    ids=["trend and season", "VAR"],
)
def test_every_regression_cost_matches_lstsq(model, y, fixed):
    expected, columns = np.full((41, 41), np.inf), y.reshape(40, -1)
    for span in itertools.combinations(range(41), 2):
        if span[0] == 0 or span[0] >= model.max_order:
            expected[span] = regression_cost(
                columns, np.transpose(fixed), *span, model.max_order, 8
            )
    np.testing.assert_allclose(cost_matrix(y, model, min_size=8), expected, atol=1e-6)


@pytest.mark.parametrize(
    ("model", "y"),
    [
        (js.AR(2), patchwork(0, 40)),
        (js.AR(2, "yw"), patchwork(0, 40)),
        (js.VAR(1), two_channels(40)),
    ],
    ids=["ls", "yw", "VAR"],
)
def test_the_gradient_of_every_cost_matches_finite_differences(model, y):
    # An echo makes some segments take the highest order.
    y = y + 0.9 * np.roll(y, model.max_order, axis=0)
    rng = np.random.default_rng(1)
    weights, direction = (
        rng.standard_normal((41, 41)),
        y.std(axis=0)[None] * rng.normal(size=y.shape),
    )

    def total(y):
        costs = js.core.cost_matrix(y, model, min_size=6)
        return jnp.sum(jnp.where(costs < jnp.inf, costs, 0) * weights)

    program = quickly_compiled(jax.value_and_grad(total))
    change = (program(y + 1e-7 * direction)[0] - program(y - 1e-7 * direction)[0]) / 2e-7
    assert np.vdot(program(y)[1], direction) == pytest.approx(float(change), rel=1e-5)


def test_the_hard_gradient_holds_the_breaks_fixed():
    costs = np.random.default_rng(2).normal(size=(9, 9))
    costs[1, 3] = np.inf
    _, breaks = min((cost + 0.1 * len(breaks), breaks) for cost, breaks in paths(costs))
    expected = np.zeros((9, 9))
    expected[[0, *breaks], [*breaks, 8]] = 1
    gradient = jax.grad(lambda *arguments: js.core.partition(*arguments).value, (0, 1))
    in_costs, in_penalty = quickly_compiled(gradient)(costs, 0.1)
    np.testing.assert_array_equal(in_costs, expected)
    assert in_penalty == len(breaks) > 0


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

    @quickly_compiled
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


def test_float32_under_the_callers_jit():
    batch = np.asarray(js.simulate.design("dyadic").sample(0, 3))
    with jax.enable_x64(False):
        program = quickly_compiled(lambda y: js.core.partition(js.core.cost_matrix(y), 7.0, 4))
        for y in batch:
            best, expected = program(jnp.asarray(y, jnp.float32)), js.segment(y, penalty=7.0)
            assert best.value.dtype == jnp.float32
            assert best.breaks[: best.n_breaks].tolist() == expected.breaks.tolist()
            assert float(best.value) == pytest.approx(expected.criterion, abs=0.5)


def test_float32_resolves_noise_that_is_tiny_beside_a_shift():
    noise = np.random.default_rng(0).standard_normal(120)
    batch = np.stack([noise + shift * (np.arange(120) >= 70) for shift in (10, 1000)] + [0 * noise])
    program = quickly_compiled(
        jax.vmap(lambda y: js.core.partition(js.core.cost_matrix(y, js.AR(1)), 7.0, 1))
    )
    with jax.enable_x64(False):
        single = program(jnp.asarray(batch, jnp.float32))
    assert single.breaks.tolist() == [[70], [70], [-1]]
    oracle = Oracle(batch[1].astype(np.float32), 1, 12, "ls")
    assert float(single.value[1]) == pytest.approx(oracle.criterion((70,), 7.0), abs=1e-3)


@pytest.mark.parametrize("costs", [js.core.cost_matrix, js.core.lazy_costs])
def test_flat_features_in_float32_have_the_loss_and_gradient_of_float64(costs):
    inputs = np.random.default_rng(0).standard_normal(60).astype(np.float32)
    inputs[20:40] -= 9
    # The last of these leaves a unit that never fires.
    biases = np.array([3, 0, -9], np.float32)

    def loss(bias):
        features = jax.nn.relu(inputs.astype(bias.dtype) + bias)
        return js.core.soft_partition(costs(features, js.AR(0), 5), 4.0).value

    program = quickly_compiled(jax.vmap(jax.value_and_grad(loss)))
    with jax.enable_x64(False):
        single = jax.device_get(program(biases))
    assert single[0].dtype == single[1].dtype == np.float32
    assert np.isfinite(single).all()
    np.testing.assert_allclose(single, program(biases.astype(float)), rtol=1e-3, atol=1e-3)


@pytest.mark.parametrize("y", [[3.0], [1, 2, 4], [0.0] * 40])
def test_a_path_always_exists(y):
    best = quickly_compiled(lambda y: js.core.partition(js.core.cost_matrix(y), 5.0))(np.array(y))
    assert (int(best.status), int(best.n_breaks)) == (js.Status.OK, 0)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: js.core.cost_matrix(np.zeros((5, 2))), "vmap"),
        (lambda: js.core.cost_matrix(np.zeros(0)), "1 to 20,000"),
        (lambda: js.core.cost_matrix(np.zeros(20_001)), "jaxseg.segment"),
        (lambda: js.core.lazy_costs(np.zeros(50_001)), "1 to 50,000"),
        (lambda: js.core.cost_matrix(np.zeros((50, 0)), js.VAR()), "shape"),
        (lambda: js.core.cost_matrix(np.zeros(50), js.MeanShift()), "closed form"),
        (lambda: js.core.lazy_costs(np.zeros((500, 2)), js.VAR(1, "pairwise")), "closed form"),
        (lambda: js.core.soft_partition(np.zeros((3, 3)), 1.0, -1.0), "temperature"),
        (lambda: js.core.soft_partition(np.zeros((3, 3)), 1.0, np.ones(2)), "scalar"),
        (lambda: js.core.cost_matrix("text"), "real numbers"),
        (lambda: js.core.partition(np.zeros((3, 4)), 1.0), "square"),
        (lambda: js.core.partition(np.zeros((3, 3)), np.ones(2)), "scalar"),
        (lambda: js.core.partition(np.zeros((3, 3)), 1.0, -1), "max_breaks"),
    ],
)
def test_bad_shapes_are_refused(call, message):
    with pytest.raises(ValueError, match=message):
        call()
