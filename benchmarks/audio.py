"""Accuracy, speed and memory of `jaxseg.audio`, on the ESC-10 clips in $JAXSEG_DATA/sounds.

Run it as `python -m benchmarks.audio`. Every accuracy is on clips that the classifier was
trained without, in three folds. `--only speed` measures time and memory alone.
"""

import argparse
import collections
import functools
import io
import tempfile
import time
import warnings
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, Final

import numpy as np

from benchmarks import harness

if TYPE_CHECKING:
    from jaxseg.audio import Classifier, Clip, Clips, Labelling, Segment

METHODS: Final = ("mdl", "mfcc", "ar")
FOLDS, SHUFFLES = 3, 3
TOLERANCE = 0.25
RATE = 16_000


@functools.cache
def all_clips() -> "Clips":
    from jaxseg import audio

    with warnings.catch_warnings(action="ignore", category=audio.SoundWarning):
        return audio.read_clips(harness.real_data("sounds"), rate=RATE)


def held_out(fold: int) -> list["Clip"]:
    """The clips that `cross_validate` holds out in this fold."""
    clips = all_clips()
    by_class = ([clip for clip in clips.clips if clip.label == name] for name in clips.classes)
    return [clip for members in by_class for clip in members[fold::FOLDS]]


@functools.cache
def trained(method: Any, fold: int, without: str | None = None) -> "Classifier":
    from jaxseg import audio

    unseen = held_out(fold)
    kept = (clip for clip in all_clips().clips if clip not in unseen and clip.label != without)
    return audio.train(audio.Clips(tuple(kept), RATE), method)


def labelled(samples: np.ndarray, classifier: "Classifier", **options: Any) -> "Labelling":
    from jaxseg import audio

    with warnings.catch_warnings(action="ignore", category=audio.SoundWarning):
        return audio.label(samples, classifier, progress=False, **{"rate": RATE} | options)


def main_label(result: "Labelling") -> str:
    return str(result.totals().index[0])


def splice(
    clips: Sequence["Clip"], rng: np.random.Generator, spread_db: float = 0
) -> tuple[np.ndarray, list["Segment"]]:
    """The clips end to end in a random order, and the truth about the result."""
    from jaxseg.audio import Segment

    truth: list[Segment] = []
    parts, position = [], 0
    for index in rng.permutation(len(clips)):
        clip = clips[index]
        parts.append(clip.samples * 10 ** (rng.uniform(-spread_db, spread_db) / 20))
        start, position = position / RATE, position + len(clip.samples)
        if truth and truth[-1].label == clip.label:
            start = truth.pop().start
        truth.append(Segment(start, position / RATE, clip.label, 1.0))
    return np.concatenate(parts), truth


def seconds_right(segment: "Segment", truth: Sequence["Segment"]) -> float:
    return sum(
        max(0.0, min(segment.stop, true.stop) - max(segment.start, true.start))
        for true in truth
        if true.label == segment.label
    )


def matches(found: Sequence[float], true: Sequence[float]) -> int:
    """The most pairs of sorted boundaries within the tolerance, with none used twice."""
    left, count = collections.deque(found), 0
    for boundary in true:
        while left and left[0] < boundary - TOLERANCE:
            left.popleft()
        if left and left[0] <= boundary + TOLERANCE:
            left.popleft()
            count += 1
    return count


def score(pairs: Sequence[tuple[Sequence["Segment"], Sequence["Segment"]]]) -> list[str]:
    """The share of time that is right, and the boundaries' precision, recall and F1."""
    right = sum(seconds_right(segment, truth) for found, truth in pairs for segment in found)
    share = right / sum(truth[-1].stop for _, truth in pairs)
    hits = sum(matches(*([part.start for part in side[1:]] for side in pair)) for pair in pairs)
    found, true = (sum(len(pair[side]) - 1 for pair in pairs) for side in (0, 1))
    rates = (hits / max(found, 1), hits / true, 2 * hits / (found + true))
    return [f"{share:.1%}", *(f"{rate:.2f}" for rate in rates)]


