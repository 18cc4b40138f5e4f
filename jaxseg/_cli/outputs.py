"""What the commands write: JSON, pictures, and the check of where they go."""

import json
import math
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Annotated, Any

import typer

from jaxseg._cli.claims import claim
from jaxseg._io.atomic import atomically
from jaxseg._io.writing import check_output

JSON_FORMAT_VERSION = 1
_PICTURES = (".png", ".svg", ".pdf")

AsJson = Annotated[bool, typer.Option("--json", help="Print one JSON object.")]
Plot = Annotated[Path | None, typer.Option(help="Also draw to this .png, .svg or .pdf file.")]
Save = Annotated[
    Path | None, typer.Option(help="Also save the result to this .json file, for jaxseg.load.")
]


def check_outputs(
    inputs: Sequence[Path], table: Path | None, plot: Path | None, save: Path | None
) -> None:
    if table is not None:
        check_output(table, inputs)
    if plot is not None:
        check_output(plot, inputs, _PICTURES)
    if save is not None:
        check_output(save, inputs, (".json",))
    claim(table, plot, save)


def print_json(fields: dict[str, Any]) -> None:
    print(json.dumps(_finite({"format_version": JSON_FORMAT_VERSION, **fields})))


def write_plot(draw: Callable[[], Any], path: Path) -> None:
    from matplotlib import pyplot

    pyplot.switch_backend("agg")
    figure = draw()
    try:
        with atomically(path) as temporary:
            figure.savefig(temporary, format=path.suffix[1:].lower(), dpi=150)
    finally:
        pyplot.close(figure)


def _finite(value: Any) -> Any:
    """JSON has no NaN or infinity, so they become null."""
    if isinstance(value, dict):
        return {name: _finite(item) for name, item in value.items()}
    if isinstance(value, list | tuple):
        return [_finite(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
