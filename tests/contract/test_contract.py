"""Every model keeps the contract, and each of its checks can fail."""

import dataclasses
import itertools

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxseg as js
from jaxseg._catalogue import built_in_models
from jaxseg._families.summed import costs
from jaxseg._formats import writer
from jaxseg._models import cost_model as model
from tests.example_models import Laplace, Waits

# Counts suit every model.
Y = 1.0 + np.random.default_rng(0).poisson(np.repeat([4, 30], 100))
ALWAYS = {"likelihood", "batch", "storage", "display"}
MODELS = {**built_in_models(), "Waits": Waits, "Laplace": Laplace}


@pytest.mark.optimised
@pytest.mark.parametrize("name", MODELS)
def test_every_model_keeps_the_contract(name):
    one = MODELS[name]()
    passed = set(js.check_model(one, Y))
    assert passed >= ALWAYS
    if one._traits.proves_optimum:
        assert passed >= {"bounds", "optimum"}


@pytest.mark.parametrize("one", [Waits(), Laplace()], ids=repr)
def test_own_models_can_be_studied(one):
    def draw(key, shape):
        return jax.random.exponential(key, shape)

    regimes = [js.simulate.ARMA(), js.simulate.ARMA(sigma=5)]
    design = js.simulate.Design(regimes, [100], 200, noise=draw)
    row = js.study(design, one, reps=4, level=0.9).to_frame().set_index("metric")["mean"]
    assert row["correct"] >= 0.75
    assert row["coverage"] >= 0.5


def variant(base, **methods):
    return type("Mine", (base,), methods)()


def fails(name, one):
    with pytest.raises(AssertionError, match=f"fails the check of {name}: "):
        js.check_model(one, Y)


def test_a_loss_with_a_penalty_fails():
    fails("likelihood", variant(Waits, loss=lambda self, s, n: Waits.loss(self, s, n) + 3))


@pytest.mark.parametrize("ahead", [lambda y: y.mean(), lambda y: 1 / len(y)], ids=["mean", "len"])
def test_a_density_that_looks_ahead_fails(ahead):
    def log_density(self, params, y):
        return Laplace.log_density(self, params, y - ahead(y))

    fails("likelihood", variant(Laplace, log_density=log_density))


def test_a_bound_that_is_too_high_fails(monkeypatch):
    js.segment(Y, Waits())
    true = costs.SummedCosts.bound
    monkeypatch.setattr(costs.SummedCosts, "bound", lambda *x: tuple(b + 1 for b in true(*x)))
    fails("bounds", Waits())


def test_a_search_that_misses_the_optimum_fails(monkeypatch):
    true = model.Summed._answer
    monkeypatch.setattr(model.Summed, "_answer", lambda *x: true(*x[:-1], x[-1] + 2))
    fails("optimum", Waits())


def test_answers_that_change_between_calls_fail(monkeypatch):
    true, calls = model.Summed._answer, itertools.count()

    def answer(*arguments):
        found = true(*arguments)
        return found._replace(criterion=found.criterion + next(calls))

    monkeypatch.setattr(model.Summed, "_answer", answer)
    fails("batch", Waits())


def test_a_file_that_loses_something_fails(monkeypatch):
    true = writer.save_segmentation

    def rounded(part):
        if isinstance(part, tuple) and part and isinstance(part[0], js.Segment):
            return tuple(dataclasses.replace(s, params={"mean": 1.0}) for s in part)
        return part

    monkeypatch.setattr(writer, "save_segmentation", lambda *parts: true(*map(rounded, parts)))
    fails("storage", Waits())


def test_estimates_that_cannot_be_shown_fail(monkeypatch):
    monkeypatch.setattr(js.Segmentation, "plot", lambda self, ax: 1 / 0)
    fails("display", Waits())
    monkeypatch.undo()
    fails("display", variant(Waits, estimate=lambda self, sums, length: jnp.log(-sums)))


def test_a_long_series_is_refused():
    with pytest.raises(ValueError, match="at most 1,000 observations"):
        js.check_model(js.AR(), np.tile(Y, 6))
