"""A panel with the typical cycle of each segment, drawn under the segment that it stands for."""

from collections.abc import Sequence

import numpy as np
from jaxtyping import Float
from matplotlib.axes import Axes

from jaxseg._plots.canvas import FAINT, FIT

# Shares of the axis: a cycle's greatest width, and the least that can be read.
_WIDEST, _NARROWEST = 0.22, 0.04


def draw_cycles(
    ax: Axes,
    cycles: Sequence[Float[np.ndarray, "cycle phase channel"] | None],
    edges: Float[np.ndarray, " edge"],
) -> None:
    """The median of each segment's cycles, in a band that holds four fifths of them."""
    span = edges[-1] - edges[0]
    shapes = {
        k: one - one.mean(axis=1, keepdims=True) for k, one in enumerate(cycles) if one is not None
    }
    # One scale for each channel, so that segments can be compared.
    sizes = np.max([np.abs(one).mean(axis=(0, 1)) for one in shapes.values()], axis=0)
    for index, shape in shapes.items():
        start, stop = edges[index : index + 2]
        if stop - start < _NARROWEST * span:
            continue
        middle, width = (start + stop) / 2, min(0.85 * (stop - start), _WIDEST * span)
        x = middle + width * np.linspace(-0.5, 0.5, shape.shape[1])
        bands = np.quantile(shape / np.where(sizes > 0, sizes, 1), [0.1, 0.5, 0.9], axis=0)
        for channel, (low, median, high) in enumerate(bands.transpose(2, 0, 1)):
            colour = FIT if len(sizes) == 1 else f"C{channel}"
            ax.fill_between(x, low, high, color=colour, alpha=0.2, linewidth=0)
            ax.plot(x, median, color=colour, linewidth=1.3)
        place = ax.get_xaxis_transform()
        ax.text(middle, 1, f"{len(x):,} long", transform=place, ha="center", va="top", fontsize=8)
    ax.vlines(edges[1:-1], 0, 1, FAINT, transform=ax.get_xaxis_transform(), linewidth=0.6)
    ax.margins(y=0.15)
    ax.set(yticks=[], ylabel="typical cycle")
