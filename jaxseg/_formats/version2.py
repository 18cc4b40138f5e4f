"""Reads version 2. Each name in quotes is the format, whatever the code calls it."""

import dataclasses
from typing import Any

import numpy as np

from jaxseg._batch.chunk import Outcomes, checksum
from jaxseg._batch.panel import Panel
from jaxseg._contract.answer import Answer, Cleaning, Findings, Segment
from jaxseg._contract.model import Model
from jaxseg._contract.options import Options
from jaxseg._contract.series import Series, Shape
from jaxseg._formats import defaults, models
from jaxseg._formats.models import Record
from jaxseg._formats.values import Decoder
from jaxseg._inference.change import TestSettings, Verdict


def read(document: Record, given: Model | None) -> tuple[Any, ...]:
    """The arguments that the result of the document's kind is made from."""
    return build(document["kind"], Decoder().decode(document["parts"]), given)


def build(kind: str, parts: Record, given: Model | None) -> tuple[Any, ...]:
    match kind:
        case "segmentation":
            return _segmentation(parts, given)
        case "batch":
            return _batch(parts, given)
        case "test":
            return _test(parts)
        case "batch test":
            return _batch_test(parts)
        case "study":
            return ([(c["design"], c["method"], c["replicates"]) for c in parts["cells"]],)
    raise ValueError(f"the file's kind, {kind!r}, is from a newer jaxseg; upgrade")


def _segmentation(parts: Record, given: Model | None) -> tuple[Any, ...]:
    series, min_size = _series(parts["series"]), _min_size(parts["search"])
    model = models.from_record(parts["model"], given, (series.shape, min_size))
    model = _as_meant(parts["model"], model, series.shape, min_size)
    answer = Answer(
        breaks=parts["breaks"], criterion=parts["criterion"], findings=_findings(parts["findings"])
    )
    return series, _options(model, parts["search"]), answer, tuple(map(_segment, parts["segments"]))


def _batch(parts: Record, given: Model | None) -> tuple[Any, ...]:
    options = _options(models.from_record(parts["model"], given), parts["search"])
    by_shape = {}
    for settled in parts["settled"]:
        shape = Shape(settled["n"], settled["channels"], tuple(settled["exog_names"]))
        min_size = _min_size(settled)
        model = models.settled_from_record(settled["model"], options.model)
        model = _as_meant(settled["model"], model, shape, min_size)
        by_shape[shape] = dataclasses.replace(options, model=model, min_size=min_size)
    rows = [None if row is None else _series(row) for row in parts["series"]]
    outcomes = Outcomes(
        status=parts["status"],
        n_breaks=parts["n_breaks"],
        criterion=parts["criterion"],
        exact=parts["exact"],
        length=np.array([0 if row is None else row.rows for row in rows], np.int32),
        checksum=np.array([0 if row is None else checksum(row) for row in rows], np.uint32),
        breaks=parts["breaks"],
        errors=parts["errors"],
        findings={index: _findings(found) for index, found in parts["findings"].items()},
    )
    return Panel(rows, parts["names"], parts["labels"]), options, outcomes, by_shape


def _test(parts: Record) -> tuple[Any, ...]:
    verdict = Verdict(
        statistic=parts["statistic"],
        pvalue=parts["pvalue"],
        location=parts["location"],
        critical_value=parts["critical_value"],
        orders=parts["orders"],
        method=parts["method"],
        replicates=parts["replicates"],
        path=parts["path"],
    )
    return _series(parts["series"]), parts["test"], verdict


def _batch_test(parts: Record) -> tuple[Any, ...]:
    stored = parts["settings"]
    settings = TestSettings(
        order=stored["order"],
        change=stored["change"],
        studentise=stored["studentise"],
        trim=stored["trim"],
        method=stored["method"],
        reps=stored["reps"],
        seed=stored["seed"],
        missing=stored["missing"],
    )
    columns = ("status", "error", "statistic", "pvalue", "location", "date", "orders")
    return parts["names"], settings, parts["fdr"], {name: parts[name] for name in columns}


def _as_meant(record: Record, model: Model, shape: Shape, min_size: int | None) -> Model:
    return model if record["own"] else defaults.as_meant(record["name"], model, shape, min_size)


def _min_size(record: Record) -> int | None:
    # Nobody can ask for 1. A model settles on it only where nothing else is possible or meant.
    return None if record["min_size"] == 1 else record["min_size"]


def _options(model: Model, search: Record) -> Options:
    return Options(
        model=model,
        min_size=_min_size(search),
        n_breaks=search["n_breaks"],
        max_breaks=search["max_breaks"],
        penalty=search["penalty"],
        step=search["step"],
        missing=search["missing"],
        robust=search["robust"],
    )


def _series(record: Record) -> Series:
    return Series(
        values=record["values"],
        labels=record["labels"],
        name=record["name"],
        channel_names=tuple(record["channel_names"]),
        exog=record["exog"],
        exog_names=tuple(record["exog_names"]),
        kept=record["kept"],
        skipped=record["skipped"],
    )


def _findings(record: Record) -> Findings:
    return Findings(
        exact=record["exact"],
        shared=record["shared"],
        notes=tuple(record["notes"]),
        segments=tuple(map(_segment, record["segments"])),
        cleaning=None if record["cleaning"] is None else _cleaning(record["cleaning"]),
        details=record["details"],
    )


def _cleaning(record: Record) -> Cleaning:
    return Cleaning(
        rows=record["rows"], excess=record["excess"], starts=record["starts"], lags=record["lags"]
    )


def _segment(record: Record) -> Segment:
    return Segment(
        start=record["start"],
        stop=record["stop"],
        order=record["order"],
        params=record["params"],
        stderr=record["stderr"],
        cost=record["cost"],
        residuals=record["residuals"],
        at_floor=record["at_floor"],
        structure=record["structure"],
        converged=record["converged"],
    )
