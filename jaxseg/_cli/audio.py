"""`jaxseg audio`. Its libraries are slow to load, so each command imports them for itself."""

import contextlib
import json
import warnings
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

import typer

from jaxseg._cli import shared
from jaxseg._cli.claims import claim

if TYPE_CHECKING:
    import pandas as pd

    from jaxseg.audio import Classifier, Clips, CrossValidation, Labelling

JSON_FORMAT_VERSION = 1
_FILES, _LABELS = "Files", "Labels"

app = typer.Typer(help="Cut sound recordings into segments, and name each one.")

Progress = Annotated[
    bool | None,
    typer.Option(
        "--progress/--no-progress", help="Draw a bar. Usually only for long work in a terminal."
    ),
]


def _file_option(description: str) -> Any:
    return typer.Option(help=description, rich_help_panel=_FILES)


def _label_option(description: str) -> Any:
    return typer.Option(help=description, rich_help_panel=_LABELS)


@app.command()
def train(
    folder: Annotated[Path, typer.Argument(help="One subfolder of clips for each class.")],
    output: Annotated[Path, typer.Option(help="The classifier file to write.")],
    method: Annotated[
        Literal["mdl", "mfcc", "ar"],
        typer.Option(help="mdl is the most accurate; the others are from Hancock's thesis."),
    ] = "mdl",
    rate: Annotated[
        int | None, typer.Option(help="The rate to work at, in Hz. Usually 16000.")
    ] = None,
    folds: Annotated[int, typer.Option(help="Folds of cross-validation, or 0 for none.")] = 3,
    as_json: Annotated[bool, typer.Option("--json", help="Print one JSON object.")] = False,
    progress: Progress = None,
) -> None:
    """Learn classes of sound from example clips, and show how well they can be told apart."""
    from jaxseg import audio
    from jaxseg.audio._outputs import check_outputs

    if folds < 0 or folds == 1:
        raise ValueError(f"--folds must be 2 or more, or 0 for no cross-validation, not {folds}")
    check_outputs([output], folder.glob("*/**/*"))
    claim(output)
    with _warnings_as_notices():
        clips = audio.read_clips(folder, rate=rate, progress=progress)
        classifier = audio.train(clips, method, progress=progress)
        classifier.save(output)
        shared.notice(
            f"Learnt {len(clips.classes)} classes from {len(clips):,} clips at "
            f"{clips.rate:,} Hz, and wrote {output}."
        )
        checked = None
        if folds and len(clips) > len(clips.classes):
            checked = audio.cross_validate(clips, method, folds=folds, progress=progress)
        elif folds:
            shared.notice("No class has a second clip to hold out, so the accuracy is not known.")
    if as_json:
        print(json.dumps(_training_json(clips, classifier, checked)))
    else:
        print(_training_text(classifier, checked))


@app.command()
def label(
    recording: Annotated[Path, typer.Argument(help="A WAV, FLAC or Ogg file.")],
    classifier: Annotated[Path, typer.Option(help="The file that train wrote.")],
    as_json: Annotated[bool, typer.Option("--json", help="Print a JSON list.")] = False,
    output: Annotated[Path | None, _file_option("Write a .csv or .parquet table.")] = None,
    audacity: Annotated[Path | None, _file_option("Write an Audacity label track.")] = None,
    raven: Annotated[Path | None, _file_option("Write a Raven selection table.")] = None,
    plot: Annotated[Path | None, _file_option("Draw a .png, .pdf or .svg spectrogram.")] = None,
    channel: Annotated[
        int | None, typer.Option(help="Use only this channel, from 1. Usually all are mixed.")
    ] = None,
    smoothing: Annotated[
        float, _label_option("Less finds briefer sounds, and more false ones.")
    ] = 1.0,
    min_confidence: Annotated[float, _label_option("Call less certain segments unknown.")] = 0.0,
    silence_db: Annotated[
        float, _label_option("Silence is this far below the recording's RMS.")
    ] = 50.0,
    progress: Progress = None,
) -> None:
    """Cut a recording into segments, and name each one. Times are in seconds."""
    from jaxseg import audio
    from jaxseg.audio._outputs import PLOT_SUFFIXES, TABLE_SUFFIXES, check_outputs, check_suffix

    files = [
        (output, audio.Labelling.save_table),
        (audacity, audio.Labelling.save_audacity),
        (raven, audio.Labelling.save_raven),
        (plot, audio.Labelling.save_plot),
    ]
    wanted = [(path, save) for path, save in files if path is not None]
    check_outputs([path for path, _ in wanted], [recording, classifier])
    claim(*(path for path, _ in wanted))
    for path, suffixes in [(output, TABLE_SUFFIXES), (plot, PLOT_SUFFIXES)]:
        if path is not None:
            check_suffix(path, suffixes)
    with _warnings_as_notices():
        result = audio.label(
            recording,
            classifier,
            channel=channel,
            smoothing=smoothing,
            min_confidence=min_confidence,
            silence_db=silence_db,
            progress=progress,
        )
        for path, save in wanted:
            save(result, path)
    if as_json:
        print(json.dumps([segment._asdict() for segment in result.segments]))
    else:
        print(_labelling_text(result))


