"""The pairwise-likelihood engine. Its tests share compiled code, so they run in one process."""

import functools
import itertools
import math

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from jax.scipy.stats import multivariate_normal
from scipy import integrate, linalg, signal, stats

import jaxseg as js
from jaxseg._contract.series import Shape
from jaxseg._families.gradient import optimiser, pool
from jaxseg._families.gradient.sandwich import Sandwich
from jaxseg._families.pairwise import volatility
from jaxseg._families.pairwise.calibration import calibration_along
from jaxseg._families.pairwise.likelihood import PairData
from tests.designs import sample
from tests.search.test_devices import assert_exports_for_cuda

pytestmark = pytest.mark.optimised

PAIRWISE = js.VAR(likelihood="pairwise")
A = np.array([[0.5, 0.3], [-0.2, 0.4]])
NOISE = np.array([[1.0, 0.4], [0.4, 2.0]])
Y = sample(js.simulate.Design([js.simulate.VAR(A, NOISE), js.simulate.VAR(-A)], [250], 500))
RETURNS = sample(js.simulate.Design([js.simulate.SV(0.7, 0.6, s) for s in (1, 4)], [400], 800))


def pair_data(model, y):
    return PairData(model._settle(Shape(*y.shape), None)[1], y)


def log_likelihood(data, family, natural):
    return (data.sums(family, [(0, len(data.z))]) @ data.weights(family, natural)).item()


@pytest.mark.parametrize("kind", [js.VAR, js.VMA])
def test_gaussian_pairs_match_scipy(kind):
    data, mean = pair_data(kind(1, max_lag=2, calibration="sandwich"), Y[:30]), [0.2, -0.1]
    if kind is js.VAR:
        variance = linalg.solve_discrete_lyapunov(A, NOISE)
        lagged = [variance, A @ variance, A @ A @ variance]
    else:
        lagged = [NOISE + A @ NOISE @ A.T, A @ NOISE, 0 * A]
    expected = 0
    for lag, r, s in np.ndindex(3, 2, 2):
        if lag or r < s:
            between = lagged[lag][r, s]
            covariance = [[lagged[0][r, r], between], [between, lagged[0][s, s]]]
            pairs = np.column_stack([data.z[lag:, r], data.z[: 30 - lag, s]])
            expected += (
                stats.multivariate_normal([mean[r], mean[s]], covariance).logpdf(pairs).sum()
            )
    natural = np.array([*mean, *A.ravel(), 1, 2**0.5, 0.4 / 2**0.5])
    assert log_likelihood(data, data.pairs.family, natural) == pytest.approx(expected)


def integrated(first, second, spread, correlation):
    grid = np.linspace(-7, 7, 301) * spread
    hidden = stats.multivariate_normal(
        cov=spread**2 * np.array([[1, correlation], [correlation, 1]])
    )
    density = hidden.pdf(np.stack(np.meshgrid(grid, grid, indexing="ij"), axis=-1))
    density *= np.outer(*(stats.norm.pdf(y, scale=np.exp(grid)) for y in (first, second)))
    return math.log(integrate.simpson(integrate.simpson(density, x=grid), x=grid))


def test_volatility_pairs_match_numerical_integration():
    values = np.array([0.01, 0.7, 4.0])
    with jax.enable_x64(True):
        table = volatility.pair_log_density(np.log(values), np.log(values), np.full(2, 0.5), 0.8)
    expected = [[integrated(a, b, 0.5, 0.8) for b in values] for a in values]
    np.testing.assert_allclose(table, expected, atol=1e-3)

    data = pair_data(js.SV(), RETURNS[:40, None])
    pairs = itertools.pairwise(data.z[:, 0] / 1.3)
    expected = sum(integrated(a, b, 0.5, 0.8) - 2 * math.log(1.3) for a, b in pairs)
    found = log_likelihood(data, data.pairs.family, np.array([1.3, 0.8, 0.6]))
    assert found == pytest.approx(expected, abs=0.02)


