"""The classifier file: a NumPy archive of plain arrays under a JSON header, with no pickle."""

import dataclasses
import json
import zipfile
import zlib
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from jaxseg._io.writing import atomically
from jaxseg.audio._clips import MOST_CLASSES
from jaxseg.audio._methods import METHODS
from jaxseg.audio._methods.base import Method
from jaxseg.audio._reading import check_rate

FORMAT, FORMAT_VERSION = "jaxseg audio classifier", 1
_MOST_BYTES = 2**28
# What zipfile, NumPy and json raise for the many ways in which a file can be wrong.
_DAMAGE = (
    *(zipfile.BadZipFile, zlib.error, EOFError, OSError, RuntimeError),
    *(KeyError, TypeError, ValueError, MemoryError),
)


class _NewerFormatError(Exception):
    pass


def write(path: Path, classes: Sequence[str], fits: Sequence[Method]) -> None:
    header = {
        "format": FORMAT,
        "format_version": FORMAT_VERSION,
        "method": fits[0].name,
        "classes": list(classes),
        "rates": [fit.rate for fit in fits],
    }
    arrays = {f"{fit.rate}/{name}": getattr(fit, name) for fit in fits for name in _arrays(fit)}
    path.parent.mkdir(parents=True, exist_ok=True)
    with atomically(path) as temporary, temporary.open("wb") as file:
        np.savez_compressed(file, allow_pickle=False, header=json.dumps(header), **arrays)


def read(path: Path) -> tuple[tuple[str, ...], tuple[Method, ...]]:
    if not path.is_file():
        raise ValueError(f"{path} is not a file; make a classifier with: jaxseg audio train")
    with path.open("rb") as file:
        try:
            with zipfile.ZipFile(file) as archive:
                return _contents(archive)
        except _NewerFormatError as error:
            raise ValueError(
                f"{path} has format version {error}, and this jaxseg reads version "
                f"{FORMAT_VERSION}; upgrade jaxseg, or train the classifier again"
            ) from None
        except _DAMAGE as error:
            raise ValueError(
                f"{path} is not a jaxseg classifier, or is damaged ({error}); "
                "copy it again, or make one with: jaxseg audio train"
            ) from error


def _contents(archive: zipfile.ZipFile) -> tuple[tuple[str, ...], tuple[Method, ...]]:
    unpacked = sum(member.file_size for member in archive.infolist())
    _expect(unpacked <= _MOST_BYTES, f"it unpacks to over {_MOST_BYTES >> 20} MB")
    _expect(archive.testzip() is None, "a checksum is wrong")

    def array(name: str) -> np.ndarray:
        _expect(f"{name}.npy" in archive.namelist(), f"it has no {name}")
        with archive.open(f"{name}.npy") as member:
            return np.lib.format.read_array(member, allow_pickle=False)

    header = json.loads(array("header").item())
    _check_header(header)
    method, classes = METHODS[header["method"]], tuple(header["classes"])
    fits = []
    for rate in header["rates"]:
        arrays = {name: array(f"{rate}/{name}") for name in _arrays(method)}
        fit = method(check_rate(rate, "its rate"), **arrays)
        for name, shape in fit.shapes(len(classes)).items():
            values = arrays[name]
            _expect(values.shape == shape, f"the shape of {name} is {values.shape}, not {shape}")
            _expect(values.dtype.kind in "fi" and np.isfinite(values).all(), f"bad {name}")
        _expect(fit.has_usable_values(len(classes)), "its values are out of range")
        fits.append(fit)
    return classes, tuple(fits)


def _check_header(header: Any) -> None:
    _expect(isinstance(header, dict) and header.get("format") == FORMAT, "another format")
    version, classes, rates = (header.get(key) for key in ("format_version", "classes", "rates"))
    _expect(isinstance(version, int) and version >= 1, "no format version")
    if version > FORMAT_VERSION:
        raise _NewerFormatError(version)
    _expect(header.get("method") in METHODS, "an unknown method")
    _expect(
        isinstance(classes, list)
        and all(isinstance(name, str) and name for name in classes)
        and 2 <= len(set(classes)) == len(classes) <= MOST_CLASSES,
        "bad class names",
    )
    _expect(isinstance(rates, list) and rates and rates == sorted(set(rates))[::-1], "bad rates")


def _arrays(method: Method | type[Method]) -> list[str]:
    return [field.name for field in dataclasses.fields(method) if field.name != "rate"]


def _expect(condition: object, otherwise: str) -> None:
    if not condition:
        raise ValueError(otherwise)
