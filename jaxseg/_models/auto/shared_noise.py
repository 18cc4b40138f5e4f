"""Levels and lines under one autoregressive noise. The costs are those of `LineCosts`."""

import itertools
import math
from collections.abc import Sequence

import numpy as np
from jaxtyping import Float, Int

from jaxseg._models.auto.costs import ROWS_A_PARAMETER, SETTLED
from jaxseg._models.auto.form import Form
from jaxseg._models.auto.pieces import Freedom, Pieces, SharedNoise, lower_factors, residuals_of
from jaxseg._models.auto.season import clipped
from jaxseg._models.auto.transform import Vector
from jaxseg._search.costs import ridge

Each = Int[np.ndarray, " fit"]


def rough_noise(form: Form) -> SharedNoise:
    """An AR(1) from clipped differences, which breaks hardly disturb."""
    z = form.z
    if len(z) < 2 * SETTLED or not form.max_order:
        return SharedNoise(np.zeros(0), float(form.noise.mean()))
    one, two = (np.mean(clipped(z[lag:] - z[:-lag], 3) ** 2) + form.floor for lag in (1, 2))
    rho = min(max(float(two / one - 1), -0.95), 1)
    return SharedNoise(np.array([rho]), max(float(one) * (1 + rho) / 2, form.floor))


def fit_shared(
    form: Form,
    edges: Sequence[int],
    weights: Vector | None,
    freedom: Freedom,
    earlier: Pieces | None = None,
) -> Pieces:
    """The noise and the segments together. `earlier` is a fit with the same edges."""
    grams, counted = [], 0
    for number, (start, stop) in enumerate(itertools.pairwise(edges)):
        # Lags that reach across a jump say nothing of the noise.
        fresh = earlier.named[number] if earlier else form.prices_at_jumps[start] < math.inf
        first = min(start + form.max_order * bool(fresh), stop - 1)
        part = form.variables[:, first:stop]
        grams.append((part if weights is None else part * weights[first:stop]) @ part.T)
        counted += stop - first
    raw = np.array(grams)
    gram = raw - raw[:, :, :1] * raw[:, :1] / raw[:, :1, :1]
    spreads = np.abs(gram[:, -2, -2]) + ridge(raw[:, -2, -2])
    trends = gram[:, :, -2:-1] * gram[:, -2:-1] / spreads[:, None, None]
    pooled, energy = gram.sum(axis=0), raw[:, -1, -1].sum()
    if earlier:
        sloped = earlier.sloped
    else:
        # A trend that was left out would pass for a unit root, so each is first given the doubt.
        rich = _pooled_noise(pooled - trends.sum(axis=0), energy, counted, form)
        one = np.zeros(len(pooled))
        one[1 : len(rich.phi) + 1], one[-1] = -rich.phi, 1
        gains = trends @ one @ one / (2 * rich.variance)
        sloped = gains > freedom.trend_code + np.log(raw[:, 0, 0] + 1) / 2 * (not freedom.trends)
    noise = _pooled_noise(pooled - trends[sloped].sum(axis=0), energy, counted, form)
    return fit_lines(form, edges, weights, freedom, noise)


def fit_lines(
    form: Form, edges: Sequence[int], weights: Vector | None, freedom: Freedom, noise: SharedNoise
) -> Pieces:
    """Each segment's level or line, with the noise given."""
    n, edge = len(form.z), len(noise.phi)
    starts, stops = np.array(edges[:-1]), np.array(edges[1:])
    cuts = starts.repeat(2)
    cuts[1::2] = firsts = np.minimum(starts + edge, stops - 1)
    sums = np.add.reduceat(line_terms(form, noise, weights), cuts, axis=1).reshape(6, -1, 2)
    sums[..., 0] = sums[..., 0] * (firsts > starts) + sums[..., 1]
    costs, slopes = line_costs(form, freedom, noise, sums, starts, stops)
    numbers, choices = np.arange(len(starts)), costs.argmin(axis=1)
    fresh, sloped = choices // 2, choices % 2 > 0
    weight, total, _, time, _, _ = sums[:, numbers, fresh]
    filters = np.zeros((len(starts), form.max_order + 3))
    filters[:, 1 : edge + 1], filters[:, -1] = -noise.phi, 1
    filters[:, -2] = -slopes[numbers, fresh] * sloped
    filters[:, 0] = -(total + filters[:, -2] * time) / weight
    residuals = residuals_of(form, edges, filters, fresh * edge)
    common = n / 2 * math.log(2 * math.pi * noise.variance) + math.log(max(edge, 1))
    common += (edge + 1) / 2 * math.log(max(n, SETTLED))
    if noise.variance <= form.floor:
        # At the floor a row still costs half a nat, as it does with noise of its own.
        squares = residuals @ (residuals if weights is None else weights * residuals)
        common += max(n - squares / noise.variance, 0) / 2
    orders, variances = np.full(len(starts), edge), np.full(len(starts), noise.variance)
    fitted = variances, costs[numbers, choices], common, residuals, noise
    return Pieces(edges, filters, orders, sloped, fresh * edge, *fitted)


