"""Labelling recordings, sound and faulty."""

import tracemalloc

import numpy as np
import pytest

from jaxseg import audio
from jaxseg.audio import _boundaries, _label, _reading
from tests.audio.test_sounds import RATE, assert_finds, clips, scene, sound, soundfile, trained

PARTS = ("hum", 1.03), ("whistle", 0.8), ("hiss", 1.21)


def label(samples, method="mdl", rate=RATE, **options):
    return audio.label(samples, trained(method), rate=rate, **options)


@pytest.mark.parametrize("method", ["mdl", "mfcc", "ar"])
def test_each_method_finds_the_sounds_and_the_silence(method):
    parts = ("hum", 1), ("hiss", 1), ("silence", 0.6), ("hiss", 1), ("hum", 1)
    assert_finds(label(scene(*parts), method), *parts)


@pytest.mark.parametrize("method", ["mdl", "mfcc", "ar"])
def test_a_click_between_silences_is_kept(method):
    result = label(scene(("silence", 0.6), ("hiss", 0.005), ("silence", 0.6)), method)
    assert [segment.label == "silence" for segment in result.segments] == [True, False, True]
    assert result.segments[1][:2] == pytest.approx((0.6, 0.61))


@pytest.mark.parametrize(
    ("name", "subtype", "rate", "channels"),
    [
        ("a.wav", "PCM_U8", 8_000, 1),
        ("a.wav", "PCM_24", 44_100, 2),
        ("a.wav", "FLOAT", 96_000, 1),
        ("a.flac", "PCM_16", 11_025, 6),
        ("a.ogg", "VORBIS", 22_050, 2),
    ],
)
def test_formats_rates_depths_and_channels(tmp_path, name, subtype, rate, channels):
    samples = np.tile(scene(*PARTS, rate=rate)[:, None], channels)
    soundfile.write(tmp_path / name, samples * (0.9 / np.abs(samples).max()), rate, subtype)
    assert_finds(audio.label(tmp_path / name, trained()), *PARTS)


def test_a_lower_rate_than_the_clips_uses_the_narrower_fit():
    classifier = audio.train(clips(rate=16_000))
    assert classifier.rates == (16_000, 8_000)
    for rate in (16_000, 8_000):
        assert_finds(audio.label(scene(*PARTS, rate=rate), classifier, rate=rate), *PARTS)
    with pytest.warns(audio.SoundWarning, match="6,000 Hz .* train one with a rate of 6000"):
        audio.label(sound("hiss", 0.5, rate=6_000), classifier, rate=6_000)


@pytest.mark.parametrize(("gain", "offset"), [(1e-9, 0), (3e4, 0), (-1, 5)])
def test_gain_and_offset_change_nothing(gain, offset):
    samples = scene(*PARTS, ("silence", 0.7))
    plain, changed = label(samples).to_frame(), label(gain * samples + offset).to_frame()
    assert plain[["stop", "label"]].equals(changed[["stop", "label"]])
    np.testing.assert_allclose(plain["confidence"], changed["confidence"], rtol=1e-6)


@pytest.mark.parametrize("method", ["mdl", "mfcc", "ar"])
def test_the_size_of_the_blocks_changes_nothing(monkeypatch, method):
    samples = scene(*PARTS, rate=11_025)
    whole = label(samples, method, 11_025).to_frame()
    monkeypatch.setattr(_reading, "_BLOCK", 997)
    pieces = label(samples, method, 11_025).to_frame()
    assert whole[["stop", "label"]].equals(pieces[["stop", "label"]])
    np.testing.assert_allclose(whole["confidence"], pieces["confidence"], atol=1e-6)


@pytest.mark.parametrize("first", [2, 3.5, 4, 4.1, 13])
def test_the_edges_of_the_search_windows_leave_no_trace(monkeypatch, first):
    monkeypatch.setattr(_boundaries, "_WINDOW_GROUPS", 100)
    parts = ("hiss", first), ("hum", 5)
    assert_finds(label(scene(*parts), smoothing=0), *parts)


def test_memory_does_not_grow_with_length(monkeypatch, tmp_path):
    def peak(seconds):
        soundfile.write(tmp_path / "long.wav", sound("hiss", seconds), RATE)
        tracemalloc.start()
        try:
            assert_finds(audio.label(tmp_path / "long.wav", trained()), ("hiss", seconds))
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    monkeypatch.setattr(_boundaries, "_WINDOW_GROUPS", 100)
    monkeypatch.setattr(_reading, "_BLOCK", 2**13)
    label(sound("hiss", 9), "mdl")
    # The frames of the added 40 s would take 1.5 MB, and the samples 2.6 MB.
    assert peak(50) < peak(10) + 500_000


def test_a_foreign_sound_is_unknown():
    result = label(scene(("hum", 1), ("clicks", 1.5), ("hiss", 1)))
    assert_finds(result, ("hum", 1), ("unknown", 1.5), ("hiss", 1), within=0.12)


def test_a_sound_that_repeats_exactly_is_one_segment():
    tone = np.tile(np.sin(2 * np.pi * np.arange(16) / 16), 1000)
    assert_finds(label(tone), ("unknown", 2))


def test_doubtful_segments_can_be_called_unknown():
    samples = scene(("hum", 0.3), ("hiss", 0.1), ("hum", 0.3), ("silence", 1))
    assert label(samples, "mfcc").segments[0][2:] == ("hum", pytest.approx(6 / 7, abs=0.05))
    assert_finds(label(samples, "mfcc", min_confidence=0.95), ("unknown", 0.7), ("silence", 1))


