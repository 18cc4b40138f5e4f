"""What can be proved about accelerators without one, and what a process sees from outside."""

import functools
import os
import re
import signal
import subprocess
import sys
import textwrap
from pathlib import Path

import jax
import numpy as np
import pytest

import jaxseg as js
from jaxseg._search import engine as engines
from jaxseg._search.engine import native
from tests.designs import sample

ROOT = Path(__file__).parents[2]


def python(code, **environment):
    command = [sys.executable, "-c", textwrap.dedent(code)]
    done = subprocess.run(
        command, env=os.environ | environment, cwd=ROOT, capture_output=True, text=True, timeout=600
    )
    assert done.returncode == 0, done.stderr
    return done.stdout.strip()


def assert_exports_for_cuda(function, *arguments):
    """Returns the program's text."""
    text = jax.export.export(jax.jit(function), platforms=["cuda"])(*arguments).mlir_module()
    # No call back to the host or to the CPU kernel, and no product that could be rounded to TF32.
    assert all(name.startswith("cu") for name in re.findall(r"custom_call @(\w+)", text))
    products = re.findall(r"stablehlo\.(?:dot|convolution).*f32.*", text)
    assert all("HIGHEST" in line for line in products)
    return text


def test_the_accelerator_schedule_gives_the_same_answers(monkeypatch):
    series = [y[: 700 + 50 * i] for i, y in enumerate(sample("flips", 6))]
    expected = js.segment_batch(series, js.AR(2))
    # Large tiles, and many series in one call under vmap.
    monkeypatch.setattr(jax, "default_backend", lambda: "gpu")
    monkeypatch.setenv("JAXSEG_ENGINE", "jax")
    results = js.segment_batch(series, js.AR(2))
    np.testing.assert_array_equal(results.breaks, expected.breaks)
    np.testing.assert_allclose(results.criterion, expected.criterion, atol=1e-6)


def test_four_devices_share_a_batch_unless_one_is_the_default(engine):
    code = """
        import jax, jaxseg as js
        from tests.designs import sample
        from jaxseg._search import engine
        used, run = set(), engine._run
        def recorded(*arguments, **keywords):
            result = run(*arguments, **keywords)
            used.update(shard.device.id for shard in jax.tree.leaves(result)[-1].addressable_shards)
            return result
        engine._run = recorded
        print(js.segment_batch(sample("flips", 11), js.AR(2)).breaks.tolist(), used)
        used.clear()
        with jax.default_device(jax.devices()[2]):
            js.segment_batch(sample("flips", 3), js.AR(2))
            js.segment(sample("flips"), js.AR(2), progress=True)
        print(used)
    """
    expected = js.segment_batch(sample("flips", 11), js.AR(2)).breaks.tolist()
    assert python(code, JAX_NUM_CPU_DEVICES="4") == f"{expected} {{0, 1, 2, 3}}\n{{2}}"


def test_a_new_length_does_not_compile(engine):
    y = sample("flips")
    js.segment(y, js.AR(2))
    compiled = engines._compile.cache_info().misses
    for n, min_size in [(257, 20), (600, 31), (1023, 50)]:
        js.segment(y[:n], js.AR(2), min_size=min_size, penalty=n / 100)
    assert engines._compile.cache_info().misses == compiled


def test_importing_and_calling_leave_jax_as_it_was():
    code = """
        import sys, jax, jax._src.xla_bridge as bridge
        before = dict(jax.config.values)
        import jaxseg
        from jaxseg import *
        print(bridge.backends_are_initialized())
        jaxseg.segment([0, 1] * 30 + [9, 7] * 30, jaxseg.AR(0)).summary()
        print(jax.config.values == before, jax.numpy.ones(1).dtype)
        print({"pandas", "dask", "xarray", "typer", "matplotlib"} & set(sys.modules))
    """
    assert python(code).split() == ["False", "True", "float32", "set()"]


def test_works_without_the_kernel():
    code = """
        import sys
        sys.modules["jaxseg._native._kernel"] = None
        import jaxseg as js
        print(js.engine(), js.segment(js.examples.nile()).breaks)
    """
    assert python(code, JAXSEG_ENGINE="") == "jax [28]"


@pytest.mark.parametrize(
    ("kernel", "said"), [(None, "was not built"), (object(), "cannot be loaded")], ids=["no", "bad"]
)
def test_a_kernel_that_cannot_run_is_reported_once(kernel, said, monkeypatch, caplog):
    monkeypatch.setitem(sys.modules, "jaxseg._native._kernel", kernel)
    monkeypatch.setattr(native, "available", functools.cache(native.available.__wrapped__))
    monkeypatch.setenv("JAXSEG_ENGINE", "jax")
    assert (js.engine(), caplog.messages) == ("jax", [])
    monkeypatch.delenv("JAXSEG_ENGINE")
    assert js.engine() == js.engine() == "jax"
    (message,) = caplog.messages
    assert said in message
    assert "einstall jaxseg" in message


def test_an_unknown_engine_is_refused(monkeypatch):
    monkeypatch.setenv("JAXSEG_ENGINE", "fast")
    with pytest.raises(ValueError, match="JAXSEG_ENGINE must be"):
        js.segment(np.arange(100))


@pytest.mark.skipif(os.name != "posix", reason="sends SIGINT")
@pytest.mark.parametrize("call", ["js.segment(y, js.AR(2))", "js.segment_batch([y] * 3, js.AR(2))"])
def test_ctrl_c_ends_a_search_that_would_take_many_minutes(engine, call):
    code = f"""
        import os, signal, threading, time
        import numpy as np, jaxseg as js
        from jaxseg._search.control import Control
        signal.signal(signal.SIGINT, signal.default_int_handler)
        controls, create = [], Control.__init__
        Control.__init__ = lambda self, *given: create(self, *given) or controls.append(self)
        def interrupt():
            while not any(control.positions_done for control in controls):
                time.sleep(0.01)
            os.kill(os.getpid(), {int(signal.SIGINT)})
        threading.Thread(target=interrupt).start()
        y = np.random.default_rng(0).standard_normal(1_000_000)
        try:
            {call}
        except KeyboardInterrupt:
            for thread in threading.enumerate():
                if thread.name.startswith("jaxseg"):
                    thread.join()
            print(controls[0].positions_done < len(y) // 4)
    """
    assert python(code) == "True"
