"""Reads sound in blocks: mixed to one channel, resampled, and normalised in RMS."""

import contextlib
import dataclasses
import math
import os
import re
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, Self

import numpy as np
from jaxtyping import Float

from jaxseg._extras import require

Samples = Float[np.ndarray, " sample"]
Channels = Float[np.ndarray, "sample channel"]

# Below this range some mel bands would hold no frequency of a short window.
_LOWEST_RATE, _HIGHEST_RATE = 4_000, 768_000
WINDOW_SECONDS = 0.032
SILENCE_DB = 50.0
_BLOCK = 2**16
# A decoder that meets damage gives up its whole request, so this is the most that is lost.
_REQUEST = 2**12
_INTEGER_BITS = {"PCM_S8": 8, "PCM_U8": 8, "PCM_16": 16, "PCM_24": 24, "PCM_32": 32}
_CLIPPED_SHARE = 0.001
_LARGEST_SAMPLE = 1e100
# libsndfile opens a file that was cut short without complaint, and says so only in its log.
_PROMISED_BYTES = re.compile(r"(?:data|SSND|riff|Riff size|Data Size) *: (\d+) \(should be (\d+)\)")
_WAV_BYTES = re.compile(r"Length : (?P<file>\d+)\s+RIFF : (?P<header>\d+)")
_LONGEST_TAG = 2**12
_NO_LAST_PAGE = re.compile(r"(?i)lacks an end-of-stream|without an end-of-stream|junk after")
_UNKNOWN_BYTES, _UNKNOWN_LENGTH = 2**31 - 2**12, 2**62


class SoundWarning(UserWarning):
    """A file was left out, or was used in spite of a fault. The message names it."""


@dataclasses.dataclass(frozen=True, eq=False)
class Source:
    """A file or an array of sound, which can be read any number of times.

    Attributes:
        length: The samples in a channel, by the file's own account, or 0 if it gives none.
        step: The smallest change that the file's format can hold, or 0.
        cut_short: Whether the file shows that its end is missing, or will not be read.
    """

    name: str
    content: Path | Channels
    rate: int
    length: int
    channels: int
    step: float = 0.0
    cut_short: bool = False
    channel: int | None = None

    @classmethod
    def of(cls, sound: Any, rate: int | None = None, channel: int | None = None) -> "Source":
        if isinstance(sound, str | os.PathLike):
            if rate is not None:
                raise ValueError(f"{sound} states its own rate; give rate only with an array")
            source = cls._of_file(Path(sound))
        else:
            source = cls._of_array(sound, rate)
        check_rate(source.rate, f"{source.name}: the rate")
        if channel is not None and channel not in range(1, source.channels + 1):
            raise ValueError(
                f"{source.name} has no channel {channel}; choose from 1 to {source.channels}"
            )
        return dataclasses.replace(source, channel=None if channel is None else int(channel))

    @classmethod
    def _of_file(cls, path: Path) -> Self:
        with _opened(path) as file:
            bits = _INTEGER_BITS.get(file.subtype)
            return cls(
                name=str(path),
                content=path.absolute(),
                rate=file.samplerate,
                length=file.frames if file.frames < _UNKNOWN_LENGTH else 0,
                channels=file.channels,
                step=2.0 ** (1 - bits) if bits else 0.0,
                cut_short=_logs_missing_end(file.extra_info),
            )

    @classmethod
    def _of_array(cls, sound: Any, rate: int | None) -> Self:
        samples = np.asarray(sound)
        if samples.dtype.kind not in "fiu" or samples.ndim not in (1, 2):
            raise ValueError("give a file name, or real numbers as (time,) or (time, channels)")
        if rate is None:
            raise ValueError("an array needs its rate, in samples a second")
        samples = samples[:, None] if samples.ndim == 1 else samples
        length, channels = samples.shape
        if channels == 0 or channels > length > 0:
            raise ValueError(f"the array is {samples.shape}; give it as (time, channels)")
        step = 0.0 if samples.dtype.kind == "f" else 1.0
        return cls("the array", samples, check_rate(rate, "rate"), length, channels, step)

    def blocks(self) -> Iterator[Channels]:
        """The chosen channels, at their own rate, as far as they can be decoded."""
        chosen = slice(None) if self.channel is None else slice(self.channel - 1, self.channel)
        if isinstance(self.content, Path):
            yield from (block[:, chosen] for block in _decoded(self.content))
        else:
            for start in range(0, self.length, _BLOCK):
                yield self.content[start : start + _BLOCK, chosen].astype(np.float64)


