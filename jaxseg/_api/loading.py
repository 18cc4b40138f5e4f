"""Opens saved results."""

import json
import os
from typing import Any

from jaxseg._contract.model import Model
from jaxseg._formats import document, version1, version2
from jaxseg._results.batch import BatchSegmentation
from jaxseg._results.change import BatchChangeTest, ChangeTest
from jaxseg._results.segmentation import Segmentation
from jaxseg._results.study import Study

_READERS = {1: version1.read, 2: version2.read, 3: version2.read}
_RESULTS: dict[str, Any] = {
    "segmentation": Segmentation,
    "batch": BatchSegmentation,
    "study": Study,
    "test": ChangeTest,
    "batch test": BatchChangeTest,
}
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
        model: Needed only for a result of a model of your own, since a file holds no code. It
            must be of the same class and have the same settings.

    Raises:
        ValueError: If the file is not a saved result, is damaged, or is from a newer release;
            or if `model` is not the one that made the result.
    """
    if model is not None and not isinstance(model, Model):
        raise ValueError(f"model must be a model such as Mine(), not {model!r:.60}")
    try:
        stored = document.read(path)
        arguments = _READERS[stored["format_version"]](stored, model)
        return _RESULTS[stored["kind"]](*arguments)
    except _DAMAGE as error:
        raise ValueError(f"{path}: {document.DAMAGED}") from error
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from error
