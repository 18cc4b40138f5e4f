"""The default hands a repeating waveform to Shapes, and keeps everything else."""

import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter

import jaxseg as js
from jaxseg._models.auto.overrides import WaveformRule
from tests.waveforms import spliced

PULSES = spliced(0, ("pulse", 1200, 80), ("pulse", 1200, 50), noise=0.02)
T = np.arange(1200)


def noise(seed, phi=0.0):
    return lfilter([1], [1, -phi], np.random.default_rng(seed).standard_normal(len(T)))


def season(seed, period):
    return 3 * np.resize(np.random.default_rng([seed, period]).standard_normal(period), len(T))


def is_handed_over(result):
    return "Shapes" in result.description


def test_a_waveform_gets_the_breaks_of_shapes_and_the_parameters_of_ar():
    result, own = js.segment(PULSES), js.segment(PULSES, js.Shapes())
    assert is_handed_over(result)
    assert not result.exact
    assert abs(result.breaks.item() - 1200) <= 80
    np.testing.assert_equal(
        [result.breaks, result.confint(), result.break_probability()],
        [own.breaks, own.confint(), own.break_probability()],
    )
    np.testing.assert_allclose(result.by_count()["excess"], own.by_count()["excess"], atol=1e-6)
    assert isinstance(result.model, js.AR)
    assert js.segment(PULSES, result.model).criterion == result.criterion
    assert all({"intercept", "ar1", "sigma"} <= set(one.params) for one in result.segments)
    assert result.plot().axes[-1].get_ylabel() == "typical cycle"


def test_the_criterion_is_in_the_units_of_the_input():
    plain, scaled = js.segment(PULSES), js.segment(1000 * PULSES - 5)
    assert scaled.breaks.tolist() == plain.breaks.tolist()
    assert scaled.criterion - plain.criterion == pytest.approx(2400 * np.log(1000), abs=0.1)


@pytest.mark.parametrize(("kind", "level"), [("pulse", 0.02), ("saw", 0.02), ("saw", 0.1)])
def test_a_steady_waveform_is_not_cut_at_every_cycle(kind, level):
    y = spliced(1, (kind, 2000, 80), noise=level)
    assert js.segment(y).n_breaks == 0
    assert js.segment(y, js.Auto(shapes=False)).n_breaks > 10


def test_a_sawtooth_that_lines_would_fit_piece_by_piece():
    assert is_handed_over(js.segment(spliced(0, ("saw", 2000, 40))))


def test_brief_pulses_that_normal_scores_would_flatten():
    assert is_handed_over(js.segment(spliced(5, ("pulse", 1200, 25.3))))


def test_narrow_pulses_that_change_their_pace():
    study = js.study("pulse_shape", js.Auto(), 12, margin=100)
    assert study.replicates["correct"].mean() >= 0.9


def test_a_baseline_that_swamps_the_waveform_does_not_hide_it():
    result = js.segment(PULSES + 3 * np.sin(np.arange(2400) / 150))
    assert is_handed_over(result)
    assert abs(result.breaks.item() - 1200) <= 80


OTHERS = {
    "a step under a season": lambda k: season(k, 24) + noise(k, 0.5) + 3 * (T >= 500),
    "louder noise under a season": lambda k: season(k, 24) + noise(k, 0.8) * (1 + 3 * (T >= 600)),
    "a step that enlarges a season": lambda k: (
        (season(k, 24) + 8) * (1 + (T >= 600) / 2) - 9 + noise(k)
    ),
    "two seasons": lambda k: season(k, 24) + season(k, 168) / 3 + noise(k),
    "a season that grows": lambda k: np.exp(T / 300 + season(k, 24) / 10 + noise(k) / 30),
    "regular steps": lambda k: noise(k) + 4 * k * (T // 40 % 2),
    "nearly regular steps": lambda k: noise(k) + 10 * ((T + 9 * np.sin(T / 99)) // 40 % 2),
    "tied values": lambda k: np.maximum(spliced(k, ("pulse", 1200)) - 0.3, 0),
    "a step under a clean season": lambda k: season(k, 24) + noise(k) / 20 + 5 * (T > 150),
    "a short season that changes": lambda k: (
        np.where(T < 600, season(k, 7), season(k + 1, 7)) + noise(k)
    ),
    "a narrow band": lambda k: lfilter([1], [1, -1.8, 0.98], noise(k)),
}


@pytest.mark.parametrize("name", OTHERS)
def test_other_cycles_are_not_taken_for_a_waveform(name):
    assert not any(is_handed_over(js.segment(OTHERS[name](k))) for k in (1, 2, 3))


def test_a_cycle_of_the_calendar_is_a_season_even_if_it_changes():
    y = np.where(T < 600, season(0, 24), season(1, 24)) + noise(0)
    hours = pd.date_range("2024-01-01", periods=len(y), freq="h")
    assert is_handed_over(js.segment(y))
    assert not is_handed_over(js.segment(pd.Series(y, hours)))


def test_a_smooth_season_in_heavy_tails_is_no_waveform():
    noises = np.random.default_rng(0).standard_t(3, (40, len(T)))
    series = 3 * np.sin(2 * np.pi * T / 24) + 2 * (T >= 500) + noises
    assert not any(map(is_handed_over, js.segment_batch(series)))


def test_a_series_that_runs_for_weeks_must_be_more_plainly_a_waveform():
    faint = spliced(0, ("saw", 2400, 40), noise=0.15)
    hours = pd.date_range("2024-01-01", periods=2400, freq="h")
    assert is_handed_over(js.segment(faint))
    assert not is_handed_over(js.segment(pd.Series(faint, hours)))
    assert is_handed_over(js.segment(pd.Series(PULSES, hours)))


def test_a_long_waveform_is_spared_the_linear_search(monkeypatch):
    monkeypatch.delattr(WaveformRule, "holds_against")
    assert is_handed_over(js.segment(spliced(0, ("pulse", 17_000)), max_breaks=0))


def test_the_switch_and_the_keywords():
    assert is_handed_over(js.segment(noise(0), js.Auto(shapes=True)))
    assert not is_handed_over(js.segment(PULSES, js.Auto(heavy_tails=True)))
    assert js.segment(PULSES, max_breaks=0).n_breaks == 0
    assert js.segment(PULSES).with_breaks(3).n_breaks == 3
    with pytest.raises(ValueError, match="too few cycles"):
        js.segment(PULSES[:50], js.Auto(shapes=True))
    with pytest.raises(ValueError, match="shapes and logs cannot both be forced"):
        js.Auto(shapes=True, logs=True)


def test_a_batch_may_mix_waveforms_with_other_series():
    series = [PULSES, np.resize(noise(0), 2400) + 3 * (np.arange(2400) >= 700)]
    batch = js.segment_batch(series)
    assert [is_handed_over(one) for one in batch] == [True, False]
    assert [one.summary() for one in batch] == [js.segment(y).summary() for y in series]
