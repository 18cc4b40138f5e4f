"""Shapes on labelled and simulated waveforms, beside claspy, and on a million points."""

import contextlib
import json
import os
import subprocess
import sys
import time
from collections.abc import Callable, Iterator, Sequence

import numpy as np

from benchmarks import harness

# A series' breaks, and the processor seconds that they took.
Method = Callable[[np.ndarray], tuple[list[int], float]]

SERIES = 100
_CLASPY = """
import json, sys, time
import numpy as np
from claspy.segmentation import BinaryClaSPSegmentation

for line in sys.stdin:
    y, started = np.array(json.loads(line)), time.process_time()
    breaks = BinaryClaSPSegmentation(n_jobs=1).fit_predict(y)
    print(json.dumps([breaks.tolist(), time.process_time() - started]), flush=True)
"""


@contextlib.contextmanager
def _claspy() -> Iterator[dict[str, Method]]:
    """It needs an older NumPy, so it runs in the interpreter that CLASPY_PYTHON names."""
    if "CLASPY_PYTHON" not in os.environ:
        print("Skipping claspy: CLASPY_PYTHON is not set.", file=sys.stderr)
        yield {}
        return
    command = [os.environ["CLASPY_PYTHON"], "-c", _CLASPY]
    with subprocess.Popen(
        command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True
    ) as peer:

        def run(y: np.ndarray) -> tuple[list[int], float]:
            print(json.dumps(y.tolist()), file=peer.stdin, flush=True)
            return json.loads(peer.stdout.readline())

        yield {"claspy": run}


def _timed(model: object) -> Method:
    import jaxseg as js

    def run(y: np.ndarray) -> tuple[list[int], float]:
        started = time.process_time()
        return js.segment(y, model).breaks.tolist(), time.process_time() - started

    return run


def _scores(true: list[int], found: list[int], n: int) -> tuple[float, float]:
    """Cover and F1. As in published figures, the start counts as a break that both lists have."""
    import jaxseg as js

    count = len(true) + len(found)
    hits = js.metrics.f1(true, found, n / 100) * count / 2
    return js.metrics.cover(true, found, n), 2 * (hits + 1) / (count + 2)


def labelled() -> None:
    import jaxseg as js

    for name, others in {"tssb": [js.Auto(), js.AR()], "mocap": [js.VAR()]}.items():
        if (path := harness.real_data(f"labelled/{name}.npz")) is None:
            continue
        with np.load(path) as data, _claspy() as peer:
            marks = json.loads(str(data["marks"]))
            series = [(data[key].astype(float), true) for key, (true,) in marks.items()]
            methods = {
                f"`{type(one).__name__}()`": _timed(one) for one in [js.Shapes(), *others]
            } | peer
            # The first pass compiles. The peer's compiled code does not depend on the series.
            for label, run in methods.items():
                for y, _ in series[: 1 if label in peer else None]:
                    run(y)
            table = np.empty((len(series), len(methods), 3))
            for row, (y, true) in zip(table, series, strict=True):
                for cells, run in zip(row, methods.values(), strict=True):
                    found, seconds = run(y)
                    cells[:] = *_scores(true, found, len(y)), seconds
        means = table.mean(axis=0)
        harness.print_table(
            f"{name}: {len(series)} series",
            ["Method", "Cover", "F1", "Processor seconds a series", "Times that of `Shapes()`"],
            (
                [label, *(f"{x:.3f}" for x in row), f"{row[2] / means[0, 2]:.1f}"]
                for label, row in zip(methods, means, strict=True)
            ),
        )


def _wave(
    rng: np.random.Generator, kind: str, n: int, jitter: float = 0.05, memory: float = 0.0
) -> np.ndarray:
    """Cycles of 20 to 120 points, whose lengths vary by `jitter` as an AR(1) with this memory."""
    from scipy.signal import lfilter

    period = rng.uniform(20, 120)
    shocks = rng.standard_normal(n // 10 + 100) * np.sqrt(1 - memory**2)
    ends = np.cumsum(period * (1 + jitter * lfilter([1], [1, -memory], shocks)[100:]))
    phase = np.interp(np.arange(n) + period * (1 + rng.random()), ends, np.arange(len(ends))) % 1
    shapes = {
        "pulse": lambda: np.exp(-0.5 * ((phase - 0.5) / 0.04) ** 2),
        "saw": lambda: phase,
        "sine": lambda: np.sin(2 * np.pi * phase) / 2,
    }
    return shapes[kind]() + 0.03 * rng.standard_normal(n)


def simulated() -> None:
    import jaxseg as js

    rng, models = np.random.default_rng(0), [js.Shapes(), js.Auto()]
    steady = {
        "Pulses, with cycles that vary by 5%": ("pulse", 2000),
        "Pulses in strict time": ("pulse", 2000, 0),
        "A sawtooth, with cycles that vary by 5%": ("saw", 2000),
        "A sawtooth in strict time": ("saw", 2000, 0),
        "A sine in strict time": ("sine", 2000, 0),
        "Pulses whose tempo wanders by 5%": ("pulse", 2000, 0.05, 0.9),
    }

    def rows() -> Iterator[list[str]]:
        for label, design in steady.items():
            series = [_wave(rng, *design) for _ in range(SERIES)]
            counts = (js.segment_batch(series, model).n_breaks for model in models)
            yield [label, *(f"{100 * np.mean(one > 0):.0f}" for one in counts)]

    harness.print_table(
        f"Percent with a false break, of {SERIES}", ["Series", "`Shapes()`", "Default"], rows()
    )
    found = []
    for true in rng.integers(800, 1200, SERIES):
        first, second = rng.permutation(["pulse", "saw", "sine"])[:2]
        result = js.segment(np.r_[_wave(rng, first, true), _wave(rng, second, 1000)], models[0])
        if result.n_breaks == 1:
            ((low, high),) = result.confint(0.9)
            found.append([abs(result.breaks[0] - true), low <= true <= high, high - low + 1])
    errors, covered, widths = np.transpose(found)
    harness.print_table(
        f"One change of shape, in {SERIES} series",
        ["One break found", "Median error", "90% intervals that cover", "Median width"],
        [[len(found), np.median(errors), f"{100 * covered.mean():.0f}%", np.median(widths)]],
    )


def long_run(model: str) -> list[str]:
    import jaxseg as js

    rng, kinds = np.random.default_rng(0), ["pulse", "saw", "sine"]
    y = np.concatenate([_wave(rng, kinds[k % 3], 10_000) for k in range(100)])
    started = time.perf_counter()
    found, seconds = _timed(getattr(js, model)())(y)
    elapsed, f1 = (
        time.perf_counter() - started,
        js.metrics.f1(range(10_000, len(y), 10_000), found, 100),
    )
    figures = seconds, elapsed, harness.peak_megabytes(), len(found)
    return [f"`{model}()`", *(f"{x:.0f}" for x in figures), f"{f1:.2f}"]


def million() -> None:
    harness.print_table(
        "A million points with 99 breaks, compilation included",
        ["Model", "Processor seconds", "Elapsed seconds", "Peak MB", "Breaks", "F1 within 100"],
        (
            harness.in_new_process("benchmarks.shapes", "long_run", one)
            for one in ("Shapes", "Auto")
        ),
    )


def main(argv: Sequence[str] | None = None) -> None:
    parts = {"labelled": labelled, "simulated": simulated, "million": million}
    for name in harness.begin(__doc__, parts, argv).only:
        parts[name]()


if __name__ == "__main__":
    main()
