"""Shifts as a part. They are taken out of the input, before any other part sees it."""

import dataclasses
import math
from typing import Self

import numpy as np

from jaxseg._contract.description import Details, Part, Stored
from jaxseg._contract.rows import Rows, Vector
from jaxseg._drive.requests import Steps
from jaxseg._parts.shifts.finding import Shift, length_nats, total

# A shift's size costs this much more than a parameter, since it is large.
_SIZE_NATS = 3.0
# Every shift is prominent. To a reader that is a break, even where one huge innovation would be a
# little shorter. So it costs this much less.
_PROMINENCE_NATS = 8.0


@dataclasses.dataclass(frozen=True, eq=False)
class Shifts(Part):
    """Each adds its size to the input, or with `are_ratios` to the input's logarithm."""

    stage = rank = -10

    shifts: tuple[Shift, ...]
    are_ratios: bool

    def nats(self, n: int) -> float:
        """The price of each shift's place, size and length."""
        each = 1.5 * math.log(n) + _SIZE_NATS - _PROMINENCE_NATS
        return sum(each + float(length_nats(one.length)) for one in self.shifts)

    def only(self, shifts: list[Shift]) -> Self:
        return type(self)(tuple(sorted(shifts)), self.are_ratios)

    def put_back(self, values: Vector, sign: int = 1) -> Vector:
        """Values at the first level, moved to each row's own. A negative sign does the reverse."""
        moved = sign * total(self.shifts, len(values))
        return values * np.exp(moved) if self.are_ratios else values + moved

    def apply(self, rows: Rows) -> Steps[Rows]:
        y, n = self.put_back(rows.observed, -1), rows.n
        new = yield from Rows.standardised(y, rows.times, len(rows.past))
        log_slopes = -total(self.shifts, n) * self.are_ratios
        # A lower floor would shorten the code of an exact pattern, with no help from the shifts.
        floor = rows.floor * (rows.scale / new.scale) ** 2 * math.exp(2 * log_slopes.max())
        floor = max(new.floor, floor)
        nats = new.nats + self.nats(n) - float(log_slopes.sum())
        return (yield from new._replace(nats=nats, floor=floor).measured())

    def words(self) -> list[str]:
        count = len(self.shifts)
        return [
            f"{count} shift{'s' * (count > 1)} {'by a factor' if self.are_ratios else 'of level'}"
        ]

    def stored(self) -> Stored:
        return {"shifts": np.array(self.shifts), "shifts_are_ratios": [self.are_ratios]}

    @classmethod
    def restored(cls, details: Details) -> Self | None:
        if "shifts" not in details:
            return None
        rows = details["shifts"].tolist()
        shifts = tuple(Shift(int(start), int(length), *rest) for start, length, *rest in rows)
        return cls(shifts, bool(details["shifts_are_ratios"][0]))
