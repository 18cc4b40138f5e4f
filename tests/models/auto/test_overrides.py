"""Each rule that overrules the shortest description has a series that goes wrong without it."""

import jax
import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter

import jaxseg as js
from jaxseg._drive.requests import done
from jaxseg._models.auto import overrides
from tests.designs import sample


def test_a_square_wave_is_steps(monkeypatch):
    y = np.random.default_rng(0).normal(size=600) + 4 * (np.arange(600) // 30 % 2)
    assert js.segment(y).n_breaks == 19
    monkeypatch.setattr(overrides, "steps_for_a_square_wave", lambda chooser: done(chooser.best))
    assert js.segment(y).n_breaks == 0


@pytest.mark.parametrize(("rows", "height"), [(10, 6), (12, 6), (12, 50), (20, 50)])
def test_levels_hardly_longer_than_the_lags_are_steps(rows, height):
    noise = np.random.default_rng(1).normal(size=(3, 240))
    for result in js.segment_batch(noise + height * (np.arange(240) // rows % 2)):
        assert result.breaks.tolist() == list(range(rows, 240, rows))


def test_a_season_with_a_sharp_edge_and_no_flat_levels_stays_a_season():
    noise = np.random.default_rng(0).normal(size=(4, 480))
    sawtooth = np.arange(480) % 24 / 24 * np.array([[4], [6], [10], [20]])
    assert not js.segment_batch(sawtooth + noise).n_breaks.any()


def test_a_flat_stretch_has_no_spare_lags(monkeypatch):
    series = np.random.default_rng(0).normal(size=(30, 200))
    series[:, 120:] = 0
    assert set(js.segment_batch(series).breaks.max(axis=1)) == {120}
    monkeypatch.setattr(overrides, "without_spare_lags", done)
    assert js.segment_batch(series).breaks.max(axis=1).min() < 120


def test_a_waveform_goes_to_shapes():
    y = sample("pulses")
    assert js.segment(y).n_breaks == 0
    assert js.segment(y, js.Auto(shapes=False)).n_breaks > 5


def test_breaks_that_come_every_day_are_a_season(monkeypatch):
    hours = np.arange(9 * 144) % 144 / 6
    load = np.where((hours >= 9) & (hours < 17.5), 80.0, 20.0)
    load *= np.exp(0.05 * np.random.default_rng(0).normal(size=len(load)))
    load = lfilter([0.4], [1, -0.6], load, zi=[12.0])[0] * np.repeat([1, 2], [5 * 144, 4 * 144])
    series = pd.Series(load, pd.date_range("2025-01-06", periods=len(load), freq="10min"))
    result = js.segment(series, js.Auto(shapes=False))
    assert (result.breaks.tolist(), result.shared["period"]) == ([720], 144)
    monkeypatch.setattr(overrides, "season_behind_breaks", lambda *_: None)
    assert js.segment(series, js.Auto(shapes=False)).n_breaks > 15


def test_a_rise_every_year_is_no_season():
    prices = np.repeat(100 * 1.05 ** np.arange(8), 365) + np.random.default_rng(0).normal(size=2920)
    assert js.segment(pd.Series(prices, pd.date_range("2010-01-01", periods=2920))).n_breaks == 7


def test_autoregressions_with_a_sharp_peak_are_no_waveform(monkeypatch):
    with jax.enable_x64(True):
        y = np.array(js.simulate.design("dyadic").sample(1, 3200)[1262])
    assert js.segment(y).n_breaks == 2
    monkeypatch.setattr(overrides, "_PLAIN_LEAD", 0)
    assert "Shapes" in js.segment(y).description
