import os
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

import jaxseg as js

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    # The engine fixture holds no state between examples.
    suppress_health_check=[HealthCheck.function_scoped_fixture, HealthCheck.too_slow],
)
settings.load_profile("seeded")


@pytest.fixture
def kernel(monkeypatch):
    """Skips without the CPU kernel, unless JAXSEG_ENGINE=native says that it must be there."""
    if os.environ.get("JAXSEG_ENGINE") != "native":
        monkeypatch.delenv("JAXSEG_ENGINE", raising=False)
    if js.engine() != "native":
        pytest.skip("the CPU kernel was not built; it needs a C++ compiler")


@pytest.fixture(params=["native", "jax"])
def engine(request, monkeypatch):
    if request.param == "native":
        request.getfixturevalue("kernel")
    monkeypatch.setenv("JAXSEG_ENGINE", request.param)
    return request.param


@pytest.fixture(scope="session")
def data():
    folder = os.environ.get("JAXSEG_DATA")
    if not folder:
        pytest.skip("JAXSEG_DATA does not name the folder of real series")
    return Path(folder)


@pytest.fixture(scope="session", autouse=True)
def _private_compilation_cache(tmp_path_factory):
    """Commands run by the tests leave the user's cache alone, and share one of their own."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("JAX_COMPILATION_CACHE_DIR", str(tmp_path_factory.mktemp("cache")))
        yield