@contextlib.contextmanager
def _warnings_as_notices() -> Iterator[None]:
    from jaxseg.audio import SoundWarning

    with warnings.catch_warnings():
        warnings.simplefilter("always", SoundWarning)
        warnings.showwarning = lambda message, *_, **__: shared.notice(str(message))
        yield


def _training_json(
    clips: "Clips", classifier: "Classifier", checked: "CrossValidation | None"
) -> dict[str, Any]:
    return {
        "format_version": JSON_FORMAT_VERSION,
        "method": classifier.method,
        "rate": clips.rate,
        "clips": len(clips),
        "classes": classifier.classes,
        "distances": classifier.distances().to_numpy().tolist(),
        "accuracy": checked and checked.accuracy,
        "confusion": checked and checked.confusion.to_numpy().tolist(),
    }


def _training_text(classifier: "Classifier", checked: "CrossValidation | None") -> str:
    distances = classifier.distances()
    style = ".1f" if distances.to_numpy().max() < 1e4 else ".2g"
    parts = [f"Squared distances between classes\n{_class_table(distances, style)}"]
    if checked is not None:
        parts += [
            "Held-out clips, with the true class down and the predicted class across\n"
            + _class_table(checked.confusion, "d"),
            f"Accuracy: {checked.accuracy:.1%} of {len(checked.predictions):,} held-out clips",
        ]
    return "\n\n".join(parts)


def _labelling_text(result: "Labelling") -> str:
    segments = [
        [f"{start:.2f}", f"{stop:.2f}", f"{confidence:.2f}", name]
        for start, stop, name, confidence in result.segments
    ]
    totals = [
        [str(count), f"{seconds:.2f}", f"{share:.1%}", name]
        for name, count, seconds, share in result.totals().itertuples()
    ]
    return "\n\n".join(
        [
            _table(["start", "stop", "confidence", "label"], segments),
            _table(["segments", "seconds", "share", "label"], totals),
        ]
    )


def _class_table(frame: "pd.DataFrame", style: str) -> str:
    """Columns are numbered, since names would make the table too wide for a terminal."""
    numbers = [str(number) for number in range(1, len(frame) + 1)]
    rows = [
        [number, *(format(value, style) for value in values), name]
        for number, (name, *values) in zip(numbers, frame.itertuples(), strict=True)
    ]
    return _table(["", *numbers, "class"], rows)


def _table(header: Sequence[str], rows: Sequence[Sequence[str]]) -> str:
    """Numbers and then a name, which comes last so that its width cannot upset the columns."""
    from jaxseg.audio._outputs import one_line

    widths = [max(map(len, column)) for column in zip(header, *rows, strict=True)]
    return "\n".join(
        "  ".join([*map(str.rjust, numbers, widths), one_line(name)])
        for *numbers, name in [header, *rows]
    )
