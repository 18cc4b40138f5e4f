"""Mean shifts: whiten, search exactly, estimate the noise again, and repeat."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from jaxseg._contract.answer import Answer, Findings, Observed, Solved
from jaxseg._contract.fit import Fit
from jaxseg._drive.alternate import alternate
from jaxseg._drive.requests import Steps, done
from jaxseg._families.levels import noise as noises
from jaxseg._families.levels.noise import ARNoise, Vector
from jaxseg._models.mean_shift import rho as rhos
from jaxseg._models.mean_shift.fit import LevelFit
from jaxseg._models.mean_shift.likelihood import Levels
from jaxseg._models.mean_shift.scaled import Common, Scaled, shared_names
from jaxseg._search.costs import Prepared
from jaxseg._search.counts import BreakPath, Price
from jaxseg._search.rules import Rules
from jaxseg._status import SeriesError

_MOST_REFITS = 10
# The paper's bound on the number of breaks before post-processing.
_MOST_COUNTS = 75
# The contrast is consistent for a penalty of n^-b with any b under one half.
_CONTRAST_EXPONENT = 0.45


class _Found(NamedTuple):
    """The best breaks under one noise, and one set of slopes."""

    criterion: float
    breaks: tuple[int, ...]
    common: Common
    exact: bool = True
    notes: tuple[str, ...] = ()


class LevelSearch(Levels):
    def search(self, observed: Observed, rules: Rules) -> Steps[Answer]:
        return _LevelRun(self, observed, rules).answer()

    def by_count(self, solved: Solved, most: int) -> Steps[list[Answer]]:
        answers = []
        for count in range(most + 1):
            answers.append(
                (yield from self.search(solved.observed, solved.rules.with_count(count)))
            )
        return answers

    def restore(self, solved: Solved) -> Steps[Fit]:
        return done(LevelFit(self, solved))


class _LevelRun(Scaled):
    """The procedure on one series."""

    def __init__(self, levels: Levels, observed: Observed, rules: Rules) -> None:
        super().__init__(levels, observed)
        self.rules = rules
        self.estimated = isinstance(levels.rho, str)

    def answer(self) -> Steps[Answer]:
        slopes = tuple(self.x.first_slopes(self.z).tolist()) if self.levels.slope_names else ()
        noise, raw, notes = self._first_noise(self.net(slopes))
        first = Common(noise, slopes)
        if not self.levels.refit:
            found = yield from self._search(first)
        elif not self.levels.restarts:
            found = yield from self._settle(first, [])
        else:
            # Missing a break inflates rho, which hides more breaks, so begin with too many. Near
            # a unit root false breaks sustain each other likewise, so begin with none as well.
            price = self.rules.price
            eager = yield from self._search(first, price._replace(per_break=price.per_break / 2))
            seen: list[_Found] = []
            for breaks in dict.fromkeys([eager.breaks, ()]):
                yield from self._settle(self._refitted(breaks, first), seen)
            found = min(seen)
        refitted = self.levels.refit and self.estimated
        shared = self._shared(found, None if refitted else raw)
        findings = Findings(found.exact, shared, (() if refitted else notes) + found.notes)
        return Answer(np.array(found.breaks, np.int64), found.criterion, findings)

    def _settle(self, common: Common, seen: list[_Found]) -> Steps[_Found]:
        """Alternate the search and the common estimates, until either comes up a second time."""

        def has_cycled(found: _Found) -> bool:
            seen.append(found)
            return any(found.breaks == earlier.breaks for earlier in seen[:-1])

        last = yield from alternate(
            common,
            self._search,
            lambda held, found: done(self._refitted(found.breaks, held)),
            _MOST_REFITS,
            has_cycled=has_cycled,
            is_settled=lambda last: last.refitted.is_like(last.found.common),
        )
        return last.found

    def _first_noise(self, z: Vector) -> tuple[ARNoise, float | None, tuple[str, ...]]:
        """The noise before any break is known, the formula's raw rho, and any fallback."""
        method, raw = self.levels.rho, None
        notes: tuple[str, ...] = ()
        if isinstance(method, str):
            try:
                raw = rhos.raw_estimate(z, method)
            except SeriesError as error:
                notes = (f"{error.message}; it was taken as 0",)
            phi: tuple[float, ...] = (rhos.to_rho(raw or 0.0, method),)
        else:
            phi = method
        steps = np.diff(ARNoise(phi, 1.0).whitened(z)[len(phi) :])
        # Differences cancel the levels, and their median ignores the few that span a break.
        spread = noises.MAD_TO_SD * rhos.median_size(steps) if len(steps) else 0.0
        return ARNoise(phi, max(float(spread) / math.sqrt(2), math.sqrt(self.floor))), raw, notes

    def _refitted(self, breaks: Sequence[int], common: Common) -> Common:
        edges, order, (noise, slopes) = [0, *breaks, self.n], self.levels.max_order, common
        # Levels, slopes and coefficients each depend a little on the others.
        for turn in range(2):
            if slopes:
                slopes = tuple(self.fit_slopes(edges, noise, slopes).slopes.tolist())
            if slopes or not turn:
                sums = noises.LagSums(self.net(slopes), edges, order)
            if self.estimated:
                gram, _ = sums.about_levels(noise)
                noise = ARNoise(noises.fit_coefficients(gram, sums.rows, self.floor), noise.sigma)
        variance = noise.sigma**2 * sums.about_levels(noise)[1] / self.n
        return Common(noise._replace(sigma=math.sqrt(max(variance, self.floor))), slopes)

    def _search(self, common: Common, price: Price | None = None) -> Steps[_Found]:
        rules, costing, (noise, slopes) = self.rules, self.levels.costing, common
        values, weight = noise.columns(self.net(slopes), costing.edge)
        series = Prepared(values[self.levels.initial_values :], np.array(weight), np.array(0.0))
        units = rules.length * (math.log(noise.sigma) + math.log(self.scale))
        if self.levels.restarts:
            (path,) = yield rules.query(costing, series, price=price or rules.price)
            fixed = self.n / 2 * math.log(2 * math.pi) + noises.code_length(len(noise.phi), self.n)
            fixed += len(slopes) / 2 * math.log(self.n)
            return _Found(
                rules.price.total(path) + fixed + units, tuple(path.breaks.tolist()), common
            )
        found = yield from self._search_across_breaks(series, noise)
        return found._replace(criterion=found.criterion + units)

    def _search_across_breaks(self, series: Prepared, noise: ARNoise) -> Steps[_Found]:
        """The paper's search, which counts the breaks before twins are dropped."""
        rules, twins = self.rules, len(noise.phi) * self.levels.post_process
        n, limit = (
            rules.length,
            rules.max_breaks if rules.n_breaks is None else rules.n_breaks,
        )
        contrast = (
            Price(n ** (1 - _CONTRAST_EXPONENT) / 2) if rules.penalty is None else rules.price
        )
        by_mbic = self.levels.criterion == "mbic" and rules.penalty is None
        most = min(_MOST_COUNTS, n // 2) if limit is None else limit * (twins + 1)
        most = min(most, rules.most_breaks)
        query = rules.query(self.levels.costing, series, price=contrast, n_breaks=None)
        if by_mbic or limit is not None:
            query = query._replace(max_breaks=most, every_count=True)
        paths = yield query

        def candidate(path: BreakPath, twins: int) -> _Found:
            least = n * self.floor / noise.sigma**2
            criterion = _modified_bic(path, n, least) if by_mbic else contrast.total(path)
            kept = drop_twins(path.breaks + self.levels.initial_values, twins)
            capped = limit is None and by_mbic and len(path.breaks) == _MOST_COUNTS
            note = f"the modified BIC took all {_MOST_COUNTS} breaks that it may; raise max_breaks"
            exact = len(kept) == len(path.breaks) and not capped
            return _Found(criterion, kept, Common(noise, ()), exact, (note,) * capped)

        allowed = [
            found
            for found in (candidate(path, twins) for path in paths)
            if limit is None
            or len(found.breaks) == limit
            or (rules.n_breaks is None and len(found.breaks) < limit)
        ]
        return min(allowed) if allowed else candidate(paths[limit or 0], twins=0)

    def _shared(self, found: _Found, raw: float | None) -> dict[str, float]:
        noise, slopes = found.common
        phi, sigma = noise
        shared = {"sigma": sigma * self.scale}
        if raw is not None and isinstance(self.levels.rho, str):
            estimate = rhos.with_uncertainty(raw, self.levels.rho, self.n)
            errors, pvalue = [estimate.stderr], estimate.pvalue
        else:
            # The asymptotic covariance of least squares is the inverse of the noise's own.
            matrix = noise.start(len(phi))[0] * sigma
            errors = (np.linalg.norm(matrix, axis=0) / math.sqrt(self.n)).tolist()
            pvalue = rhos.two_sided(phi[0] / errors[0] if len(phi) > 1 else phi[0] * self.n**0.5)
        for name, value, error in zip(shared_names(len(phi)), phi, errors, strict=True):
            shared |= {name: value, f"{name}_se": error * self.estimated}
        shared |= {"rho_pvalue": pvalue} if self.estimated else {}
        variances = np.diag(self.fit_slopes([0, *found.breaks, self.n], noise, slopes).covariance)
        fits = np.array([slopes, np.sqrt(variances)]) * (self.scale / self.x.scale)
        for name, value, error in zip(self.levels.slope_names, *fits.tolist(), strict=True):
            shared |= {name: value, f"{name}_se": error}
        return shared


def drop_twins(breaks: np.ndarray, order: int) -> tuple[int, ...]:
    """The paper's post-processing: the last of each run of adjacent breaks goes, once a lag."""
    kept = breaks.tolist()
    for _ in range(order):
        gaps = np.diff([-math.inf, *kept, math.inf])
        kept = [
            b
            for b, early, late in zip(kept, gaps, gaps[1:], strict=False)
            if not early <= order < late
        ]
    return tuple(kept)


def _modified_bic(path: BreakPath, n: int, least_squares: float) -> float:
    """Minus the modified BIC. The noise has unit variance here, so the data's units drop out."""
    m = len(path.breaks)
    free, lengths = (n - m + 1) / 2, np.diff([0, *path.breaks, n])
    fit = free * math.log(max(2 * path.cost, least_squares)) - math.lgamma(free)
    return fit + float(np.log(lengths).sum()) / 2 + m * math.log(n)
