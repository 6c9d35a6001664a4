"""The features of each story's sound, kept by recording and settings for all jobs."""

import functools
import hashlib
import logging
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from bidsapp.errors import UnusableDataError
from bidsapp.features.hub import model_config, model_shape
from bidsapp.features.layers import number_layers
from bidsapp.features.sound.curves import ACOUSTICS, RATE, Curves
from bidsapp.inputs.audio import Audio, duration_of
from bidsapp.methods.arrays import FloatArray
from bidsapp.settings import SharedSettings
from bidsapp.settings.feature_spaces import Layer, SpeechModelSettings

from .files import (
    Cost,
    cache_key,
    files_by_layer,
    fill_cache,
    model_stamps,
    save_arrays,
    save_layers,
)

logger = logging.getLogger(__name__)
# Raise this when the same recording and settings come to give other features.
_SOUND_FORMAT = 2
# A recording's root mean square, relative to full scale.
_LEAST_DECIBELS_FOR_PITCH = -50
# For the estimates of time.
_TIMES_REAL_TIME = 400
_FRAMES_PER_SECOND = 50
_WHISPER_SECONDS = 30


@dataclass(frozen=True)
class SpeechSetup:
    """A speech model, with all the settings that bear on it. ``SpeechModel`` explains them."""

    name: str
    settings: SpeechModelSettings
    device: str = "cpu"
    untrained_seed: int | None = None

    @classmethod
    def of(cls, name: str, settings: SharedSettings) -> "SpeechSetup":
        """Return a job's setup. The device and any random weights are as the language model's."""
        model = settings.language_model
        return cls(name, settings.speech_model, model.device, model.untrained_seed)

    def describe(self) -> dict[str, Any]:
        """Return what decides the states, wherever they are computed."""
        named = {"name": self.name, "untrained_seed": self.untrained_seed}
        return named | self.settings.model_dump()


def cache_acoustics(sounds: Mapping[str, Path], feature: str, cache: Path) -> dict[str, Path]:
    """Return each story's file of one of the ``ACOUSTICS``, given each story's recording."""
    paths = {
        story: cache / f"{cache_key([_SOUND_FORMAT, _digest(sound)])}_{feature}.npz"
        for story, sound in sounds.items()
    }

    def measure(story: str, label: str) -> None:
        samples = Audio(sounds[story]).read_whole(RATE)
        if feature == "pitch":
            _require_loud_enough(samples, sounds[story])
        save_arrays(paths[story], vars(ACOUSTICS[feature](samples)))

    fill_cache(paths, feature, measure)
    return paths


def _require_loud_enough(samples: FloatArray, recording: Path) -> None:
    """Refuse a recording whose voice would largely be taken for hum, and get no pitch."""
    decibels = 20 * np.log10(samples.std())
    if decibels < _LEAST_DECIBELS_FOR_PITCH:
        cause = f"a recording is too quiet for its pitch to be found, at {decibels:.0f} dB."
        raise UnusableDataError(cause, recording, "Amplify it in a sound editor.")


def cache_speech(
    sounds: Mapping[str, Path], setup: SpeechSetup, layer: Layer, cache: Path, threads: int
) -> dict[Layer, dict[str, Path]]:
    """Return each story's file of states: for the layer, or for each of ``all`` by its number."""
    digests = {story: _digest(sound) for story, sound in sounds.items()}

    @functools.cache
    def model() -> Any:
        logger.info("Loading the speech model %s", setup.name)
        from bidsapp.features.sound.speech_model import SpeechModel  # Torch takes seconds.

        return SpeechModel(
            setup.name,
            setup.settings,
            device=setup.device,
            untrained_seed=setup.untrained_seed,
            threads=threads,
        )

    def path_of(story: str, layer: Layer) -> Path:
        how = [_SOUND_FORMAT, setup.describe(), model_stamps(setup.name), layer]
        return cache / f"{cache_key([*how, digests[story]])}_speech.npz"

    def listen(story: str, label: str) -> None:
        numbers = number_layers([layer], model().depth, setup.name)
        states = model().listen(Audio(sounds[story]).read_whole(RATE), numbers, label)
        arrays = {number: vars(curves) for number, curves in states.items()}
        save_layers([layer], arrays, model().depth, functools.partial(path_of, story))

    return files_by_layer(list(sounds), layer, path_of, "speech model", listen)


def cost_of_acoustics(sounds: Mapping[str, Path]) -> Cost:
    """Return the most that ``cache_acoustics`` will take."""
    durations = [duration_of(sound) for sound in sounds.values()]
    longest_gb = max(durations, default=0) * RATE * 4 / 2**30
    return Cost(sum(durations) / _TIMES_REAL_TIME, 0.3 + 3 * longest_gb)


def cost_of_speech(sounds: Mapping[str, Path], setup: SpeechSetup) -> Cost:
    """Return the most that ``cache_speech`` will take."""
    shape = model_shape(setup.name)
    n_weights = shape.depth * shape.weights_per_block
    is_whisper = model_config(setup.name).get("model_type") == "whisper"
    heard_at_once = _WHISPER_SECONDS if is_whisper else setup.settings.window
    n_windows = sum(duration_of(sound) for sound in sounds.values()) / setup.settings.step
    n_frames = n_windows * heard_at_once * _FRAMES_PER_SECOND
    # Convolutions and attention add more than half to what the blocks' weights cost.
    return Cost.of_model(1.7 * n_frames * n_weights, n_weights)


def load_curves(path: Path) -> Curves:
    """Return the features in a file of the cache."""
    with np.load(path) as stored:
        return Curves(stored["values"], float(stored["step"]))


def _digest(recording: Path) -> str:
    with recording.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()
