"""The time that each model and procedure takes for one series, and how that grows."""

import functools
import time
from collections.abc import Callable, Sequence

import numpy as np

from benchmarks import harness, peers
from benchmarks.studies import sample


def _timed(methods: dict[str, Callable], batch: np.ndarray, rounds: int) -> dict[str, list[float]]:
    """Seconds of each method's first call, which compiles, and then for each series."""
    first = {}
    for name, method in methods.items():
        started = time.perf_counter()
        method(batch[0])
        first[name] = time.perf_counter() - started
    entrants = {name: lambda run=run: list(map(run, batch)) for name, run in methods.items()}
    return {
        name: [first[name], seconds / len(batch)]
        for name, (seconds, _) in harness.race(entrants, rounds).items()
    }


def _compare(title: str, methods: dict[str, Callable], batch: np.ndarray, rounds: int) -> None:
    timed = _timed(methods, batch, rounds)
    _, reference = next(iter(timed.values()))
    harness.print_table(
        f"{title}; {len(batch)} series",
        ["Method", "ms a series", "Times the first row's", "First call, s"],
        (
            [name, f"{1000 * each:,.1f}", f"{each / reference:.2f}", f"{first:.2f}"]
            for name, (first, each) in timed.items()
        ),
    )


def _with(model: object, **keywords: object) -> Callable:
    import jaxseg as js

    return functools.partial(js.segment, model=model, progress=False, **keywords)


def mean_shifts(rounds: int) -> None:
    import jaxseg as js

    methods = {
        "MeanShift()": _with(js.MeanShift()),
        "MeanShift.published()": _with(js.MeanShift.published()),
        "skchange": peers.skchange,
        "fastcpd, mean": functools.partial(peers.fastcpd, order=0),
        "fastcpd, AR(1)": functools.partial(peers.fastcpd, order=1),
    }
    _compare("Mean shifts, n = 1,600", methods, sample("mean_shift", 20, 0), rounds)


def extras(rounds: int) -> None:
    import jaxseg as js

    methods = {
        "segment": _with(js.AR()),
        "robust=True": _with(js.AR(), robust=True),
        'trend="ct"': _with(js.AR(trend="ct")),
        "segment and confint": lambda y: js.segment(y, js.AR()).confint(),
        "change_test": js.change_test,
        'change_test, method="limit"': functools.partial(js.change_test, method="limit"),
    }
    _compare("Dyadic, n = 1,024", methods, sample("dyadic", 10, 0), rounds)


def channels(rounds: int) -> None:
    import jaxseg as js

    methods = {
        "VAR()": _with(js.VAR()),
        "VAR(1)": _with(js.VAR(1)),
        "fastcpd, order 1": functools.partial(peers.fastcpd, order=1),
        'VAR(likelihood="pairwise")': _with(js.VAR(likelihood="pairwise")),
        "VMA()": _with(js.VMA()),
    }
    _compare("VAR design, 4 channels, T = 1,000", methods, sample("var", 5, 0), rounds)
    methods = {"SV()": _with(js.SV())}
    _compare("SV design, 4 channels, T = 1,000", methods, sample("sv", 5, 0), rounds)


def growth(rounds: int) -> None:
    import jaxseg as js

    def row(n: int, channels: int) -> list[str]:
        # The same change in the largest root, which keeps every size stationary.
        var = js.simulate.design("var", n=n, channels=channels, delta=0.6 / channels)
        sv = js.simulate.design("sv", n=n, channels=channels)
        cases = [(js.VAR(), var), (js.VAR(likelihood="pairwise"), var), (js.SV(), sv)]
        timed = (_timed({"": _with(m)}, sample(d, 2, 0), rounds)[""][1] for m, d in cases)
        return [f"{n:,}", str(channels), *(f"{seconds:.3f}" for seconds in timed)]

    harness.print_table(
        "Seconds a series, with one break; 2 series",
        ["T", "Channels", "VAR()", "Pairwise VAR", "SV()"],
        (row(*size) for size in [(250, 4), (1000, 4), (4000, 4), (1000, 2), (1000, 8)]),
    )


def returns(rounds: int) -> None:
    import pandas as pd

    import jaxseg as js

    if path := harness.real_data("sp500_daily.csv"):
        y = pd.read_csv(path)["log_return"].to_numpy()
        _compare(f"S&P 500, {len(y):,} days", {"SV()": _with(js.SV())}, y[None], rounds)


def main(argv: Sequence[str] | None = None) -> None:
    parts = {
        "mean-shifts": mean_shifts,
        "extras": extras,
        "channels": channels,
        "growth": growth,
        "returns": returns,
    }
    arguments = harness.begin(__doc__, parts, argv)
    for part in arguments.only:
        parts[part](arguments.rounds)


if __name__ == "__main__":
    main()
