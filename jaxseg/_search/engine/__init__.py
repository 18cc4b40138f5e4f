"""Runs sweeps: picks the engine and the devices for each, and pads to shapes that recur."""

import functools
import math
import threading
from collections.abc import Callable, Iterator
from typing import Any, Literal, NamedTuple

import jax
import numpy as np
from jax.sharding import Mesh, PartitionSpec

from jaxseg._drive.turns import out_of_turn
from jaxseg._forks import refuse_if_forked
from jaxseg._search.control import Control
from jaxseg._search.devices import Hardware, hardware, uses_cards, uses_only_cards, wanted_engine
from jaxseg._search.engine import footprint, native, sweep
from jaxseg._search.forecast import warn_if_slow
from jaxseg._search.problem import Plan, Problem, Swept
from jaxseg._search.sharing import Allowance, power_below, taken_by_cards

# The JAX sweep returns to the host after this many positions, to report and to be stopped.
_POSITIONS_PER_CALL = 2048
# A card sweeps series up to this long in one program, which saves compiling and waiting.
_LONGEST_WHOLE = 2**15
# This type holds such positions, and halves the host's work of receiving them.
_POSITION = np.uint16
# The kernel takes this many values a call, which makes the call's own cost negligible.
_KERNEL_CALL_SIZE = 2**15
# Several threads that meet a new shape together would each trace and compile it.
_sizing, _compiling = threading.Lock(), threading.Lock()
# Making these anew for each call takes longer than calling the program.
_shaped = functools.lru_cache(maxsize=1024)(jax.ShapeDtypeStruct)


class _Calls(NamedTuple):
    """Some consecutive series of a problem, and the calls of `rows` rows that sweep them."""

    series: range
    rows: int
    devices: tuple
    run: Callable[[Problem, Plan, tuple, Control], Swept]


def engine() -> Literal["native", "jax"]:
    """What runs the search of a large batch here: the compiled CPU kernel, or plain JAX.

    Both give the same answers. The kernel is used if it was built and JAX's default device is
    a CPU. Beside a GPU it still takes single series and small batches. The environment variable
    `JAXSEG_ENGINE` chooses for every search: with `jax` all run on the default device, and with
    `native` on the kernel, whose absence is then an error. A cost that the kernel lacks, such as
    that of a model of your own, runs on JAX either way.
    """
    found = hardware()
    return "native" if _has_kernel(found) and not uses_cards(found) else "jax"


def _has_kernel(found: Hardware) -> bool:
    wanted = wanted_engine()
    if wanted != "jax" and found.host and native.available():
        return True
    if wanted == "native":
        raise ValueError(
            "JAXSEG_ENGINE is 'native', but the CPU kernel cannot run here; unset it, or "
            "reinstall jaxseg with a C++ compiler present and have cpu in JAX_PLATFORMS"
        )
    return False