def test_the_printed_criterion_matches_a_direct_sum_that_drops_straddling_pairs():
    y = RETURNS[370:430]
    result = js.segment(y, js.SV(calibration="paper"), n_breaks=1)
    expected = 2 * math.log(60)
    for part in result.segments:
        sigma, phi, sigma_eta = part.params.values()
        pairs = itertools.pairwise(y[part.start : part.stop] / sigma)
        spread = sigma_eta / 2 / math.sqrt(1 - phi**2)
        fit = sum(integrated(a, b, spread, phi) - 2 * math.log(sigma) for a, b in pairs)
        expected += 1.5 * math.log(part.stop - part.start) - fit / 2
    assert result.criterion == pytest.approx(expected, abs=0.05)


@pytest.mark.parametrize(("model", "y"), [(PAIRWISE, Y), (js.SV(), RETURNS[:, None])], ids=range(2))
def test_gradients_match_finite_differences_and_the_fit_exports_for_cuda(model, y):
    data = pair_data(model, y)
    family, sums = data.pairs.family, data.sums(data.pairs.family, [(0, 200)])
    theta = family.starts(data.z, 1, data.constants)[0] + 0.1
    steps = np.eye(len(theta))
    thetas = theta + 1e-6 * np.vstack([0 * theta, steps, -steps])
    found = optimiser.minimise(
        family, data.constants, sums.repeat(len(thetas), 0), thetas, steps, 1
    )
    slopes = np.subtract(*np.split(found.loss[1:], 2)) / 2e-6
    np.testing.assert_allclose(found.gradient[0], slopes, rtol=1e-4, atol=1e-4)

    def fit(*arguments):
        return tuple(optimiser.minimise_together(family, *arguments))

    with jax.enable_x64(True):
        assert_exports_for_cuda(fit, sums, thetas[:1], steps, data.constants, 5)


@pytest.mark.parametrize("calibration", ["sandwich", "paper"])
def test_the_pruned_search_agrees_with_fitting_every_segment(calibration):
    model, n, least = js.VAR(structure="diagonal", trend="c", calibration=calibration), 64, 16
    regimes = [
        js.simulate.VAR(a * np.eye(2), s * np.eye(2)) for a, s in [(0.7, 1), (-0.6, 50), (0, 1)]
    ]
    found = 0
    for y in sample(js.simulate.Design(regimes, [22, 43], n), 4):
        result = js.segment(y, model, min_size=least, penalty=2.0)
        fits = pool.Pool(pair_data(model, y))
        fits.calibration = result.shared["calibration"]
        edges = [0, *range(least, n - least + 1), n]
        windows = [(a, b) for a, b in itertools.combinations(edges, 2) if b - a >= least]
        fits.sketch(windows)
        fits.fit(windows, [], thorough=True)

        @functools.cache
        def best(stop, fits=fits, windows=windows):
            options = [
                (best(a)[0] + 2 + fits.total([(a, b)]), [*best(a)[1], a])
                for a, b in windows
                if b == stop and a
            ]
            return min([(fits.total([(0, stop)]), []), *options])

        assert result.breaks.tolist() == best(n)[1]
        assert not result.exact
        found += result.n_breaks
    assert found >= 4


def test_the_default_ignores_units_offsets_and_the_order_of_channels():
    plain = js.segment(Y, PAIRWISE)
    assert plain.n_breaks == 1
    ((low, high),) = plain.confint(0.99)
    assert low <= 250 <= high < low + 80
    batch = js.segment_batch([Y * [1e-4, 1e5] + [3, -1e6], Y[:, ::-1]], PAIRWISE)
    assert batch.breaks.tolist() == [plain.breaks.tolist()] * 2
    assert not batch.exact
    assert plain.by_count(2)["excess"].idxmin() == 1


