"""Time and peak memory of reading a dated CSV file, as ratios to pandas.read_csv."""

import argparse
import statistics
import tempfile
import time
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.harness import in_new_process, peak_megabytes, print_table

# The delimiter and the decimal mark.
FORMS = {"plain": (",", "."), "decimal commas": (";", ",")}
BYTES_PER_ROW = 29


def write_file(path: Path, megabytes: float, form: str) -> int:
    """Returns the number of rows."""
    rows = int(megabytes * 1e6 / BYTES_PER_ROW)
    times = (np.datetime64("2000-01-01T00:00:00") + 60 * np.arange(rows)).astype(str)
    values = np.random.default_rng(0).normal(500, 50, rows).round(4)
    delimiter, decimal = FORMS[form]
    frame = pd.DataFrame({"time": times, "load": values})
    frame.to_csv(path, sep=delimiter, decimal=decimal, index=False)
    return rows


def measure(reader: str, path: str, form: str, rows: int) -> tuple[float, float]:
    """Seconds, and megabytes added to the peak. A peak never falls, so each needs a process."""
    from jaxseg._io.reader import ReadOptions, read_series

    delimiter, decimal = FORMS[form]
    before, started = peak_megabytes(), time.perf_counter()
    if reader == "jaxseg":
        values = read_series(path, ReadOptions()).values
    else:
        # With its dates parsed, as jaxseg must do to check their order.
        values = pd.read_csv(path, sep=delimiter, decimal=decimal, parse_dates=["time"])["load"]
    cost = time.perf_counter() - started, peak_megabytes() - before
    assert (len(values), values.dtype) == (rows, np.float64)
    return cost


def compare(path: Path, megabytes: float, form: str, rounds: int) -> list[str]:
    rows = write_file(path, megabytes, form)
    costs: dict[str, list[list[float]]] = {"jaxseg": [], "pandas": []}
    for _ in range(rounds):
        for reader, found in costs.items():
            found.append(
                in_new_process("benchmarks.reading", "measure", reader, str(path), form, rows)
            )
    (seconds, memory), (their_seconds, their_memory) = (
        map(statistics.median, zip(*found, strict=True)) for found in costs.values()
    )
    return [
        form,
        f"{path.stat().st_size / 1e6:.3g}",
        f"{seconds:.3g}",
        f"{seconds / their_seconds:.2f}",
        f"{memory:.0f}",
        f"{memory / their_memory:.2f}" if their_memory else "-",
    ]


def main(argv: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--megabytes", nargs="+", type=float, default=[1, 10, 100])
    parser.add_argument("--only", nargs="+", choices=list(FORMS), default=list(FORMS))
    parser.add_argument("--rounds", type=int, default=3, help="timings to take the median of")
    arguments = parser.parse_args(argv)
    with tempfile.TemporaryDirectory() as folder:
        print_table(
            f"Reading a CSV file, against pandas {pd.__version__}",
            ["form", "file MB", "seconds", "time / pandas", "added peak MB", "memory / pandas"],
            (
                compare(Path(folder, "series.csv"), megabytes, form, arguments.rounds)
                for form in arguments.only
                for megabytes in arguments.megabytes
            ),
        )


if __name__ == "__main__":
    main()
