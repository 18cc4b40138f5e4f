"""Simulated moments against theory, and the metrics against brute force."""

import itertools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import linalg, optimize, stats
from statsmodels.tsa.arima_process import arma_acovf

from jaxseg import core, metrics, simulate
from tests.designs import sample

A, NOISE = np.array([[0.5, 0.3], [-0.2, 0.4]]), np.array([[1.0, 0.4], [0.4, 2.0]])


def long_run(process, **options):
    return sample(simulate.Design(process, n=1000, **options), 400)


def covariance(y, lag):
    y = (y - y.mean(axis=(0, 1))).reshape(*y.shape[:2], -1)
    products = np.einsum("btr,bts->rs", y[:, lag:], y[:, : y.shape[1] - lag])
    return (products / y[:, lag:, 0].size).squeeze()


def test_arma():
    y = long_run(simulate.ARMA((0.5, -0.3), 0.4, sigma=2, mean=7))
    expected = arma_acovf([1, -0.5, 0.3], [1, 0.4], 4, sigma2=4)
    np.testing.assert_allclose([covariance(y, lag) for lag in range(4)], expected, atol=0.08)
    assert y.mean() == pytest.approx(7, abs=0.03)


def test_var_and_vma():
    y, variance = long_run(simulate.VAR(A, NOISE)), linalg.solve_discrete_lyapunov(A, NOISE)
    np.testing.assert_allclose(
        [covariance(y, 0), covariance(y, 1)], [variance, A @ variance], atol=0.03
    )
    y, expected = long_run(simulate.VMA(A, NOISE)), [NOISE + A @ NOISE @ A.T, A @ NOISE, 0 * A]
    np.testing.assert_allclose([covariance(y, lag) for lag in range(3)], expected, atol=0.03)


def test_garch():
    y = long_run(simulate.GARCH(0.3, 0.1, 0.6))
    assert y.var() == pytest.approx(1, abs=0.02)
    # alpha (1 - alpha beta - beta^2) / (1 - 2 alpha beta - beta^2)
    assert covariance(y**2, 1) / (y**2).var() == pytest.approx(0.058 / 0.52, abs=0.015)


def test_stochastic_volatility():
    y, hidden = long_run(simulate.SV(0.8, 0.6, 2)), 0.36 / (1 - 0.64)
    assert y.var() == pytest.approx(4 * np.exp(hidden / 2), rel=0.03)
    assert covariance(np.log(y**2), 1) == pytest.approx(0.8 * hidden, abs=0.04)


@pytest.mark.parametrize(
    ("noise", "law"),
    [
        (simulate.StudentT(5), stats.t(5, scale=0.6**0.5)),
        ("laplace", stats.laplace(scale=0.5**0.5)),
        (jax.random.uniform, stats.uniform()),
    ],
)
def test_noise(noise, law):
    assert stats.kstest(long_run(simulate.ARMA(), noise=noise).ravel(), law.cdf).statistic < 0.004


def test_regimes_begin_at_their_breaks():
    y = simulate.mean_shift([0, 5, 2], [3, 4], 6, sigma=0).sample(0)
    assert y.tolist() == [0, 0, 0, 5, 2, 2]


def test_replicates_are_keyed_and_work_under_jit_and_grad():
    design, key = simulate.design("flips", n=64), jax.random.key(3)
    many = jax.jit(lambda key: design.sample(key, 5))(key)
    np.testing.assert_allclose(many[3], design.sample(jax.random.fold_in(key, 3)), atol=1e-6)

    def power(sigma):
        return jnp.mean(simulate.Design(simulate.ARMA(0.5, sigma=sigma), n=64).sample(key) ** 2)

    assert float(jax.grad(power)(2.0)) == pytest.approx(float(power(2.0)), rel=1e-4)


