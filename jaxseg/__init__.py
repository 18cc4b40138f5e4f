"""Exact minimum-description-length segmentation of dependent time series."""

import importlib as _importlib
import typing as _typing

from jaxseg._version import __version__ as __version__

if _typing.TYPE_CHECKING:
    from jaxseg import core as core
    from jaxseg import examples as examples
    from jaxseg._api import segment as segment
    from jaxseg._api import segment_batch as segment_batch
    from jaxseg._api import segment_grid as segment_grid
    from jaxseg._models.ar.model import AR as AR
    from jaxseg._models.base import Segment as Segment
    from jaxseg._results.batch import BatchSegmentation as BatchSegmentation
    from jaxseg._results.segmentation import Segmentation as Segmentation
    from jaxseg._search.engine import engine as engine
    from jaxseg._status import Status as Status
else:
    # Names load on first use, so that the command can prepare for JAX's slow import.
    _HOMES = {
        "AR": "_models.ar.model",
        "BatchSegmentation": "_results.batch",
        "Segment": "_models.base",
        "Segmentation": "_results.segmentation",
        "Status": "_status",
        "core": "core",
        "engine": "_search.engine",
        "examples": "examples",
        "segment": "_api",
        "segment_batch": "_api",
        "segment_grid": "_api",
    }
    __all__ = list(_HOMES)

    def __getattr__(name: str) -> object:
        if name not in _HOMES:
            raise AttributeError(f"module 'jaxseg' has no attribute {name!r}")
        home = _importlib.import_module(f"jaxseg.{_HOMES[name]}")
        globals()[name] = home if name == _HOMES[name] else getattr(home, name)
        return globals()[name]

    def __dir__() -> list[str]:
        return sorted({*globals(), *_HOMES})
