"""Plain shifts of level are breaks, whatever noise could absorb them."""

import numpy as np
import pytest
from scipy.signal import lfilter

import jaxseg as js
from jaxseg._parts.shifts import finding, part

TIMES = np.arange(800)


def wandering(seed):
    """Persistent and heavy-tailed, so that one huge innovation costs little."""
    return lfilter([1], [1, -0.98], np.random.default_rng(seed).standard_t(2.5, 800))


def ramp(start, rows):
    return np.clip((TIMES - start + 1) / rows, 0, 1)


@pytest.fixture(scope="module")
def gradual():
    y = 50 + 0.2 * wandering(0) + 30 * ramp(300, 13) - 18 * ramp(560, 1)
    return y, js.segment(y)


def test_a_gradual_change_is_one_break_with_its_rows(gradual):
    _, result = gradual
    changes = result.changes()
    assert changes["position"].tolist() == [306, 560]
    assert changes["rows"].tolist() == [13, 1]
    assert changes["what"].tolist() == ["level", "level"]
    sizes = changes["level_after"] - changes["level_before"]
    np.testing.assert_allclose(sizes, [30, -18], atol=3)
    assert (changes["low"] <= changes["position"]).all()
    assert (changes["high"] - changes["low"] <= 3).all()
    assert "over 13 rows" in result.summary()


def test_shifts_are_not_called_exact(gradual):
    y, result = gradual
    assert not result.exact
    assert not js.segment_batch(y[None]).exact


def test_a_set_number_of_breaks_keeps_the_largest_shifts(gradual):
    y, result = gradual
    table = result.by_count(3)
    assert table["breaks"].tolist()[:3] == [[], [306], [306, 560]]
    assert table["criterion"].idxmin() == 2
    assert js.segment(y, n_breaks=1).breaks.tolist() == [306]
    assert js.segment(y, max_breaks=1).breaks.tolist() == [306]
    assert set(js.segment(y, n_breaks=3).breaks) > {306, 560}
    assert result.changes()["evidence"][1] == pytest.approx(table["excess"][1], abs=5)


def test_a_shifted_fit_is_saved_drawn_and_simulated(gradual, tmp_path):
    y, result = gradual
    result.save(tmp_path / "result.json")
    loaded = js.load(tmp_path / "result.json")
    assert loaded.summary() == result.summary()
    assert loaded._fit.nats == pytest.approx(result.criterion, rel=1e-12)
    assert np.nanmedian(np.abs(result.residuals)) < 0.3
    curves = result._fit.curves()
    assert np.mean((curves.low < y) & (y < curves.high)) > 0.8
    assert result.break_probability()[[306, 560]].min() > 0.4
    design = result.to_design()
    drawn = np.median(np.asarray(design.sample(0, 20)), axis=0)
    assert list(design.breaks) == [306, 560]
    assert np.abs(drawn - y).mean() < 3


@pytest.mark.parametrize("factor", [3, 1 / 3])
def test_a_price_that_is_multiplied_has_one_break(factor):
    for seed in range(4):
        y = np.exp(0.01 * wandering(seed)) * np.where(TIMES >= 450, factor, 1)
        assert js.segment(y).breaks.tolist() == [450]
        assert js.segment(1e6 * y).breaks.tolist() == [450]


def test_prominence_wins_a_near_tie(monkeypatch):
    walks = np.random.default_rng(0).standard_t(2, (20, 800)).clip(-8, 8).cumsum(axis=1)
    walks += 3 * walks.std(axis=1, keepdims=True) * (TIMES >= 400)

    def found():
        return (js.segment_batch(walks).breaks == 400).any(axis=1).sum()

    with_the_discount = found()
    monkeypatch.setattr(part, "_PROMINENCE_NATS", 0)
    assert with_the_discount >= 18 > found()


def test_random_walks_have_no_prominent_shift(monkeypatch):
    walks = np.random.default_rng(1).normal(size=(40, 400)).cumsum(axis=1)

    def false_alarms():
        return np.count_nonzero(js.segment_batch(walks).n_breaks)

    assert false_alarms() <= 1
    for name in ("PROMINENT", "_UNUSUAL", "_VISIBLE"):
        monkeypatch.setattr(finding, name, 1.0)
    assert false_alarms() > 4


def test_a_step_that_the_search_finds_stays_exact():
    result = js.segment(np.random.default_rng(0).normal(size=800) + 9 * (TIMES >= 300))
    assert (result.breaks.tolist(), result.exact) == ([300], True)
