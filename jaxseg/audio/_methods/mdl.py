"""The default: boundaries from the MDL search, and one calibrated label for each segment."""

import dataclasses
import itertools
import math
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple, Self

import numpy as np
from jaxtyping import Float, Int
from scipy.special import expit, log_softmax, softmax

from jaxseg.audio._boundaries import GROUP, steady_pieces
from jaxseg.audio._descriptors import DESCRIPTORS, Frames, describe, frame_shape, measure_frames
from jaxseg.audio._discriminant import Discriminant
from jaxseg.audio._folds import splits
from jaxseg.audio._methods.base import Description, Method, Run
from jaxseg.audio._reading import Samples
from jaxseg.audio._smoothing import best_path
from jaxseg.audio._spectra import BANDS, mel_filters

# In frames. Segments come in every length, so the classes are learnt at several.
_SHORT_EXCERPTS, _LONGEST_EXCERPT = (40, 80, 160), 320
# The frames beside a break may hold some of the neighbour.
_MARGIN = GROUP + 1
_RESOLUTION = 0.5
_INNER_FOLDS = 4
_SHRINKAGES = (0.6, 0.3, 0.1)
_SHARPNESSES = np.geomspace(0.5, 0.005, 25)
_FAMILIAR_SHARE = 0.99
# About the radius of varied field sounds. Clips that are nearly copies would give a far smaller
# one, and then a lossy codec's changes would be enough to make their own class unknown.
_LEAST_RADIUS = 3.0 * DESCRIPTORS
# The odds of "unknown" grow with this power of the distance, and are even at the radius.
_NOVELTY_POWER = 8
# No excerpt is ever surer than this, so a brief odd one cannot outweigh its surroundings.
_LEAST_PROBABILITY = 1e-3


class _Settings(NamedTuple):
    shrinkage: float
    sharpness: float
    radius: float


# For when no class has a second clip to hold out.
_UNTUNED = _Settings(shrinkage=0.6, sharpness=0.15, radius=4.0 * DESCRIPTORS)


class _Opinion(NamedTuple):
    """On one segment of the search. The last state is "unknown"."""

    frames: int
    probabilities: Float[np.ndarray, " state"]


