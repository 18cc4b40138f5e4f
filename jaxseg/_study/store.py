"""The finished blocks of a study, each in a file named after everything that decides it."""

import contextlib
import functools
import hashlib
import json
import types
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import jax
import numpy as np

from jaxseg._contract.options import Options
from jaxseg._formats.fingerprint import fingerprint, is_own_model, named_globals
from jaxseg._io.atomic import atomically
from jaxseg._models.auto.model import Auto
from jaxseg._models.default import EDITION
from jaxseg._study.task import Record, Task

FORMAT_VERSION = 1


def default_name(folder: Path) -> str:
    """The name of the model that a study in this folder takes if it names none: ar or auto.

    Every block has it, except those of release 0.2.0.
    """
    for path in folder.glob(f"{'?' * 24}-{'?' * 9}-{'?' * 9}.json"):
        # A damaged block is reported when it is needed.
        with contextlib.suppress(ValueError, AttributeError):
            return json.loads(path.read_text("utf-8")).get("default", "ar")
    return "auto"


class Store:
    """The blocks of these tasks.

    Those that 0.3.0's default made are used only if they are all there, so none mix with new ones.
    """

    def __init__(self, folder: Path, tasks: Sequence[Task]) -> None:
        folder.mkdir(parents=True, exist_ok=True)
        self._folder = folder
        self._digests: dict[tuple[int, int, bool], str] = {}
        self._default, self._is_earlier = default_name(folder), True
        self._is_earlier = all(self._path(task).exists() for task in tasks if _may_use_auto(task))

    def read(self, task: Task) -> list[Record] | None:
        path = self._path(task)
        if not path.exists():
            return None
        try:
            block = json.loads(path.read_text("utf-8"))
            if (
                block["format_version"] <= FORMAT_VERSION
                and len(block["records"]) == task.stop - task.first
            ):
                return block["records"]
        except (ValueError, KeyError, TypeError):
            pass
        raise ValueError(
            f"{path} is damaged or from a newer jaxseg; remove it to run its block again"
        )

    def write(self, task: Task, records: list[Record]) -> None:
        block = {"format_version": FORMAT_VERSION, "default": self._default, "records": records}
        with atomically(self._path(task)) as temporary:
            temporary.write_text(json.dumps(block))

    def _path(self, task: Task) -> Path:
        has_edition = _may_use_auto(task) and not self._is_earlier
        cell = id(task.design), id(task.method), has_edition
        if cell not in self._digests:
            design, scoring = task.design, task.scoring
            regimes = [[type(r).__name__, *jax.tree.leaves(r)] for r in design.regimes]
            parts: list[Any] = [regimes, design.breaks, design.n, design.noise, design.burn_in]
            parts += [task.method, scoring.seed, scoring.margin, scoring.level, scoring.measure]
            parts += [design.observe] * (design.observe is not None) + [EDITION] * has_edition
            self._digests[cell] = hashlib.sha256(_identity(parts).encode()).hexdigest()[:24]
        return self._folder / f"{self._digests[cell]}-{task.first:09d}-{task.stop:09d}.json"


def _may_use_auto(task: Task) -> bool:
    """A function may call the default, and a study that keeps `AR` as that has not changed."""
    return isinstance(task.method.model if isinstance(task.method, Options) else task.default, Auto)


def _identity(value: Any, depth: int = 0) -> str:
    """Text that is the same in another process, and differs if the value or its code does."""
    parts: Any
    if isinstance(value, np.ndarray | jax.Array):
        return hashlib.sha256(np.ascontiguousarray(value).tobytes()).hexdigest() + str(value.shape)
    if is_own_model(value):
        return fingerprint(value, code=True)
    if isinstance(value, Options):
        defaults = vars(Options(value.model))
        parts = [value.model, {k: v for k, v in vars(value).items() if v != defaults[k]}]
    elif isinstance(value, functools.partial):
        parts = [value.func, value.args, value.keywords]
    elif isinstance(value, types.FunctionType):
        cells = [cell.cell_contents for cell in value.__closure__ or ()]
        own = not value.__module__.startswith("jaxseg.") and depth < 8
        parts = [value.__name__, *([value.__code__, value.__defaults__, cells] if own else [])]
        parts += [found for _, found in named_globals(value) if own and is_own_model(found)]
    elif isinstance(value, types.CodeType):
        parts = [value.co_code, value.co_consts, value.co_names]
    elif isinstance(value, dict | frozenset):
        parts = sorted(value.items() if isinstance(value, dict) else value, key=str)
    elif isinstance(value, list | tuple):
        parts = value
    else:
        return repr(value) if " at 0x" not in repr(value) else type(value).__qualname__
    return f"({','.join(_identity(part, depth + 1) for part in parts)})"
