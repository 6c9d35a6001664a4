"""Open a recording of any format, so that any stretch of its samples can be read exactly.

WAV, FLAC and AIFF are read in place by libsndfile. Other files are decoded whole by FFmpeg, into a
temporary file. Their headers cannot be trusted: an MP3's may only guess its length, and that of
joined files tells of the first alone.
"""

import itertools
import tempfile
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from bidsapp.errors import UnusableDataError
from bidsapp.methods.arrays import FloatArray

from .text import require_file

# libsndfile gives a length above this where the header has none.
_UNKNOWN_LENGTH = 2**62
# FFmpeg's names. It also knows playlists, which would make it open other files.
_CONTAINERS = "aac,aiff,asf,flac,matroska,mov,mp3,ogg,wav"
# So many seconds of a recording may be damaged.
_MOST_DAMAGED = 1.0
_COPY_AGAIN = "Copy or export it again."


@dataclass(frozen=True)
class SoundFile:
    """A recording's samples, of which there are ``rate`` in a second.

    Attributes
    ----------
    read : given the first sample and a number, returns an (n, n_channels) float32 array
    """

    rate: int
    n_samples: int
    read: Callable[[int, int], FloatArray]


def open_sound(path: Path) -> SoundFile:
    """Return the recording, or a film's first sound track."""
    require_file(path)
    return _open_in_place(path) or _decode(path)


def _open_in_place(path: Path) -> SoundFile | None:
    """Return the recording if libsndfile knows its length and can find any sample in it."""
    import soundfile  # It needs libsndfile, which a run without audio should not.

    def read(first: int, n_samples: int) -> FloatArray:
        try:
            with soundfile.SoundFile(path) as file:
                file.seek(first)
                return file.read(n_samples, dtype="float32", always_2d=True)
        except soundfile.SoundFileError as error:
            raise UnusableDataError("a recording is damaged.", path, _COPY_AGAIN) from error

    try:
        with soundfile.SoundFile(path) as file:
            is_streamed = file.format == "OGG" or file.subtype.startswith("MPEG")
            if is_streamed or not file.seekable() or file.frames > _UNKNOWN_LENGTH:
                return None
            return SoundFile(file.samplerate, file.frames, read)
    except (soundfile.SoundFileError, TypeError):
        return None


def _decode(path: Path) -> SoundFile:
    """Return the recording as FFmpeg decodes it."""
    import av

    options = {"format_whitelist": _CONTAINERS}
    with tempfile.TemporaryFile() as decoded:
        try:
            with av.open(f"file:{path}", options=options, metadata_errors="ignore") as container:
                track = _first_track(container, path)
                rate, n_channels = track.rate, track.channels
                for samples in _with_one_form(_frames(track, path), rate, track.layout.name):
                    decoded.write(samples.tobytes())
        except av.FFmpegError as error:
            raise _unreadable(path) from error
        if not decoded.tell():
            raise _unreadable(path)
        decoded.flush()
        # The map outlives the file's handle, and the disk is freed with it.
        whole = np.memmap(decoded, np.float32, "r").reshape(-1, n_channels)
    return SoundFile(rate, len(whole), lambda first, n: np.array(whole[first : first + n]))


def _first_track(container: Any, path: Path) -> Any:
    """Return the first sound track that FFmpeg can make sense of."""
    for track in container.streams.audio:
        if track.codec_context and track.rate and track.channels:
            return track
    raise UnusableDataError("a recording has no sound track that can be read.", path, _COPY_AGAIN)


def _frames(track: Any, path: Path) -> Iterator[Any]:
    """Yield a track's frames. Silence stands for a damaged one, so that the rest is on time."""
    import av

    damaged_seconds = 0.0
    for packet in track.container.demux(track):
        try:
            yield from packet.decode()
        except av.InvalidDataError:
            seconds = float((packet.duration or 0) * track.time_base)
            damaged_seconds += seconds
            if damaged_seconds > _MOST_DAMAGED:
                raise UnusableDataError("a recording is damaged.", path, _COPY_AGAIN) from None
            if n_samples := round(seconds * track.rate):
                zeros = np.zeros((1, n_samples), np.float32)
                silence = av.AudioFrame.from_ndarray(zeros, format="flt", layout="mono")
                silence.rate = track.rate
                yield silence


def _with_one_form(frames: Iterator[Any], rate: int, layout: str) -> Iterator[FloatArray]:
    """Yield the frames' samples at one rate and with the same channels, which joined files lack."""
    import av

    def form(frame: Any) -> tuple[int, str, str]:
        return frame.rate, frame.layout.name, frame.format.name

    for _, alike in itertools.groupby(frames, form):
        converter = av.AudioResampler("flt", layout, rate, frame_size=rate)
        # None asks for what the converter still holds.
        for frame in itertools.chain(alike, [None]):
            for converted in converter.resample(frame):
                yield np.asarray(converted.to_ndarray(), np.float32)


def _unreadable(path: Path) -> UnusableDataError:
    return UnusableDataError(
        "a recording cannot be read.", path, "Give it as WAV, FLAC, OGG, MP3 or M4A."
    )
