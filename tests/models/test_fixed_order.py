"""AR with a lowest order, and so with a fixed one."""

import dataclasses
import math

import jax
import numpy as np
import pytest

import jaxseg as js
from tests.oracle import Oracle, patchwork


class FromOrder(Oracle):
    def __init__(self, y, model, min_size):
        super().__init__(y, model.max_order, min_size, model.estimator)
        self.lowest = model.min_order
        if model.trend == "n":
            self.variance = through_the_origin

    def _fit(self, start, stop):
        start, options = start or self.first, []
        size, others = stop - start, 2 - (self.variance is through_the_origin)
        for order in range(self.lowest, self.max_order + 1):
            if size >= self.min_size + 2 * (order - self.lowest):
                fit = size / 2 * math.log(2 * math.pi * self.variance(self.y, start, stop, order))
                options.append(
                    (math.log(order) + (order + others) / 2 * math.log(size) + fit, order)
                )
        return min(options)


def through_the_origin(y, start, stop, order):
    design = np.column_stack([y[start - k : stop - k] for k in range(1, order + 1)])
    return np.linalg.lstsq(design, y[start:stop])[1].item() / (stop - start)


MODELS = [js.AR(2, min_order=2), js.AR(2, "yw", min_order=1), js.AR(2, trend="n", min_order=1)]


@pytest.mark.parametrize("model", MODELS, ids=repr)
def test_agrees_with_enumeration(model):
    found = 0
    for seed in range(12):
        y = patchwork(seed, 36)
        result, oracle = js.segment(y, model, min_size=8), FromOrder(y, model, 8)
        criterion, breaks = oracle.best()
        assert result.breaks.tolist() == list(breaks)
        assert result.criterion == pytest.approx(criterion, abs=1e-5)
        assert result.orders.tolist() == [order for _, order in oracle.fits(breaks)]
        found += len(breaks)
    assert found >= 3


@pytest.mark.parametrize("model", MODELS[:2], ids=repr)
def test_the_derivative_of_a_cost_is_that_of_the_oracle(model):
    y, move = np.random.default_rng(0).standard_normal((2, 24))
    with jax.enable_x64(True):
        _, slopes = jax.jvp(lambda y: js.core.cost_matrix(y, model, 8), (y,), (move,))
    up, down = (FromOrder(y + step * move, model, 8) for step in (1e-6, -1e-6))
    for window in [(0, 24), (5, 13), (9, 20)]:
        expected = (up.fit(*window)[0] - down.fit(*window)[0]) / 2e-6
        assert np.asarray(slopes)[window] == pytest.approx(expected, abs=1e-4)


def test_the_order_stays_through_settling_and_saving(tmp_path):
    result = js.segment(patchwork(0, 36), js.AR(min_order=2))
    result.save(tmp_path / "fixed.json")
    assert result.model == js.load(tmp_path / "fixed.json").model == js.AR(2, min_order=2)
    assert repr(result.model) == "AR(max_order=2, estimator='ls', min_order=2)"
    assert result.min_size == 14
    with pytest.raises(ValueError, match="min_order is 2 in the file"):
        js.load(tmp_path / "fixed.json", js.AR(2))


def test_replace_keeps_the_order_and_still_takes_a_subclass_without_it():
    class Inherits(js.AR):
        pass

    class Older(js.AR):
        def __init__(self, max_order=None, estimator="ls", trend="c", period=None, harmonics=None):
            super().__init__(max_order, estimator, trend, period=period, harmonics=harmonics)

    for kind in js.AR, Inherits:
        assert dataclasses.replace(kind(2, min_order=2), max_order=4) == kind(4, min_order=2)
    assert dataclasses.replace(js.AR(3), min_order=1) == js.AR(3, min_order=1)
    assert dataclasses.replace(Older(2), max_order=4) == Older(4)


def test_refusals():
    with pytest.raises(ValueError, match="min_order must"):
        js.AR(2, min_order=3)
    with pytest.raises(ValueError, match="use at least 8"):
        js.segment(patchwork(0, 36), js.AR(min_order=5), min_size=6)
    with pytest.raises(ValueError, match="which need 13"):
        js.segment(patchwork(0, 12), js.AR(min_order=5))
