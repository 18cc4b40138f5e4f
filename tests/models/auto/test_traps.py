"""Series on which a greedy choice of description can go wrong."""

import numpy as np
import pandas as pd
import pytest

import jaxseg as js

RNG = np.random.default_rng


def test_noise_is_not_shared_by_a_single_segment():
    for y in RNG(0).standard_t(3, (12, 300)):
        result = js.segment(y)
        assert result.n_breaks or "share" not in result.description


def test_shared_noise_does_not_hide_changes_of_scale(data):
    returns = pd.read_csv(data / "sp500_daily.csv")["log_return"]
    result = js.segment(returns)
    assert result.criterion <= js.segment(returns, js.Auto(shared_noise=False)).criterion
    assert result.n_breaks


def test_a_faint_alternation_is_no_season_and_a_clear_one_is():
    signs, noise = (-1.0) ** np.arange(60), RNG(0).normal(size=(20, 60))
    # Each is left with exactly the alternation that is added: 2.8 standard errors, as is seen at
    # some frequency in one series of noise out of five.
    noise -= np.outer(noise @ signs / 60, signs)
    noise /= noise.std(axis=1, keepdims=True)
    assert sum("season" in js.segment(y + 0.36 * signs).description for y in noise) <= 1
    assert sum(js.segment(y + 2 * signs).shared.get("period") == 2 for y in noise) >= 18


@pytest.mark.parametrize("counts", [False, True])
def test_a_season_that_swells_and_fades_is_one_season(counts):
    t = np.arange(960)
    wave = (1 + 0.4 * np.cos(2 * np.pi * t / 564)) * np.sin(t * np.pi / 6)
    for rng in map(RNG, range(3)):
        y = rng.poisson(8 * np.exp(wave / 2)) if counts else 2 * wave + rng.normal(size=960)
        shared = js.segment(y, js.Auto(periods=12, counts=counts, shapes=False)).shared
        assert [value for name, value in shared.items() if "period" in name] == [12]


def test_a_year_that_comes_slightly_early_is_still_a_year():
    y = 5 * np.sin(2 * np.pi * np.arange(480) / 11.98) + RNG(0).normal(size=480)
    months = pd.period_range("1980-01", periods=480, freq="M")
    assert js.segment(y).shared["period"] == pytest.approx(11.98, abs=0.01)
    dated = js.segment(pd.Series(y, months))
    assert (dated.shared["period"], dated.n_breaks) == (12, 0)


def test_carbon_dioxide_has_one_season(data):
    readings = np.loadtxt(data / "wild" / "co2_mm_mlo.txt")[:, 3]
    months = pd.period_range("1958-03", periods=len(readings), freq="M")
    result = js.segment(pd.Series(readings, months).where(readings > 0), missing="skip")
    assert (result.shared, result.n_breaks) == ({"period": 12}, 0)


@pytest.mark.parametrize("size", [6, 9])
def test_two_wild_values_in_a_row_are_spikes(size):
    series = RNG(0).normal(size=(20, 300))
    series[:, 150:152] += size
    results = [js.segment(y) for y in series]
    assert sum(r.n_breaks == 0 for r in results) >= 19
    assert sum(r.spikes.tolist() == [150, 151] for r in results) >= 16


def test_a_flat_stretch_starts_where_it_is_flat():
    series = RNG(0).normal(size=(30, 200))
    series[:, 120:] = 0
    results = [js.segment(y) for y in series]
    assert [r.breaks[-1] for r in results] == [120] * 30
    for result in results:
        table = result.by_count()
        assert table["breaks"][table["criterion"].idxmin()] == result.breaks.tolist()


@pytest.mark.parametrize("seed", range(4))
def test_a_spike_just_before_a_step_does_not_draw_its_break(seed):
    y = np.random.default_rng(seed).normal(size=150) + 20 * (np.arange(150) >= 60)
    y[57] += 70
    r = js.segment(y)
    assert (r.breaks.tolist(), r.spikes.tolist()) == ([60], [57])


def test_shifts_do_not_pay_by_lowering_the_floor_of_a_flat_stretch():
    y = np.random.default_rng(0).normal(size=400)
    for time in range(1, 400):
        y[time] = y[time] + 0.8 * y[time - 1] if time <= 180 else y[180]
    assert js.segment(y).breaks.tolist() == [180]