def test_smoothing_trades_brief_sounds_for_steadiness():
    parts = ("hum", 1), ("hiss", 0.5), ("hum", 1)
    assert_finds(label(scene(*parts)), *parts)
    assert_finds(label(scene(*parts), smoothing=5), ("hum", 2.5))


@pytest.mark.parametrize(
    "samples",
    [np.zeros(RATE), np.full(RATE, 0.3), np.zeros(400), np.arange(RATE, dtype=np.int16) % 2],
    ids=["zeros", "constant", "brief", "dither"],
)
def test_digital_silence(samples):
    assert label(samples).segments == ((0, len(samples) / RATE, "silence", 1),)


def test_silence_is_relative_to_the_recording():
    samples = np.r_[sound("hum", 1), 1e-3 * sound("hiss", 1)]
    assert_finds(label(samples), ("hum", 1), ("silence", 1))
    assert_finds(label(samples, silence_db=80), ("hum", 1), ("hiss", 1))


def test_clipping_is_reported(tmp_path):
    soundfile.write(tmp_path / "loud.wav", sound("hiss", 1).clip(-0.05, 0.05), RATE)
    with pytest.warns(audio.SoundWarning, match=r"loud\.wav is clipped in \d"):
        assert_finds(audio.label(tmp_path / "loud.wav", trained("mfcc")), ("hiss", 1))


def test_channels_are_mixed_unless_one_is_chosen():
    hum, hiss = sound("hum", 1), sound("hiss", 1)
    assert_finds(label(np.c_[hum, hiss], channel=2), ("hiss", 1))
    with pytest.warns(audio.SoundWarning, match="channels that cancel"):
        assert_finds(label(np.c_[hum, -hum]), ("silence", 1))


def samples_left(suffix, content):
    """What a decoder can get from the first two thirds of 6 s."""
    if suffix == "ogg":
        # The last page is cut, and the one before it says how many samples have been given.
        return int.from_bytes(content.split(b"OggS")[-2][2:10], "little")
    return 4 * RATE // 4096 * 4096 if suffix == "flac" else 4 * RATE


@pytest.mark.parametrize("suffix", ["wav", "flac", "ogg", "aiff", "rf64"])
def test_a_truncated_file_is_labelled_as_far_as_it_goes(tmp_path, suffix):
    path = tmp_path / f"cut.{suffix}"
    soundfile.write(path, sound("hiss", 6), RATE)
    path.write_bytes(path.read_bytes()[: path.stat().st_size * 2 // 3])
    with pytest.warns(audio.SoundWarning, match=rf"cut\.{suffix} is truncated"):
        result = audio.label(path, trained("mfcc"))
    assert_finds(result, ("hiss", samples_left(suffix, path.read_bytes()) / RATE), within=0.01)


def test_a_header_that_stops_short_of_the_sound_is_reported(tmp_path):
    path = tmp_path / "flat battery.wav"
    soundfile.write(path, sound("hiss", 1), RATE)
    path.write_bytes(path.read_bytes() + path.read_bytes()[44:])
    with pytest.warns(audio.SoundWarning, match=r"battery\.wav is truncated .* only 1\.00 s"):
        audio.label(path, trained("mfcc"))


@pytest.mark.parametrize("suffix", ["wav", "flac"])
def test_a_tag_after_the_sound_loses_nothing(tmp_path, suffix):
    path = tmp_path / f"tagged.{suffix}"
    soundfile.write(path, sound("hiss", 1), RATE)
    path.write_bytes(path.read_bytes() + b"TAG" + bytes(125))
    assert audio.label(path, trained("mfcc")).duration == 1


def test_a_streamed_wav_with_no_length_in_its_header_is_whole(tmp_path):
    path = tmp_path / "piped.wav"
    soundfile.write(path, sound("hiss", 1), RATE)
    content = bytearray(path.read_bytes())
    content[4:8] = content[40:44] = b"\xff" * 4
    path.write_bytes(content)
    assert_finds(audio.label(path, trained()), ("hiss", 1))


@pytest.mark.parametrize(
    ("samples", "options", "message"),
    [
        (np.ones(80), {}, "10 ms, which is shorter than one window"),
        (np.ones(0), {}, "holds no sound"),
        (np.r_[np.ones(RATE), np.nan], {}, "nan at 1.000 s"),
        (np.ones((2, RATE)), {}, r"give it as \(time, channels\)"),
        (np.ones(RATE, complex), {}, "real numbers"),
        (np.ones(RATE), {"rate": None}, "needs its rate"),
        (np.ones(RATE), {"rate": 44.1}, "whole number from 4,000"),
        (np.ones(RATE), {"channel": 0}, "no channel 0; choose from 1 to 1"),
        (np.ones(RATE), {"smoothing": np.nan}, "smoothing must be from 0 to 60"),
        (np.ones(RATE), {"min_confidence": 80}, "min_confidence must be from 0 to 1"),
        (np.ones(RATE), {"silence_db": -50}, "silence_db must be from 1"),
        ("a.wav", {}, "give rate only with an array"),
    ],
)
def test_bad_input(samples, options, message):
    with pytest.raises(ValueError, match=message):
        label(samples, **options)


def test_too_long_a_recording_is_refused(monkeypatch):
    monkeypatch.setattr(_label, "_LONGEST_RECORDING", 2)
    with pytest.raises(ValueError, match="over the limit of 2 s; split it"):
        label(sound("hiss", 3))
