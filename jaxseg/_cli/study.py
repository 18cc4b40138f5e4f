"""`jaxseg study`."""

import functools
import re
from pathlib import Path
from typing import Annotated, Any

import typer

from jaxseg._cli import outputs, shared
from jaxseg._cli.cluster import ClusterFlags
from jaxseg._cli.flags import assignment, changed, with_groups
from jaxseg._cli.searching import ModelFlags, SearchFlags
from jaxseg._io.writing import write_table

_MODEL_OF = {"mean_shift": "mean", "var": "var", "sv": "sv"}


@with_groups
def study(
    designs: Annotated[list[str], typer.Argument(metavar="DESIGN...", help="Such as dyadic.")],
    *,
    reps: Annotated[int, typer.Option(help="The replicates of each design.")] = 100,
    output: Annotated[Path, typer.Option(help="The .csv or .parquet table of means to write.")],
    save: outputs.Save = None,
    settings: Annotated[
        list[str] | None,
        typer.Option("--set", metavar="NAME=VALUE", help="Such as n=500 or noise=t5. Repeatable."),
    ] = None,
    test: Annotated[bool, typer.Option("--test", help="Study the test for one change.")] = False,
    seed: Annotated[int, typer.Option(help="The seed of the series.")] = 0,
    margin: Annotated[float | None, typer.Option(help="How near a found break must be.")] = None,
    level: Annotated[float | None, typer.Option(help="Also measure these intervals.")] = None,
    running: ClusterFlags,
    modelling: ModelFlags,
    searching: SearchFlags,
) -> None:
    """Run a Monte Carlo study. Run it again after an interruption to do only what is missing."""
    from jaxseg import simulate
    from jaxseg._api import segmenting, studying, testing
    from jaxseg._study.store import default_name

    options = dict(map(_setting, settings or ()))
    named = {name: simulate.design(name, **options) for name in designs}
    methods: dict[str, Any] = {"change_test": testing.change_test}
    if test and (changed(modelling) or changed(searching)):
        raise ValueError("--test takes no flag of a model or a search; leave them out")
    checkpoint = output.with_name(output.name + ".parts")
    if not test:
        default = default_name(checkpoint)
        usual = {_MODEL_OF.get(name.replace("-", "_"), default) for name in designs}
        if len(usual) > 1 and modelling.model is None:
            raise ValueError("these designs call for different models; choose one with --model")
        model = searching.options(modelling.build(usual.pop()), differenced=False).model
        method = functools.partial(segmenting.segment, model=model, **changed(searching))
        methods = {repr(model): method}
    outputs.check_outputs([], output, None, save)
    scoring: dict[str, Any] = {"seed": seed, "margin": margin, "level": level}
    with running.executor() as executor:
        result = studying.study(
            named, methods, reps, checkpoint=checkpoint, executor=executor, **scoring
        )
    write_table(result.to_frame(), output)
    if save is not None:
        result.save(save)
    print(shared.printable(repr(result)))
    shared.notice(f"Wrote {output}.")


def _setting(text: str) -> tuple[str, Any]:
    from jaxseg import simulate

    name, value = assignment("--set", "n=500", text)
    if name == "noise" and re.fullmatch(r"t(\d+\.?\d*|\.\d+)", str(value)):
        return name, simulate.StudentT(float(value[1:]))
    return name, value
