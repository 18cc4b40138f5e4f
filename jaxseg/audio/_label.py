"""Labels a recording of any length, in two passes over its blocks."""

import itertools
import math
import os
import warnings
from collections.abc import Callable, Iterable, Iterator
from typing import Any, NamedTuple

from jaxseg._drive.progress import Meter
from jaxseg.audio._classifier import Classifier, load
from jaxseg.audio._labelling import Labelling
from jaxseg.audio._methods.base import Method
from jaxseg.audio._reading import SILENCE_DB, Recording, Samples, SoundWarning, Source
from jaxseg.audio._segment import SILENCE, UNKNOWN, Segment
from jaxseg.audio._streams import stretches

_LONGEST_RECORDING = 7 * 24 * 3600
# The part of the progress bar that the first pass, which only reads, takes up.
_SURVEY_SHARE = 0.1


class _Span(NamedTuple):
    """A segment whose ends are counted in samples."""

    start: int
    stop: int
    label: str
    confidence: float


def label(
    recording: Any,
    classifier: Classifier | str | os.PathLike[str],
    *,
    rate: int | None = None,
    channel: int | None = None,
    smoothing: float = 1.0,
    min_confidence: float = 0.0,
    silence_db: float = SILENCE_DB,
    progress: bool | None = None,
) -> Labelling:
    """Cut a recording into segments, and name each one.

    Truncation, clipping and too low a rate give a `SoundWarning`.

    Args:
        recording: A WAV, FLAC or Ogg file, or a (time,) or (time, channels) array.
        classifier: The result of `train` or `load`, or the file that it was saved in.
        rate: An array's samples a second.
        channel: Use only this channel, counted from 1. By default they are mixed.
        smoothing: From 0 to 60. Less finds briefer sounds, and more false ones. For `"mdl"` it
            is the price of a change of label, in seconds times log-odds, and for `"mfcc"` the
            seconds that a majority is taken over. `"ar"` has none.
        min_confidence: Segments with less confidence are called `"unknown"`.
        silence_db: Half a second or more that stays this far below the recording's RMS is
            called `"silence"`. So are digital silence and dither, at any setting.
        progress: Whether to draw a bar on standard error. By default one appears in a
            terminal when the work takes over two seconds.

    Raises:
        ValueError: If the recording or an argument cannot be used. The message says why.
    """
    _check_range("smoothing", smoothing, 0, 60)
    _check_range("min_confidence", min_confidence, 0, 1)
    _check_range("silence_db", silence_db, 1, 200)
    classifier = classifier if isinstance(classifier, Classifier) else load(classifier)
    source = Source.of(recording, rate, channel)
    fit = classifier._fit_for(source.rate)

    with Meter(progress, "Labelling") as meter:

        def show(share: float) -> None:
            meter.update(round(1000 * share), 1000)

        promised = source.length / source.rate or math.inf
        surveyed = Recording.survey(
            source, _LONGEST_RECORDING, lambda seconds: show(_SURVEY_SHARE * seconds / promised)
        )
        for notice in [*surveyed.notices, *_rate_notices(source, fit)]:
            warnings.warn(notice, SoundWarning, stacklevel=2)
        blocks = _reporting(surveyed.blocks(fit.rate), surveyed.seconds * fit.rate, show)
        parts = stretches(blocks, fit.rate, surveyed.silent_power(silence_db))
        spans = _merged(_spans(parts, fit, classifier.classes, smoothing))
        final = list(_merged(_doubted(span, min_confidence) for span in spans))
        show(1)

    # Resampling rounds the length, so the last stop is the recording's own.
    times = [*(span.start / fit.rate for span in final), surveyed.seconds]
    segments = [
        Segment(start, stop, span.label, span.confidence)
        for (start, stop), span in zip(itertools.pairwise(times), final, strict=True)
    ]
    return Labelling(segments, surveyed, fit.rate)


def _check_range(name: str, value: float, least: float, most: float) -> None:
    if not least <= value <= most:
        raise ValueError(f"{name} must be from {least} to {most}, not {value!r}")


def _rate_notices(source: Source, fit: Method) -> Iterator[str]:
    if source.rate < fit.rate:
        yield (
            f"{source.name} is at {source.rate:,} Hz and the classifier needs {fit.rate:,}, so "
            f"its labels are unreliable; train one with a rate of {source.rate}"
        )


def _reporting(
    blocks: Iterable[Samples], total: float, show: Callable[[float], None]
) -> Iterator[Samples]:
    done = 0
    for block in blocks:
        yield block
        done += len(block)
        show(_SURVEY_SHARE + (1 - _SURVEY_SHARE) * done / total)


class _Counted:
    """Blocks, and the number of samples taken from them so far."""

    def __init__(self, blocks: Iterable[Samples]) -> None:
        self._blocks, self.length = blocks, 0

    def __iter__(self) -> Iterator[Samples]:
        for block in self._blocks:
            self.length += len(block)
            yield block


def _spans(
    parts: Iterable[tuple[bool, Iterator[Samples]]],
    fit: Method,
    classes: tuple[str, ...],
    smoothing: float,
) -> Iterator[_Span]:
    start = 0
    for silent, blocks in parts:
        if silent:
            stop = start + sum(map(len, blocks))
            yield _Span(start, stop, SILENCE, 1.0)
            start = stop
            continue
        origin, sound = start, _Counted(blocks)
        for length, target, confidence in fit.runs(sound, smoothing):
            stop = min(start + length, origin + sound.length)
            yield _Span(start, stop, UNKNOWN if target is None else classes[target], confidence)
            start = stop


def _merged(spans: Iterable[_Span]) -> Iterator[_Span]:
    """Joins neighbours of one label, whose confidence is then their mean over time."""
    for name, alike in itertools.groupby(spans, key=lambda span: span.label):
        length, weighted = 0, 0.0
        for start, stop, _, confidence in alike:
            length += stop - start
            weighted += (stop - start) * confidence
        yield _Span(stop - length, stop, name, float(weighted / length))


def _doubted(span: _Span, min_confidence: float) -> _Span:
    if span.confidence >= min_confidence or span.label == UNKNOWN:
        return span
    return span._replace(label=UNKNOWN, confidence=1 - span.confidence)
