"""`jaxseg audio`, and the files that it writes."""

import csv
import json
import runpy
import shutil
import sys
from pathlib import Path

import pytest

from jaxseg import audio
from jaxseg._cli import main
from tests.audio.test_sounds import CLASSES, RATE, STORED, scene, soundfile, write_clips

LABEL = ["label", "scene.wav", "--classifier", "model.npz"]


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    shutil.copy(STORED, "model.npz")
    soundfile.write("scene.wav", scene(("hiss", 1), ("hum", 1), ("whistle", 1)), RATE)
    return lambda *arguments: (main.run(["audio", *arguments]), *capsys.readouterr())


def rows_of(name, **dialect):
    return list(csv.reader(Path(name).read_text("utf-8").splitlines(), **dialect))


def test_train_reports_and_its_classifier_labels(run):
    write_clips(Path("clips"))
    Path("clips/hum/notes.txt").write_text("windy")
    code, out, err = run("train", "clips", "--output", "model.npz")
    assert code == 0
    assert "Squared distances" in out
    assert "2  0  4  0  hum" in out
    assert out.endswith("Accuracy: 100.0% of 12 held-out clips\n")
    assert "notes.txt is not a sound file" in err.splitlines()[0]
    assert err.splitlines()[1].startswith("Learnt 3 classes from 12 clips at 8,000 Hz")

    code, out, err = run(*LABEL, "--json")
    assert (code, err) == (0, "")
    found = [(round(part["start"]), round(part["stop"]), part["label"]) for part in json.loads(out)]
    assert found == [(0, 1, "hiss"), (1, 2, "hum"), (2, 3, "whistle")]


@pytest.mark.parametrize(
    ("count", "folds", "accuracy"), [(2, "3", 1.0), (2, "0", None), (1, "3", None)]
)
def test_train_json(run, count, folds, accuracy):
    write_clips(Path("clips"), count=count)
    _, out, _ = run("train", "clips", "--output=m", "--method=mfcc", "--folds", folds, "--json")
    report = json.loads(out)
    assert (report["classes"], report["accuracy"]) == (list(CLASSES), accuracy)
    assert report["method"] == audio.load("m").method == "mfcc"
    assert report["distances"] == audio.load("m").distances().to_numpy().tolist()


def test_the_table_is_on_standard_output_and_the_bar_is_not(run):
    _, out, err = run(*LABEL, "--progress")
    assert out.splitlines()[:2] == [
        "start  stop  confidence  label",
        " 0.00  1.00        1.00  hiss",
    ]
    assert "Labelling" in err
    assert "100%" in err


def test_names_stay_text_everywhere(run):
    names = ["=1+1", "a\tb\x1b[2J", "[red]x $a_b_c$"]
    write_clips(Path("clips"), names)
    trained = run("train", "clips", "--output", "model.npz")[1]
    files = "--output=out/a.csv", "--audacity=a.txt", "--raven=r.txt", "--plot=a.png"
    code, labelled, err = run(*LABEL, *files)
    assert (code, err) == (0, "")
    shown = ["=1+1", r"a\tb\x1b[2J", "[red]x $a_b_c$"]
    assert all(name in out for name in shown for out in (trained, labelled))
    assert [part["label"] for part in json.loads(run(*LABEL, "--json")[1])] == names
    in_csv = ["label", "'=1+1", "a\tb\\x1b[2J", names[2]]
    assert [row[2] for row in rows_of("out/a.csv")] == in_csv

    fields = ["'=1+1", *shown[1:]]
    audacity = rows_of("a.txt", delimiter="\t")
    assert [name for _, _, name in audacity] == fields
    assert (audacity[0][0], audacity[-1][1]) == ("0.000000", "3.000000")
    header, *selections = rows_of("r.txt", delimiter="\t")
    raven = dict(zip(header, zip(*selections, strict=True), strict=True))
    assert raven["Selection"] == ("1", "2", "3")
    assert raven["High Freq (Hz)"] == ("4000.0",) * 3
    columns = raven["Begin Time (s)"], raven["End Time (s)"], raven["Annotation"]
    assert list(map(list, zip(*columns, strict=True))) == audacity
    # Drawing "$a_b_c$" as mathematics would have failed.
    assert Path("a.png").read_bytes().startswith(b"\x89PNG")


def test_the_plot_shows_each_sound_where_it_is(run):
    lanes, spectrogram, _ = audio.label("scene.wav", "model.npz").plot().axes
    assert tuple(text.get_text() for text in lanes.get_yticklabels()) == CLASSES
    starts = [bars.get_paths()[0].vertices[:, 0].min() for bars in lanes.collections]
    assert starts == pytest.approx([0, 1, 2], abs=0.05)
    levels = spectrogram.images[0].get_array()
    assert spectrogram.images[0].get_extent() == pytest.approx([0, 3, 0, 4])
    assert 4 * levels[:, -10].argmax() / len(levels) == pytest.approx(2, abs=0.12)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ([*LABEL, "--audacity", "scene.wav"], "the output scene.wav is an input"),
        ([*LABEL, "--raven", "model.npz"], "the output model.npz is an input"),
        ([*LABEL, "--raven", "a", "--audacity", "clips/../a"], "named twice"),
        ([*LABEL, "--raven", "clips"], "is a folder"),
        ([*LABEL, "--raven", "scene.wav/a"], "which is not a folder"),
        ([*LABEL, "--raven", "a", "--plot", "a.bmp"], "a.bmp must end in .png"),
        ([*LABEL, "--output", "a.xlsx"], "a.xlsx must end in .csv"),
        ([*LABEL, "--channel", "2"], "scene.wav has no channel 2"),
        (["label", "gone.wav", *LABEL[2:]], "gone.wav does not exist"),
        (["label", "model.npz", *LABEL[2:]], "model.npz is not a sound file"),
        ([*LABEL[:3], "scene.wav"], "scene.wav is not a jaxseg classifier"),
        ([*LABEL[:3], "gone"], "gone is not a file"),
        (["train", "clips", "--output", "clips/hum/0.wav"], "0.wav is an input"),
        (["train", "clips/hum", "--output", "m"], "one subfolder of clips for each class"),
        (["train", "gone", "--output", "m"], "gone is not a folder"),
        (["train", "clips", "--output", "m", "--folds", "1"], "--folds must be 2 or more"),
    ],
)
def test_bad_input_gives_one_line_and_writes_nothing(run, arguments, message):
    def files():
        return {path: path.read_bytes() for path in Path().rglob("*") if path.is_file()}

    write_clips(Path("clips"), count=1)
    before = files()
    code, out, err = run(*arguments)
    assert (code, out, err.count("\n")) == (2, "", 1)
    assert message in err
    assert files() == before


def test_python_does_not_write_over_its_inputs_either(run):
    with pytest.raises(ValueError, match="is an input"):
        audio.label("scene.wav", "model.npz").save_audacity("scene.wav")
    with pytest.raises(ValueError, match="is an input"):
        audio.train(write_clips(Path("clips"), count=1), "mfcc").save("clips/hum/0.wav")


def test_other_commands_do_not_wait_for_the_audio_libraries(monkeypatch):
    monkeypatch.delattr("jaxseg.audio")
    slow = ("jaxseg.audio", "librosa", "matplotlib", "scipy", "sklearn", "soundfile", "soxr")
    for name in {*slow, *(name for name in sys.modules if name.startswith(slow))}:
        monkeypatch.setitem(sys.modules, name, None)
    assert "app" in runpy.run_path(Path(main.__file__).with_name("audio.py"))
