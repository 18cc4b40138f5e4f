import functools
import itertools
import math

import numpy as np
import pandas as pd
import pytest
from scipy.linalg import toeplitz
from statsmodels.tsa.arima_process import arma_acovf

import jaxseg as js
from jaxseg._families.levels.noise import ARNoise, LagSums
from tests.designs import sample

SHIFTS = sample("mean_shift", rho=0.6, sigma=0.2, n=720)
EXAMPLE_BREAKS = [222, 311, 711, 888, 1200, 1466]
TRUE = list(js.simulate.design("mean_shift", n=720).breaks)


def splits(n, least, start=0):
    yield ()
    for position in range(start + least, n - least + 1):
        yield from ((position, *rest) for rest in splits(n, least, position))


@pytest.mark.parametrize("phi", [(0.6,), (0.3, -0.5)])
def test_agrees_with_enumeration_of_generalised_least_squares(engine, phi):
    n, found = 24, 0
    for y in sample(js.simulate.mean_shift([0, 5, -1], [8, 15], n, phi), 8):
        result = js.segment(y, js.MeanShift(phi), min_size=4)
        covariance = toeplitz(arma_acovf([1, *-np.array(phi)], [1], n, result.shared["sigma"] ** 2))

        @functools.cache
        def cost(start, stop, y=y, covariance=covariance):
            part, block = y[start:stop], covariance[start:stop, start:stop]
            weights = np.linalg.solve(block, np.ones(len(part)))
            errors = part - weights @ part / weights.sum()
            volume = np.linalg.slogdet(2 * np.pi * block)[1]
            return (errors @ np.linalg.solve(block, errors) + volume + math.log(len(part))) / 2

        def criterion(breaks, cost=cost):
            fits = sum(itertools.starmap(cost, itertools.pairwise([0, *breaks, n])))
            noise = math.log(len(phi)) + (len(phi) + 1) / 2 * math.log(n)
            return fits + noise + math.log(max(len(breaks), 1)) + (len(breaks) + 1) * math.log(n)

        best = min(splits(n, 4), key=criterion)
        assert result.breaks.tolist() == list(best)
        assert result.criterion == pytest.approx(criterion(best), abs=1e-5)
        found += len(best)
    assert found >= 10


@pytest.mark.parametrize("scale", [1e-6, 1, 1e3, 1e6])
def test_the_published_example(data, scale):
    y = scale * pd.read_csv(data / "ar1seg_example.csv")["value"]
    result = js.segment(y, js.MeanShift.published())
    assert result.shared["rho"] == pytest.approx(0.4336, abs=5e-5)
    assert result.breaks.tolist() == EXAMPLE_BREAKS
    assert js.segment(y, js.MeanShift()).breaks.tolist() == EXAMPLE_BREAKS


@pytest.mark.parametrize(
    "model",
    [js.MeanShift(), js.MeanShift("qn"), js.MeanShift(0.6), js.MeanShift.published(0.6)],
    ids=repr,
)
def test_finds_the_shifts_in_any_units(model):
    plain = js.segment(SHIFTS, model)
    np.testing.assert_allclose(plain.breaks, TRUE, atol=2)
    levels = [segment.params["mean"] for segment in plain.segments]
    np.testing.assert_allclose(levels, [0, 1, 0, 1, 0, 1, 0], atol=0.25)
    moved = js.segment_batch([SHIFTS * 1e-7 + 3, SHIFTS * -1e8], model)
    assert moved.breaks.tolist() == [plain.breaks.tolist()] * 2
    assert moved[1].shared["sigma"] == pytest.approx(1e8 * plain.shared["sigma"])


def test_without_post_processing_a_sharp_shift_has_a_twin(tmp_path):
    y = sample(js.simulate.mean_shift([0, 1], [100], 200, 0.8, 0.02))
    raw = js.segment(y, js.MeanShift.published(0.8, post_process=False))
    assert (raw.breaks.tolist(), raw.exact) == ([100, 101], True)
    assert js.segment(y, js.MeanShift.published(0.8)).breaks.tolist() == [100]
    raw.save(tmp_path / "raw.json")
    assert repr(js.load(tmp_path / "raw.json").model).endswith("refit=False, post_process=False)")
    assert repr(js.MeanShift.published()).endswith("refit=False)")
    with pytest.raises(ValueError, match="leave post_process out"):
        js.MeanShift(post_process=False)


def test_the_contrast_keeps_only_large_shifts():
    y = sample(js.simulate.mean_shift([0, 3, 3.4], [300, 600], 900, 0.3, 0.5))
    assert js.segment(y, js.MeanShift(criterion="contrast")).breaks.tolist() == [300]
    assert js.segment(y, js.MeanShift()).n_breaks == 2


