"""`jaxseg batch`."""

import collections
import contextlib
import dataclasses
import functools
import logging
import os
from collections.abc import Iterator
from pathlib import Path
from typing import Annotated, Any

import pandas as pd
import typer

from jaxseg._batch.chunk import solve_rows
from jaxseg._batch.panel import Panel
from jaxseg._batch.run import EXECUTOR_POINTS, in_order, slots
from jaxseg._cli import shared
from jaxseg._extras import require
from jaxseg._io.checkpoint import Checkpoint
from jaxseg._io.sources import Source, open_source
from jaxseg._io.writing import check_output
from jaxseg._models.ar.model import AR
from jaxseg._options import Options
from jaxseg._progress import Meter
from jaxseg._results import tables
from jaxseg._results.batch import batch_rows
from jaxseg._results.segmentation import Segmentation
from jaxseg._results.text import label_text
from jaxseg._search.control import Control
from jaxseg._series import Shape
from jaxseg._status import SeriesError, whole_number

_CONNECT_SECONDS = 10
_MOST_SERIES_IN_A_CHUNK = 512


def batch(
    source: Annotated[
        Path,
        typer.Argument(help="A wide or long table, a (series, time) .npy array, or a folder."),
    ],
    output: Annotated[Path, typer.Option(help="The .csv or .parquet file of segments to write.")],
    column: Annotated[
        list[str] | None, typer.Option(help="The column of values. Repeat it for a wide table.")
    ] = None,
    time: shared.Time = None,
    series_id: Annotated[
        str | None, typer.Option("--id", help="The column that names the series in a long table.")
    ] = None,
    workers: Annotated[
        int | None, typer.Option(help="Start a local Dask cluster of this many processes.")
    ] = None,
    cluster: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Join the Dask cluster at this address.")
    ] = None,
    model: shared.ModelName = "ar",
    max_order: shared.MaxOrder = None,
    estimator: shared.Estimator = "ls",
    min_size: shared.MinSize = None,
    n_breaks: shared.NBreaks = None,
    max_breaks: shared.MaxBreaks = None,
    penalty: shared.Penalty = None,
    step: shared.Step = 1,
) -> None:
    """Segment many series. Run it again after an interruption to do only what is missing."""
    if workers is not None and cluster is not None:
        raise ValueError("--workers starts a cluster and --cluster joins one; give only one")
    if workers is not None:
        whole_number("--workers", workers, 1, 1024)
    options = Options(AR(max_order, estimator), min_size, n_breaks, max_breaks, penalty, step)
    if not output.suffix:
        output = output / "segments.csv"
    with shared.naming(source):
        series = open_source(source, column or [], time, series_id, ignore=output)
    check_output(output, series.files)

    run: dict[str, Any] = {"input": series.fingerprint()}
    run |= {"column": column or None, "time": time, "id": series_id}
    run |= {"model": model, "max_order": max_order, "estimator": estimator}
    run |= {field.name: getattr(options, field.name) for field in dataclasses.fields(options)[1:6]}
    count = len(series.names)
    chunk_size = EXECUTOR_POINTS * count // max(1, series.points)
    checkpoint = Checkpoint(output, run, count, min(max(1, chunk_size), _MOST_SERIES_IN_A_CHUNK))
    missing = checkpoint.missing()
    if missing:
        with _executor(workers, cluster) as executor:
            shared.notice(
                f"Found {count:,} series ({series.description}); {sum(map(len, missing)):,} to do."
            )
            _fill(checkpoint, missing, series, options, executor)
    checkpoint.finish()
    shared.notice(f"Wrote {output}." if missing else f"Nothing was missing from {output}.")


def _fill(
    checkpoint: Checkpoint, chunks: list[range], series: Source, options: Options, executor: Any
) -> None:
    panels = (
        Panel([series.read(index) for index in chunk], series.names[chunk.start : chunk.stop])
        for chunk in chunks
    )
    work = functools.partial(_segment_table, options=options)
    finished = in_order(work, panels, executor, slots(executor))
    refused: collections.Counter[str] = collections.Counter()
    with Meter(None, "Segmenting") as meter, contextlib.closing(finished):
        for done, (chunk, table) in enumerate(zip(chunks, finished, strict=True), start=1):
            checkpoint.save(chunk, table)
            refused.update(table["status"][table["status"] != "ok"])
            meter.update(done, len(chunks))
    if refused:
        causes = ", ".join(f"{count:,} {status}" for status, count in refused.most_common())
        shared.notice(f"Some series were refused ({causes}); the error column says why.")


def _segment_table(panel: Panel, options: Options, control: Control | None = None) -> pd.DataFrame:
    """The same columns and dtypes for every chunk, so that their files can be joined."""
    results = [
        found if isinstance(found, SeriesError) else Segmentation(found[0], options, found[1])
        for found in solve_rows(panel.rows, options, control)
    ]
    rows = batch_rows(panel.names, results, None)
    parameters = options.model._settle(Shape(10_000), None)[1].parameter_names()
    for row in rows:
        row |= {name: label_text(row[name]) for name in ("first", "last") if name in row}
    dtypes = {name: dtype or "string" for name, dtype in tables.all_columns(parameters).items()}
    return pd.DataFrame(rows, columns=list(dtypes)).astype(dtypes)


@contextlib.contextmanager
def _executor(workers: int | None, address: str | None) -> Iterator[Any]:
    if workers is None and address is None:
        yield None
        return
    distributed = require("distributed", "cluster")
    with contextlib.ExitStack() as stack:
        if address is None:
            # Workers may share one GPU, and JAX would give the first of them most of its memory.
            os.environ.setdefault("XLA_PYTHON_CLIENT_PREALLOCATE", "false")
            local = distributed.LocalCluster(
                n_workers=workers,
                threads_per_worker=1,
                host="127.0.0.1",
                dashboard_address=None,
                scheduler_kwargs={"dashboard_address": "127.0.0.1:0"},
                silence_logs=logging.ERROR,
            )
            address = stack.enter_context(local).scheduler_address
        try:
            client = stack.enter_context(distributed.Client(address, timeout=_CONNECT_SECONDS))
        except (OSError, ValueError) as error:
            raise ValueError(
                f"no Dask scheduler answers at {address}; check the address, "
                "or use --workers for a local cluster"
            ) from error
        if not client.nthreads():
            shared.notice("The cluster has no workers yet; waiting for one.")
            client.wait_for_workers(1)
        try:
            yield client
        except (distributed.KilledWorker, distributed.CancelledError) as error:
            raise OSError(f"the cluster lost a chunk ({error}); run again to resume") from error
