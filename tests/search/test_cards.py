"""Which device and engine take each job. The CPU stands in for a card, with a card's schedule."""

import logging
import pickle
from types import SimpleNamespace

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxseg as js
from benchmarks import gpu, h100
from jaxseg._batch.run import suits_cards
from jaxseg._contract.options import Options
from jaxseg._forks import float64
from jaxseg._search import devices as _devices
from jaxseg._search import engine, sharing
from jaxseg._search.control import Control
from jaxseg._search.engine import footprint
from jaxseg._search.problem import Swept
from tests.designs import sample
from tests.example_models import Waits

MODEL = js.AR(1)
# Chunks of 32 series of up to 256 points.
MEMORY = 2**24
BATCH = sample("flips", 70)[:, 300:550]


@pytest.fixture
def calls(kernel, monkeypatch):
    """The rows, the used rows and the capacity of each call on a card."""
    made, run = [], engine._with_cards

    def recorded(problem, *arguments, **keywords):
        rows, capacity = problem.values.shape[:2]
        made.append((rows, np.count_nonzero(problem.length), capacity))
        return run(problem, *arguments, **keywords)

    monkeypatch.setattr(engine, "_with_cards", recorded)
    monkeypatch.setattr(jax, "default_backend", lambda: "gpu")
    monkeypatch.setattr(sharing, "_FEWEST_POINTS", 4000)
    monkeypatch.delenv("JAXSEG_ENGINE", raising=False)
    return made


@pytest.fixture
def uncompiled(calls, monkeypatch):
    """The same record, with the kernel answering for the card."""

    def answer(problem, plan, cards, control, tiles):
        rows, capacity = problem.values.shape[:2]
        calls.append((rows, np.count_nonzero(problem.length), capacity))
        return Swept(*map(np.asarray, engine._with_kernel(problem, plan, cards, control)))

    monkeypatch.setattr(engine, "_with_cards", answer)
    monkeypatch.setattr(engine, "_rows_on_a_card", lambda *given: given[-2])
    return calls


def assert_as_on_the_kernel(results, *arguments, **keywords):
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("JAXSEG_ENGINE", "native")
        expected = js.segment_batch(*arguments, **keywords)
    np.testing.assert_array_equal(results.breaks, expected.breaks)
    np.testing.assert_allclose(results.criterion, expected.criterion, atol=1e-6, rtol=0)
    assert results.errors == expected.errors


def test_a_card_takes_full_calls_and_the_kernel_the_few_left_over(calls):
    assert js.engine() == "jax"
    results = js.segment_batch(BATCH, MODEL, memory=MEMORY)
    assert_as_on_the_kernel(results, BATCH, MODEL)
    (rows,) = {rows for rows, _, _ in calls}
    assert 64 <= sum(used for _, used, _ in calls) <= 70 - 6 * (rows == 32)
    assert results.n_breaks.any()


def test_small_jobs_and_the_default_model_stay_on_the_kernel(uncompiled):
    js.segment(BATCH[0], MODEL)
    js.segment_batch(BATCH[:15], MODEL, memory=MEMORY)
    js.segment_batch(BATCH[:16], memory=MEMORY)
    js.segment_batch(BATCH.reshape(5, -1), MODEL, memory=MEMORY)
    assert uncompiled == []


@pytest.mark.parametrize("model", [js.GARCH(), js.VMA(1), js.Shapes()], ids=repr)
def test_a_model_that_spends_its_time_on_fits_is_offered_no_card(model):
    size = 10**6, 10**9, 2**19
    assert suits_cards(Options(MODEL), *size)
    assert not suits_cards(Options(model), *size)


def test_the_fits_of_one_series_run_on_the_cpu_beside_a_card(uncompiled, monkeypatch):
    places = set()

    class Watched(Waits):
        def statistics(self, y):
            places.add(jax.default_device.value)
            return super().statistics(y)

    for engine_name, place in [("", jax.devices("cpu")[0]), ("jax", None)]:
        monkeypatch.setenv("JAXSEG_ENGINE", engine_name)
        places.clear()
        Watched()._summands(np.ones(50), {})
        assert places == {place}


