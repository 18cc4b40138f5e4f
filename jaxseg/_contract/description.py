"""A description of a series: parts that all segments share, and a family for each segment.

Parts turn the input into `Rows`, and the family cuts those into segments. The length of the whole,
in nats, is what the default minimises.
"""

import abc
import math
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from typing import Any, ClassVar, Generic, NamedTuple, Self, TypeVar

import numpy as np
from jaxtyping import Bool, Float, Int

from jaxseg._contract.answer import Curves
from jaxseg._contract.choices import Choices, SegmentLimits
from jaxseg._contract.fit import BreakErrors, Fit, Segments
from jaxseg._contract.profile import likely_errors
from jaxseg._contract.rows import Rows, Vector
from jaxseg._drive.alternate import Round, alternate
from jaxseg._drive.requests import Steps, done
from jaxseg._search.costs import Costing, Prepared
from jaxseg._search.counts import Price
from jaxseg._search.queries import Query
from jaxseg._search.rules import Rules

Breaks = tuple[int, ...]
# The arrays that a result keeps, by the names that are stored in users' files.
Details = Mapping[str, np.ndarray]
# A key that is a name and a position stands for one element of such an array.
Stored = dict[str | tuple[str, int], Any]
Starts = Callable[[Any], Steps[list[Breaks]]]
P = TypeVar("P", bound="Part")
F = TypeVar("F", bound="Fitted")

# A search gives the optimum at each of these multiples of the price of a break.
BOTH_WAYS = (0.5, 1, 2, 4)
# Weights and segments alternate until a round gains under this many nats.
_SETTLED_GAIN, _MOST_ROUNDS = 0.3, 10


class Part(abc.ABC):
    """One thing that all segments share. An instance holds its estimates, and never changes.

    Attributes:
        switch: The argument of `Auto` that forces or forbids it.
        stage: Parts are applied in this order, the lowest first.
        rank: Its place in the result's sentence and in `shared`.
        depends_on_scale: Whether it must be found again on a new scale, by `carried_to`.
        is_refitted: Whether it is estimated afresh for each set of breaks. If so, it starts with
            no estimates, and `refit` gives them.
        is_weighting: Whether its estimates come from the residuals, so that fits must alternate.
        absorbs_outliers: Whether it is there for wild values, so normal scores can replace it.
    """

    switch: ClassVar[str] = ""
    stage: ClassVar[int]
    rank: ClassVar[int]
    depends_on_scale: ClassVar[bool] = False
    is_refitted: ClassVar[bool] = False
    is_weighting: ClassVar[bool] = False
    absorbs_outliers: ClassVar[bool] = False

    @classmethod
    def propose(cls, chooser: "Chooser[Any]") -> Steps[None]:
        """Have the chooser consider its best description with this part added or changed."""
        return done(None)

    @abc.abstractmethod
    def apply(self, rows: Rows) -> Steps[Rows]:
        """The rows with this part taken out, and its price added."""

    @abc.abstractmethod
    def stored(self) -> Stored:
        """All that a result must keep of this part."""

    @classmethod
    @abc.abstractmethod
    def restored(cls, details: Details) -> Self | None:
        """The part that a result kept, or None if it had none of this kind."""

    @classmethod
    def is_open(cls, choices: Choices) -> bool:
        """Whether the user has left this part anything to propose."""
        return choices.given(cls.switch) is None

    @classmethod
    def forced(cls, description: "Description", choices: Choices) -> Steps["Description"]:
        """The description with this part, whatever that costs."""
        return description.with_part(cls())

    def refit(
        self, rows: Rows, edges: Sequence[int], earlier: Any, limits: SegmentLimits
    ) -> Steps[Self]:
        """New estimates, given the earlier parts' rows and the last fit at these edges, if any."""
        return done(self)

    def carried_to(self, description: "Description", choices: Choices) -> Steps["Description"]:
        """For a part that depends on the scale: find it again on another scale."""
        raise NotImplementedError

    def family(self, family: Any) -> "Family":
        """The family of the segments under this part."""
        return family

    def inverse(self) -> Callable[[Any], Any] | None:
        """What undoes this part's change of scale, if it made one, in NumPy or JAX values.

        It is a function of plain arrays, so that a study's checkpoint can tell designs apart.
        """
        return None

    def outliers(self, rows: Rows) -> Int[np.ndarray, " row"] | None:
        """The rows that this part accounts for, so that no break need isolate them."""
        return None

    def words(self) -> list[str]:
        """What the result's sentence calls this part."""
        return []

    def shared(self, rows: Rows) -> dict[str, float]:
        """The estimates that people read in the result's `shared`."""
        return {}


