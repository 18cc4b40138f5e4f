"""Builds the optional CPU kernel. Without a C++17 compiler the package installs without it."""

from importlib.util import find_spec
from pathlib import Path

from setuptools import Extension, setup


def kernel() -> list[Extension]:
    jaxlib = find_spec("jaxlib")
    if jaxlib is None or jaxlib.origin is None:
        return []
    headers = Path(jaxlib.origin).parent / "include"
    flags = ["-std=c++17", "-O3", "-g0", "-fvisibility=hidden", "-ffp-contract=fast", "-Wno-psabi"]
    extension = Extension(
        "jaxseg._native._kernel",
        sources=["jaxseg/_native/kernel.cc"],
        depends=[path.as_posix() for path in sorted(Path("jaxseg/_native").glob("*.h"))],
        extra_compile_args=[*flags, "-isystem", str(headers)],
        language="c++",
        define_macros=[("Py_LIMITED_API", "0x030B0000")],
        py_limited_api=True,
        optional=True,
    )
    return [extension]


setup(ext_modules=kernel(), options={"bdist_wheel": {"py_limited_api": "cp311"}})
