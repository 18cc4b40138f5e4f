"""Exact minimum-description-length segmentation of dependent time series."""

from jaxseg import core, examples
from jaxseg._api import segment, segment_batch, segment_grid
from jaxseg._models.ar.model import AR
from jaxseg._models.base import Segment
from jaxseg._results.batch import BatchSegmentation
from jaxseg._results.segmentation import Segmentation
from jaxseg._search.engine import engine
from jaxseg._status import Status
from jaxseg._version import __version__

__all__ = [
    "AR",
    "BatchSegmentation",
    "Segment",
    "Segmentation",
    "Status",
    "__version__",
    "core",
    "engine",
    "examples",
    "segment",
    "segment_batch",
    "segment_grid",
]
