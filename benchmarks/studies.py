"""Runs `jaxseg.study` for the benchmarks, and prints its cells."""

import functools
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from benchmarks import harness

NINE = (
    *("dyadic", "short", "arma", "ma1", "flips", "variance", "persistence"),
    *("none", "near_unit_root"),
)
# A break counts as found when it is this close to the true one.
MARGIN = 50


def sample(design: Any, reps: int, seed: int) -> np.ndarray:
    """`design` may be a name."""
    import jax

    import jaxseg as js

    design = js.simulate.design(design) if isinstance(design, str) else design
    with jax.enable_x64(True):
        return np.array(design.sample(seed, reps))


def segmenting(model: Any = None, **keywords: Any) -> Callable:
    import jaxseg as js

    return functools.partial(js.segment, model=model or js.AR(), **keywords)


class Cells:
    """The means and standard errors of a study, as text."""

    def __init__(self, designs: Any, methods: Mapping[str, Any], reps: int, **options: Any) -> None:
        import jaxseg as js

        study = js.study(designs, methods, reps, **{"margin": MARGIN, **options})
        if "error" in study.replicates:
            print(f"\nFailed: {study.replicates['error'].value_counts().to_dict()}")
        self._table = study.to_frame().set_index(["design", "method", "metric"])
        self.designs, self.methods, self.reps = list(designs), list(methods), reps

    def number(self, *cell: str, digits: int = 1, scale: float = 1) -> str:
        """A cell is a design, a method and a metric."""
        if cell not in self._table.index:
            return "-"
        mean, error = scale * self._table.loc[cell, ["mean", "stderr"]]
        return f"{mean:.{digits}f} ± {error:.{digits}f}"

    def percent(self, *cell: str) -> str:
        return self.number(*cell, scale=100)

    def spread(self, *cell: str, digits: int = 1) -> str:
        """The mean, and the standard deviation over the replicates."""
        if cell not in self._table.index:
            return "-"
        mean, error, count = self._table.loc[cell, ["mean", "stderr", "count"]]
        return f"{mean:.{digits}f} ({error * count**0.5:.{digits}f})"

    def print(
        self, title: str, metric: str, corner: str, paper: Mapping[str, Sequence] | None = None
    ) -> None:
        """A row for each design, with any columns from a paper and then each method's percent."""
        paper = paper or {}
        harness.print_table(
            f"{title}, {self.reps:,} series each",
            [corner, *paper, *self.methods],
            (
                [design, *(column[row] for column in paper.values())]
                + [self.percent(design, method, metric) for method in self.methods]
                for row, design in enumerate(self.designs)
            ),
        )
