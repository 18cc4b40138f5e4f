"""Runs a function in float64 inside a caller's program, whatever that program's own precision.

An `enable_x64` block would not do, since JAX batches, differentiates and lowers a program after
such a block has closed. So the function is sealed in a primitive, which shows only the caller's
dtypes, and is opened when it is lowered. The platform is known by then too.

Every operand has a leading axis of rows, to which `vmap` adds; one that has a single row is shared
by all. The rows are worked a chunk at a time, so a batch needs little more memory than its input
and output.
"""

import contextlib
import dataclasses
import functools
import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.extend.core import Primitive
from jax.interpreters import ad, batching, mlir
from jaxtyping import Array

# The input values in a chunk. On a CPU its intermediates then stay in the cache.
_CPU_CHUNK, _DEVICE_CHUNK = 2**16, 2**22


@dataclasses.dataclass(frozen=True, eq=False)
class Sealed:
    """A function of rows that are independent of each other.

    Attributes:
        function: From the platform's name and the operands of a chunk, to a list of results.
        results: The shape of one row of each, and the dtype that the caller sees.
        most_rows: Any lower limit to the rows of a chunk, by platform.
    """

    function: Callable[..., Sequence[Array]]
    results: Sequence[jax.ShapeDtypeStruct]
    most_rows: Callable[[str], float] = lambda platform: math.inf

    def __call__(self, *operands: Array) -> list[Array]:
        return _primitive.bind(*_varying_alike(operands), sealed=self)

    def once(self, *operands: Array) -> list[Array]:
        """Call the function on operands that have no axis of rows, as its results then lack."""
        return [result[0] for result in self(*(operand[None] for operand in operands))]


def in_float64(function: Callable, *arguments: Any, dtype: Any) -> Any:
    """`function(*arguments)` computed in float64, with its real results rounded to `dtype`."""
    leaves, structure = jax.tree.flatten(arguments)
    leaves = [jnp.asarray(leaf) for leaf in leaves]

    # Compiled so that it is traced once, and not again when it is lowered.
    @jax.jit
    def one(*leaves: Array) -> Any:
        return function(*jax.tree.unflatten(structure, leaves))

    with own_settings():
        shapes = [jax.ShapeDtypeStruct(leaf.shape, _widened(leaf.dtype)) for leaf in leaves]
        found, outputs = jax.tree.flatten(jax.eval_shape(one, *shapes))

    def rows(platform: str, *leaves: Array) -> list[Array]:
        return jax.tree.leaves(each_row(one)(*leaves))

    results = [jax.ShapeDtypeStruct(x.shape, dtype if _is_real(x) else x.dtype) for x in found]
    return jax.tree.unflatten(outputs, Sealed(rows, results).once(*leaves))


def each_row(function: Callable) -> Callable:
    """`vmap`, except that an argument with a single row is shared.

    If all are, loops can branch, where `vmap` would mask them.
    """

    def mapped(*arguments: Any) -> Any:
        axes = jax.tree.map(lambda x: None if len(x) == 1 else 0, arguments)
        bare = jax.tree.map(lambda x: x[0] if len(x) == 1 else x, arguments)
        if jax.tree.leaves(axes):
            return jax.vmap(function, axes)(*bare)
        return jax.tree.map(lambda x: x[None], function(*bare))

    return mapped


def with_equal_rows(operands: Sequence[Array]) -> list[Array]:
    return [_spread(operand, _leading(operands).shape[0]) for operand in operands]


def _leading(operands: Sequence) -> Any:
    """An operand that has all the rows."""
    return next((operand for operand in operands if operand.shape[0] != 1), operands[0])


def _spread(operand: Array, rows: int) -> Array:
    return jnp.broadcast_to(operand, (rows, *operand.shape[1:]))


@contextlib.contextmanager
def own_settings() -> Iterator[None]:
    """A block in which none of the caller's settings for arithmetic hold."""
    with (
        jax.enable_x64(True),
        jax.disable_jit(False),
        jax.numpy_dtype_promotion("standard"),
        jax.numpy_rank_promotion("allow"),
    ):
        yield


def _is_real(array: Any) -> bool:
    return jnp.issubdtype(array.dtype, jnp.floating)


def _widened(dtype: Any) -> Any:
    return np.float64 if jnp.issubdtype(dtype, jnp.floating) else dtype


def _varying_alike(operands: Sequence[Array]) -> list[Array]:
    """Under `shard_map`, all operands of a primitive must vary over the same axes."""
    each = [jax.typeof(operand).manual_axis_type.varying for operand in operands]
    every = frozenset().union(*each)
    return [
        lax.pcast(operand, tuple(every - own), to="varying") if every - own else operand
        for operand, own in zip(operands, each, strict=True)
    ]


def _results(*operands: Any, sealed: Sealed) -> list[Any]:
    first = _leading(operands)
    # The rows keep whatever sharding they have.
    sharding = first.sharding.update(spec=jax.P(*tuple(first.sharding.spec)[:1]))
    return [
        first.update((first.shape[0], *row.shape), row.dtype, False, sharding=sharding)
        for row in sealed.results
    ]


