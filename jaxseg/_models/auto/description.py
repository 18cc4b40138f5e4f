"""A description with Gaussian noise, perhaps weighted, and its code length for given breaks."""

import functools
import itertools
import math
from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np
from jaxtyping import Float

from jaxseg._contract.account import USUAL_QUESTIONS, Account
from jaxseg._contract.answer import Curves
from jaxseg._contract.dynamics import Dynamics
from jaxseg._contract.replicas import Replica, linear_replica
from jaxseg._models.auto.costs import Constants, LineCosting, PieceCosting
from jaxseg._models.auto.fitted import Breaks, Details, Fitted, Outline
from jaxseg._models.auto.form import Form, Recipe
from jaxseg._models.auto.own_noise import fit_own
from jaxseg._models.auto.pieces import Freedom, Pieces, SharedNoise
from jaxseg._models.auto.placing import own_profile, shared_profile, under_the_law
from jaxseg._models.auto.shared_noise import fit_lines, fit_shared
from jaxseg._models.auto.transform import Transform, Vector
from jaxseg._models.auto.weights import Law, cluster_variances, fit_law
from jaxseg._search.costs import Costing, Prepared

# Weights and fits alternate until a round gains under this many nats.
_SETTLED_GAIN, _MOST_ROUNDS = 0.3, 10
# The sums of a weighted search grow with the square of its order, so it takes the least of
# these that the fit needs.
_ORDER_LIMITS = (2, 4, 10)
# A line is drawn wherever it explains this share of a segment's variance.
_DRIFT = 0.8


def break_price(n: int, noise: SharedNoise | None = None) -> float:
    return math.log(n) + 1 + (0 if noise is None else noise.level_code)


class Description(NamedTuple):
    form: Form
    freedom: Freedom
    shared_noise: bool = False
    heavy_tails: bool = False
    clusters: bool = False

    def of(self, **changes: object) -> "Description":
        """The same, of the series under these changes to its recipe."""
        return self._replace(form=self.form.but(**changes))

    def judge(self, breaks: Breaks, rival: float = math.inf) -> "Judged":
        """The best parameters for these breaks. It gives up early on beating `rival`."""
        edges = [0, *breaks, len(self.form.z)]
        best = self._given(edges, Law(), None)
        for turn in range(_MOST_ROUNDS if self.heavy_tails or self.clusters else 0):
            floors = best.pieces.by_row(self.form.floor / best.pieces.variances)
            law = fit_law(best.squares, floors, self.heavy_tails, self.clusters, best.law)
            judged = self._given(edges, law, best.pieces)
            gain = math.inf if best.law.weights is None else best.code - judged.code
            best = judged if gain > 0 else best
            if gain < _SETTLED_GAIN or (turn and best.code - 2 * gain > rival):
                break
        return best

    def holding(
        self, edges: Sequence[int], law: Law, noise: SharedNoise | None, max_order: int
    ) -> "Judged":
        if noise is None:
            pieces = fit_own(self.form, edges, law.weights, self.freedom, max_order)
        else:
            pieces = fit_lines(self.form, edges, law.weights, self.freedom, noise)
        return Judged(self, pieces, law, max_order)

    def costs(
        self, weights: Vector | None, noise: SharedNoise | None, max_order: int
    ) -> tuple[Costing, Prepared]:
        form, freedom = self.form, self.freedom
        values = np.empty((len(form.z), 4))
        values[:, 0] = form.z if noise is None else noise.whitened(form) / noise.variance**0.5
        values[:, 1] = 1 if weights is None else weights
        values[:, 2], values[:, 3] = form.noise, freedom.prices(form, noise is not None)
        edge = 0 if noise is None else len(noise.phi)
        forced = bool(freedom.trends), bool(freedom.fresh_starts)
        constants = Constants(
            form.floor, forced[0], freedom.trend_code, edge, forced[1], form.log_span
        )
        costing = PieceCosting(max_order, weights is not None) if noise is None else LineCosting()
        past = form.past[: max_order if noise is None else 0]
        return costing, Prepared(values, np.append(constants, past), np.array(0.0))

    def _given(self, edges: list[int], law: Law, earlier: Pieces | None) -> "Judged":
        form, most = self.form, self.form.max_order
        if self.shared_noise:
            pieces = fit_shared(form, edges, law.weights, self.freedom, earlier)
            return Judged(self, pieces, law, most)
        pieces = fit_own(form, edges, law.weights, self.freedom, most)
        if law.weights is not None:
            most = min([most, *(x for x in _ORDER_LIMITS if x >= pieces.orders.max())])
        return Judged(self, pieces, law, most)