def capacity(n: int, step: int = 1, width: int = 1) -> int:
    """The padded length for `n` observations. There are few, so a new length seldom compiles."""
    size = 256
    while size < n:
        size *= 4 if size * width < 65_536 else 2
    # Long coarse searches would waste much memory to save little compiling.
    return size if step == 1 else min(size, -(-n // 2**20) * 2**20)


def solve(problem: Problem, plan: Plan, control: Control) -> Iterator[Swept]:
    """Sweep a problem held on the host, yielding consecutive groups of its rows.

    The kernel reads `control` until it ends, even if this call is interrupted.
    """
    found, count = hardware(), len(problem.values)
    use_kernel = _has_kernel(found) and plan.costing.kernel() is not None
    if count > 1 or not use_kernel:
        # One series in a kernel that is compiled already needs none of JAX's threads.
        refuse_if_forked()
    shares = _on_cards(problem, plan, found, control, use_kernel) if uses_cards(found) else []
    left = range(sum(len(share.series) for share in shares), count)
    if left:
        warn_if_slow(problem, plan, use_kernel)
        shares.append(_on_host(left, problem.values.shape[1:], found.host, use_kernel))

    control.positions_planned += int(problem.length.sum())
    for series, rows, devices, run in shares:
        for first in series[::rows]:
            stop = min(first + rows, series.stop)
            part = Problem(*(_padded(field[first:stop], rows) for field in problem))
            # The setting is local to a thread and must not leak into the caller between yields.
            with jax.enable_x64(True), out_of_turn():
                solved = run(part, plan, devices, control)
                solved = Swept(*(np.asarray(field)[: stop - first] for field in solved))
            control.raise_if_stopped()
            yield solved


def _on_host(series: range, shape: tuple[int, ...], devices: tuple, use_kernel: bool) -> _Calls:
    run = _with_kernel if use_kernel else _with_jax
    if len(series) == 1:
        return _Calls(series, 1, devices[:1], run)
    size = math.prod(shape)
    if len(shape) > 1 and len(series) * size > 2 * _KERNEL_CALL_SIZE:
        # Each call ends with a wait for Python's lock, so many wide series take longer calls.
        size //= 4
    each = max(1, _KERNEL_CALL_SIZE // size // len(devices)) if use_kernel else 1
    return _Calls(series, each * len(devices), devices, run)


def _on_cards(
    problem: Problem, plan: Plan, found: Hardware, control: Control, use_kernel: bool
) -> list[_Calls]:
    """The leading series that are worth a card, if there are any."""
    (count, capacity), is_forced = problem.values.shape[:2], uses_only_cards(found)
    if control.allowance is None and not is_forced:
        return []
    allowance = control.allowance or Allowance(count, 2 * count * capacity)
    most = allowance.rows(capacity)
    if not is_forced and not taken_by_cards(count, most):
        return []
    tiles = sweep.tiling(found.platform, int(problem.min_size.min()))
    row = tuple((field.shape[1:], field.dtype) for field in problem)
    if use_kernel and not control.admits((plan, tiles, row)):
        return []

    cards = found.cards[:most]
    with _sizing, jax.enable_x64(True):
        each = _rows_on_a_card(row, plan, tiles, cards, most, allowance.memory)
    if not each and not is_forced:
        return []
    rows = max(each, 1) * len(cards)
    taken = count if is_forced else taken_by_cards(count, rows)
    return [_Calls(range(taken), rows, cards, functools.partial(_with_cards, tiles=tiles))]


@functools.lru_cache(maxsize=256)
def _rows_on_a_card(
    row: tuple, plan: Plan, tiles: sweep.Tiling, cards: tuple, most: int, memory: int
) -> int:
    """The rows that fit, if any. A guess from the trace seldom needs a second compile."""

    def problem(rows: int) -> Problem:
        return Problem._make(jax.ShapeDtypeStruct((rows, *shape), dtype) for shape, dtype in row)

    room, each = memory // len(cards), -(-most // len(cards))
    if most == 1:
        return 1
    pair = jax.make_jaxpr(functools.partial(sweep.whole, plan=plan, tiling=tiles))(problem(2))
    each = min(each, power_below(2 * room / footprint.foreseen(pair.jaxpr)))
    while True:
        programs = _card_programs(problem(each * len(cards)), plan, tiles, cards)
        used = max(map(footprint.measured, programs))
        if used <= room:
            return each
        if used > each * room:
            return 0
        each = power_below(each * room / used)


def _card_programs(problem: Problem, plan: Plan, tiles: sweep.Tiling, cards: tuple) -> list[Any]:
    """What `_with_cards` will call."""
    static: dict[str, Any] = {"plan": plan, "tiling": tiles}
    if plan.positions(problem) <= _LONGEST_WHOLE:
        return [_program(_whole, (problem,), cards, **static)]
    state = jax.eval_shape(functools.partial(sweep.begin, **static), problem)
    span = jax.ShapeDtypeStruct((problem.values.shape[0], 2), np.int32)
    return [
        _program(sweep.begin, (problem,), cards, **static),
        _program(sweep.advance, (problem, *state, span), cards, (2,), **static),
    ]


def _padded(field: Any, rows: int) -> np.ndarray:
    if len(field) == rows:
        return field
    padded = np.zeros((rows, *field.shape[1:]), field.dtype)
    padded[: len(field)] = field
    return padded


def _with_kernel(problem: Problem, plan: Plan, devices: tuple, control: Control) -> Swept:
    address = np.full(len(problem.length), control.address, np.uint64)
    return _run(native.sweep, (problem, address), devices, plan=plan)


def _with_cards(
    problem: Problem, plan: Plan, cards: tuple, control: Control, tiles: sweep.Tiling
) -> Swept:
    # One call at a time keeps to the budget. The other thread prepares its chunk meanwhile.
    with _turn(cards):
        if plan.positions(problem) > _LONGEST_WHOLE:
            return jax.device_get(_with_jax(problem, plan, cards, control, tiles))
        control.raise_if_stopped()
        solved = jax.device_get(_run(_whole, (problem,), cards, plan=plan, tiling=tiles))
    control.advance(int(problem.length.sum()))
    return solved


def _whole(problem: Problem, plan: Plan, tiling: sweep.Tiling) -> Swept:
    value, origin = sweep.whole(problem, plan, tiling)
    return Swept(value, origin.astype(_POSITION))


@functools.cache
def _turn(cards: tuple) -> threading.Lock:
    return threading.Lock()


def _with_jax(
    problem: Problem,
    plan: Plan,
    devices: tuple,
    control: Control,
    tiles: sweep.Tiling | None = None,
) -> Swept:
    used = problem.length > 0
    tiles = tiles or sweep.tiling("cpu", int(problem.min_size[used].min()))
    last, stride = int(problem.length.max()) // tiles.width, _POSITIONS_PER_CALL // tiles.width
    on_device = jax.device_put(problem, _by_series(devices))
    costs, table = _run(sweep.begin, (on_device,), devices, plan=plan, tiling=tiles)
    for first in range(0, last + 1, stride):
        control.raise_if_stopped()
        stop = min(first + stride, last + 1)
        span = np.tile(np.array([first, stop], np.int32), (len(used), 1))
        arguments = (on_device, costs, table, span)
        table = _run(sweep.advance, arguments, devices, donated=(2,), plan=plan, tiling=tiles)
        jax.block_until_ready(table)
        control.advance((stop - first) * tiles.width * int(used.sum()))
    return Swept(table.value, table.origin)


def _run(
    function: Callable, arguments: tuple, devices: tuple, donated: tuple = (), **static: Any
) -> Any:
    """Call `function` compiled, with the leading axis of every array split over the devices."""
    return _program(function, arguments, devices, donated, **static)(*arguments)


def _program(
    function: Callable, arguments: tuple, devices: tuple, donated: tuple = (), **static: Any
) -> Any:
    leaves, structure = jax.tree.flatten(arguments)
    shapes = tuple(_shaped(leaf.shape, leaf.dtype) for leaf in leaves)
    with _compiling:
        return _compile(function, structure, shapes, devices, donated, **static)


@functools.lru_cache(maxsize=256)
def _compile(*arguments: Any, **static: Any) -> Any:
    refuse_if_forked()
    return lowered(*arguments, **static).compile()


def lowered(
    function: Callable, structure: Any, shapes: tuple, devices: tuple, donated: tuple, **static: Any
) -> jax.stages.Lowered:
    function = functools.partial(function, **static)
    sharding = _by_series(devices)
    if isinstance(sharding, jax.NamedSharding):
        # Under shard_map each device's loops run on their own, and not in lockstep.
        specs = sharding.spec
        function = jax.shard_map(
            function, mesh=sharding.mesh, in_specs=specs, out_specs=specs, check_vma=False
        )
    jitted = jax.jit(
        function,
        in_shardings=sharding,
        out_shardings=sharding,
        donate_argnums=donated,
        # A turn's fits take less time than handing half of them to another thread.
        compiler_options={"xla_disable_hlo_passes": "cpu-parallel-task-assigner"},
    )
    return jitted.lower(*jax.tree.unflatten(structure, shapes))


def _by_series(devices: tuple) -> jax.sharding.Sharding:
    if len(devices) == 1:
        return jax.sharding.make_single_device_sharding(devices[0])
    return jax.NamedSharding(Mesh(np.array(devices), ("series",)), PartitionSpec("series"))