class Family(abc.ABC):
    """What one segment is, given all that the segments share."""

    limits: SegmentLimits

    @abc.abstractmethod
    def costs(self, rows: Rows) -> tuple[Costing, Prepared]:
        """The cost of any segment, for a search."""

    @abc.abstractmethod
    def fit(
        self, description: "Description", parts: Sequence[Part], rows: Rows, edges: Sequence[int]
    ) -> Steps[Any]:
        """The `Fitted` for these edges. The parts hold their estimates, and gave the rows."""

    @property
    def price(self) -> float:
        """The nats for one break."""
        return math.log(self.limits.n) + 1

    def words(self) -> list[str]:
        return []

    def stored(self) -> Stored:
        return {}

    def search(self, rows: Rows, multiples: tuple[float, ...] = BOTH_WAYS) -> Steps[list[Breaks]]:
        """The optimal breaks at each multiple of the price, from one sweep."""
        n, min_size = self.limits[:2]
        if n < 2 * min_size:
            return [()] * len(multiples)
        paths = yield Query(*self.costs(rows), n, min_size, Price(self.price), multiples=multiples)
        return [tuple(path.breaks.tolist()) for path in paths]


class Description:
    """A family and parts, for one series. It has no breaks yet.

    Two are equal if they share their very rows, and would refit the same kinds of part.

    Attributes:
        source: The rows before any part.
        rows: The rows after the parts that are not refitted.
    """

    def __init__(self, family: Family, *stages: Rows, parts: Sequence[Part] = ()) -> None:
        self.family, self.parts, self._stages = family, parts, stages
        self.source, self.rows = stages[0], stages[-1]
        self._refitted = [part for part in parts if part.is_refitted]
        self._key = id(self.rows), *map(type, self._refitted)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Description) and self._key == other._key

    def __hash__(self) -> int:
        return hash(self._key)

    def part(self, kind: type[P]) -> P | None:
        return next((part for part in self.parts if isinstance(part, kind)), None)

    def with_part(self, new: Part) -> Steps["Description"]:
        """This description with the new part, in place of any of its stage."""
        return self.with_parts([new, *(part for part in self.parts if part.stage != new.stage)])

    def without(self, kind: type[Part]) -> Steps["Description"]:
        return self.with_parts(part for part in self.parts if not isinstance(part, kind))

    def toggled(self, kind: type[Part]) -> Steps["Description"]:
        """This description without a part of this kind if it has one, and otherwise with one."""
        return self.without(kind) if self.part(kind) else self.with_part(kind())

    def with_parts(self, parts: Iterable[Part]) -> Steps["Description"]:
        """A description of this series under other parts. Unchanged stages are reused."""
        ordered, stages = sorted(parts, key=lambda part: part.stage), list(self._stages)
        old, new = ([x for x in listed if not x.is_refitted] for listed in (self.parts, ordered))
        if old != new:
            kept = 0
            while kept < min(len(old), len(new)) and old[kept] is new[kept]:
                kept += 1
            # The copy tells this description from an earlier one that had the same parts.
            stages[kept:] = [stages[kept]._replace()]
            for part in new[kept:]:
                stages.append((yield from part.apply(stages[-1])))
        return Description(self.family, *stages, parts=ordered)

    def found_again(
        self, given: Sequence[Part], others: Sequence[Part], choices: Choices
    ) -> Steps["Description"]:
        """The series under parts that change its scale, with the others found again to suit."""
        kept = (part for part in others if not part.depends_on_scale)
        description = yield from self.with_parts([*given, *kept])
        for part in others:
            if part.depends_on_scale:
                description = yield from part.carried_to(description, choices)
        return description

    def fit(self, breaks: Breaks, rival: float = math.inf) -> Steps[Any]:
        """The `Fitted` with the best estimates for these breaks.

        It gives up early if it cannot get under `rival` nats.
        """
        edges = [0, *breaks, self.rows.n]
        first = yield from self._fit_held(edges, *(yield from self._held(edges, None)))
        if not any(part.is_weighting for part in self._refitted):
            return first

        def shorter(best: Fitted, held: tuple[Sequence[Part], Rows]) -> Steps[Fitted]:
            new = yield from self._fit_held(edges, *held)
            # The first fit has no weights, so it is not one of this description.
            return new if best is first or new.nats < best.nats else best

        def is_settled(last: Round[Fitted, Any]) -> bool:
            gain = math.inf if last.held is first else last.held.nats - last.refitted.nats
            return gain < _SETTLED_GAIN or last.refitted.nats - 2 * gain > rival

        last = yield from alternate(
            first, lambda fit: self._held(edges, fit), shorter, _MOST_ROUNDS, is_settled=is_settled
        )
        return last.refitted

    def restore(self, edges: Sequence[int]) -> Steps[Any]:
        """The `Fitted` for parts that hold their estimates already."""
        rows = self.rows
        for part in self._refitted:
            rows = yield from part.apply(rows)
        return (yield from self._fit_held(edges, self.parts, rows))

    def _held(
        self, edges: Sequence[int], earlier: "Fitted | None"
    ) -> Steps[tuple[Sequence[Part], Rows]]:
        """The parts with new estimates, and the rows that they give."""
        parts, rows = [], self.rows
        for part in earlier.parts if earlier else self.parts:
            if part.is_refitted:
                part = yield from part.refit(rows, edges, earlier, self.family.limits)
                rows = yield from part.apply(rows)
            parts.append(part)
        return parts, rows

    def _fit_held(self, edges: Sequence[int], parts: Sequence[Part], rows: Rows) -> Steps[Any]:
        family = self.family
        for part in parts:
            family = part.family(family)
        return family.fit(self, parts, rows, edges)


