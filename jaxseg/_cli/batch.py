"""`jaxseg batch`."""

import collections
import contextlib
import functools
import itertools
import re
from pathlib import Path
from typing import Annotated, Any, NamedTuple

import pandas as pd
import typer

from jaxseg._batch.chunk import solve_rows
from jaxseg._batch.panel import Panel
from jaxseg._batch.run import EXECUTOR_POINTS, in_order, suits_cards
from jaxseg._batch.workers import slots
from jaxseg._cli import shared
from jaxseg._cli.claims import claim
from jaxseg._cli.cluster import ClusterFlags
from jaxseg._cli.flags import changed, with_groups
from jaxseg._cli.reading import ReadFlags
from jaxseg._cli.searching import ModelFlags, SearchFlags
from jaxseg._contract.options import Options
from jaxseg._contract.series import Shape
from jaxseg._drive.progress import Meter
from jaxseg._io.checkpoint import Checkpoint, earlier_run
from jaxseg._io.options import ReadOptions
from jaxseg._io.sources.many import Source, open_source
from jaxseg._io.times.timeline import timeline
from jaxseg._io.writing import check_output
from jaxseg._models.default import EDITION
from jaxseg._results import tables
from jaxseg._results.batch import batch_rows
from jaxseg._results.changes import SEGMENT_COLUMNS
from jaxseg._results.segmentation import Segmentation
from jaxseg._results.text import label_text
from jaxseg._search.control import Control
from jaxseg._search.sharing import Allowance
from jaxseg._status import SeriesError, Status, between

_MOST_SERIES_IN_A_CHUNK = 512
_ISO_DATE = re.compile(r"\d{4}-\d\d-\d\d")
# Long enough that a model's defaults allow it every parameter.
_LONG_SERIES = 10_000


class _Columns(NamedTuple):
    """What fixes the columns. Every chunk has the same, so that their files can be joined."""

    options: Options
    channels: int | None
    level: float | None
    date_order: str | None
    changes: bool = False

    def dtypes(self) -> dict[str, str]:
        model = self.options.model
        likelihood = model._settle(Shape(_LONG_SERIES, self.channels), None)[1]
        extras = [tables.CHOICE_COLUMNS] * model._traits.names_structures
        extras += [tables.INTERVAL_COLUMNS] * (self.level is not None)
        extras += [SEGMENT_COLUMNS] * self.changes
        columns = tables.all_columns(likelihood.parameter_names(), *extras)
        return {name: dtype or "string" for name, dtype in columns.items()}


@with_groups
def batch(
    source: Annotated[
        Path,
        typer.Argument(help="A wide or long table, a (series, time) .npy array, or a folder."),
    ],
    *,
    output: Annotated[Path, typer.Option(help="The .csv or .parquet file of segments to write.")],
    series_id: shared.SeriesId = None,
    level: Annotated[float | None, typer.Option(help="Add intervals of this level.")] = None,
    changes: Annotated[
        bool, typer.Option("--changes", help="Add what changed at each break, and its evidence.")
    ] = False,
    running: ClusterFlags,
    modelling: ModelFlags,
    searching: SearchFlags,
    reading: ReadFlags,
) -> None:
    """Segment many series. Run it again after an interruption to do only what is missing."""
    if not output.suffix:
        output = output / "segments.csv"
    # Before a long read, and again once the output's folder is sure to be there.
    claim(output)
    # A run is finished with the model that it began with, which may be an earlier default.
    keeps_ar = bool(reading.exog) or earlier_run(output).get("model") == "ar"
    options = searching.options(modelling.build("ar" if keeps_ar else "auto"), reading.diff)
    level = between("--level", level, 0, 1) if level else None
    with shared.naming(source):
        series = open_source(
            source, reading.options(), series_id, output, options.model._traits.takes_channels
        )
    check_output(output, series.files)
    claim(output)

    # A flag at its default is left out, so that a manifest outlives the adding of flags.
    run: dict[str, Any] = {"input": series.fingerprint(), "id": series_id, "level": level}
    run |= {"model": options.model._command(), "estimator": "ls", "step": 1}
    run |= changed(modelling) | changed(searching) | changed(reading)
    run |= {"changes": True} if changes else {}
    run |= {"edition": EDITION} if run["model"] == "auto" else {}
    count = len(series.names)
    channels = _channels(series) if options.model._traits.takes_channels else None
    table = _Columns(options, channels, level, reading.options().date_order, changes)
    table.dtypes()
    chunk_size = EXECUTOR_POINTS * count // max(1, series.points)
    chunk_size //= 1 if options.model._traits.proves_optimum else 16
    checkpoint = Checkpoint(output, run, count, min(max(1, chunk_size), _MOST_SERIES_IN_A_CHUNK))
    if checkpoint.set_aside:
        shared.notice(
            "This run began under another release's default, so it starts again. "
            f"The parts that it had finished are in {checkpoint.set_aside}."
        )
    missing = checkpoint.missing()
    if missing:
        with running.executor() as executor:
            shared.notice(
                f"Found {count:,} series ({series.description}); {sum(map(len, missing)):,} to do."
            )
            _fill(checkpoint, missing, series, table, executor)
        shared.notice(*series.notices)
    checkpoint.finish()
    if checkpoint.is_joined:
        shared.notice(f"Nothing was missing from {output}.")
    else:
        shared.notice(f"Wrote {output}{'' if missing else ' from the parts of an earlier run'}.")


