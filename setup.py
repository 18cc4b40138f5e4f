"""Builds the optional CPU kernel. Without a C++17 compiler the package installs without it."""

import contextlib
import os
import sys
import sysconfig
from importlib.util import find_spec
from pathlib import Path

from setuptools import Extension, setup
from setuptools.command.build_ext import build_ext
from setuptools.errors import FileError

# Free-threaded Python has no stable ABI of this kind, so it gets a build for its own version.
IS_STABLE = not sysconfig.get_config_var("Py_GIL_DISABLED")
# The first release of macOS whose C++ library has aligned `new`.
OLDEST_MACOS = (10, 14)


class BuildAndKeep(build_ext):
    """Leaves a copy in the clone, whose `jaxseg/` hides the installed one when run there."""

    def run(self) -> None:
        super().run()
        with contextlib.suppress(OSError, FileError):
            self.copy_extensions_to_source()


def raise_macos_target() -> None:
    """The compiler, the linker and the wheel's tag all follow this variable."""
    name = "MACOSX_DEPLOYMENT_TARGET"
    target = str(os.environ.get(name) or sysconfig.get_config_var(name) or "0")
    if tuple(map(int, target.split("."))) < OLDEST_MACOS:
        os.environ[name] = ".".join(map(str, OLDEST_MACOS))


def kernel() -> list[Extension]:
    jaxlib = find_spec("jaxlib")
    if jaxlib is None or jaxlib.origin is None:
        return []
    headers = Path(jaxlib.origin).parent / "include"
    flags = ["-std=c++17", "-O3", "-g0", "-fvisibility=hidden", "-ffp-contract=fast", "-Wno-psabi"]
    return [
        Extension(
            f"jaxseg._native._{name}",
            sources=[f"jaxseg/_native/{name}.cc"],
            depends=[path.as_posix() for path in sorted(Path("jaxseg/_native").rglob("*.h"))],
            extra_compile_args=[*flags, "-isystem", str(headers)],
            language="c++",
            define_macros=[("Py_LIMITED_API", "0x030B0000")] if IS_STABLE else [],
            py_limited_api=IS_STABLE,
            optional=True,
        )
        for name in ("kernel", "fits")
    ]


if sys.platform == "darwin":
    raise_macos_target()
setup(
    ext_modules=kernel(),
    cmdclass={"build_ext": BuildAndKeep},
    options={"bdist_wheel": {"py_limited_api": "cp311"}} if IS_STABLE else {},
)
