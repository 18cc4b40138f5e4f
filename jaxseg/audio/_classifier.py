"""Trains a classifier, and keeps it."""

import os
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from jaxseg._drive.progress import Meter
from jaxseg._extras import require
from jaxseg.audio import _storage
from jaxseg.audio._clips import Clips, read_clips
from jaxseg.audio._methods import MethodName, method_named
from jaxseg.audio._methods.base import Description, Method
from jaxseg.audio._outputs import check_outputs
from jaxseg.audio._reading import Samples

if TYPE_CHECKING:
    import pandas as pd

# A recording at a lower rate than the clips lacks their upper bands, and resampling cannot put
# them back. So the classes are also learnt at these rates, where the clips allow it.
_LOWER_RATES = (16_000, 8_000)


class Classifier:
    """Names sounds. Made by `train` or `load`, and used by `label`."""

    def __init__(
        self, classes: Sequence[str], fits: Sequence[Method], inputs: Sequence[Path] = ()
    ) -> None:
        self._classes, self._fits, self._inputs = tuple(classes), tuple(fits), tuple(inputs)

    @property
    def classes(self) -> tuple[str, ...]:
        """The names of the classes, sorted."""
        return self._classes

    @property
    def method(self) -> str:
        """The name of the method, as given to `train`."""
        return self._fits[0].name

    @property
    def rates(self) -> tuple[int, ...]:
        """The rates that it was trained at, highest first."""
        return tuple(fit.rate for fit in self._fits)

    def distances(self) -> "pd.DataFrame":
        """How far apart the classes are. Close pairs are the ones that will be confused.

        These are squared Mahalanobis distances between the classes' means, as in the thesis.
        For `"ar"` they are integrated squared differences between spectra.
        """
        import pandas as pd

        names = list(self.classes)
        return pd.DataFrame(self._fits[0].class_distances(), index=names, columns=names)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write it, for `load`, as a NumPy archive with a format version."""
        check_outputs([Path(path)], self._inputs)
        _storage.write(Path(path), self._classes, self._fits)

    def __repr__(self) -> str:
        return f"Classifier(method={self.method!r}, classes={self.classes}, rates={self.rates})"

    def _fit_for(self, rate: int) -> Method:
        """The fit with the widest band that a recording at this rate fills, or else the least."""
        return next((fit for fit in self._fits if fit.rate <= rate), self._fits[-1])


def train(
    clips: Clips | str | os.PathLike[str],
    method: MethodName = "mdl",
    *,
    progress: bool | None = None,
) -> Classifier:
    """Learn classes of sound from example clips.

    Args:
        clips: A folder with one subfolder for each class, or the result of `read_clips`.
        method: `"mdl"` finds segments with jaxseg's search and classifies each as a whole.
            The others are from Hancock's thesis: `"mfcc"` lets short windows vote, and `"ar"`
            gives each autoregressive segment the class of the nearest spectrum.
        progress: As for `read_clips`.
    """
    kind = method_named(method)
    clips = clips if isinstance(clips, Clips) else read_clips(clips, progress=progress)
    rates = [clips.rate, *(rate for rate in _LOWER_RATES if rate < clips.rate)]
    fits = [kind.fit(described(clips, kind, rate, progress), clips.targets, rate) for rate in rates]
    return Classifier(clips.classes, fits, [clip.path for clip in clips.clips])


def load(path: str | os.PathLike[str]) -> Classifier:
    """Read a classifier that `Classifier.save` wrote. Nothing in the file is executed.

    Raises:
        ValueError: If the file is damaged, is something else, or is from a later jaxseg.
    """
    return Classifier(*_storage.read(Path(path)))


def described(
    clips: Clips, method: type[Method], rate: int, progress: bool | None
) -> list[Description]:
    descriptions = []
    with Meter(progress, f"Measuring at {rate:,} Hz") as meter:
        for description in method.describe(_at_rate(clips, rate), rate):
            descriptions.append(description)
            meter.update(len(descriptions), len(clips))
    return descriptions


def _at_rate(clips: Clips, rate: int) -> Iterator[Samples]:
    # As in a recording, the RMS is that of the sound before it loses its upper bands.
    for clip in clips.clips:
        samples = clip.samples.astype(np.float64)
        if rate != clips.rate:
            samples = require("soxr", "audio").resample(samples, clips.rate, rate)
        yield samples
