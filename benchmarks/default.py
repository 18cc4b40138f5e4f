"""How often the default is right on everyday and real series, beside peers, and what it costs."""

import functools
import json
import statistics
import tempfile
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from benchmarks import harness, peers
from benchmarks.studies import NINE, Cells, sample

SERIES, SLOW_PEERS_SERIES = 200, 40
# How near each break must be. The others have none.
MARGINS = {
    **dict.fromkeys(["large_step", "step_in_walk", "short_series"], 0),
    **dict.fromkeys(["late_step", "early_step", "brief_regime"], 1),
    **dict.fromkeys(["regular_steps", "step_in_season", "step_on_trend"], 3),
    **dict.fromkeys(["step_in_heavy_tails", "step_in_skewed", "turn"], 20),
    **dict.fromkeys(["small_steps", "count_rate"], 30),
    **dict.fromkeys(["event_rate", "cluster_scale", "pulse_shape"], 100),
}


def _everyday_names() -> list[str]:
    from jaxseg.simulate import names

    return names()[names().index("heavy_tails") :]


def everyday(rounds: int) -> None:
    import jaxseg as js

    others = {
        "fastcpd": functools.partial(peers.fastcpd, order=0),
        "skchange": peers.skchange,
        "ruptures": peers.ruptures_mean,
    }

    def rows() -> Iterator[list[str]]:
        table = []
        for name in _everyday_names():
            run = functools.partial(js.study, name, margin=MARGINS.get(name, 0))
            ours = run(js.Auto(), SERIES, level=0.9).replicates
            rest = [run(js.AR(), SERIES), *(run(one, SLOW_PEERS_SERIES) for one in others.values())]
            # A series that a method refuses counts as wrong.
            right = [
                one.get("correct", 0 * one["failed"])
                for one in (ours, *(x.replicates for x in rest))
            ]
            table.append([100 * one.fillna(0).mean() for one in right])
            coverage = f"{100 * ours['coverage'].mean():.0f}" if name in MARGINS else ""
            yield [f"`{name}`", *(f"{rate:.0f}" for rate in table[-1]), coverage]
        yield ["Mean", *(f"{rate:.1f}" for rate in np.mean(table, axis=0)), ""]

    harness.print_table(
        f"Percent right, of {SERIES} series for jaxseg and {SLOW_PEERS_SERIES} for the others",
        ["Design", "Default", "AR()", *others, "Coverage of the default's 90% intervals"],
        rows(),
    )


def gaussian(rounds: int) -> None:
    import jaxseg as js

    methods = {"Default": js.Auto(), "AR()": js.AR()}
    Cells(NINE, methods, 500).print("Percent correct", "correct", "Design")


def labelled(rounds: int) -> None:
    import jaxseg as js

    def left_whole(breaks: np.ndarray, marks: list) -> bool:
        return not len(breaks)

    def first_found(breaks: np.ndarray, marks: list) -> bool:
        return bool((np.abs(breaks - marks[0][0]) <= 10).any())

    def rows() -> Iterator[list[str]]:
        for name, right in {"shuffled": left_whole, "seismic": first_found}.items():
            if path := harness.real_data(f"labelled/{name}.npz"):
                held = np.load(path)
                marks = json.loads(str(held["marks"]))
                row = [name, str(len(marks))]
                for model in js.Auto(), js.AR():
                    results = js.segment_batch([held[key] for key in marks], model, progress=False)
                    pairs = zip(results, marks.values(), strict=True)
                    row.append(f"{100 * np.mean([right(r.breaks, m) for r, m in pairs]):.0f}")
                yield row

    harness.print_table("Percent right", ["Collection", "Series", "Default", "AR()"], rows())


def peak(path: str, name: str) -> float:
    import jaxseg as js

    js.segment(np.load(path), getattr(js, name)(), progress=False)
    return harness.peak_megabytes()


def speed(rounds: int) -> None:
    import jaxseg as js

    def timed(call: functools.partial) -> list[float]:
        entrants = {name: functools.partial(call, getattr(js, name)()) for name in ("Auto", "AR")}
        harness.race(entrants, 1)
        return [seconds for seconds, _ in harness.race(entrants, rounds).values()]

    def row(name: str, ours: float, plain: float, count: int = 1) -> list[str]:
        milliseconds = (f"{1000 * seconds / count:,.1f}" for seconds in (ours, plain))
        return [name, *milliseconds, f"{ours / plain:.1f}"]

    def each(batch: np.ndarray, model: object) -> None:
        for y in batch:
            js.segment(y, model, progress=False)

    def rows() -> Iterator[list[str]]:
        batch = functools.partial(js.segment_batch, sample("dyadic", 1000, 0), progress=False)
        yield row("A batch of 1,000 dyadic series", *timed(batch), 1000)
        for n in 100_000, 1_000_000:
            y = sample(js.simulate.design("many_breaks", n=n), 1, 0)[0]
            yield row(f"{n:,} points, a break every 500", *timed(functools.partial(each, [y])))
        times = {x: timed(functools.partial(each, sample(x, 10, 0))) for x in _everyday_names()}
        ranked = sorted(times, key=lambda name: times[name][0] / times[name][1])
        middle = ranked[statistics.median_high(range(len(ranked)))]
        for place, name in ("fastest", ranked[0]), ("median", middle), ("slowest", ranked[-1]):
            yield row(f"The {place} everyday design, `{name}`", *times[name], 10)

    harness.print_table("Milliseconds a series", ["Job", "Default", "AR()", "Ratio"], rows())


def memory(rounds: int) -> None:
    import jaxseg as js

    def row(n: int) -> list[str]:
        with tempfile.TemporaryDirectory() as folder:
            path = str(Path(folder, "y.npy"))
            np.save(path, sample(js.simulate.design("many_breaks", n=n), 1, 0)[0])
            peaks = (harness.in_new_process(__spec__.name, "peak", path, x) for x in ("Auto", "AR"))
            return [f"{n:,}", *(f"{one:,.0f}" for one in peaks)]

    sizes = 1000, 250_000, 1_000_000
    harness.print_table("Peak megabytes", ["Points", "Default", "AR()"], map(row, sizes))


def main(argv: Sequence[str] | None = None) -> None:
    parts = {part.__name__: part for part in (everyday, gaussian, labelled, speed, memory)}
    arguments = harness.begin(__doc__, parts, argv)
    for part in arguments.only:
        parts[part](arguments.rounds)


if __name__ == "__main__":
    main()
