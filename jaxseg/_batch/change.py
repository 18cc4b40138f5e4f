"""Tests many series for a change, a chunk at a time."""

import contextlib
import functools
from typing import Any

import numpy as np

from jaxseg._batch.chunk import for_usable
from jaxseg._batch.panel import Panel
from jaxseg._batch.run import check_executor, chunks_of, in_order
from jaxseg._batch.workers import slots
from jaxseg._drive.progress import Meter
from jaxseg._inference.change import TestSettings, run_tests
from jaxseg._search.control import Control
from jaxseg._status import SeriesError

_COLUMNS = ("status", "error", "statistic", "pvalue", "location", "date", "orders")
_CHUNK_POINTS = 2**16


def test_panel(
    panel: Panel, settings: TestSettings, executor: Any, progress: bool | None
) -> dict[str, list]:
    check_executor(executor)
    work = functools.partial(_test_chunk, settings=settings, labels=panel.labels)
    workers = slots(executor)
    finished = in_order(work, chunks_of(panel, _CHUNK_POINTS, workers), executor, workers)
    rows: list[tuple] = []
    with Meter(progress, "Testing") as meter, contextlib.closing(finished):
        for part in finished:
            rows += part
            meter.update(len(rows), len(panel))
    return {name: [row[place] for row in rows] for place, name in enumerate(_COLUMNS)}


def _test_chunk(
    rows: Any, settings: TestSettings, labels: Any, control: Control | None = None
) -> list[tuple]:
    def work(series: list) -> list:
        return run_tests(series, settings, control or Control())

    outcomes: list[tuple] = []
    for result in for_usable(rows, settings.series, work):
        if isinstance(result, SeriesError):
            outcomes.append(
                (int(result.status), result.message, np.nan, np.nan, -1, None, (-1, -1))
            )
            continue
        series, verdict = result
        location = int(series.positions(verdict.location))
        own = labels if series.labels is None else series.labels
        date = None if own is None else own[location]
        outcomes.append(
            (0, None, verdict.statistic, verdict.pvalue, location, date, verdict.orders)
        )
    return outcomes
