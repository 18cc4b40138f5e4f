"""Trends, seasons, covariates and the full-likelihood VAR."""

import functools
import math

import numpy as np
import pandas as pd
import pytest
from statsmodels.tsa.api import VAR
from statsmodels.tsa.ar_model import AutoReg

import jaxseg as js
from tests.designs import sample
from tests.oracle import Oracle, patchwork

RNG = np.random.default_rng(0)
TIME = np.arange(600.0)
CHANNELS = sample("var", n=600, delta=0.2, channels=3)


class RegressionOracle(Oracle):
    """Responses on fixed columns and their own lags, with diagonal or full noise."""

    def __init__(self, y, fixed, max_order, min_size):
        super().__init__(y.reshape(len(y), -1), max_order, min_size, "ls")
        self.fixed = fixed

    def _fit(self, start, stop):
        rows, c = np.arange(start or self.first, stop), self.y.shape[1]
        size, options = len(rows), [(math.inf, -1)]
        for order in range(self.max_order + 1):
            if size < self.min_size + 2 * c * order:
                break
            x = np.hstack([self.fixed[rows], *(self.y[rows - k] for k in range(1, order + 1))])
            errors = self.y[rows] - x @ np.linalg.lstsq(x, self.y[rows], rcond=None)[0]
            noise = errors.T @ errors / size
            kinds = [(np.diag(np.diag(noise)), c), (noise, c * (c + 1) // 2)][:c]
            for rank, (covariance, free) in enumerate(kinds, 1):
                code = math.log(max(order, 1) * rank) + (c * x.shape[1] + free) / 2 * math.log(size)
                fit = size / 2 * np.linalg.slogdet(2 * math.pi * covariance)[1]
                options.append((code + fit, order))
        return min(options)


def assert_optimal(result, oracle):
    criterion, breaks = oracle.best()
    assert result.breaks.tolist() == list(breaks)
    assert result.criterion == pytest.approx(criterion, abs=1e-5)
    assert result.orders.tolist() == [order for _, order in oracle.fits(breaks)]
    assert result.exact
    return len(breaks)


def test_a_trend_and_a_covariate_agree_with_enumeration(engine):
    found = 0
    for seed in range(15):
        x = np.random.default_rng(seed).standard_normal(36)
        y = patchwork(seed, 36) + 2 * x * (TIME[:36] > 20)
        result = js.segment(y, js.AR(2, trend="ct"), exog=x, min_size=7)
        fixed = np.column_stack([np.ones(36), TIME[:36], x])
        found += assert_optimal(result, RegressionOracle(y, fixed, 2, 7))
    assert found >= 10


def test_no_intercept_agrees_with_enumeration(kernel):
    for seed in range(10):
        y = patchwork(seed, 30)
        result = js.segment(y, js.AR(2, trend="n"), min_size=6)
        assert_optimal(result, RegressionOracle(y, np.zeros((30, 0)), 2, 6))


def test_var_agrees_with_enumeration(engine):
    found = 0
    for seed in range(15):
        y = np.column_stack([patchwork(seed, 40), patchwork(seed + 100, 40)]) @ [[1, 0.7], [0, 1]]
        result = js.segment(y, js.VAR(1), min_size=8)
        found += assert_optimal(result, RegressionOracle(y, np.ones((40, 1)), 1, 8))
    assert found >= 10


def test_the_bounds_lose_nothing_on_a_longer_series(engine):
    y = np.column_stack([patchwork(seed, 240, pieces=4) for seed in (1, 2)])
    oracle = RegressionOracle(y, np.ones((240, 1)), 1, 45)

    @functools.cache
    def best(stop):
        starts = range(46, stop - 44)
        return min(
            [oracle.fit(0, stop)[0], *(best(s) + 5 + oracle.fit(s, stop)[0] for s in starts)]
        )

    result = js.segment(y, js.VAR(1), min_size=45, penalty=5.0)
    assert result.n_breaks > 1
    assert result.criterion == pytest.approx(best(240), abs=1e-5)


def test_estimates_match_statsmodels():
    x = pd.DataFrame(RNG.standard_normal((600, 2)), columns=["rain", "sun"])
    y = sample("none", n=600) + 0.05 * TIME + 3 * x["rain"] + 500
    (segment,) = js.segment(y, js.AR(1, trend="ct"), exog=x, n_breaks=0).segments
    reference = AutoReg(y, 1, exog=x.assign(t=TIME)).fit()
    names = {"intercept": "const", "trend": "t", "beta[rain]": "rain", "ar1": "rain.L1"}
    names["ar1"] = reference.params.index[1]
    for ours, theirs in names.items():
        assert segment.params[ours] == pytest.approx(reference.params[theirs], rel=1e-7)
        assert segment.stderr[ours] == pytest.approx(reference.bse[theirs], rel=1e-7)


def test_var_estimates_match_statsmodels():
    y = sample(js.simulate.Design(js.simulate.VAR([[0.5, 0.3], [-0.2, 0.4]], [[1, 0.6], [0.6, 2]])))
    result = js.segment(y, js.VAR(1))
    (segment,), reference = result.segments, VAR(y).fit(1)
    for r, s in np.ndindex(2, 2):
        assert segment.params[f"ar1[{r},{s}]"] == pytest.approx(reference.coefs[0, r, s])
        assert segment.stderr[f"ar1[{r},{s}]"] == pytest.approx(reference.bse[1 + s, r], rel=0.01)
    assert segment.params["corr[0,1]"] == pytest.approx(reference.resid_corr[0, 1])
    np.testing.assert_allclose(result.residuals[1:], reference.resid, atol=1e-8)


def test_a_steady_trend_and_a_stable_season_are_not_cut_into_steps():
    season = np.tile(4 * RNG.standard_normal(12), 50)
    batch = sample("ar1", 40, n=600, phi=0.4) + 0.02 * TIME + season
    model = js.AR(2, trend="ct", period=12)
    assert (js.segment_batch(batch, model).n_breaks > 0).sum() <= 2
    assert (js.segment_batch(batch - season + 0.08 * TIME, js.AR(0)).n_breaks > 3).all()
    bent = js.segment(batch[0] + 0.1 * np.maximum(TIME - 350, 0), model)
    assert bent.n_breaks == 1
    assert abs(bent.breaks[0] - 350) < 20


def test_each_series_of_a_batch_gets_its_own_covariates():
    x = RNG.standard_normal((3, 200, 1))
    y = x[..., 0] * np.where(TIME[:200] < 120, 3, -3) + RNG.standard_normal((3, 200))
    results = js.segment_batch(y, js.AR(1), exog=x)
    for row in range(3):
        alone = js.segment(y[row], js.AR(1), exog=x[row])
        assert alone.n_breaks == 1
        assert results[row].summary() == alone.summary()
    assert js.segment_batch(y, js.AR(1), exog=x[0]).n_breaks.tolist() == [1, 0, 0]


def test_channels_may_be_rescaled_shifted_and_reordered():
    plain = js.segment(CHANNELS, js.VAR())
    assert plain.n_breaks == 1
    moved = (CHANNELS * [1e-6, -3, 1e7] + [5, 1e5, 0])[:, [2, 0, 1]]
    assert js.segment(moved, js.VAR()).breaks.tolist() == plain.breaks.tolist()
    batch = js.segment_batch(np.stack([CHANNELS, moved]), js.VAR())
    assert batch.breaks.tolist() == [plain.breaks.tolist()] * 2


@pytest.mark.parametrize("model", [js.VAR(), js.VAR(likelihood="pairwise"), js.VMA(), js.SV()])
@pytest.mark.parametrize(
    ("y", "message"),
    [
        (pd.DataFrame(CHANNELS).assign(copy=2 * CHANNELS[:, 1]), "'copy' duplicates '1'"),
        (np.column_stack([CHANNELS, CHANNELS.sum(axis=1)]), "3 is a linear combination of 0, 1, 2"),
        (np.column_stack([CHANNELS, np.full(600, 7)]), "channel 3 is constant"),
        (CHANNELS.T, "looks transposed"),
        (CHANNELS[:4], "4 observations cannot carry the parameters of 3 channels"),
    ],
    ids=range(5),
)
def test_unusable_channels_are_named(model, y, message):
    with pytest.raises(ValueError, match=message):
        js.segment(y, model)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: js.segment(CHANNELS, js.VAR(), min_size=3), "cannot carry a segment's"),
        (lambda: js.segment(RNG.random((900, 70)), js.VAR(1)), "limits are 128 variables"),
        (lambda: js.segment(TIME, exog=TIME[1:]), "a row for each of the 600"),
        (lambda: js.segment(TIME, js.AR(trend="ct"), exog=TIME), "duplicates trend"),
        (lambda: js.segment(TIME, exog=np.where(TIME == 4, np.nan, TIME)), "exog has NaN at .* 4"),
        (lambda: js.segment(pd.Series(TIME), exog=pd.Series(TIME, TIME + 1)), "different indexes"),
        (lambda: js.segment(TIME, js.AR(estimator="yw"), exog=TIME), "does not take exog"),
        (lambda: js.segment(TIME, js.MeanShift.published(), exog=TIME), "does not take exog"),
        (lambda: js.segment(TIME, js.SV(), robust=True), "does not take robust"),
        (lambda: js.segment(TIME, js.VMA(), step=5), "does not take step"),
        (lambda: js.AR(harmonics=2), "give its length with period"),
        (lambda: js.VAR(1, "full", max_lag=2), "needs likelihood='pairwise'"),
    ],
    ids=range(12),
)
def test_bad_settings_are_refused(call, message):
    with pytest.raises(ValueError, match=message):
        call()
