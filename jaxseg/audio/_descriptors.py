"""What the default method measures: in each frame, and over an excerpt of frames."""

import itertools
from collections.abc import Iterable, Iterator

import numpy as np
import scipy.fft
from jaxtyping import Float

from jaxseg.audio._reading import WINDOW_SECONDS, Samples
from jaxseg.audio._spectra import BANDS, USABLE_SHARE, cepstra, decibels, power_spectra
from jaxseg.audio._streams import frames

Frames = Float[np.ndarray, "frame measure"]

# Stored classifiers depend on every number here: a change needs a new format version.
DESCRIPTORS = 86
_HOP_SECONDS = 0.01
_FLATNESS_EDGES = np.array([0.01, 0.07, 0.14, 0.28, 0.56, 1.0]) * USABLE_SHARE
_PERIODS = (1 / 32, 0.39)  # Shares of a window, for pitches from 1,000 Hz down to 80.
_CEPSTRA = 13
_REGISTERS = 5
_PERCENTILES = (5, 25, 50, 75, 95, 100)
_FLUX_LAGS, _ATTACK_LAGS = (1, 4, 16), (2, 8)
# Anything 60 dB under an excerpt's mean says more about the recorder than about the sound.
_FLOOR = 1e-6


def frame_shape(rate: int) -> tuple[int, int]:
    """The samples in a window, and between windows."""
    return round(WINDOW_SECONDS * rate), round(_HOP_SECONDS * rate)


def measure_frames(
    blocks: Iterable[Samples], rate: int, filters: Float[np.ndarray, "band bin"]
) -> Iterator[Frames]:
    """Each frame's power in the mel bands, followed by measures of its texture."""
    for batch in frames(blocks, *frame_shape(rate)):
        power = power_spectra(batch)
        floored = power + 0.1 * _FLOOR * power.mean(axis=1, keepdims=True) + 1e-30
        yield np.column_stack(
            [power @ filters.T, *_peakiness(floored), _kurtosis(batch), _periodicity(floored)]
        )


def describe(excerpt: Frames) -> Float[np.ndarray, " descriptor"]:
    """Timbre, its variation, rhythm and texture, all on scales like decibels, at an RMS of 1."""
    power, texture = excerpt[:, :BANDS], excerpt[:, BANDS:]
    power = power / (power.mean() + 1e-30) + _FLOOR
    bands, loudness = decibels(power), decibels(power.mean(axis=1))
    timbre = _timbre(bands)
    registers = bands.reshape(len(bands), _REGISTERS, -1).mean(axis=2)
    # Loud frames count for more, so that the gaps between calls do not drown the calls.
    weights = np.sqrt(power.mean(axis=1))
    weights /= weights.sum()
    magnitudes = [
        timbre.std(axis=0),
        np.abs(_changes(timbre, 2)).mean(axis=0),
        np.diff(np.percentile(loudness, _PERCENTILES)),
        *(np.abs(_changes(registers, lag)).mean(axis=0) for lag in _FLUX_LAGS),
        weights @ texture,
        texture.std(axis=0),
    ]
    return np.concatenate(
        [
            weights @ timbre[:, 1:],
            _timbre(decibels(power.mean(axis=0)))[1:],
            [_attack(_changes(loudness, lag)) for lag in _ATTACK_LAGS],
            decibels(np.abs(np.concatenate(magnitudes)) + 0.05),
        ]
    )


def _peakiness(power: Float[np.ndarray, "frame bin"]) -> Iterator[Float[np.ndarray, " frame"]]:
    """The inverse of spectral flatness, by octaves: high for tones and low for noise."""
    levels = decibels(power)
    edges = np.round(_FLATNESS_EDGES * (power.shape[1] - 1)).astype(int)
    for low, high in itertools.pairwise(edges):
        yield decibels(power[:, low:high].mean(axis=1)) - levels[:, low:high].mean(axis=1)


def _kurtosis(batch: Float[np.ndarray, "frame size"]) -> Float[np.ndarray, " frame"]:
    """High for crackles, which are too brief to show in a spectrum."""
    squares = np.diff(batch) ** 2
    return decibels(1 + (squares**2).mean(axis=1) / (squares.mean(axis=1) ** 2 + 1e-60))


def _periodicity(power: Float[np.ndarray, "frame bin"]) -> Float[np.ndarray, " frame"]:
    correlation = scipy.fft.irfft(np.sqrt(power))
    shortest, longest = (round(share * correlation.shape[1]) for share in _PERIODS)
    return 10 * correlation[:, shortest:longest].max(axis=1) / correlation[:, 0]


def _timbre(bands: Float[np.ndarray, "*frame band"]) -> Float[np.ndarray, "*frame cepstrum"]:
    return cepstra(bands, _CEPSTRA) / np.sqrt(BANDS)


def _changes(values: Float[np.ndarray, "frame ..."], lag: int) -> Float[np.ndarray, "pair ..."]:
    lag = min(lag, len(values) // 2)
    return values[lag:] - values[: len(values) - lag]


def _attack(changes: Float[np.ndarray, " pair"]) -> float:
    """Positive where the level rises faster than it falls."""
    return 10 * np.mean(changes * np.abs(changes)) / (np.mean(changes**2) + 0.01)
