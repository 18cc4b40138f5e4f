"""Other libraries, each as a function from a series to its breaks."""

import math
from typing import Any

import numpy as np


def _fastcpd(y: np.ndarray, order: int) -> Any:
    import fastcpd

    if y.ndim > 1:
        return fastcpd.detect_var(y, order=order)
    return fastcpd.detect_ar(y, order=order) if order else fastcpd.detect_mean(y)


def fastcpd(y: np.ndarray, order: int = 2) -> list[int]:
    """Order 0 is its model of a mean under independent noise."""
    return [int(position) for position in _fastcpd(y, order).cp_set]


def fastcpd_family(y: np.ndarray, family: str) -> list[int]:
    """Its binomial and Poisson regressions are given an intercept alone.

    `trim` drops breaks near an end or each other, of which it finds many without.
    """
    import fastcpd

    detect = getattr(fastcpd, f"detect_{family}")
    if family in ("arma", "garch"):
        found = detect(y, order=(1, 1), trim=0.05)
    else:
        found = detect(np.column_stack([y, np.ones(len(y))]), trim=0.05)
    return [int(position) for position in found.cp_set]


def fastcpd_intervals(y: np.ndarray, order: int, true: tuple[int, ...]) -> dict[str, Any]:
    """By its profile likelihood for a mean. For an autoregression it has only a bootstrap."""
    result = _fastcpd(y, order)
    found: dict[str, Any] = {"breaks": [int(position) for position in result.cp_set]}
    if len(result.cp_set) == len(true):
        method = {"method": "bootstrap", "B": 100, "random_state": 0}
        rows = result.confint(level=0.9, **(method if order else {"method": "profile"}))
        low, high = np.array([(row["lower"], row["upper"]) for row in rows], float).T
        found["coverage"] = np.mean((low <= true) & (high >= true))
        found["width"] = np.mean(high - low + 1)
    return found


def skchange(y: np.ndarray) -> list[int]:
    """Its default PELT takes the noise as unit, so the series is scaled by its differences."""
    from skchange.detectors import PELT

    spread = (1.4826 * np.median(np.abs(np.diff(y))) or np.std(np.diff(y))) / math.sqrt(2)
    return PELT().fit_predict(y[:, None] / spread).tolist()


def _pelt(library: object, y: np.ndarray) -> list[int]:
    # The cost is a residual sum of squares and the designs have unit noise, so this is BIC
    # for a position, two lags and an intercept.
    search = library.Pelt(model="ar", params={"order": 2}, min_size=20, jump=1)
    return search.fit(y).predict(pen=4 * math.log(len(y)))[:-1]


def ruptures_rs(y: np.ndarray) -> list[int]:
    import ruptures_rs

    return _pelt(ruptures_rs, y.copy())


def ruptures(y: np.ndarray) -> list[int]:
    import ruptures

    return _pelt(ruptures, y.copy())


def ruptures_mean(y: np.ndarray) -> list[int]:
    """Its kernel search for changes of mean, with BIC at the noise that the differences show."""
    import ruptures

    variance = np.var(np.diff(y)) / 2
    search = ruptures.KernelCPD(kernel="linear", min_size=2).fit(y.copy())
    return search.predict(pen=2 * variance * math.log(len(y)))[:-1]
