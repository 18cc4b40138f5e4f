import pickle

import numpy as np
import pandas as pd
import pytest
from statsmodels.regression.linear_model import yule_walker
from statsmodels.tsa.ar_model import AutoReg

import jaxseg as js
from benchmarks.studies import NINE
from tests.designs import sample

Y = 40 * sample("dyadic") + 1000


def test_least_squares_matches_statsmodels():
    result = js.segment(Y, js.AR())
    assert result.orders.tolist() == [1, 2, 2]
    assert np.flatnonzero(np.isnan(result.residuals)).tolist() == list(range(10))
    for segment in result.segments:
        first = max(segment.start, 10)
        reference = AutoReg(Y[first - segment.order : segment.stop], segment.order).fit()
        *coefficients, sigma = segment.params.values()
        np.testing.assert_allclose(coefficients, reference.params, rtol=1e-8)
        np.testing.assert_allclose(list(segment.stderr.values())[:-1], reference.bse, rtol=1e-8)
        np.testing.assert_allclose(sigma**2, reference.sigma2, rtol=1e-8)
        np.testing.assert_allclose(
            result.residuals[first : segment.stop], reference.resid, atol=1e-7
        )


def test_yule_walker_matches_statsmodels():
    result = js.segment(Y, js.AR(estimator="yw"))
    for segment in result.segments:
        part = Y[segment.start : segment.stop]
        reference = yule_walker(part, segment.order, method="mle", inv=True, result_object=True)
        intercept, *slopes, sigma = segment.params.values()
        np.testing.assert_allclose(slopes, reference.rho, rtol=1e-8)
        np.testing.assert_allclose(sigma, reference.sigma, rtol=1e-8)
        np.testing.assert_allclose(intercept, part.mean() * (1 - reference.rho.sum()), rtol=1e-8)
        errors = sigma * np.sqrt(np.diag(reference.Rinv) / len(part))
        np.testing.assert_allclose(list(segment.stderr.values())[1:-1], errors, rtol=1e-8)
        last = segment.stop - 1
        predicted = intercept + slopes @ Y[last - 1 : last - 1 - segment.order : -1]
        assert result.residuals[last] == pytest.approx(Y[last] - predicted)


def test_standard_errors_match_the_spread_of_the_estimates():
    table = js.segment_batch(sample("none", 400) + 3, js.AR(1), n_breaks=0).to_frame()
    for name in ("intercept", "ar1", "sigma"):
        assert table[name].std() == pytest.approx(table[f"{name}_se"].mean(), rel=0.12)


@pytest.mark.parametrize("estimator", ["ls", "yw"])
def test_the_criterion_is_the_sum_of_its_terms(estimator):
    result = js.segment(Y, js.AR(estimator=estimator))
    explained = len(Y) - 10 * (estimator == "ls")
    total = sum(segment.cost for segment in result.segments) + np.log(2) + 3 * np.log(explained)
    assert result.criterion == pytest.approx(total, abs=1e-6)


def test_labels_reach_the_table_and_the_summary():
    index = pd.date_range("2020-01-01", periods=len(Y))
    result = js.segment(pd.Series(Y, index, name="load"))
    assert result.dates.equals(index[result.breaks])
    table = result.to_frame()
    assert table["first"].tolist() == [index[0], *result.dates]
    assert table["last"].tolist() == [*index[result.breaks - 1], index[-1]]
    assert list(table)[4:9] == ["order", "intercept", "intercept_se", "ar1", "ar1_se"]
    assert list(table)[9:13] == ["ar2", "ar2_se", "sigma", "sigma_se"]
    assert result.summary().startswith("load: 2 breaks in 1,024 observations")
    assert f"start at {result.dates[0].date()}, {result.dates[1].date()}" in result.summary()
    assert result.by_count().loc[2, "dates"] == result.dates.tolist()


def test_a_result_is_independent_of_its_input():
    y = Y.copy()
    result = js.segment(y)
    np.testing.assert_array_equal(y, Y)
    y[:] = 0
    result.breaks[:] = 0
    pd.testing.assert_frame_equal(result.to_frame(), js.segment(Y).to_frame())


def test_a_result_can_cross_to_another_process():
    result = js.segment(Y)
    assert pickle.loads(pickle.dumps(result)).summary() == result.summary()


@pytest.mark.parametrize(
    ("n", "max_order", "min_size"),
    [(9, 0, 9), (60, 3, 10), (150, 7, 15), (200, 10, 20), (999, 10, 20)],
)
def test_defaults_shrink_for_short_series(n, max_order, min_size):
    result = js.segment(Y[:n], js.AR())
    assert (result.model.max_order, result.min_size) == (max_order, min_size)


@pytest.mark.parametrize("name", NINE)
def test_the_designs_are_mostly_right(name):
    # A quick guard. benchmarks/accuracy.py holds the measurement.
    study = js.study(name, reps=60, margin=50)
    assert study.replicates["correct"].mean() >= (0.75 if name == "persistence" else 0.9)


def test_a_result_that_was_examined_can_still_be_pickled():
    y = np.random.default_rng(0).standard_normal(300) + 4 * (np.arange(300) > 150)
    result = js.segment(y)
    summary = result.summary()
    assert pickle.loads(pickle.dumps(result)).summary() == summary


@pytest.mark.parametrize("root", [0.5, 1.05])
def test_an_explosive_segment_has_a_note_in_place_of_a_mean(root):
    y = np.convolve(np.random.default_rng(0).normal(size=100), root ** np.arange(100))[:100]
    summary = js.segment(y, js.AR(1), n_breaks=0).summary()
    assert ("explosive" in summary) == (root > 1)
    assert ("the segment's mean is" in summary) == (root < 1)
