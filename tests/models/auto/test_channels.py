"""The default for several channels."""

import json

import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter

import jaxseg as js
from jaxseg._cli.main import run

AFTER = (np.arange(400) >= 250)[:, None]


def noise(channels, seed=0, phi=0.0, correlation=0.0):
    rng = np.random.default_rng(seed)
    own, common = rng.normal(size=(500, channels)), rng.normal(size=(500, 1))
    shocks = (1 - correlation) ** 0.5 * own + correlation**0.5 * common
    return lfilter([1], [1, -phi], shocks, axis=0)[100:]


def among(channels, *chosen):
    return np.isin(np.arange(channels), chosen)


@pytest.mark.parametrize(
    ("y", "margin", "words"),
    [
        (noise(200) + AFTER * among(200, 3, 50, 199), 5, "the level of channels 3, 50, 199."),
        (noise(200) + 0.25 * AFTER, 5, "the level of every channel."),
        (noise(6) * (1 + 2 * AFTER * among(6, 4)), 10, "the scale of channel 4."),
        (noise(4).cumsum(axis=0) + 25 * AFTER * among(4, 1), 0, "the level of channel 1."),
        (np.where(AFTER, noise(2, 1, correlation=0.9), noise(2)), 15, "the dynamics of every"),
        (np.column_stack([noise(2), np.ones(400), AFTER]), 0, "the level of channel 3."),
    ],
    ids=["few", "all", "scale", "jump", "correlation", "constant"],
)
def test_a_break_names_what_it_changes(y, margin, words):
    result = js.segment(y)
    assert result.breaks == pytest.approx([250], abs=margin)
    assert f"Break 1 changes {words}" in result.description
    low, high = result.confint(0.99)[0]
    assert low <= 250 <= high
    assert not result.exact


@pytest.mark.parametrize(
    "draw",
    [
        lambda seed: noise(100, seed, phi=0.7, correlation=0.6),
        lambda seed: noise(5, seed) + 20 * (np.random.default_rng(seed).random((400, 5)) < 0.005),
        lambda seed: noise(5, seed) + np.linspace(0, 9, 400)[:, None],
        lambda seed: np.random.default_rng(seed).poisson(0.1, (400, 5)),
        lambda seed: noise(300, seed)[:40],
    ],
    ids=["dependent", "spikes", "trend", "counts", "wide"],
)
def test_steady_channels_are_left_whole(draw):
    assert np.count_nonzero(js.segment_batch([draw(seed) for seed in range(8)]).n_breaks) <= 1


def test_random_walks_are_left_whole():
    walks = np.random.default_rng(77).normal(size=(30, 100, 8)).cumsum(axis=1)
    assert np.count_nonzero(js.segment_batch(walks).n_breaks) <= 1


def test_a_small_shift_in_all_is_seen_past_a_common_factor():
    def found(seed):
        rng = np.random.default_rng(seed)
        factor = lfilter([1], [1, -0.5], rng.normal(size=(400, 1)), axis=0)
        y = noise(200, seed + 10, phi=0.5) + factor * rng.normal(size=200) + 0.15 * AFTER
        return js.segment(y).breaks.tolist()

    assert [found(seed) for seed in range(3)] == [[pytest.approx(250, abs=25)]] * 3


def test_steps_in_a_few_of_many_channels_are_not_taken_for_lines():
    y = noise(200, 5, phi=0.5) + 1.1 * AFTER * among(200, 3, 50, 199)
    assert js.segment(y).breaks == pytest.approx([250], abs=25)


@pytest.mark.parametrize("seed", range(3))
def test_many_levels_are_not_taken_for_slow_noise(seed):
    rng = np.random.default_rng(seed)
    lengths = rng.integers(12, 45, 20)
    levels = 2 * rng.normal(size=(20, 4)).repeat(lengths, axis=0)
    found = js.segment(levels + rng.normal(size=levels.shape)).breaks
    assert js.metrics.f1(lengths.cumsum()[:-1], found, 5) > 0.75


