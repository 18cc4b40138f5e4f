"""The penalty of the Auto-PARM criterion, which the search and its derivative must share."""

from typing import Any


def order_penalty(order: Any, length: Any) -> Any:
    """The code length of an order and its parameters, for NumPy or JAX arrays."""
    xp = order.__array_namespace__()
    return xp.log(xp.maximum(order, 1)) + (order + 2) / 2 * xp.log(length)