def test_the_engines_agree(kernel, monkeypatch):
    expected = js.segment(Y, PAIRWISE)
    monkeypatch.setenv("JAXSEG_ENGINE", "jax")
    assert js.segment(Y, PAIRWISE).breaks.tolist() == expected.breaks.tolist()


def test_sandwich_errors_match_the_spread_of_the_estimates():
    batch = sample(js.simulate.Design(js.simulate.VAR(A, NOISE, 5), n=500), 100)
    model = js.VAR(structure="free", min_order=1)
    table = js.segment_batch(batch, model, min_size=500).to_frame()
    for name, true in {"mean[0]": 5, "ar1[0,1]": 0.3, "sigma[1]": 2**0.5}.items():
        assert table[name].mean() == pytest.approx(true, abs=0.03)
        assert table[name].std() == pytest.approx(table[f"{name}_se"].mean(), rel=0.25)


@pytest.mark.parametrize("structure", ["exchangeable", "diagonal", "free"])
def test_with_one_channel_every_structure_is_the_plain_autoregression(structure):
    y = sample(js.simulate.Design(js.simulate.ARMA(0.8, sigma=3), n=500))
    (fitted,) = js.segment(y, js.VAR(structure=structure, min_order=1), n_breaks=0).segments
    slope = np.corrcoef(y[1:], y[:-1])[0, 1]
    assert fitted.params["ar1[0,0]"] == pytest.approx(slope, abs=0.005)
    assert fitted.params["sigma[0]"] == pytest.approx(y.std() * (1 - slope**2) ** 0.5, rel=0.01)


def test_a_moving_average():
    regimes = [js.simulate.VMA(sign * 0.7 * np.eye(2)) for sign in (1, -1)]
    result = js.segment(sample(js.simulate.Design(regimes, [300], 600)), js.VMA())
    np.testing.assert_allclose(result.breaks, [300], atol=15)
    signs = [segment.params["ma1[0,0]"] for segment in result.segments]
    np.testing.assert_allclose(signs, [0.7, -0.7], atol=0.3)


def test_a_fit_that_did_not_converge_is_reported(monkeypatch):
    monkeypatch.setattr(pool, "_MOST_EVALUATIONS", 1)
    result = js.segment(Y, PAIRWISE, n_breaks=0)
    assert not result.segments[0].converged
    assert "did not converge" in result.summary()


def test_the_papers_breaks_in_the_pmi(data):
    y = pd.read_csv(data / "pmi.csv", index_col=0).iloc[:811].diff().iloc[1:]
    result = js.segment(y, js.VAR(calibration="paper"), min_size=81)
    np.testing.assert_allclose(result.breaks, [168, 432], atol=2)


def test_volatility_with_exact_zeros_and_in_any_units():
    plain = js.segment(RETURNS, js.SV())
    np.testing.assert_allclose(plain.breaks, [400], atol=15)
    assert js.segment(1e-5 * RETURNS + 1, js.SV()).breaks.tolist() == plain.breaks.tolist()
    scales = [segment.params["sigma"] for segment in plain.segments]
    np.testing.assert_allclose(scales, [1, 4], rtol=0.25)
    ((low, high),) = plain.confint(0.99)
    assert low <= 400 <= high
    with_zeros = np.where(np.arange(800) % 20, RETURNS, 0)
    np.testing.assert_allclose(js.segment(with_zeros, js.SV()).breaks, [400], atol=15)


def test_volatility_clusters_are_not_breaks():
    batch = sample(js.simulate.Design(js.simulate.GARCH(0.05, 0.15, 0.8), n=800), 8)
    assert (js.segment_batch(batch, js.SV()).n_breaks > 0).sum() <= 2
    assert (js.segment_batch(batch, js.AR()).n_breaks > 0).sum() >= 6


def test_a_change_in_the_dynamics_of_volatility_alone():
    np.testing.assert_allclose(js.segment(sample("sv"), js.SV("common")).breaks, [500], atol=50)