def test_the_variable_overrules_the_choice(uncompiled, monkeypatch):
    monkeypatch.setenv("JAXSEG_ENGINE", "native")
    js.segment_batch(BATCH, MODEL, memory=MEMORY)
    assert (js.engine(), uncompiled) == ("native", [])
    monkeypatch.setenv("JAXSEG_ENGINE", "jax")
    js.segment(BATCH[0], MODEL)
    js.segment_batch(BATCH[:3], MODEL)
    assert uncompiled == [(1, 1, 256), (4, 3, 256)]


def test_a_robust_batch_keeps_one_shape(uncompiled):
    js.segment_batch(BATCH[:44], MODEL, robust=True, memory=MEMORY)
    assert len({used for _, used, _ in uncompiled}) > 1
    assert {rows for rows, _, _ in uncompiled} == {32}


def test_a_ragged_batch_has_one_shape_for_each_length_and_keeps_its_order(uncompiled):
    rng = np.random.default_rng(0)
    series = [y[: rng.choice([240, 256, 700, 1000])] for y in sample("flips", 150)]
    series[7], series[90] = [], series[90] * np.nan
    keywords = {"exog": [rng.standard_normal(len(y)) for y in series], "memory": 4 * MEMORY}
    results = js.segment_batch(series, MODEL, **keywords)
    assert_as_on_the_kernel(results, series, MODEL, **keywords)
    assert {(rows, capacity) for rows, _, capacity in uncompiled} == {(128, 256), (32, 1024)}
    assert (32, 32, 1024) in uncompiled


def test_a_batch_compiles_few_programs_however_many_kinds_of_sweep_it_has(uncompiled):
    # Each of these lengths has a highest order of its own.
    series = [y[:n] for n in range(60, 200, 20) for y in BATCH[:32]]
    results = js.segment_batch(series, js.AR(), memory=MEMORY)
    assert len(uncompiled) == sharing.MOST_PROGRAMS
    assert_as_on_the_kernel(results, series, js.AR())


@pytest.mark.parametrize(
    ("series", "rows", "taken"),
    [(1, 1, 0), (5, 1, 5), (3, 512, 0), (128, 512, 128), (520, 512, 512), (700, 512, 700)],
)
def test_what_is_left_over(series, rows, taken):
    assert sharing.taken_by_cards(series, rows) == taken


@pytest.mark.parametrize(("bytes_a_row", "rows"), [(1, 32), (2**21, 8), (2**25, None)])
def test_rows_follow_the_memory_that_the_compiler_reports(calls, monkeypatch, bytes_a_row, rows):
    chosen = set()
    monkeypatch.setattr(engine, "_rows_on_a_card", engine._rows_on_a_card.__wrapped__)
    monkeypatch.setattr(footprint, "foreseen", lambda jaxpr: 1)
    monkeypatch.setattr(footprint, "measured", lambda rows: rows * bytes_a_row)
    program = engine._program

    def uncompiled(function, arguments, *rest, **static):
        if function is engine._whole:
            return arguments[0].values.shape[0]
        return program(function, arguments, *rest, **static)

    def answer(problem, plan, cards, control, tiles):
        chosen.add(len(problem.values))
        return engine._with_kernel(problem, plan, cards, control)

    monkeypatch.setattr(engine, "_program", uncompiled)
    monkeypatch.setattr(engine, "_with_cards", answer)
    assert js.segment_batch(BATCH[:64], js.AR(0), memory=MEMORY).ok.all()
    assert chosen == {rows} - {None}


