"""The built-in models that are fitted by gradient, against independent fits."""

import math

import jax
import numpy as np
import pytest
from scipy import optimize, signal, stats
from statsmodels.tsa.arima.model import ARIMA

import jaxseg as js

pytestmark = pytest.mark.optimised


def arma(seed, phi, n=500):
    return signal.lfilter([1, 0.3], [1, -phi], np.random.default_rng(seed).standard_normal(n))


def garch(seed, n=1000):
    y, variance = np.random.default_rng(seed).standard_normal(n), 1.0
    for t in range(n):
        y[t] *= math.sqrt(variance)
        variance = 0.1 + 0.1 * y[t] ** 2 + 0.8 * variance
    return y


def garch_variances(params, errors):
    omega, alpha, beta = params
    variances = [omega / (1 - alpha - beta)]
    for error in errors[:-1]:
        variances.append(omega + alpha * error**2 + beta * variances[-1])
    return np.array(variances)


@pytest.mark.parametrize(
    ("ar", "ma"),
    [([], []), ([], [-0.99]), ([0.5, -0.3], [0.9]), ([0.9], [0.5, 0.2, -0.1]), ([0.5], [-0.5])],
)
def test_the_arma_likelihood_is_that_of_a_kalman_filter(ar, ma):
    y, model = arma(0, 0.5, 100), js.ARMA(len(ar), len(ma))
    expected = ARIMA(y, order=(model.p, 0, model.q)).loglikeobs(np.r_[0.2, ar, ma, 1.5**2])
    with jax.enable_x64(True):
        found = jax.jit(lambda params: model.log_density(params, y))(np.r_[0.2, ar, ma, 1.5])
        assert np.asarray(found) == pytest.approx(expected, abs=1e-7)


def test_any_free_parameters_are_stationary_and_invertible():
    with jax.enable_x64(True):
        free = 2 * np.random.default_rng(0).standard_normal((50, 8))
        for params in np.asarray(jax.jit(jax.vmap(js.ARMA(3, 3).constrain))(free)):
            assert np.abs(np.roots([1, *-params[1:4]])).max() < 1
            assert np.abs(np.roots([1, *params[4:7]])).max() < 1


def test_arma_estimates_are_those_of_statsmodels():
    y = 40 + 5 * arma(1, 0.6, 1000)
    result, reference = js.segment(y, js.ARMA()), ARIMA(y, order=(1, 0, 1)).fit()
    (segment,) = result.segments
    assert list(segment.params) == ["mean", "ar1", "ma1", "sigma"]
    expected = [*reference.params[:3], reference.params[3] ** 0.5]
    assert list(segment.params.values()) == pytest.approx(expected, abs=0.02)
    assert list(segment.stderr.values())[:3] == pytest.approx(reference.bse[:3], rel=0.3)
    assert result.criterion == pytest.approx(3 * math.log(1000) - reference.llf, abs=0.01)
    assert result.residuals == pytest.approx(reference.resid, abs=0.05)


def test_garch_estimates_are_those_of_scipy():
    y = 0.05 + 0.01 * garch(2)
    result = js.segment(y, js.GARCH())
    (segment,), errors = result.segments, y - result.shared["mean"]
    assert result.shared["mean"] == pytest.approx(0.05, abs=1e-3)

    def loss(params):
        if params[1] + params[2] >= 1 or min(params) < 0:
            return math.inf
        return -stats.norm.logpdf(errors, 0, garch_variances(params, errors) ** 0.5).sum()

    best = optimize.minimize(loss, [1e-5, 0.1, 0.8], method="Nelder-Mead")
    found = list(segment.params.values())
    assert found == pytest.approx(best.x, rel=0.05)
    assert result.criterion == pytest.approx(best.fun + 2.5 * math.log(1000), abs=0.01)
    assert result.residuals == pytest.approx(errors / garch_variances(found, errors) ** 0.5)


@pytest.mark.parametrize(
    ("model", "y"),
    [
        (js.ARMA(), np.r_[arma(3, 0.7), arma(4, 0)]),
        (js.GARCH(), garch(3) * np.repeat([1, 3], 500)),
    ],
    ids=["ARMA", "GARCH"],
)
def test_a_change_is_found_in_any_units(model, y):
    result = js.segment(y, model)
    assert result.breaks == pytest.approx([500], abs=50)
    ((low, high),) = result.confint(0.99)
    assert low <= 500 <= high < low + 250
    for scale, offset in [(1e-7, 0), (1e5, -1e9)]:
        moved = js.segment(scale * y + offset, model)
        assert moved.breaks.tolist() == result.breaks.tolist()
        assert moved.criterion - 1000 * math.log(scale) == pytest.approx(result.criterion, abs=0.01)


@pytest.mark.parametrize("model", [js.ARMA(), js.GARCH()], ids=repr)
def test_flat_stretches(model):
    y = garch(4)
    y[400:600] = 0
    assert js.segment(y, model).breaks == pytest.approx([400, 600], abs=2)
    assert js.segment(np.full(1000, 3.0), model).n_breaks == 0


def test_correlated_residuals_suggest_more_lags():
    y = signal.lfilter([1], [1, 0, 0, 0, -0.6], np.random.default_rng(0).standard_normal(1000))
    assert "try a higher p or q" in js.segment(y, js.ARMA(), n_breaks=0).summary()


def test_refusals():
    with pytest.raises(ValueError, match="q must be a whole number from 0 to 4"):
        js.ARMA(1, 5)
    with pytest.raises(ValueError, match="rescale it"):
        js.segment(1e-200 * garch(0), js.GARCH())
