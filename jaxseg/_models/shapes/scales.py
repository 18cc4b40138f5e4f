"""The widths of one series' windows, and how far they look for neighbours."""

from typing import NamedTuple

from jaxseg._models.shapes.neighbours import links
from jaxseg._models.shapes.period import main_period
from jaxseg._models.shapes.savings import Graph
from jaxseg._models.shapes.windows import NARROWEST, Signal, Windows

# The farthest reach keeps the time linear in the length of the series.
_FARTHEST, _NEAREST = 4096, 256
_WIDTHS = 6
# A width is used if the series holds this many of its windows end to end.
_FEWEST_WINDOWS = 10
SHORTEST_SERIES = _FEWEST_WINDOWS * NARROWEST


class Scales(NamedTuple):
    """The scales of one series, all in observations.

    Attributes:
        widths: The windows' widths, each twice the last.
        reaches: How far neighbours are looked for, each half the last.
        period: The length of the series' main cycle, if it has one.
    """

    widths: tuple[int, ...]
    reaches: tuple[int, ...]
    period: int | None

    @classmethod
    def of(cls, signal: Signal) -> "Scales":
        n = len(signal)
        period = main_period(signal)
        # A window that is a sliver of a cycle sees only noise, or a straight line.
        zoom = 1 << ((period or 0) // (32 * NARROWEST)).bit_length()
        widths = [NARROWEST * zoom << octave for octave in range(_WIDTHS)]
        # Within a reach of few cycles, the parts of one cycle would pass for segments.
        nearest = max(_NEAREST, 4 * (period or _NEAREST))
        reaches = [min(_FARTHEST * zoom, 1 << (n - 1).bit_length())]
        while reaches[-1] >= 2 * nearest:
            reaches.append(reaches[-1] // 2)
        return cls(tuple(w for w in widths if _FEWEST_WINDOWS * w <= n), tuple(reaches), period)

    @property
    def stretch(self) -> int:
        """The longest stretch that is searched at once. Few links could cross a longer one."""
        return 4 * self.reaches[0]

    def graph(self, signal: Signal) -> Graph:
        found = [
            links(Windows.of(signal, width), tuple(r for r in self.reaches if r >= 8 * width))
            for width in self.widths
        ]
        return Graph.without_drift(found)
