"""The pruned search inside a caller's program."""

import functools
import os
from unittest import mock

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxseg as js
from tests.example_models import Waits
from tests.oracle import Oracle, patchwork

RNG = np.random.default_rng(0)
BATCH = np.stack([patchwork(seed, 120, 4) for seed in range(8)])
EXOG = RNG.standard_normal((120, 2))
RATES = np.repeat([1, 8, 2], 40) * np.ones((8, 1))

pytestmark = pytest.mark.usefixtures("strict_float64")


def batched(model, **keywords):
    return jax.jit(jax.vmap(lambda y: js.core.segment(y, model, **keywords)))


def row(found, index):
    return jax.tree.map(lambda field: np.asarray(field)[index], found)


def on_the_host(function, *arguments, **keywords):
    with jax.numpy_rank_promotion("allow"), jax.numpy_dtype_promotion("standard"):
        result = function(*arguments, **keywords)
        return result, getattr(result, "segments", None)


def assert_same(found, y, model, tolerance=1e-6, **keywords):
    result, segments = on_the_host(js.segment, y, model, **keywords)
    spare = len(found.breaks) - result.n_breaks
    assert found.breaks.tolist() == result.breaks.tolist() + [-1] * spare
    assert found.orders.tolist() == [segment.order for segment in segments] + [-1] * spare
    assert (found.n_breaks, found.status) == (result.n_breaks, js.Status.OK)
    assert float(found.criterion) == pytest.approx(result.criterion, abs=tolerance)
    assert {name for segment in segments for name in segment.params} <= set(found.params)
    for name, values in found.params.items():
        expected = [segment.params.get(name, 0) for segment in segments] + [0] * spare
        np.testing.assert_allclose(values, expected, atol=tolerance, err_msg=name)


def test_the_count_is_exact_where_many_counts_come_close(engine, monkeypatch):
    # The last two have a count that no linear penalty gives; the two before need a second sweep.
    seeds = [*range(30), 200, 322, 638, 784]
    batch = np.stack([patchwork(seed, 48, 1 + seed % 6) for seed in seeds])
    found = jax.device_get(batched(js.AR(0), keep=15, min_size=3)(batch))
    # The kernel, where there is one, saves compiling a second plain sweep.
    monkeypatch.delenv("JAXSEG_ENGINE")
    results, _ = on_the_host(js.segment_batch, batch, js.AR(0), min_size=3)
    assert [x[x >= 0].tolist() for x in found.breaks] == [r.breaks.tolist() for r in results]
    np.testing.assert_allclose(found.criterion, results.criterion, atol=1e-6)
    assert set(range(5)) <= set(found.n_breaks)


@pytest.mark.parametrize(
    ("keywords", "allowed"),
    [({"n_breaks": 2}, lambda m: m == 2), ({"max_breaks": 1, "penalty": 0.5}, lambda m: m <= 1)],
    ids=["n_breaks", "max_breaks"],
)
def test_a_set_count_matches_enumeration(kernel, keywords, allowed):
    batch = BATCH[:, ::4]
    found = batched(js.AR(1), keep=2, min_size=6, **keywords)(batch)
    for y, breaks, criterion in zip(batch, found.breaks.tolist(), found.criterion, strict=True):
        least, best = Oracle(y, 1, 6, "ls").best(allowed, keywords.get("penalty"))
        assert breaks == [*best, -1, -1][:2]
        assert float(criterion) == pytest.approx(least)


@pytest.mark.parametrize(
    ("model", "batch", "keywords"),
    [
        (js.AR(2, "yw"), np.round(3 * BATCH), {}),
        (js.AR(1, trend="ct"), 50 * BATCH + 1e4, {"exog": EXOG}),
        (js.VAR(1), np.stack([BATCH, BATCH + BATCH[::-1]], axis=2), {}),
        (js.MeanShift(0.3), BATCH + EXOG[:, 0], {"exog": EXOG}),
        (Waits(), RNG.exponential(RATES), {}),
        (js.Counts(), 1.0 * RNG.negative_binomial(4, 4 / (4 + RATES)), {}),
    ],
    ids=["Yule-Walker", "covariates", "VAR", "MeanShift", "CostModel", "Counts"],
)
def test_every_model_with_a_cost_gives_what_segment_does(kernel, model, batch, keywords):
    found = batched(model, **keywords)(batch)
    for index, y in enumerate(batch):
        assert_same(row(found, index), y, model, **keywords)
    assert found.n_breaks.max() >= 2


