"""The one batched QR behind every final fit by least squares."""

import numpy as np
import pytest

import jaxseg as js
from jaxseg._contract.scaling import standardise
from jaxseg._drive.driver import alone, drive
from jaxseg._families.autoregression.fit import fit_at_orders
from tests.designs import sample


def at_orders(y, spans, orders):
    return (yield fit_at_orders(standardise(y), spans, orders))


def test_a_given_order_has_the_estimates_of_plain_least_squares():
    y = 50 + 3 * sample("ar1", n=20_000, phi=0.6)
    spans, orders = [(0, 7), (2, 90), (90, 20_000)], [0, 2, 3]
    for (first, stop), order, found in zip(
        spans, orders, alone(at_orders(y, spans, orders)), strict=True
    ):
        lags = [y[first - lag : stop - lag] for lag in range(1, order + 1)]
        design = np.column_stack([np.ones(stop - first), *lags])
        slopes, (squares,), *_ = np.linalg.lstsq(design, y[first:stop])
        sigma = (squares / len(design)) ** 0.5
        errors = sigma * np.linalg.norm(np.linalg.pinv(design), axis=1)
        assert list(found.params.values()) == pytest.approx([*slopes, sigma], rel=1e-9)
        assert list(found.stderr.values())[:-1] == pytest.approx(errors, rel=1e-9)


def test_given_orders_are_fitted_alike_alone_and_together():
    asked = [
        (y, [(3, 40 + 90 * k), (40 + 90 * k, 1024)], [k % 3, 2])
        for k, y in enumerate(sample("dyadic", 8))
    ]
    assert drive([at_orders(*one) for one in asked]) == [alone(at_orders(*one)) for one in asked]


@pytest.mark.parametrize("model", [js.AR(), js.AR(estimator="yw"), js.AR(2, trend="ct")], ids=repr)
def test_a_segment_has_the_same_digits_in_a_batch(model):
    batch = js.segment_batch(sample("dyadic", 12), model)
    together = batch.to_frame().groupby("series")
    for index, result in enumerate(batch):
        own = result.to_frame(None).select_dtypes("float")
        np.testing.assert_array_equal(together.get_group(index)[own.columns], own)
