"""Compiled code on disk, as one process after another finds it."""

import pytest

import jaxseg as js
from tests.search.test_devices import python


def test_a_damaged_entry_is_replaced_and_then_used(tmp_path):
    code = f"""
        import warnings, jax, jaxseg as js
        from pathlib import Path
        warnings.simplefilter("error")
        hits = []
        jax.monitoring.register_event_listener(lambda event: hits.append("cache_hits" in event))
        def run():
            jax.clear_caches()
            hits.clear()
            print(jax.jit(lambda x: x + 1)(1), any(hits))
        run()
        folder = Path(js.cache_compiled_code({str(tmp_path / "code")!r}))
        run(), run()
        (entry,) = folder.iterdir()
        for damaged in (entry.read_bytes()[:50], b""):
            entry.write_bytes(damaged)
            run(), run()
    """
    printed = python(code, JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS="0")
    assert printed.splitlines()[1:] == ["2 False", "2 True"] * 3


def test_a_folder_that_cannot_be_made_is_refused(tmp_path):
    (tmp_path / "file").touch()
    with pytest.raises(OSError, match="file"):
        js.cache_compiled_code(tmp_path / "file" / "code")