@dataclasses.dataclass(frozen=True)
class Recording:
    """A source that has been read through once, for its true length, its level and its faults."""

    source: Source
    length: int
    offset: float
    rms: float
    notices: tuple[str, ...]

    @classmethod
    def survey(
        cls, source: Source, most_seconds: float, report: Callable[[float], None] | None = None
    ) -> Self:
        """Read it all, telling `report` the seconds read so far."""
        _check_length(source, source.length, most_seconds)
        level, peaks, channel_squares = _Level(), _Peaks(), 0.0
        for block in source.blocks():
            _check_values(source, block, level.count)
            level.add(block.mean(axis=1))
            peaks.add(block)
            channel_squares += len(block) * block.var(axis=0).mean()
            _check_length(source, level.count, most_seconds)
            if report is not None:
                report(level.count / source.rate)
        if not level.count:
            raise ValueError(
                f"{source.name} holds no sound that can be decoded; copy it again or, "
                "if its recorder stopped without closing it, repair its header"
            )
        if level.count < WINDOW_SECONDS * source.rate:
            raise ValueError(
                f"{source.name} lasts {1000 * level.count / source.rate:.3g} ms, which is shorter "
                f"than one window; give at least {1000 * WINDOW_SECONDS:.0f} ms"
            )

        faults = []
        if source.cut_short or level.count < source.length:
            seconds = level.count / source.rate
            # An Ogg decoder steps over damage, and does not say where.
            faults.append(
                f"is truncated or damaged; only {seconds:.2f} s can be read, "
                "and times leave out what is lost"
            )
        if level.rms > 10 * source.step and peaks.share > _CLIPPED_SHARE:
            faults.append(f"is clipped in {peaks.share:.1%} of its samples, which can mislead")
        if level.squares < 0.01 * channel_squares and source.channels > 1:
            faults.append("has channels that cancel when mixed; use one channel")
        notices = tuple(f"{source.name} {fault}" for fault in faults)
        return cls(source, level.count, level.mean, level.rms, notices)

    @property
    def seconds(self) -> float:
        return self.length / self.source.rate

    def silent_power(self, silence_db: float) -> float:
        """The normalised power of silence: that far below the RMS, or no more than dither."""
        dither = self.source.step / self.rms if self.rms else 0.0
        return max(10 ** (-silence_db / 10), 0.5 * dither**2)

    def blocks(self, rate: int) -> Iterator[Samples]:
        """One channel at this rate, with a mean of 0 and an RMS of 1 over the whole recording."""
        gain = 1 / self.rms if self.rms else 0.0
        mono = ((block.mean(axis=1) - self.offset) * gain for block in self.source.blocks())
        if rate == self.source.rate:
            yield from mono
            return
        # The stream keeps its filter's state, so the edges of blocks leave no clicks.
        stream = require("soxr", "audio").ResampleStream(self.source.rate, rate, 1, "float64")
        yield from map(stream.resample_chunk, mono)
        yield stream.resample_chunk(np.empty(0), last=True)


def check_rate(rate: Any, name: str) -> int:
    if not isinstance(rate, int | float | np.integer) or not (
        _LOWEST_RATE <= rate <= _HIGHEST_RATE and rate == int(rate)
    ):
        raise ValueError(
            f"{name} must be a whole number from {_LOWEST_RATE:,} to {_HIGHEST_RATE:,} Hz, "
            f"not {rate!r}"
        )
    return int(rate)


