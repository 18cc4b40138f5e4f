"""A fitted result as a design, against the moments of the design that made its series."""

import jax
import numpy as np
import pytest
from scipy import stats

import jaxseg as js
from jaxseg.simulate import ARMA, GARCH, VAR, Design
from tests.example_models import Waits

N, RNG = 2000, np.random.default_rng(0)
TIME, HALVES = np.arange(N), np.repeat([0, 1], N // 2)


def drawn(design, reps=40):
    with jax.enable_x64(True):
        return np.asarray(design.sample(1, reps))


def echo(series):
    """The autocorrelation at lag 1."""
    centred = series - series.mean(axis=-1, keepdims=True)
    return np.mean(centred[..., 1:] * centred[..., :-1]) / centred.var()


def test_without_noise_an_autoregression_follows_its_fitted_equation():
    x = RNG.standard_normal(N)
    y = np.cumsum(0.2 + RNG.standard_normal(N) * (1 + 3 * HALVES) + x)
    result = js.segment(y, js.AR(1, trend="ct"), exog=x)
    design = result.to_design()
    assert (design.breaks, design.n) == (tuple(result.breaks), N) != ((), N)
    quiet = Design(
        design.regimes,
        design.breaks,
        N,
        noise=lambda _, shape: np.zeros(shape),
        observe=design.observe,
    )
    expected = y.copy()
    for segment, regime in zip(result.segments, design.regimes, strict=True):
        intercept, trend, beta, ar, sigma = segment.params.values()
        assert regime.sigma == sigma
        for t in range(max(segment.start, 1), segment.stop):
            expected[t] = intercept + trend * t + beta * x[t] + ar * expected[t - 1]
    np.testing.assert_allclose(drawn(quiet, 1)[0], expected, atol=1e-7)


def test_channels_keep_their_covariance():
    noises = [[[1, 1.6], [1.6, 4]], [[9, -2], [-2, 1]]]
    truth = Design([VAR(0.6 * np.eye(2), noise, mean=[5, -5]) for noise in noises], [1000], N)
    series = drawn(js.segment(drawn(truth, 1)[0], js.VAR(1)).to_design())
    for half, noise in zip(np.split(series, 2, axis=1), noises, strict=True):
        np.testing.assert_allclose(np.cov(half.reshape(-1, 2).T) * (1 - 0.36), noise, rtol=0.2)
        np.testing.assert_allclose(half.mean(axis=(0, 1)), [5, -5], atol=0.6)


def test_the_default_keeps_its_logarithms_season_and_tails():
    curve = 3 + 2 * HALVES + np.sin(2 * np.pi * TIME / 7)
    noise = drawn(Design(ARMA(0.5, sigma=0.3), n=N, noise=js.simulate.StudentT(4)), 1)[0]
    result = js.segment(np.exp(curve + noise), js.Auto(logs=True, season=7, heavy_tails=True))
    errors = np.log(drawn(result.to_design())) - curve
    assert echo(errors) == pytest.approx(0.5, abs=0.06)
    shocks = np.abs(errors[:, 1:] - 0.5 * errors[:, :-1])
    # The law to expect is that of the one series that was fitted. A Gaussian gives 0.20 and 0.99.
    expected = stats.t(*stats.t.fit(noise[1:] - 0.5 * noise[:-1], floc=0)).ppf([0.75, 0.9995])
    np.testing.assert_allclose(np.quantile(shocks, [0.5, 0.999]), expected, rtol=0.15)


def test_the_default_keeps_its_clusters():
    y = drawn(Design(GARCH(0.05, 0.1, 0.85), n=N), 1)[0]
    series = drawn(js.segment(y, js.Auto(clusters=True)).to_design())
    assert series.std() == pytest.approx(y.std(), rel=0.15)
    assert echo(np.abs(series)) == pytest.approx(echo(np.abs(y)), abs=0.06)
    assert echo(np.abs(series)) > 0.08


STICKY = np.maximum.accumulate(TIME * (RNG.random(N) < 0.4))
TALLIES = {
    "overdispersed": (js.Counts(), RNG.negative_binomial(2, 2 / (4 + 8 * HALVES))),
    "amounts": (js.Counts(), RNG.gamma(2, 1 + 3 * HALVES) * (RNG.random(N) < 0.3)),
    "events with a memory": (None, 5 + 2 * (RNG.random(N) < 0.2 + 0.5 * HALVES)[STICKY]),
}


@pytest.mark.parametrize("name", TALLIES)
def test_counts_events_and_amounts_keep_their_law(name):
    model, y = TALLIES[name]
    series = drawn(js.segment(y, model).to_design())
    assert series.min() == y.min()
    for fresh, seen in zip(np.split(series, 2, axis=1), np.split(y, 2), strict=True):
        assert fresh.mean() == pytest.approx(seen.mean(), rel=0.05)
        assert fresh.std() == pytest.approx(seen.std(), rel=0.1)
        assert np.mean(fresh == y.min()) == pytest.approx(np.mean(seen == y.min()), abs=0.04)
        assert echo(fresh) == pytest.approx(echo(seen), abs=0.1)


def test_a_model_with_no_process_says_so():
    with pytest.raises(ValueError, match="no process to simulate"):
        js.segment(RNG.exponential(size=15), Waits()).to_design()