class Persistence(js.PairwiseModel):
    names = ("phi", "sd")

    def constrain(self, free):
        return jnp.stack([jnp.tanh(free[0]), jnp.exp(free[1])])

    def pair_log_density(self, params, later, earlier, lag, channels):
        correlation = params[0] ** lag
        covariance = params[1] ** 2 * jnp.array([[1, correlation], [correlation, 1]])
        return multivariate_normal.logpdf(jnp.stack([later, earlier]), jnp.zeros(2), covariance)


@pytest.mark.parametrize("model", [js.SV(), PAIRWISE, Persistence()], ids=["sv", "var", "own"])
def test_many_breaks_do_not_hide_each_other(model):
    lengths = [130, 90, 110, 100, 80, 120, 100, 90, 100, 100]
    y = np.repeat([1, 4] * 5, lengths) * np.random.default_rng(0).standard_normal(sum(lengths))
    result = js.segment(y, model)
    np.testing.assert_allclose(result.breaks, np.cumsum(lengths)[:-1], atol=15)
    # Independent observations of one channel are each counted twice.
    assert result.shared["calibration"] == pytest.approx(2, abs=0.7)


def test_a_break_is_judged_by_the_scores_in_its_own_direction():
    shocks = np.random.default_rng(0).standard_normal((2, 20_000, 2))
    # The long-run variances are 100 and 1.
    scores = np.stack([signal.lfilter([1], [1, -0.9], shocks[..., 0]), shocks[..., 1]], axis=-1)
    sandwiches = [Sandwich(one, np.eye(2), np.zeros(2, bool)) for one in scores]
    slow, quick = (calibration_along(sandwiches, list(7 * scores[..., [j]]), 1) for j in range(2))
    near = (1 + 2 * 0.9) / (1 - 0.9**2)
    # One parameter and a position cost 3/2 log n, where two and a position cost 4/2.
    assert slow == pytest.approx((near + 1.5 * (100 - near)) * 3 / 4, rel=0.2)
    assert quick < 2


@pytest.mark.parametrize(
    ("regime", "n", "rows"),
    [
        (js.simulate.GARCH(0.01, 0.08, 0.91), 1000, [1, 4, 12]),
        (js.simulate.VAR(0.1 * np.eye(4), 0.3 * np.eye(4) + 0.7), 200, [3, 8]),
    ],
    ids=["variance varies most", "crude classes win"],
)
def test_steady_series_whose_mean_calibration_would_allow_a_break(regime, n, rows):
    batch = sample(js.simulate.Design(regime, n=n), 13, seed=11)[rows]
    assert not js.segment_batch(list(batch), PAIRWISE).n_breaks.any()


def test_the_financial_crisis_is_a_segment(data):
    returns = pd.read_csv(data / "sp500_daily.csv", index_col=0, parse_dates=True)["log_return"]
    wildest = js.segment(returns["2003":"2009"], js.SV()).to_frame(None).nlargest(1, "sigma")
    assert pd.Timestamp("2007-06") < wildest["first"].item() < pd.Timestamp("2008-10")
    assert wildest["last"].item() > pd.Timestamp("2008-12")


def test_a_users_model_gets_everything(tmp_path):
    y = sample(js.simulate.Design([js.simulate.ARMA(0.7), js.simulate.ARMA(-0.7)], [120], 250))
    result = js.segment_batch([y], Persistence())[0]
    np.testing.assert_allclose(result.breaks, [120], atol=10)
    np.testing.assert_allclose(result.to_frame()["phi"], [0.7, -0.7], atol=0.2)
    assert result.plot().axes
    result.save(tmp_path / "own.json")
    assert js.load(tmp_path / "own.json", Persistence()).summary() == result.summary()
    with pytest.raises(ValueError, match="pass model=Persistence"):
        js.load(tmp_path / "own.json")
