"""The default on several channels: real sensors, wide panels beside ESAC, and how it grows."""

import functools
import json
import tempfile
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

import numpy as np

from benchmarks import harness

ROWS, CHANNELS, BREAK, MARGIN, SERIES = 500, 200, 200, 25, 50


def panel(
    rng: np.random.Generator, shift: np.ndarray, phi: float, correlation: float
) -> np.ndarray:
    """Channels of unit variance, all equally correlated."""
    from scipy.signal import lfilter

    own, common = rng.normal(size=(ROWS + 100, len(shift))), rng.normal(size=(ROWS + 100, 1))
    shocks = (1 - correlation) ** 0.5 * own + correlation**0.5 * common
    noise = lfilter([(1 - phi**2) ** 0.5], [1, -phi], shocks, axis=0)[100:]
    return noise + np.outer(np.arange(ROWS) >= BREAK, shift)


def default(y: np.ndarray) -> list[int]:
    import jaxseg as js

    return js.segment(y, progress=False).breaks.tolist()


def esac(y: np.ndarray) -> list[int]:
    from skchange.detectors import SeededBinarySegmentation
    from skchange.interval_scorers import ESACScore

    spreads = 1.4826 * np.median(np.abs(np.diff(y, axis=0)), axis=0) / 2**0.5
    search = SeededBinarySegmentation(ESACScore(), max_interval_length=len(y))
    return search.fit_predict(y / spreads).tolist()


def wide(rounds: int) -> None:
    shifts = {"None": np.zeros(CHANNELS), "0.2 sd in all": np.full(CHANNELS, 0.2)}
    shifts["1 sd in three"] = 1.0 * (np.arange(CHANNELS) < 3)

    def rows() -> Iterator[list[str]]:
        for phi, correlation in (0, 0), (0.5, 0.5):
            for name, shift in shifts.items():
                rng, row = np.random.default_rng(0), [name, f"{phi}, {correlation}"]
                series = [panel(rng, shift, phi, correlation) for _ in range(SERIES)]
                true = [BREAK] * bool(shift.any())
                for method in default, esac:
                    method(series[0])
                    run = functools.partial(lambda f, ys: list(map(f, ys)), method, series)
                    seconds, found = harness.race({"": run}, 1)[""]
                    right = [len(x) == len(true) and np.allclose(x, true, 0, MARGIN) for x in found]
                    row += [f"{100 * np.mean(right):.0f}", f"{1000 * seconds / SERIES:.0f}"]
                yield row

    header = ["Shift", "AR(1), correlation", "Default: right", "ms", "ESAC: right", "ms"]
    harness.print_table(f"{CHANNELS} channels of {ROWS} points, {SERIES} series", header, rows())


def sensors(rounds: int) -> None:
    import jaxseg as js

    if not (path := harness.real_data("labelled/skab.npz")):
        return
    held = np.load(path)
    marks = json.loads(str(held["marks"]))

    def row(name: str, method: Callable) -> list[str]:
        scores = []
        for key, (true,) in marks.items():
            found = [*method(held[key].astype(float))]
            # Published figures count the start as a break in both lists.
            f1 = js.metrics.f1(np.add([-30, *true], 31), np.add([-30, *found], 31), 30)
            scores.append([js.metrics.cover(true, found, len(held[key])), f1])
        return [name, *(f"{score:.2f}" for score in np.mean(scores, axis=0))]

    methods = {
        "Default": default,
        "VAR()": lambda y: js.segment(y, js.VAR()).breaks,
        "VAR(1)": lambda y: js.segment(y, js.VAR(1)).breaks,
    }
    harness.print_table("SKAB", ["Method", "Cover", "F1"], map(row, methods, methods.values()))


def measured(path: str) -> list[float]:
    y = np.load(path)
    default(y[:, :2])
    before = harness.peak_megabytes()
    seconds, _ = harness.race({"": lambda: default(y)}, 1)[""]
    return [seconds, harness.peak_megabytes() - before]


def growth(rounds: int) -> None:
    def row(channels: int) -> list[str]:
        with tempfile.TemporaryDirectory() as folder:
            path = str(Path(folder, "y.npy"))
            np.save(path, panel(np.random.default_rng(0), 1.0 * (np.arange(channels) < 3), 0, 0))
            seconds, megabytes = harness.in_new_process(__spec__.name, "measured", path)
        return [f"{channels:,}", f"{seconds:.2f}", f"{megabytes:,.0f}"]

    header = ["Channels", "Seconds", "Added peak MB"]
    harness.print_table(f"{ROWS} points", header, map(row, (100, 1000, 10_000)))


def main(argv: Sequence[str] | None = None) -> None:
    parts = {part.__name__: part for part in (sensors, wide, growth)}
    arguments = harness.begin(__doc__, parts, argv)
    for part in arguments.only:
        parts[part](arguments.rounds)


if __name__ == "__main__":
    main()
