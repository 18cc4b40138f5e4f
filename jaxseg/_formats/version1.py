"""Reads version 1, which releases up to 0.2.0 wrote, by putting it in the layout of version 2."""

import zlib
from typing import Any

import jaxseg
from jaxseg._contract.model import Model
from jaxseg._contract.series import Shape
from jaxseg._formats import defaults, models, version2
from jaxseg._formats.document import DAMAGED
from jaxseg._formats.models import Record
from jaxseg._formats.values import Decoder

_LINEAR = ("max_order", "min_order", "structure", "noise", "trend", "max_lag", "calibration")
_SETTINGS = {
    "AR": ("max_order", "estimator", "trend", "period", "harmonics"),
    "MeanShift": ("rho", "max_order", "criterion", "refit"),
    "SV": ("structure", "max_lag", "calibration"),
    "VAR": (*_LINEAR, "likelihood", "period", "harmonics"),
    "VMA": _LINEAR,
}
# Version 2 kept the names of these records' fields.
_RECORDS = {
    *("Answer", "Cleaning", "Findings", "Options", "Outcomes", "Segment", "Series"),
    *("TestSettings", "Verdict", "own model", *_SETTINGS),
}


def read(document: Record, given: Model | None) -> tuple[Any, ...]:
    """The arguments that the result of the document's kind is made from."""
    try:
        items = Decoder(_RECORDS).decode(document["parts"])
    except ValueError as error:
        raise ValueError(DAMAGED) from error
    match document["kind"]:
        case "segmentation":
            parts = _segmentation(document, *items)
        case "batch":
            parts = _batch(document, given, *items)
        case "test":
            series, test, verdict = items
            parts = {"series": series, "test": test, **verdict}
        case "batch test":
            names, settings, fdr, columns = items
            parts = {"names": names, "settings": settings, "fdr": fdr, **columns}
        case "study":
            keys = "design", "method", "replicates"
            parts = {"cells": [dict(zip(keys, cell, strict=True)) for cell in items[0]]}
        case _:
            raise ValueError(DAMAGED)
    return version2.build(document["kind"], parts, given)


def _segmentation(
    document: Record, series: Record, options: Record, answer: Record, segments: tuple
) -> Record:
    # There is no checksum, but the main findings are there twice.
    breaks, kept = answer["breaks"], series["kept"]
    _check(breaks.tolist() == [segment["start"] for segment in segments[1:]])
    _check(answer["criterion"] == document["criterion"])
    _check(document["breaks"] == (breaks if kept is None else kept[breaks]).tolist())
    return {
        "series": series,
        "model": _model(options["model"]),
        "search": options,
        "breaks": answer["breaks"],
        "criterion": answer["criterion"],
        "findings": _findings(answer["findings"]),
        "segments": segments,
    }


def _batch(
    document: Record,
    given: Model | None,
    rows: list[Record | None],
    names: Any,
    labels: Any,
    options: Record,
    outcomes: Record,
) -> Record:
    _check(outcomes["n_breaks"].tolist() == document["n_breaks"])
    _check(outcomes["checksum"].tolist() == [0 if row is None else _crc(row) for row in rows])
    record = _model(options["model"])
    model = models.from_record(record, given)
    shapes = dict.fromkeys(_shape(row) for row in rows if row is not None)
    return {
        "series": rows,
        "names": names,
        "labels": labels,
        "model": record,
        "search": options,
        "settled": [_settled(record, model, shape, options["min_size"]) for shape in shapes],
        "status": outcomes["status"],
        "n_breaks": outcomes["n_breaks"],
        "criterion": outcomes["criterion"],
        "exact": outcomes["exact"],
        "breaks": outcomes["breaks"],
        "errors": outcomes["errors"],
        "findings": {index: _findings(found) for index, found in outcomes["findings"].items()},
    }


def _settled(record: Record, model: Model, shape: Shape, min_size: int | None) -> Record:
    # A user's subclass has the defaults of its base.
    bases = (name for name in _SETTINGS if isinstance(model, getattr(jaxseg, name)))
    settings, min_size = defaults.by_shape(next(bases, "PairwiseModel"), model, shape, min_size)
    return {
        "n": shape.n,
        "channels": shape.channels,
        "exog_names": shape.exog_names,
        "model": record | {"settings": (record["settings"] or {}) | settings},
        "min_size": min_size,
    }


def _model(stored: Record) -> Record:
    if stored["$"] == "own model":
        return {"name": stored["name"], "own": True, "settings": None, "text": stored["text"]}
    settings = {name: stored[name] for name in _SETTINGS[stored["$"]]}
    return {"name": stored["$"], "own": False, "settings": settings}


def _findings(stored: Record) -> Record:
    return stored | {"details": {}}


def _shape(series: Record) -> Shape:
    n, *channels = series["values"].shape
    return Shape(n, channels[0] if channels else None, series["exog_names"])


def _crc(series: Record) -> int:
    arrays = (series[name] for name in ("values", "exog", "kept"))
    return zlib.crc32(b"".join(array.tobytes() for array in arrays if array is not None))


def _check(agrees: bool) -> None:
    if not agrees:
        raise ValueError(DAMAGED)
