"""What a batch would do on an H100, from compiling for one. `--card` checks and times a GPU."""

import argparse
import contextlib
import functools
import os
import sys
import time
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple
from unittest import mock

import numpy as np

from benchmarks import h100, harness
from benchmarks.studies import sample

LENGTH, GIB = 1024, 2**30
# Enough series to be worth a card.
SERIES = 4096
# What the estimate assumes: seconds for a kernel however small and for a wait on the host, the
# share of the memory's bandwidth that is reached, and the bytes moved for each that is written.
LAUNCH, ROUND_TRIP, BANDWIDTH_SHARE, MOVED = 3e-6, 20e-6, 0.5, 3
# The most by which a card's criterion may differ from the CPU's.
TOLERANCE = 1e-5


class Call(NamedTuple):
    problem: Any
    plan: Any
    tiles: Any
    programs: list[h100.Compiled]


class Seen(NamedTuple):
    """What a batch asked of the card."""

    programs: list[h100.Compiled]
    calls: list[Call]


class _EnoughError(Exception):
    """Ends a batch at its first call on the card."""


@contextlib.contextmanager
def beside_an_h100(answer: Any = None, spills: bool = False) -> Iterator[Seen]:
    """Batches choose and compile as they would there. `answer`, or the kernel, takes the calls."""
    from jaxseg._search import devices as _devices
    from jaxseg._search import engine
    from jaxseg._search.engine import footprint

    seen, cards, on_host = Seen([], []), (h100.card(),), engine._compile
    host = _devices._host()[:1]

    @functools.cache
    def compiled(
        function: Any, tree: Any, shapes: Any, devices: Any, *rest: Any, **static: Any
    ) -> Any:
        if devices != cards:
            return on_host(function, tree, shapes, devices, *rest, **static)
        lowered = engine.lowered(function, tree, shapes, devices, *rest, **static)
        seen.programs.append(h100.compiled(lowered, spills))
        return seen.programs[-1]

    def called(problem: Any, plan: Any, _: tuple, control: Any, tiles: Any) -> Any:
        programs = engine._card_programs(problem, plan, tiles, cards)
        seen.calls.append(Call(problem, plan, tiles, programs))
        return (answer or engine._with_kernel)(problem, plan, host, control)

    engine._rows_on_a_card.cache_clear()
    with (
        mock.patch.object(_devices, "_default", return_value=("gpu", cards)),
        mock.patch.object(footprint, "measured", lambda program: program.memory),
        mock.patch.multiple(engine, _compile=compiled, _with_cards=called),
    ):
        yield seen


