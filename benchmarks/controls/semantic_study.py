"""Stories, their wide designs and noise, in which the semantic controls plant their effects."""

import functools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray
from scipy import signal, stats

from bidsapp.analyses.semantic.designs import delay_volumes, twin_at
from bidsapp.analyses.semantic.feature_spaces import WordVectors, find_vectors
from bidsapp.analyses.semantic.settings import SemanticSettings
from bidsapp.features.phonemes import find_phones
from bidsapp.features.story import Story
from bidsapp.features.wide_features import scale_and_delay, speech_features, spoken
from bidsapp.methods.arrays import BoolArray, FloatArray, zscore
from bidsapp.methods.component_axes import principal_axes
from bidsapp.methods.partial_correlation import residualise
from bidsapp.methods.resampling import words_to_volumes
from bidsapp.methods.shared_space import Tuning
from bidsapp.methods.streams import stream
from bidsapp.methods.wide_ridge import WideRidge
from bidsapp.settings import LanguageModelSettings

from .listening import load_recording
from .recordings import WORK

SETTINGS = SemanticSettings()
# How a planted response weighs the delays of 2, 4, 6 and 8 s.
_RESPONSE = (0.4, 1.0, 0.8, 0.3)
_PEAKS = (4.0, 5.0, 6.0, 7.0)
_TUNED_FEATURES = 20


@dataclass(frozen=True, eq=False)
class Study:
    """The rows of all stories, of which the last is held out.

    Attributes
    ----------
    design, speech : (n_rows, n_delays, n_features) arrays, the space and the nuisance
    twin : (n_rows, n_columns) array
    word_rate : (n_rows, 4) array, responses to the words' onsets that peak after 4 to 7 s
    recorded : (n_rows, n_units) array
    lengths : each story's number of rows
    alpha : the penalty
    """

    design: FloatArray
    speech: FloatArray
    twin: FloatArray
    word_rate: FloatArray
    recorded: FloatArray
    lengths: list[int]
    alpha: float

    @property
    def test(self) -> BoolArray:
        """Which rows are held out."""
        return np.arange(len(self.design)) >= len(self.design) - self.lengths[-1]

    @property
    def story_of_row(self) -> NDArray[np.str_]:
        """A name for each row's story. The names sort as the stories stand."""
        return np.repeat([f"{place:02d}" for place in range(len(self.lengths))], self.lengths)

    def untied(self, values: FloatArray, rng: np.random.Generator) -> FloatArray:
        """Return rows that have lost their tie to the words: each story reversed and shifted."""
        stories = np.split(values, np.cumsum(self.lengths)[:-1])
        return np.concatenate([np.roll(s[::-1], rng.integers(len(s)), axis=0) for s in stories])

    def noise(self, n_units: int, rng: np.random.Generator) -> FloatArray:
        """Return some of the recorded units, untied from the words."""
        units = rng.permutation(self.recorded.shape[1])[:n_units]
        return self.untied(self.recorded[:, units], rng)

    def content(self, directions: FloatArray) -> FloatArray:
        """Return the response to (n_features, n) directions, less what timing explains of it."""
        driven = np.tensordot(_RESPONSE, self.design @ directions.astype("f4"), (0, 1))
        return zscore(residualise(driven, self.twin))

    def tuned(self, n_units: int, rng: np.random.Generator) -> FloatArray:
        """Return the responses of units that are each tuned to a mix of the leading components."""
        return self.content(self.axes.T @ rng.standard_normal((len(self.axes), n_units)))

    @functools.cached_property
    def axes(self) -> FloatArray:
        """The features' leading principal axes, as rows."""
        return principal_axes(np.cov(self.design[:, 0].T), _TUNED_FEATURES)

    def narrowed(self, n_features: int) -> "Study":
        """Return the study with the leading components as its features, which is quick to fit."""
        axes = principal_axes(np.cov(self.design[:, 0].T), n_features).astype("f4")
        design = self.design @ axes.T
        design /= design.std()
        return replace(self, design=design, speech=self.speech[..., :1], alpha=len(design) / 2)


class Fit:
    """Ridge on a design with the study's nuisance, which predicts without the nuisance."""

    def __init__(self, study: Study, design: FloatArray | None = None) -> None:
        self._study = study
        self._design = study.design if design is None else design
        bands = [band.reshape(len(band), -1) for band in (self._design, study.speech)]
        self._ridge = WideRidge(np.hstack(bands)[~study.test])

    def weights(self, response: FloatArray) -> FloatArray:
        """Return the (n_delays · n_features, n_units) weights for the training rows' response."""
        alphas = np.full(response.shape[1], self._study.alpha)
        return self._ridge.weights(response, alphas)[: self._design[0].size]

    def predict(self, response: FloatArray) -> FloatArray:
        """Return the prediction of the test story, learned from the other rows of the response."""
        test = self._study.test
        return self._design[test].reshape(test.sum(), -1) @ self.weights(response[~test])

    def weights_beside(self, response: FloatArray, series: FloatArray) -> FloatArray:
        """Return the (n_units, n_features) mean weights once the series are regressed out."""
        train = ~self._study.test
        weights = self.weights(residualise(response[train], series[train]))
        return weights.reshape(*self._design.shape[1:], -1).mean(axis=0).T

    def tuning(self, response: FloatArray) -> Tuning:
        """Return a listener as the group's shared space takes them."""
        study, test = self._study, self._study.test
        return Tuning(
            self.weights_beside(response, study.twin),
            np.cov(self._design[~test, 0].T),
            self._design[test].mean(axis=1),
            response[test],
            study.twin[test],
        )


