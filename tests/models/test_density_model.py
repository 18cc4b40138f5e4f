"""Models of a user's own that are fitted by gradient."""

import math

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax.scipy.stats import norm

import jaxseg as js
from tests.example_models import Laplace

pytestmark = pytest.mark.optimised

TRACED = []


class Scanned(js.DensityModel):
    names = ("mean", "phi", "sd")

    def constrain(self, free):
        return jnp.stack([free[0], jnp.tanh(free[1]), jnp.exp(free[2])])

    def log_density(self, params, y):
        TRACED.append(len(y))
        mean, phi, sd = params
        _, errors = jax.lax.scan(lambda last, x: (x, x - phi * last), 0 * mean, y - mean)
        return norm.logpdf(errors, 0, sd)


def spreads(seed, *scales, each=80):
    return np.random.default_rng(seed).laplace(0, np.repeat(scales, each))


class Sizes(js.CostModel):
    """The same likelihood as `Laplace`, in closed form."""

    names = ("scale",)

    def statistics(self, y):
        return np.abs(y)[:, None]

    def loss(self, sums, length):
        return length * (jnp.log(2 * sums[0] / length) + 1)

    def estimate(self, sums, length):
        return sums / length


@pytest.mark.parametrize(("seed", "units"), list(enumerate([1, 1e-8, 1e9, 1, 1])))
def test_the_search_reaches_the_exact_optimum(seed, units):
    y = units * spreads(seed, 1, 4, 0.5)
    result, exact = js.segment(y, Laplace()), js.segment(y, Sizes())
    assert not result.exact
    assert not result.notes
    assert result.breaks.tolist() == exact.breaks.tolist()
    assert result.criterion == pytest.approx(exact.criterion, abs=0.01)
    for found, known in zip(result.segments, exact.segments, strict=True):
        assert found.params == pytest.approx(known.params, rel=0.01)
        assert found.stderr == pytest.approx(known.stderr, rel=0.55)


def test_counts_and_intervals():
    result = js.segment(spreads(0, 1, 4), Laplace())
    assert result.by_count(2)["criterion"].idxmin() == 1
    assert result.with_breaks(2).n_breaks == 2
    ((low, high),) = result.confint(0.99)
    assert low <= 80 <= high < low + 40


def test_a_model_that_scans_is_fitted_in_any_units_and_compiled_once_for_many_lengths():
    regimes = [js.simulate.ARMA(0.7), js.simulate.ARMA(-0.7)]
    y = np.asarray(js.simulate.Design(regimes, breaks=[120], n=250).sample(0), float)
    plain = js.segment(y, Scanned())
    assert plain.breaks == pytest.approx([120], abs=8)
    assert [s.params["phi"] for s in plain.segments] == pytest.approx([0.7, -0.7], abs=0.15)
    traces = len(TRACED)
    for scale, offset in [(1, 1e6), (1e-6, 0), (100, 900)]:
        moved = js.segment(scale * y + offset, Scanned())
        assert moved.breaks.tolist() == plain.breaks.tolist()
        assert moved.criterion - 250 * math.log(scale) == pytest.approx(plain.criterion, abs=0.02)
    assert js.segment_batch([y[:200], y[:217]], Scanned()).n_breaks.tolist() == [1, 1]
    assert len(TRACED) == traces


@pytest.mark.parametrize(
    ("methods", "message"),
    [
        ({"log_density": lambda self, p, y: y.sum()}, r"Mine\.log_density returned shape \(\)"),
        ({"log_density": lambda self, p, y: jnp.log(-p) * y}, r"Mine\.log_density .* not finite"),
        ({"log_density": lambda self, p, y: np.abs(y)}, r"Mine\.log_density cannot be compiled"),
        ({"constrain": lambda self, free: free[0]}, r"Mine\.constrain returned shape \(\)"),
        ({"starts": lambda self, y: [[0, 1]]}, r"Mine\.starts returned shape \(1, 2\)"),
        ({"names": None}, "Mine must set names"),
    ],
)
def test_a_faulty_model_is_told_its_fault(methods, message):
    with pytest.raises(ValueError, match=message):
        js.segment(spreads(0, 1), type("Mine", (Laplace,), methods)())


def test_a_missing_method_is_named():
    with pytest.raises(ValueError, match=r"Mine must define constrain, log_density$"):
        type("Mine", (js.DensityModel,), {"names": ("scale",)})()


@pytest.mark.parametrize(
    ("n", "keywords", "message"),
    [
        (3, {}, "3 observations cannot carry"),
        (100, {"min_size": 3}, "use at least 4"),
        (20_001, {}, "at most 20,000"),
        (100, {"robust": True}, "does not take robust"),
    ],
)
def test_refusals(n, keywords, message):
    with pytest.raises(ValueError, match=message):
        js.segment(spreads(0, 1, each=n), Scanned(), **keywords)
