"""Shapes finds where a repeating waveform changes, and nothing where it does not."""

import json
import os
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

import jaxseg as js
from jaxseg._cli.main import run
from tests.waveforms import spliced, wave

SHAPES = js.Shapes()
THREE = spliced(0, ("sine", 600, 30), ("saw", 800, 50), ("pulse", 600, 40))


def assert_near(result, true, margin=20):
    assert result.n_breaks == len(true), result
    assert np.abs(result.breaks - true).max(initial=0) <= margin, result


def test_breaks_periods_and_an_honest_claim():
    result = js.segment(THREE, SHAPES)
    assert_near(result, [600, 1400])
    assert not result.exact
    for segment, period in zip(result.segments, [30, 50, 40], strict=True):
        assert segment.structure == "repeating"
        assert abs(segment.params["period"] - period) < 4 * segment.stderr["period"] < 0.1 * period
        assert segment.params["similarity"] > 0.8


def test_intervals_cover_and_are_short():
    rng, covered, widths = np.random.default_rng(0), [], []
    for true in rng.integers(400, 600, 40):
        y = np.r_[wave(rng, "triangle", true, noise=0.08), wave(rng, "saw", 500, noise=0.08)]
        result = js.segment(y, SHAPES, n_breaks=1)
        ((low, high),) = result.confint(0.9)
        covered.append(low <= true <= high)
        widths.append(high - low)
    assert np.mean(covered) >= 0.8
    assert np.median(widths) < 60


def test_break_probabilities_agree_with_the_intervals():
    result = js.segment(THREE, SHAPES)
    probability = result.break_probability()
    assert probability.sum() == pytest.approx(2)
    for low, high in result.confint(0.8):
        assert 0.79 < probability[low : high + 1].sum() < 0.95
    assert np.flatnonzero(result.break_probability(0)).tolist() == result.breaks.tolist()
    assert js.segment(THREE[:600], SHAPES).confint().shape == (0, 2)


def test_the_plot_shows_each_typical_cycle():
    result = js.segment(THREE, SHAPES)
    sine, _, pulse = (line.get_ydata() for line in result.plot().axes[-1].lines)
    for drawn, kind in [(sine, "sine"), (pulse, "pulse")]:
        true = spliced(0, (kind, len(drawn), len(drawn)), noise=0, jitter=0)
        assert max(np.corrcoef(drawn, np.roll(true, k))[0, 1] for k in range(len(true))) > 0.95
    assert len(result.plot(ax=Figure().subplots()).axes) == 1


def test_breaks_are_not_tied_to_a_grid():
    true = np.arange(3000, 3100, 25)
    found = [js.segment(spliced(1, ("sine", t, 12), ("saw", 6000 - t, 17)), SHAPES) for t in true]
    assert np.abs([one.breaks.item() for one in found] - true).max() <= 8


@pytest.mark.parametrize("kind", ["sine", "saw", "pulse"])
@pytest.mark.parametrize("jitter", [0, 0.05])
def test_a_steady_waveform_has_no_break(kind, jitter):
    series = [spliced(seed, (kind, 1500, 23.7 * seed), jitter=jitter) for seed in range(1, 5)]
    assert not js.segment_batch(series, SHAPES).n_breaks.any()


@pytest.mark.parametrize("period", [11.751, 27.01, 39.33, 80.05])
def test_a_period_that_beats_against_the_sampling_has_no_break(period):
    series = [spliced(0, (kind, 2000, period), noise=0, jitter=0) for kind in ("sine", "pulse")]
    assert not js.segment_batch(series, SHAPES).n_breaks.any()


def test_too_few_cycles_and_none_are_named():
    few = js.segment(spliced(0, ("pulse", 2000, 450)), SHAPES)
    assert few.n_breaks == 0
    assert "only about 4 cycles" in few.notes[0]
    noise = js.segment(np.random.default_rng(0).standard_normal(500), SHAPES)
    assert "no segment holds three cycles" in noise.notes[0]
    assert noise.segments[0].structure == "irregular"
    assert not js.segment(THREE, SHAPES).notes


def test_noise_and_walks_have_no_break():
    noise = np.random.default_rng(0).standard_t(3, (4, 800))
    assert not js.segment_batch([*noise, *noise.cumsum(axis=1)], SHAPES).n_breaks.any()


