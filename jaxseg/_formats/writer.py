"""Writes the newest version. Each name in quotes is the format, whatever the code calls it."""

import os
from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import numpy as np

from jaxseg._batch.chunk import Outcomes
from jaxseg._contract.answer import Answer, Findings, Segment
from jaxseg._contract.options import Options
from jaxseg._contract.series import Series, Shape
from jaxseg._drive.solve import Settled
from jaxseg._formats import document, models
from jaxseg._formats.models import Record
from jaxseg._formats.values import Encoder
from jaxseg._inference.change import TestSettings, Verdict

File = str | os.PathLike


def save_segmentation(
    path: File,
    readable: Record,
    series: Series,
    options: Options,
    answer: Answer,
    segments: Sequence[Segment],
) -> None:
    settled = _settled(series.shape, options)
    parts = {
        "series": _series(series),
        "model": settled["model"],
        "search": _search(options) | {"min_size": settled["min_size"]},
        "breaks": answer.breaks,
        "criterion": answer.criterion,
        "findings": _findings(answer.findings),
        "segments": list(map(_segment, segments)),
    }
    _write(path, "segmentation", readable, parts)


def save_batch(
    path: File,
    rows: Sequence[Series | None],
    names: Sequence[Hashable],
    labels: Any,
    options: Options,
    by_shape: Mapping[Shape, Options],
    outcomes: Outcomes,
) -> None:
    """`rows` has None for a refused series, and `by_shape` the options of each shape in it."""
    parts = {
        "series": [None if row is None else _series(row) for row in rows],
        "names": names,
        "labels": labels,
        "model": models.as_record(options.model),
        "search": _search(options),
        "settled": [_settled(shape, own) for shape, own in by_shape.items()],
        "status": outcomes.status,
        "n_breaks": outcomes.n_breaks,
        "criterion": outcomes.criterion,
        "exact": outcomes.exact,
        "breaks": outcomes.breaks,
        "errors": outcomes.errors,
        "findings": {index: _findings(found) for index, found in outcomes.findings.items()},
    }
    _write(path, "batch", {"series": len(rows), "n_breaks": outcomes.n_breaks.tolist()}, parts)


def save_test(path: File, readable: Record, series: Series, kind: str, verdict: Verdict) -> None:
    parts = {
        "series": _series(series),
        "test": kind,
        "statistic": verdict.statistic,
        "pvalue": verdict.pvalue,
        "location": verdict.location,
        "critical_value": verdict.critical_value,
        "orders": verdict.orders,
        "method": verdict.method,
        "replicates": verdict.replicates,
        "path": verdict.path,
    }
    _write(path, "test", readable, parts)


def save_batch_test(
    path: File, names: Sequence[Hashable], settings: TestSettings, fdr: float, columns: Record
) -> None:
    parts = {
        "names": names,
        "fdr": fdr,
        "settings": {
            "order": settings.order,
            "change": settings.change,
            "studentise": settings.studentise,
            "trim": settings.trim,
            "method": settings.method,
            "reps": settings.reps,
            "seed": settings.seed,
            "missing": settings.missing,
        },
        "status": columns["status"],
        "error": columns["error"],
        "statistic": columns["statistic"],
        "pvalue": columns["pvalue"],
        "location": columns["location"],
        "date": columns["date"],
        "orders": columns["orders"],
    }
    _write(path, "batch test", {"series": len(names)}, parts)


def save_study(path: File, cells: Sequence[tuple[str, str, list[Record]]]) -> None:
    listed = [
        {"design": design, "method": method, "replicates": records}
        for design, method, records in cells
    ]
    _write(path, "study", {}, {"cells": listed})


def _write(path: File, kind: str, readable: Record, parts: Record) -> None:
    findings = parts.get("findings", {})
    each = findings.values() if kind == "batch" else [findings]
    features = [x for x in document.FEATURES if any(x in one.get("details", ()) for one in each)]
    document.write(path, kind, readable, Encoder().encode(parts), features)


def _series(series: Series) -> Record:
    return {
        "values": series.values,
        "labels": series.labels,
        "name": series.name,
        "channel_names": list(series.channel_names),
        "exog": series.exog,
        "exog_names": list(series.exog_names),
        "kept": series.kept,
        "skipped": series.skipped,
    }


def _search(options: Options) -> Record:
    return {
        "min_size": options.min_size,
        "n_breaks": options.n_breaks,
        "max_breaks": options.max_breaks,
        "penalty": options.penalty,
        "step": options.step,
        "missing": options.missing,
        "robust": options.robust,
    }


def _settled(shape: Shape, options: Options) -> Record:
    settled = Settled.of(shape, options)
    return {
        "n": shape.n,
        "channels": shape.channels,
        "exog_names": list(shape.exog_names),
        "model": models.as_record(settled.model),
        "min_size": settled.rules.min_size,
    }


def _findings(findings: Findings) -> Record:
    cleaning = findings.cleaning
    return {
        "exact": findings.exact,
        "shared": findings.shared,
        "notes": list(findings.notes),
        "segments": list(map(_segment, findings.segments)),
        "cleaning": cleaning
        and {
            "rows": cleaning.rows,
            "excess": cleaning.excess,
            "starts": cleaning.starts,
            "lags": cleaning.lags,
        },
        "details": {name: np.asarray(array) for name, array in findings.details.items()},
    }


def _segment(segment: Segment) -> Record:
    return {
        "start": segment.start,
        "stop": segment.stop,
        "order": segment.order,
        "params": segment.params,
        "stderr": segment.stderr,
        "cost": segment.cost,
        "residuals": segment.residuals,
        "at_floor": segment.at_floor,
        "structure": segment.structure,
        "converged": segment.converged,
    }
