"""`jaxseg test`."""

import dataclasses
from pathlib import Path
from typing import Annotated, Any, Literal

import typer

from jaxseg._api import testing
from jaxseg._cli import outputs, shared
from jaxseg._cli.flags import changed, spelled, with_groups
from jaxseg._cli.reading import ReadFlags
from jaxseg._io.reader import read_series
from jaxseg._io.sources.many import open_source
from jaxseg._io.writing import write_table
from jaxseg._results.text import label_text


def _flag(text: str, *names: str) -> Any:
    return typer.Option(*names, help=text, rich_help_panel="Test")


def _many(text: str, *names: str) -> Any:
    return typer.Option(*names, help=text, rich_help_panel="Many series")


@dataclasses.dataclass(frozen=True)
class StatisticFlags:
    order: Annotated[int | None, _flag("The autoregressive order. Usually by BIC.")] = None
    order_after: Annotated[int | None, _flag("A different order after the change.")] = None
    change: Annotated[
        Literal["coefficients", "all"], _flag("With all, the variance may change too.")
    ] = "coefficients"
    gaussian: Annotated[bool, _flag("Do not studentise the variance.", "--gaussian")] = False
    trim: Annotated[float | None, _flag("Look only this share in from each end.")] = None
    method: Annotated[
        Literal["auto", "bootstrap", "limit"], _flag("Where the p-value comes from.")
    ] = "auto"
    reps: Annotated[int, _flag("The most bootstrap replicates.")] = 1999
    seed: Annotated[int, _flag("The seed of the bootstrap.")] = 0

    def keywords(self) -> dict[str, Any]:
        settings = dataclasses.asdict(self)
        settings["studentise"] = not settings.pop("gaussian")
        if (after := settings.pop("order_after")) is not None:
            if self.order is None:
                raise ValueError("--order-after needs --order too")
            settings["order"] = self.order, after
        return settings | {"missing": "skip"}


@with_groups
def examine(
    file: shared.File,
    *,
    as_json: outputs.AsJson = False,
    plot: outputs.Plot = None,
    save: outputs.Save = None,
    covariance: Annotated[
        bool, _flag("Test the covariance of several columns, by CUSUM.", "--covariance")
    ] = False,
    output: Annotated[
        Path | None, _many("Test each series, as jaxseg batch finds them, into this table.")
    ] = None,
    series_id: shared.SeriesId = None,
    fdr: Annotated[float, _many("The share of discoveries that may be false.")] = 0.05,
    statistic: StatisticFlags,
    reading: ReadFlags,
) -> None:
    """Test the series in a file for one change, at an unknown time."""
    if reading.exog and (covariance or output is not None):
        raise ValueError("--exog is for the test of one series, without --covariance or --output")
    if covariance and changed(statistic):
        raise ValueError(f"--covariance takes no {spelled(min(changed(statistic)))}; leave it out")
    if output is not None:
        if as_json or covariance or plot is not None:
            raise ValueError("--output tests many series, without --json, --plot or --covariance")
        return _test_each(file, output, save, series_id, fdr, statistic, reading)
    if series_id is not None:
        raise ValueError("--id names many series; give --output for their table")

    with shared.naming(file):
        read = read_series(file, reading.options(), channels=covariance)
    outputs.check_outputs(shared.inputs(file), None, plot, save)
    if covariance:
        result = testing.covariance_test(read.values, missing="skip")
    else:
        result = testing.change_test(read.values, exog=read.exog, **statistic.keywords())
    if plot is not None:
        outputs.write_plot(lambda: result._draw(None, read.times), plot)
    if save is not None:
        result.save(save)
    shared.notice(*read.notices)
    if not as_json:
        return print(shared.printable(result.summary()))
    names = ("n", "statistic", "pvalue", "location", "critical_value", "orders", "method")
    date = label_text(result.date) if read.dated else result.location
    dates = {"date": date, "iso_date": read.iso_dates([result.location])[0]}
    outputs.print_json({name: getattr(result, name) for name in names} | dates)


def _test_each(
    path: Path,
    output: Path,
    save: Path | None,
    series_id: str | None,
    fdr: float,
    statistic: StatisticFlags,
    reading: ReadFlags,
) -> None:
    with shared.naming(path):
        source = open_source(path, reading.options(), series_id, ignore=output)
    outputs.check_outputs(source.files, output, None, save)
    series = {name: source.read(index) for index, name in enumerate(source.names)}
    results = testing.change_test_batch(series, fdr=fdr, **statistic.keywords())
    write_table(results.to_frame(), output)
    if save is not None:
        results.save(save)
    shared.notice(*source.notices, *(f"Note: {note}." for note in results.notes))
    shared.notice(
        f"Tested {len(results):,} series ({source.description}): {results.discoveries.sum():,} "
        f"changed and {len(results.errors):,} were refused. Wrote {output}."
    )