class Judged(Fitted):
    def __init__(self, description: Description, pieces: Pieces, law: Law, max_order: int) -> None:
        self.description, self.pieces, self.law = description, pieces, law
        self.form, self.edges, self.max_order = description.form, pieces.edges, max_order
        self.price = break_price(len(self.form.z), pieces.noise)
        self.code = self.form.code + law.code + pieces.common + float(pieces.costs.sum())
        self.code += (len(self.edges) - 2) * self.price

    @classmethod
    def restored(cls, plain: Description, details: Details, edges: Sequence[int]) -> "Judged":
        form = plain.form
        if (recipe := Recipe.restored(details)).details():
            form = Form(form.y, form.times, form.max_order, recipe)
        law, noise = Law.restored(details), None
        if "shared_variance" in details:
            noise = SharedNoise(details["shared_lags"], float(details["shared_variance"][0]))
        choices = noise is not None, law.degrees is not None, law.clusters is not None
        (max_order,) = details.get("max_order", [form.max_order])
        return Description(form, plain.freedom, *choices).holding(edges, law, noise, int(max_order))

    @functools.cached_property
    def squares(self) -> Vector:
        """The squared residuals, each in units of its segment's variance."""
        return self.pieces.residuals**2 / self.pieces.by_row(self.pieces.variances)

    def words(self) -> list[str]:
        shared = ["noise that the segments share"] * self.description.shared_noise
        return self.form.recipe.words() + self.law.words() + shared

    def shared(self) -> dict[str, float]:
        found = self.form.recipe.shared() | self.law.shared()
        if (noise := self.pieces.noise) is not None:
            found |= {f"ar{lag}": float(phi) for lag, phi in enumerate(noise.phi, start=1)}
            found["sigma"] = self.form.scale * math.sqrt(noise.variance)
        return found

    def details(self) -> Details:
        found = self.form.recipe.details() | self.law.details()
        if (noise := self.pieces.noise) is not None:
            found |= {"shared_lags": noise.phi, "shared_variance": np.array([noise.variance])}
        if self.max_order < self.form.max_order:
            found["max_order"] = np.array([self.max_order])
        return found

    def costs(self) -> tuple[Costing, Prepared]:
        return self.description.costs(self.law.weights, self.pieces.noise, self.max_order)

    def at(self, breaks: Breaks) -> Self:
        edges = [0, *breaks, len(self.form.z)]
        return self.description.holding(edges, self.law, self.pieces.noise, self.max_order)  # type: ignore[return-value]

    def outline(self) -> Outline:
        pieces = self.pieces
        shares = (self.form.code + self.law.code + pieces.common) * pieces.lengths / self.edges[-1]
        return Outline(pieces.costs + shares, pieces.orders, pieces.sloped, pieces.named > 0)

    def predictions(self) -> Vector:
        predicted = self.form.in_input_units(
            self.form.z - self.pieces.residuals + self.form.seasonal
        )
        return np.where(self._is_predicted(), predicted, np.nan)

    def scores(self) -> Vector:
        pieces = self.pieces
        scores = self.law.normal_scores(pieces.residuals / pieces.by_row(pieces.variances) ** 0.5)
        is_measured = self._is_predicted() & pieces.by_row(pieces.variances > self.form.floor)
        return np.where(is_measured, scores, np.nan)

    def curves(self) -> Curves:
        form, pieces = self.form, self.pieces
        level, spread = np.empty((2, len(form.z)))
        # Tails alone weigh a level; a cluster's weights would favour its calm stretches.
        weights = self.law.weights if self.law.clusters is None else None
        for (start, stop), sloped in zip(
            itertools.pairwise(self.edges), pieces.sloped, strict=True
        ):
            z, times = form.z[start:stop], form.times[start:stop]
            w = None if weights is None else weights[start:stop]
            times = times - np.average(times, weights=w)
            time_spread = np.average(times**2, weights=w)
            slope = np.average(times * z, weights=w) / max(time_spread, 1e-300)
            # A drifting random walk has no trend of its own, but a flat line would belie it.
            slope *= sloped or slope**2 * time_spread > _DRIFT * z.var()
            level[start:stop] = np.average(z, weights=w) + slope * times
            spread[start:stop] = np.average((z - level[start:stop]) ** 2, weights=w) ** 0.5
        if self.law.clusters:
            # Only the noise's part of the spread follows the clusters.
            noise = pieces.by_row(pieces.variances)
            swing = cluster_variances(pieces.residuals**2 / noise, self.law.clusters) - 1
            spread = np.sqrt(np.maximum(spread**2 + np.minimum(noise, spread**2) * swing, 0))
        middle = level + form.seasonal
        lines = level, middle, middle - 2 * spread, middle + 2 * spread
        return Curves(*map(form.in_input_units, lines))

    def replica(self) -> Replica:
        form, pieces = self.form, self.pieces
        sigmas, unit = form.scale * np.sqrt(pieces.variances[:, None]), np.eye(1)
        processes = [
            Dynamics(np.zeros(1), unit[:0], -weights[1 : 1 + order, None, None], sigma, unit)
            for weights, order, sigma in zip(pieces.filters, pieces.orders, sigmas, strict=True)
        ]
        values = form.centre + form.scale * (form.z + form.seasonal)
        restore = functools.partial(Transform.inverse, form.recipe.transform)
        residuals, noise = form.scale * pieces.residuals, self.law.noise(self.squares)
        return linear_replica(processes, self.edges, values, residuals, restore, noise)

    def account(self) -> Account:
        return Account(
            questions=USUAL_QUESTIONS if self.pieces.noise is None else ("level", "trend"),
            values=self.form.z[:, None],
            restore=self.form.in_input_units,
            weights=self.law.weights,
            sloped=self.pieces.sloped,
        )

    def profile(self, index: int, low: int, high: int) -> Float[np.ndarray, " place"]:
        span = self.edges[index], low, high, self.edges[index + 2]
        given = self.form, self.description.freedom, self.law.weights
        if self.pieces.noise is None:
            costs = own_profile(*given, self.max_order, *span)
        else:
            costs = shared_profile(*given, self.pieces.noise, *span)
        if self.law.weights is None:
            return costs
        return under_the_law(costs, self.form, self.pieces, self.law, index, low)

    def _is_predicted(self) -> np.ndarray:
        starts, rows = np.array(self.edges[:-1]), np.arange(len(self.form.z))
        return rows >= self.pieces.by_row(
            np.maximum(starts + self.pieces.named, self.pieces.orders)
        )
