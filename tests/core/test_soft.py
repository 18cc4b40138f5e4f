"""The distribution over segmentations: its value, probabilities, derivatives and draws."""

import collections
import itertools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import special, stats

import jaxseg as js
from tests.core.test_core import paths, quickly_compiled, regression_cost
from tests.oracle import Oracle, patchwork

pytestmark = pytest.mark.usefixtures("strict_float64")

N = 7


def random_costs(seed):
    """With forbidden segments, a position that no path reaches, and junk below the diagonal."""
    rng = np.random.default_rng(seed)
    costs = np.where(rng.random((N + 1, N + 1)) < 0.2, np.inf, rng.normal(0, 1, (N + 1, N + 1)))
    costs[0, N], costs[:, 2] = 1.0, np.inf
    return np.where(np.tri(N + 1, dtype=bool), np.nan, costs)


def enumerated(options, n, temperature):
    """The soft minimum and the break probabilities of (total, breaks) pairs."""
    totals, breaks = zip(*options, strict=True)
    scores, probability = -np.array(totals) / temperature, np.zeros(n)
    for weight, positions in zip(special.softmax(scores), breaks, strict=True):
        probability[list(positions)] += weight
    return -temperature * special.logsumexp(scores), probability


def penalised(costs, penalty):
    return [(cost + penalty * len(breaks), tuple(breaks)) for cost, breaks in paths(costs)]


@pytest.mark.parametrize("temperature", [0.05, 1.0, 30.0])
def test_value_and_probabilities_match_enumeration(temperature):
    for seed, penalty in itertools.product(range(5), [-0.5, 1.5]):
        costs = random_costs(seed)
        value, probability = enumerated(penalised(costs, penalty), N, temperature)
        soft = js.core.soft_partition(costs, penalty, temperature)
        assert (float(soft.value), int(soft.status)) == (pytest.approx(value), js.Status.OK)
        np.testing.assert_allclose(soft.break_probability, probability, atol=1e-12)


@pytest.mark.parametrize("temperature", [0.0, 1e-300, 1e-9])
def test_the_cold_limit_is_the_hard_answer(temperature):
    tied = [np.round(random_costs(seed)) for seed in range(5)] * (temperature == 0)
    for costs in [*map(random_costs, range(5)), *tied]:
        soft, hard = js.core.soft_partition(costs, 0.0, temperature), js.core.partition(costs, 0.0)
        assert float(soft.value) == pytest.approx(float(hard.value))
        assert soft.break_probability.tolist() == np.isin(range(N), hard.breaks).tolist()


def test_faults_in_the_values_get_a_status():
    fine = random_costs(0)
    spoilt = [np.where(np.eye(N + 1, k=5), bad, fine) for bad in (np.nan, -np.inf)]
    cases = [(costs, 1.0, 1.0) for costs in spoilt]
    cases += [(fine, np.nan, 1.0), (fine, -np.inf, 1.0), (fine, 1.0, -1.0), (fine, 1.0, np.inf)]
    cases += [(fine + np.inf, 1.0, 1.0), (fine, np.inf, 1.0)]
    soft = quickly_compiled(jax.vmap(js.core.soft_partition))(
        *map(np.array, zip(*cases, strict=True))
    )
    assert soft.status.tolist() == [js.Status.NON_FINITE] * 6 + [js.Status.INFEASIBLE, js.Status.OK]
    np.testing.assert_array_equal(soft.value, [np.nan] * 6 + [np.inf, 1.0])
    np.testing.assert_array_equal(soft.break_probability, [[np.nan] * N] * 6 + [[0.0] * N] * 2)


def derivatives(function, direction):
    """A program for the value, the gradient, and the change of both along `direction`."""
    return quickly_compiled(lambda x: jax.jvp(jax.value_and_grad(function), (x,), (direction,)))


def assert_match_finite_differences(program, x, direction):
    (_, gradient), (slope, curvature) = jax.device_get(program(x))
    above, below = (jax.device_get(program(x + h * direction))[0] for h in (1e-6, -1e-6))
    assert slope == pytest.approx((above[0] - below[0]) / 2e-6, rel=1e-5)
    assert np.vdot(gradient, direction) == pytest.approx(slope)
    np.testing.assert_allclose(
        curvature, (above[1] - below[1]) / 2e-6, rtol=1e-4, atol=1e-6, equal_nan=False
    )


def test_derivatives_in_costs_penalty_and_temperature():
    rng = np.random.default_rng(0)
    weights, direction = rng.normal(size=N), rng.normal(size=(N + 1) ** 2 + 2)

    def loss(x):
        soft = js.core.soft_partition(x[2:].reshape(N + 1, N + 1), x[0], x[1])
        return soft.value + soft.break_probability @ weights

    program, costs = derivatives(loss, direction), random_costs(1)
    assert_match_finite_differences(program, np.r_[0.3, 0.7, costs.ravel()], direction)

    _, breaks = min(penalised(costs, 0.3))
    on_path = np.zeros_like(costs)
    on_path[[0, *breaks], [*breaks, N]] = 1
    for temperature in (0.0, 1e-200, 1e-9):
        (_, gradient), _ = program(np.r_[0.3, temperature, costs.ravel()])
        np.testing.assert_allclose(gradient, np.r_[len(breaks), 0, on_path.ravel()], atol=1e-12)


def test_derivatives_in_the_data_without_the_matrix():
    y, direction = patchwork(0, 40), np.random.default_rng(0).normal(size=40)
    program = derivatives(
        lambda y: js.core.soft_partition(js.core.lazy_costs(y, js.AR(1), 6), 2.0).value, direction
    )
    assert_match_finite_differences(program, y, direction)
    # A flat stretch has singular fits, and the variance floor for its noise.
    y[10:30] = y[10]
    assert all(np.isfinite(part).all() for part in jax.tree.leaves(program(y)))


