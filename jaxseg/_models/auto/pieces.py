"""Segments fitted on the host by weighted least squares, with noise of their own or shared."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int

from jaxseg._models.auto.form import Form
from jaxseg._models.auto.transform import Vector
from jaxseg._search.costs import ridge

Grams = Float[np.ndarray, "fit variable variable"]

# A level costs this much more than a parameter, and at most as if the noise had this pull to it.
_LEVEL_CODE, _LEAST_PULL = 0.5, 0.05


class Freedom(NamedTuple):
    """What a segment may do. None leaves it to the code length."""

    n: int
    min_size: int
    trends: bool | None = None
    fresh_starts: bool | None = None

    @property
    def trend_code(self) -> float:
        """As much as a position, so that neither a trend nor a step is favoured."""
        return math.log(self.n) if self.trends is None else 0.0 if self.trends else math.inf

    def prices(self, form: Form, shared: bool) -> Vector:
        """With noise of its own a segment starts afresh only at a jump, which saves many fits."""
        if self.fresh_starts is False:
            return np.full(len(form.z), np.inf)
        if self.fresh_starts:
            return form.prices
        return form.prices_but_before_jumps if shared else form.prices_at_jumps


class SharedNoise(NamedTuple):
    phi: Float[np.ndarray, " lag"]
    variance: float

    @property
    def level_code(self) -> float:
        """What a level costs beyond half a log. The further the noise wanders, the more it does."""
        return _LEVEL_CODE - math.log(min(max(1 - float(self.phi.sum()), _LEAST_PULL), 1))

    def whitened(self, form: Form, rows: slice = slice(None)) -> Vector:
        return form.z[rows] - self.phi @ form.variables[1 : len(self.phi) + 1, rows]


class Pieces(NamedTuple):
    """The fitted segments.

    Attributes:
        filters: What turns the form's variables into each segment's residuals.
        named: How many values each names at its start.
        costs: Each one's own.
        common: The rest of the code length: that of a shared noise.
        residuals: Zero for a value that was named.
    """

    edges: Sequence[int]
    filters: Float[np.ndarray, "segment variable"]
    orders: Int[np.ndarray, " segment"]
    sloped: Bool[np.ndarray, " segment"]
    named: Int[np.ndarray, " segment"]
    variances: Float[np.ndarray, " segment"]
    costs: Float[np.ndarray, " segment"]
    common: float
    residuals: Vector
    noise: SharedNoise | None = None

    @property
    def lengths(self) -> Int[np.ndarray, " segment"]:
        return np.subtract(self.edges[1:], self.edges[:-1])

    def by_row(self, values: np.ndarray) -> np.ndarray:
        return values.repeat(self.lengths)


def lower_factors(grams: Grams, energies: np.ndarray | None = None) -> Grams:
    """The Cholesky factors, with a ridge for these energies. By default it is the search's."""
    side = grams.shape[1]
    if energies is None:
        own = grams.reshape(len(grams), -1)[:, :: side + 1]
        energies = own + own[:, -1:]
        energies[:, 0], energies[:, -2] = 0, own[:, -2]
    lifts = ridge(energies)
    for _ in range(16):
        try:
            return np.linalg.cholesky(grams + lifts[:, :, None] * np.eye(side))
        except np.linalg.LinAlgError:
            # The search's sums are exact, and these can round by more than its ridge.
            lifts *= 16
    raise AssertionError("sums of products of finite values have a factor")


def residuals_of(
    form: Form, edges: Sequence[int], filters: np.ndarray, named: np.ndarray
) -> Vector:
    residuals = np.zeros(len(form.z))
    for first, stop, one in zip((named + edges[:-1]).tolist(), edges[1:], filters, strict=True):
        residuals[first:stop] = one @ form.variables[:, first:stop]
    return residuals
