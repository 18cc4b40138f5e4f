"""The bound that spares the bootstrap most of its scans."""

import numpy as np
import pytest

import jaxseg as js
from jaxseg._inference import change
from jaxseg._inference.ceilings import ceilings
from tests.designs import sample


@pytest.mark.parametrize(
    ("orders", "covariates"), [((0, 0), 0), ((3, 3), 0), ((1, 3), 1), ((2, 0), 2)]
)
def test_the_bound_lies_just_above_separate_regressions(orders, covariates):
    rng, n, (before, after) = np.random.default_rng(0), 101, orders
    z, x = rng.standard_t(3, (n, 3)).cumsum(axis=0), rng.standard_normal((n, covariates))

    def rss(y, start, stop, order):
        lags = [np.pad(y, (lag, 0))[:n] for lag in range(1, order + 1)]
        design, y = np.column_stack([np.ones(n), x, *lags])[start:stop], y[start:stop]
        return np.sum((y - design @ np.linalg.lstsq(design, y)[0]) ** 2)

    def share(y, stop, start):
        parts = rss(y, before, stop, before) + rss(y, start, n, after)
        return (n - before) * (1 - parts / rss(y, before, n, min(orders)))

    statistics = [max(share(y, k, k) for k in range(before + 1, n)) for y in z.T]
    for stride in (1, 7, 25):
        bounds = ceilings(z, x, orders, stride)
        gaps = [(k, min(k + stride, n)) for k in range(before, n, stride)]
        assert (bounds >= statistics).all()
        assert bounds == pytest.approx([max(share(y, *gap) for gap in gaps) for y in z.T], abs=1e-4)


def test_the_bound_changes_no_pvalue(monkeypatch):
    # With the shortest strides it is tried even on statistics that a few replicates reach.
    monkeypatch.setattr(change, "_LEAST_STRIDE", 1)
    batch = sample("ar1", 24, n=100, phi=0.0) + 0.85 * (np.arange(100) >= 50)
    bounds, tried = [], []

    def recorded(*arguments):
        bounds.append(ceilings(*arguments))
        return bounds[-1]

    monkeypatch.setattr(change, "ceilings", recorded)
    for y in batch:
        bounds.clear()
        test = js.change_test(y, 0)
        tried += [(y, test)] * bool(bounds)
    monkeypatch.setattr(change, "ceilings", lambda *_: np.array([np.inf]))
    assert {test.pvalue > 1 / 2000 for _, test in tried} == {True, False}
    for y, bounded in tried:
        scanned = js.change_test(y, 0)
        assert bounded.pvalue == scanned.pvalue
        assert bounded.critical_value == pytest.approx(scanned.critical_value, abs=3)
