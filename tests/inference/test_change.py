"""Tests for one change."""

import numpy as np
import pandas as pd
import pytest
from scipy import signal, stats

import jaxseg as js
from tests.designs import sample

pytestmark = pytest.mark.optimised

NULL = sample("ar1", 400, phi=0.5)
CHANGED = sample(js.simulate.Design([js.simulate.ARMA(0.7), js.simulate.ARMA(-0.5)], [60], 100), 30)


def residuals(y, start, stop, order):
    rows = np.arange(start, stop)
    x = np.column_stack([np.ones(len(rows)), *(y[rows - k] for k in range(1, order + 1))])
    return y[rows] - x @ np.linalg.lstsq(x, y[rows], rcond=None)[0]


@pytest.mark.parametrize(
    ("orders", "change", "studentise"),
    [
        ((1, 1), "coefficients", True),
        ((1, 1), "all", False),
        ((1, 1), "all", True),
        ((1, 2), "coefficients", True),
        ((2, 1), "all", False),
        ((3, 2), "coefficients", True),
    ],
)
def test_the_path_matches_separate_regressions(orders, change, studentise):
    y, (before, after) = 30 * CHANGED[0] + 500, orders
    test = js.change_test(y, orders, change, studentise=studentise, method="limit")
    null = residuals(y, before, 100, min(orders))
    variance = np.mean(null**2)
    for k in range(10, 90, 7):
        parts = residuals(y, before, k, before), residuals(y, k, 100, after)
        sizes, variances = np.array([(len(e), np.mean(e**2) / variance) for e in parts]).T
        expected = len(null) - sizes @ variances
        if change == "all" and not studentise:
            expected = -sizes @ np.log(variances)
        elif change == "all":
            spread = np.mean(null**4) / variance**2 - 1
            expected += sizes.prod() / len(null) * np.diff(variances).item() ** 2 / spread
        assert test.path[k] == pytest.approx(expected, abs=1e-6)
    assert (test.location, test.statistic) == (np.nanargmax(test.path), np.nanmax(test.path))


def test_the_extreme_value_limit_gives_table_1():
    pvalues = js.change_test_batch(sample("ar1", 4000), 1, method="limit").pvalue
    for level, printed in [(0.1, 0.066), (0.05, 0.028), (0.01, 0.005)]:
        error = np.sqrt(printed * (1 - printed) * (1 / 4000 + 1 / 10_000))
        assert np.mean(pvalues <= level) == pytest.approx(printed, abs=3 * error)


@pytest.mark.parametrize(("order", "critical"), [(0, 8.68), (1, 11.72)])
def test_the_trimmed_limit_has_andrews_critical_values(order, critical):
    # Andrews (2003), "Tests for parameter instability ...: a corrigendum", 15% trimming.
    test = js.change_test(NULL[0], order, trim=0.15, method="limit")
    assert test.critical_value == pytest.approx(critical, abs=0.25)
    assert np.flatnonzero(~np.isnan(test.path))[[0, -1]].tolist() == [15, 85]


@pytest.mark.parametrize("change", ["coefficients", "all"])
def test_bootstrap_pvalues_are_uniform_when_nothing_changes(change):
    pvalues = js.change_test_batch(NULL, 1, change, reps=127).pvalue
    assert stats.kstest(pvalues, "uniform").statistic < 0.09
    assert 0.02 < np.mean(pvalues <= 0.05) < 0.085


def test_a_change_is_found_in_any_units_and_on_every_run():
    y = pd.Series(CHANGED[0], pd.period_range("2000-01", periods=100, freq="M"))
    test, again = js.change_test(y, 1), js.change_test(1e9 * y + 7, 1)
    assert test.pvalue == again.pvalue < 0.002
    assert abs(np.median(js.change_test_batch(CHANGED, 1, method="limit").location) - 60) <= 1
    assert test.date == y.index[test.location]
    assert js.change_test(NULL[0], 1).pvalue != js.change_test(NULL[0], 1, seed=1).pvalue


def test_only_change_all_sees_the_variance():
    y = sample("ar1", seed=1) * np.repeat([1, 3], 50)
    assert js.change_test(y, 1, "all").pvalue < 0.01 < js.change_test(y, 1, trim=0.3).pvalue


def test_the_order_is_chosen():
    y = sample(js.simulate.Design(js.simulate.ARMA((0.3, -0.7)), n=100))
    assert js.change_test(y, method="limit").orders == (2, 2)