def clips() -> None:
    from jaxseg import audio

    rows = []
    for method in METHODS:
        verdicts = audio.cross_validate(all_clips(), method, folds=FOLDS).predictions
        right = verdicts["label"] == verdicts["predicted"]
        through_label = [
            main_label(labelled(clip.samples, trained(method, fold))) == clip.label
            for fold in range(FOLDS)
            for clip in held_out(fold)
        ]
        shares = [right.mean(), *right.groupby(verdicts["fold"]).mean(), np.mean(through_label)]
        rows.append([method, *(f"{share:.1%}" for share in shares)])
    header = ["Method", "All clips", *(f"Fold {n + 1}" for n in range(FOLDS)), "Through `label`"]
    harness.print_table(f"Clip accuracy, of {len(all_clips())}", header, rows)


def spliced_results(
    method: str, spread_db: float, **options: Any
) -> Sequence[tuple[Sequence["Segment"], Sequence["Segment"]]]:
    pairs = []
    for fold in range(FOLDS):
        for shuffle in range(SHUFFLES):
            rng = np.random.default_rng([fold, shuffle])
            samples, truth = splice(held_out(fold), rng, spread_db)
            pairs.append((labelled(samples, trained(method, fold), **options).segments, truth))
    return pairs


def spliced() -> None:
    header = ["Time right", "Precision", "Recall", "F1"]
    results = {
        (method, spread): spliced_results(method, spread)
        for spread in (0, 10)
        for method in METHODS
    }
    harness.print_table(
        f"Spliced recordings; boundaries within {TOLERANCE} s",
        ["Method", "Levels", *header],
        ([method, f"±{spread} dB", *score(pairs)] for (method, spread), pairs in results.items()),
    )
    harness.print_table(
        "Other smoothing, at equal levels",
        ["Method", "Smoothing", *header],
        (
            [method, smoothing, *score(spliced_results(method, 0, smoothing=smoothing))]
            for method, values in [("mdl", (0, 2)), ("mfcc", (0.5, 2, 3))]
            for smoothing in values
        ),
    )
    harness.print_table(
        "The default's confidence, at equal levels",
        ["Confidence", "Share of time", "Time right"],
        confidence_rows(results["mdl", 0]),
    )


def confidence_rows(
    pairs: Sequence[tuple[Sequence["Segment"], Sequence["Segment"]]],
) -> Iterator[list[str]]:
    confidence, seconds, right = np.transpose(
        [
            (segment.confidence, segment.stop - segment.start, seconds_right(segment, truth))
            for found, truth in pairs
            for segment in found
        ]
    )
    band = np.digitize(confidence, [0.5, 0.8])
    for index, name in enumerate(["under 0.5", "0.5 to 0.8", "0.8 or more"]):
        total = seconds[band == index].sum()
        yield [name, f"{total / seconds.sum():.0%}", f"{right[band == index].sum() / total:.0%}"]


def conditions() -> None:
    import soundfile
    import soxr

    def compressed(samples: np.ndarray) -> np.ndarray:
        file = io.BytesIO()
        soundfile.write(file, samples / np.abs(samples).max(), RATE, format="OGG")
        return soundfile.read(io.BytesIO(file.getvalue()))[0]

    def clipped(samples: np.ndarray) -> np.ndarray:
        return samples.clip(*np.quantile(samples, [0.025, 0.975]))

    changes = {
        "As trained": (RATE, lambda samples: samples),
        "44.1 kHz": (44_100, lambda samples: soxr.resample(samples, RATE, 44_100)),
        "8 kHz": (8_000, lambda samples: soxr.resample(samples, RATE, 8_000)),
        "5% of samples clipped": (RATE, clipped),
        "Ogg Vorbis": (RATE, compressed),
    }
    rows = []
    for name, (rate, change) in changes.items():
        right = [
            main_label(labelled(change(clip.samples), trained("mdl", fold), rate=rate))
            == clip.label
            for fold in range(FOLDS)
            for clip in held_out(fold)
        ]
        rows.append([name, f"{np.mean(right):.1%}"])
    harness.print_table("The default, through `label`", ["Clips", "Accuracy"], rows)


