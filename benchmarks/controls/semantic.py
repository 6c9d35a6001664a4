"""The controls of the semantic analysis, planted in Moth's own noise.

The noise is the two listeners' 400 components, reversed and shifted within each story. The test of
single units has GPT-2's whole layer. The others, which need many fits, have its first components.
"""

from typing import Any

import numpy as np

from bidsapp.analyses.semantic.scores import beside_by_block
from bidsapp.analyses.semantic.summaries import compare_spaces
from bidsapp.methods.arrays import BoolArray, FloatArray, zscore
from bidsapp.methods.block_scores import explained_by_block, mean_test
from bidsapp.methods.ceiling import repeat_test
from bidsapp.methods.component_axes import compare_components, principal_axes, scatter, stands
from bidsapp.methods.group_correlation import GroupTest, group_test, listener_terms
from bidsapp.methods.inference import fdr
from bidsapp.methods.partial_correlation import partial_test
from bidsapp.methods.shared_space import check_components, shared_count
from bidsapp.methods.streams import stream
from bidsapp.methods.word_clusters import sampling_over_stories, sampling_p

from .rows import Row
from .semantic_passages import novel_passages
from .semantic_study import Fit, Study, moth_study, plant

LEVEL, SAMPLING_FDR = 0.05, 0.01
N_LISTENERS, N_STORIES = 10, 15
# The correlation between two listeners, which is about that of Alice's regions.
ISC = 0.3


def measure() -> list[Row]:
    """Return a row for each claim."""
    study = moth_study()
    narrow = study.narrowed(30)
    return [
        semantic_unit(study, n_trials=3),
        *group_maps(narrow, n_trials=40),
        better_space(narrow, n_trials=60),
        unique_variance(narrow, n_trials=60),
        shared_components(narrow, n_trials=20),
        standing_component(narrow, n_trials=20),
        repeating_response(narrow, n_trials=5),
        sampled_category(novel_passages(), n_trials=200),
    ]


