"""Models that are fitted by gradient, at given breaks inside a caller's program."""

import jax
import numpy as np
import pytest

import jaxseg as js
from jaxseg.simulate import ARMA, GARCH, SV, VAR, Design
from tests.example_models import Laplace
from tests.own_models import Spread

SPREAD = np.random.default_rng(0).laplace(size=200) * np.repeat([1, 5], 100)
TURN = Design([VAR(0.6 * np.eye(2)), VAR(-0.5 * np.eye(2))], [200], 400)
QUICK = {"Spread": (Spread(), SPREAD)}
# Each of these takes about half a minute to compile.
SLOW = {
    "ARMA": (js.ARMA(1, 1), Design([ARMA(0.7, 0.3), ARMA(-0.5, -0.2)], [200], 400)),
    "GARCH": (js.GARCH(), Design([GARCH(0.1, 0.2, 0.6), GARCH(4, 0.2, 0.6)], [400], 800)),
    "VAR": (js.VAR(1, "pairwise"), TURN),
    "VMA": (js.VMA(1), TURN),
    "SV": (js.SV(), Design([SV(0.8, 0.7), SV(0.5, 0.8, 6)], [400], 800)),
}


@pytest.fixture(autouse=True)
def _float64():
    with jax.enable_x64(True):
        yield


def test_a_density_model_has_the_derivatives_of_its_closed_form():
    def scale(y):
        found = js.core.fit(y, [100, -1], Laplace())
        return found.params["scale"][1], found

    gradient, found = jax.jit(jax.grad(scale, has_aux=True))(SPREAD)
    scales = np.abs(SPREAD).reshape(2, 100).mean(axis=1)
    np.testing.assert_allclose(found.params["scale"], [*scales, 0], rtol=1e-9)
    np.testing.assert_allclose(gradient, np.sign(SPREAD) * np.repeat([0, 0.01], 100), atol=1e-9)
    costs = 100 * (1 + np.log(2 * scales)) + np.log(100) / 2
    assert float(found.criterion) == pytest.approx(costs.sum() + 2 * np.log(200))


@pytest.mark.parametrize("name", QUICK | SLOW)
def test_a_fit_is_that_of_segment_with_the_derivatives_of_finite_differences(name, request):
    if name in SLOW and not request.config.getoption("--long"):
        pytest.skip("needs --long")
    model, y = (QUICK | SLOW)[name]
    y = np.asarray(y.sample(1)) if isinstance(y, Design) else y
    result, step = js.segment(y, model), 1e-6 * np.random.default_rng(1).standard_normal(y.shape)

    def outputs(y):
        found = js.core.fit(y, result.breaks, model, calibration=result.shared.get("calibration"))
        return (found.criterion, sum(values.sum() for values in found.params.values())), found

    program = jax.jit(lambda y: jax.jvp(outputs, (y,), (step,), has_aux=True))
    _, changes, found = program(y)
    assert result.n_breaks == 1
    assert float(found.criterion) == pytest.approx(result.criterion, abs=0.01)
    for name, values in found.params.items():
        expected = [segment.params.get(name, 0) for segment in result.segments]
        np.testing.assert_allclose(values, expected, atol=0.01, err_msg=name)
    differences = np.subtract(program(y + step)[0], program(y - step)[0]) / 2
    np.testing.assert_allclose(changes, differences, rtol=1e-4)
