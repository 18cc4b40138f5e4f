"""The passes over the rows, compiled and in NumPy, against design matrices written out."""

import numpy as np
import pytest

from jaxseg._families import lagged
from jaxseg._families.least_squares import LeastSquares

# Windows that grow forwards and backwards, an empty one, and one of several blocks.
WINDOWS = np.array([[0, 5, 9], [0, 5, 30], [0, 2, 31], [1, 2, 31], [1, 40, 40], [1, 41, 700]])


@pytest.fixture(params=["compiled", "numpy"])
def passes(request, monkeypatch):
    if request.param == "numpy":
        monkeypatch.setattr(lagged, "compiled", None)
    else:
        request.getfixturevalue("kernel")
        assert lagged.compiled


def example(order):
    rng = np.random.default_rng(order)
    return lagged.Lagged(rng.normal(size=(2, order + 700)), rng.random((2, 700)))


def design(stack, series, first, stop):
    values, order = stack.values[series], stack.order
    rows = [[1, *values[t : t + order][::-1], t, values[order + t]] for t in range(first, stop)]
    return np.array(rows).reshape(-1, order + 3)


@pytest.mark.parametrize("order", [0, 1, 10, 32])
def test_products_and_filters_are_those_of_the_design(passes, order):
    stack = example(order)
    for (series, first, stop), gram in zip(WINDOWS, stack.products(WINDOWS), strict=True):
        x = design(stack, series, first, stop)
        expected = x.T @ (stack.weights[series, first:stop, None] * x)
        np.testing.assert_allclose(gram, expected, rtol=1e-11, atol=1e-11)
    filters, expected = np.random.default_rng(0).normal(size=(4, order + 3)), np.zeros((2, 700))
    for (series, first, stop), own in zip(WINDOWS[2:], filters, strict=True):
        expected[series, first:stop] = design(stack, series, first, stop) @ own
    np.testing.assert_allclose(stack.filtered(WINDOWS[2:], filters), expected, atol=1e-11)


@pytest.mark.parametrize("window", [[2, 0, 5], [0, -1, 5], [0, 6, 5], [0, 0, 701]])
def test_the_compiled_passes_refuse_a_window_outside_the_series(kernel, window):
    with pytest.raises(ValueError, match="do not agree"):
        example(2).products(np.array([window]))
    with pytest.raises(ValueError, match="do not agree"):
        example(2).filtered(np.array([window]), np.ones((1, 5)))


@pytest.mark.parametrize("order", [0, 3])
def test_every_class_is_a_least_squares_fit(passes, order):
    stack = example(order)._replace(weights=np.ones((2, 700)))
    fits, x = LeastSquares.of(stack.products(WINDOWS[-1:])), design(stack, *WINDOWS[-1])
    for kind in range(2 * order + 2):
        columns = [*range(kind // 2 + 1), *[-2] * (kind % 2)]
        residuals = x[:, -1] - x[:, columns] @ np.linalg.lstsq(x[:, columns], x[:, -1])[0]
        (own,) = fits.filters(np.array([0]), np.array([kind]))
        np.testing.assert_allclose(x @ own, residuals, atol=1e-9)
        assert fits.rss[0, kind] == pytest.approx(residuals @ residuals)


def test_one_singular_matrix_leaves_the_others_factors_alone(passes):
    sound = example(1).products(WINDOWS[1:2])
    singular = np.ones((1, 4, 4)) - 1e-13 * np.diag([0, 1, 0, 1])
    factors = LeastSquares.of(np.concatenate([sound, singular])).factors
    np.testing.assert_array_equal(factors[:1], LeastSquares.of(sound).factors)
    np.testing.assert_allclose(factors[1] @ factors[1].T, singular[0], atol=1e-10)
