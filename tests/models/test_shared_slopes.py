"""MeanShift with covariates, whose slopes all segments share."""

import math

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import linalg, signal

import jaxseg as js

TIME = np.arange(300)
SLOPES = np.array([1.0, -2.0, 0.5, 0.0, 3.0, 1.0])


def draw(seed, shift, rho=0.0):
    rng = np.random.default_rng(seed)
    x = 5 + rng.standard_normal((300, 6))
    noise = signal.lfilter([1], [1, -rho], rng.standard_normal(300))
    return shift * (TIME >= 150) + x @ SLOPES + noise, x


def test_the_fit_is_generalised_least_squares_with_a_level_for_each_segment():
    y, x = draw(0, 4, rho=0.5)
    result = js.segment(y, js.MeanShift(0.5), exog=x)
    (place,), variance = result.breaks, result.shared["sigma"] ** 2 / (1 - 0.5**2)
    blocks = (variance * linalg.toeplitz(0.5 ** np.arange(size)) for size in (place, 300 - place))
    covariance = linalg.block_diag(*blocks)
    design = np.column_stack([place > TIME, place <= TIME, x])
    expected = sm.GLS(y, design, covariance).fit(cov_type="fixed scale")
    for number, segment in enumerate(result.segments):
        names, columns = ["mean", *(f"beta[{j}]" for j in range(6))], [number, *range(2, 8)]
        found = [[field[name] for name in names] for field in (segment.params, segment.stderr)]
        np.testing.assert_allclose(found, [expected.params[columns], expected.bse[columns]], 1e-6)
    fit = (expected.ssr + np.linalg.slogdet(2 * np.pi * covariance)[1]) / 2
    # Two positions, two levels, and the eight parameters that are shared.
    code = 2 * math.log(300) + math.log(place * (300 - place)) / 2 + 8 / 2 * math.log(300)
    assert result.criterion == pytest.approx(fit + code, abs=1e-4)


def test_a_small_shift_is_found_and_none_is_invented():
    for shift, least in [(0.7, 34), (0, 37)]:
        ys, xs = zip(*(draw(seed, shift) for seed in range(40)), strict=True)
        found = js.segment_batch(ys, js.MeanShift(), exog=list(xs)).n_breaks
        assert (found == (shift > 0)).sum() >= least


@pytest.mark.parametrize("seed", range(3))
def test_a_trend_and_a_known_step_are_told_from_shifts(seed):
    x = np.column_stack([TIME, TIME >= 60])
    levels = np.repeat([0, 6, 12], 100)
    y = levels + x @ [-0.06, 5] + np.random.default_rng(seed).standard_normal(300)
    result = js.segment(y, js.MeanShift(), exog=x)
    np.testing.assert_allclose(result.breaks, [100, 200], atol=1)
    assert result.shared["beta[0]"] == pytest.approx(-0.06, abs=0.01)


def test_a_break_forced_onto_a_known_step_leaves_its_slope_undetermined():
    y, step = np.random.default_rng(0).standard_normal(20), 1.0 * (TIME[:20] >= 10)
    result = js.segment(y + 9 * step, js.MeanShift(), exog=step, n_breaks=1, min_size=10)
    assert result.shared["beta[0]_se"] > 1000
    assert np.nanmax(np.abs(result.residuals)) < 4


def test_units_and_offsets_change_nothing():
    y, x = draw(1, 1.5, rho=0.3)
    plain = js.segment(y, js.MeanShift(), exog=x)
    moved = js.segment(1e6 * y - 3e8, js.MeanShift(), exog=x * np.logspace(-5, 5, 6) + 100)
    assert plain.n_breaks == 1
    np.testing.assert_array_equal(moved.confint(), plain.confint())
    np.testing.assert_allclose(moved.break_probability(), plain.break_probability(), atol=1e-6)
    assert plain.break_probability()[140:160].sum() > 0.9
    assert moved.shared["beta[0]"] == pytest.approx(1e11 * plain.shared["beta[0]"])


def test_names_gaps_and_spikes_survive_a_file(tmp_path):
    y, x = draw(2, 2)
    y[[40, 220]] += 30
    x[7, 0] = np.nan
    table = pd.DataFrame(x, columns=list("abcdef"))
    result = js.segment(y, js.MeanShift(), exog=table, missing="skip", robust=True)
    np.testing.assert_allclose(result.breaks, [150], atol=3)
    np.testing.assert_allclose(result.to_frame()["beta[b]"], -2, atol=0.2)
    result.save(tmp_path / "result.json")
    assert js.load(tmp_path / "result.json").summary() == result.summary()
    assert result.plot().axes


@pytest.mark.parametrize(
    ("n", "exog", "message"),
    [
        (300, np.ones(300), r"beta\[0\] is constant"),
        (300, np.column_stack([TIME, 2 * TIME + 1]), "duplicates"),
        (10, np.eye(10)[:, :6], "cannot carry the parameters"),
    ],
    ids=range(3),
)
def test_refusals(n, exog, message):
    with pytest.raises(ValueError, match=message):
        js.segment(draw(0, 0)[0][:n], js.MeanShift(), exog=exog)
