"""How `jaxseg batch` grows with the ids of a long table, and one column of a very wide file."""

import argparse
import tempfile
import time
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from benchmarks.harness import in_new_process, peak_megabytes, print_table

WIDE_SHAPE = 1_000, 10_000


def write_long(path: Path, ids: int, length: int) -> None:
    """Month by month, so that the rows of each id are as far apart as they can be."""
    names, random = np.char.add("site", np.arange(ids).astype(str)), np.random.default_rng(0)
    with path.open("w") as file:
        file.write("id,date,value\n")
        for month in pd.period_range("2000-01", periods=length, freq="M"):
            part = {"id": names, "date": str(month), "value": random.normal(50, 5, ids).round(2)}
            pd.DataFrame(part).to_csv(file, header=False, index=False)


def measure_batch(path: str) -> tuple[float, float, float]:
    """Processor seconds of the whole command and of its reading, and the peak megabytes."""
    from jaxseg._cli import batch, main

    reading = 0.0

    def timed(function: Callable[..., Any], clock: Callable[[], float]) -> Callable[..., Any]:
        def call(*arguments: Any) -> Any:
            nonlocal reading
            started, result = clock(), function(*arguments)
            reading += clock() - started
            return result

        return call

    def open_timed(*arguments: Any) -> Any:
        source = opening(*arguments)
        # Series are read while other threads search, so only this thread's time is counted.
        return source._replace(read=timed(source.read, time.thread_time))

    opening, batch.open_source = timed(batch.open_source, time.process_time), open_timed
    started = time.process_time()
    assert main.run(["batch", path, "--model", "ar", "--output", f"{path}.parquet"]) == 0
    return time.process_time() - started, reading, peak_megabytes()


def measure_column(path: str) -> tuple[float, float]:
    from jaxseg._io.reader import ReadOptions, read_series

    started = time.process_time()
    assert len(read_series(path, ReadOptions(column=["s5000"])).values) == WIDE_SHAPE[0]
    return time.process_time() - started, peak_megabytes()


def long_rows(folder: Path, counts: Sequence[int], length: int) -> list[list[str]]:
    costs = []
    for ids in counts:
        write_long(path := folder / f"{ids}.csv", ids, length)
        costs.append(in_new_process("benchmarks.long_tables", "measure_batch", str(path)))
    return [
        [
            f"{ids:,}",
            f"{seconds:.3g}",
            f"{seconds / costs[0][0]:.1f}",
            f"{reading / seconds:.0%}",
            f"{memory:.0f}",
            f"{memory / costs[0][2]:.1f}",
        ]
        for ids, (seconds, reading, memory) in zip(counts, costs, strict=True)
    ]


def wide_row(path: Path) -> list[str]:
    values = np.random.default_rng(0).standard_normal(WIDE_SHAPE).round(4)
    days = pd.date_range("2000", periods=len(values), name="date")
    pd.DataFrame(values, days).add_prefix("s").to_csv(path)
    seconds, memory = in_new_process("benchmarks.long_tables", "measure_column", str(path))
    return [f"{path.stat().st_size / 1e6:.0f}", f"{seconds:.2g}", f"{memory:.0f}"]


def main(argv: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--ids", nargs="+", type=int, default=[50_000, 500_000])
    parser.add_argument("--length", type=int, default=24, help="the rows of each id")
    parser.add_argument("--only", nargs="+", choices=["long", "wide"], default=["long", "wide"])
    arguments = parser.parse_args(argv)
    with tempfile.TemporaryDirectory() as folder:
        if "long" in arguments.only:
            print_table(
                f"jaxseg batch on a long table, with {arguments.length} rows an id",
                [
                    "ids",
                    "processor seconds",
                    "times the first",
                    "reading",
                    "peak MB",
                    "times the first",
                ],
                long_rows(Path(folder), arguments.ids, arguments.length),
            )
        if "wide" in arguments.only:
            print_table(
                f"One column of {WIDE_SHAPE[1]:,}",
                ["file MB", "processor seconds", "peak MB"],
                [wide_row(Path(folder, "wide.csv"))],
            )


if __name__ == "__main__":
    main()
