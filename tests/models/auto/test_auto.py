"""What the default finds, says and keeps."""

import json
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import jaxseg as js
from jaxseg._cli.main import run
from tests.designs import sample

STORED = Path(__file__).parents[2] / "stored"
RNG = np.random.default_rng
# The margin, and words that the description should hold.
DESIGNS = {
    "heavy_tails": (0, "heavy tails"),
    "skewed": (0, "logarithms"),
    "rare_counts": (0, "counts"),
    "mostly_zero": (0, "often zero"),
    "spikes": (0, "spikes"),
    "clusters": (0, "volatility clusters"),
    "random_walk": (0, "plain description is"),
    "season": (0, "a season of 28"),
    "large_step": (0, ""),
    "step_in_season": (3, "a season of 7"),
    "late_step": (1, ""),
    "brief_regime": (1, ""),
    "short_series": (0, ""),
    "small_steps": (30, "noise that the segments share"),
    "regular_steps": (3, ""),
    "turn": (20, ""),
    "event_rate": (100, "events"),
}


@pytest.mark.parametrize("name", DESIGNS)
def test_everyday_series(name):
    (margin, words), true = DESIGNS[name], js.simulate.design(name).breaks
    results = list(js.segment_batch(sample(name, 10)))
    right = [len(true) == r.n_breaks and np.all(abs(r.breaks - true) <= margin) for r in results]
    assert sum(right) >= 8
    assert sum(words in r.description for r in results) >= 7


@pytest.mark.parametrize("name", DESIGNS)
def test_units_and_batches_change_nothing(name):
    series = sample(name, 2, seed=1)
    for y, in_batch in zip(series, js.segment_batch(series), strict=True):
        alone, scaled = js.segment(y), js.segment(y * 3e-7)
        assert alone.breaks.tolist() == in_batch.breaks.tolist() == scaled.breaks.tolist()
        assert (alone.criterion, alone.description) == (in_batch.criterion, in_batch.description)
        assert scaled.criterion == pytest.approx(alone.criterion + len(y) * np.log(3e-7), abs=1e-3)
        assert js.segment(y, alone.model).criterion == alone.criterion


def test_the_known_breaks_of_real_series(data):
    def last_column(name):
        return pd.read_csv(data / name).iloc[:, -1]

    assert js.segment(js.examples.nile()).breaks.tolist() == [28]
    assert js.segment(js.examples.us_gdp_growth()).dates[0].year == 1983
    assert js.segment(last_column("realint.csv")).breaks.tolist() == [47, 79]
    found = js.segment(last_column("ar1seg_example.csv")).breaks
    assert found.tolist() == [222, 311, 711, 888, 1200, 1466]


def test_intervals_cover():
    table = js.study("step_in_heavy_tails", reps=40, level=0.9).replicates
    assert table["coverage"].mean() >= 0.85
    assert table["width"].median() < 40


def test_a_stuck_sensor_is_dated_exactly():
    y = RNG(0).normal(size=460)
    y[200:260] = 0
    assert js.segment(y).breaks.tolist() == [200, 260]


def test_events_that_repeat_are_not_breaks():
    rng = RNG(0)
    y = (rng.random(200) < 0.3).repeat(rng.geometric(0.2, 200))
    result = js.segment(y)
    assert result.n_breaks == 0
    assert "memory" in result.description


