"""A story's sound file, read a piece at a time so that a long one need not fit in memory."""

import functools
import io
import math
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from scipy import signal
from scipy.io import wavfile

from bidsapp.errors import UnusableDataError
from bidsapp.methods.arrays import FloatArray

from .sound_files import open_sound
from .text import require_file

# A recording is read in pieces of this many seconds.
_PIECE_SECONDS = 60
# Channels cancel each other if their mix keeps less than this share of their power.
_LEAST_KEPT_IN_MIX = 0.01


class Audio:
    """A sound file, mixed down to one channel. Its ``duration`` is in seconds."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self._file = open_sound(path)
        self._rate = self._file.rate
        self._n_samples = self._file.n_samples
        self.duration: float = self._n_samples / self._rate

    def read(self, start: float, stop: float, rate: int) -> FloatArray:
        """Return the samples from ``start`` to ``stop`` seconds, resampled to ``rate`` Hz."""
        first = min(round(start * self._rate), self._n_samples)
        last = min(round(stop * self._rate), self._n_samples)
        samples = self._file.read(first, last - first).mean(axis=1)
        divisor = math.gcd(rate, self._rate)
        resampled = signal.resample_poly(samples, rate // divisor, self._rate // divisor)
        return resampled.astype(np.float32)

    def read_whole(self, rate: int) -> FloatArray:
        """Return all samples at ``rate`` Hz. None depends on later sound, as those of ``read`` do.

        That delays the sound by ten samples of the lower rate, which is about a millisecond.
        """
        pieces = [_resample_causally(piece, self._rate, rate)[rate:] for piece in self._pieces()]
        whole = np.concatenate([np.zeros(0, np.float32), *pieces])
        if len(whole) / rate < self.duration - 1:
            fault = f"breaks off after {len(whole) / rate:.0f} of its {self.duration:.0f} s"
        elif not np.isfinite(whole).all():
            fault = "has samples that are no numbers"
        elif not whole.any():
            fault = "is silent"
        else:
            return whole
        raise UnusableDataError(f"a recording {fault}.", self.path, "Copy or export it again.")

    def envelope(self, step: float) -> FloatArray:
        """Return the loudness (the root mean square) of each window of ``step`` seconds."""
        n_windows = math.ceil(self.duration / step)
        edges = np.rint(np.arange(n_windows + 1) * step * self._rate)
        edges = np.minimum(edges, self._n_samples).astype(int)
        energy, first = np.zeros(n_windows), 0
        for piece in self._pieces():
            so_far = np.append(0, np.cumsum(np.square(piece[self._rate :], dtype=float)))
            energy += np.diff(so_far[np.clip(edges - first, 0, len(so_far) - 1)])
            first += len(so_far) - 1
        return np.sqrt(energy / np.maximum(np.diff(edges), 1))

    def _pieces(self) -> Iterator[FloatArray]:
        """Yield the samples in pieces, each of which starts with the second before it.

        That second fills a filter, so that pieces join without a seam.
        """
        length = _PIECE_SECONDS * self._rate
        power_of_channels = power_of_mix = 0.0
        for first in range(0, self._n_samples, length):
            n_before = min(first, self._rate)
            channels = self._file.read(first - n_before, n_before + length)
            mix = channels.mean(axis=1)
            power_of_channels += np.square(channels).sum() / channels.shape[1]
            power_of_mix += np.square(mix).sum()
            yield np.pad(mix, (self._rate - n_before, 0))
            if len(mix) < n_before + length:
                break
        if power_of_mix < _LEAST_KEPT_IN_MIX * power_of_channels:
            cause = "a recording's channels cancel each other when they are mixed."
            raise UnusableDataError(cause, self.path, "Export one channel alone.")


def duration_of(path: Path) -> float:
    """Return a recording's length in seconds. It is remembered, since it may take a decoding."""
    require_file(path)
    status = path.stat()
    return _remembered_duration(path, status.st_size, status.st_mtime_ns)


@functools.cache
def _remembered_duration(path: Path, size: int, changed_at: int) -> float:
    return Audio(path).duration


def wav_bytes(samples: FloatArray, rate: int) -> bytes:
    """Return a WAV file of one channel. The same samples always give the same bytes."""
    content = io.BytesIO()
    wavfile.write(content, rate, samples.astype(np.float32))
    return content.getvalue()


def _resample_causally(samples: FloatArray, old_rate: int, new_rate: int) -> FloatArray:
    """Return the samples through the filter of ``resample_poly``, with its delay left in."""
    if old_rate == new_rate:
        return samples
    divisor = math.gcd(old_rate, new_rate)
    up, down = new_rate // divisor, old_rate // divisor
    taps = up * signal.firwin(20 * max(up, down) + 1, 1 / max(up, down), window=("kaiser", 5.0))
    resampled = signal.upfirdn(taps.astype(np.float32), samples, up, down)
    return resampled[: math.ceil(len(samples) * up / down)]
