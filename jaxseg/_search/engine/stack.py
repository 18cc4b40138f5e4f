"""A stack of integers with a fixed shape, for work whose amount depends on the data."""

from typing import NamedTuple, Self

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Int


def count_to(stop: int) -> Int[Array, " stop"]:
    return jnp.arange(stop, dtype=jnp.int32)


class Stack(NamedTuple):
    items: Int[Array, " room"]
    size: Int[Array, ""]

    @classmethod
    def empty(cls, room: int) -> Self:
        return cls(jnp.zeros(room, jnp.int32), jnp.zeros((), jnp.int32))

    def push(self, items: Int[Array, " item"], wanted: Bool[Array, " item"]) -> "Stack":
        """Add the wanted items in order. The caller must know that there is room."""
        added = jnp.cumsum(wanted, dtype=jnp.int32)
        places = jnp.where(wanted, self.size + added - 1, len(self.items) + count_to(len(items)))
        pushed = self.items.at[places].set(items, mode="drop", unique_indices=True)
        return Stack(pushed, self.size + added[-1])

    def pop(
        self, count: int, wanted: Bool[Array, ""] | bool = True
    ) -> tuple["Stack", Int[Array, " count"], Bool[Array, " count"]]:
        """What is left, the top `count` places in order, and which of those held an item."""
        left = jnp.where(wanted, jnp.maximum(self.size - count, 0), self.size)
        items = lax.dynamic_slice_in_dim(self.items, left, count)
        return Stack(self.items, left), items, left + count_to(count) < self.size
