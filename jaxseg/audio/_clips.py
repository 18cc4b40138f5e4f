"""Reads a folder of example clips, with one subfolder for each class."""

import dataclasses
import os
import warnings
from pathlib import Path

import numpy as np
from jaxtyping import Float, Int

from jaxseg._drive.progress import Meter
from jaxseg.audio._reading import (
    SILENCE_DB,
    WINDOW_SECONDS,
    Recording,
    SoundWarning,
    Source,
    check_rate,
)
from jaxseg.audio._streams import stretches

MOST_CLASSES = 500
_USUAL_RATE = 16_000
_LONGEST_CLIP = 600
_MOST_SAMPLES = 2**27
_SYSTEM_FILES = {"thumbs.db", "desktop.ini", "__macosx"}
_LAYOUT = "give a folder that holds one subfolder of clips for each class"


@dataclasses.dataclass(frozen=True, eq=False)
class Clip:
    """One example of a class: one channel, without its silences, with an RMS of 1."""

    path: Path
    label: str
    samples: Float[np.ndarray, " sample"] = dataclasses.field(repr=False)


@dataclasses.dataclass(frozen=True, eq=False)
class Clips:
    """Examples at one rate. Made by `read_clips`."""

    clips: tuple[Clip, ...] = dataclasses.field(repr=False)
    rate: int

    def __post_init__(self) -> None:
        if not 2 <= len(self.classes) <= MOST_CLASSES:
            raise ValueError(f"give from 2 to {MOST_CLASSES} classes, not {len(self.classes)}")

    def __len__(self) -> int:
        return len(self.clips)

    @property
    def classes(self) -> tuple[str, ...]:
        """The names of the classes, sorted."""
        return tuple(sorted({clip.label for clip in self.clips}))

    @property
    def targets(self) -> Int[np.ndarray, " clip"]:
        """The position of each clip's class in `classes`."""
        positions = {name: position for position, name in enumerate(self.classes)}
        return np.array([positions[clip.label] for clip in self.clips])


def read_clips(
    folder: str | os.PathLike[str], *, rate: int | None = None, progress: bool | None = None
) -> Clips:
    """Read the examples in a folder, for `train` and `cross_validate`.

    A file that cannot be used, and a subfolder with none that can, are left out with a
    `SoundWarning`. Hidden files are ignored.

    Args:
        folder: Holds a subfolder for each class, named after it, with clips at any depth.
        rate: The rate to work at, in Hz. By default 16,000, or the lowest among the clips.
        progress: Whether to draw a bar on standard error. By default one appears in a
            terminal when the work takes over two seconds.

    Raises:
        ValueError: If fewer than two classes are left, or the clips are too long in all.
    """
    folder = Path(folder)
    notices: list[str] = []
    files = _class_files(folder, notices)
    sources = _open_all(files, notices)
    rate = _working_rate([source for _, _, source in sources], rate, notices)
    clips, total = [], 0
    with Meter(progress, "Reading") as meter:
        for done, (name, path, source) in enumerate(sources, 1):
            try:
                clips.append(Clip(path, name, _prepared(source, rate, notices)))
                total += len(clips[-1].samples)
            except ValueError as error:
                notices.append(f"Left out: {error}")
            if total > _MOST_SAMPLES:
                raise ValueError(
                    f"{folder} holds over the limit of {_MOST_SAMPLES / rate / 60:.0f} minutes "
                    f"at {rate:,} Hz; use fewer clips or a lower rate"
                )
            meter.update(done, len(sources))

    found = {clip.label for clip in clips}
    empty = [
        f"Left out: the class folder {folder / name} has no usable clips; add some"
        for name in files
        if name not in found
    ]
    if len(found) < 2:
        causes = "".join(f". {cause}" for cause in (empty[:2] + notices[:2]))
        raise ValueError(f"{folder} has fewer than two classes with clips; {_LAYOUT}{causes}")
    for notice in notices + empty:
        warnings.warn(notice, SoundWarning, stacklevel=2)
    return Clips(tuple(clips), rate)


def _class_files(folder: Path, notices: list[str]) -> dict[str, list[Path]]:
    if not folder.is_dir():
        raise ValueError(f"{folder} is not a folder; {_LAYOUT}")
    files = {}
    for entry in sorted(folder.iterdir()):
        if _is_hidden(entry.name):
            continue
        if not entry.is_dir():
            notices.append(f"Left out: {entry} is not in a class's subfolder")
            continue
        # A name in a legacy encoding could not be written to any label file.
        name = os.fsencode(entry.name).decode(errors="backslashreplace")
        files[name] = [
            path
            for path in sorted(entry.rglob("*"))
            if not path.is_dir() and not any(map(_is_hidden, path.relative_to(entry).parts))
        ]
    if len(files) > MOST_CLASSES:
        raise ValueError(f"{folder} has over the limit of {MOST_CLASSES} classes; join some")
    return files


def _is_hidden(name: str) -> bool:
    return name.startswith(".") or name.lower() in _SYSTEM_FILES


def _open_all(files: dict[str, list[Path]], notices: list[str]) -> list[tuple[str, Path, Source]]:
    sources = []
    for name, paths in files.items():
        for path in paths:
            try:
                sources.append((name, path, Source.of(path)))
            except ValueError as error:
                notices.append(f"Left out: {error}")
    return sources


def _working_rate(sources: list[Source], asked: int | None, notices: list[str]) -> int:
    wanted = _USUAL_RATE if asked is None else check_rate(asked, "rate")
    lowest = min(sources, key=lambda source: source.rate, default=None)
    if lowest is None or lowest.rate >= wanted:
        return wanted
    cause = f"{lowest.name} is at only {lowest.rate:,} Hz"
    if asked is not None:
        # Its empty upper bands would be learnt as a mark of its class.
        raise ValueError(f"{cause}; remove it, or ask for a rate no higher")
    if any(source.rate > lowest.rate for source in sources):
        notices.append(f"{cause}, so every clip is brought down to that rate")
    return lowest.rate


def _prepared(source: Source, rate: int, notices: list[str]) -> Float[np.ndarray, " sample"]:
    recording = Recording.survey(source, _LONGEST_CLIP)
    parts = stretches(recording.blocks(rate), rate, recording.silent_power(SILENCE_DB))
    sound = [block for silent, blocks in parts if not silent for block in blocks]
    if sum(map(len, sound)) < int(WINDOW_SECONDS * rate):
        cause = "has less than one window of sound" if sound else "is silent"
        raise ValueError(f"{source.name} {cause}; remove it")
    notices.extend(recording.notices)
    samples = np.concatenate(sound)
    return (samples / samples.std()).astype(np.float32)