@pytest.mark.parametrize(
    ("model", "y"),
    [(js.MeanShift(0.3, refit=False), BATCH[0]), (Waits(), RNG.exponential(RATES[0]))],
    ids=["MeanShift", "CostModel"],
)
def test_their_cost_matrices_give_the_same_breaks(model, y):
    best = jax.jit(lambda y: js.core.partition(js.core.cost_matrix(y, model), 2.0))(y)
    result, segments = on_the_host(js.segment, y, model, penalty=2.0)
    assert best.breaks[: best.n_breaks].tolist() == result.breaks.tolist() != []
    total = sum(segment.cost for segment in segments) + 2 * result.n_breaks
    assert float(best.value) == pytest.approx(total)


def nested(function, batch):
    """Of each of eight series, under `jit`, `shard_map`, `scan` and `vmap`, in float32."""
    mesh, spec = jax.make_mesh((1,), ("series",)), jax.P("series")

    @jax.jit
    @functools.partial(jax.shard_map, mesh=mesh, in_specs=spec, out_specs=spec)
    def program(batch):
        halves = batch.reshape(2, 4, *batch.shape[1:])
        found = jax.lax.scan(lambda _, y: (_, jax.vmap(function)(y)), None, halves)[1]
        return jax.tree.map(lambda field: field.reshape(8, *field.shape[2:]), found)

    with jax.enable_x64(False):
        return jax.device_get(program(jax.device_put(batch, jax.NamedSharding(mesh, spec))))


def test_float32_under_scan_vmap_and_shard_map_with_bad_series_among_good(kernel):
    batch = (BATCH + 300 * (np.arange(120) >= 100)).astype(np.float32)
    batch[1, 7], batch[2, 9], batch[3], batch[4, 30:70] = np.nan, np.inf, 5, 0
    found = nested(functools.partial(js.core.segment, model=js.AR(1), keep=5), batch)
    assert found.criterion.dtype == found.params["sigma"].dtype == np.float32
    assert found.status[1:3].tolist() == [js.Status.NON_FINITE] * 2
    assert (found.breaks[1:3] == -1).all()
    assert np.isnan(found.criterion[1:3]).all()
    for index in (0, 3, 4, 5, 6, 7):
        assert_same(row(found, index), batch[index], js.AR(1), tolerance=1e-3)


def criteria_and_gradients(batch, model, environment=(), **keywords):
    def criterion(y):
        found = js.core.segment(y, model, **keywords)
        return found.criterion, found

    with mock.patch.dict(os.environ, environment):
        gradients, found = nested(jax.grad(criterion, has_aux=True), batch)
    y = batch[0].astype(float)
    step = 1e-6 * y * np.random.default_rng(0).standard_normal(y.shape)
    up, down = (on_the_host(js.segment, x, model, **keywords)[0] for x in (y + step, y - step))
    difference = (up.criterion - down.criterion) / 2
    assert np.vdot(gradients[0], step) == pytest.approx(difference, rel=0.01)
    assert np.isfinite(gradients).all()
    return found, gradients


def test_mean_shifts_with_covariates_take_flat_features_without_the_kernel():
    batch, exog = (BATCH + EXOG[:, 0]).astype(np.float32), EXOG.astype(np.float32)
    batch[1], batch[2, 30:70], batch[3] = np.maximum(batch[1], 0), 0, 0
    found, _ = criteria_and_gradients(batch, js.MeanShift(0.3), {"JAXSEG_ENGINE": "jax"}, exog=exog)
    for index, y in enumerate(batch):
        assert_same(row(found, index), y, js.MeanShift(0.3), tolerance=1e-3, exog=exog)


