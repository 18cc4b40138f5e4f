"""Reading clips, training, cross-validation and the classifier file."""

import json
import pickle
import shutil
import sys

import numpy as np
import pytest

from jaxseg import audio
from jaxseg.audio import _clips, _storage
from tests.audio.test_sounds import (
    CLASSES,
    RATE,
    STORED,
    assert_finds,
    clips,
    scene,
    sound,
    soundfile,
    trained,
    write_clips,
)


def test_clips_lose_their_silence_and_their_level(tmp_path):
    write_clips(tmp_path, count=1)
    (tmp_path / "hum" / "2023").mkdir()
    padded = 0.01 * scene(("silence", 1), ("hum", 0.5), ("silence", 1))
    soundfile.write(tmp_path / "hum" / "2023" / "padded.flac", padded, RATE)
    found = audio.read_clips(tmp_path)
    assert (found.classes, found.rate, found.targets.tolist()) == (CLASSES, RATE, [0, 1, 1, 2])
    assert [len(clip.samples) for clip in found.clips] == [RATE, RATE, RATE // 2, RATE]
    assert [clip.samples.std() for clip in found.clips] == pytest.approx([1] * 4, rel=1e-5)


def test_what_cannot_be_used_is_named_and_left_out(tmp_path):
    write_clips(tmp_path, count=1)
    (tmp_path / "owl").mkdir()
    for name in ["README", "hum/notes.txt", "hum/take.raw", "hum/.DS_Store", "hum/Thumbs.db"]:
        (tmp_path / name).write_text("not a sound")
    soundfile.write(tmp_path / "hum" / "brief.wav", sound("hum", 0.01), RATE)
    soundfile.write(tmp_path / "hum" / "mute.wav", np.zeros(RATE), RATE)
    with pytest.warns(audio.SoundWarning) as caught:
        found = audio.read_clips(tmp_path)
    assert (found.classes, len(found)) == (CLASSES, 3)
    causes = [
        "README is not in a class's subfolder",
        "notes.txt is not a sound file",
        "take.raw is not a sound file",
        "brief.wav lasts 10 ms, which is shorter than one window",
        "mute.wav is silent",
        "owl has no usable clips",
    ]
    for cause, warning in zip(causes, caught, strict=True):
        assert cause in str(warning.message)


def test_one_class_is_too_few(tmp_path):
    write_clips(tmp_path, ["hiss"])
    (tmp_path / "owl").mkdir()
    with pytest.raises(ValueError, match=r"fewer than two classes.*owl has no usable clips"):
        audio.train(tmp_path)


def test_clips_at_several_rates_meet_at_the_lowest(tmp_path):
    write_clips(tmp_path, count=1, rate=22_050)
    assert audio.read_clips(tmp_path).rate == 16_000
    assert audio.read_clips(tmp_path, rate=22_050).rate == 22_050
    soundfile.write(tmp_path / "hum" / "phone.wav", sound("hum", 1), RATE)
    with pytest.warns(audio.SoundWarning, match=r"phone\.wav is at only 8,000 Hz"):
        assert {len(clip.samples) for clip in audio.read_clips(tmp_path).clips} == {RATE}
    with pytest.raises(ValueError, match=r"phone\.wav is at only 8,000 Hz; remove it"):
        audio.read_clips(tmp_path, rate=16_000)


@pytest.mark.parametrize(("limit", "value"), [("_MOST_SAMPLES", 2 * RATE), ("MOST_CLASSES", 2)])
def test_limits_of_size(tmp_path, monkeypatch, limit, value):
    monkeypatch.setattr(_clips, limit, value)
    with pytest.raises(ValueError, match="over the limit"):
        audio.read_clips(write_clips(tmp_path, count=1))


@pytest.mark.parametrize("seconds", [0.04, 1])
def test_one_clip_a_class_is_enough_to_train_but_not_to_test(seconds):
    few = [audio.Clip(c.path, c.label, c.samples[: int(seconds * RATE)]) for c in clips(1).clips]
    examples = audio.Clips(tuple(few), RATE)
    assert_finds(audio.label(few[1].samples, audio.train(examples), rate=RATE), ("hum", seconds))
    with pytest.raises(ValueError, match="no class has a second clip"):
        audio.cross_validate(examples)


@pytest.mark.parametrize("method", ["mdl", "mfcc", "ar"])
def test_cross_validation_is_not_fooled_by_a_mislabelled_clip(method):
    impostor = audio.Clip(STORED, "whistle", 10 * sound("hiss", 1, seed=9))
    checked = audio.cross_validate(audio.Clips((*clips().clips, impostor), RATE), method)
    assert checked.predictions.set_index("path").loc[str(STORED), "predicted"] == "hiss"
    assert checked.confusion.sum(axis=1).to_dict() == {"hiss": 4, "hum": 4, "whistle": 5}
    assert checked.confusion.loc["hum", "hum"] == 4
    assert checked.accuracy == np.trace(checked.confusion) / 13


def test_the_default_beats_frame_votes_on_real_clips(data):
    with pytest.warns(audio.SoundWarning, match=r"clips\.csv"):
        real = audio.read_clips(data / "sounds")
    default, votes = (audio.cross_validate(real, method).accuracy for method in ("mdl", "mfcc"))
    assert votes > 0.5
    assert default >= votes + 0.05


@pytest.mark.parametrize("method", ["mdl", "mfcc", "ar"])
def test_a_saved_classifier_is_the_same_classifier(tmp_path, method):
    trained(method).save(tmp_path / "new" / "model")
    loaded, samples = audio.load(tmp_path / "new" / "model"), scene(("hum", 1), ("hiss", 1))
    before, after = (audio.label(samples, each, rate=RATE) for each in (trained(method), loaded))
    assert before.segments == after.segments
    distances = loaded.distances()
    assert distances.equals(trained(method).distances())
    assert distances.equals(distances.T)
    np.testing.assert_array_equal(distances > 0, 1 - np.eye(3))


def test_labelling_needs_neither_librosa_nor_scikit_learn(monkeypatch):
    for module in ("librosa.filters", "sklearn.discriminant_analysis"):
        monkeypatch.setitem(sys.modules, module, None)
    assert_finds(audio.label(sound("hum", 1), STORED, rate=RATE), ("hum", 1))
    with pytest.raises(ImportError, match=r'pip install "jaxseg\[audio\]"'):
        audio.train(clips())


@pytest.mark.parametrize(
    ("header", "arrays", "message"),
    [
        ({"format_version": 2, "method": "new"}, {}, "format version 2.*upgrade jaxseg"),
        ({"format_version": None}, {}, "no format version"),
        ({"format": "other"}, {}, "another format"),
        ({"method": "new"}, {}, "unknown method"),
        ({"classes": ["a", "a", "b"]}, {}, "bad class names"),
        ({"classes": ["a", "b"]}, {}, "shape of centres"),
        ({"rates": []}, {}, "bad rates"),
        ({"rates": [16_000]}, {}, "no 16000/filters"),
        ({}, {"8000/radius": np.nan}, "bad radius"),
        ({}, {"8000/radius": -1.0}, "out of range"),
        ({}, {"8000/radius": np.array(None)}, "Object arrays cannot be loaded"),
    ],
)
def test_a_wrong_classifier_file_is_refused(tmp_path, header, arrays, message):
    with np.load(STORED) as stored:
        header = json.dumps(json.loads(stored["header"].item()) | header)
        np.savez(tmp_path / "model.npz", **{**stored, "header": header, **arrays})
    with pytest.raises(ValueError, match=rf"model\.npz .*{message}"):
        audio.load(tmp_path / "model.npz")


def test_a_damaged_classifier_file_is_refused(tmp_path, monkeypatch):
    path, whole = tmp_path / "model", STORED.read_bytes()
    flipped = (
        whole[:place] + bytes([whole[place] ^ 0xFF]) + whole[place + 1 :]
        for place in (0, 100, len(whole) // 2, len(whole) - 4)
    )
    for content in [b"", whole[:-100], pickle.dumps({"classes": CLASSES}), *flipped]:
        path.write_bytes(content)
        with pytest.raises(ValueError, match="model is not a jaxseg classifier, or is damaged"):
            audio.load(path)
    shutil.copy(STORED, path)
    monkeypatch.setattr(_storage, "_MOST_BYTES", 1000)
    with pytest.raises(ValueError, match="unpacks to over"):
        audio.load(path)