def test_a_batch_controls_false_discoveries():
    series = [*CHANGED, *NULL[:70], np.zeros(100), [1.0]]
    results = js.change_test_batch(series, 1, reps=499)
    assert results.pvalue[3] == js.change_test(series[3], 1, reps=499).pvalue
    np.testing.assert_allclose(
        results.qvalue[:100], stats.false_discovery_control(results.pvalue[:100])
    )
    assert results.discoveries[:30].sum() >= 28
    assert results.discoveries[30:].sum() <= 5
    assert results.to_frame()["status"].tolist()[-3:] == ["ok", "degenerate", "infeasible"]


def test_with_covariates_the_path_is_that_of_chow_regressions(tmp_path):
    rng = np.random.default_rng(0)
    x = rng.standard_normal((100, 2)) * [1e-4, 1e3] + [0, 1e5]
    y = NULL[0] + 1e4 * x[:, 0] * np.repeat([1, -1], [60, 40])
    design = np.column_stack([np.ones(100), (x - x.mean(0)) / x.std(0), np.roll(y, 1)])

    def rss(start, stop):
        return np.linalg.lstsq(design[start:stop], y[start:stop])[1].item()

    test = js.change_test(y, 1, exog=x)
    for k in range(10, 90, 7):
        assert test.path[k] == pytest.approx(99 * (1 - (rss(1, k) + rss(k, 100)) / rss(1, 100)))
    assert test.pvalue < 0.002
    # Andrews (2003), for four parameters.
    limit = js.change_test(y, 1, exog=x, trim=0.15, method="limit")
    assert limit.critical_value == pytest.approx(16.36, abs=0.3)
    test.save(tmp_path / "test.json")
    assert "AR(1) with 2 covariates" in js.load(tmp_path / "test.json").summary()


def test_covariates_that_trend_or_step_keep_the_pvalues_uniform():
    x = np.column_stack([np.arange(100), np.arange(100) >= 30])
    series = NULL[:200] + signal.lfilter([1], [1, -0.5], x @ [0.1, 4])
    results = js.change_test_batch(series, 1, reps=127, exog=x)
    assert stats.kstest(results.pvalue, "uniform").pvalue > 0.01
    assert results.pvalue[3] == js.change_test(series[3], 1, reps=127, exog=x).pvalue


def test_the_covariance_cusum():
    y = sample("var", n=300, delta=0, channels=2)
    products = np.column_stack([a * b for a, b in (y - y.mean(0)).T[[(0, 0), (1, 0), (1, 1)]]])
    sums = np.cumsum(products - products.mean(0), axis=0)[119]
    expected = sums @ np.linalg.solve(np.cov(products.T, bias=True), sums) / 300
    assert js.covariance_test(y, bandwidth=0).path[120] == pytest.approx(expected)
    # With one channel the limit is the square of Kolmogorov's.
    one = js.covariance_test(y[:, :1])
    assert one.pvalue == pytest.approx(stats.kstwobign.sf(one.statistic**0.5), abs=1e-6)
    y[200:, 1] = (y[200:, 1] + 2 * y[200:, 0]) / 5**0.5
    assert js.covariance_test(y).pvalue < 0.01


@pytest.mark.parametrize(
    ("y", "keywords", "message"),
    [
        (NULL[0, :12], {}, "at least 20 observations"),
        (np.full(100, 3.0), {}, "constant"),
        (np.arange(100.0), {}, "no noise"),
        (NULL[0], {"order": 17}, "order must"),
        (NULL[0], {"order": (1, 2, 3)}, "one number or a pair"),
        (NULL[0], {"trim": 0.5}, "trim must"),
        (NULL[0], {"change": "mean"}, "change must"),
        (NULL[0], {"exog": np.ones(100)}, "covariate 0 is constant"),
        (NULL[0], {"exog": NULL[0]}, "no noise"),
        (NULL[0], {"exog": NULL[1:21].T}, "126 observations with these covariates"),
        (NULL[:2].ravel(), {"exog": NULL[2:52].reshape(200, 25)}, "at most 24 covariates"),
    ],
    ids=range(11),
)
def test_what_cannot_be_tested_is_refused(y, keywords, message):
    with pytest.raises(ValueError, match=message):
        js.change_test(y, **keywords)
