"""The options as they apply to series of one shape."""

import functools
import math
from typing import NamedTuple

import numpy as np

from jaxseg._models.base import Likelihood, Model, Observed
from jaxseg._options import Options
from jaxseg._search.counts import Price
from jaxseg._series import Series, Shape
from jaxseg._status import SeriesError, Status


class Layout(NamedTuple):
    n: int
    channels: int
    model: Model
    likelihood: Likelihood
    min_size: int
    price: Price
    options: Options

    @classmethod
    @functools.lru_cache(maxsize=4096)
    def of(cls, shape: Shape, options: Options) -> "Layout":
        model, likelihood, min_size = options.model._settle(shape, options.min_size)
        # The code length of one position, which each segment pays.
        position = math.log(shape.n - likelihood.initial_values)
        price = Price(position, constant=position, log=True)
        if options.penalty is not None:
            price = Price(options.penalty)
        return cls(shape.n, shape.channels or 1, model, likelihood, min_size, price, options)

    def observed(self, series: Series) -> Observed:
        times = series.positions(np.arange(self.n)).astype(float)
        return self.likelihood.observed(series.values, times, series.exog)

    @property
    def step(self) -> int:
        return self.options.step

    @property
    def length(self) -> int:
        """In steps. A coarse search leaves the last, partial step to the refinement."""
        return (self.n - self.likelihood.initial_values) // self.step

    @property
    def shortest(self) -> int:
        """In steps."""
        return self.min_size if self.step == 1 else max(2, -(-self.min_size // self.step))

    @property
    def most_breaks(self) -> int:
        return max(0, self.length // self.shortest - 1)

    @property
    def is_unbroken(self) -> bool:
        """Whether no break is the only answer allowed."""
        return self.most_breaks == 0 or 0 in (self.options.n_breaks, self.options.max_breaks)

    def check_room(self) -> None:
        explained = self.n - self.likelihood.initial_values
        if self.most_breaks == 0 and explained >= 2 * self.min_size:
            raise SeriesError(
                Status.INFEASIBLE,
                f"step={self.step} leaves no room for a break in {self.n} observations; lower it",
            )
        if (self.options.n_breaks or 0) > self.most_breaks:
            lower = "min_size" if self.step == 1 else "step"
            raise SeriesError(
                Status.INFEASIBLE,
                f"n_breaks={self.options.n_breaks} is impossible: {self.n} observations in "
                f"segments of at least {max(self.min_size, self.shortest * self.step)} allow at "
                f"most {self.most_breaks} breaks; lower n_breaks or {lower}",
            )
