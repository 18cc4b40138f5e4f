"""Segmentation as pure functions of fixed shape, for use under `jit`, `vmap` and `grad`.

`segment` is the pruned search. The functions of a cost matrix look at every candidate segment, so
their time grows with the square of the length. Faults that only the values can show come back as
a status.
"""

from jaxseg._search.dense.lazy import LazyCosts
from jaxseg.core._costs import cost_matrix, lazy_costs
from jaxseg.core._hard import Partition, partition, partition_by_count
from jaxseg.core._segment import Segments, fit, segment
from jaxseg.core._soft import SoftPartition, sample_partition, soft_partition

__all__ = [
    "LazyCosts",
    "Partition",
    "Segments",
    "SoftPartition",
    "cost_matrix",
    "fit",
    "lazy_costs",
    "partition",
    "partition_by_count",
    "sample_partition",
    "segment",
    "soft_partition",
]
