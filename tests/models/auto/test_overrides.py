"""Each rule that overrules the shortest description has a series that goes wrong without it."""

import numpy as np

import jaxseg as js
from jaxseg._drive.requests import done
from jaxseg._models.auto import overrides
from tests.designs import sample


def test_a_square_wave_is_steps(monkeypatch):
    y = np.random.default_rng(0).normal(size=600) + 4 * (np.arange(600) // 30 % 2)
    assert js.segment(y).n_breaks == 19
    monkeypatch.setattr(overrides, "steps_for_a_square_wave", lambda chooser: done(chooser.best))
    assert js.segment(y).n_breaks == 0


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