def test_dates_suggest_a_day_and_a_week_and_gaps_keep_them_in_step():
    hours = np.arange(24 * 7 * 8)
    y = 3 * np.sin(hours * np.pi / 12) - 4 * (hours // 24 % 7 >= 5) + 3 * (hours >= 800)
    y = pd.Series(y + RNG(0).normal(size=len(y)), pd.date_range("2024", periods=len(y), freq="h"))
    y.iloc[[7, 100, 333]] = y.iloc[400:411] = np.nan
    result = js.segment(y, missing="skip")
    assert result.breaks == pytest.approx([800], abs=2)
    assert 168 in result.shared.values()
    assert np.nanstd(result.residuals) < 1.1
    assert not result.diagnostics().hints


def test_spikes_are_named_at_their_rows():
    y = RNG(0).normal(size=300)
    y[[5, 100, 101, 220]] = np.nan, 15, 15, -15
    assert js.segment(y, missing="skip").spikes.tolist() == [100, 101, 220]


@pytest.mark.parametrize(
    ("choice", "design", "words"),
    [
        ("logs", "skewed", "logarithms"),
        ("season", "season", "season"),
        ("spikes", "spikes", "spike"),
        ("heavy_tails", "heavy_tails", "heavy tails"),
        ("clusters", "clusters", "clusters"),
        ("shared_noise", "small_steps", "segments share"),
        ("counts", "rare_counts", "counts"),
        ("normal_scores", "waits", "normal scores"),
    ],
)
def test_each_choice_can_be_forbidden(choice, design, words):
    assert words in js.segment(sample(design)).description
    assert words not in js.segment(sample(design), js.Auto(**{choice: False})).description


def test_each_choice_can_be_forced():
    y = 20 + RNG(0).normal(size=200)
    for choice in "logs", "normal_scores", "heavy_tails", "clusters", "season":
        assert "longer than the plain" in js.segment(y, js.Auto(**{choice: True})).description
    assert js.segment(y, js.Auto(season=[7, 12])).shared == {"period": 7, "period2": 12}
    assert js.segment(y, js.Auto(trends=True)).slopes.all()
    assert js.segment(sample("trend")).slopes == pytest.approx([12 / 399], rel=0.05)
    assert not js.segment(sample("trend"), js.Auto(trends=False)).slopes.any()
    step = sample("large_step")
    assert np.isnan(js.segment(step).residuals[140])
    assert not np.isnan(js.segment(step, js.Auto(fresh_starts=False)).residuals[140:]).any()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda y: js.segment(y, js.Auto(logs=True)), "logs need values above zero"),
        (lambda y: js.segment(y, js.Auto(counts=True)), "counts need"),
        (lambda y: js.segment(y, js.Auto(season=80)), "two cycles"),
        (lambda y: js.segment(y, js.Auto(logs=False), penalty=3), "with penalty"),
        (lambda y: js.Auto(counts=True, logs=True), "cannot both be forced"),
        (lambda y: js.Auto(spikes="yes"), "spikes"),
    ],
    ids=range(6),
)
def test_impossible_choices_are_refused(call, message):
    with pytest.raises(ValueError, match=message):
        call(RNG(0).normal(size=100))


AWKWARD = {
    **{f"{n} points": RNG(n).normal(size=n) for n in (1, 2, 3, 5, 6, 9, 13)},
    "constant": np.full(50, 7.0),
    "zeros": np.zeros(50),
    "one event": np.arange(80) == 40,
    "a line": np.arange(100.0),
    "a sine": np.sin(np.arange(200) * np.pi / 6),
    "alternating": np.arange(100) % 2,
    "doubling": 2.0 ** np.arange(200),
    "huge": 1e299 * RNG(0).normal(size=100),
    "tiny": 1e-300 * RNG(0).normal(size=100),
    "far from zero": 1e15 + RNG(0).normal(size=100),
    "one wild value": np.append(RNG(0).normal(size=99), 1e200),
    "any size": 10.0 ** RNG(0).uniform(-200, 200, 100),
    "long gaps": np.where(np.arange(300) % 50 < 45, np.nan, RNG(0).normal(size=300)),
}


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", AWKWARD)
def test_awkward_series_get_a_whole_result(name):
    result = js.segment(AWKWARD[name], missing="skip")
    assert np.isfinite(result.criterion)
    assert result.summary()
    assert all(np.isfinite(list(part.params.values())).all() for part in result.segments)
    assert result.confint().shape == (result.n_breaks, 2)