def _lower(context: Any, *operands: Any, sealed: Sealed, platform: str) -> Any:
    def chunk(operands: Sequence[Array]) -> list[Array]:
        found = sealed.function(platform, *(x.astype(_widened(x.dtype)) for x in operands))
        return [x.astype(row.dtype) for x, row in zip(found, sealed.results, strict=True)]

    def whole(*operands: Array) -> list[Array]:
        rows = len(_leading(operands))
        if not rows:
            return [jnp.zeros((0, *row.shape), row.dtype) for row in sealed.results]
        room = _CPU_CHUNK if platform == "cpu" else _DEVICE_CHUNK
        most = min(
            room // sum(math.prod(x.shape[1:]) for x in operands), sealed.most_rows(platform)
        )
        if (count := math.ceil(rows / max(most, 1))) == 1:
            return chunk(operands)
        size = math.ceil(rows / count)
        taken = np.minimum(np.arange(count * size, dtype=np.int32), rows - 1).reshape(count, size)
        parts = lax.map(lambda part: chunk([x[part] if len(x) > 1 else x for x in operands]), taken)
        return [part.reshape(count * size, *part.shape[2:])[:rows] for part in parts]

    plain = [jax.core.ShapedArray(x.shape, x.dtype) for x in context.avals_in]
    with own_settings():
        return mlir.lower_fun(whole)(context.replace(avals_in=plain), *operands)


def _run(*operands: Array, sealed: Sealed) -> list[Array]:
    with jax.disable_jit(False):
        return jax.jit(lambda *operands: sealed(*operands))(*operands)


def _batch(axis: Any, operands: Sequence[Array], places: Sequence, sealed: Sealed) -> tuple:
    if all(place is None for place in places):
        return sealed(*operands), [None] * len(sealed.results)
    stacked = [
        operand
        if place is None and len(operand) == 1
        else batching.bdim_at_front(operand, place, axis.size, mesh_axis=axis.explicit_mesh_axis)
        for operand, place in zip(operands, places, strict=True)
    ]
    own = [
        x is not operand or place is not None
        for x, operand, place in zip(stacked, operands, places, strict=True)
    ]
    rows = next((x.shape[1] for x in itertools.compress(stacked, own) if x.shape[1] != 1), 1)

    def merged(x: Array) -> Array:
        x = x if x.shape[1] == rows else jnp.repeat(x, rows, axis=1)
        return x.reshape(axis.size * rows, *x.shape[2:])

    results = sealed(*(merged(x) if is_own else x for x, is_own in zip(stacked, own, strict=True)))
    return [x.reshape(axis.size, rows, *x.shape[1:]) for x in results], [0] * len(results)


def _filled(values: Sequence, places: Sequence[int], others: Sequence) -> list:
    replaced = dict(zip(places, others, strict=True))
    return [replaced.get(place, value) for place, value in enumerate(values)]


def _jvp(operands: Sequence[Array], steps: Sequence, sealed: Sealed) -> tuple[list, list]:
    results, count = sealed(*operands), len(operands)
    moved = [place for place, step in enumerate(steps) if type(step) is not ad.Zero]
    real = [place for place, row in enumerate(sealed.results) if _is_real(row)]

    def change(platform: str, *both: Array) -> list[Array]:
        def function(*some: Array) -> list[Array]:
            found = sealed.function(platform, *_filled(both[:count], moved, some))
            return [found[place] for place in real]

        full = with_equal_rows(both)
        return jax.jvp(function, [full[place] for place in moved], full[count:])[1]

    linear = Sealed(change, [sealed.results[place] for place in real], sealed.most_rows)
    changes = linear(*operands, *(steps[place] for place in moved)) if real else []
    still = [ad.Zero(jax.typeof(result).to_tangent_aval()) for result in results]
    return results, _filled(still, real, changes)


def _transpose(weights: Sequence, *operands: Any, sealed: Sealed) -> list:
    free = [place for place, operand in enumerate(operands) if ad.is_undefined_primal(operand)]
    known = [place for place in range(len(operands)) if place not in free]
    used = [place for place, weight in enumerate(weights) if type(weight) is not ad.Zero]
    rows = [
        jax.ShapeDtypeStruct(x.aval.shape[1:], x.aval.dtype) for x in (operands[p] for p in free)
    ]
    nothing = [None] * len(operands)

    def pull(platform: str, *both: Array) -> list[Array]:
        given = _filled(nothing, known, both[: len(known)])

        def linear(*some: Array) -> list[Array]:
            found = sealed.function(platform, *_filled(given, free, some))
            return [found[place] for place in used]

        pushes = with_equal_rows(both)[len(known) :]
        zeros = [jnp.zeros((len(pushes[0]), *row.shape), np.float64) for row in rows]
        return list(jax.vjp(linear, *zeros)[1](pushes))

    if not used:
        return nothing
    inputs = [operands[place] for place in known] + [weights[place] for place in used]
    pulled = [
        x.sum(axis=0, keepdims=True) if operands[place].aval.shape[0] == 1 else x
        for place, x in zip(free, Sealed(pull, rows, sealed.most_rows)(*inputs), strict=True)
    ]
    return _filled(nothing, free, pulled)


_primitive = Primitive("jaxseg_sealed")
_primitive.multiple_results = True
_primitive.def_impl(_run)
_primitive.def_abstract_eval(_results)
mlir.register_lowering(_primitive, functools.partial(_lower, platform="cpu"), platform="cpu")
mlir.register_lowering(_primitive, functools.partial(_lower, platform="gpu"))
batching.fancy_primitive_batchers[_primitive] = _batch
ad.primitive_jvps[_primitive] = _jvp
ad.primitive_transposes[_primitive] = _transpose
