"""The tuned search against enumeration, and against the search that fits every segment."""

import functools
import itertools
import math

import jax
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import jaxseg as js
from jaxseg._search.engine import native
from tests.designs import sample
from tests.oracle import Oracle, full_search, patchwork

pytestmark = pytest.mark.as_shipped

seeds = st.integers(0, 2**32 - 1)
estimators = pytest.mark.parametrize("estimator", ["ls", "yw"])


def assert_optimal(result, oracle, **constraints):
    criterion, breaks = oracle.best(**constraints)
    assert result.breaks.tolist() == list(breaks)
    assert result.criterion == pytest.approx(criterion, abs=1e-6)
    assert result.orders.tolist() == [order for _, order in oracle.fits(breaks)]
    assert result.exact


@estimators
@settings(max_examples=60)
@given(seed=seeds, n=st.integers(14, 30), min_size=st.integers(4, 7))
def test_agrees_with_enumeration(engine, estimator, seed, n, min_size):
    y = patchwork(seed, n)
    result = js.segment(y, js.AR(2, estimator), min_size=min_size)
    assert_optimal(result, Oracle(y, 2, min_size, estimator))


@estimators
@settings(max_examples=60)
@given(seed=seeds, max_order=st.integers(0, 13), min_size=st.integers(2, 20))
def test_every_order_and_size_agrees_with_enumeration(kernel, estimator, seed, max_order, min_size):
    y = patchwork(seed, max_order * (estimator == "ls") + 3 * min_size + 12)
    result = js.segment(y, js.AR(max_order, estimator), min_size=min_size)
    assert_optimal(result, Oracle(y, max_order, min_size, estimator))


@settings(max_examples=25)
@given(seed=seeds, count=st.integers(0, 3), penalty=st.floats(0, 8))
def test_constraints_agree_with_enumeration(engine, seed, count, penalty):
    y = patchwork(seed, 30, pieces=4)
    oracle = Oracle(y, 2, 5, "ls")
    segment = functools.partial(js.segment, y, js.AR(2), min_size=5)
    assert_optimal(segment(n_breaks=count), oracle, allowed=lambda m: m == count)
    assert_optimal(segment(max_breaks=count), oracle, allowed=lambda m: m <= count)
    assert_optimal(segment(penalty=penalty), oracle, penalty=penalty)
    both = segment(penalty=penalty, max_breaks=count)
    assert_optimal(both, oracle, allowed=lambda m: m <= count, penalty=penalty)


@estimators
def test_by_count_agrees_with_enumeration(estimator):
    y = patchwork(3, 30)
    oracle = Oracle(y, 2, 6, estimator)
    result = js.segment(y, js.AR(2, estimator), min_size=6)
    table = result.by_count(max_breaks=50)
    assert table.index.tolist() == sorted(set(map(len, oracle.segmentations())))
    for count, row in table.iterrows():
        criterion, breaks = oracle.best(allowed=count.__eq__)
        assert row["breaks"] == result.with_breaks(count).breaks.tolist() == list(breaks)
        assert row["criterion"] == pytest.approx(criterion, abs=1e-6)
        assert row["excess"] == pytest.approx(criterion - result.criterion, abs=1e-6)


def test_the_log_count_term_is_exact_where_it_changes_the_answer():
    # Tiny segments in noise make many counts nearly tie.
    batch = np.random.default_rng(0).standard_normal((400, 120)) * np.repeat([1, 2.5, 1, 2.5], 30)
    model, changed = js.AR(0), 0
    results = js.segment_batch(batch, model, min_size=2)
    linear = js.segment_batch(batch, model, min_size=2, penalty=math.log(120))
    for y, result, without in zip(batch, results, linear, strict=True):
        with jax.enable_x64(True):
            costs = np.asarray(js.core.cost_matrix(y, model, min_size=2))
        criterion, breaks = full_search(costs, 120)
        assert result.breaks.tolist() == breaks
        assert result.criterion == pytest.approx(criterion, abs=1e-5)
        changed += without.breaks.tolist() != breaks
    assert changed >= 20


def awkward_series(n):
    rng = np.random.default_rng(1)
    noise = rng.standard_normal(n)
    return {
        "heavy tails": rng.standard_t(2, n),
        "random walk": noise.cumsum(),
        "counts": rng.poisson(np.repeat([0.3, 2, 0.1, 9], n // 4)),
        "flat stretch": np.where(np.abs(np.arange(n) - 400) < 90, 0.3, noise),
        "loud then quiet": noise * np.repeat([1e4, 1, 3, 1], n // 4),
        "spikes": noise + 1e6 * (np.arange(n) % 333 == 100),
        "many pieces": patchwork(5, n, pieces=25),
        **{name: sample(name) for name in ("dyadic", "arma", "none")},
    }


@estimators
@pytest.mark.parametrize(
    ("name", "y"), awkward_series(1024).items(), ids=lambda x: x if isinstance(x, str) else ""
)
def test_agrees_with_the_full_search(engine, estimator, name, y):
    result = js.segment(y, js.AR(estimator=estimator))
    with jax.enable_x64(True):
        costs = np.asarray(js.core.cost_matrix(y.astype(float), js.AR(estimator=estimator)))
    criterion, breaks = full_search(costs, 1024 - 10 * (estimator == "ls"))
    assert result.breaks.tolist() == breaks
    assert result.criterion == pytest.approx(criterion, abs=1e-4)


def test_a_set_count_agrees_with_the_full_search(engine):
    y = patchwork(11, 1000, pieces=6)
    with jax.enable_x64(True):
        expected = js.core.partition_by_count(js.core.cost_matrix(y, js.AR(2)), 9)
    table = js.segment(y, js.AR(2)).by_count(9)
    assert table["breaks"].tolist() == [row[row >= 0].tolist() for row in np.array(expected.breaks)]


def test_the_engines_agree_on_a_long_series(kernel, monkeypatch):
    # Long enough for three levels of blocks and many calls of the JAX sweep.
    y = sample("many_breaks", n=40_000)
    y[20_000:26_000] = np.random.default_rng(0).standard_normal(6000)
    with_kernel = js.segment(y, js.AR(2))
    monkeypatch.setenv("JAXSEG_ENGINE", "jax")
    plain = js.segment(y, js.AR(2))
    assert plain.breaks.tolist() == with_kernel.breaks.tolist()
    assert plain.criterion == pytest.approx(with_kernel.criterion, abs=1e-5)


@estimators
def test_the_kernel_agrees_without_avx2(kernel, monkeypatch, estimator):
    batch, model = sample("dyadic", 8), js.AR(estimator=estimator)
    usual = js.segment_batch(batch, model)
    monkeypatch.setattr(native, "sweep", functools.partial(native.sweep, portable=True))
    portable = js.segment_batch(batch, model)
    np.testing.assert_array_equal(portable.breaks, usual.breaks)
    np.testing.assert_allclose(portable.criterion, usual.criterion, atol=1e-6)


def test_a_long_series_keeps_its_accuracy(kernel):
    # The quiet end comes after sums 10^13 times its own.
    y = sample("many_breaks", n=200_000)
    y[:150_000] *= 1e4
    result = js.segment(y, js.AR())
    oracle = Oracle(y, 10, 20, "ls")
    breaks = tuple(result.breaks.tolist())
    assert result.criterion == pytest.approx(oracle.criterion(breaks), abs=1e-3)
    for rank, shift in itertools.product(range(-12, 0), (-1, 1)):
        moved = list(breaks)
        moved[rank] += shift
        assert oracle.criterion(moved) > oracle.criterion(breaks)