def test_a_dead_or_repeated_channel_leaves_the_breaks_to_the_others(kernel):
    batch = np.random.default_rng(0).standard_normal((8, 120, 2)).astype(np.float32)
    batch[:, 70:] *= 30
    batch[1, :, 1], batch[2, :, 1], batch[3] = 0, batch[2, :, 0], 0
    found, _ = criteria_and_gradients(batch, js.VAR(0))
    assert np.isfinite(found.criterion).all()
    assert found.n_breaks[1:4].tolist() == [1, 1, 0]
    np.testing.assert_allclose(found.breaks[1:3, 0], 70, atol=2)


def test_a_loss_with_no_floor_gives_a_status_and_no_gradient():
    batch = np.random.default_rng(0).exponential(RATES).astype(np.float32)
    batch[1, 30:70], batch[2] = 0, 0
    found, gradients = criteria_and_gradients(batch, Waits())
    assert found.status[:3].tolist() == [js.Status.OK] + [js.Status.DEGENERATE] * 2
    assert not gradients[1:3].any()


def test_gradients_match_finite_differences_and_keep_does_not_limit_the_search(kernel):
    def outputs(y, exog, penalty):
        found = js.core.segment(y, js.AR(1), keep=1, penalty=penalty, exog=exog)
        return found.criterion + sum(values.sum() for values in found.params.values()), found

    each = jax.value_and_grad(outputs, (0, 1, 2), has_aux=True)
    program = jax.jit(jax.vmap(each, (0, None, None)))
    batch = np.stack([BATCH[0], np.where(np.arange(120) == 3, np.nan, BATCH[1])])
    point = batch, EXOG, np.float64(1.0)
    (_, found), gradients = jax.device_get(program(*point))
    assert found.n_breaks[0] > 1
    result = on_the_host(js.segment, batch[0], js.AR(1), penalty=1.0, exog=EXOG)[0]
    assert found.breaks[0] == result.breaks[0]
    assert found.criterion[0] == pytest.approx(result.criterion)
    for place, gradient in enumerate(gradients):
        step = 1e-6 * np.random.default_rng(place).standard_normal(gradient[0].shape)
        moved = (
            [x + sign * step if j == place else x for j, x in enumerate(point)] for sign in (1, -1)
        )
        up, down = (float(program(*one)[0][0][0]) for one in moved)
        assert np.vdot(gradient[0], step) == pytest.approx((up - down) / 2, rel=1e-5)
        # A bad series must not spoil the gradient of what it shares with the others.
        assert not gradient[1].any()


def test_fit_scores_any_breaks_and_refuses_impossible_ones():
    y, oracle = BATCH[0], Oracle(BATCH[0], 2, 12, "ls")
    good = [[30, 90], [14, -1], [-1, -1]]
    bad = [[90, 30], [13, -1], [30, 109], [-1, 30], [30, 500], [-5, -1]]
    found = jax.jit(jax.vmap(lambda x: js.core.fit(y, x, js.AR(2))))(jnp.array(good + bad))
    assert found.status.tolist() == [js.Status.OK] * 3 + [js.Status.INFEASIBLE] * 6
    expected = [oracle.criterion([b for b in breaks if b > 0]) for breaks in good]
    np.testing.assert_allclose(found.criterion, expected + [np.nan] * 6)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: js.core.segment(BATCH), "vmap"),
        (lambda: js.core.segment(BATCH[0], keep=-1), "keep"),
        (lambda: js.core.segment(BATCH[0], js.MeanShift()), "given rho"),
        (lambda: js.core.segment(BATCH[0], js.ARMA()), "core.fit"),
        (lambda: js.core.segment(BATCH[0], n_breaks=40), "impossible"),
        (lambda: js.core.segment(BATCH[0], penalty=-1), "penalty"),
        (lambda: js.core.segment(BATCH[0], penalty=np.ones(2)), "scalar"),
        (lambda: js.core.segment(BATCH[0], exog=EXOG[1:]), "a row for each"),
        (lambda: js.core.fit(BATCH[0], [40.5]), "whole positions"),
        (lambda: js.core.fit(BATCH[0], [40], calibration=2), "pairwise"),
        (
            lambda: jax.grad(lambda y: js.core.fit(y, [40], js.Counts()).criterion)(RATES[0]),
            "no derivative",
        ),
    ],
)
def test_bad_arguments_are_refused(call, message):
    with pytest.raises(ValueError, match=message):
        call()
