"""The short ways to an autoregression's intervals, held to a plain simulation."""

import numpy as np
import pytest
from scipy import signal, stats

import jaxseg as js
from jaxseg._contract.answer import Segment
from jaxseg._families import lagged
from jaxseg._families.autoregression.placing import Break, simulated_errors
from tests.designs import sample

# So long that a fit's advantage on its own rows is nothing.
LENGTH = 10**9


def segment(start, stop, intercept, phi, sigma):
    lags = {f"ar{lag + 1}": value for lag, value in enumerate(phi)}
    params = {"intercept": intercept, **lags, "sigma": sigma}
    return Segment(start, stop, len(phi), params, {}, 0.0, np.zeros(0), at_floor=False)


def plain_errors(left, right, room, replicates=1500):
    """Simulate from rest, and put each break where the likelihood is greatest."""
    noise = np.random.default_rng(0).standard_normal((replicates, sum(room)))
    y = np.zeros((replicates, 2))
    for (intercept, phi, sigma), part in zip(
        (left, right), np.split(noise, [room[0]], axis=1), strict=True
    ):
        one, two = (*phi, 0, 0)[:2]
        state = np.column_stack([one * y[:, -1] + two * y[:, -2], two * y[:, -1]])
        y = np.hstack(
            [y, signal.lfilter([1], [1, -one, -two], intercept + sigma * part, 1, state)[0]]
        )
    first, second = (
        stats.norm.logpdf(signal.lfilter([1, *np.negative(phi)], [1], y)[:, 2:], intercept, sigma)
        for intercept, phi, sigma in (left, right)
    )
    return np.pad(first - second, ((0, 0), (1, 0))).cumsum(axis=1).argmax(axis=1) - room[0]


def quick_errors(left, right, room):
    pair = segment(-LENGTH, 5000, *left), segment(5000, LENGTH, *right)
    return simulated_errors([Break(np.zeros(5000), pair, room)], seed=0)[0]


@pytest.mark.parametrize(
    ("left", "right", "room"),
    [
        ((0, [0.9], 1), (0, [1.69, -0.81], 1), (200, 200)),
        ((0, [], 1), (0, [], 1.6), (200, 200)),
        ((0, [1.0], 2), (0.5, [0.7], 2), (100, 100)),
        ((0, [0.2], 1), (0.3, [0.3], 1), (23, 37)),
        ((0, [0.5], 1), (0, [0.65], 1), (2000, 2000)),
        ((0, [], 1), (0, [], 1.1), (2000, 100)),
        ((0.1, [0.3, 0.2], 1), (0.2, [0.4], 1.05), (2000, 2000)),
    ],
    ids=["lags", "scale", "unit root", "short", "faint lag", "faint scale", "faint mixture"],
)
def test_the_errors_are_those_of_a_plain_simulation(left, right, room):
    quick, plain = quick_errors(left, right, room), plain_errors(left, right, room)
    assert stats.ks_2samp(quick, plain).pvalue > 0.001
    assert np.abs(quick).mean() == pytest.approx(np.abs(plain).mean(), rel=0.2)


def test_the_limit_is_not_used_for_processes_with_long_memory():
    assert quick_errors((0, [0.99], 1), (0, [0.99], 1.05), (4000, 4000)) is None


def test_a_series_has_the_same_intervals_in_a_batch_and_in_any_units():
    batch = sample("dyadic", 6)
    frame = js.segment_batch(batch, js.AR()).to_frame(level=0.9).query("segment > 0")
    for index, y in enumerate(batch):
        together = frame.loc[frame["series"] == index, ["start_low", "start_high"]]
        for alone in (y, 1e-150 * y, 1e3 * y + 1e9):
            assert js.segment(alone, js.AR()).confint().tolist() == together.to_numpy().tolist()


@pytest.mark.parametrize("change", [lambda y: y + 1e5, lambda y: 1e5 * y, lambda y: 0 * y + 9])
def test_a_huge_change_is_placed_to_the_point(change):
    y = sample("ar1", n=400, phi=0.0)
    result = js.segment(np.r_[y[:200], change(y[200:])], js.AR(0), n_breaks=1)
    assert result.confint().tolist() == [[200, 200]]


@pytest.mark.skipif(lagged.compiled is None, reason="the compiled walks were not built")
def test_the_compiled_walks_give_the_intervals_of_numpy(monkeypatch):
    batch = js.segment_batch([*sample("dyadic", 6), *sample("ar1", 3)], js.AR(), n_breaks=2)
    compiled = batch.to_frame(level=0.9)
    monkeypatch.setattr(lagged, "compiled", None)
    assert batch.to_frame(level=0.9).equals(compiled)
