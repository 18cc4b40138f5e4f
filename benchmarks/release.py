"""The default's speed and memory beside those of release 0.3.0, on the same cores.

The release is built from this clone's history into build/, unless JAXSEG_RELEASE names a folder
that holds a built one. Each timing is made in a new process, and the two versions take turns.
"""

import json
import os
import subprocess
import sys
import tarfile
import tempfile
import time
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks import harness
from benchmarks.studies import sample

RELEASE = "276c7f0"
MEGABYTE = 2**20


def seasonal(count: int, n: int = 1000) -> np.ndarray:
    """A season of 24 and a step, in t(3) noise."""
    rng, times = np.random.default_rng(0), np.arange(n)
    phases, places = rng.uniform(0, 2 * np.pi, (count, 1)), rng.uniform(0.3, 0.7, (count, 1)) * n
    season = 3 * np.sin(2 * np.pi * times / 24 + phases)
    return season + 2 * (times >= places) + rng.standard_t(3, (count, n))


def drawn(design: str, count: int) -> np.ndarray:
    return seasonal(count) if design == "seasonal" else sample(design, count, seed=100)


def timed(design: str, count: int, model: str, together: bool) -> float:
    """Milliseconds a series, once everything is compiled."""
    import scipy.signal  # noqa: F401 - a few series need SciPy, whose import is no part of the work

    import jaxseg as js

    batch, chosen = drawn(design, count), getattr(js, model)()

    def run(series: np.ndarray) -> Any:
        return (
            js.segment_batch(series, chosen)
            if together
            else [js.segment(y, chosen) for y in series]
        )

    run(batch[: count // 3 if together else 8])
    started = time.perf_counter()
    run(batch)
    return 1000 * (time.perf_counter() - started) / count


def added_megabytes(count: int, memory: int) -> float:
    """How far a batch raises the process's peak, beyond what its series did one by one."""
    import scipy.signal  # noqa: F401

    import jaxseg as js

    batch = seasonal(count)
    js.segment_batch(batch, memory=MEGABYTE)
    before = harness.peak_megabytes()
    js.segment_batch(batch, memory=memory)
    return harness.peak_megabytes() - before


def released() -> Path:
    if "JAXSEG_RELEASE" in os.environ:
        return Path(os.environ["JAXSEG_RELEASE"])
    if not (folder := harness.ROOT / "build/release").exists():
        with tempfile.TemporaryDirectory() as name:
            archive = ["git", "archive", "--output", f"{name}/source.tar", RELEASE]
            subprocess.run(archive, cwd=harness.ROOT, check=True)
            with tarfile.open(f"{name}/source.tar") as source:
                source.extractall(name, filter="data")
            install = ["pip", "install", "--quiet", "--no-deps", "--target", folder, name]
            subprocess.run([sys.executable, "-m", *install], check=True)
    return folder


def under(folder: Path, function: Callable, *arguments: Any, cores: int | None = None) -> Any:
    """Call one of this module's functions in a new process, with the jaxseg in this folder."""
    pinned = f"os.sched_setaffinity(0, sorted(os.sched_getaffinity(0))[:{cores}])" if cores else "0"
    code = (
        f"import json, os, sys; {pinned}; sys.path.insert(0, {str(folder)!r}); import jaxseg; "
        "sys.path.pop(0); import benchmarks.release as m; "
        f"print(json.dumps(m.{function.__name__}(*{arguments!r})))"
    )
    done = subprocess.run(
        [sys.executable, "-c", code], cwd=harness.ROOT, stdout=subprocess.PIPE, check=True
    )
    return json.loads(done.stdout)


def compared(title: str, unit: str, jobs: dict[str, Callable[[Path], float]], rounds: int) -> None:
    folders = released(), harness.ROOT
    found = [[[job(folder) for folder in folders] for job in jobs.values()] for _ in range(rounds)]
    harness.print_table(
        title,
        ["Job", f"0.3.0, {unit}", f"Now, {unit}", "0.3.0 over now"],
        (
            [name, f"{old:.2f}", f"{new:.2f}", f"{old / new:.2f}"]
            for name, (old, new) in zip(jobs, np.median(found, axis=0), strict=True)
        ),
    )


def batches(rounds: int) -> None:
    def job(*arguments: Any, cores: int) -> Callable[[Path], float]:
        return lambda folder: under(folder, timed, *arguments, True, cores=cores)

    jobs = {
        "Seasonal, heavy-tailed, two cores": job("seasonal", 384, "Auto", cores=2),
        "Seasonal, heavy-tailed, one core": job("seasonal", 384, "Auto", cores=1),
        "Dyadic, two cores": job("dyadic", 2000, "Auto", cores=2),
        "Dyadic under AR(), two cores": job("dyadic", 2000, "AR", cores=2),
    }
    compared("Batches", "ms a series", jobs, rounds)


def single(rounds: int) -> None:
    def job(*arguments: Any) -> Callable[[Path], float]:
        return lambda folder: under(folder, timed, *arguments, "Auto", False)

    def command(folder: Path) -> float:
        nile, started = harness.ROOT / "jaxseg/examples/nile.csv", time.perf_counter()
        words = [sys.executable, "-m", "jaxseg", "segment", str(nile)]
        subprocess.run(words, cwd=folder, capture_output=True, check=True)
        return 1000 * (time.perf_counter() - started)

    counts = {"dyadic": 500, "seasonal": 30, "count_rate": 150, "short_series": 500}
    jobs = {f"One series, {name}": job(name, count) for name, count in counts.items()}
    compared("One at a time", "ms", jobs | {"The command on the Nile": command}, rounds)


def memory(rounds: int) -> None:
    def row(budget: int) -> list[str]:
        folders = released(), harness.ROOT
        peaks = (under(folder, added_megabytes, 128, budget * MEGABYTE) for folder in folders)
        return [str(budget), *(f"{peak:.0f}" for peak in peaks)]

    header = ["`memory`, MB", "0.3.0, MB", "Now, MB"]
    harness.print_table("What a seasonal batch adds to the peak", header, map(row, (32, 128, 1024)))


def main(argv: Sequence[str] | None = None) -> None:
    parts = {"batches": batches, "single": single, "memory": memory}
    arguments = harness.begin(__doc__, parts, argv)
    for part in arguments.only:
        parts[part](arguments.rounds)


if __name__ == "__main__":
    main()