def test_traced_breaks_give_the_series_of_fixed_ones():
    regimes = [simulate.ARMA(0.9), simulate.ARMA(-0.5, mean=4), simulate.ARMA(sigma=9)]
    good, bad = [[10, 40], [63, -1], [-1, -1]], [[40, 10], [0, 9], [9, 64], [-1, 9]]
    program = jax.jit(jax.vmap(lambda breaks: simulate.Design(regimes, breaks, 64).sample(3)))
    series = np.asarray(program(jnp.array(good + bad)))
    for y, breaks in zip(series, [[10, 40], [63], []], strict=False):
        fixed = simulate.Design(regimes[: len(breaks) + 1], breaks, 64)
        np.testing.assert_allclose(y, fixed.sample(3), atol=1e-5)
    assert np.isnan(series[3:]).all()
    padded = jax.jit(lambda design: design)(simulate.Design(regimes, [63, -1], 64))
    assert (padded.breaks, len(padded.regimes)) == ((63,), 2)


def test_every_name_builds():
    assert {simulate.design(name, n=720).n for name in simulate.names()} == {720}


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: simulate.design("diadic"), "did you mean 'dyadic'"),
        (lambda: simulate.design("dyadic", phi=1), "takes n, noise, and not phi"),
        (lambda: simulate.Design([simulate.ARMA()], [5]), "1 breaks need 2 regimes"),
        (lambda: simulate.Design([simulate.ARMA(), simulate.GARCH(1)], [5]), "of one kind"),
        (lambda: simulate.VAR(A, -NOISE), "positive definite"),
        (lambda: metrics.cover([3, 10], [], 10), "drop any 0 or n"),
    ],
    ids=range(6),
)
def test_bad_arguments_are_refused(call, message):
    with pytest.raises(ValueError, match=message):
        call()


breaks = st.lists(st.integers(1, 39), min_size=1, max_size=6, unique=True).map(sorted)


@jax.jit
def traced_scores(true, found, margin):
    return (
        *metrics.hausdorff(true, found),
        metrics.f1(true, found, margin),
        metrics.cover(true, found, 40),
        metrics.interval_coverage(true, jnp.where(found < 0, -1, found + jnp.array([[-9], [9]])).T),
    )


def padded(breaks):
    return np.array(breaks + [-1] * (7 - len(breaks)))


@given(breaks | st.just([]), breaks | st.just([]), st.integers(0, 6))
def test_metrics_under_jit_are_those_outside_it(true, found, margin):
    expected = (
        *metrics.hausdorff(true, found),
        metrics.f1(true, found, margin),
        metrics.cover(true, found, 40),
        metrics.interval_coverage(true, np.add.outer(found, [-9, 9])),
    )
    jumbled = padded(true + true[:1])[::-1]
    np.testing.assert_allclose(traced_scores(jumbled, padded(found), margin), expected, rtol=1e-6)


def test_metrics_under_jit_are_nan_for_what_they_would_refuse():
    assert np.isnan(traced_scores(padded([0, 9]), padded([9]), 1)).all()
    assert np.isnan(traced_scores(padded([9]), padded([40]), -1)[3:5]).all()
    cut_short = core.Segments(np.array([9]), np.array(2), None, {}, None, None)
    assert np.isnan(jax.jit(metrics.f1)([9], cut_short))
    with pytest.raises(ValueError, match="only 1 of 2"):
        metrics.f1([9], cut_short)


@given(breaks, breaks, st.integers(0, 6))
def test_metrics_match_brute_force(true, found, margin):
    gaps = np.abs(np.subtract.outer(true, found))
    assert metrics.hausdorff(true, found)[:2] == (gaps.min(0).max(), gaps.min(1).max())
    near = gaps <= margin
    hits = near[optimize.linear_sum_assignment(near, maximize=True)].sum()
    assert metrics.f1(true, found, margin) == pytest.approx(2 * hits / (len(true) + len(found)))
    ours, theirs = (
        [set(range(*s)) for s in itertools.pairwise([0, *b, 40])] for b in (true, found)
    )
    cover = sum(len(a) * max(len(a & b) / len(a | b) for b in theirs) for a in ours) / 40
    assert metrics.cover(true, found, 40) == pytest.approx(cover)


def test_metrics_of_empty_sets_and_intervals():
    assert (metrics.f1([], []), metrics.f1([5], [-1])) == (1, 0)
    assert metrics.hausdorff([5], []) == (0, np.inf, np.inf)
    assert metrics.interval_coverage([5, 20], np.array([[5, 5], [21, 30]])) == 0.5
    assert np.isnan(metrics.interval_coverage([5], np.zeros((0, 2))))
