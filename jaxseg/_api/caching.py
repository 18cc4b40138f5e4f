"""Keeps compiled code on disk, in JAX's persistent cache."""

import contextlib
import functools
import os
from pathlib import Path
from typing import Any

import jax
import platformdirs
from jax.experimental.compilation_cache.compilation_cache import reset_cache


def cache_compiled_code(folder: str | os.PathLike | None = None) -> str:
    """Keep compiled code on disk, so that later processes need not compile it again.

    This turns on JAX's persistent cache, for every JAX function of this process and of those
    that it starts. An entry that is found damaged is compiled again and replaced.

    Args:
        folder: By default the one that JAX has been given, as by `JAX_COMPILATION_CACHE_DIR`, or
            else `jaxseg` in your user cache folder. The code in it is run, so nobody else should
            be able to write there.

    Returns:
        The folder.

    Raises:
        OSError: If it cannot be made or written to.
    """
    place = jax.config.values["jax_compilation_cache_dir"]
    if folder is not None or not place:
        path = platformdirs.user_cache_path("jaxseg") if folder is None else Path(folder)
        path = path.expanduser().absolute()
        path.mkdir(parents=True, exist_ok=True, mode=0o700)
        if not os.access(path, os.W_OK):
            raise PermissionError(f"cannot write to {path}; give another folder")
        place = str(path)
    _configure("jax_compilation_cache_dir", place)
    if "JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS" not in os.environ:
        _configure("jax_persistent_cache_min_compile_time_secs", 0)
    # JAX looks for a cache only when it first compiles.
    reset_cache()
    replace_damaged_entries()
    return place


def _configure(name: str, value: object) -> None:
    os.environ[name.upper()] = str(value)
    jax.config.update(name, value)


def replace_damaged_entries() -> None:
    """JAX never writes over an entry, so one that was cut short would warn and compile for ever.

    It has no public hook for this. If its reader moves, damaged entries go back to warning.
    """
    from jax._src import compilation_cache

    read = getattr(compilation_cache, "get_executable_and_time", None)
    if read is None or hasattr(read, "__wrapped__"):
        return

    @functools.wraps(read)
    def read_or_remove(cache_key: str, *arguments: Any, **keywords: Any) -> Any:
        try:
            return read(cache_key, *arguments, **keywords)
        except Exception:
            folder = jax.config.values["jax_compilation_cache_dir"]
            with contextlib.suppress(OSError):
                Path(folder, f"{cache_key}-cache").unlink()
                return None, None
            raise

    compilation_cache.get_executable_and_time = read_or_remove