def test_a_shape_that_comes_back_over_a_series_longer_than_the_reach():
    y = spliced(2, *[("triangle", 2500), ("saw", 1500)] * 5)
    assert_near(js.segment(y, SHAPES), np.cumsum([2500, 1500] * 5)[:-1], 40)


def test_units_offset_and_sign_do_not_matter():
    plain = js.segment(THREE, SHAPES)
    for y in (1e6 - 3 * THREE, 1e-200 * THREE, 1e200 * THREE):
        other = js.segment(y, SHAPES)
        assert other.breaks.tolist() == plain.breaks.tolist()
        assert other.criterion == pytest.approx(plain.criterion, rel=1e-3)


def test_a_change_in_one_channel_or_only_between_channels_is_found():
    rng = np.random.default_rng(3)
    steady, changing = spliced(3, ("sine", 1600)), spliced(4, ("saw", 900), ("pulse", 700))
    assert_near(js.segment(np.c_[1e6 * steady, changing, np.ones(1600)], SHAPES), [900], 40)
    follower = np.where(np.arange(1600) < 700, 1, -1) * steady + 0.03 * rng.standard_normal(1600)
    assert_near(js.segment(np.c_[steady, follower], SHAPES), [700])


def test_a_flat_stretch_is_a_segment_and_a_constant_has_no_break():
    y = spliced(5, ("sine", 1800))
    y[700:1100] = 0.1
    result = js.segment(y, SHAPES)
    assert_near(result, [700, 1100])
    assert [one.structure for one in result.segments] == ["repeating", "flat", "repeating"]
    assert js.segment(np.ones(500), SHAPES).n_breaks == 0


def test_gaps_are_refused_or_skipped_and_are_not_breaks():
    y = THREE.copy()
    y[[50, 900]] = y[250:313] = y[1700:1777] = np.nan
    with pytest.raises(ValueError, match="missing"):
        js.segment(y, SHAPES)
    assert_near(js.segment(y, SHAPES, missing="skip"), [600, 1400])


def test_counts_of_breaks_can_be_set_and_compared():
    result = js.segment(THREE, SHAPES)
    table = result.by_count(4)
    assert table["excess"].idxmin() == 2
    for count in (0, 1, 4):
        fixed = result.with_breaks(count)
        assert (fixed.criterion, fixed.breaks.tolist()) == tuple(
            table.loc[count, ["criterion", "breaks"]]
        )
    assert js.segment(THREE, SHAPES, max_breaks=1).breaks.tolist() == table["breaks"][1]
    assert js.segment(THREE, SHAPES, penalty=1e4).n_breaks == 0
    assert len(js.segment(THREE[:100], SHAPES, min_size=2, n_breaks=49).segments) == 50
    crowded = js.segment(THREE[:400], SHAPES, n_breaks=12)
    assert crowded.n_breaks == 12
    assert np.diff([0, *crowded.breaks, 400]).min() >= 30
    assert np.diff([0, *js.segment(THREE, SHAPES, min_size=700).breaks, 2000]).min() >= 700


@pytest.mark.parametrize(
    ("y", "keywords", "message"),
    [
        (THREE[:99], {}, "too few cycles"),
        (np.zeros((200, 65)), {}, "at most 64"),
        (THREE, {"robust": True}, "does not take robust"),
        (THREE, {"step": 5}, "does not take step"),
        (THREE, {"exog": THREE}, "does not take exog"),
    ],
)
def test_refusals_name_their_cause(y, keywords, message):
    with pytest.raises(ValueError, match=message):
        js.segment(y, SHAPES, **keywords)


def test_the_command_line(tmp_path, capsys):
    pd.DataFrame({"a": THREE}).to_csv(path := tmp_path / "in.csv", index=False)
    assert run(["segment", str(path), "--model", "shapes", "--json"]) == 0
    answer = json.loads(capsys.readouterr().out, parse_constant=pytest.fail)
    assert answer["breaks"] == js.segment(THREE, SHAPES).breaks.tolist()


def test_motion_capture():
    path = Path(os.environ.get("JAXSEG_DATA", ""), "labelled/mocap.npz")
    if not path.exists():
        pytest.skip("set JAXSEG_DATA to a folder that holds labelled/mocap.npz")
    with np.load(path) as data:
        marks = json.loads(str(data["marks"]))
        covers = [
            js.metrics.cover(true, js.segment(data[name], SHAPES), len(data[name]))
            for name, (true,) in marks.items()
        ]
    assert np.mean(covers) >= 0.65
