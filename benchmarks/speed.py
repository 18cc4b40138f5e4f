"""Throughput, latency and first-call wait on series of about a thousand points, beside peers."""

import concurrent.futures
import functools
import multiprocessing
import os
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Sequence
from unittest import mock

import numpy as np

from benchmarks import harness, peers
from benchmarks.studies import MARGIN, sample


def with_jaxseg(batch: np.ndarray, estimator: str = "ls", **environment: str) -> list[np.ndarray]:
    import jaxseg as js

    with mock.patch.dict(os.environ, environment):
        padded = js.segment_batch(batch, js.AR(estimator=estimator), progress=False).breaks
    return [row[row >= 0] for row in padded]


def with_intervals(batch: np.ndarray) -> list[np.ndarray]:
    import jaxseg as js

    results = js.segment_batch(batch, js.AR(), progress=False)
    results.to_frame(level=0.9)
    return [row[row >= 0] for row in results.breaks]


def with_peer(peer: Callable, pool: concurrent.futures.Executor, batch: np.ndarray) -> list:
    return list(pool.map(peer, batch, chunksize=max(1, len(batch) // (8 * harness.cores()))))


def peer_pool() -> concurrent.futures.Executor:
    spawn = multiprocessing.get_context("spawn")
    return concurrent.futures.ProcessPoolExecutor(harness.cores(), spawn)


def throughput(rounds: int) -> None:
    import jaxseg as js

    def is_correct(breaks: Sequence[int]) -> bool:
        return js.metrics.f1(dyadic.breaks, breaks, MARGIN) == 1

    dyadic = js.simulate.design("dyadic")
    batch = sample(dyadic, 1000, seed=100)
    with peer_pool() as pool:
        methods = {
            "jaxseg": (with_jaxseg, 1000),
            "jaxseg, with fits and intervals": (with_intervals, 1000),
            "jaxseg, Yule-Walker": (functools.partial(with_jaxseg, estimator="yw"), 1000),
            "jaxseg, plain JAX": (functools.partial(with_jaxseg, JAXSEG_ENGINE="jax"), 200),
            "fastcpd, order 2": (functools.partial(with_peer, peers.fastcpd, pool), 1000),
            "ruptures-rs": (functools.partial(with_peer, peers.ruptures_rs, pool), 200),
            "ruptures": (functools.partial(with_peer, peers.ruptures, pool), harness.cores()),
        }
        for name, (method, _) in methods.items():
            if name != "ruptures":
                method(batch[:64])
        entrants = {name: functools.partial(run, batch[:k]) for name, (run, k) in methods.items()}
        timed = harness.race(entrants, rounds)
    each = {name: seconds / len(found) for name, (seconds, found) in timed.items()}
    harness.print_table(
        "A batch of dyadic series, on all cores",
        ["Method", "Series", "ms a series", "Times jaxseg's", "Correct"],
        (
            [
                name,
                len(found),
                f"{1000 * each[name]:.2f}",
                f"{each[name] / each['jaxseg']:.1f}",
                f"{sum(map(is_correct, found))} of {len(found)}",
            ]
            for name, (_, found) in timed.items()
        ),
    )


def one_at_a_time(rounds: int) -> None:
    import jaxseg as js

    cases = {
        "dyadic": sample("dyadic", 50, seed=101),
        "AR(1), no break": sample("none", 50, seed=102),
        "t(3) noise": np.random.default_rng(103).standard_t(3, (50, 1024)),
    }
    for name in ("speech_greasy", "well_log"):
        if path := harness.real_data(f"{name}.csv"):
            cases[name] = np.loadtxt(path, skiprows=1)[None]

    def row(name: str, batch: np.ndarray) -> list[str]:
        methods = {"jaxseg": functools.partial(js.segment, model=js.AR()), "fastcpd": peers.fastcpd}
        for method in methods.values():
            method(batch[0])
        entrants = {key: lambda run=run: list(map(run, batch)) for key, run in methods.items()}
        ours, theirs = (
            1000 * seconds / len(batch) for seconds, _ in harness.race(entrants, rounds).values()
        )
        return [name, f"{batch.shape[1]:,}", f"{ours:.1f}", f"{theirs:.1f}", f"{theirs / ours:.1f}"]

    harness.print_table(
        "One series at a time, on one core",
        ["Series", "n", "jaxseg, ms", "fastcpd (order 2), ms", "Ratio"],
        (row(*case) for case in cases.items()),
    )


def first_call() -> list[float]:
    """Seconds to import, and to compile and run the first search."""
    y, started = np.random.default_rng(0).standard_normal(1024), time.perf_counter()
    from jaxseg import segment

    imported = time.perf_counter()
    segment(y)
    return [imported - started, time.perf_counter() - imported]


def waiting(rounds: int) -> None:
    import jaxseg as js

    nile = harness.ROOT / "jaxseg/examples/nile.csv"

    def row(engine: str) -> list[str]:
        calls = [
            harness.in_new_process("benchmarks.speed", "first_call", JAXSEG_ENGINE=engine)
            for _ in range(rounds)
        ]
        with tempfile.TemporaryDirectory() as cache:
            environment = os.environ | {"JAXSEG_ENGINE": engine, "JAX_COMPILATION_CACHE_DIR": cache}
            run = functools.partial(
                subprocess.run, env=environment, capture_output=True, check=True
            )
            command = functools.partial(run, [sys.executable, "-m", "jaxseg", "segment", str(nile)])
            imports = functools.partial(run, [sys.executable, "-c", "import equinox, pandas"])
            cold = harness.race({"cold": command}, 1)
            timed = cold | harness.race({"warm": command, "imports": imports}, rounds)
        seconds = [*map(statistics.median, zip(*calls, strict=True))]
        seconds += [time_taken for time_taken, _ in timed.values()]
        return [engine, *(f"{value:.2f}" for value in seconds)]

    harness.print_table(
        "Seconds of waiting in a new process",
        [
            "Engine",
            "Import",
            "First call",
            "Command on the Nile, cold cache",
            "Warm cache",
            "Only importing JAX, Equinox and pandas",
        ],
        map(row, dict.fromkeys([js.engine(), "jax"])),
    )


def studies(rounds: int) -> None:
    import jaxseg as js

    reps = 10_000
    batch = sample("dyadic", reps, seed=0)
    js.study("dyadic", js.AR(), reps=100)
    entrants = {
        "study": lambda: js.study("dyadic", js.AR(), reps=reps, progress=False).to_frame(),
        "alone": lambda: js.segment_batch(batch, js.AR(), progress=False),
    }
    study, alone = (seconds for seconds, _ in harness.race(entrants, rounds).values())
    harness.print_table(
        f"{reps:,} dyadic replicates",
        ["study, s", "segment_batch alone, s", "Ratio"],
        [[f"{study:.1f}", f"{alone:.1f}", f"{study / alone:.2f}"]],
    )


def main(argv: Sequence[str] | None = None) -> None:
    parts = {
        "throughput": throughput,
        "single": one_at_a_time,
        "waiting": waiting,
        "studies": studies,
    }
    arguments = harness.begin(__doc__, parts, argv)
    for part in arguments.only:
        parts[part](arguments.rounds)


if __name__ == "__main__":
    main()
