"""Short-time spectra, the mel scale and cepstra."""

import functools

import numpy as np
import scipy.fft
from jaxtyping import Float

from jaxseg._extras import require

BANDS = 40
# Resamplers and codecs fade out the top of the spectrum, each in its own way.
USABLE_SHARE = 0.9


def mel_filters(rate: int, size: int) -> Float[np.ndarray, "band bin"]:
    """Classifiers keep these, so that labelling neither waits for librosa nor changes with it."""
    return require("librosa.filters", "audio").mel(
        sr=rate, n_fft=size, n_mels=BANDS, fmax=USABLE_SHARE * rate / 2, dtype=np.float64
    )


def power_spectra(frames: Float[np.ndarray, "frame size"]) -> Float[np.ndarray, "frame bin"]:
    """Scaled so that white noise has its variance in every bin."""
    centred = frames - frames.mean(axis=1, keepdims=True)
    return np.abs(scipy.fft.rfft(centred * _taper(frames.shape[1]))) ** 2


def decibels(power: Float[np.ndarray, "*shape"]) -> Float[np.ndarray, "*shape"]:
    return 10 * np.log10(power + 1e-30)


def cepstra(levels: Float[np.ndarray, "*frame band"], count: int) -> Float[np.ndarray, "*frame c"]:
    return scipy.fft.dct(levels, norm="ortho")[..., :count]


@functools.cache
def _taper(size: int) -> Float[np.ndarray, " size"]:
    hann = np.hanning(size + 1)[:-1]
    return hann / np.linalg.norm(hann)
