"""The keywords that every top-level function shares, checked once."""

import dataclasses
from typing import Any, Literal

from jaxseg._contract.model import Model
from jaxseg._contract.series import Series, as_series
from jaxseg._status import SeriesError, Status, one_of, real_number, whole_number

# The exact search holds about 0.5 kB for each observation, and the coarse one about 60 bytes.
LONGEST_EXACT = 2_000_000
LONGEST_COARSE = 20_000_000


@dataclasses.dataclass(frozen=True)
class Options:
    """The checked keywords, whose meanings are those of `segment`."""

    model: Model
    min_size: int | None = None
    n_breaks: int | None = None
    max_breaks: int | None = None
    penalty: float | None = None
    step: int = 1
    missing: Literal["raise", "skip"] = "raise"
    robust: bool = False

    def __post_init__(self) -> None:
        if not isinstance(self.model, Model):
            raise ValueError(f"model must be a model such as jaxseg.AR(), not {self.model!r}")
        for name, least in {"min_size": 2, "n_breaks": 0, "max_breaks": 0, "step": 1}.items():
            if getattr(self, name) is not None or name == "step":
                object.__setattr__(self, name, whole_number(name, getattr(self, name), least))
        if self.penalty is not None:
            object.__setattr__(self, "penalty", real_number("penalty", self.penalty, 0))
        one_of("missing", self.missing, "raise", "skip")
        one_of("robust", self.robust, True, False)
        given = {"penalty": self.penalty is not None, "robust": self.robust, "step": self.step > 1}
        object.__setattr__(self, "model", self.model._given({key for key in given if given[key]}))
        self.check_keywords(robust=self.robust, step=self.step > 1)
        if (
            self.n_breaks is not None
            and self.max_breaks is not None
            and self.n_breaks > self.max_breaks
        ):
            raise ValueError(
                f"n_breaks={self.n_breaks} is above max_breaks={self.max_breaks}; give only one"
            )

    @property
    def is_always_exact(self) -> bool:
        traits = self.model._traits
        return self.step == 1 and traits.proves_optimum and not traits.may_be_greedy

    def check_keywords(self, **given: bool) -> None:
        for keyword in sorted(self.model._traits.refuses):
            if given.get(keyword):
                raise ValueError(f"{self.model!r} does not take {keyword}; leave it out")

    def dated(self, labels: Any) -> "Options":
        return self if labels is None else self._with(self.model._dated(labels))

    def _with(self, model: Model) -> "Options":
        return self if model is self.model else dataclasses.replace(self, model=model)

    def for_columns(self, several: bool) -> "Options":
        return self._with(self.model._for_columns()) if several else self

    def series(self, data: Any) -> Series:
        channels, wide = self.model._traits.takes_channels, self.model._traits.takes_wide
        return as_series(data, channels, self.missing == "skip", self._check_size, wide)

    def _check_size(self, n: int) -> None:
        """Refuse a series that is too long, before any work is done on it."""
        if n > LONGEST_EXACT and "step" in self.model._traits.refuses:
            raise SeriesError(
                Status.TOO_LARGE,
                f"the series has {n:,} points, and no search with this model takes over "
                f"{LONGEST_EXACT:,}; split it, or average it down",
            )
        if n > LONGEST_COARSE:
            raise SeriesError(
                Status.TOO_LARGE,
                f"the series has {n:,} points and the limit is {LONGEST_COARSE:,}, even with "
                "step=; split it, or average it down",
            )
        if n > LONGEST_EXACT * self.step:
            raise SeriesError(
                Status.TOO_LARGE,
                f"the series has {n:,} points and the search takes at most {LONGEST_EXACT:,} "
                f"positions; ask for a coarse search, such as step={max(100, n // 20_000)}, "
                "or average it down",
            )
