"""Parameters, standard errors and residuals of the chosen AR segments, many at a time.

Works by QR on the observations themselves, which is more accurate than the search's sums.
"""

import math
from collections.abc import Iterator, Sequence

import numpy as np
from jaxtyping import Float
from numpy.lib.stride_tricks import sliding_window_view

from jaxseg._contract.answer import Segment
from jaxseg._families.autoregression.closed_form import Span, shortest_length
from jaxseg._families.autoregression.criterion import order_penalty
from jaxseg._search.costs import ridge

# Design matrices are factorised about this many rows at a time, so none is ever held whole.
_BLOCK_ROWS = 8192


def parameter_names(order: int) -> list[str]:
    return ["intercept", *(f"ar{lag}" for lag in range(1, order + 1)), "sigma"]


def fit_segments(
    spans: Sequence[Span], max_order: int, yule_walker: bool, min_order: int
) -> list[Segment]:
    fitted: dict[int, Segment] = {}
    for members in _of_similar_length(spans):
        group = _Regressions([spans[index] for index in members], max_order, yule_walker)
        fitted.update(zip(members, group.segments(min_order), strict=True))
    return [fitted[index] for index in range(len(spans))]


def _of_similar_length(spans: Sequence[Span]) -> Iterator[list[int]]:
    lengths = [span.stop - span.start for span in spans]
    members: list[int] = []
    for index in sorted(range(len(spans)), key=lengths.__getitem__):
        if members and (len(members) + 1) * lengths[index] > _BLOCK_ROWS:
            yield members
            members = []
        members.append(index)
    if members:
        yield members


class _Regressions:
    """Segments padded to one length. Columns are lags 1 to `max_order`, then the response."""

    def __init__(self, spans: list[Span], max_order: int, yule_walker: bool) -> None:
        self.spans, self.max_order = spans, max_order
        self.firsts = [span.start if yule_walker else max(span.start, max_order) for span in spans]
        self.lengths = np.array([span.stop for span in spans]) - self.firsts
        self.columns = [*range(max_order - 1, -1, -1), max_order]

        # Centring each segment keeps the digits of one that lies far from the series' median.
        self.levels = np.empty(len(spans))
        local = np.zeros((len(spans), self.lengths.max() + 2 * max_order))
        for row, (span, first) in enumerate(zip(spans, self.firsts, strict=True)):
            z, past = np.asarray(span.series.values), min(first, max_order)
            self.levels[row] = level = z[first : span.stop].sum() / (span.stop - first)
            local[row, max_order - past : max_order + span.stop - first] = (
                z[first - past : span.stop] - level
            )
        self.windows = sliding_window_view(local, max_order + 1, axis=1)

        if yule_walker:
            # Least squares on a segment padded with zeros solves the Yule-Walker equations.
            padded = local * (np.arange(local.shape[1]) >= max_order)
            self.means = np.zeros((len(spans), max_order + 1))
            windows = sliding_window_view(padded, max_order + 1, axis=1)
            self.triangle = self._factorise(windows, self.lengths + max_order)
        else:
            live = np.arange(self.windows.shape[1]) < self.lengths[:, None]
            totals = np.einsum("sr,srj->sj", live.astype(float), self.windows)
            self.means = totals[:, self.columns] / self.lengths[:, None]
            self.triangle = self._factorise(self.windows, self.lengths)

    def _factorise(self, windows: np.ndarray, rows: np.ndarray) -> Float[np.ndarray, "segment k k"]:
        """The R of each centred design, with the ridge that the search used."""
        identity = np.eye(self.max_order + 1)
        triangle = np.zeros((len(rows), *identity.shape))
        for first in range(0, windows.shape[1], _BLOCK_ROWS):
            block = windows[:, first : first + _BLOCK_ROWS][..., self.columns] - self.means[:, None]
            block[first + np.arange(block.shape[1]) >= rows[:, None]] = 0
            triangle = _upper_factor(triangle, block)
        energies = np.sum(triangle**2, axis=1)
        energies += self.lengths[:, None] * (self.levels[:, None] + self.means) ** 2
        lifts = np.sqrt(ridge(energies + energies[:, -1:]))
        return _upper_factor(triangle, lifts[:, None] * identity)

    def segments(self, min_order: int) -> Iterator[Segment]:
        series = [span.series for span in self.spans]
        centre, scale, floor = np.array([(s.centre, s.scale, s.floor) for s in series]).T
        min_size = np.array([span.min_size for span in self.spans])[:, None]
        rows, length = np.arange(len(self.spans)), self.lengths[:, None]

        orders = np.arange(self.max_order + 1)
        variances = np.cumsum(self.triangle[:, ::-1, -1] ** 2, axis=1)[:, ::-1] / length
        floored = np.maximum(variances, floor[:, None])
        costs = order_penalty(orders, length) + length / 2 * np.log(2 * math.pi * floored)
        allowed = (shortest_length(orders - min_order, min_size) <= length) & (orders >= min_order)
        order = np.where(allowed, costs, np.inf).argmin(axis=1)
        cost = costs[rows, order] + self.lengths * np.log(scale)
        sd, at_floor = np.sqrt(floored[rows, order]), variances[rows, order] < floor

        # The leading block of a triangle's inverse is the inverse of its leading block.
        used = orders[None, None, :-1] < order[:, None, None]
        inverse = np.where(used, np.linalg.inv(self.triangle[:, :-1, :-1]), 0)
        slopes = np.einsum("sij,sj->si", inverse, self.triangle[:, :-1, -1])
        slope_errors = sd[:, None] * np.linalg.norm(inverse, axis=2)
        weights = np.column_stack([-slopes, np.ones(len(rows))])

        # Kept in units of the scale until the end, where squares could overflow.
        means = (centre / scale + self.levels)[:, None] + self.means
        leverage = np.sum(np.einsum("si,sij->sj", means[:, :-1], inverse) ** 2, axis=1)
        sigma = scale * sd
        estimates = np.column_stack([scale * np.sum(weights * means, axis=1), slopes, sigma])
        errors = np.column_stack(
            [
                sigma * np.sqrt(1 / self.lengths + leverage),
                slope_errors,
                sigma / np.sqrt(2 * self.lengths),
            ]
        )
        innovations = np.einsum("srj,sj->sr", self.windows, weights[:, self.columns])
        innovations -= np.sum(weights * self.means, axis=1)[:, None]
        innovations *= scale[:, None]

        rest = (order, estimates, errors, cost, at_floor)
        for span, first, own, p, estimate, error, paid, is_flat in zip(
            self.spans, self.firsts, innovations, *(column.tolist() for column in rest), strict=True
        ):
            predicted, names = max(first, p), parameter_names(p)
            residuals = np.full(span.stop - span.start, np.nan)
            residuals[predicted - span.start :] = own[predicted - first : span.stop - first]
            del estimate[p + 1 : -1], error[p + 1 : -1]
            yield Segment(
                start=span.start,
                stop=span.stop,
                order=p,
                params=dict(zip(names, estimate, strict=True)),
                stderr=dict(zip(names, error, strict=True)),
                cost=paid,
                residuals=residuals,
                at_floor=is_flat,
            )


def _upper_factor(*blocks: np.ndarray) -> np.ndarray:
    return np.asarray(np.linalg.qr(np.concatenate(blocks, axis=1), mode="r"))
