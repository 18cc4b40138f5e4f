"""`changes` names what changed, in the input's units, with what the break is worth."""

import json
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import jaxseg as js
from jaxseg._cli.main import run
from jaxseg._contract.account import Account
from jaxseg._families.regression.likelihood import RegressionFit
from tests.single_changes import DESIGNS, LATER, TIMES, noise

STEPS = np.repeat([0.0, 3, 1, 6], 100) + noise(np.random.default_rng(0))


@pytest.mark.parametrize("kind", ["level", "trend", "scale", "dynamics"])
def test_only_what_changed_is_named(kind):
    rng = np.random.default_rng(0)
    draws = [draw for (changed, _), draw in DESIGNS.items() if changed == kind]
    series = [draw(rng) for draw in draws for _ in range(60 // len(draws))]
    named = js.segment_batch(series).changes().groupby("series")["what"].agg(set)
    assert (named == {kind}).sum() >= 0.9 * len(series)


@pytest.mark.parametrize(("drift", "what"), [(0, "level"), (0.8, "level, trend")])
def test_a_jump_in_a_random_walk_is_a_change_of_level(drift, what):
    rng = np.random.default_rng(0)
    walks = [noise(rng, 1.0) + LATER * (12 + drift * (TIMES - 200)) for _ in range(30)]
    table = js.segment_batch(walks).changes()
    assert (table.loc[table["position"] == 200, "what"] == what).sum() >= 27


def test_two_things_can_change_at_once():
    y = 4 * LATER + noise(np.random.default_rng(0), 0, 1 + 2 * LATER)
    assert js.segment(y).changes(None)["what"].tolist() == ["level, scale"]


def test_the_nile():
    flow = js.examples.nile()
    result = js.segment(flow, js.AR(0))
    (row,) = result.changes().itertuples()
    assert (row.position, row.date, row.what, row.channels) == (28, 1899, "level", ())
    assert [row.low, row.high] == result.confint()[0].tolist()
    means = flow.iloc[:28].mean(), flow.iloc[28:].mean()
    assert (row.level_before, row.level_after) == pytest.approx(means)


def test_values_are_in_the_inputs_units():
    rng = np.random.default_rng(0)
    rows = {
        kind: js.segment(1000 * DESIGNS[kind, name](rng)).changes(None).iloc[0]
        for kind, name in [("trend", "a peak"), ("scale", "white noise"), ("dynamics", "its sign")]
    }
    truths = {"trend": (80, -80), "scale": (1000, 2500), "dynamics": (0.5, -0.5)}
    for kind, row in rows.items():
        assert (row[f"{kind}_before"], row[f"{kind}_after"]) == pytest.approx(
            truths[kind], rel=0.25
        )
    sales = 200 * np.exp(0.3 * np.sin(TIMES * np.pi / 6) + 0.1 * noise(rng)) / (1 + LATER)
    (row,) = js.segment(sales).changes(None).itertuples()
    assert row.what == "level"
    assert (row.level_before, row.level_after) == pytest.approx((200, 100), rel=0.03)


@pytest.mark.parametrize("unit", [1e-200, 1e200])
def test_units_change_only_the_values(unit):
    plain, scaled = (js.segment(STEPS * x, js.AR()).changes(None) for x in (1, unit))
    assert scaled["what"].tolist() == plain["what"].tolist() == ["level"] * 3
    np.testing.assert_allclose(scaled["evidence"], plain["evidence"], rtol=1e-6)
    np.testing.assert_allclose(scaled["scale_after"] / unit, plain["scale_after"], rtol=1e-6)


def test_evidence_is_the_rise_in_the_published_criterion():
    def criterion(breaks):
        parts = np.split(STEPS, breaks)
        costs = [np.log(len(x)) + len(x) / 2 * np.log(2 * np.pi * x.var()) for x in parts]
        return np.log(len(breaks)) + len(parts) * np.log(len(STEPS)) + sum(costs)

    result = js.segment(STEPS, js.AR(0))
    rises = [criterion(np.delete(result.breaks, k)) - criterion(result.breaks) for k in range(3)]
    np.testing.assert_allclose(result.changes(None)["evidence"], rises)


@pytest.mark.parametrize(
    ("model", "what"),
    [
        (js.Auto(), "rate"),
        (js.Auto(counts=False), None),
        (js.GARCH(), "scale"),
    ],
    ids=repr,
)
def test_one_breaks_evidence_is_the_gap_to_none(model, what):
    result = js.segment(np.random.default_rng(0).poisson(0.5 + 6 * LATER), model)
    (row,) = result.changes(None).itertuples()
    assert row.evidence == pytest.approx(result.by_count(1).loc[0, "excess"], abs=0.05)
    assert what is None or what in row.what


def test_a_season_and_a_covariate():
    rng = np.random.default_rng(0)
    season = (1 + 3 * LATER) * np.sin(TIMES * np.pi / 6) + noise(rng, 0, 0.5)
    (row,) = js.segment(season, js.AR(period=12)).changes(None).itertuples()
    assert row.what == "shape"
    assert (row.shape_before, row.shape_after) == pytest.approx((2, 8), abs=0.5)
    price = pd.Series(rng.standard_normal(400), name="price")
    (row,) = js.segment((1 - 3 * LATER) * price + noise(rng), exog=price).changes(None).itertuples()
    assert (row.what, row.measure) == ("dynamics", "effect of price")
    assert (row.dynamics_before, row.dynamics_after) == pytest.approx((1, -2), abs=0.25)


def test_channels_are_named():
    a, b, c = np.random.default_rng(0).standard_normal((3, 400))
    table = pd.DataFrame({"a": a + 3 * LATER, "b": b, "c": c * (1 + 2 * LATER)})
    result = js.segment(table, js.VAR(1))
    assert result.changes(None)[["channels", "what"]].values.tolist() == [
        [("a", "c"), "level, scale"]
    ]
    each = result.changes(None, by_channel=True)
    assert each[["channel", "what"]].values.tolist() == [["a", "level"], ["c", "scale"]]
    tied = table.assign(a=a, c=np.where(LATER, 0.8 * b + 0.6 * c, c))
    (row,) = js.segment(tied, js.VAR(1)).changes(None).itertuples()
    assert (row.channels, row.what) == (("b", "c"), "dynamics")
    assert (row.dynamics_before, row.dynamics_after) == pytest.approx((0, 0.8), abs=0.15)


def test_a_model_can_decide_for_itself(monkeypatch):
    decided = Account(np.array([7.0]), {"scale": np.array([[False, True, False]])})
    monkeypatch.setattr(RegressionFit, "account", lambda fit, segments: decided)
    result = js.segment(np.random.default_rng(0).standard_normal((400, 3)), js.VAR(1), n_breaks=1)
    (row,) = result.changes(None).itertuples()
    assert (row.evidence, row.channels, row.what) == (7, (1,), "scale")


def test_a_batch_ranks_its_breaks_by_evidence():
    rng = np.random.default_rng(0)
    sizes = {"small": 1.5, "none": 0, "large": 9, "refused": np.nan, "middling": 3}
    results = js.segment_batch({name: size * LATER + noise(rng) for name, size in sizes.items()})
    table = results.changes(0.9)
    assert table["series"].tolist() == ["large", "middling", "small"]
    pd.testing.assert_frame_equal(table.drop(columns="series")[:1], results[2].changes())
    assert list(results[1].changes()) == list(table)[1:]
    assert results[1].changes().empty


def test_flat_stretches_and_gaps():
    y = np.repeat([3.0, 5.0, 4.0], 40)
    y[10:15] = np.nan
    for model in js.Auto(), js.AR(0):
        table = js.segment(y, model, missing="skip").changes(None)
        found = table[["position", "what", "level_after"]].values.tolist()
        assert found == [[40, "level", pytest.approx(5)], [80, "level", pytest.approx(4)]]


@pytest.mark.parametrize("name", ["ar", "mean", "var"])
def test_what_an_earlier_release_stored_has_changes(name):
    result = js.load(Path(__file__).parents[1] / "stored" / f"segmentation-{name}-1.json")
    table = result.changes(None)
    assert table["position"].tolist() == result.breaks.tolist() != []
    assert (table["evidence"] > 0).all()


def test_the_changes_lead_the_summary_and_the_notebook():
    result = js.segment(js.examples.nile())
    low, high = js.examples.nile().index[result.confint()[0]]
    lines = result.summary().split("\n")
    assert lines[3].split() == ["When", "90%", "interval", "Evidence", "What", "From,", "to"]
    assert lines[4].startswith(f"1899  {low} to {high}")
    assert lines[4].endswith("level  level 1,098 to 850")
    assert "interval" not in result.summary(None)
    page = result._repr_html_()
    assert page.index("level 1,098 to 850") < page.index("intercept")


def test_the_strongest_changes_lead_a_batch_in_a_notebook():
    sizes = np.array([[3], [0], [30], [9]])
    batch = sizes * LATER + noise(np.random.default_rng(0))
    results = js.segment_batch(batch, js.AR(0))
    page = results._repr_html_()
    rows = re.findall(r'<tr><td style="text-align: left">(\d+)<.*?>level \S+ to ([\d.]+)<', page)
    assert [(name, round(float(to))) for name, to in rows] == [("2", 30), ("3", 9), ("0", 3)]
    assert page.index("Evidence") < page.index("status")
    assert "strongest" not in page
    batch[:] = 0
    assert "Evidence" not in results._repr_html_()


def test_a_large_batch_is_shown_without_weighing_every_break():
    page = js.segment_batch([STEPS] * 70, js.AR(0))._repr_html_()
    assert "the strongest breaks of the first 66 series" in page
    assert page.count(">level<") == 10


def test_a_channels_name_stays_text():
    name = "=<b>\x1b\n"
    table = pd.DataFrame({name: STEPS, "other": noise(np.random.default_rng(1))})
    result = js.segment(table)
    assert r"=<b>\x1b\n: level" in result.summary(None)
    assert "<b>" not in result._repr_html_()
    assert set(result.changes(None)["channels"]) == {(name,)}


def test_the_commands_write_the_changes(tmp_path, capsys):
    nile, table = str(Path(js.examples.__file__).parent / "nile.csv"), tmp_path / "one.csv"
    expected = js.segment(js.examples.nile()).changes().iloc[0]
    assert run(["segment", nile, "--json", "--output", str(table)]) == 0
    (change,) = json.loads(capsys.readouterr().out)["changes"]
    assert list(change) == list(expected.index)
    assert (change["date"], change["low"], change["rate_after"]) == ("1899", expected["low"], None)
    assert run(["batch", nile, "--changes", "--output", str(tmp_path / "many.csv")]) == 0
    for written in change, *(pd.read_csv(x).iloc[1] for x in (table, tmp_path / "many.csv")):
        assert written["what"] == "level"
        for name in "evidence", "level_before", "level_after":
            assert written[name] == pytest.approx(expected[name])


def test_the_summary_marks_weak_evidence():
    flow = js.examples.nile()
    assert "weak" not in js.segment(flow, js.AR(0)).summary()
    assert js.segment(flow, js.AR(0), n_breaks=2).summary().count("(weak evidence)") == 1


def test_shared_estimates_are_wrapped_and_keep_their_errors():
    x = np.random.default_rng(1).standard_normal((400, 12))
    result = js.segment(STEPS, js.MeanShift(), exog=x)
    shared, text = result.shared, result.summary(None)
    assert f"beta[11] {shared['beta[11]']:.4g} (se {shared['beta[11]_se']:.2g})" in text
    assert max(map(len, text.splitlines()[2:])) <= 100
    assert text.count("beta[11]") == 1


def test_an_intercept_beside_lags_is_shown_with_the_mean():
    y = DESIGNS["dynamics", "persistence"](np.random.default_rng(0))
    result = js.segment(y, js.AR())
    assert f"the segment's mean is {y[result.breaks[0] :].mean():.5g}" in result.summary(None)


@pytest.mark.parametrize("model", [js.AR(), js.AR(2, trend="ct"), js.MeanShift()], ids=repr)
def test_a_break_is_described_alike_whatever_it_is_stacked_with(model):
    rng = np.random.default_rng(0)
    times, series = np.arange(300), []
    for cut in (4, 20, 150, 280):
        later, draws = times >= cut, rng.standard_normal((4, 300))
        series += [draws[0] + 4 * later, draws[1] * (1 + 3 * later)]
        series += [draws[2] + 0.1 * later * (times - cut), draws[3].cumsum() + 9 * later]
    results = js.segment_batch(series, model, n_breaks=2)
    together = results.changes(0.9).sort_values("position").groupby("series")
    for index, result in enumerate(results):
        own = together.get_group(index).drop(columns="series").reset_index(drop=True)
        pd.testing.assert_frame_equal(own, result.changes(), check_exact=True)


@pytest.mark.parametrize("step", [0, 5])
def test_a_shock_is_reported_by_its_own_jump(step):
    shocks = np.random.default_rng(2).normal(size=1000) + 20 * (np.arange(1000) == 500)
    y = np.convolve(shocks, 0.7 ** np.arange(60))[:1000] + step * (np.arange(1000) >= 500)
    result = js.segment(y, js.Auto(heavy_tails=False, spikes=False))
    (row,) = result.changes().itertuples()
    assert row.position == 500
    assert "level at a passing shock" in result.summary()
    assert bool(re.search(r"level -?0\.\d to 5\.\d", result.summary())) == bool(step)
    if not step:
        assert (row.level_before, row.level_after) == pytest.approx(y[499:501])


def test_part_of_a_cycle_is_not_extrapolated_to_a_whole_season():
    t = np.arange(800)
    y = 10 * np.sin(t * np.pi / 100) + np.random.default_rng(0).normal(size=800)
    y[400:440] += 6
    table = js.segment(y, js.AR(0, period=200, harmonics=2)).changes()
    assert table["position"].tolist() == [400, 440]
    assert np.allclose(table["shape_before"], table["shape_after"], atol=2)


def test_a_jump_in_a_random_walk_is_no_passing_shock():
    rng = np.random.default_rng(0)
    walks = [noise(rng, 1.0) + 20 * LATER for _ in range(30)]
    assert js.segment_batch(walks).changes()["measure"].str.contains("shock").sum() <= 1
