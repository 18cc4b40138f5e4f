"""A fit with shifts, as users see it: each shift is a break, and begins a segment."""

import bisect
import functools
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from jaxtyping import Float

from jaxseg._contract.account import Account
from jaxseg._contract.choices import Choices
from jaxseg._contract.description import Fitted
from jaxseg._contract.fit import Segments
from jaxseg._contract.profile import Profile
from jaxseg._contract.rows import Vector
from jaxseg._drive.driver import alone
from jaxseg._drive.requests import Steps
from jaxseg._families.gaussian.family import Regressions
from jaxseg._families.gaussian.fit import GaussianFit
from jaxseg._parts.shifts.finding import Shift, total
from jaxseg._parts.shifts.part import Shifts
from jaxseg._search.rules import Rules

# A shift's interval looks this many rows to each side, beyond its own length.
_REACH = 64


class ShiftedFit(GaussianFit):
    """`inner` is the fit to what the shifts leave. A shift beside one of its breaks joins that."""

    is_exact = False

    def __init__(self, inner: GaussianFit, part: Shifts) -> None:
        self.inner, self.part, margin = inner, part, max(inner.family.limits.min_size - 1, 2)
        self._shifts: dict[int, list[Shift]] = {at: [] for at in inner.breaks}
        for shift in part.shifts:
            near = [at for at in inner.breaks if shift.is_near(at, margin)]
            at = min(near, key=lambda at: abs(at - shift.position), default=shift.position)
            self._shifts.setdefault(at, []).append(shift)
        edges = [0, *sorted(self._shifts), inner.rows.n]
        rows = inner.rows._replace(observed=inner.description.source.observed)
        noise_nats = inner.common_nats - rows.nats - rows.weight_nats
        given = inner.description, inner.family, inner.parts, rows, edges
        super().__init__(*given, _divided(inner, edges), noise_nats)
        self.nats = inner.nats

    def details(self) -> dict[str, np.ndarray]:
        return super().details() | {"unshifted_breaks": np.array(self.inner.breaks, np.int64)}

    def inverse(self) -> Callable[[Any], Any]:
        moved = total(self.part.shifts, self.rows.n)
        change = (np.exp(moved), 0.0) if self.part.are_ratios else (1.0, moved)
        return functools.partial(_put_back, super().inverse(), *change)

    def under(self, rules: Rules) -> Steps[Fitted]:
        """The shortest fit that the rules allow, with any number of the largest shifts."""
        most = rules.max_breaks if rules.n_breaks is None else rules.n_breaks
        if most is None or rules.allows(len(self.breaks)):
            return self
        ranked, fits = sorted(self.part.shifts, key=lambda one: -abs(one.size)), []
        for count in range(min(len(ranked), most) + 1):
            left = {"max_breaks" if rules.n_breaks is None else "n_breaks": most - count}
            fit = yield from self._with_only(ranked[:count], self.inner.breaks)
            fits.append(reported((yield from fit.under(rules._replace(**left)))))
        return min((fit for fit in fits if rules.allows(len(fit.breaks))), key=lambda fit: fit.nats)

    def by_count(self, rules: Rules, most: int) -> Steps[list[Fitted]]:
        fits = []
        for count in range(most + 1):
            fits.append((yield from self.under(rules.with_count(count))))
        return fits

    def costs(self) -> None:  # type: ignore[override]
        """No one search gives both the shifts and the other breaks."""
        return None

    def merged_costs(self, segments: Segments) -> Steps[Float[np.ndarray, " break"]]:
        inner, price = self.inner, self.family.price
        merged, own = (
            (yield from inner.merged_costs((yield from inner.segments()))),
            inner.outline(),
        )
        rises = dict(
            zip(inner.breaks, merged - own.costs[:-1] - own.costs[1:] - price, strict=True)
        )
        for at, shifts in self._shifts.items():
            if shifts:
                kept = [one for one in self.part.shifts if one not in shifts]
                without = yield from self._with_only(kept, [x for x in inner.breaks if x != at])
                rises[at] = without.nats - self.nats
        costs = self.outline().costs
        return np.array([rises[at] for at in self.breaks]) + costs[:-1] + costs[1:] + price

    def account(self, segments: Segments) -> Account:
        """The values have every shift made abrupt, so that no ramp blurs a level."""
        abrupt = [Shift(at, 1, one.size) for at, own in self._shifts.items() for one in own]
        values = self.part.only(abrupt).put_back(self.inner.in_input_units(self.rows.values))
        is_shift = np.array([[at not in self.inner.breaks] for at in self.breaks])
        return (
            super()
            .account(segments)
            ._replace(
                changed={"level": is_shift},
                values=values[:, None],
                restore=np.asarray,
                durations=[
                    max((x.length for x in self._shifts[at]), default=1) for at in self.breaks
                ],
            )
        )

    def chances(self, temperature: float) -> Vector:
        """Each break's own probabilities, with the number of breaks taken as right."""
        chances, least = np.zeros(self.rows.n), self.family.limits.min_size
        for index, at in enumerate(self.breaks):
            low = max(self.edges[index] + least, at - 4 * _REACH)
            high = min(self.edges[index + 2] - least, at + 4 * _REACH)
            nats = alone(self.profile(index, low, high))
            mass = np.exp((nats.min() - nats) / max(temperature, 1e-9))
            chances[low : high + 1] += mass / mass.sum()
        return chances

    def profile(self, index: int, low: int, high: int) -> Steps[Profile]:
        at, places = self.breaks[index], np.arange(low, high + 1)
        if shifts := self._shifts[at]:
            return self._moved(max(shifts, key=lambda one: abs(one.size)), places - at, index)
        return (yield from self.inner.profile(self.inner.breaks.index(at), low, high))

    def _moved(self, shift: Shift, moves: np.ndarray, index: int) -> Profile:
        """The code length with the shift moved by each of these, and all else held."""
        own, n, reach = self.regressions, self.rows.n, _REACH + min(shift.length, 4 * _REACH)
        taps = np.append(1, own.filters[index + 1, 1 : 1 + own.orders[index + 1]])
        first, stop = max(shift.start - reach, 0), min(sum(shift[:2]) + reach + len(taps), n)
        # The size on the scale of the fit, which a transform may have changed.
        level = self.inner.rows.observed[first:stop]
        level = np.log(level) if self.part.are_ratios else level
        slope = (self.rows.values + self.rows.offset)[first:stop].std() / (level.std() + 1e-300)
        rows, nats = np.arange(first, stop), np.full(len(moves), np.inf)
        residuals, variances = own.residuals[rows], self.variances[rows]
        for place in np.flatnonzero(np.abs(moves) <= reach):
            ramps = np.clip((rows - shift.start + 1 - [[0], [moves[place]]]) / shift.length, 0, 1)
            errors = np.convolve(slope * shift.size * (ramps[0] - ramps[1]), taps)[: len(rows)]
            nats[place] = self._deviances((residuals + errors) ** 2 / variances)[1].sum() / 2
        return nats

    def _with_only(self, shifts: list[Shift], breaks: Sequence[int]) -> Steps[GaussianFit]:
        """The inner fit with fewer shifts, and every other part found again."""
        old = self.inner.description
        others = [part for part in old.parts if part is not self.part]
        fewer = [self.part.only(shifts)] * bool(shifts)
        return (
            yield from (yield from old.found_again(fewer, others, Choices())).fit(tuple(breaks))
        )


def reported(fit: Fitted) -> Fitted:
    """The fit with any shifts among its breaks."""
    part = fit.description.part(Shifts)
    return ShiftedFit(fit, part) if part and isinstance(fit, GaussianFit) else fit


def _put_back(inverse: Callable[[Any], Any] | None, factor: Any, term: Any, values: Any) -> Any:
    return (inverse(values) if inverse else values) * factor + term


def _divided(fit: GaussianFit, edges: Sequence[int]) -> Regressions:
    """The fit's segments, cut at more edges. The pieces share their estimates and their cost."""
    whole = [bisect.bisect(fit.edges, start) - 1 for start in edges[:-1]]
    residuals, estimates, counts = fit.regressions
    estimates, counts, lengths = estimates[whole], counts[whole], np.diff(edges)
    estimates[:, -1] *= lengths / counts[:, 3]
    counts[:, 2], counts[:, 3] = counts[:, 2] * np.isin(edges[:-1], fit.edges), lengths
    return Regressions(residuals, estimates, counts)
