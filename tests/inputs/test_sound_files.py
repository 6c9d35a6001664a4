"""Recordings as recorders, editors and pipes leave them: whole and on time, or refused."""

import av
import numpy as np
import pytest
import soundfile
from scipy import signal

from bidsapp.errors import UnusableDataError
from bidsapp.inputs.audio import Audio, duration_of
from bidsapp.methods.streams import stream
from bidsapp.pipeline.feature_cache.sounds import cache_acoustics

RATE = 16_000
NO_HEADER = {"write_xing": "0"}


def noise(seconds):
    """Return a sound of low frequencies, which every codec keeps, and that never repeats."""
    white = stream(0, "recording").standard_normal(seconds * RATE)
    return 0.2 * signal.sosfilt(signal.butter(4, 1000, fs=RATE, output="sos"), white)


def encode(path, samples, codec, *, rate=RATE, layout="mono", bit_rate=64_000, options=None):
    resampled = signal.resample_poly(samples, rate, RATE).astype(np.float32)
    frame = av.AudioFrame.from_ndarray(resampled[None], format="flt", layout="mono")
    frame.rate, frame.pts = rate, 0
    with av.open(str(path), "w", options=options) as container:
        track = container.add_stream(codec, rate, layout=layout)
        track.bit_rate = bit_rate
        container.mux([*track.encode(frame), *track.encode(None)])
    return path


def delay_at(seconds, found, sound):
    """Return how many seconds late a second of the sound comes, which must be there."""
    piece = sound[seconds * RATE :][:RATE]
    start = signal.correlate(found, piece, "valid").argmax()
    assert np.corrcoef(piece, found[start:][:RATE])[0, 1] > 0.9
    return start / RATE - seconds


@pytest.mark.parametrize(
    ("name", "codec", "rate"),
    [
        ("a.m4a", "aac", 44_100),
        ("a.mp4", "aac", 48_000),
        ("a.opus", "libopus", 48_000),
        ("a.webm", "libopus", 48_000),
        ("a.ogg", "flac", 22_050),
        ("a: Übung.mp3", "libmp3lame", 44_100),
    ],
)
def test_a_compressed_recording_is_whole_and_on_time(tmp_path, name, codec, rate):
    sound = noise(4)
    path = encode(tmp_path / name, sound, codec, rate=rate, layout="stereo")
    assert duration_of(path) == pytest.approx(4, abs=0.03)
    assert delay_at(2, Audio(path).read_whole(RATE), sound) == pytest.approx(0, abs=0.002)
    assert delay_at(2, Audio(path).read(1, 4, RATE), sound) == pytest.approx(-1, abs=0.002)


@pytest.mark.parametrize(
    ("suffix", "codec", "first", "second"),
    [
        # The first frames of these suggest a file that is much shorter, or much longer.
        ("mp3", "libmp3lame", {"bit_rate": 256_000, "options": NO_HEADER}, {"options": NO_HEADER}),
        ("mp3", "libmp3lame", {"options": NO_HEADER}, {"bit_rate": 256_000, "options": NO_HEADER}),
        ("mp3", "libmp3lame", {}, {}),
        ("mp3", "libmp3lame", {}, {"rate": 32_000, "layout": "stereo"}),
        ("ogg", "libopus", {}, {}),
    ],
)
def test_the_length_comes_from_the_sound_and_not_from_the_header(
    tmp_path, suffix, codec, first, second
):
    sound = noise(8)
    parts = [
        encode(tmp_path / f"{place}.{suffix}", half, codec, **{"rate": 48_000} | how)
        for place, (half, how) in enumerate(zip(np.split(sound, 2), (first, second), strict=True))
    ]
    joined = tmp_path / f"joined.{suffix}"
    joined.write_bytes(b"".join(part.read_bytes() for part in parts))
    # The silence that an encoder puts at each end is part of what is played.
    assert 7.99 < duration_of(joined) < 8.2
    assert -0.01 < delay_at(6, Audio(joined).read_whole(RATE), sound) < 0.15


def test_a_flac_file_from_a_pipe_has_no_length_in_its_header(tmp_path):
    path, sound = tmp_path / "a.flac", noise(3)
    soundfile.write(path, sound, RATE)
    content = bytearray(path.read_bytes())
    content[22:26] = bytes(4)
    path.write_bytes(content)
    np.testing.assert_allclose(Audio(path).read_whole(RATE), sound, atol=1e-4)


def test_a_changed_file_has_its_new_length(tmp_path):
    for seconds in (1, 2):
        soundfile.write(tmp_path / "a.wav", noise(seconds), RATE)
        assert duration_of(tmp_path / "a.wav") == seconds


@pytest.mark.parametrize("seed", range(20))
def test_a_damaged_file_is_read_or_refused_by_name(tmp_path, seed):
    name, codec = [("a.mp3", "libmp3lame"), ("a.m4a", "aac"), ("a.flac", "flac")][seed % 3]
    path, rng = encode(tmp_path / name, noise(2), codec), stream(seed, "damage")
    content = bytearray(path.read_bytes())
    start = rng.integers(len(content) // (1 if seed % 2 else 50))
    content[start : start + 300] = rng.bytes(300)
    path.write_bytes(content)
    try:
        samples = Audio(path).read_whole(RATE)
    except UnusableDataError as error:
        assert error.files == [str(path)]
    else:
        assert len(samples) / RATE == pytest.approx(2, abs=0.3)


def test_a_playlist_and_a_film_without_sound_are_refused(tmp_path):
    soundfile.write(tmp_path / "other.wav", noise(1), RATE)
    (tmp_path / "list.mp3").write_text("ffconcat version 1.0\nfile other.wav\n")
    with pytest.raises(UnusableDataError, match="cannot be read"):
        Audio(tmp_path / "list.mp3")
    with av.open(str(tmp_path / "film.mp4"), "w") as container:
        track = container.add_stream("mpeg4", 5, width=16, height=16)
        picture = av.VideoFrame.from_ndarray(np.zeros((16, 16, 3), np.uint8))
        container.mux([*track.encode(picture), *track.encode(None)])
    with pytest.raises(UnusableDataError, match="no sound track"):
        Audio(tmp_path / "film.mp4")


def test_channels_that_cancel_are_refused_and_an_empty_one_is_not(tmp_path):
    path, sound = tmp_path / "a.wav", noise(1)
    soundfile.write(path, np.outer(sound, [1, 0]), RATE)
    np.testing.assert_allclose(Audio(path).read_whole(RATE), sound / 2, atol=1e-4)
    soundfile.write(path, np.outer(sound, [1, -0.97]), RATE)
    with pytest.raises(UnusableDataError, match="channels cancel"):
        Audio(path).read_whole(RATE)


def test_a_recording_too_quiet_for_pitch_still_gives_its_envelope(tmp_path):
    sounds = {"a": tmp_path / "a.wav"}
    soundfile.write(sounds["a"], noise(1) / 100, RATE)
    assert cache_acoustics(sounds, "envelope", tmp_path)["a"].exists()
    with pytest.raises(UnusableDataError, match="too quiet for its pitch"):
        cache_acoustics(sounds, "pitch", tmp_path)