def first_call(y: np.ndarray, model: Any, spills: bool = False, **keywords: Any) -> Seen:
    """Of a batch that repeats the rows of `y`. With `n_breaks`, up to its first call by counts."""
    import jaxseg as js
    from jaxseg._search import engine

    def refuse(problem: Any, plan: Any, *rest: Any) -> Any:
        if "n_breaks" in keywords and not plan.chained:
            return engine._with_kernel(problem, plan, *rest)
        raise _EnoughError

    count = max(SERIES * LENGTH, keywords.get("memory", GIB) // 2048) // y[0].size
    batch = np.resize(y, (count, *y.shape[1:]))
    with beside_an_h100(refuse, spills) as seen, contextlib.suppress(_EnoughError):
        js.segment_batch(batch, model, progress=False, **keywords)
    return seen


def turns_of(call: Call, rows: int) -> int:
    """Those of a call's first rows, by running the card's schedule on the CPU."""
    import jax

    from jaxseg._search.engine import sweep

    def turns(problem: Any) -> Any:
        static = call.plan, call.tiles
        span = np.tile(
            np.int32([0, call.plan.positions(problem) // call.tiles.width + 1]), (rows, 1)
        )
        return sweep.advance(problem, *sweep.begin(problem, *static), span, *static).turns.max()

    with jax.enable_x64(True):
        return int(jax.jit(turns)(jax.tree.map(lambda field: field[:rows], call.problem)))


def totals(stages: list[h100.Stage], round_trips: int) -> tuple[int, int]:
    """The kernels and the bytes written in a call, whose one blocking loop takes so many turns."""
    if sum(stage.turns is None for stage in stages) != 1:
        sys.exit("The sweep no longer has just one blocking loop, so its totals are unknown.")
    kernels = written = 0
    times = [1]
    for stage in stages:
        times[stage.depth + 1 :] = [times[stage.depth] * (stage.turns or round_trips)]
        kernels, written = kernels + times[-1] * stage.kernels, written + times[-1] * stage.written
    return kernels, written


def host_seconds(batch: np.ndarray, rounds: int = 3) -> float:
    """Processor time for each series on all threads, with the card's answers known beforehand."""
    import jax

    import jaxseg as js
    from jaxseg._search import engine

    known: dict[bytes, Any] = {}

    def remembered(problem: Any, *rest: Any) -> Any:
        # Chunks that were kept would make each new one fault in fresh pages.
        seen.calls.clear()
        key = problem.values[:, 0].tobytes()
        if key not in known:
            swept = jax.device_get(engine._with_kernel(problem, *rest))
            known[key] = swept._replace(origin=swept.origin.astype(engine._POSITION))
        # A copy stands for the transfer.
        return jax.tree.map(np.copy, known[key])

    times = []
    sized = mock.patch.object(engine, "_card_programs", return_value=[h100.Compiled(0, 0, 0, [])])
    with beside_an_h100(remembered) as seen, sized:
        for _ in range(1 + rounds):
            started = time.process_time()
            js.segment_batch(batch, js.AR(), progress=False)
            times.append(time.process_time() - started)
    return float(np.median(times[1:])) / len(batch)


def sweep() -> None:
    import jaxseg as js

    y = sample("dyadic", 512, seed=100)
    host = host_seconds(np.resize(y, (4 * SERIES, LENGTH)))
    columns, turns = {}, 0
    for memory in (1, 8):
        seen = first_call(y, js.AR(), spills=True, memory=memory * GIB)
        call = seen.calls[0]
        (program,) = call.programs
        rows, turns = len(call.problem.values), turns or turns_of(call, len(y))
        length, least = int(call.problem.length[0]), int(call.problem.min_size[0])
        segments = (length - least + 1) * (length - least + 2) / 2
        round_trips = turns // call.tiles.run
        kernels, written = totals(program.stages, round_trips)
        moving = MOVED * written / (BANDWIDTH_SHARE * h100.BYTES_A_SECOND)
        seconds = kernels * LAUNCH + (round_trips + 1) * ROUND_TRIP + moving
        figures = columns[f"`memory` of {memory} GiB"] = {
            "Series in a call": f"{rows:,}",
            "Segments fitted, idle turns too": f"{turns * call.tiles.fits_a_turn / segments:.1%}",
            "Blocking round trips a call": round_trips + 1,
            "Kernels a call": f"{kernels:,}",
            "Written a call, GB": f"{written / 1e9:.1f}",
            "Most spilled, bytes a thread": f"{program.spilled:,}",
            "Card's memory, MiB": f"{program.memory / 2**20:,.0f}",
            "Compilation, s": f"{sum(one.seconds for one in seen.programs):.1f}",
            "Host work, ms a series": f"{host * 1e3:.3f}",
            "Estimate: a call, ms": f"{seconds * 1e3:.0f}",
            "Estimate: series a second": f"{1 / max(seconds / rows, host):,.0f}",
        }
    harness.print_table(
        f"`AR()` on dyadic series of {LENGTH:,} points, compiled for an H100",
        ["", *columns],
        ([name, *(one[name] for one in columns.values())] for name in figures),
    )


def programs() -> None:
    import jaxseg as js

    rng = np.random.default_rng(0)
    y = sample("dyadic", SERIES, seed=100)
    spiked = y + 30 * (rng.random(y.shape) < 0.003)
    lengths = np.exp(rng.uniform(np.log(50), np.log(4 * LENGTH), 5000)).astype(int)
    ragged = [np.resize(y[row % len(y)], n) for row, n in enumerate(lengths)]

    def row(name: str, batch: Any, **keywords: Any) -> list:
        with beside_an_h100() as seen:
            js.segment_batch(batch, js.AR(), progress=False, **keywords)
        shapes = sorted({call.problem.values.shape for call in seen.calls})
        described = ", ".join(f"{rows:,} of {capacity:,}" for rows, capacity in shapes)
        return [name, len(seen.programs), described, len(seen.calls)]

    harness.print_table(
        "Programs compiled for the card",
        ["Batch", "Programs", "Series and points in a call", "Calls"],
        [
            row(f"{len(spiked):,} series with spikes, `robust=True`", spiked, robust=True),
            row(f"{len(ragged):,} series of 50 to {4 * LENGTH:,} points", ragged),
        ],
    )


def jobs() -> dict[str, tuple[np.ndarray, Any, dict[str, Any]]]:
    """Series, a model and keywords for every kind of sweep that a card takes."""
    import jaxseg as js
    from tests.example_models import Waits

    rng = np.random.default_rng(0)
    y = sample("dyadic", 64, seed=100)
    rates = np.repeat([2.0, 4.0], LENGTH // 2) * np.ones_like(y)
    return {
        "`AR()`": (y, js.AR(), {}),
        '`AR(estimator="yw")`': (y, js.AR(estimator="yw"), {}),
        "`AR(period=12)`": (y, js.AR(period=12), {}),
        "`AR(2)`, 3 covariates": (y, js.AR(2), {"exog": rng.standard_normal((LENGTH, 3))}),
        "`AR(2)`, `n_breaks=7`": (y, js.AR(2), {"n_breaks": 7}),
        "`VAR()`, 4 channels": (y.reshape(-1, 4, LENGTH).swapaxes(1, 2), js.VAR(), {}),
        "`MeanShift()`": (rates + rng.standard_normal(y.shape), js.MeanShift(), {}),
        "`Counts()`": (rng.poisson(rates), js.Counts(), {}),
        "A `CostModel`": (rng.exponential(rates), Waits(), {}),
    }


def memory() -> None:
    import jaxseg as js

    def row(name: str, y: np.ndarray, model: Any, keywords: dict[str, Any]) -> list:
        seen, budget = first_call(y, model, **keywords), keywords.get("memory", GIB)
        if not seen.calls:
            return [name, budget // GIB, "stays on the CPU", "", len(seen.programs), ""]
        call = seen.calls[-1]
        share = max(program.memory for program in call.programs) / budget
        seconds = sum(program.seconds for program in seen.programs)
        counts = budget // GIB, len(call.problem.values), f"{share:.2f}", len(seen.programs)
        return [name, *counts, f"{seconds:.0f}"]

    long = np.random.default_rng(0).standard_normal((1, 64 * LENGTH))
    cases = jobs() | {"`AR()`, 65,536 points": (long, js.AR(), {"memory": 4 * GIB})}
    harness.print_table(
        "Memory on the card",
        ["Model", "`memory`, GiB", "Series in a call", "Share used", "Programs", "Compilation, s"],
        (row(name, *case) for name, case in cases.items()),
    )


def disagreement(found: Any, expected: Any) -> tuple[int, float, bool]:
    """The series with other breaks, the largest gap in the criterion, and whether either counts."""
    differ = sum(
        not np.array_equal(ours[ours >= 0], theirs[theirs >= 0])
        for ours, theirs in zip(found.breaks, expected.breaks, strict=True)
    )
    gap = float(np.abs(found.criterion - expected.criterion).max())
    return differ, gap, differ > 0 or not gap <= TOLERANCE


def on_this_card(series: int, memory: int) -> None:
    """Exits with an error if the card's answers are not the CPU's."""
    import jax

    import jaxseg as js
    from jaxseg._search import engine
    from jaxseg._search.devices import hardware

    cards, run, calls, wrong = hardware().cards, engine._with_cards, [], []
    if not cards:
        sys.exit('JAX finds no GPU with float64; install its plugin with: pip install ".[cuda]"')
    print(f"{len(cards)} of {cards[0].device_kind}; {harness.processor()}, {harness.cores()} cores")

    def counted(*arguments: Any, **keywords: Any) -> Any:
        calls.append(None)
        return run(*arguments, **keywords)

    def timed(y: np.ndarray, model: Any, **keywords: Any) -> tuple[Any, float]:
        started = time.perf_counter()
        results = js.segment_batch(y, model, memory=memory, progress=False, **keywords)
        return results, time.perf_counter() - started

    def row(name: str, found: Any, expected: Any) -> list:
        differ, gap, counts = disagreement(found, expected)
        wrong.extend([name] * counts)
        return [name, f"{len(found):,}", differ, f"{gap:.0e}"]

    def rows() -> Iterator[list]:
        yield row("The timed batch", found, expected)
        for name, (y, model, keywords) in jobs().items():
            # These are too few to be given to the card otherwise.
            with mock.patch.dict(os.environ, JAXSEG_ENGINE="jax"):
                forced = timed(y, model, **keywords)[0]
            with jax.default_device("cpu"):
                on_the_cpu = timed(y, model, **keywords)[0]
            yield row(name, forced, on_the_cpu)

    batch = sample("dyadic", series, seed=100)
    with mock.patch.object(engine, "_with_cards", counted):
        first = timed(batch, js.AR())[1]
    if not calls:
        sys.exit("That batch stayed on the CPU; raise --series or --memory.")
    found, on_card = timed(batch, js.AR())
    with jax.default_device("cpu"):
        timed(batch[:256], js.AR())
        expected, on_cpu = timed(batch, js.AR())
    harness.print_table(
        f"`AR()` on {series:,} dyadic series of {LENGTH:,} points, measured",
        ["Card, series a second", "CPU, series a second", "Added by the card's first call, s"],
        [[f"{series / on_card:,.0f}", f"{series / on_cpu:,.0f}", f"{first - on_card:.1f}"]],
    )
    header = ["Job", "Series", "With other breaks", "Largest gap in the criterion"]
    harness.print_table("The card's answers against the CPU's", header, rows())
    if wrong:
        sys.exit(f"The card and the CPU disagree on: {'; '.join(wrong)}")
    print("\nThe card's answers are the CPU's.")


PARTS = {"sweep": sweep, "programs": programs, "memory": memory}


def main(argv: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=list(PARTS), default=list(PARTS))
    parser.add_argument("--card", action="store_true", help="check and time this machine's GPU")
    parser.add_argument("--series", type=int, default=8 * SERIES, help="to time, with --card")
    parser.add_argument("--memory", type=float, default=1, help="in GiB, with --card")
    arguments = parser.parse_args(argv)
    os.environ.pop("JAXSEG_ENGINE", None)
    if arguments.card:
        return on_this_card(arguments.series, int(arguments.memory * GIB))
    os.environ["JAX_PLATFORMS"] = "cpu"
    for name in arguments.only:
        PARTS[name]()


if __name__ == "__main__":
    main()