@pytest.mark.parametrize("stepping", [[1, 1, 1], [1, 0, 0, 0, 0, 0]], ids=["all", "one"])
def test_frequent_large_steps_are_not_taken_for_persistence(stepping):
    rng = np.random.default_rng(0)
    lengths = rng.integers(10, 40, 50)
    levels = 7 * np.outer(np.arange(50) % 2, stepping).repeat(lengths, axis=0)
    y = levels + rng.normal(size=levels.shape)
    assert js.segment(y).breaks == pytest.approx(lengths.cumsum()[:-1], abs=1)
    assert np.diff([0, *js.segment(y, min_size=20).breaks, len(y)]).min() >= 20


@pytest.mark.parametrize("sd", [0, 1e-4])
@pytest.mark.parametrize("count", [1, 2, 12])
def test_steps_with_next_to_no_noise(sd, count):
    rng = np.random.default_rng(count)
    lengths = rng.integers(10, 50, count + 1)
    levels = rng.normal(size=(count + 1, 2)).repeat(lengths, axis=0)
    found = js.segment(levels + sd * rng.normal(size=levels.shape)).breaks
    assert found.tolist() == lengths.cumsum()[:-1].tolist()


def test_the_weakest_evidence_is_the_gap_to_one_break_fewer():
    # The strong breaks stay where they are without the weak one, which is the first in time.
    rows = np.arange(400)[:, None]
    y = noise(3) + (rows >= 100) * [1.5, 0, 0] + ((rows >= 200) & (rows < 300)) * [0, 5, 0]
    result = js.segment(y)
    evidence, excess = result.changes()["evidence"], result.by_count(3)["excess"]
    assert (result.n_breaks, evidence.idxmin()) == (3, evidence.index[0])
    assert excess[2] == pytest.approx(evidence.min())


def test_units_batches_counts_and_parameters():
    y = noise(3) + 2 * AFTER * among(3, 0)
    result, scales = js.segment(y), np.array([1e-9, 1, 1e12])
    scaled = js.segment(y * scales + 7 * scales)
    assert scaled.breaks.tolist() == result.breaks.tolist()
    assert scaled.criterion == pytest.approx(result.criterion + 400 * np.log(scales).sum())
    assert js.segment_batch(np.stack([y, -y]))[0].summary() == result.summary()
    assert js.segment(y, result.model).criterion == result.criterion
    table = result.by_count(3)
    assert (table["excess"].idxmin(), table.index.tolist()) == (1, [0, 1, 2, 3])
    assert js.segment(y, n_breaks=79).n_breaks == 79
    assert js.segment(y, max_breaks=0).n_breaks == 0
    last = y[result.breaks[0] :, 0]
    params = result.segments[1].params
    assert (params["mean[0]"], params["sd[0]"]) == pytest.approx((last.mean(), last.std()))
    assert set(js.check_model(js.Auto(channels=True), y)) >= {"batch", "storage", "display"}


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "y", [noise(2)[:2], noise(2)[:4], noise(2)[:11], np.zeros((60, 3))], ids=len
)
def test_tiny_and_constant_tables(y):
    result = js.segment(y)
    assert (result.n_breaks, bool(result.summary())) == (0, True)
    assert np.isfinite(result.criterion)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda y: js.segment(y.T), "looks transposed"),
        (lambda y: js.segment(y, js.Auto(logs=True)), "takes no logs"),
        (lambda y: js.segment(y, js.AR()), "3 columns; pick one column, use jaxseg.VAR"),
        (lambda y: js.segment(y, exog=y[:, 0]), "does not take exog"),
        (lambda y: js.segment(np.broadcast_to(y[0], (600_000, 3))), "at most 500,000 rows"),
    ],
    ids=range(5),
)
def test_refusals(call, message):
    with pytest.raises(ValueError, match=message):
        call(noise(3))


def test_several_columns_on_the_command_line(tmp_path, capsys):
    table = pd.DataFrame(noise(3) + 3 * AFTER * among(3, 1), columns=[*"abc"])
    table.to_csv(path := tmp_path / "in.csv", index=False)
    assert run(["segment", str(path), "--column", "a", "--column", "b", "--json"]) == 0
    answer, expected = json.loads(capsys.readouterr().out), js.segment(table[["a", "b"]])
    assert (answer["breaks"], len(answer["breaks"])) == (expected.breaks.tolist(), 1)