def semantic_unit(study: Study, n_trials: int) -> Row:
    """Return the row of ``semanticBesideWordrate`` in one listener."""
    fit, rng, n_units = Fit(study), stream(0, "unit"), study.recorded.shape[1]
    word_rate = np.tile(study.word_rate, n_units // study.word_rate.shape[1])

    def passing(effect: FloatArray, r: float) -> BoolArray:
        response = plant(effect, r, study.noise(n_units, rng))
        held_out = response[study.test], study.twin[study.test]
        return partial_test(fit.predict(response), *held_out, n_draws=2000, rng=rng).p < LEVEL

    false = np.concatenate([passing(word_rate, 0.5) for _ in range(n_trials)])
    found = passing(study.tuned(n_units, rng), 0.3)
    return Row(
        "A unit is semantic",
        f"{len(false):,} units that follow word rate alone, at r = .5",
        float(false.mean()),
        f"{len(found)} units tuned at r = .3 to what timing does not explain of the features",
        float(found.mean()),
    )


def pooled(
    study: Study, fit: Fit, effect: FloatArray, r: float, rng: np.random.Generator
) -> list[GroupTest]:
    """Return the group's test of r and of the partial r, for listeners who share a response."""
    n_units, test = effect.shape[1], study.test
    shared = study.noise(n_units, rng)
    noises = [plant(shared, ISC**0.5, study.noise(n_units, rng)) for _ in range(N_LISTENERS)]
    responses = plant(np.tile(effect, N_LISTENERS), r, np.hstack(noises))
    predictions, tests = fit.predict(responses), []
    for held_constant in (study.twin[test, :0], study.twin[test]):
        each, terms = listener_terms(predictions, responses[test], held_constant, test.sum())
        story = terms.reshape(len(terms), N_LISTENERS, n_units).sum(axis=1)
        tests.append(group_test(each.reshape(N_LISTENERS, n_units), [story], rng, n_draws=500))
    return tests


def group_maps(study: Study, n_trials: int, n_units: int = 40) -> list[Row]:
    """Return the rows of the group's two maps, and of their family-wise p."""
    fit, rng = Fit(study), stream(0, "group")
    word_rate = np.tile(study.word_rate, n_units // study.word_rate.shape[1])
    unrelated = [pooled(study, fit, word_rate, 0, rng) for _ in range(n_trials)]
    timed = [pooled(study, fit, word_rate, 0.3, rng) for _ in range(n_trials // 2)]
    tuned = [pooled(study, fit, study.tuned(n_units, rng), 0.25, rng)[1] for _ in range(3)]
    sharing = f"ten listeners who share a response unrelated to the words (ISC {ISC})"
    planted = f"content at r = .25 in {len(tuned) * n_units} units"
    return [
        Row(
            "The group's unit is predicted",
            f"{sharing}, {n_trials * n_units:,} units",
            float(np.mean([plain.p < LEVEL for plain, _ in unrelated])),
            f"word rate at r = .3 in {len(timed) * n_units} units",
            float(np.mean([plain.p < LEVEL for plain, _ in timed])),
        ),
        Row(
            "The group's unit is semantic",
            f"{sharing}, with and without word rate, {(n_trials + len(timed)) * n_units:,} units",
            float(np.mean([beside.p < LEVEL for _, beside in unrelated + timed])),
            planted,
            float(np.mean([test.p < LEVEL for test in tuned])),
        ),
        Row(
            "The group's unit is semantic, family-wise",
            f"the same, {n_trials + len(timed)} maps of {n_units} units",
            float(np.mean([beside.p_max.min() < LEVEL for _, beside in unrelated + timed])),
            planted,
            float(np.mean([test.p_max < LEVEL for test in tuned])),
        ),
    ]


def better_space(study: Study, n_trials: int, n_units: int = 60) -> Row:
    """Return the row of "one space beats another"."""
    rng, exact, test = stream(0, "spaces"), Fit(study), study.test
    false, found = [], []
    for _ in range(n_trials):
        response = plant(study.tuned(n_units, rng), 0.25, study.noise(n_units, rng))
        copies = [plant(study.design, 0.8, study.untied(study.design, rng)) for _ in range(2)]
        true, first, second = (
            beside_by_block(fit.predict(response), response[test], study.twin[test]).mean(axis=1)
            for fit in (exact, *(Fit(study, copy) for copy in copies))
        )
        equal = compare_spaces([{"first": first, "second": second}], level=LEVEL)["second"]
        false.append(equal["q_gain"] < LEVEL)
        unequal = compare_spaces([{"true": true, "second": second}], level=LEVEL)["second"]
        found.append(unequal["q_gain"] < LEVEL and unequal["partial_gain"] > 0)
    return Row(
        "One feature space beats another",
        f"two equally noisy copies of the true space, {n_trials} listeners",
        float(np.mean(false)),
        f"the true space against a copy that correlates .8 with it; {n_units} units at r = .25",
        float(np.mean(found)),
    )


def unique_variance(study: Study, n_trials: int, n_units: int = 60) -> Row:
    """Return the row of the variance partition."""
    rng, true_alone = stream(0, "partition"), Fit(study)
    false, found = [], []
    for _ in range(n_trials):
        response = plant(study.tuned(n_units, rng), 0.25, study.noise(n_units, rng))
        unrelated = study.untied(study.design[..., :8], rng)
        both = Fit(study, np.concatenate([study.design, unrelated], axis=2))
        joint, true, other = (
            explained_by_block(fit.predict(response), response[study.test]).mean(axis=1)
            for fit in (both, true_alone, Fit(study, unrelated))
        )
        false.append(mean_test(joint - true, two_sided=False).p < LEVEL)
        found.append(mean_test(joint - other, two_sided=False).p < LEVEL)
    return Row(
        "A band explains variance that no other does",
        f"a band of features untied from the story, {n_trials} listeners",
        float(np.mean(false)),
        f"the band that drives {n_units} units at r = .25",
        float(np.mean(found)),
    )


def count_shared(fit: Fit, responses: list[FloatArray], rng: np.random.Generator) -> int:
    """Return how many components the listeners share, as the group level counts them."""
    listeners = [fit.tuning(response) for response in responses]
    covariances = [scatter(listener.weights) for listener in listeners]
    covariances = [covariance / np.trace(covariance) for covariance in covariances]
    counts = []
    for listener, covariance in zip(listeners, covariances, strict=True):
        components = principal_axes(sum(covariances) - covariance, 4)
        counts.append(check_components(components, listener, n_draws=1000, rng=rng).count(LEVEL))
    return shared_count(counts, 0.75)


def shared_components(study: Study, n_trials: int, n_units: int = 200) -> Row:
    """Return the row of the shared space, on which the word clusters rest."""
    fit, rng = Fit(study), stream(0, "components")
    false, found = [], []
    for _ in range(n_trials):
        directions = np.linalg.qr(rng.standard_normal((study.design.shape[2], 2)))[0]
        courses, timed, tuned = study.content(directions), [], []
        for _ in range(4):
            word_rate = study.word_rate[:, [1]] * rng.standard_normal(n_units)
            timed.append(zscore(plant(word_rate, 0.4, study.noise(n_units, rng))))
            tuned.append(
                plant(zscore(courses @ rng.standard_normal((2, n_units))), 0.25, timed[-1])
            )
        false.append(count_shared(fit, timed, rng) > 0)
        found.append(count_shared(fit, tuned, rng) == 2)
    return Row(
        "Listeners share semantic components, so that the word clusters mean something",
        f"four listeners whose units follow word rate alone, {n_trials} groups",
        float(np.mean(false)),
        "two components at r = .25 beside that word rate; exactly two must be found",
        float(np.mean(found)),
    )


def standing_component(study: Study, n_trials: int, n_units: int = 200) -> Row:
    """Return the row of the comparison with arousal."""
    fit, rng = Fit(study), stream(0, "arousal")
    false: list[Any] = []
    found: list[Any] = []
    for _ in range(n_trials):
        course = study.tuned(1, rng)
        response = plant(course * rng.standard_normal(n_units), 0.25, study.noise(n_units, rng))
        before = scatter(fit.weights_beside(response, study.twin))
        rating = plant(course, 0.8, study.noise(1, rng))
        for table, claims in ((rating, false), (study.untied(rating, rng), found)):
            after = scatter(fit.weights_beside(response, np.hstack([study.twin, table])))
            claims.append(stands(*compare_components(principal_axes(before, 1), before, after))[0])
    return Row(
        "A component stands without the nuisance tables",
        f"a component that is arousal, rated at r = .8, {n_trials} listeners",
        float(np.mean(false)),
        "the same component, with a rating that is unrelated to it",
        float(np.mean(found)),
    )


def repeating_response(study: Study, n_trials: int, n_units: int = 200) -> Row:
    """Return the row of the noise ceiling."""
    rng = stream(0, "ceiling")

    def passing(between_hearings: float) -> BoolArray:
        shared, *noises = (study.noise(n_units, rng)[study.test] for _ in range(3))
        hearings = np.array([plant(shared, between_hearings**0.5, noise) for noise in noises])
        return repeat_test(hearings, n_draws=2000, rng=rng).p < LEVEL

    return Row(
        "A unit's response repeats, so that its noise ceiling means something",
        f"two hearings that share nothing, {n_trials * n_units:,} units",
        float(np.mean([passing(0) for _ in range(n_trials)])),
        "two hearings that correlate at .25",
        float(np.mean([passing(0.25) for _ in range(n_trials)])),
    )


def sampled_category(passages: FloatArray, n_trials: int) -> Row:
    """Return the row of the sampling check, given a corpus's (n_passages, n_categories) counts."""
    rng = stream(0, "sampling")
    shares = passages.sum(axis=0) / passages.sum()
    usual = np.argsort(shares)[len(shares) // 4 : -len(shares) // 4]
    false, found = [], []
    for _ in range(n_trials):
        counts = passages[rng.integers(len(passages), size=N_STORIES)]
        false.append((_sampling_q(counts, shares) < SAMPLING_FDR).any())
        category = rng.choice(usual)
        counts[:, category] *= 4
        found.append(_sampling_q(counts, shares)[category] < SAMPLING_FDR)
    return Row(
        "The stories over- or under-sample a category or a cluster of words (FDR .01)",
        f"{N_STORIES} passages of the corpus itself; any of {len(shares)} categories, "
        f"{n_trials} sets",
        float(np.mean(false)),
        "one category of middling frequency made four times as common",
        float(np.mean(found)),
    )


def _sampling_q(counts: FloatArray, shares: FloatArray) -> FloatArray:
    p = sampling_over_stories(counts, counts.sum(axis=1), shares)[0]
    # The app takes the larger of the two p. The binomial is slow, and matters only for a small one.
    small = p < SAMPLING_FDR
    p[small] = np.maximum(
        p[small], sampling_p(counts.sum(axis=0)[small], shares[small], counts.sum())
    )
    return fdr(p)
