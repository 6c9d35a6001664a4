"""The controls of wide models over folds, layers and bands, planted in Moth's own noise.

The noise is the two listeners' 400 components, reversed and shifted within each story. The features
are the first 30 components of GPT-2's layers, which the app's own fitter takes quickly.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from bidsapp.analyses.semantic.feature_spaces import find_vectors
from bidsapp.analyses.semantic.fitting.candidates import Band, Candidate, Designs
from bidsapp.analyses.semantic.fitting.fitter import Wanted, WideFitter
from bidsapp.analyses.semantic.fitting.holding_out import HoldOut
from bidsapp.analyses.semantic.fitting.over_folds import FoldScorer, FoldTest, OverFolds
from bidsapp.analyses.semantic.fitting.partition import measure_gains
from bidsapp.analyses.semantic.fitting.penalties import Problem
from bidsapp.analyses.semantic.scores import gaussian_null
from bidsapp.analyses.semantic.settings import SemanticSettings
from bidsapp.methods.arrays import FloatArray, IntArray, zscore
from bidsapp.methods.component_axes import principal_axes
from bidsapp.methods.counts import count_p
from bidsapp.methods.fold_means import group_test_over_folds
from bidsapp.methods.folds import Fold
from bidsapp.methods.partial_correlation import partial_test
from bidsapp.methods.partition import mean_gain_test
from bidsapp.methods.streams import stream
from bidsapp.settings import LanguageModelSettings
from bidsapp.settings.feature_spaces import FeatureSpace

from .listening import load_recording
from .recordings import WORK
from .rows import Row
from .semantic_study import Study, moth_study, plant

LEVEL = 0.05
N_FEATURES = 30
# The correlation between two listeners, which is about that of Alice's regions.
ISC = 0.3
SETTINGS = SemanticSettings(alpha_range=(1e2, 1e6), n_alphas=5, search_units=100)


def measure() -> list[Row]:
    """Return a row for each claim."""
    study, layers = moth_layers()
    return [
        *means_over_folds(study, n_null=800, n_refits=1500),
        group_over_folds(study, n_null=240, n_refits=500),
        best_layer(study, layers, n_units=1000),
        *added_by_a_space(study, n_listeners=100),
    ]


def moth_layers() -> tuple[Study, list[FloatArray]]:
    """Return Moth with the default layer's first components, and those of every layer."""
    words = {label: story.words for label, story in load_recording("moth").stories.items()}
    space = FeatureSpace.parse("model:all")
    layers = find_vectors(space, words, LanguageModelSettings(), 1, WORK / "features", 1).layers
    narrowed = []
    for layer in layers.values():
        vectors = np.vstack([layer.of(label, words[label]) for label in words])
        vectors /= vectors.std(axis=0)
        narrowed.append(vectors @ principal_axes(np.cov(vectors[::8].T), N_FEATURES).T)
    story_ends = np.cumsum([len(of_story) for of_story in words.values()])
    study = moth_study(
        dict(zip(words, np.split(np.hstack(narrowed), story_ends[:-1]), strict=True))
    )
    designs = np.split(study.design, len(layers), axis=2)
    default_layer = designs[round(2 * (len(layers) - 1) / 3)]
    return replace(study, design=default_layer, speech=study.speech[..., :1]), designs


def make_fitter(
    designs: Mapping[Band, FloatArray],
    response: FloatArray,
    story_of_row: NDArray[np.str_],
    settings: SemanticSettings = SETTINGS,
    seed: int = 0,
) -> WideFitter:
    """Return the app's fitter for arrays. Unless every story is held out, the last one is."""
    bands = Designs(designs.__getitem__, lambda band: designs[band].shape[1:])
    problem = Problem(bands, lambda units: response[:, units], response.shape[1], settings, seed)
    folds = [
        Fold(str(story), None, story_of_row != story, story_of_row == story)
        for story in np.unique(story_of_row)
    ]
    if settings.cross_validate:
        return WideFitter(problem, HoldOut.of_all_folds(folds, story_of_row))
    return WideFitter(problem, HoldOut.of_one_fold(folds[-1], story_of_row, {}, settings, 2, seed))


