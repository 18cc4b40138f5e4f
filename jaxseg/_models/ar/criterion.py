"""The terms of the Auto-PARM criterion that the search and the final fit must share."""

from typing import Any

# Each diagonal of a Gram matrix is raised by this many epsilons of the window's energy. That
# is a ridge penalty the size of rounding error: flat or collinear windows stay solvable, and
# because it adds up over rows, an RSS still never falls when a window grows.
RIDGE = 16


def order_penalty(order: Any, length: Any) -> Any:
    """The code length of an order and its parameters, for NumPy or JAX arrays."""
    xp = order.__array_namespace__()
    return xp.log(xp.maximum(order, 1)) + (order + 2) / 2 * xp.log(length)


def shortest_length(order: Any, min_size: Any) -> Any:
    """The least length that may take this order. Without it an exact search finds overfits."""
    return min_size + 2 * order