@dataclasses.dataclass(frozen=True, eq=False)
class DescribedSegments(Method):
    """A shrunk discriminant on the descriptors of excerpts.

    Attributes:
        sharpness: Turns squared distances into log-odds.
        radius: The squared distance from the nearest class beyond which a sound is unknown.
    """

    name = "mdl"
    filters: Float[np.ndarray, "band bin"]
    whitening: Float[np.ndarray, "descriptor descriptor"]
    centres: Float[np.ndarray, "class descriptor"]
    sharpness: Float[np.ndarray, ""]
    radius: Float[np.ndarray, ""]

    @classmethod
    def describe(cls, clips: Iterable[Samples], rate: int) -> Iterator[Description]:
        filters = mel_filters(rate, frame_shape(rate)[0])
        for clip in clips:
            blocks = np.array_split(clip, math.ceil(len(clip) / 2**16))
            frames = np.concatenate(list(measure_frames(blocks, rate, filters)))
            yield np.array([describe(part) for part in [*_parts(frames), *_excerpts(frames)]])

    @classmethod
    def fit(
        cls, clips: Sequence[Description], targets: Int[np.ndarray, " clip"], rate: int
    ) -> Self:
        shrinkage, sharpness, radius = _tuned(clips, targets)
        fitted = Discriminant.fit(
            *_stacked(clips, targets, range(len(clips))), shrinkage, _RESOLUTION
        )
        filters = mel_filters(rate, frame_shape(rate)[0])
        return cls(rate, filters, *fitted, np.array(sharpness), np.array(radius))

    def classify(self, clip: Description) -> int:
        return int(self._discriminant.distances(clip).mean(axis=0).argmin())

    def runs(self, blocks: Iterable[Samples], smoothing: float) -> Iterator[Run]:
        hop = frame_shape(self.rate)[1]
        opinions, ahead = itertools.tee(self._opinions(blocks))
        evidence = (
            frames * hop / self.rate * np.log(probabilities + _LEAST_PROBABILITY)
            for frames, probabilities in ahead
        )
        for state, opinion in zip(best_path(evidence, smoothing), opinions, strict=True):
            target = state if state < len(self.centres) else None
            yield Run(opinion.frames * hop, target, float(opinion.probabilities[state]))

    def class_distances(self) -> Float[np.ndarray, "class class"]:
        return self._discriminant.class_distances()

    def shapes(self, classes: int) -> dict[str, tuple[int, ...]]:
        return {
            "filters": (BANDS, frame_shape(self.rate)[0] // 2 + 1),
            "whitening": (DESCRIPTORS, DESCRIPTORS),
            "centres": (classes, DESCRIPTORS),
            "sharpness": (),
            "radius": (),
        }

    def has_usable_values(self, classes: int) -> bool:
        return bool(self.sharpness > 0 and self.radius > 0 and (self.filters >= 0).all())

    @property
    def _discriminant(self) -> Discriminant:
        return Discriminant(self.whitening, self.centres)

    def _opinions(self, blocks: Iterable[Samples]) -> Iterator[_Opinion]:
        frames, total = 0, np.zeros(len(self.centres) + 1)
        for piece in steady_pieces(measure_frames(blocks, self.rate, self.filters)):
            margin = _MARGIN if len(piece.rows) >= _SHORT_EXCERPTS[0] else 0
            inner = piece.rows[margin : len(piece.rows) - margin]
            frames += len(piece.rows)
            total += len(piece.rows) * self._probabilities(inner)
            if not piece.continues:
                yield _Opinion(frames, total / frames)
                frames, total = 0, np.zeros_like(total)

    def _probabilities(self, frames: Frames) -> Float[np.ndarray, " state"]:
        descriptors = np.array([describe(part) for part in _parts(frames)])
        distances = self._discriminant.distances(descriptors).mean(axis=0)
        unknown = expit(_NOVELTY_POWER * np.log(distances.min() / self.radius + 1e-30))
        return np.append((1 - unknown) * softmax(-self.sharpness * distances), unknown)


def _parts(frames: Frames) -> list[Frames]:
    return np.array_split(frames, math.ceil(len(frames) / _LONGEST_EXCERPT))


def _excerpts(frames: Frames) -> Iterator[Frames]:
    """Of each short length, overlapping by at least half, from one end to the other."""
    for size in _SHORT_EXCERPTS:
        if (room := len(frames) - size) > 0:
            starts = np.linspace(0, room, math.ceil(2 * room / size) + 1).astype(int)
            yield from (frames[start : start + size] for start in starts)


def _stacked(
    clips: Sequence[Description], targets: Int[np.ndarray, " clip"], chosen: Iterable[int]
) -> tuple[Description, Int[np.ndarray, " row"]]:
    chosen = list(chosen)
    rows = [clips[index] for index in chosen]
    return np.concatenate(rows), targets[chosen].repeat([len(clip) for clip in rows])


def _tuned(clips: Sequence[Description], targets: Int[np.ndarray, " clip"]) -> _Settings:
    """The settings that best predict training clips, when each is held out of the fit."""
    folds = list(splits(targets, _INNER_FOLDS))
    if not folds:
        return _UNTUNED
    candidates = []
    for shrinkage in _SHRINKAGES:
        by_fold, truths = [], []
        for kept, held_out in folds:
            fitted = Discriminant.fit(*_stacked(clips, targets, kept), shrinkage, _RESOLUTION)
            rows, row_targets = _stacked(clips, targets, held_out)
            by_fold.append(fitted.distances(rows))
            truths.append(row_targets)
        distances, truth = np.concatenate(by_fold), np.concatenate(truths)
        radius = max(np.quantile(distances.min(axis=1), _FAMILIAR_SHARE), _LEAST_RADIUS)
        for sharpness in _SHARPNESSES:
            log_probabilities = log_softmax(-sharpness * distances, axis=1)
            loss = -log_probabilities[np.arange(len(truth)), truth].mean()
            candidates.append((loss, _Settings(shrinkage, sharpness, radius)))
    return min(candidates, key=lambda candidate: candidate[0])[1]