def unknown() -> None:
    from jaxseg.audio import UNKNOWN

    def share_unknown(cases: Sequence[tuple[np.ndarray, "Classifier"]], least: float) -> str:
        totals = (labelled(*case, min_confidence=least).totals() for case in cases)
        return f"{np.mean([total['share'].get(UNKNOWN, 0.0) for total in totals]):.1%}"

    known = [(clip.samples, trained("mdl", f)) for f in range(FOLDS) for clip in held_out(f)]
    left_out = [(clip.samples, trained("mdl", 0, clip.label)) for clip in all_clips().clips]
    seconds = np.arange(3 * RATE) / RATE
    tones = [
        (np.sin(2 * np.pi * hertz * seconds), trained("mdl", fold))
        for hertz in (220, 440, 1000, 3000)
        for fold in range(FOLDS)
    ]
    cases = {"Known classes": known, "A class left out of training": left_out, "Tones": tones}
    rows = (
        [name, share_unknown(each, 0), share_unknown(each, 0.5)] for name, each in cases.items()
    )
    harness.print_table("Time called unknown", ["Sound", "By default", "min_confidence=0.5"], rows)


def label_file(recording: str, classifier: str) -> tuple[float, float]:
    """The segments found, and the peak memory of this process."""
    from jaxseg import audio

    return len(audio.label(recording, classifier, progress=True).segments), harness.peak_megabytes()


def write_recording(path: Path, minutes: float, steady: bool) -> None:
    import soundfile

    rng, left = np.random.default_rng(0), round(60 * minutes * RATE)
    with soundfile.SoundFile(path, "w", RATE, 1, "PCM_16") as file:
        while left:
            samples = rng.standard_normal(60 * RATE) if steady else splice(held_out(0), rng)[0]
            file.write((0.02 * samples[:left]).clip(-1, 1))
            left -= len(samples[:left])


def speed(lengths: Sequence[float]) -> None:
    """Each run is a new process, timed with its imports and compilation."""
    # Steady noise has no break to prune the search with, and must come out as one segment.
    cases = [(minutes, steady) for steady in (False, True) for minutes in lengths]
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        recording, classifier = Path(folder, "long.wav"), Path(folder, "classifier.npz")
        trained("mdl", 0).save(classifier)
        for minutes, steady in cases:
            write_recording(recording, minutes, steady)
            started = time.perf_counter()
            count, peak = harness.in_new_process(
                "benchmarks.audio", "label_file", str(recording), str(classifier)
            )
            seconds = time.perf_counter() - started
            sound = "steady noise" if steady else "spliced clips"
            rows.append([sound, minutes, count, f"{seconds:.1f}", f"{peak:.0f}"])
    header = ["Sound", "Minutes", "Segments", "Seconds", "Peak MB"]
    harness.print_table(f"Labelling 16 kHz audio, on {harness.cores()} cores", header, rows)


def main(argv: Sequence[str] | None = None) -> None:
    accuracy = {part.__name__: part for part in (clips, spliced, conditions, unknown)}
    parts = [*accuracy, "speed"]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=parts, default=parts)
    parser.add_argument(
        "--minutes", nargs="+", type=float, default=[10, 60, 180], help="the lengths to time"
    )
    arguments = parser.parse_args(argv)
    for part in arguments.only if harness.real_data("sounds") else ():
        if part == "speed":
            speed(arguments.minutes)
        else:
            accuracy[part]()


if __name__ == "__main__":
    main()
