"""Simulated waveforms."""

import numpy as np


def phases(rng, n, period, jitter=0.05):
    """The count of cycles at each time, where each cycle has a length of its own."""
    ends = np.cumsum(period * (1 + jitter * rng.standard_normal(2 * n // int(period) + 4)))
    return np.interp(np.arange(n) + period * (1 + rng.random()), ends, np.arange(len(ends)))


def wave(rng, kind, n, period=40, noise=0.03, jitter=0.05):
    phase = phases(rng, n, period, jitter) % 1
    shapes = {
        "sine": np.sin(2 * np.pi * phase) / 2,
        "saw": phase,
        "triangle": np.abs(2 * phase - 1),
        "pulse": np.exp(-0.5 * ((phase - 0.5) / 0.04) ** 2),
    }
    return shapes[kind] + noise * rng.standard_normal(n)


def spliced(seed, *parts, **settings):
    """Each part is a kind, a length and perhaps a period."""
    rng = np.random.default_rng(seed)
    return np.concatenate([wave(rng, *part, **settings) for part in parts])