def test_second_order_noise_needs_its_order():
    batch = sample("mean_shift", 10, rho=(0.3, 0.5), sigma=0.1, n=720)
    results = js.segment_batch(batch, js.MeanShift(max_order=3))
    assert (results.n_breaks == 6).sum() >= 9
    assert results[0].shared["rho2"] == pytest.approx(0.5, abs=0.12)
    assert (js.segment_batch(batch, js.MeanShift.published()).n_breaks > 6).sum() >= 5


def test_the_estimates_of_rho_follow_their_formulas():
    y = SHIFTS[:201]
    one, two = np.diff(y), y[2:] - y[:-2]
    expected = np.median(np.abs(two)) ** 2 / np.median(np.abs(one)) ** 2 - 1
    assert js.estimate_rho(y).rho == pytest.approx(expected)

    def qn(x):
        distances = sorted(abs(a - b) for a, b in itertools.combinations(x, 2))
        return distances[math.comb(len(x) // 2 + 1, 2) - 1] ** 2

    plus, minus = qn(y[1:] + y[:-1]), qn(one)
    assert js.estimate_rho(y, "qn").rho == pytest.approx((plus - minus) / (plus + minus))


@pytest.mark.parametrize("method", ["robust", "qn", "cauchy"])
def test_the_standard_error_of_rho_and_the_size_of_its_test(method):
    noise = js.simulate.StudentT(1) if method == "cauchy" else "gaussian"
    found = [js.estimate_rho(y, method) for y in sample("ar1", 150, n=3000, phi=0.5, noise=noise)]
    estimates = np.array([one.rho for one in found])
    assert estimates.mean() == pytest.approx(0.5, abs=0.02)
    assert estimates.std() == pytest.approx(np.mean([one.stderr for one in found]), rel=0.2)
    null = [js.estimate_rho(y, method).pvalue for y in sample("ar1", 150, n=3000, noise=noise)]
    assert 0.1 < np.mean(np.less(null, 0.2)) < 0.3


def test_a_rho_that_cannot_be_estimated():
    steps = np.repeat([0.0, 4.0, 1.0], 40)
    with pytest.raises(ValueError, match="neighbouring values are equal"):
        js.estimate_rho(steps)
    result = js.segment(steps, js.MeanShift.published())
    assert result.breaks.tolist() == js.segment(steps, js.MeanShift()).breaks.tolist() == [40, 80]
    assert "taken as 0" in result.summary()
    assert js.estimate_rho(np.arange(50.0)).clipped


@pytest.mark.parametrize("y", [np.zeros(100), [1.0, 2.0], np.arange(7.0)])
@pytest.mark.parametrize("model", [js.MeanShift(), js.MeanShift.published()], ids=repr)
def test_a_flat_or_tiny_series_has_a_finite_answer(model, y):
    result = js.segment(y, model)
    assert np.isfinite([result.criterion, *result.shared.values()]).all()
    assert result.n_breaks == 0 or np.ptp(y)
    assert result.summary()


@pytest.mark.parametrize("model", [js.MeanShift(), js.MeanShift.published()], ids=repr)
def test_counts(model):
    assert js.segment(SHIFTS, model, n_breaks=4).n_breaks == 4
    assert js.segment(SHIFTS, model, max_breaks=2).n_breaks <= 2
    assert js.segment(SHIFTS, model).by_count(7)["excess"].idxmin() == 6


@pytest.mark.parametrize("rho", [1.0, "median", (0.9, 0.9)])
def test_a_bad_rho_is_refused(rho):
    with pytest.raises(ValueError, match="rho must"):
        js.MeanShift(rho)


@pytest.mark.parametrize(("phi", "edge"), [((0.6,), 1), ((0.5,), 3), ((0.4, 0.2, -0.3), 3)])
def test_the_sums_give_what_generalised_least_squares_leaves(phi, edge):
    z, edges = np.random.default_rng(0).normal(size=60).cumsum(), [0, 2, 25, 26, 29, 60]
    squares, lags = 0.0, []
    for y in np.split(z, edges[1:-1]):
        covariances = arma_acovf([1, *-np.array(phi)], [1], nobs=8 + len(y), sigma2=4)
        weights = np.linalg.inv(toeplitz(covariances[: len(y)]))
        left = y - weights.sum(axis=0) @ y / weights.sum()
        squares += left @ weights @ left
        lags += [left[t - edge : t + 1][::-1] for t in range(edge, len(y))]
    sums = LagSums(z, edges, edge)
    gram, found = sums.about_levels(ARNoise(phi, 2.0))
    np.testing.assert_allclose(gram, np.transpose(lags) @ lags)
    assert (found, sums.rows) == (pytest.approx(squares), len(lags))
