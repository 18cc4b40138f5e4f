"""The neighbours, savings and cycles of Shapes, against direct calculations."""

import itertools

import numpy as np
import pytest
from scipy.special import rel_entr

from jaxseg._models.shapes import neighbours, savings
from jaxseg._models.shapes.cycles import cycles_of
from jaxseg._models.shapes.period import period_of
from jaxseg._models.shapes.scales import Scales
from jaxseg._models.shapes.windows import Windows, as_signal
from tests.waveforms import spliced


@pytest.mark.parametrize(
    ("width", "channels", "reach"), [(10, 1, 4096), (20, 2, 300), (80, 1, 700)]
)
def test_the_first_neighbour_is_the_best_window_within_reach(width, channels, reach, monkeypatch):
    monkeypatch.setattr(neighbours, "_shifts", lambda *_: None)
    n = 2500
    signal = np.random.default_rng(width).standard_normal((n, channels)).cumsum(axis=0)
    found = neighbours.links(Windows.of(signal, width), (reach,))
    cut = np.array([signal[start : start + width] for start in range(n - width + 1)])
    cut = cut.reshape(len(cut), min(width, 40), -1, channels).mean(axis=2)
    cut = (cut - cut.mean(axis=1, keepdims=True)).reshape(len(cut), -1)
    cut /= np.linalg.norm(cut, axis=1, keepdims=True)
    slack = neighbours.BLOCK
    for source, targets in zip(
        found.sources - width // 2, found.targets[0] - width // 2, strict=True
    ):
        correlations, apart = cut @ cut[source], np.abs(np.arange(len(cut)) - source)
        best = correlations[(apart >= width + slack) & (apart <= reach - slack)].max()
        named = correlations[np.abs(np.arange(len(cut)) - targets[0]) <= slack].max()
        assert named >= best - 1e-5
        assert width <= np.abs(targets - source).min() <= np.abs(targets - source).max() <= reach
        assert np.diff(np.sort(targets)).min() >= width // 2


def test_a_window_can_begin_between_two_observations():
    starts, shifts = np.array([3, 20, 41]), np.array([-0.5, 0.2, 0.5])
    found = Windows.of(np.sin(np.arange(80) / 5)[:, None], 10).at(starts, shifts)
    true = np.sin(((starts + shifts)[:, None] + np.arange(10)) / 5)
    true -= true.mean(axis=1, keepdims=True)
    np.testing.assert_allclose(found, true / np.linalg.norm(true, axis=1, keepdims=True), atol=2e-3)


def test_a_ripple_within_the_cycle_is_not_taken_for_it():
    angle = 2 * np.pi * np.arange(720) / 36
    found = cycles_of((np.sin(4 * angle) + 0.7 * np.sin(angle))[:, None])
    assert found.estimates()["period"][0] == pytest.approx(36)


def test_savings_are_those_of_counting_links_one_segment_at_a_time():
    signal = as_signal(spliced(0, ("sine", 400), ("saw", 400)))
    graph = Scales.of(signal).graph(signal)
    weights, seen, chance = graph._counts(0, 800)

    def direct(first, last):
        inner, total = slice(first, last), seen[:, first:last].sum(axis=(1, 2))
        k, e = (counts[:, inner, inner].sum(axis=(1, 2)) for counts in (seen, chance))
        return weights @ np.where(k > e + 1e-9, rel_entr(k, e) + rel_entr(total - k, total - e), 0)

    table, splits, cells = graph.of_segments(0, 800), graph.of_splits(0, 800), savings.CELLS
    for first, last in itertools.combinations([0, 5, 17, 32, 50, cells], 2):
        assert table[first, last] == pytest.approx(direct(first, last), abs=1e-5)
    for edge in range(1, cells):
        assert splits[edge] == pytest.approx(direct(0, edge) + direct(edge, cells), abs=1e-5)
    np.testing.assert_allclose(chance.sum(axis=2), seen.sum(axis=2), atol=1e-6)
    assert abs(splits.argmax() - cells // 2) <= 1


@pytest.mark.parametrize("kind", ["sine", "saw", "pulse"])
@pytest.mark.parametrize("period", [16, 70, 300])
def test_the_period_is_found(kind, period):
    y = spliced(1, (kind, 30 * period, period), jitter=0.02)
    assert period_of(as_signal(y), 4 * period) == pytest.approx(period, rel=0.06)
