"""What the user has forced or forbidden."""

from typing import NamedTuple


class Choices(NamedTuple):
    """True forces a choice and False forbids it; see `Auto`."""

    logs: bool | None = None
    normal_scores: bool | None = None
    season: bool | tuple[float, ...] | None = None
    spikes: bool | None = None
    heavy_tails: bool | None = None
    clusters: bool | None = None
    shared_noise: bool | None = None
    counts: bool | None = None
    periods: tuple[float, ...] = ()

    @property
    def allows_rates(self) -> bool:
        """Forcing anything about the noise rules them out."""
        others = self._replace(season=None, counts=None)
        return all(x is not True for x in others) if self.counts is None else self.counts
