"""The model of events, counts and amounts."""

import math

import numpy as np
import pytest
from scipy import optimize, stats

import jaxseg as js

DRAWS = {
    "events": lambda rng, rate: rng.random(len(rate)) < rate,
    "poisson": lambda rng, rate: rng.poisson(rate),
    "overdispersed": lambda rng, rate: rng.poisson(rate * rng.gamma(0.5, 2, len(rate))),
    "amounts": lambda rng, rate: (rng.random(len(rate)) < rate) * rng.gamma(2, 3, len(rate)),
}


def drawn(kind, seed, *rates, each=500):
    return 1.0 * DRAWS[kind](np.random.default_rng(seed), np.repeat(rates, each))


def log_likelihood(y, segment, shared):
    params = segment.params
    match segment.structure:
        case "events":
            return stats.bernoulli.logpmf(y, params["rate"])
        case "poisson":
            return stats.poisson.logpmf(y, params["rate"])
        case "overdispersed":
            size = 1 / shared["dispersion"]
            return stats.nbinom.logpmf(y, size, size / (size + params["rate"]))
    sizes = stats.gamma.logpdf(y[y > 0], shared["shape"], scale=params["size"] / shared["shape"])
    return np.r_[stats.bernoulli.logpmf(y > 0, params["share"]), sizes]


@pytest.mark.parametrize("kind", DRAWS)
def test_the_kind_is_recognised_and_the_criterion_is_its_likelihood(kind):
    y = drawn(kind, 0, 0.2, 0.8)
    result = js.segment(y, js.Counts())
    assert result.exact
    assert result.breaks == pytest.approx([500], abs=25)
    assert js.segment(y, js.Counts(kind)).criterion == result.criterion
    criterion = 2 * math.log(1000)
    for segment in result.segments:
        part = y[segment.start : segment.stop]
        assert segment.structure == kind
        assert segment.params["rate"] == pytest.approx(part.mean())
        assert segment.residuals == pytest.approx(part - part.mean())
        criterion += (1 + (kind == "amounts")) / 2 * math.log(len(part))
        criterion -= log_likelihood(part, segment, result.shared).sum()
    assert result.criterion == pytest.approx(criterion, abs=1e-3)
    ((low, high),) = result.confint()
    assert low <= result.breaks[0] <= high < low + 60


@pytest.mark.parametrize("kind", DRAWS)
def test_false_breaks_are_rare(kind):
    series = [drawn(kind, seed, 0.3, 0.3) for seed in range(40)]
    assert np.count_nonzero(js.segment_batch(series, js.Counts()).n_breaks) <= 3


def test_breaks_do_not_inflate_the_dispersion():
    rates = np.repeat([5, 60, 10, 200, 20] * 2, 100)
    y = np.random.default_rng(0).negative_binomial(10, 10 / (10 + rates))
    result = js.segment(y, js.Counts())
    assert result.breaks == pytest.approx(np.arange(100, 1000, 100), abs=2)
    fitted = y - result.residuals
    best = optimize.minimize_scalar(
        lambda a: -stats.nbinom.logpmf(y, 1 / a, 1 / (1 + a * fitted)).sum(), bounds=(0.01, 1)
    )
    assert result.shared["dispersion"] == pytest.approx(best.x, rel=0.02)
    assert js.segment(y, js.Counts("poisson")).n_breaks > 9


def test_amounts_do_not_depend_on_their_units():
    y = drawn("amounts", 1, 0.3, 0.3) * np.repeat([1, 3], 500)
    results = [js.segment(units * y, js.Counts("amounts")) for units in (1, 1e-9, 1e12)]
    assert results[0].breaks == pytest.approx([500], abs=25)
    assert results[0].shared["shape"] == pytest.approx(2, rel=0.2)
    assert len({tuple(result.breaks) for result in results}) == 1


@pytest.mark.parametrize(
    ("y", "breaks"),
    [
        (np.zeros(300), []),
        (np.full(300, 7), []),
        ([4], []),
        (np.repeat([0, 1], 150), [150]),
        (np.repeat([0, 2.5], 150), [150]),
        (np.random.default_rng(0).poisson(np.repeat([1e9, 1.0001e9], 150)), [150]),
    ],
)
def test_extremes(y, breaks):
    result = js.segment(y, js.Counts())
    assert result.breaks.tolist() == breaks
    assert math.isfinite(result.criterion)
    assert "rate" in result.summary()


@pytest.mark.parametrize(
    ("y", "kind", "message"),
    [
        ([0, 3, -1] * 20, None, "no negative values, and the series has -1"),
        ([0, 0.5, -1] * 20, "amounts", "no negative values"),
        ([1, 2.5, 3] * 20, None, "the fractional value 2.5"),
        ([0, 0, 3] * 20 + [1.5], None, "the fractional value 1.5"),
        ([0, 0, 2.5] * 20, "poisson", "the fractional value 2.5"),
        ([0, 1, 2] * 20, "events", "only 0 and 1"),
        ([0, 1], "binomial", "kind must be"),
    ],
)
def test_what_is_not_counts_is_refused(y, kind, message):
    with pytest.raises(ValueError, match=message):
        js.segment(y, js.Counts(kind))