def test_a_sweep_in_several_calls_is_measured_by_the_programs_that_it_runs(calls, monkeypatch):
    measured, ran, size, run = set(), set(), footprint.measured, engine._run

    def recorded(*arguments, **static):
        if "tiling" in static:
            ran.add(engine._program(*arguments, **static))
        return run(*arguments, **static)

    monkeypatch.setattr(engine, "_LONGEST_WHOLE", 128)
    monkeypatch.setattr(engine, "_rows_on_a_card", engine._rows_on_a_card.__wrapped__)
    monkeypatch.setattr(footprint, "measured", lambda one: measured.add(one) or size(one))
    monkeypatch.setattr(engine, "_run", recorded)
    results = js.segment_batch(BATCH[:16], js.AR(0), memory=4 * MEMORY)
    assert len(ran) == 2
    assert ran == measured
    assert_as_on_the_kernel(results, BATCH[:16], js.AR(0))


def test_every_position_of_a_sweep_in_one_call_fits_what_the_card_returns():
    assert np.iinfo(engine._POSITION).max >= engine._LONGEST_WHOLE


def test_memory_is_foreseen_from_what_is_alive_at_once():
    def function(x):
        def step(_, y):
            return jnp.outer(y, y).sum(axis=0)

        return jax.lax.fori_loop(0, 3, step, x) + jnp.outer(x, x).sum(axis=0)

    jaxpr = jax.make_jaxpr(function)(np.ones(1000, np.float32))
    assert footprint.foreseen(jaxpr.jaxpr) == pytest.approx(4 * 1000**2, rel=0.01)


def test_a_worker_is_sent_the_allowance():
    allowance = sharing.Allowance(128, 2**17)
    assert pickle.loads(pickle.dumps(Control(allowance))).allowance == allowance


@pytest.mark.parametrize(
    ("breaks", "criterion", "is_wrong"),
    [([5, -1], 1 + 1e-7, False), ([6], 1.0, True), ([5, 9], 1.0, True), ([5], np.nan, True)],
)
def test_the_check_of_a_card_notices_another_answer(breaks, criterion, is_wrong):
    found = SimpleNamespace(breaks=np.array([breaks]), criterion=np.array([criterion]))
    expected = SimpleNamespace(breaks=np.array([[5]]), criterion=np.ones(1))
    assert gpu.disagreement(found, expected)[2] == is_wrong


def test_the_estimate_counts_each_loop_as_often_as_it_runs():
    # A blocking loop holds one of 16 turns, and a loop of 3 follows it.
    loops = [(0, 1, 5, 1000), (1, None, 2, 10), (2, 16, 30, 100), (1, 3, 1, 1)]
    stages = [h100.Stage("", *loop) for loop in loops]
    assert gpu.totals(stages, 7) == (5 + 7 * (2 + 16 * 30) + 3, 1000 + 7 * (10 + 1600) + 3)


class Narrow:
    platform, device_kind = "METAL", "Apple M2"


def test_a_device_without_float64_gives_way_to_the_cpu(kernel, monkeypatch, caplog):
    device, put = Narrow(), jax.device_put
    monkeypatch.setattr(_devices, "_default", lambda: ("METAL", (device,)))
    monkeypatch.setattr(
        jax, "device_put", lambda x, to: np.float32(x.clip(0, 9)) if to is device else put(x, to)
    )
    with caplog.at_level(logging.WARNING, "jaxseg"):
        assert js.engine() == "native"
        assert js.segment_batch(BATCH[:2], MODEL).ok.all()
        with float64():
            assert jax.config.jax_default_device.platform == "cpu"
    (message,) = caplog.messages
    assert "Apple M2 has no float64" in message

    monkeypatch.setattr(_devices, "_host", tuple)
    with pytest.raises(ValueError, match="add cpu to JAX_PLATFORMS"):
        js.segment(BATCH[0], MODEL)


def test_the_probe_passes_a_device_that_has_float64():
    assert _devices._adds_in_float64(jax.devices("cpu")[0])
