"""Hancock's second method (section 4.2.3): MFCCs, a discriminant, and majority merging."""

import dataclasses
import itertools
from collections.abc import Iterable, Iterator, Sequence
from typing import Self

import numpy as np
from jaxtyping import Float, Int

from jaxseg.audio._discriminant import Discriminant
from jaxseg.audio._methods.base import Description, Method, Run
from jaxseg.audio._reading import Samples
from jaxseg.audio._smoothing import majority
from jaxseg.audio._spectra import BANDS, cepstra, decibels, mel_filters, power_spectra
from jaxseg.audio._streams import frames

_CEPSTRA = 13
# At 16 kHz these are the thesis's 256 samples, of which 80 overlap.
_WINDOW_SECONDS, _HOP_SECONDS = 0.016, 0.011
# Keeps the logarithm of digital silence within reach of real sounds.
_FLOOR = 1e-9
_RESOLUTION = 0.01


@dataclasses.dataclass(frozen=True, eq=False)
class FrameVotes(Method):
    """Every window is classified alone, and takes the label of the majority around it."""

    name = "mfcc"
    filters: Float[np.ndarray, "band bin"]
    whitening: Float[np.ndarray, "cepstrum cepstrum"]
    centres: Float[np.ndarray, "class cepstrum"]

    @classmethod
    def describe(cls, clips: Iterable[Samples], rate: int) -> Iterator[Description]:
        filters = mel_filters(rate, _frame_shape(rate)[0])
        return (np.concatenate(list(_mfccs([clip], rate, filters))) for clip in clips)

    @classmethod
    def fit(
        cls, clips: Sequence[Description], targets: Int[np.ndarray, " clip"], rate: int
    ) -> Self:
        frame_targets = targets.repeat([len(clip) for clip in clips])
        fitted = Discriminant.fit(np.concatenate(clips), frame_targets, 0.0, _RESOLUTION)
        return cls(rate, mel_filters(rate, _frame_shape(rate)[0]), *fitted)

    def classify(self, clip: Description) -> int:
        return int(np.bincount(self._votes(clip)).argmax())

    def runs(self, blocks: Iterable[Samples], smoothing: float) -> Iterator[Run]:
        hop = _frame_shape(self.rate)[1]
        votes = map(self._votes, _mfccs(blocks, self.rate, self.filters))
        labels = majority(votes, len(self.centres), round(smoothing * self.rate / hop / 2))
        for (target, agrees), alike in itertools.groupby(labels):
            yield Run(hop * sum(1 for _ in alike), target, float(agrees))

    def class_distances(self) -> Float[np.ndarray, "class class"]:
        return Discriminant(self.whitening, self.centres).class_distances()

    def shapes(self, classes: int) -> dict[str, tuple[int, ...]]:
        return {
            "filters": (BANDS, _frame_shape(self.rate)[0] // 2 + 1),
            "whitening": (_CEPSTRA, _CEPSTRA),
            "centres": (classes, _CEPSTRA),
        }

    def _votes(self, mfccs: Description) -> Int[np.ndarray, " row"]:
        return Discriminant(self.whitening, self.centres).distances(mfccs).argmin(axis=1)


def _frame_shape(rate: int) -> tuple[int, int]:
    return round(_WINDOW_SECONDS * rate), round(_HOP_SECONDS * rate)


def _mfccs(
    blocks: Iterable[Samples], rate: int, filters: Float[np.ndarray, "band bin"]
) -> Iterator[Description]:
    for batch in frames(blocks, *_frame_shape(rate)):
        yield cepstra(decibels(power_spectra(batch) @ filters.T + _FLOOR), _CEPSTRA)