def cross_validate(
    study: Study, response: FloatArray, n_refits: int, seed: int = 0, **settings: object
) -> OverFolds:
    """Return the scores of the study's design and nuisance, with every story held out in turn."""
    designs = {Band("space"): study.design, Band("nuisance", is_nuisance=True): study.speech}
    changed = SETTINGS.model_copy(update={"cross_validate": True} | settings)
    fitter = make_fitter(designs, response, study.story_of_row, changed, seed)
    folds = fitter.hold_out.folds
    offered = [[Candidate(tuple(designs), (1.0, 1.0))]] * len(folds)
    scorer = FoldScorer(folds, study.twin, study.lengths, gaussian_null, LEVEL, seed, seed)
    return scorer.score(fitter.fit(offered, Wanted(n_surrogates=n_refits)))


def much_noise(
    study: Study, n_units: int, rng: np.random.Generator, at_once: int = 40
) -> FloatArray:
    """Return noise in which every so many units are untied from the words in a way of their own."""
    return np.hstack([study.noise(at_once, rng) for _ in range(0, n_units, at_once)])[:, :n_units]


def word_rate(study: Study, n_units: int) -> FloatArray:
    """Return responses to word rate, whose peaks are 4 to 7 s after the words."""
    return study.word_rate[:, np.arange(n_units) % study.word_rate.shape[1]]


def means_over_folds(study: Study, n_null: int, n_refits: int, r: float = 0.15) -> list[Row]:
    """Return the rows of a participant's two maps of the mean over folds, and of a count."""
    rng, n_tuned = stream(0, "folds"), n_null // 4
    parts = [
        much_noise(study, n_null, rng),
        plant(word_rate(study, n_null), 0.3, much_noise(study, n_null, rng)),
        plant(study.tuned(n_tuned, rng), r, much_noise(study, n_tuned, rng)),
    ]
    scores = cross_validate(study, np.hstack(parts), n_refits)

    def rates(p: FloatArray) -> list[float]:
        return [float(np.mean(part < LEVEL)) for part in np.split(p, [n_null, 2 * n_null])]

    noise, timed, _ = rates(scores.plain.mean_p)
    noise_beside, timed_beside, tuned_beside = rates(scores.beside.mean_p)
    counts = (scores.beside.p < LEVEL).sum(axis=0).astype(float)
    noise_count, timed_count, tuned_count = rates(count_p(counts, [scores.beside.count_null]))
    n_folds = len(study.lengths)
    untuned = f"{2 * n_null:,} units, of which half follow word rate alone at r = .3"
    planted = f"{n_tuned} units tuned at r = {r:.2f} to what timing does not explain"
    planted = planted.replace("0.", ".")
    return [
        Row(
            "A unit is predicted, on average over folds",
            f"{n_null:,} units untied from the words, {n_folds} stories",
            noise,
            f"{n_null:,} units that follow word rate at r = .3",
            timed,
        ),
        Row(
            "A unit is semantic, on average over folds",
            untuned,
            (noise_beside + timed_beside) / 2,
            planted,
            tuned_beside,
        ),
        Row(
            "A region's semantic count is above chance",
            f"the same {2 * n_null:,} units, each as a region",
            (noise_count + timed_count) / 2,
            planted,
            tuned_count,
        ),
    ]


