"""Rows that are set aside draw no breaks, hide none, and leave a result that works in full."""

import numpy as np
import pytest

import jaxseg as js
from jaxseg._models.auto.aside.kinds import candidates

TIMES = np.arange(400)
LATE = TIMES >= 240


def filled(rng, step):
    return np.where(TIMES == 77, 1e36, rng.normal(size=400) + step)


def cached(rng, step, share=0.3):
    return np.where(rng.random(400) < share, 5, 40 + step) + rng.normal(size=400)


def saturated(rng, step):
    y = rng.normal(size=400)
    for time in TIMES[1:]:
        y[time] += 0.9 * y[time - 1]
    return np.clip(y * (1 - np.minimum(step, 0.85)), -2, 2)


def held(rng, step, rows=4):
    return rng.normal(size=400 // rows).repeat(rows) + step


KINDS = {filled: "enormous spike", cached: "second source", saturated: "at -2 or 2", held: "repeat"}


@pytest.fixture(params=KINDS)
def draw(request):
    return request.param


def test_the_rows_draw_no_break(draw):
    r = js.segment(draw(np.random.default_rng(0), 0))
    assert r.n_breaks == 0
    assert KINDS[draw] in r.description


def test_a_break_for_each_reading_is_no_cheaper_than_its_repeats():
    assert js.segment(np.random.default_rng(0).normal(size=100).repeat(8)).n_breaks == 0


def test_a_change_is_found_and_the_result_works(draw, tmp_path):
    y = draw(np.random.default_rng(1), 4 * LATE)
    r = js.segment(y)
    assert r.description.startswith("Set aside")
    assert r.breaks.tolist() == pytest.approx([240], abs=10)
    ((low, high),), (change,) = r.confint(), r.changes().to_dict("records")
    assert low <= r.breaks[0] <= high
    assert change["evidence"] > 0
    assert abs(r.break_probability().argmax() - r.breaks[0]) <= 10
    assert r.by_count(2).criterion.to_numpy()[1] == pytest.approx(r.criterion)
    assert js.segment(y, n_breaks=3).n_breaks == 3
    assert np.diff([0, *js.segment(y, n_breaks=4, min_size=50).breaks, 400]).min() >= 50
    assert js.segment(7 - y / 1e3).breaks.tolist() == r.breaks.tolist()
    r.save(tmp_path / "r.json")
    assert js.load(tmp_path / "r.json").summary() == r.summary()
    again = js.segment(np.asarray(r.to_design().sample(0)))
    assert KINDS[draw].split()[0] in again.description
    assert np.abs(again.breaks - 240).min() <= 20


def test_a_batch_with_gaps_equals_its_series():
    batch = np.array([draw(np.random.default_rng(2), 4 * LATE) for draw in KINDS])
    batch[:, 20:25] = np.nan
    for y, together in zip(batch, js.segment_batch(batch, missing="skip"), strict=True):
        single = js.segment(y, missing="skip")
        assert together.criterion == single.criterion
        assert together.breaks.tolist() == single.breaks.tolist()
    assert js.segment(batch[0], missing="skip").spikes.tolist() == [77]


@pytest.mark.parametrize(("draw", "value"), [(cached, 5), (saturated, 2), (held, 0.5)])
def test_a_sensor_that_sticks_for_good_is_a_break(draw, value):
    y = np.where(LATE, value, draw(np.random.default_rng(3), 0))
    assert js.segment(y).breaks.tolist() == pytest.approx([240], abs=12)


def test_sunshine_that_ends_for_good_is_a_break():
    y = np.sin(TIMES * np.pi / 12).clip(0) * np.random.default_rng(0).normal(1, 0.1, 400)
    assert js.segment(y).n_breaks == 0
    assert js.segment(y * ~LATE).breaks.tolist() == pytest.approx([240], abs=12)


def test_a_run_to_the_end_needs_only_one_break():
    y = held(np.random.default_rng(0), 0)
    y[384:] = y[384]
    assert js.segment(y).n_breaks == 1


def test_rows_are_kept_if_their_share_changes():
    y = cached(np.random.default_rng(0), 0, share=0.2 + 0.5 * LATE)
    assert np.abs(js.segment(y).breaks - 240).min() <= 15


def test_forbidding_spikes_keeps_every_row():
    y = cached(np.random.default_rng(0), 0)
    assert "aside" not in js.segment(y, js.Auto(spikes=False)).description


def test_ordinary_series_suggest_nothing():
    rng = np.random.default_rng(0)
    noise, walk = rng.normal(size=400), rng.normal(size=400).cumsum()
    ordinary = {
        "noise": noise,
        "a huge step": noise + 1e7 * LATE,
        "rounded": (walk / 4).round(),
        "ties by chance": rng.choice(rng.normal(size=12), 400, p=[0.03] * 11 + [0.67]) ** 2 + LATE,
        "a few repeats": walk[np.maximum.accumulate(TIMES * (rng.random(400) < 0.9))],
        "weekends": noise + 30 * (TIMES % 7 < 5),
        "regimes": noise + 30 * (np.cumsum(rng.random(400) < 0.1) % 2),
        "long levels": held(rng, 0, rows=10),
    }
    assert {name for name, y in ordinary.items() if "repeats" in dict(candidates(y))} == set()
    del ordinary["ties by chance"]
    assert {name for name, y in ordinary.items() if candidates(y)} == set()