class Outline(NamedTuple):
    """Each segment's term in the criterion, order, and whether it has a trend or starts afresh."""

    costs: Float[np.ndarray, " segment"]
    orders: Int[np.ndarray, " segment"]
    sloped: Bool[np.ndarray, " segment"]
    fresh: Bool[np.ndarray, " segment"]


class Fitted(Fit):
    """A description with its breaks and all its estimates.

    Attributes:
        family: The description's family, with what its parts set in it.
        parts: The description's parts, with their estimates.
        rows: What those parts make of the series.
        nats: The code length of the series under all this.
        optimum: The best breaks given what is shared, once a search has found them.
        is_exact: Whether a search can prove all its breaks optimal, given what is shared.
    """

    nats: float
    optimum: Breaks | None = None
    is_exact = True

    def __init__(
        self,
        description: Description,
        family: Any,
        parts: Sequence[Part],
        rows: Rows,
        edges: Sequence[int],
    ) -> None:
        self.description, self.family, self.parts = description, family, parts
        self.rows, self.edges, self.breaks = rows, edges, tuple(edges[1:-1])

    @abc.abstractmethod
    def outline(self) -> Outline: ...

    @abc.abstractmethod
    def predictions(self) -> Vector:
        """Each observation as predicted from its past, in the input's units, or else NaN."""

    @abc.abstractmethod
    def curves(self) -> Curves: ...

    @abc.abstractmethod
    def profile(self, index: int, low: int, high: int) -> Steps[Float[np.ndarray, " place"]]:
        """The code length, but for a constant, with this break at each place from low to high."""

    def at(self, breaks: Iterable[int]) -> Steps[Self]:
        """The fit at other breaks, holding what is shared."""
        return self.family.fit(self.description, self.parts, self.rows, [0, *breaks, self.rows.n])

    def search(self) -> Steps[list[Breaks]]:
        """The optimal breaks at half, one, two and four times the price, holding what is shared."""
        found = yield from self.family.search(self.rows)
        self.optimum = found[1]
        return found

    def at_optimum(self) -> Steps[Self]:
        """The fit at the best breaks for what is shared, which is held."""
        optimum = (yield from self.search())[1] if self.optimum is None else self.optimum
        return self if optimum == self.breaks else (yield from self.at(optimum))

    def under(self, rules: Rules) -> Steps["Fitted"]:
        """The best fit with a number of breaks that the rules allow, holding what is shared."""
        if rules.allows(len(self.breaks)):
            return self
        if rules.is_unbroken:
            return (yield from self.at(()))
        (path,) = yield rules.query(*self.costs(), price=self.break_price())
        return (yield from self.at(path.breaks.tolist()))

    def by_count(self, rules: Rules, most: int) -> Steps[list["Fitted"]]:
        """The best fits with exactly 0, 1, ... `most` breaks, holding what is shared."""
        fits: list[Fitted] = [(yield from self.at(()))]
        if most:
            paths = yield rules.query(*self.costs(), max_breaks=most, every_count=True)
            for path in paths[1:]:
                fits.append((yield from self.at(path.breaks.tolist())))
        return fits

    def costs(self) -> tuple[Costing, Prepared]:
        return self.family.costs(self.rows)

    def break_price(self) -> Price:
        return Price(self.family.price)

    def segment_costs(self, breaks: Int[np.ndarray, " break"]) -> Steps[Sequence[float]]:
        return (yield from self.at(breaks.tolist())).outline().costs.tolist()

    def break_errors(self, segments: Segments, seed: int) -> Steps[BreakErrors]:
        return likely_errors(self.edges, self.profile, self.family.limits.min_size)

    def inverse(self) -> Callable[[Any], Any] | None:
        """What undoes the description's transform, if it has one."""
        return next(filter(None, (part.inverse() for part in self.parts)), None)

    def in_input_units(self, values: Vector) -> Vector:
        return (self.inverse() or np.asarray)(self.rows.centre + self.rows.scale * values)

    def words(self) -> list[str]:
        """What the segments share, for the result's sentence."""
        return self.family.words() + [word for part in self._ranked() for word in part.words()]

    def shared(self) -> dict[str, float]:
        return {k: v for part in self._ranked() for k, v in part.shared(self.rows).items()}

    def details(self) -> dict[str, np.ndarray]:
        """The arrays from which this fit can be restored."""
        stored = self.family.stored()
        for part in self.parts:
            stored |= part.stored()
        arrays = {key: np.asarray(value) for key, value in stored.items() if isinstance(key, str)}
        for name, position in sorted(key for key in stored if isinstance(key, tuple))[::-1]:
            arrays.setdefault(name, np.zeros(position + 1))[position] = stored[name, position]
        return arrays

    def _ranked(self) -> list[Part]:
        return sorted(self.parts, key=lambda part: part.rank)


class Chooser(abc.ABC, Generic[F]):
    """The search for one series' shortest description, as a part sees it.

    Attributes:
        first: The fit that the search began with.
        best: The shortest fit so far.
    """

    def __init__(self, first: F, choices: Choices) -> None:
        self.first, self.best, self.choices = first, first, choices
        self._made: dict[Hashable, Any] = {}

    @abc.abstractmethod
    def consider(self, description: Description, starts: Starts | None = None) -> Steps[None]:
        """Make this description the best, if it can be made shorter.

        A part that changes the family gives `starts`, which finds more breaks from a first fit.
        """

    @abc.abstractmethod
    def adopt(self, description: Description) -> Steps[None]:
        """Make this description the best, whatever its length."""

    def once(self, key: Hashable, make: Callable[[], Any]) -> Any:
        """The result of `make`, which is called only the first time for each key."""
        if key not in self._made:
            self._made[key] = make()
        return self._made[key]
