"""Every part is restored from what it stores, and gives the same in a batch as alone."""

import numpy as np
import pytest

import jaxseg as js
from jaxseg._families import lagged
from jaxseg._models.auto.choose import PARTS
from jaxseg._models.auto.choose_rates import RATE_PARTS
from tests.designs import sample

TIMES = np.arange(400)
STEP, WAVE = TIMES >= 230, np.sin(TIMES * np.pi / 6)


def spiked(rng):
    return rng.normal(size=400) + 12 * (TIMES % 130 == 70)


def sticky_events(rng):
    return 1.0 * (np.cumsum(rng.random(400) < 0.15) % 2)


def long_memory_from_the_start(rng):
    y = rng.normal(size=600)
    for time in range(8, 600):
        y[time] += 0.99 * y[time - 8]
    return y[200:]


# For each part, a way to draw series that need it, and the choices that it takes.
NEEDS = {
    "Logs": (lambda rng: np.exp(rng.normal(size=400) + 2 * STEP), {}),
    "NormalScores": (lambda rng: rng.exponential(size=400) - 1, {}),
    "Season": (lambda rng: 3 * WAVE + 2 * STEP + rng.normal(size=400), {}),
    "Spikes": (spiked, {}),
    "HeavyTails": (lambda rng: rng.standard_t(2, 400) + 3 * STEP, {}),
    "Clusters": (lambda rng: sample("clusters", seed=rng.integers(99)), {"heavy_tails": True}),
    "SharedNoise": (lambda rng: rng.normal(size=400) + STEP, {}),
    "Backcast": (long_memory_from_the_start, {"season": False, "shapes": False}),
    "RateSeason": (lambda rng: rng.poisson(2 + 1.5 * WAVE), {}),
    "Growth": (lambda rng: rng.poisson(np.exp(TIMES / 130 - 2)), {}),
    "Memory": (sticky_events, {}),
    "Dispersion": (lambda rng: rng.negative_binomial(1, 0.3, 400), {}),
}


@pytest.fixture(params=[*PARTS, *RATE_PARTS], ids=lambda kind: kind.__name__)
def case(request):
    draw, choices = NEEDS[request.param.__name__]
    batch = np.array([draw(np.random.default_rng(seed)) for seed in range(4)], float)
    return request.param, batch, js.Auto(**choices)


def test_a_part_is_chosen_and_restored_with_its_price(case):
    kind, batch, model = case
    results = [js.segment(y, model) for y in batch]
    assert any(isinstance(part, kind) for result in results for part in result._fit.parts)
    for result in results:
        assert result._fit.nats == pytest.approx(result.criterion, rel=1e-12)
        assert result._fit.shared() == result.shared


def test_a_batch_equals_its_series_to_the_last_bit(case):
    _, batch, model = case
    for y, together in zip(batch, js.segment_batch(np.tile(batch, (2, 1)), model), strict=False):
        single = js.segment(y, model)
        assert (together.criterion, together.shared) == (single.criterion, single.shared)
        assert together.breaks.tolist() == single.breaks.tolist()


def test_the_fits_in_numpy_give_the_same_answers(case, monkeypatch):
    _, batch, model = case
    compiled = js.segment_batch(batch, model)
    intervals = compiled.changes(level=0.9)
    monkeypatch.setattr(lagged, "compiled", None)
    plain = js.segment_batch(batch, model)
    np.testing.assert_allclose(plain.criterion, compiled.criterion, rtol=1e-9)
    assert plain.changes(level=0.9)[["position", "low", "high"]].equals(
        intervals[["position", "low", "high"]]
    )
