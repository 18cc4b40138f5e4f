"""Other libraries, each as a function from a series to its breaks."""

import math

import numpy as np


def fastcpd(y: np.ndarray, order: int = 2) -> list[int]:
    from fastcpd import detect_ar

    return [int(position) for position in detect_ar(y, order=order).cp_set]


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
