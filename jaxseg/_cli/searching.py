"""The flags that choose a model and its search."""

import dataclasses
import inspect
from typing import TYPE_CHECKING, Annotated, Any, Literal

import typer

from jaxseg._catalogue import built_in_models
from jaxseg._cli.flags import assignment, changed, spelled
from jaxseg._contract.model import Model
from jaxseg._contract.options import Options

_MODELS: dict[str, Any] = {kind._command(): kind for kind in built_in_models().values()}
if TYPE_CHECKING:
    _ModelName = str
else:
    _ModelName = Literal[tuple(sorted(_MODELS))]


def _model(text: str, *names: str, **settings: Any) -> Any:
    return typer.Option(*names, help=text, rich_help_panel="Model", **settings)


def _search(text: str, *names: str) -> Any:
    return typer.Option(*names, help=text, rich_help_panel="Search")


@dataclasses.dataclass(frozen=True)
class ModelFlags:
    model: Annotated[_ModelName | None, _model("What one segment is. Usually auto.")] = None
    arguments: Annotated[
        list[str] | None,
        _model(
            "Any argument of the model, such as p=2. Repeatable.", "--with", metavar="NAME=VALUE"
        ),
    ] = None
    max_order: Annotated[int | None, _model("The highest order. Usually 10.")] = None
    estimator: Annotated[Literal["ls", "yw"], _model("ar: least squares or Yule-Walker.")] = "ls"
    trend: Annotated[
        Literal["c", "ct", "n"] | None, _model("An intercept, a linear trend too, or neither.")
    ] = None
    period: Annotated[float | None, _model("ar, var: the length of a season, in rows.")] = None
    harmonics: Annotated[int | None, _model("ar, var: the season's pairs of waves.")] = None
    rho: Annotated[
        str | None, _model("mean: robust, qn, cauchy, or a known value.", metavar="METHOD")
    ] = None
    criterion: Annotated[
        Literal["mdl", "mbic", "contrast"] | None, _model("mean: what chooses the count.")
    ] = None
    published: Annotated[bool, _model("mean: the paper's own procedure.", "--published")] = False
    likelihood: Annotated[Literal["full", "pairwise"] | None, _model("var: usually full.")] = None
    noise: Annotated[
        Literal["full", "diagonal", "spherical"] | None, _model("var, vma: the noise's covariance.")
    ] = None
    structure: Annotated[
        list[str] | None,
        _model("var, vma, sv: a class to choose from. Repeatable.", metavar="NAME"),
    ] = None
    min_order: Annotated[int | None, _model("ar, pairwise var, vma: the lowest order.")] = None
    max_lag: Annotated[int | None, _model("Pairwise: the farthest pairs.")] = None
    calibration: Annotated[
        Literal["sandwich", "paper"] | None, _model("Pairwise: paper is the printed criterion.")
    ] = None

    def chosen(self, default: str = "auto") -> str:
        """The model's name. A flag of another model makes the default ar, as it is for --robust."""
        has_own_flags = bool(changed(self).keys() - {"arguments"})
        is_ar = default == "auto" and has_own_flags and not self.arguments
        return self.model or ("ar" if is_ar else default)

    def build(self, default: str = "auto") -> Model:
        settings, name = changed(self), self.chosen(default)
        settings.pop("model", None)
        arguments = [assignment("--with", "p=2", text) for text in settings.pop("arguments", ())]
        make, chosen = _MODELS[name], f"--model {name}"
        if hasattr(make, "published") and settings.pop("published", False):
            make, chosen = make.published, "--published"
        taken = inspect.signature(make).parameters
        for flag in settings:
            if flag not in taken:
                raise ValueError(f"{chosen} takes no {spelled(flag)}; leave it out")
        if self.rho is not None:
            settings["rho"] = _rho(self.rho)
        for argument, value in arguments:
            if argument not in taken:
                known = f"it takes {', '.join(taken)}" if taken else "leave --with out"
                raise ValueError(f"{chosen} has no argument {argument!r}; {known}")
            if argument in settings:
                raise ValueError(f"{argument} is given twice; leave one out")
            settings[argument] = value
        return make(**settings)


@dataclasses.dataclass(frozen=True)
class SearchFlags:
    min_size: Annotated[int | None, _search("The least length of a segment.")] = None
    n_breaks: Annotated[int | None, _search("Find exactly this many breaks.")] = None
    max_breaks: Annotated[int | None, _search("Find at most this many breaks.")] = None
    penalty: Annotated[float | None, _search("The price of a break, in place of MDL's.")] = None
    step: Annotated[int, _search("Search a grid of this spacing, then refine. Not exact.")] = 1
    missing: Annotated[Literal["raise", "skip"], _search("Skip gaps, or refuse them.")] = "skip"
    robust: Annotated[bool, _search("Let no spike or heavy tail be a break.", "--robust")] = False

    def options(self, model: Model, differenced: bool) -> Options:
        if differenced and self.missing == "raise":
            raise ValueError("--diff leaves the first row empty; leave --missing raise out")
        return Options(model, **dataclasses.asdict(self))


def _rho(text: str) -> Any:
    """A method's name, a number, or AR coefficients with commas between."""
    try:
        numbers = [float(part) for part in text.split(",")]
    except ValueError:
        return text
    return numbers if len(numbers) > 1 else numbers[0]
