"""How often the defaults segment each simulated design correctly, beside fastcpd."""

import concurrent.futures
import functools
import math
import multiprocessing

import numpy as np

from benchmarks import harness, peers
from benchmarks.designs import DESIGNS

SERIES = 500


def designs() -> None:
    import jaxseg as js

    def share(name: str, found: list) -> float:
        return float(np.mean([DESIGNS[name].is_correct(breaks) for breaks in found]))

    def row(name: str, seed: int, pool: concurrent.futures.Executor) -> list[str]:
        batch = DESIGNS[name].simulate(SERIES, seed)
        ls, yw = (
            share(name, [result.breaks for result in js.segment_batch(batch, js.AR(estimator=e))])
            for e in ("ls", "yw")
        )
        peer = max(
            share(name, list(pool.map(functools.partial(peers.fastcpd, order=order), batch)))
            for order in (1, 2)
        )
        error = math.sqrt(ls * (1 - ls) / SERIES)
        return [name, f"{100 * ls:.1f} ± {100 * error:.1f}", f"{100 * yw:.1f}", f"{100 * peer:.1f}"]

    with concurrent.futures.ProcessPoolExecutor(
        mp_context=multiprocessing.get_context("spawn")
    ) as pool:
        harness.print_table(
            f"Percent correct, {SERIES} series of each design",
            [
                "Design",
                "jaxseg (± standard error)",
                "jaxseg, Yule-Walker",
                "fastcpd, better of orders 1 and 2",
            ],
            (row(name, seed, pool) for seed, name in enumerate(DESIGNS)),
        )


def false_alarms() -> None:
    import jaxseg as js

    rng = np.random.default_rng(0)
    noises = {
        "Gaussian": rng.standard_normal,
        "t(5)": functools.partial(rng.standard_t, 5),
        "t(3)": functools.partial(rng.standard_t, 3),
        "Poisson(0.3)": functools.partial(rng.poisson, 0.3),
    }
    lengths = (50, 100, 200, 1024)
    harness.print_table(
        f"Percent of {SERIES} independent series that get a break",
        ["Noise", *(f"n = {n}" for n in lengths)],
        (
            [
                name,
                *(
                    f"{100 * np.mean(js.segment_batch(draw((SERIES, n))).n_breaks > 0):.1f}"
                    for n in lengths
                ),
            ]
            for name, draw in noises.items()
        ),
    )


def single_precision() -> None:
    import jax
    import jax.numpy as jnp

    import jaxseg as js

    count, penalty = 30, 7.0
    program = jax.jit(lambda y: js.core.partition(js.core.cost_matrix(y), penalty, 10))
    flips = DESIGNS["flips"].simulate(count, 0)
    cases = {
        "The nine designs": np.concatenate(
            [d.simulate(count, 0)[:, :1000] for d in DESIGNS.values()]
        ),
        **{
            f"flips, with a level shift of {size} sd": flips[:, :1000]
            + size * (np.arange(1000) > 800)
            for size in (30, 100)
        },
    }

    def row(name: str, batch: np.ndarray) -> list[str]:
        same, refused, worst = 0, 0, 0.0
        for y, exact in zip(batch, js.segment_batch(batch, penalty=penalty), strict=True):
            best = jax.device_get(program(jnp.asarray(y, jnp.float32)))
            if best.status != js.Status.OK:
                refused += 1
                continue
            same += best.breaks[: best.n_breaks].tolist() == exact.breaks.tolist()
            worst = max(worst, abs(float(best.value) - exact.criterion))
        return [name, str(len(batch)), str(refused), str(same), f"{worst:.2f}"]

    harness.print_table(
        "jaxseg.core in float32 against segment",
        ["Series", "Count", "Refused", "Identical breaks", "Largest error in the criterion"],
        (row(*case) for case in cases.items()),
    )


if __name__ == "__main__":
    parts = {"designs": designs, "false-alarms": false_alarms, "float32": single_precision}
    chosen = harness.parse_arguments(__doc__, parts).only
    harness.describe_machine()
    for part in chosen:
        parts[part]()
