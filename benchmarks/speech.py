"""Run the app with real speech models at their default windows, on responses planted from them.

    python -m benchmarks.speech SCRATCH_DIR

Each story is the real clips of ../shared/data/formats in a random order, and the noise is that of a
Moth listener. The models are slow, so the stories are short, and the planted r is higher than a
brain's. The controls have a realistic r, with more data and shorter windows.
"""

import argparse
import shutil
from pathlib import Path

import numpy as np
import pandas as pd

from bidsapp.features.sound.curves import RATE
from bidsapp.inputs.audio import wav_bytes
from bidsapp.methods.arrays import FloatArray, zscore
from bidsapp.methods.streams import stream
from bidsapp.outputs.files import write_bytes, write_json, write_text
from bidsapp.outputs.formats import table_bytes
from bidsapp.pipeline.feature_cache.sounds import SpeechSetup, cache_speech, load_curves
from bidsapp.settings.feature_spaces import SpeechModelSettings

from .controls.listening import load_recording
from .controls.recordings import WORK
from .controls.semantic_study import plant
from .controls.speech_layers import MODELS, recorded_speech
from .timed_runs import run_app

STORIES = ("a", "b", "c", "d")
TR = 1.0
PLANTED_R = 0.7
N_UNITS = 200
_N_CLIPS = 14
# The response at each delay, in seconds.
_RESPONSE = {2: 0.4, 4: 1.0, 6: 0.8, 8: 0.3}


def write_story(root: Path, label: str) -> int:
    """Write a story's audio, words and events, and return its number of volumes."""
    rng, clips = stream(0, "speech", label), recorded_speech()
    sound, times, start = [], [], 0.0
    for place in rng.permutation(_N_CLIPS) % len(clips):
        samples, story = clips[place]
        times.append(start + np.column_stack([story.onsets, story.offsets]))
        sound.append(np.pad(samples, (0, int(rng.integers(RATE)))))
        start += len(sound[-1]) / RATE
    words = pd.DataFrame(np.vstack(times), columns=["onset", "offset"])
    # With their own words the stories would count as retellings, which never train each other.
    words["word"] = rng.choice([word for _, story in clips for word in story.words], len(words))
    write_bytes(root / f"stimuli/{label}.wav", wav_bytes(np.concatenate(sound), RATE))
    write_bytes(root / f"stimuli/{label}.tsv", table_bytes(words, 7))
    events = f"onset\tduration\tstim_file\n0\t{start:.2f}\t{label}.wav\n"
    write_text(root / f"sub-01/func/sub-01_task-{label}_events.tsv", events)
    return int(start / TR)


def evoked(states: Path, n_volumes: int, weights_seed: int) -> FloatArray:
    """Return (n_volumes, N_UNITS) responses, each to its own mixture of a layer's states."""
    curves, times = load_curves(states), TR * (0.5 + np.arange(n_volumes))
    delayed = sum(size * curves.at(times - delay, TR) for delay, size in _RESPONSE.items())
    features = np.nan_to_num(zscore(np.asarray(delayed)))
    weights = stream(weights_seed, "weights").standard_normal((features.shape[1], N_UNITS))
    return zscore(features @ weights)


def write_responses(root: Path, model: str, lengths: dict[str, int]) -> np.ndarray:
    """Write the runs, and return the layer that drives each unit. As many again hear nothing."""
    sounds = {label: root / f"stimuli/{label}.wav" for label in lengths}
    setup = SpeechSetup(model, SpeechModelSettings())
    by_layer = list(cache_speech(sounds, setup, "all", WORK / "features", threads=0).values())
    planted = np.arange(N_UNITS) % len(by_layer)
    runs = iter(load_recording("moth").runs)
    for label, n_volumes in lengths.items():
        responses = [evoked(files[label], n_volumes, seed) for seed, files in enumerate(by_layer)]
        driven = np.array(responses)[planted, :, np.arange(N_UNITS)].T
        noise = zscore(next(runs)[:n_volumes, :N_UNITS])
        series = pd.DataFrame(np.hstack([plant(driven, PLANTED_R, noise), noise])).add_prefix("u")
        stem = f"derivatives/series/sub-01/func/sub-01_task-{label}_seg-Planted_timeseries"
        write_bytes(root / f"{stem}.tsv", table_bytes(series, 5))
        write_json(root / f"{stem}.json", {"RepetitionTime": TR})
    about = {"Name": "Planted", "BIDSVersion": "1.10.0"}
    write_json(root / "dataset_description.json", about)
    about_series = about | {"DatasetType": "derivative"}
    write_json(root / "derivatives/series/dataset_description.json", about_series)
    return planted


def run_model(folder: Path, model: str) -> None:
    """Run the app on responses planted from a model, and print what it finds."""
    shutil.rmtree(folder, ignore_errors=True)
    bids = folder / "bids"
    lengths = {label: write_story(bids, label) for label in STORIES}
    planted = write_responses(bids, model, lengths)
    (folder / "work").mkdir()
    (folder / "work/features").symlink_to(WORK / "features")
    flags = ["--analysis", "coherence", "semantic", "--signal", "envelope", "pitch"]
    flags += ["--feature-space", f"speech:{model}:all", "spectrogram", "--cross-validate"]
    run_app(bids, folder, "participant", *flags, "--skip-bids-validation")

    def read_map(name: str) -> FloatArray:
        path = folder / f"out/sub-01/func/sub-01_{name}_statmap.tsv"
        return pd.read_csv(path, sep="\t")["value"].to_numpy()

    miss = np.abs(read_map("stat-layer_desc-semantic")[:N_UNITS] - planted)
    layers = np.unique(planted)
    by_chance = np.mean(np.abs(layers[:, None] - layers) <= 1)
    print(f"{model}, {sum(lengths.values())} volumes, {len(layers)} layers")
    print(f"  the planted layer: {np.mean(miss == 0):.1%} of units")
    print(f"  that or its neighbour: {np.mean(miss <= 1):.1%}, and by chance {by_chance:.1%}")
    for desc in ("semantic", "semanticSpectrogram", "envelope", "pitch"):
        driven, undriven = np.split(read_map(f"stat-p_desc-{desc}") < 0.05, 2)
        print(f"  {desc}, p < .05: {driven.mean():.1%} of driven, {undriven.mean():.1%} of others")


def main() -> None:
    """Run each model."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("scratch", type=Path)
    scratch = parser.parse_args().scratch.absolute()
    for model in reversed(MODELS.values()):
        run_model(scratch / model.replace("/", "_"), model)


if __name__ == "__main__":
    main()
