"""Intervals, robustness and the checks of residuals."""

import numpy as np
import pytest
from scipy import stats
from statsmodels.stats.diagnostic import acorr_ljungbox

import jaxseg as js
from tests.designs import is_correct, sample

Y = sample("flips")


@pytest.mark.parametrize(
    ("design", "model"),
    [
        (js.simulate.design("flips", n=512), js.AR(2)),
        (js.simulate.design("mean_shift", n=720, rho=0.3, sigma=0.4), js.MeanShift()),
        (js.simulate.design("var", n=300, delta=0.4, channels=2), js.VAR(1)),
    ],
    ids=["ar", "mean", "var"],
)
def test_intervals_cover_about_as_often_as_they_say(design, model):
    # A quick guard, at a level where both too wide and too narrow would show.
    runs = js.study(design, model, 150 // len(design.breaks), level=0.7).replicates
    assert 0.6 < runs["coverage"].mean() < 0.88


def test_intervals_allow_for_many_parameters_and_for_lags_that_were_left_out():
    # The first segment's lag is too faint to be chosen, and the second has 24 parameters.
    runs = js.study("var", js.VAR(1), 64, level=0.9).replicates
    assert runs["coverage"].mean() > 0.78


def test_the_interval_for_a_normal_mean_matches_its_limit():
    # With a shift d in unit noise, d^2 times the error has its 95% quantile at 7.69.
    y = sample("ar1", n=20_000) + 0.25 * (np.arange(20_000) >= 10_000)
    result = js.segment(y, js.AR(0), n_breaks=1, step=50)
    shift = np.diff([segment.params["intercept"] for segment in result.segments]).item()
    assert np.ptp(result.confint(0.9)) == pytest.approx(2 * 7.69 / shift**2, rel=0.15)


def test_intervals_are_seeded_nested_and_shown():
    result = js.segment(Y)
    narrow, wide = result.confint(0.5), result.confint(0.99)
    np.testing.assert_array_equal(js.segment(1e6 * Y + 3).confint(0.5), narrow)
    ends = np.column_stack([wide[:, 0], narrow[:, 0], result.breaks, narrow[:, 1], wide[:, 1]])
    assert (np.diff(ends, axis=1) >= 0).all()
    assert (np.ptp(wide, axis=1) > np.ptp(narrow, axis=1)).all()
    low, high = result.confint()[0]
    assert f"90% interval: {low} to {high}" in result.summary()
    assert result.to_frame().loc[1, ["start_low", "start_high"]].tolist() == [low, high]
    assert js.segment(sample("none")).confint().shape == (0, 2)


def test_a_sharp_break_has_an_interval_of_one_point():
    assert js.segment(np.repeat([0, 5], 100)).confint().tolist() == [[100, 100]]


@pytest.mark.parametrize("level", [0, 1, 90, np.nan, "high"])
def test_a_bad_level_is_refused(level):
    with pytest.raises(ValueError, match="level must be a number between 0 and 1"):
        js.segment(Y).confint(level)


def spiked(batch):
    rng, batch = np.random.default_rng(0), batch.copy()
    for y in batch:
        y[rng.choice(len(y), 5, replace=False)] += 10 * y.std() * rng.choice([-1, 1], 5)
    return batch


@pytest.mark.parametrize("model", [js.AR(), js.MeanShift(), js.VAR(1)], ids=repr)
def test_spikes_and_heavy_tails_are_not_breaks(model):
    heavy = sample("ar1", 15, n=1024, noise=js.simulate.StudentT(3))
    batch = np.vstack([heavy, spiked(sample("ar1", 15, n=1024, phi=0.9))])
    assert (js.segment_batch(batch, model, robust=True).n_breaks > 0).sum() <= 4
    assert (js.segment_batch(batch, model).n_breaks > 0).sum() >= 10


@pytest.mark.parametrize("name", ["dyadic", "variance"])
def test_true_breaks_survive_robustness(name):
    results = js.segment_batch(spiked(sample(name, 20)), robust=True)
    assert sum(is_correct(name, result.breaks) for result in results) >= 17


def test_robustness_keeps_counts_as_counts():
    counts = np.random.default_rng(0).poisson(0.3, (40, 600))
    results = js.segment_batch(counts, robust=True)
    assert set(results[0].cleaned) <= set(counts[0])
    assert (results.n_breaks > 0).sum() <= (js.segment_batch(counts, js.AR()).n_breaks > 0).sum()


def test_a_robust_result_is_the_exact_one_of_its_cleaned_series():
    y = Y.copy()
    y[[100, 700]] += [25, -30]
    result = js.segment(y, robust=True)
    plain = js.segment(result.cleaned, js.AR())
    assert result.exact
    assert result.breaks.tolist() == plain.breaks.tolist()
    assert result.criterion == pytest.approx(plain.criterion)
    assert {100, 700} <= set(result.outliers)
    assert np.abs(result.cleaned - Y).max() < 5
    assert js.segment_batch([y], robust=True)[0].summary() == result.summary()


def test_a_series_is_cleaned_alike_alone_and_among_others():
    batch = [*spiked(sample("dyadic", 4)), np.ones(1024), np.round(Y), *spiked(sample("short", 2))]
    batch += [y[:300] for y in batch[3:]]
    for y, among in zip(batch, js.segment_batch(batch, js.AR(), robust=True), strict=True):
        alone = js.segment(y, js.AR(), robust=True)
        np.testing.assert_array_equal(among.outliers, alone.outliers)
        np.testing.assert_allclose(among.cleaned, alone.cleaned, atol=1e-9)
        assert among.criterion == pytest.approx(alone.criterion)


@pytest.mark.parametrize("y", [np.zeros(80), [1.0, 2.0, 4.0], np.arange(90) % 2])
def test_robustness_with_nothing_to_clip(y):
    assert js.segment(y, robust=True).n_breaks == 0


def test_diagnostics_match_statsmodels():
    result = js.segment(sample("none"), js.AR(1))
    found, errors = result.diagnostics(), result.residuals[1:]
    reference = acorr_ljungbox(errors, [found.lags], model_df=1).iloc[0]
    assert found.portmanteau == pytest.approx(reference["lb_stat"])
    assert found.pvalue == pytest.approx(reference["lb_pvalue"])
    assert found.kurtosis == pytest.approx(stats.kurtosis(errors, fisher=False))
    assert found.hints == ()


@pytest.mark.parametrize(
    ("design", "hint"),
    [
        (js.simulate.design("ar1", n=1024, noise=js.simulate.StudentT(3)), "robust=True"),
        (js.simulate.Design(js.simulate.ARMA(ma=0.9)), "higher max_order"),
        (js.simulate.Design(js.simulate.GARCH(0.05, 0.2, 0.75)), "SV model"),
    ],
    ids=range(3),
)
def test_the_summary_says_what_to_try(design, hint):
    assert hint in js.segment(sample(design), js.AR(1), n_breaks=0).summary()


@pytest.mark.parametrize("step", [30, 1e5])
def test_a_huge_step_in_heavy_tails_is_placed_exactly(step):
    y = np.random.default_rng(4).standard_t(3, 200) + step * (np.arange(200) >= 100)
    result = js.segment(y, js.Auto(heavy_tails=True, shared_noise=False))
    assert result.confint().tolist() == [[100, 100]]
