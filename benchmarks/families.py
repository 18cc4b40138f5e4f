"""Counts, ARMA and GARCH beside fastcpd's families: false breaks, breaks found, and time."""

import itertools
import json
import re
import signal
import subprocess
import sys
import time
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy.signal import lfilter

from benchmarks import harness, peers

_N, _BREAK, _MARGIN, _BURN_IN = 1000, 500, 50, 200
# fastcpd gets this much processor time a row, start-up included, and is scored on what it finishes.
_PEER_SECONDS = 30
# It prints warnings among the answers.
_ANSWER = re.compile(rb"\[(\[|null)")

# The breaks, or None if the method raised an error, and the seconds that it took.
Timed = tuple[list[int] | None, float]
Draw = Callable[[np.random.Generator, np.ndarray], np.ndarray]


def _arma(rng: np.random.Generator, phi: np.ndarray) -> np.ndarray:
    y = lfilter([1, 0.3], [1], rng.standard_normal(_BURN_IN + _N))
    for t, coefficient in enumerate(np.pad(phi, (_BURN_IN - 1, 0), "edge"), start=1):
        y[t] += coefficient * y[t - 1]
    return y[_BURN_IN:]


def _garch(alpha: float, beta: float) -> Draw:
    def draw(rng: np.random.Generator, scale: np.ndarray) -> np.ndarray:
        y, variance = rng.standard_normal(_BURN_IN + _N), 1.0
        for t in range(len(y)):
            y[t] *= variance**0.5
            variance = 1 - alpha - beta + alpha * y[t] ** 2 + beta * variance
        return scale * y[_BURN_IN:]

    return draw


class Case(NamedTuple):
    """`draw` takes a parameter for each time, which stays at `before` or moves to `after`."""

    model: str
    family: str | None
    draw: Draw
    before: float
    after: float
    count: int


_RATES = 0.2, 0.8, 200
CASES = {
    "events": Case("Counts", "binomial", lambda rng, p: rng.random(_N) < p, *_RATES),
    "poisson": Case("Counts", "poisson", lambda rng, rate: rng.poisson(rate), *_RATES),
    "overdispersed": Case(
        "Counts",
        "poisson",
        lambda rng, rate: rng.negative_binomial(0.5, 1 / (1 + 2 * rate)),
        *_RATES,
    ),
    "amounts": Case(
        "Counts", None, lambda rng, p: (rng.random(_N) < p) * rng.gamma(2, 3, _N), *_RATES
    ),
    "arma": Case("ARMA", "arma", _arma, 0.7, 0, 100),
    "garch": Case("GARCH", "garch", _garch(0.1, 0.8), 1, 3, 100),
    "persistent": Case("GARCH", None, _garch(0.1, 0.85), 1, 3, 40),
}


def _series(case: Case) -> Iterator[np.ndarray]:
    """One with no break and one with a break, in turn."""
    for seed, changes in itertools.product(range(case.count), (0, 1)):
        parameter = np.where(changes * np.arange(_N) >= _BREAK, case.after, case.before)
        yield 1.0 * case.draw(np.random.default_rng([seed, changes]), parameter)


def _timed(method: Callable, y: np.ndarray) -> Timed:
    started = time.process_time()
    return method(y), time.process_time() - started


def run_peer(name: str) -> None:
    """Print each answer as it comes, since the process may be stopped at any time."""
    import resource

    import fastcpd  # noqa: F401 - so that the first series is not charged for it

    resource.setrlimit(resource.RLIMIT_CPU, (_PEER_SECONDS, _PEER_SECONDS))
    case = CASES[name]

    def method(y: np.ndarray) -> list[int] | None:
        try:
            return peers.fastcpd_family(y, case.family)
        except RuntimeError:
            return None

    for y in _series(case):
        print(json.dumps(_timed(method, y)), flush=True)


def _peer(name: str) -> list[Timed]:
    command = [sys.executable, "-c", f"import benchmarks.families as m; m.run_peer({name!r})"]
    done = subprocess.run(command, cwd=harness.ROOT, stdout=subprocess.PIPE, check=False)
    if done.returncode != -signal.SIGKILL:
        done.check_returncode()
    return [json.loads(line) for line in done.stdout.split(b"\n")[:-1] if _ANSWER.match(line)]


def _scores(answers: list[Timed]) -> list[str]:
    if not answers:
        return ["", "", "", f"none finished in {_PEER_SECONDS} s"]
    breaks, seconds = zip(*answers, strict=True)
    calm, changed = ([found for found in breaks[i::2] if found is not None] for i in (0, 1))
    false = [len(found) > 0 for found in calm]
    right = [len(found) == 1 and abs(found[0] - _BREAK) <= _MARGIN for found in changed]
    shares = [f"{np.mean(x):.1%} of {len(x)}" if x else "" for x in (false, right)]
    return [*shares, str(breaks.count(None)), f"{1000 * np.mean(seconds):,.1f}"]


def _rows(name: str) -> Iterator[list[str]]:
    import jaxseg as js

    case = CASES[name]
    model, series = getattr(js, case.model)(), list(_series(case))

    def method(y: np.ndarray) -> list[int]:
        return js.segment(y, model, progress=False).breaks.tolist()

    # These compile.
    method(series[0]), method(series[1])
    yield [name, f"`{model!r}`", *_scores([_timed(method, y) for y in series])]
    if case.family is not None:
        yield [name, f"fastcpd, {case.family}", *_scores(_peer(name))]


def main(argv: Sequence[str] | None = None) -> None:
    arguments = harness.begin(__doc__, CASES, argv)
    harness.print_table(
        f"Counts, ARMA and GARCH; n = {_N:,}",
        ["Series", "Method", "False break", "Right", "Errors", "CPU ms a series"],
        itertools.chain.from_iterable(map(_rows, arguments.only)),
    )


if __name__ == "__main__":
    main()