class _Level:
    """A running mean and sum of squares, which an offset does not spoil."""

    def __init__(self) -> None:
        self.count, self.mean, self.squares = 0, 0.0, 0.0

    def add(self, samples: Samples) -> None:
        count, shift = self.count + len(samples), samples.mean() - self.mean
        self.squares += len(samples) * (samples.var() + shift**2 * (self.count / count))
        self.mean += shift * (len(samples) / count)
        self.count = count

    @property
    def rms(self) -> float:
        rms = math.sqrt(self.squares / self.count)
        # Rounding leaves a constant signal with a trace of variance.
        return rms if rms > 1e-12 * abs(self.mean) else 0.0


class _Peaks:
    """Counts flat tops at the greatest magnitude, which finds clipping at any later gain."""

    def __init__(self) -> None:
        self._peak, self._flat, self._count = 0.0, 0, 0

    def add(self, block: Channels) -> None:
        magnitude = np.abs(block)
        if magnitude.max() > 1.01 * self._peak:
            self._peak, self._flat = magnitude.max(), 0
        flat = (block[2:] == block[1:-1]) & (block[1:-1] == block[:-2])
        self._flat += int(np.count_nonzero(flat & (magnitude[2:] > 0.99 * self._peak)))
        self._count += block.size

    @property
    def share(self) -> float:
        return self._flat / self._count


@contextlib.contextmanager
def _opened(path: Path) -> Iterator[Any]:
    soundfile = require("soundfile", "audio")
    if not path.is_file():
        cause = "is a folder or a stream, not a file" if path.exists() else "does not exist"
        raise ValueError(f"{path} {cause}; name a WAV, FLAC or Ogg file")
    try:
        # Python's error names the cause where libsndfile's says only "System error".
        path.open("rb").close()
        file = soundfile.SoundFile(path if os.name == "nt" else os.fsencode(path))
    except OSError as error:
        raise ValueError(f"{path} cannot be read: {error.strerror}") from error
    # soundfile raises TypeError for the suffix .raw, since such a file has no header.
    except (soundfile.LibsndfileError, TypeError) as error:
        cause = getattr(error, "error_string", "no header").rstrip(".")
        raise ValueError(
            f"{path} is not a sound file, or is damaged ({cause}); use WAV, FLAC or Ogg"
        ) from error
    # Or soundfile seeks after every read, which resets a compressed format's decoder.
    file.seekable = lambda: False
    with file:
        yield file


def _decoded(path: Path) -> Iterator[Channels]:
    damage = require("soundfile", "audio").LibsndfileError
    with _opened(path) as file:
        parts: list[Channels] = []
        # Asking for more than is left would run the decoder into any tag after the sound.
        left = file.frames
        with contextlib.suppress(damage):
            while len(part := file.read(min(_REQUEST, left), always_2d=True)):
                left -= len(part)
                parts.append(part)
                if len(parts) * part.size >= _BLOCK:
                    yield np.concatenate(parts)
                    parts = []
        if parts:
            yield np.concatenate(parts)


def _logs_missing_end(log: str) -> bool:
    # A recorder that loses power leaves a header that stops short of the sound it wrote.
    if (wav := _WAV_BYTES.search(log)) and int(wav["file"]) - int(wav["header"]) > _LONGEST_TAG:
        return True
    # A writer that cannot seek back leaves the largest size in the header, and nothing is lost.
    sizes = ((int(promised), int(found)) for promised, found in _PROMISED_BYTES.findall(log))
    return bool(_NO_LAST_PAGE.search(log)) or any(
        found + 1 < promised < _UNKNOWN_BYTES for promised, found in sizes
    )


def _check_length(source: Source, length: int, most_seconds: float) -> None:
    if length > most_seconds * source.rate:
        raise ValueError(f"{source.name} is over the limit of {most_seconds:,.0f} s; split it")


def _check_values(source: Source, block: Channels, start: int) -> None:
    usable = np.abs(block) < _LARGEST_SAMPLE
    if not usable.all():
        row, column = np.argwhere(~usable)[0]
        raise ValueError(
            f"{source.name} has a sample of {block[row, column]} at "
            f"{(start + row) / source.rate:.3f} s; repair or remove it"
        )
