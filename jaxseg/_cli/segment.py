"""`jaxseg segment`."""

import json
from pathlib import Path
from typing import Annotated, Any

import typer

from jaxseg._api import segmenting
from jaxseg._cli import shared
from jaxseg._io.columns import listed, read_series
from jaxseg._io.writing import check_output, write_table
from jaxseg._models.ar.model import AR
from jaxseg._results.segmentation import Segmentation
from jaxseg._results.text import label_text

JSON_FORMAT_VERSION = 1


def segment(
    file: Annotated[Path, typer.Argument(help="A CSV or Parquet file, oldest row first.")],
    column: Annotated[list[str] | None, typer.Option(help="The column of values.")] = None,
    time: shared.Time = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print one JSON object.")] = False,
    output: Annotated[
        Path | None, typer.Option(help="Also write the segments to this .csv or .parquet file.")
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
    """Find where the series in a file changes its behaviour."""
    if column and len(column) > 1:
        raise ValueError(
            f"the {model} model takes one column, not {listed(column)}; "
            "give --column once, or use jaxseg batch"
        )
    with shared.naming(file):
        series = read_series(file, column[0] if column else None, time)
    if output is not None:
        check_output(output, [file])
    result = segmenting.segment(
        series,
        AR(max_order, estimator),
        min_size=min_size,
        n_breaks=n_breaks,
        max_breaks=max_breaks,
        penalty=penalty,
        step=step,
    )
    dated = series.index.name is not None
    by = f"by {series.index.name!r}" if dated else "with no column of times"
    if output is not None:
        write_table(result.to_frame().reset_index(), output)
    shared.notice(f"Read {len(series):,} values of column {series.name!r}, {by}.")
    print(json.dumps(_as_json(result, dated)) if as_json else shared.printable(result.summary()))


def _as_json(result: Segmentation, dated: bool) -> dict[str, Any]:
    fields = ("start", "stop", "order", "params", "stderr", "at_floor")
    return {
        "format_version": JSON_FORMAT_VERSION,
        "n": result.n,
        "breaks": result.breaks.tolist(),
        "dates": [label_text(date) if dated else int(date) for date in result.dates],
        "orders": result.orders.tolist(),
        "criterion": result.criterion,
        "exact": result.exact,
        "segments": [{name: getattr(part, name) for name in fields} for part in result.segments],
    }