def plant(effect: FloatArray, r: float, noise: FloatArray) -> FloatArray:
    """Return z-scored noise with which a z-scored effect has this correlation."""
    return (r * effect + np.sqrt(1 - r**2) * noise).astype(np.float32)


@functools.cache
def moth_vectors() -> WordVectors:
    """Return the default feature space's vectors for Moth's stories."""
    words = {label: story.words for label, story in load_recording("moth").stories.items()}
    space, cache = SETTINGS.feature_spaces[0], WORK / "features"
    return find_vectors(space, words, LanguageModelSettings(), SETTINGS.n_common, cache, 1)


def moth_study(vectors_by_story: Mapping[str, FloatArray] | None = None) -> Study:
    """Return Moth's stories with GPT-2's features, and both listeners' components side by side.

    Parameters
    ----------
    vectors_by_story : (n_words, n_features) arrays to take in place of the default space's
    """
    recording, parts = load_recording("moth"), []
    for label in sorted(recording.stories, key=lambda label: label == "wheretheressmoke"):
        pairs = zip(recording.hearings, recording.runs, strict=True)
        heard = [(hearing, run) for hearing, run in pairs if hearing.story == label]
        series = np.hstack([run[hearing.first : hearing.stop] for hearing, run in heard])
        story, hearing = recording.stories[label], heard[0][0]
        if vectors_by_story is None:
            vectors = moth_vectors().of(label, story.words)
        else:
            vectors = vectors_by_story[label]
        parts.append(_rows(story, vectors, hearing.times()[0], hearing.run.tr, series))
    # The penalty that the app chooses for both listeners. Choosing it takes minutes.
    return _join(parts, alpha=1.44e5)


def simulated_study(n_features: int = 24, n_units: int = 200) -> Study:
    """Return a stand-in for Moth, whose vectors have a mean and tell the pause that follows."""
    rng, parts, tr = stream(0, "semantic study"), [], 2.0
    lexicon = rng.standard_normal((300, n_features)) * np.arange(1, n_features + 1) ** -0.25
    mean, pause_direction = rng.standard_normal((2, n_features)) * 0.7
    for n_words in [1500] * 5:
        pauses = rng.exponential(0.6, n_words) * (rng.random(n_words) < 0.2)
        durations = rng.uniform(0.12, 0.4, n_words)
        onsets = np.cumsum(durations + pauses) - durations - pauses
        ones = np.ones(n_words, int)
        story = Story(("word",) * n_words, onsets, onsets + durations, ones, ones)
        vectors = lexicon[rng.integers(len(lexicon), size=n_words)] + mean
        vectors += np.outer(pauses > 0.2, pause_direction)
        white = rng.standard_normal((int(onsets[-1] / tr), n_units))
        parts.append(_rows(story, vectors, tr / 2, tr, signal.lfilter([1], [1, -0.5], white, 0)))
    return _join(parts, alpha=500)


def _rows(
    story: Story, vectors: FloatArray, start: float, tr: float, series: FloatArray
) -> list[FloatArray]:
    """Return a story's part of each of a study's arrays."""
    delays = delay_volumes(SETTINGS, tr)
    times = start + tr * np.arange(-max(delays), len(series))
    kept = spoken(story, times[max(delays) :], SETTINGS.trim)
    phones = find_phones(story) if story.phones else None
    speech = np.hstack(list(speech_features(story, phones, times, tr, SETTINGS.lobes).values()))
    features = words_to_volumes(vectors, story.midpoints, times, tr, lobes=SETTINGS.lobes)
    times = times[max(delays) :][kept]
    return [
        scale_and_delay(features, kept, delays)[kept],
        scale_and_delay(speech if phones else speech[:, :1], kept, delays)[kept],
        twin_at(story, times, tr, SETTINGS),
        _responses_to_onsets(story, times),
        zscore(series[kept]).astype(np.float32),
    ]


def _responses_to_onsets(story: Story, times: FloatArray) -> FloatArray:
    """Return word rate through a double gamma, which is not how the twin is made."""
    grid = np.arange(0, 32, 0.05)
    since = times[:, None] - story.onsets
    columns = []
    for peak in _PEAKS:
        shape = stats.gamma.pdf(grid, peak + 1) - stats.gamma.pdf(grid, peak + 11) / 6
        columns.append(np.interp(since, grid, shape, left=0, right=0).sum(axis=1))
    return zscore(np.column_stack(columns))


def _join(parts: Sequence[list[FloatArray]], alpha: float) -> Study:
    design, speech, twin, word_rate, recorded = map(np.concatenate, zip(*parts, strict=True))
    return Study(design, speech, twin, word_rate, recorded, [len(p[0]) for p in parts], alpha)
