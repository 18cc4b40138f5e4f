"""What a null setting means in a file. These are copies, so that the library's own may change."""

import dataclasses
import math
from typing import Any

from jaxseg._contract.model import Model
from jaxseg._contract.series import Shape

_STRUCTURES = ("exchangeable", "diagonal", "free")


def by_shape(
    name: str, model: Any, shape: Shape, min_size: int | None
) -> tuple[dict[str, int], int]:
    """The settings and `min_size` that version 1 left to the shape of each series of a batch.

    `name` is that of the public class that `model` is an instance of.
    """
    n, channels = shape.n, shape.channels or 1
    if name == "MeanShift":
        if model.criterion == "mdl":
            return {}, min(min_size or max(5, model.max_order + 1), n)
        return {}, min(min_size or 1, n - model.max_order)
    if name == "AR" or (name == "VAR" and model.likelihood == "full"):
        regressors = (model.trend == "ct") + len(shape.exog_names)
        if model.period is not None:
            waves = 2 * _harmonics(model)
            regressors += waves - (waves == model.period)
        min_size = min(min_size or min(20, max(10, n // 10)) + 2 * (regressors + channels - 1), n)
        usual = min(10, n // 20)
        if name == "VAR":
            usual = min(3, n // (20 * channels), max(1, 24 // channels))
        max_order = usual if model.max_order is None else model.max_order
        return {"max_order": min(max_order, n - min_size)}, min_size
    settings = vars(model) | _constants(name, model)
    needed = math.ceil(_most_parameters(name, model, settings, channels) / channels)
    return {}, min(min_size or max(30, 3 * (needed + settings["max_lag"] + channels)), n)


def as_meant(name: str, model: Any, shape: Shape, min_size: int | None) -> Model:
    """The model with its other nulls filled in, if the library now takes them to mean otherwise.

    These depend on no series, and versions 1 and 2 both leave them null. They stay so while they
    can, because a result prints its model.
    """

    def likelihood(model: Model) -> Any:
        return model._settle(shape, min_size)[1]

    if name in ("AR", "VAR") and model.period is not None:
        filled = dataclasses.replace(model, harmonics=_harmonics(model))
        if likelihood(filled).parameter_names() != likelihood(model).parameter_names():
            model = filled
    if constants := _constants(name, model):
        filled = dataclasses.replace(model, **constants)
        # Likelihoods that hold arrays cannot be compared directly.
        if repr(likelihood(filled)) != repr(likelihood(model)):
            model = filled
    return model


def _harmonics(model: Any) -> int:
    return model.harmonics or min(6, int(model.period // 2))


def _constants(name: str, model: Any) -> dict[str, Any]:
    if name not in ("VAR", "VMA", "SV"):
        return {}
    paper = model.calibration == "paper"
    usual: dict[str, Any]
    if name == "SV":
        usual = {"structure": ("common",) if paper else ("common", "diagonal")}
    elif name == "VAR" and model.likelihood == "full":
        usual = {"noise": "auto", "trend": "c"}
    else:
        order = 1 if model.max_order is None else model.max_order
        usual = {
            "max_order": order,
            "min_order": min(int(paper), order),
            "structure": ("free",) if paper else _STRUCTURES,
            "noise": "auto",
            "trend": "n" if paper else "c",
            "max_lag": max(order, 1),
            "calibration": "sandwich",
        }
    return {setting: value for setting, value in usual.items() if getattr(model, setting) is None}


def _most_parameters(name: str, model: Any, settings: dict[str, Any], c: int) -> int:
    """The parameters of the largest pairwise class that a segment of `c` channels could take."""
    if name == "PairwiseModel":
        return len(model.names)
    if name == "SV":
        counts = {"common": 3, "diagonal": 3 * c, "exchangeable": 3 + (c > 1)}
        return max(counts[structure] for structure in settings["structure"])

    def count(structure: str) -> int:
        means, each_lag, noise = {
            "exchangeable": (1, min(2, c), "spherical"),
            "diagonal": (c, c, "diagonal"),
            "free": (c, c * c, "diagonal" if settings["calibration"] == "paper" else "full"),
        }[structure]
        noise = noise if settings["noise"] == "auto" else settings["noise"]
        variances = {"spherical": 1, "diagonal": c, "full": c * (c + 1) // 2}[noise]
        coefficients = settings["max_order"] * each_lag
        if c == 1 and structure == "exchangeable" and coefficients:
            # Version 1 counted the last coefficient and the variance as one.
            coefficients -= 1
        return means * (settings["trend"] == "c") + coefficients + variances

    return max(map(count, settings["structure"]))
