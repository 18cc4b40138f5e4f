"""Notes say where the settings may have decided an answer, and only there."""

import numpy as np

import jaxseg as js

NOISE, TIMES = np.random.default_rng(0).standard_normal(400), np.arange(400)


def test_a_break_with_room_has_no_note():
    result = js.segment(NOISE + 5 * (TIMES >= 200), js.AR())
    assert (result.breaks.tolist(), result.notes) == ([200], ())


def test_an_event_briefer_than_min_size():
    y = NOISE + 20 * (np.abs(TIMES - 200) < 3)
    result = js.segment(y, js.AR(0))
    assert f"breaks at {result.breaks[0]}, {result.breaks[1]} sit against" in result.notes[0]
    assert f"Note: {result.notes[0]}." in result.summary(None)
    assert js.segment(y, js.AR(0), min_size=3).breaks.tolist() == [198, 203]
    assert not js.segment(y).notes


def test_a_change_just_after_the_initial_values():
    (note,) = js.segment(NOISE * np.where(TIMES < 18, 30, 1), js.AR()).notes
    assert "at 30 is about the earliest that 10 initial values and min_size=20 allow" in note


def test_a_change_among_the_initial_values():
    y = NOISE + 9 * (TIMES < 6)
    result = js.segment(y, js.AR())
    assert "no break is looked for in the 10 initial values" in result.notes[0]
    assert (result.n_breaks, js.segment(y).breaks.tolist()) == (0, [6])
    assert not js.segment(NOISE + 0.5 * TIMES, js.AR(trend="ct")).notes


def test_the_default_notes_a_min_size_that_was_raised():
    y = NOISE + 3 * (TIMES >= 370)
    assert "against min_size=40" in js.segment(y, min_size=40).notes[0]


def test_a_series_too_short_for_a_break():
    y = NOISE[:16] + 50 * (TIMES[:16] >= 8)
    assert "16 observations are too few" in js.segment(y, js.AR()).notes[0]
    assert js.segment(y, js.AR(0), min_size=4).notes == ()


def test_a_segment_too_short_for_its_season():
    model = js.AR(0, period=52, harmonics=1)
    y = NOISE + 3 * np.sin(TIMES * np.pi / 26)
    (note,) = js.segment(y + 20 * (TIMES >= 340), model).notes
    assert "segment from 340 holds under two cycles of 52" in note
    assert not js.segment(y + 20 * (TIMES >= 200), model).notes
