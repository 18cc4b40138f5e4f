"""The outcome of a Monte Carlo study."""

import functools
import os
from typing import TYPE_CHECKING, Any

from jaxseg._formats import writer
from jaxseg._printable import printable
from jaxseg._results import text

if TYPE_CHECKING:
    import pandas as pd

_CELL = ["design", "method"]


class Study:
    """What each method found in each replicate of each design. Made by `study`."""

    def __init__(self, cells: list[tuple[str, str, list[dict[str, Any]]]]) -> None:
        self._cells = cells

    @functools.cached_property
    def replicates(self) -> "pd.DataFrame":
        """A row for each design, method and replicate: its metrics, `breaks` and any `error`."""
        import pandas as pd

        return pd.DataFrame(
            {"design": design, "method": method, "replicate": index, **record}
            for design, method, records in self._cells
            for index, record in enumerate(records)
        )

    def to_frame(self) -> "pd.DataFrame":
        """A row for each design, method and metric: its `mean`, `stderr` and `count`.

        `stderr` is the Monte Carlo standard error, and `count` the replicates that had the
        metric. `failed` is there only where some did.
        """
        wide = self.replicates.drop(columns=["replicate", "breaks", "error"], errors="ignore")
        by_cell = wide.groupby(_CELL, sort=False).agg(["mean", "sem", "count"])
        table = (
            by_cell.stack(level=0, future_stack=True).rename_axis([*_CELL, "metric"]).reset_index()
        )
        table = table.rename(columns={"sem": "stderr"})
        shown = (table["count"] > 0) & ((table["metric"] != "failed") | (table["mean"] > 0))
        return table[shown].reset_index(drop=True)

    def save(self, path: str | os.PathLike) -> None:
        """Write every replicate's record as JSON, which `jaxseg.load` opens."""
        writer.save_study(path, self._cells)

    def __repr__(self) -> str:
        return printable(f"{self._title()}\n{self.to_frame().to_string(index=False, max_rows=60)}")

    def _repr_html_(self) -> str:
        return text.as_html([self._title()], self.to_frame())

    def _title(self) -> str:
        designs, methods = (len({cell[place] for cell in self._cells}) for place in (0, 1))
        counts = text.counted(designs, "design"), text.counted(methods, "method")
        return f"Study of {counts[0]} and {counts[1]}, {len(self._cells[0][2]):,} replicates each"