def line_terms(
    form: Form, noise: SharedNoise, weights: Vector | None, rows: slice = slice(None)
) -> Float[np.ndarray, "6 time"]:
    """Weighted: one, the whitened value, its square, the time, their product, the time's square."""
    values, times = noise.whitened(form, rows), form.variables[-2, rows]
    terms = np.empty((6, len(values)))
    terms[0] = 1 if weights is None else weights[rows]
    terms[1], terms[3] = terms[0] * values, terms[0] * times
    terms[2], terms[4], terms[5] = terms[1] * values, terms[1] * times, terms[3] * times
    return terms


def line_costs(
    form: Form,
    freedom: Freedom,
    noise: SharedNoise,
    sums: Float[np.ndarray, "6 fit 2"],
    starts: Each,
    stops: Each,
) -> tuple[Float[np.ndarray, "fit 4"], Float[np.ndarray, "fit 2"]]:
    """The costs of a level and a line, and then of each with a fresh start; and the lines' slopes.

    The sums are those of all a segment's rows, and of those that a fresh start leaves.
    """
    weight, total, energy, time, moment, time_energy = sums
    mean, lift, lengths, edge = total / weight, ridge(time_energy), stops - starts, len(noise.phi)
    squares, cross = energy - mean * total, moment - mean * time
    slopes = cross / np.maximum(time_energy - time * time / weight + lift, lift)
    costs = squares.repeat(2, axis=1)
    costs[:, 1::2] -= slopes * cross
    costs = np.maximum(costs, ridge(2 * energy).repeat(2, axis=1)) / (2 * noise.variance)
    half_log = np.log(np.maximum(lengths, SETTLED))[:, None] / 2
    costs += half_log
    costs[:, 1::2] += half_log + freedom.trend_code
    if freedom.trends:
        costs[:, ::2] = np.inf
    else:
        costs[lengths < freedom.min_size + ROWS_A_PARAMETER, 1::2] = np.inf
    may_name = (lengths > edge) & (edge > 0)
    costs[:, 2:] += np.where(may_name, freedom.prices(form, True)[starts], np.inf)[:, None] * max(
        edge, 1
    )
    if freedom.fresh_starts:
        costs[may_name, :2] = np.inf
    return costs, slopes


def _pooled_noise(
    centred: Float[np.ndarray, "variable variable"], energy: float, rows: int, form: Form
) -> SharedNoise:
    gram = centred[1:-1, 1:-1].copy()
    gram[-1, :-1] = gram[:-1, -1] = centred[-1, 1:-2]
    gram[-1, -1] = centred[-1, -1]
    (factor,) = lower_factors(gram[None], np.full((1, len(gram)), 4 * energy))
    variances = np.maximum((factor[-1, ::-1] ** 2).cumsum()[::-1] / rows, form.floor)
    orders = np.arange(len(gram))
    costs = rows * np.log(variances) + orders * math.log(max(len(form.z), SETTLED))
    best = int((costs / 2 + np.log(np.maximum(orders, 1))).argmin())
    phi = np.linalg.solve(factor[:best, :best].T, factor[-1, :best]) if best else np.zeros(0)
    return SharedNoise(phi, float(variances[best]))
