"""Opens saved results."""

import json
import os
from typing import Any

from jaxseg._batch.panel import Panel
from jaxseg._models.base import Model
from jaxseg._results import storage
from jaxseg._results.batch import BatchSegmentation
from jaxseg._results.change import BatchChangeTest, ChangeTest
from jaxseg._results.segmentation import with_segments
from jaxseg._results.study import Study

_DAMAGE = (
    json.JSONDecodeError,
    UnicodeError,
    AttributeError,
    LookupError,
    TypeError,
    RecursionError,
)


def load(path: str | os.PathLike, model: Model | None = None) -> Any:
    """Open what a result's `save` wrote, in this or any earlier release. No code is run.

    Args:
        path: The file.
        model: Needed only for a result of your own `PairwiseModel`.

    Raises:
        ValueError: If the file is not a saved result, is damaged, or is from a newer release.
    """
    builders: dict[str, Any] = {
        "segmentation": with_segments,
        "batch": lambda rows, names, labels, *rest: BatchSegmentation(
            Panel(rows, names, labels), *rest
        ),
        "study": Study,
        "test": ChangeTest,
        "batch test": BatchChangeTest,
    }
    try:
        kind, parts = storage.read(path, model)
        return builders[kind](*parts)
    except _DAMAGE as error:
        raise ValueError(f"{path}: the file is damaged or cut short; save it again") from error
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from error
