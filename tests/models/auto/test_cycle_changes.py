"""The default finds changes of level and size in a waveform, beside those of shape."""

import numpy as np
import pytest

import jaxseg as js
from tests.waveforms import spliced

T = np.arange(2000)
WAVEFORM = js.Auto(shapes=True)
# A change of shape at 1,200, a step at 500 and a doubling at 1,700.
MIXED = spliced(0, ("saw", 1200), ("triangle", 1200))
MIXED[1700:] = 2 * MIXED[1700:] - 0.5
MIXED[:500] -= 1


@pytest.mark.parametrize("kind", ["pulse", "saw"])
def test_a_step_is_placed_to_the_row(kind):
    y = spliced(0, (kind, 2000))
    result = js.segment(y + 0.9 * (T >= 777))
    assert "Shapes" in result.description
    (change,) = result.changes().itertuples()
    assert (change.position, change.what) == (777, "level")
    assert change.level_after - change.level_before == pytest.approx(0.9, abs=0.05)
    assert 777 - 10 <= change.low <= 777 <= change.high <= 777 + 10
    assert 10 < change.evidence < 500


@pytest.mark.parametrize("factor", [2, 0.5])
def test_a_change_of_size_is_one_of_scale(factor):
    y = (spliced(1, ("saw", 2000)) - 0.5) * np.where(T >= 1234, factor, 1)
    (change,) = js.segment(y).changes().itertuples()
    assert change.what == "scale"
    assert change.low <= 1234 <= change.high < change.low + 120
    assert change.scale_after / change.scale_before == pytest.approx(factor, rel=0.1)


def test_a_step_among_few_cycles():
    y = spliced(0, ("saw", 1100, 100)) + (T[:1100] >= 730)
    assert js.segment(y, WAVEFORM).breaks.tolist() == [730]


def test_cycles_of_uneven_size_are_compared_over_wider_sides():
    sizes = np.exp(0.17 * np.random.default_rng(0).standard_normal(100)).repeat(20)
    y = np.sin(2 * np.pi * T / 20) * sizes * (1 + (T >= 1000))
    assert js.segment(y, WAVEFORM).breaks.tolist() == [pytest.approx(1000, abs=60)]


STEADY = {
    "a slow wave": 2 * np.sin(T / 200),
    "a walk": 0.02 * np.random.default_rng(0).standard_normal(2000).cumsum(),
    "a slight step": 0.1 * (T >= 1000),
}


@pytest.mark.parametrize("name", STEADY)
def test_only_a_plain_change_is_a_break(name):
    y = spliced(2, ("triangle", 2000), jitter=0) + STEADY[name]
    assert js.segment(y, WAVEFORM).n_breaks == 0


def test_all_three_kinds_in_any_units():
    result, scaled = js.segment(MIXED), js.segment(5 - 1000 * MIXED)
    assert result.changes()["what"].tolist() == ["level", "shape", "scale"]
    np.testing.assert_allclose(result.breaks, [500, 1200, 1700], atol=20)
    assert scaled.breaks.tolist() == result.breaks.tolist()
    assert result.break_probability().sum() == pytest.approx(3)


def test_a_change_of_shape_and_level_is_one_break():
    y = spliced(0, ("saw", 1000), ("triangle", 1000)) + (T >= 1000)
    assert js.segment(y).changes()["what"].tolist() == ["level, shape"]


def test_a_change_of_shape_places_a_change_of_size_that_comes_with_it():
    y = spliced(0, ("pulse", 1000), ("saw", 1000))
    y[1000:] = 2 * (y[1000:] - 0.4)
    result = js.segment(y)
    assert result.changes()["what"].item().endswith("scale, shape")
    assert result.confint().tolist() == js.segment(y, js.Shapes()).confint().tolist()


def test_any_count_of_breaks_can_be_asked_for():
    result = js.segment(MIXED)
    assert [result.with_breaks(count).n_breaks for count in (0, 1, 2, 4)] == [0, 1, 2, 4]
    assert set(js.segment(MIXED, max_breaks=2).breaks) < set(result.breaks)
    assert result.by_count()["excess"].idxmin() == 3


def test_the_changes_are_saved(tmp_path):
    result = js.segment(MIXED)
    result.save(tmp_path / "result.npz")
    assert js.load(tmp_path / "result.npz").changes().equals(result.changes())
