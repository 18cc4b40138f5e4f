"""Synthetic sounds for the audio tests, and the classifier file that was made from them."""

import functools
from pathlib import Path

import numpy as np
import pytest

from jaxseg import audio

soundfile = pytest.importorskip("soundfile")

RATE = 8_000
CLASSES = ("hiss", "hum", "whistle")
# Written by format version 1, from `write_clips`. Keep it when the format changes.
STORED = Path(__file__).parents[1] / "stored" / "audio-classifier-1.npz"


def sound(name, seconds, seed=0, rate=RATE):
    """With an RMS of 0.1, and a pitch that depends a little on the seed."""
    rng = np.random.default_rng([seed, *name.encode()])
    pitch = rng.uniform(0.95, 1.05)
    time = np.arange(round(seconds * rate)) / rate
    if name == "silence":
        return np.zeros_like(time)
    phase = 2 * np.pi * pitch * time
    # The noise has the same density at every rate.
    noise = rng.standard_normal(len(time)) * np.sqrt(rate / RATE)
    return 0.1 * {
        "hiss": lambda: noise,
        "hum": lambda: sum(np.sin(150 * k * phase) for k in (1, 2, 3)) / 1.23 + 0.1 * noise,
        "whistle": lambda: 1.41 * np.sin(2000 * phase) + 0.1 * noise,
        "clicks": lambda: 4 * noise * (time % 0.1 < 0.006),
    }[name]()  # fmt: skip


def scene(*parts, rate=RATE):
    """Sounds end to end, each given as a name and its seconds."""
    return np.concatenate(
        [sound(name, seconds, 100 + seed, rate) for seed, (name, seconds) in enumerate(parts)]
    )


def write_clips(folder, names=CLASSES, count=4, rate=RATE):
    for name, kind in zip(names, CLASSES, strict=False):
        (folder / name).mkdir(parents=True)
        for seed in range(count):
            soundfile.write(folder / name / f"{seed}.wav", sound(kind, 1, seed, rate), rate)
    return folder


def clips(count=4, rate=RATE):
    examples = (
        audio.Clip(Path(f"{name}{seed}"), name, 10 * sound(name, 1, seed, rate))
        for name in CLASSES
        for seed in range(count)
    )
    return audio.Clips(tuple(examples), rate)


@functools.cache
def trained(method="mdl"):
    return audio.train(clips(), method)


def assert_finds(result, *parts, within=0.06):
    assert [segment.label for segment in result.segments] == [name for name, _ in parts]
    stops = [segment.stop for segment in result.segments]
    assert stops == pytest.approx(np.cumsum([seconds for _, seconds in parts]), abs=within)
    assert [segment.start for segment in result.segments] == [0, *stops[:-1]]
    assert stops[-1] == result.duration
    assert all(0 <= segment.confidence <= 1 for segment in result.segments)


def test_the_stored_classifier_opens_and_still_means_the_same():
    classifier = audio.load(STORED)
    assert (classifier.method, classifier.classes, classifier.rates) == ("mdl", CLASSES, (RATE,))
    parts = ("whistle", 1), ("hiss", 1), ("hum", 1)
    result = audio.label(scene(*parts), classifier, rate=RATE)
    assert_finds(result, *parts)
    assert min(segment.confidence for segment in result.segments) > 0.95
    # A change to the descriptors would move these, and needs a new format version.
    np.testing.assert_allclose(classifier.distances(), trained().distances(), rtol=0.01)