def group_over_folds(study: Study, n_null: int, n_refits: int, n_listeners: int = 6) -> Row:
    """Return the row of the group's map beside word timing, where every story was held out."""
    rng, n_tuned = stream(0, "group folds"), n_null // 4
    n_units = n_null + n_tuned
    effect = np.hstack([word_rate(study, n_null), study.tuned(n_tuned, rng)])
    sizes = np.repeat([0, 0.3, 0.12], [n_null // 2, n_null // 2, n_tuned])
    shared = much_noise(study, n_units, rng)
    noises = [plant(shared, ISC**0.5, much_noise(study, n_units, rng)) for _ in range(n_listeners)]
    responses = np.hstack([sizes * effect + np.sqrt(1 - sizes**2) * noise for noise in noises])
    test: FoldTest = cross_validate(study, responses.astype(np.float32), n_refits).beside
    r = test.mean_r.reshape(n_listeners, n_units)
    draws = test.draws.reshape(-1, n_listeners, n_units).sum(axis=1, dtype=np.float32)
    p = group_test_over_folds(r, draws, [test.shape], rng, over_listeners=False).p
    return Row(
        "The group's unit is semantic, on average over folds",
        f"{n_listeners} listeners who share a response (ISC {ISC}), with and without word rate, "
        f"{n_null} units; no test over listeners",
        float(np.mean(p[:n_null] < LEVEL)),
        f"content at r = .12 in {n_tuned} units",
        float(np.mean(p[n_null:] < LEVEL)),
    )


def choose_layers(
    designs: Sequence[FloatArray], response: FloatArray, story_of_row: NDArray[np.str_]
) -> tuple[IntArray, FloatArray]:
    """Return the place of each unit's best design, and its prediction of the last story.

    Parameters
    ----------
    designs : a (n_rows, n_delays, n_features) array for each layer
    """
    by_band = {Band("layers", layer): design for layer, design in enumerate(designs)}
    offered = [Candidate((band,), (1.0,)) for band in by_band]
    fits = [block.fits[0] for block in make_fitter(by_band, response, story_of_row).fit([offered])]
    chosen = np.concatenate([fit.chosen for fit in fits]).astype(int)
    return chosen, np.hstack([fit.prediction for fit in fits])


def best_layer(study: Study, layers: Sequence[FloatArray], n_units: int) -> Row:
    """Return the row of a unit's best layer. Choosing it must not make the unit look semantic."""
    rng, test = stream(0, "layers"), study.test
    n_each = max(1, n_units // (2 * len(layers)))
    planted_layers = np.repeat(np.arange(len(layers)), n_each)
    tuned = np.hstack([replace(study, design=layer).tuned(n_each, rng) for layer in layers])
    effects = np.hstack([word_rate(study, n_units), tuned])
    response = plant(effects, 0.3, much_noise(study, effects.shape[1], rng))
    chosen, prediction = choose_layers(layers, response, study.story_of_row)
    p = partial_test(prediction, response[test], study.twin[test], n_draws=2000, rng=rng).p
    is_found = (np.abs(chosen[n_units:] - planted_layers) <= 1) & (p[n_units:] < LEVEL)
    return Row(
        "A unit is semantic with its best layer, and that is the layer that drives it",
        f"{n_units:,} units that follow word rate alone at r = .3, with {len(layers)} layers",
        float(np.mean(p[:n_units] < LEVEL)),
        f"{len(is_found)} units tuned to one layer at r = .3; its neighbours count as right",
        float(is_found.mean()),
    )


def added_by_a_space(study: Study, n_listeners: int, n_units: int = 20) -> list[Row]:
    """Return the rows of what a space adds to another, over all units and in a single one.

    The space that adds nothing is a noisy copy of the true one, with word rate mixed in. It
    predicts well by itself, and it tells of timing, to which the units respond too.
    """
    rng, n_in_all = stream(0, "adds"), n_listeners * n_units
    effect = zscore(study.tuned(n_in_all, rng) + word_rate(study, n_in_all))
    response = plant(effect, 0.35, much_noise(study, n_in_all, rng, at_once=n_units))
    copy = plant(study.design, 0.6, study.untied(study.design, rng))
    copy[..., :4] = study.word_rate[:, None]
    designs = {Band("true"): study.design, Band("copy"): copy}
    settings = SETTINGS.model_copy(update={"banded": True})
    fitter = make_fitter(designs, response, study.story_of_row, settings)
    bands = {band.name: [band] for band in designs}
    gains = measure_gains(fitter, bands, study.twin, study.story_of_row)

    def share_of_listeners(name: str) -> float:
        by_listener = np.split(gains[name].by_block, n_listeners, axis=1)
        return float(np.mean([mean_gain_test(gain, n_folds=1).p < LEVEL for gain in by_listener]))

    useless = "a noisy copy of the true space, with word rate"
    true = "the true space beside that copy, with content at r = .25"
    return [
        Row(
            "A feature space adds to the others",
            f"{useless}; {n_listeners} listeners of {n_units} units",
            share_of_listeners("copy"),
            true,
            share_of_listeners("true"),
        ),
        Row(
            "A feature space adds to the others in one unit",
            f"the same, {n_in_all:,} units",
            float(np.mean(gains["copy"].p < LEVEL)),
            f"{true}; one test story",
            float(np.mean(gains["true"].p < LEVEL)),
        ),
    ]
