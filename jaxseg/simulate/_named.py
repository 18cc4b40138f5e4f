"""The designs of the papers, and the usual tests of a piecewise autoregression."""

import difflib
import inspect
import itertools
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from jaxseg._status import between, whole_number
from jaxseg.simulate._design import Design, mean_shift
from jaxseg.simulate._everyday import everyday
from jaxseg.simulate._processes import ARMA, GARCH, SV, VAR, Process


def _stretched(regimes: Sequence[Process], breaks: Sequence[int], usual: int = 1024) -> Callable:
    def build(n: int = usual, noise: Any = "gaussian") -> Design:
        return Design(regimes, [position * n // usual for position in breaks], n, noise=noise)

    return build


def _ar1(*coefficients: float) -> list[ARMA]:
    return [ARMA(phi) for phi in coefficients]


def _stationary(n: int = 100, phi: float = 0.0, noise: Any = "gaussian") -> Design:
    return Design(ARMA(phi), n=n, noise=noise)


def _many_breaks(n: int = 10_000, every: int = 500, noise: Any = "gaussian") -> Design:
    every = whole_number("every", every, 1)
    breaks, cycle = range(every, n, every), [ARMA(0.9), ARMA((1.32, -0.81)), ARMA(-0.4)]
    regimes = list(itertools.islice(itertools.cycle(cycle), len(breaks) + 1))
    return Design(regimes, breaks, n, noise=noise)


def _mean_shift(
    n: int = 1600, rho: Any = 0.6, sigma: float = 0.5, noise: Any = "gaussian"
) -> Design:
    breaks = [n * share // 36 for share in (5, 7, 16, 20, 27, 33)]
    return mean_shift([0, 1, 0, 1, 0, 1, 0], breaks, n, rho, sigma, noise=noise)


def _halves(before: Process, after: Process, changes: bool, n: int, noise: Any) -> Design:
    if not changes:
        return Design(before, n=n, noise=noise)
    return Design([before, after], [n // 2], n, noise=noise)


def _var(n: int = 1000, delta: float = 0.15, channels: int = 4, noise: Any = "gaussian") -> Design:
    delta = between("delta", delta, -np.inf, np.inf)
    first = 0.1 * np.eye(whole_number("channels", channels, 1))
    return _halves(VAR(first), VAR(first + delta), delta != 0, n, noise)


def _sv(n: int = 1000, delta: float = 0.6, channels: int = 4, noise: Any = "gaussian") -> Design:
    delta = between("delta", delta, -np.inf, np.inf)
    first = np.full((whole_number("channels", channels, 1), channels), -0.8 / channels)
    # The paper's scale is exp(h) / 2 with unit shocks to h.
    before, after = (SV(phi, 2.0, 0.5) for phi in (first, first + delta * np.eye(channels)))
    return _halves(before, after, delta != 0, n, noise)


def _catalogue() -> dict[str, Callable[..., Design]]:
    garch = [GARCH(omega, (0.06, 0.13), (0.33, 0.18)) for omega in (1.2, 0.5)]
    return {
        "dyadic": _stretched([ARMA(0.9), ARMA((1.69, -0.81)), ARMA((1.32, -0.81))], [512, 768]),
        "short": _stretched(_ar1(0.75, -0.5), [50]),
        "arma": _stretched([ARMA(-0.9, 0.7), ARMA(0.9), ARMA(ma=-0.7)], [512, 768]),
        "ma1": _stretched([ARMA(ma=0.9), ARMA(ma=-0.9)], [400], 1000),
        "flips": _stretched(_ar1(0.4, -0.6, 0.5), [400, 612]),
        "variance": _stretched([ARMA(0.5, sigma=sigma) for sigma in (1, 2, 1)], [400, 750]),
        "persistence": _stretched(_ar1(0.5, 0.9, 0.3), [400, 750]),
        "none": _stretched(_ar1(0.7), []),
        "near_unit_root": _stretched(_ar1(0.99), []),
        "many_breaks": _many_breaks,
        "garch": _stretched([GARCH(1.2, 0.06, 0.84), *garch], [300, 800], 900),
        "ar1": _stationary,
        "mean_shift": _mean_shift,
        "var": _var,
        "sv": _sv,
        **everyday(),
    }


def names() -> list[str]:
    """The names that `design` knows."""
    return list(_catalogue())


def design(name: str, **options: Any) -> Design:
    """A design by name.

    Args:
        name: One of `names()`.
        **options: Every design takes `n`, which stretches it, and `noise`. Besides, `"ar1"` takes
            `phi`; `"many_breaks"` takes `every`; `"mean_shift"` takes `rho` and `sigma`; and
            `"var"` and `"sv"` take `delta` and `channels`.
    """
    catalogue = _catalogue()
    key = str(name).replace(" ", "_").replace("-", "_")
    if key not in catalogue:
        close = difflib.get_close_matches(key, catalogue, n=1)
        hint = f"did you mean {close[0]!r}?" if close else f"there are {', '.join(catalogue)}"
        raise ValueError(f"no design is named {name!r}; {hint}")
    allowed = list(inspect.signature(catalogue[key]).parameters)
    for option in set(options) - set(allowed):
        raise ValueError(f"the design {key!r} takes {', '.join(allowed)}, and not {option}")
    if "n" in options:
        whole_number("n", options["n"], 1, 20_000_000)
    return catalogue[key](**options)