def test_the_lazy_hard_gradient_in_float32_is_that_of_its_segments():
    y = np.random.default_rng(0).normal(size=70) * np.repeat([1, 4], [30, 40])

    def value(y):
        best = js.core.partition(js.core.lazy_costs(y, js.AR(0)), 8.0, 2)
        return best.value, best

    with jax.enable_x64(False):
        gradient, best = quickly_compiled(jax.grad(value, has_aux=True))(y.astype(np.float32))
    criterion, breaks = Oracle(y, 0, 10, "ls").best(lambda m: m <= 2, penalty=8.0)
    assert best.breaks.tolist() == [*breaks, -1]
    assert float(best.value) == pytest.approx(criterion, rel=1e-5)
    expected = np.concatenate([(part - part.mean()) / part.var() for part in np.split(y, breaks)])
    assert gradient.dtype == jnp.float32
    np.testing.assert_allclose(gradient, expected, atol=1e-3)


def test_a_long_gradient_lowers_for_cuda_and_holds_no_matrix():
    def loss(y):
        soft = js.core.soft_partition(js.core.lazy_costs(y, js.AR(1)), 9.0)
        return soft.value + soft.break_probability[5000]

    exported = jax.export.export(jax.jit(jax.grad(loss)), platforms=["cuda"])(np.zeros(10_000))
    text = exported.mlir_module()
    shapes = {word.partition(">")[0] for word in text.split("tensor<")[1:]}
    largest = max(np.prod([int(side) for side in shape.split("x")[:-1]]) for shape in shapes)
    assert 10_000 < largest < 10_000**2 / 20
    products = [line for line in text.splitlines() if "dot_general %" in line]
    assert products
    assert all("HIGHEST" in line for line in products)


def test_draws_have_the_frequencies_of_their_paths():
    costs, keys = random_costs(3), jax.random.split(jax.random.key(0), 20_000)
    totals = {breaks: total for total, breaks in penalised(costs, 0.2) if total < np.inf}
    program = quickly_compiled(jax.vmap(js.core.sample_partition, (0, None, None, None)))
    draws = program(keys, costs, 0.2, 2.0)
    drawn = [tuple(b for b in row if b >= 0) for row in draws.breaks.tolist()]
    np.testing.assert_allclose(draws.value, [totals[breaks] for breaks in drawn])
    counts = collections.Counter(drawn)
    expected = len(drawn) * special.softmax(-np.array([*totals.values()]) / 2.0)
    assert stats.chisquare([counts[breaks] for breaks in totals], expected).pvalue > 1e-4

    cold = program(keys, costs, 0.2, 0.0)
    np.testing.assert_allclose(cold.value, min(totals.values()))
    impossible = program(keys, costs + np.inf, 0.2, 1.0)
    assert {*impossible.status.tolist()} == {js.Status.INFEASIBLE}
    assert not np.any(impossible.n_breaks)


def test_a_results_probabilities_match_enumeration_across_gaps():
    y, gaps = 1e6 + patchwork(1, 36), [0, 12, 12, 36]
    oracle = Oracle(y, 1, 6, "ls")
    options = [(oracle.criterion(b, np.log(35)), b) for b in oracle.segmentations()]
    result = js.segment(np.insert(y, gaps, np.nan), js.AR(1), min_size=6, missing="skip")
    with jax.enable_x64(False):
        probability = result.break_probability(2.0)
    expected = np.insert(enumerated(options, 36, 2.0)[1], gaps, 0)
    np.testing.assert_allclose(probability, expected, atol=1e-8)


def test_a_results_probabilities_allow_for_its_covariates():
    x = np.random.default_rng(0).normal(size=24)
    y, fixed = patchwork(2, 24) + 3 * x, np.column_stack([np.ones(24), x])
    options = []
    for breaks in Oracle(y, 0, 6, "ls").segmentations():
        spans = itertools.pairwise((0, *breaks, 24))
        cost = sum(regression_cost(y[:, None], fixed, *span, 0, 6) for span in spans)
        options.append((cost + len(breaks), breaks))
    result = js.segment(y, js.AR(0), min_size=6, penalty=1.0, exog=x)
    np.testing.assert_allclose(result.break_probability(), enumerated(options, 24, 1)[1], atol=1e-8)


def test_mean_shift_probabilities_match_generalised_least_squares():
    y = 100 * patchwork(3, 22)
    result = js.segment(y, js.MeanShift(), penalty=1.0)
    rho, sigma = result.shared["rho"], result.shared["sigma"]

    def cost(part):
        lags = np.abs(np.subtract.outer(*[np.arange(len(part))] * 2))
        covariance = sigma**2 * rho**lags / (1 - rho**2)
        weights = np.linalg.solve(covariance, np.ones(len(part)))
        noise = part - weights @ part / weights.sum()
        return np.log(len(part)) / 2 - stats.multivariate_normal.logpdf(noise, cov=covariance)

    options = [
        (sum(map(cost, np.split(y, list(breaks)))) + len(breaks), breaks)
        for breaks in Oracle(y, 0, result.min_size, "ls").segmentations()
    ]
    np.testing.assert_allclose(result.break_probability(), enumerated(options, 22, 1)[1], atol=1e-8)


def test_a_result_refuses_what_it_cannot_weigh():
    y = patchwork(0, 60)
    with pytest.raises(ValueError, match="criterion='mdl'"):
        js.segment(y, js.MeanShift.published()).break_probability()
    with pytest.raises(ValueError, match="temperature"):
        js.segment(y, max_breaks=0).break_probability(-1)
    with pytest.raises(ValueError, match="at most 50,000"):
        js.segment(np.resize(y, 50_001), js.AR(0), max_breaks=0).break_probability()