def _channels(source: Source) -> int:
    """The number of channels of the first series that can be read."""
    readable = map(source.read, range(len(source.names)))
    return next((one.shape[1] for one in readable if not isinstance(one, SeriesError)), 1)


def _fill(
    checkpoint: Checkpoint, chunks: list[range], series: Source, columns: _Columns, executor: Any
) -> None:
    panels = (
        Panel([series.read(index) for index in chunk], series.names[chunk.start : chunk.stop])
        for chunk in chunks
    )
    work = functools.partial(_segment_table, columns=columns)
    allowance = None
    if suits_cards(columns.options, len(series.names), series.points, EXECUTOR_POINTS):
        # Padding can make a series four times as long.
        allowance = Allowance(max(map(len, chunks)), 4 * EXECUTOR_POINTS)
    finished = in_order(work, panels, executor, slots(executor), allowance)
    refused: collections.Counter[str] = collections.Counter()
    with Meter(None, "Segmenting") as meter, contextlib.closing(finished):
        for done, (chunk, table) in enumerate(zip(chunks, finished, strict=True), start=1):
            checkpoint.save(chunk, table)
            refused.update(table["status"][table["status"] != "ok"])
            meter.update(done, len(chunks))
    if refused:
        causes = ", ".join(f"{count:,} {status}" for status, count in refused.most_common())
        shared.notice(f"Some series were refused ({causes}); the error column says why.")


def _segment_table(panel: Panel, columns: _Columns, control: Control | None = None) -> pd.DataFrame:
    dtypes = columns.dtypes()
    results: list[Segmentation | SeriesError] = []
    for options, group in itertools.groupby(panel.rows, functools.partial(_dated, columns=columns)):
        results += [
            found if isinstance(found, SeriesError) else Segmentation(found[0], options, found[1])
            for found in solve_rows([_fitting(row, columns) for row in group], options, control)
        ]
    rows = batch_rows(panel.names, results, columns.level, columns.changes, control)
    labels = ("first", "last", "first_low", "first_high")
    for row in rows:
        row |= {name: label_text(row[name]) for name in labels if name in row}
    return pd.DataFrame(rows, columns=list(dtypes)).astype(dtypes)


def _dated(row: Any, columns: _Columns) -> Options:
    """A model reads ISO dates for itself. Those in a file's own spelling need the reader."""
    labels = getattr(row, "index", None)
    if (
        labels is None
        or not len(labels)
        or not isinstance(labels[0], str)
        or _ISO_DATE.match(labels[0])
    ):
        return columns.options
    return columns.options.dated(_times(tuple(labels), columns.date_order))


@functools.lru_cache(maxsize=2)
def _times(labels: tuple[str, ...], date_order: Any) -> pd.Index | None:
    try:
        return timeline(pd.Series(labels), len(labels), ReadOptions(date_order=date_order)).times
    except ValueError:
        # They were read with flags that made sense of them, and need not be times.
        return None


def _fitting(row: Any, columns: _Columns) -> Any:
    if columns.channels is None or isinstance(row, SeriesError) or row.shape[1] == columns.channels:
        return row
    message = f"the series has {row.shape[1]} channels and the first has {columns.channels}"
    return SeriesError(Status.WRONG_SHAPE, f"{message}; name them with --column")