def test_parameters_are_an_autoregressions_in_the_inputs_units():
    y = sample("growth")
    result = js.segment(y)
    (part,) = result.segments
    assert "logarithms" in result.description
    assert isinstance(result.model, js.AR)
    assert part.order == 1
    slope, intercept = np.polyfit(y[:-1], y[1:], 1)
    sigma = np.std(y[1:] - slope * y[:-1])
    expected = {"intercept": intercept, "ar1": slope, "sigma": sigma}
    assert {name: part.params[name] for name in expected} == pytest.approx(expected)


@pytest.mark.parametrize(
    "keywords", [{"penalty": 9}, {"step": 4}, {"robust": True}, {"exog": np.cos(np.arange(360))}]
)
def test_ars_own_keywords_keep_ar(keywords):
    y = sample("large_step")
    default, named = js.segment(y, **keywords), js.segment(y, js.AR(), **keywords)
    assert (default.model, default.criterion) == (named.model, named.criterion)


def test_core_takes_a_default_results_model():
    y = sample("none", n=60)
    costs = js.core.cost_matrix(y, js.segment(y).model)
    np.testing.assert_array_equal(costs, js.core.cost_matrix(y))


def test_a_study_keeps_the_default_that_it_began_with(tmp_path):
    def chosen(folder):
        methods = {"named": js.segment, "inside": lambda y: js.segment(y)}

        def measure(result, design):
            return {"auto": isinstance(result.model, js.Auto)}

        study = js.study("short_series", methods, 2, measure=measure, checkpoint=folder)
        return set(study.replicates["auto"])

    old = shutil.copytree(STORED / "study-checkpoint-1", tmp_path / "old")
    for _ in range(2):
        assert (chosen(old), chosen(tmp_path / "new")) == ({0}, {1})


def test_the_commands(tmp_path, monkeypatch, capsys):
    def answer(*flags):
        assert run(["segment", "in.csv", "--json", *flags]) == 0
        return json.loads(capsys.readouterr().out)

    monkeypatch.chdir(tmp_path)
    y = sample("step_in_season")
    days = pd.date_range("2024", periods=len(y)).strftime("%d/%m/%Y")
    pd.Series(y, pd.Index(days, name="date"), name="y").to_csv("in.csv")
    assert answer()["description"] == js.segment(y).description
    assert "season" not in answer("--with", "season=false")["description"]
    assert "heavy tails" in answer("--with", "heavy_tails=true")["description"]
    assert answer("--max-order", "3")["criterion"] == pytest.approx(
        js.segment(y, js.AR(3)).criterion
    )
    assert answer("--robust")["description"] is None
    assert run(["batch", "in.csv", "--output", "out.csv"]) == 0
    assert pd.read_csv("out.csv")["start"].tolist() == [0, *answer()["breaks"]]


def test_the_commands_take_a_period_from_dates_in_any_spelling(tmp_path, capsys):
    # Two weeks and a half are too few cycles for the values alone to suggest a period.
    hours = np.arange(420)
    y = 3 * np.sin(hours * np.pi / 84) + RNG(0).normal(size=len(hours))
    dates = pd.date_range("2024-01-13", periods=len(y), freq="h").strftime("%d/%m/%Y %H:%M")
    pd.Series(y, pd.Index(dates, name="time"), name="y").to_csv(path := tmp_path / "in.csv")
    assert "season" not in js.segment(y).description
    assert js.segment(y).orders.tolist() != [0]
    assert run(["segment", str(path), "--json"]) == 0
    found = json.loads(capsys.readouterr().out)["orders"]
    assert run(["batch", str(path), "--output", str(tmp_path / "out.csv")]) == 0
    assert pd.read_csv(tmp_path / "out.csv")["order"].tolist() == found == [0]


def test_a_stored_batch_keeps_its_descriptions():
    batch = js.load(STORED / "batch-auto-2.json")
    expected = json.loads((STORED / "batch-auto-2-findings.json").read_text())
    for result, (breaks, words, squares, intervals) in zip(batch, expected, strict=True):
        assert (result.breaks.tolist(), result.description) == (breaks, words)
        assert np.nansum(result.residuals**2) == pytest.approx(squares)
        assert result.confint().tolist() == intervals
