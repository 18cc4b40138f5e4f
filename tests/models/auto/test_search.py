"""The default's criterion is the manual's, and its search finds the optimum in both engines."""

import itertools
import math

import numpy as np
import pytest
from scipy import stats

import jaxseg as js
from jaxseg._search import queries
from tests.designs import sample

NOTHING = dict.fromkeys(
    ["logs", "normal_scores", "season", "spikes", "heavy_tails", "clusters", "counts"], False
)


def only(max_order=2, **choices):
    return js.Auto(max_order, **{**NOTHING, "shared_noise": False, **choices})


class ByHand:
    """The plain description of up to 33 values, whose differences are then one block."""

    def __init__(self, y, max_order):
        self.y, self.n, self.max_order = y, len(y), max_order
        moves = np.diff(y)
        sizes = np.abs(moves - np.sort(moves)[len(moves) // 2])
        kept = np.sort(sizes)[: len(sizes) - max(len(sizes) // 8, 1)]
        self.local = (kept.mean() / 0.6307) ** 2 / 2
        self.is_jump = np.append(True, sizes > 3 * math.sqrt(2 * self.local))

    def cost(self, start, stop, order, trend, fresh):
        size, slopes, named = stop - start, order + trend, fresh * min(order, 2)
        if size < 3 + 4 * slopes or (fresh and not self.is_jump[start]):
            return math.inf
        rows = np.arange(start + named, stop)
        lags = [self.y[np.maximum(rows - lag, 0)] for lag in range(1, order + 1)]
        design = np.column_stack([np.ones(len(rows)), *lags, *[rows] * trend])
        errors = self.y[rows] - design @ np.linalg.lstsq(design, self.y[rows])[0]
        variance = max(errors @ errors / size, self.local * (size < 20 + 2 * slopes))
        cost = size / 2 * math.log(2 * math.pi * math.e * variance) + math.log(max(order, 1))
        cost += (slopes + 2) / 2 * math.log(max(size, 20)) + trend * math.log(self.n)
        span = math.log(np.ptp(self.y))
        return cost + named * max(span - math.log(self.local) / 2, span - cost / size, 1)

    def best(self):
        classes = list(itertools.product(range(self.max_order + 1), (0, 1), (0, 1)))
        paths = {0: (-math.log(self.n) - 1, [])}
        for stop in range(3, self.n + 1):
            paths[stop] = min(
                (total + math.log(self.n) + 1 + self.cost(start, stop, *one), [*starts, start])
                for start, (total, starts) in paths.items()
                for one in classes
            )
        return paths[self.n][0], paths[self.n][1][1:]


@pytest.mark.as_shipped
@pytest.mark.parametrize("seed", range(6))
def test_the_plain_description_is_the_manuals(engine, seed):
    rng, times = np.random.default_rng(seed), np.arange(33)
    noise = rng.normal(size=33)
    y = [noise, noise.cumsum(), noise + times][seed % 3] + 15 * (times >= rng.integers(3, 31))
    criterion, breaks = ByHand(y, 1).best()
    result = js.segment(y, only(1))
    assert result.breaks.tolist() == breaks
    assert result.criterion == pytest.approx(criterion, abs=1e-6)


def test_heavy_tails_have_students_code_length():
    y = np.random.default_rng(0).standard_t(3, 2000)
    result = js.segment(y, only(0, heavy_tails=True))
    reference = -stats.t.logpdf(y, *stats.t.fit(y)).sum() + 3 / 2 * math.log(len(y))
    assert reference - 0.01 < result.criterion < reference + 1.5


def test_logarithms_pay_their_jacobian():
    y = np.exp(sample("none", n=200))
    logged, plain = js.segment(y, only(logs=True)), js.segment(np.log(y), only())
    extra = np.log(y).sum() + math.log(len(y)) / 2
    assert logged.criterion == pytest.approx(plain.criterion + extra)


def test_counts_have_poissons_code_length():
    y = np.random.default_rng(0).poisson(np.repeat([1, 6], 80))
    result = js.segment(y, js.Auto(counts=True))
    parts = np.split(y, result.breaks)
    fits = sum(math.log(len(x)) / 2 - stats.poisson.logpmf(x, x.mean()).sum() for x in parts)
    assert result.n_breaks == 1
    assert result.criterion == pytest.approx(fits + math.log(len(y)) + 1.5, abs=1e-3)


def _mixed(seed):
    """A flat stretch, a jump in a trend, a brief regime and a change of dynamics."""
    y, times = sample("flips", n=240, seed=seed), np.arange(240)
    y += 0.05 * times + 14 * (times >= 60) + 9 * ((times >= 180) & (times < 186))
    y[200:225] = y[200]
    return y


CASES = {
    "own noise": (only(3), _mixed(0)),
    "weights": (only(3, heavy_tails=True, clusters=True), _mixed(1)),
    "forced trends and fresh starts": (only(3, trends=True, fresh_starts=True), _mixed(2)),
    "shared noise": (only(3, shared_noise=True, heavy_tails=True), _mixed(3)),
    "amounts": (js.Auto(counts=True), sample("mostly_zero", n=240) * np.repeat([1, 9], 120)),
}


@pytest.mark.as_shipped
@pytest.mark.parametrize("name", CASES)
def test_the_search_is_exact_given_what_is_shared(kernel, monkeypatch, name):
    model, y = CASES[name]
    assert {"bounds", "optimum"} <= set(js.check_model(model, y))
    native = js.segment(y, model)
    monkeypatch.setenv("JAXSEG_ENGINE", "jax")
    other = js.segment(y, model)
    assert native.n_breaks
    assert other.breaks.tolist() == native.breaks.tolist()
    assert other.criterion == pytest.approx(native.criterion)


def test_other_counts_and_probabilities_follow_the_description():
    result = js.segment(sample("step_in_season"))
    table = result.by_count(3)
    assert table["excess"].idxmin() == 1
    assert table.loc[1, "criterion"] == pytest.approx(result.criterion)
    assert result.with_breaks(2).breaks.tolist() == table.loc[2, "breaks"]
    assert js.segment(sample("step_in_season"), max_breaks=0).n_breaks == 0
    probability = result.break_probability()
    assert probability.argmax() == result.breaks[0]
    assert probability.sum() == pytest.approx(1, abs=0.3)


def test_a_set_number_of_breaks_costs_one_more_search(monkeypatch):
    asked, answer = [], queries.answer
    monkeypatch.setattr(queries, "answer", lambda new, *x: asked.extend(new) or answer(new, *x))
    # Long enough to be tried as a waveform.
    y = np.random.default_rng(0).standard_t(3, 400) + 4 * (np.arange(400) >= 150)
    free, searches = js.segment(y), len(asked)
    more = js.segment(y, n_breaks=free.n_breaks + 1)
    assert len(asked) == 2 * searches + 1
    assert more.breaks.tolist() == free.with_breaks(more.n_breaks).breaks.tolist()
