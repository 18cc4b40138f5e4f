"""What the searches of the two Gaussian families have in common.

A row of their values holds an observation, its weight, the least variance of a short segment about
it, and the price of each value that a fresh start there states (infinite where none is allowed).
"""

import math
from typing import Any, NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxseg._families.sums import PrefixSums
from jaxseg._families.unrolled import Gram
from jaxseg._search.costs import (
    RIDGE,
    Costs,
    ridge,
)

# A shorter segment pays for its parameters as if it had this length, and may not claim to be
# quieter than its surroundings. An exact search would otherwise find every lucky sliver.
SETTLED = 20
ROWS_A_PARAMETER = 4
TWO_PI_E = 2 * math.pi * math.e


class Constants(NamedTuple):
    """The constants of a series' costs, in the kernel's order.

    `edge` is the order of a shared noise. The values before the series follow them, latest first.
    """

    floor: Any
    must_trend: Any
    trend_nats: Any
    edge: Any
    must_start_afresh: Any
    log_span: Any


GIVEN = len(Constants._fields)


def shape_prices(given: Constants, log_length: Costs) -> Float[Array, "2 *tile"]:
    """The price of a level, and of a line."""
    level = jnp.where(given.must_trend > 0, jnp.inf, log_length / 2)
    return jnp.stack([level, log_length + given.trend_nats])


def product_sums(columns: list[Array], weights: Float[Array, " time"]) -> PrefixSums:
    variables = jnp.stack([jnp.ones_like(weights), *columns], axis=1)
    rows, others = jnp.tril_indices(variables.shape[1])
    return PrefixSums.of(weights[:, None] * variables[:, rows] * variables[:, others])


def centred(products: list[Array]) -> tuple[Gram, list[Array]]:
    """The centred sums of products, and what the ridge added to their diagonal.

    They are those of the variables after the constant, which end with the time and the response.
    """
    count = math.isqrt(2 * len(products)) - 1

    def raw(i: int, j: int) -> Array:
        return products[(j + 1) * (j + 2) // 2 + i + 1]

    energies = [jnp.abs(raw(i, i)) for i in range(count)]
    lifts = [
        jnp.asarray(ridge(energy if i == count - 2 else energy + energies[-1]))
        for i, energy in enumerate(energies)
    ]
    weight = jnp.maximum(products[0], RIDGE * jnp.finfo(products[0].dtype).tiny)
    gram: Gram = {}
    for i in range(count):
        mean = raw(-1, i) / weight
        gram |= {(i, j): raw(i, j) - mean * raw(-1, j) for j in range(i, count)}
        gram[i, i] += lifts[i]
    return gram, lifts
