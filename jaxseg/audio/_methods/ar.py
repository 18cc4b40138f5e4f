"""Hancock's first method (section 4.2.2): AR segments, each named by the nearest AR spectrum."""

import dataclasses
import functools
from collections.abc import Iterable, Iterator, Sequence
from typing import Self

import numpy as np
from jaxtyping import Float, Int

import jaxseg as js
from jaxseg.audio._cutting import Piece, cut
from jaxseg.audio._discriminant import squared_distances
from jaxseg.audio._methods.base import Description, Method, Run
from jaxseg.audio._reading import Samples

# The noise's standard deviation, and then the coefficients from lag 1.
Autoregression = Float[np.ndarray, " 1+order"]

_ORDER = 10
# The exact search of a steady sound takes about as long as the sound lasts.
_STEP = 40
_SHORTEST_SECONDS = 0.05
_WINDOW = 2**16
# The thesis's 500 frequencies, and one more to give Simpson's rule an even number of intervals.
_INTERVALS = 500
_SIMPSON = np.r_[1, np.tile([4, 2], _INTERVALS // 2)[:-1], 1] * (0.5 / _INTERVALS / 3)


@dataclasses.dataclass(frozen=True, eq=False)
class NearestSpectrum(Method):
    """Keeps the autoregression of every segment of every clip, and its class."""

    name = "ar"
    examples: Float[np.ndarray, "example 1+order"]
    targets: Int[np.ndarray, " example"]

    @classmethod
    def describe(cls, clips: Iterable[Samples], rate: int) -> Iterator[Description]:
        """A row for each segment: its length, and its autoregression."""
        for clip in clips:
            yield np.array([[len(piece.rows), *piece.fit] for piece in _pieces([clip], rate)])

    @classmethod
    def fit(
        cls, clips: Sequence[Description], targets: Int[np.ndarray, " clip"], rate: int
    ) -> Self:
        examples = np.concatenate(clips)[:, 1:]
        return cls(rate, examples, targets.repeat([len(clip) for clip in clips]))

    def classify(self, clip: Description) -> int:
        nearest = [self._distances(fit).argmin() for fit in clip[:, 1:]]
        return int(np.bincount(nearest, weights=clip[:, 0]).argmax())

    def runs(self, blocks: Iterable[Samples], smoothing: float) -> Iterator[Run]:
        length, total = 0, 0.0
        for piece in _pieces(blocks, self.rate):
            length += len(piece.rows)
            total += len(piece.rows) * self._distances(piece.fit)
            if not piece.continues:
                nearest, runner_up = np.sort(total)[:2]
                margin = 1 - nearest / runner_up if runner_up else 0.0
                yield Run(length, int(np.argmin(total)), margin)
                length, total = 0, 0.0

    def class_distances(self) -> Float[np.ndarray, "class class"]:
        """The median distance from one class's segments to the other class, taken both ways."""
        each = np.array([self._distances(example) for example in self.examples])
        medians = np.array([np.median(each[self.targets == k], axis=0) for k in range(len(each.T))])
        np.fill_diagonal(medians, 0)
        return (medians + medians.T) / 2

    def shapes(self, classes: int) -> dict[str, tuple[int, ...]]:
        return {"examples": (self.targets.size, 1 + _ORDER), "targets": (self.targets.size,)}

    def has_usable_values(self, classes: int) -> bool:
        return np.array_equal(np.unique(self.targets), np.arange(classes))

    @functools.cached_property
    def _spectra_by_class(self) -> list[Float[np.ndarray, "example frequency"]]:
        return [weighted_spectra(self.examples[self.targets == k]) for k in np.unique(self.targets)]

    def _distances(self, fit: Autoregression) -> Float[np.ndarray, " class"]:
        spectrum = weighted_spectra(fit[None])
        return np.array([squared_distances(spectrum, own).min() for own in self._spectra_by_class])


def weighted_spectra(
    fits: Float[np.ndarray, "fit 1+order"],
) -> Float[np.ndarray, "fit frequency"]:
    """Spectral densities, weighted so that a sum of squared differences is their integral."""
    polynomials = np.column_stack([np.ones(len(fits)), -fits[:, 1:]])
    response = np.abs(np.fft.rfft(polynomials, 2 * _INTERVALS)) ** 2
    return np.sqrt(_SIMPSON) * fits[:, :1] ** 2 / np.maximum(response, 1e-30)


def _pieces(blocks: Iterable[Samples], rate: int) -> Iterator[Piece[Autoregression]]:
    # At high rates the window must still hold several segments.
    shortest = min(round(_SHORTEST_SECONDS * rate), _WINDOW // 16)

    def search(samples: Samples) -> list[tuple[int, Autoregression]]:
        # Yule-Walker, as in the thesis; its fits are stationary, so each has a spectrum.
        model = js.AR(_ORDER, estimator="yw")
        step = _STEP if len(samples) >= 2 * shortest else 1
        result = js.segment(samples, model, min_size=shortest, step=step, progress=False)
        names = ["sigma", *(f"ar{lag}" for lag in range(1, _ORDER + 1))]
        return [
            (segment.stop, np.array([segment.params.get(name, 0.0) for name in names]))
            for segment in result.segments
        ]

    return cut(blocks, search, _WINDOW)
