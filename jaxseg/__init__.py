"""Exact minimum-description-length segmentation of dependent time series."""

import importlib as _importlib
import typing as _typing

# It must be watching before any fork, and imports nothing slow.
from jaxseg import _forks as _forks
from jaxseg._version import __version__ as __version__

if _typing.TYPE_CHECKING:
    from jaxseg import audio as audio
    from jaxseg import core as core
    from jaxseg import examples as examples
    from jaxseg import metrics as metrics
    from jaxseg import simulate as simulate
    from jaxseg._api.caching import cache_compiled_code as cache_compiled_code
    from jaxseg._api.checking import check_model as check_model
    from jaxseg._api.loading import load as load
    from jaxseg._api.segmenting import segment as segment
    from jaxseg._api.segmenting import segment_batch as segment_batch
    from jaxseg._api.segmenting import segment_grid as segment_grid
    from jaxseg._api.studying import study as study
    from jaxseg._api.testing import change_test as change_test
    from jaxseg._api.testing import change_test_batch as change_test_batch
    from jaxseg._api.testing import covariance_test as covariance_test
    from jaxseg._api.testing import estimate_rho as estimate_rho
    from jaxseg._contract.answer import Segment as Segment
    from jaxseg._inference.diagnostics import Diagnostics as Diagnostics
    from jaxseg._models.ar import AR as AR
    from jaxseg._models.arma import ARMA as ARMA
    from jaxseg._models.auto.model import Auto as Auto
    from jaxseg._models.cost_model import CostModel as CostModel
    from jaxseg._models.counts import Counts as Counts
    from jaxseg._models.density import DensityModel as DensityModel
    from jaxseg._models.garch import GARCH as GARCH
    from jaxseg._models.mean_shift.model import MeanShift as MeanShift
    from jaxseg._models.mean_shift.rho import RhoEstimate as RhoEstimate
    from jaxseg._models.pairwise_model import PairwiseModel as PairwiseModel
    from jaxseg._models.shapes.model import Shapes as Shapes
    from jaxseg._models.trend.model import Trend as Trend
    from jaxseg._models.vector import SV as SV
    from jaxseg._models.vector import VAR as VAR
    from jaxseg._models.vector import VMA as VMA
    from jaxseg._results.batch import BatchSegmentation as BatchSegmentation
    from jaxseg._results.change import BatchChangeTest as BatchChangeTest
    from jaxseg._results.change import ChangeTest as ChangeTest
    from jaxseg._results.segmentation import Segmentation as Segmentation
    from jaxseg._results.study import Study as Study
    from jaxseg._search.engine import engine as engine
    from jaxseg._status import Status as Status
else:
    # Names load on first use, so that the command can prepare for JAX's slow import.
    _HOMES = {
        "AR": "_models.ar",
        "ARMA": "_models.arma",
        "Auto": "_models.auto.model",
        "BatchChangeTest": "_results.change",
        "BatchSegmentation": "_results.batch",
        "ChangeTest": "_results.change",
        "CostModel": "_models.cost_model",
        "Counts": "_models.counts",
        "DensityModel": "_models.density",
        "Diagnostics": "_inference.diagnostics",
        "GARCH": "_models.garch",
        "MeanShift": "_models.mean_shift.model",
        "PairwiseModel": "_models.pairwise_model",
        "RhoEstimate": "_models.mean_shift.rho",
        "SV": "_models.vector",
        "Segment": "_contract.answer",
        "Segmentation": "_results.segmentation",
        "Shapes": "_models.shapes.model",
        "Status": "_status",
        "Study": "_results.study",
        "Trend": "_models.trend.model",
        "VAR": "_models.vector",
        "VMA": "_models.vector",
        "audio": "audio",
        "cache_compiled_code": "_api.caching",
        "change_test": "_api.testing",
        "change_test_batch": "_api.testing",
        "check_model": "_api.checking",
        "core": "core",
        "covariance_test": "_api.testing",
        "engine": "_search.engine",
        "estimate_rho": "_api.testing",
        "examples": "examples",
        "load": "_api.loading",
        "metrics": "metrics",
        "segment": "_api.segmenting",
        "segment_batch": "_api.segmenting",
        "segment_grid": "_api.segmenting",
        "simulate": "simulate",
        "study": "_api.studying",
    }
    # `from jaxseg import *` must work without the audio extra.
    __all__ = [name for name in _HOMES if name != "audio"]

    def __getattr__(name: str) -> object:
        if name not in _HOMES:
            raise AttributeError(f"module 'jaxseg' has no attribute {name!r}")
        home = _importlib.import_module(f"jaxseg.{_HOMES[name]}")
        globals()[name] = home if name == _HOMES[name] else getattr(home, name)
        return globals()[name]

    def __dir__() -> list[str]:
        return sorted({*globals(), *_HOMES})
