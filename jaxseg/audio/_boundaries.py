"""Where the timbre of a stream of frames changes, by the exact Gaussian MDL search."""

from collections.abc import Iterable, Iterator

import numpy as np

import jaxseg as js
from jaxseg.audio._cutting import Piece, cut
from jaxseg.audio._descriptors import Frames
from jaxseg.audio._spectra import BANDS, cepstra, decibels

# Overlapping frames are far from independent, so the search sees the means of groups of them.
GROUP = 4
_SHORTEST_GROUPS = 10
_WINDOW_GROUPS = 1_000
# The search needs a segment to be two rows longer than it is wide.
_CEPSTRA = _SHORTEST_GROUPS - 2
# Above MDL's own price, because even the groups of a real sound depend on each other.
_PENALTY = 120.0
_FLOOR = 3e-4
_DITHER = 0.3


def steady_pieces(frames: Iterable[Frames]) -> Iterator[Piece[None]]:
    return cut(frames, _search, GROUP * _WINDOW_GROUPS)


def _search(frames: Frames) -> list[tuple[int, None]]:
    groups = len(frames) // GROUP
    if groups < 2 * _SHORTEST_GROUPS:
        return [(len(frames), None)]
    power = frames[: GROUP * groups, :BANDS].reshape(groups, GROUP, BANDS).mean(axis=1)
    features = cepstra(decibels(power + _FLOOR * np.median(power.mean(axis=1))), _CEPSTRA)
    # An inaudible and fixed dither, or a pure tone's features would be constant or collinear.
    features += _DITHER * np.random.default_rng(0).standard_normal(features.shape)
    breaks = js.segment(
        features,
        js.VAR(max_order=0, noise="diagonal"),
        min_size=_SHORTEST_GROUPS,
        penalty=_PENALTY,
        progress=False,
    ).breaks
    return [(stop, None) for stop in [*(GROUP * breaks).tolist(), len(frames)]]
