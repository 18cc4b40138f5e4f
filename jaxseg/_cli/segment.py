"""`jaxseg segment`."""

import dataclasses
from pathlib import Path
from typing import Annotated, Any

import typer

from jaxseg._cli import outputs, shared
from jaxseg._cli.flags import with_groups
from jaxseg._cli.reading import ReadFlags
from jaxseg._cli.searching import ModelFlags, SearchFlags
from jaxseg._contract.series import WithExog
from jaxseg._io.reader import Reading, read_series
from jaxseg._io.writing import write_table
from jaxseg._results.changes import with_changes
from jaxseg._results.segmentation import PlotKind, Segmentation, search
from jaxseg._results.text import label_text
from jaxseg._status import between

_AS_FLAGS = {
    "robust=True": "--robust",
    "the SV model": "--model sv",
    "max_order, or a trend or a period": "--max-order, or --trend ct, or a --period",
}


@with_groups
def segment(
    file: shared.File,
    *,
    as_json: outputs.AsJson = False,
    output: Annotated[
        Path | None, typer.Option(help="Also write the segments to this .csv or .parquet file.")
    ] = None,
    plot: outputs.Plot = None,
    plot_kind: Annotated[PlotKind, typer.Option(help="What --plot shows.")] = "series",
    save: outputs.Save = None,
    level: Annotated[float, typer.Option(help="The level of intervals, or 0 for none.")] = 0.9,
    modelling: ModelFlags,
    searching: SearchFlags,
    reading: ReadFlags,
) -> None:
    """Find where the series in a file changes its behaviour."""
    options = searching.options(modelling.build(), reading.diff)
    options = options.for_columns(len(reading.column or ()) > 1)
    options.check_keywords(exog=bool(reading.exog))
    coverage = between("--level", level, 0, 1) if level else None
    with shared.naming(file):
        read = read_series(file, reading.options(), options.model._traits.takes_channels)
    options = options.dated(read.times)
    outputs.check_outputs(shared.inputs(file), output, plot, save)
    result = search(options.series(WithExog(read.values, read.exog)), options, progress=None)

    if plot is not None:
        outputs.write_plot(lambda: result._draw(plot_kind, coverage, None, read.times), plot)
    if output is not None:
        write_table(with_changes(result.to_frame(coverage), result._change_rows(None)), output)
    if save is not None:
        result.save(save)
    shared.notice(*read.notices)
    if as_json:
        outputs.print_json(_fields(result, read, coverage))
    else:
        print(shared.printable("\n".join(map(_with_flags, result.summary(coverage).split("\n")))))


def _with_flags(line: str) -> str:
    for keyword, flag in _AS_FLAGS.items() if line.startswith("Hint: ") else ():
        line = line.replace(keyword, flag)
    return line


def _fields(result: Segmentation, read: Reading, level: float | None) -> dict[str, Any]:
    def dates(positions: Any) -> list[Any]:
        labels = result._series.labels
        return [label_text(labels[at]) if read.dated else int(at) for at in positions]

    shown = ("start", "stop", "order", "params", "stderr", "at_floor", "structure", "converged")
    checks = result.diagnostics()
    changes = zip(result._change_rows(level), dates(result.breaks), strict=True)
    fields = {
        "n": result.n,
        "breaks": result.breaks.tolist(),
        "dates": dates(result.breaks),
        "iso_dates": read.iso_dates(result.breaks),
        "changes": [row | {"date": date} for row, date in changes],
        "orders": result.orders.tolist(),
        "criterion": result.criterion,
        "exact": result.exact,
        "segments": [{name: getattr(part, name) for name in shown} for part in result.segments],
        "shared": result.shared,
        "description": result.description,
        "slopes": result.slopes.tolist(),
        "spikes": result.spikes.tolist(),
        "notes": result.notes,
        "diagnostics": checks and dataclasses.asdict(checks),
    }
    if (intervals := result._intervals(level)) is not None:
        ends = intervals.tolist()
        fields |= {"level": level, "intervals": ends, "interval_dates": list(map(dates, ends))}
        fields["interval_iso_dates"] = list(map(read.iso_dates, ends))
    return fields
