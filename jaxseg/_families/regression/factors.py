"""The QR factors of many segments' regressions, which every final fit by least squares starts from.

QR on the observations themselves is more accurate than the search's sums. A segment is padded to
a length that depends on its own alone, so its digits do not depend on what it is stacked with.
"""

import collections
import functools
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float

from jaxseg._families.regression.form import Form

Triangles = Float[np.ndarray, "segment variable variable"]

# Design matrices are factorised about this many rows at a time, so none is ever held whole.
_BLOCK_ROWS = 8192
_SHORTEST_PADDED = 64


class Window(NamedTuple):
    """The rows of a series from `first` to `stop`. Lags before the series are arbitrary."""

    values: Float[np.ndarray, "time *column"]
    first: int
    stop: int


class Factors:
    """The design matrix of each window, and its upper triangular factor.

    The variables are any intercept, the regressors, each lag's channels, and then the responses.
    So the factor of a lower order is a leading block, and one factor serves every order.

    Args:
        windows: The segments.
        form: The regression, whose `max_order` lags are all included.
        yule_walker: Take a segment to equal its mean outside its own rows. Least squares then
            solves the Yule-Walker equations.
    """

    def __init__(self, windows: Sequence[Window], form: Form, yule_walker: bool = False) -> None:
        self.lengths = np.array([window.stop - window.first for window in windows])
        size = form.slopes(form.max_order) + form.channels
        self.triangles: Triangles = np.empty((len(windows), size, size))
        self._groups = []
        for members, padded in _of_like_length(self.lengths + yule_walker * form.max_order):
            group = _Group([windows[index] for index in members], form, padded, yule_walker)
            self.triangles[members] = group.triangles()
            self._groups.append((members, group))

    def residuals(
        self, slopes: Float[np.ndarray, "segment slope channel"]
    ) -> list[Float[np.ndarray, "row channel"]]:
        """Each window's responses, less what these coefficients predict."""
        found = {}
        for members, group in self._groups:
            for index, padded in zip(members, group.residuals(slopes[members]), strict=True):
                found[index] = padded[: self.lengths[index]]
        return [found[index] for index in range(len(found))]


def with_ridge(triangles: Triangles, ridges: Float[np.ndarray, "segment variable"]) -> Triangles:
    """The factors, had these amounts been added to the diagonal of each matrix of products."""
    roots = np.sqrt(ridges)[:, None] * np.eye(ridges.shape[1])
    return upper_factor(np.concatenate([triangles, roots], axis=1))


def upper_factor(matrices: Float[np.ndarray, "segment row column"]) -> Triangles:
    """The R of each QR. NumPy's own mode for that takes as long again on a small matrix."""
    size = matrices.shape[2]
    return np.where(_is_upper(size), np.linalg.qr(matrices, mode="raw")[0].mT[:, :size], 0)


@functools.cache
def _is_upper(size: int) -> Bool[np.ndarray, "row column"]:
    return np.tri(size, dtype=bool).T


def _of_like_length(lengths: np.ndarray) -> Iterator[tuple[list[int], int]]:
    """Groups of windows, each with the length that they are padded to: at most a quarter more."""
    groups = collections.defaultdict(list)
    for index, length in enumerate(lengths.tolist()):
        step = max(_SHORTEST_PADDED, 1 << length.bit_length() >> 3)
        groups[length if length > _BLOCK_ROWS else length + -length % step].append(index)
    for padded, members in groups.items():
        most = max(1, _BLOCK_ROWS // padded)
        for first in range(0, len(members), most):
            yield members[first : first + most], padded


class _Group:
    """Windows of one padded length, each after its lags."""

    def __init__(self, windows: list[Window], form: Form, padded: int, yule_walker: bool) -> None:
        self._yule_walker = yule_walker
        self._form, self._padded, order = form, padded, form.max_order
        self._lengths = np.array([stop - first for _, first, stop in windows])
        self._local = np.zeros((len(windows), form.width, order + padded))
        self._levels, self._means = np.zeros((len(windows), form.width)), np.zeros(0)
        for local, level, (values, first, stop) in zip(
            self._local, self._levels, windows, strict=True
        ):
            past = min(first, order)
            own = local[:, order - past : order + stop - first]
            own[:] = values[first - past : stop].T
            if form.intercept:
                # Centring keeps the digits of a segment that lies far from the series' median.
                # One of its own values will do, and leaves a constant segment exactly zero.
                level[:] = (
                    own[:, past:].mean(axis=1)
                    if yule_walker
                    else own[:, (past + own.shape[1]) // 2]
                )
                own -= level[:, None]

    def triangles(self) -> Triangles:
        form, local, count, yule_walker = (
            self._form,
            self._local,
            len(self._local),
            self._yule_walker,
        )
        c, order, first_regressor = form.channels, form.max_order, int(form.intercept)
        first_lag, size = form.slopes(0), form.slopes(order) + c
        triangles, offsets = np.zeros((count, size, size)), [*reversed(range(order)), order]
        if yule_walker:
            local = local * (np.arange(local.shape[2]) >= order)
            triangles[:, 0, 0] = np.sqrt(self._lengths)
        for start in range(0, self._padded, _BLOCK_ROWS):
            stop = min(start + _BLOCK_ROWS, self._padded)
            # By columns, as LAPACK wants it. The factor so far stands for the earlier rows.
            stack = np.empty((count, size, size + stop - start))
            stack[..., :size], design = triangles.mT, stack[..., size:]
            design[:, :first_regressor] = not yule_walker
            design[:, first_regressor:first_lag] = local[:, c:, order + start : order + stop]
            for place, back in zip(range(first_lag, size, c), offsets, strict=True):
                design[:, place : place + c] = local[:, :c, back + start : back + stop]
            if not yule_walker:
                for own, length in zip(design, self._lengths.tolist(), strict=True):
                    own[:, length - start :] = 0
            triangles = upper_factor(stack.mT)
        if form.intercept:
            self._means = triangles[:, 0, 1:] / triangles[:, :1, 0]
            triangles[:, 0, 1:] += triangles[:, :1, 0] * self._levels[:, form.sources()]
        return triangles

    def residuals(
        self, slopes: Float[np.ndarray, "segment slope channel"]
    ) -> Float[np.ndarray, "segment row channel"]:
        form, local = self._form, self._local
        c, order, first_regressor = form.channels, form.max_order, int(form.intercept)
        residuals = local[:, :c, order:].copy()
        if form.intercept:
            # The intercept of the centred rows, which has lost no digits to their level.
            predicted = (self._means[:, :-c, None] * slopes[:, 1:]).sum(axis=1)
            residuals -= (self._means[:, -c:] - predicted)[..., None]
        if form.width > c:
            residuals -= slopes[:, first_regressor : form.slopes(0)].mT @ local[:, c:, order:]
        lags = slopes[:, form.slopes(0) :].reshape(len(slopes), order, c, c)
        for lag in np.flatnonzero(lags.any(axis=(0, 2, 3))).tolist():
            matrix, past = lags[:, lag].mT, local[:, :c, order - lag - 1 : -lag - 1]
            residuals -= matrix * past if c == 1 else matrix @ past
        return residuals.mT
