"""Optional dependencies."""

import importlib
from typing import Any


class MissingExtraError(ImportError):
    """An optional dependency is needed and is not installed."""


def require(module: str, extra: str) -> Any:
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise MissingExtraError(
            f'this needs {module}; install it with: pip install "jaxseg[{extra}]" '
            f'(in a clone: pip install ".[{extra}]")'
        ) from error
