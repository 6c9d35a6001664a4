"""The shared semantic space: the principal components of all listeners' weights.

The components come from the sum of the listeners' covariances of weights. Those found without a
listener are tested in that listener, and a component is shared if it passes in most of them.
``methods.component_axes`` and ``methods.shared_space`` have the arithmetic; this reads the models
and writes the results.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from bidsapp.methods import component_axes, shared_space
from bidsapp.methods.arrays import FloatArray, IntArray
from bidsapp.methods.component_axes import principal_axes, scatter
from bidsapp.methods.folds import TooLittleData
from bidsapp.methods.partial_correlation import detectable_r
from bidsapp.methods.shared_space import ComponentTest, Tuning
from bidsapp.methods.streams import stream
from bidsapp.outputs.records import Record
from bidsapp.outputs.writer import Writer
from bidsapp.progress import progress

from .group_maps import is_tested_beside_timing
from .outputs.maps import (
    BESIDE_TABLES,
    COLOURS,
    WITHOUT_TABLES,
    SharedSpace,
    load_listener,
    load_mean_weights,
    write_map,
    write_shared_space,
    write_table,
)
from .outputs.model import SemanticModel
from .settings import SharedSpaceSettings
from .vocabulary import Vocabulary
from .word_clusters import write_word_clusters

_LEAST_UNITS = 4
# By listener, and then by whose components were tested there: "own" or "others".
_Tests = dict[str, dict[str, ComponentTest]]


def write_components(
    writer: Writer, cohort: list[Record], settings: SharedSpaceSettings, language: str
) -> None:
    """Find the components, test them, and write their maps and their words.

    Parameters
    ----------
    language : of the stories, for the frequencies of their words
    """
    record = writer.record
    listeners = _Listeners(writer, cohort, settings)
    total, vocabulary = listeners.sum_covariances()
    tests = listeners.test_components(total)
    counts = {
        listener: {found_in: test.count(settings.level) for found_in, test in by_origin.items()}
        for listener, by_origin in tests.items()
    }
    n_shared = None
    if len(cohort) > 1:
        of_others = [by_origin["others"] for by_origin in counts.values()]
        n_shared = n_passed = shared_space.shared_count(of_others, settings.quorum)
    else:
        n_passed = next(iter(counts.values()))["own"]

    unrotated = principal_axes(total, settings.n_components or max(n_passed, len(COLOURS)))
    components = component_axes.varimax(unrotated) if settings.varimax else unrotated
    variances = component_axes.variance_along(components, total)
    record.summary["shared"] = {
        "n_shared": n_shared,
        "n_components": len(components),
        "n_passed": n_passed,
        "beside_timing": listeners.beside_timing,
        "counts": counts,
        "explained": (variances / np.trace(total)).tolist(),
        "varimax_r": (components * unrotated).sum(axis=1).tolist() if settings.varimax else None,
    }
    if n_passed < len(components):
        record.notes.append(
            f"{n_passed} semantic components pass their test, and {len(components)} are mapped: "
            "read nothing into one that fails, nor into the colours and the word clusters."
        )

    write_table(writer, "components", _tests_table(tests, settings.level))
    listeners.write_nuisance_check(len(components))
    listeners.write_maps(components)
    no_vectors = np.zeros((0, components.shape[1]))
    space = SharedSpace(
        components,
        n_significant=n_passed,
        cluster_names=(),
        cluster_vectors=no_vectors,
        hull_words=(),
        hull_vectors=no_vectors,
        beside_timing=listeners.beside_timing,
    )
    if vocabulary.words:
        space = write_word_clusters(writer, space, vocabulary, settings, language)
    write_shared_space(writer, space)


class _Listeners:
    """The cohort's models. Each public method reads them all, one at a time.

    Attributes
    ----------
    beside_timing : whether the weights are those for responses with word timing regressed out
    """

    def __init__(self, writer: Writer, cohort: list[Record], settings: SharedSpaceSettings) -> None:
        self._writer = writer
        self._cohort = cohort
        self._settings = settings
        self._published = settings.test == "published"
        # All listeners' weights must be of one kind, or their components would not be comparable.
        self.beside_timing = not self._published and all(map(is_tested_beside_timing, cohort))

    def sum_covariances(self) -> tuple[FloatArray, Vocabulary]:
        """Return the sum of the listeners' covariances of weights, and all their words."""
        total: Any = 0
        vocabulary = Vocabulary()
        feature_sets = set()
        for member, model in self._models():
            feature_sets.add(_identify_features(model))
            if len(feature_sets) > 1:
                raise TooLittleData(
                    "the listeners' features differ; with word indicators, run all in one job"
                )
            total += self._covariance(self._tuning(member, model))
            vocabulary.add(model)
        return total, vocabulary

    def test_components(self, total: FloatArray) -> _Tests:
        """Return the tests, in each listener, of their own components and of the others'."""
        tests = {}
        for member, model in self._models():
            listener = f"sub-{member.participant}"
            tuning = self._tuning(member, model)
            if self._published:
                finding_weights, tested_units = tuning.weights, tuning
            else:  # Half of the units find the components, and the other half test them.
                finding_weights, tested_units = tuning.weights[::2], _every_second_unit(tuning)
            by_origin = {"own": self._test(scatter(finding_weights), tested_units, listener, "own")}
            if len(self._cohort) > 1:
                of_others = total - self._covariance(tuning)
                by_origin["others"] = self._test(of_others, tuning, listener, "others")
            tests[listener] = by_origin
        return tests

    def write_nuisance_check(self, n_components: int) -> None:
        """Write how the components change with a correction for the user's nuisance tables."""
        # It is the participants' setting that decided which further weights they stored.
        fitted_as_published = self._writer.record.settings["semantic"].get("test") == "published"
        desc = WITHOUT_TABLES if fitted_as_published else BESIDE_TABLES
        if not all(member.find("weights", desc=desc) for member in self._cohort):
            return
        before: Any = 0
        after: Any = 0
        for member, model in self._models():
            stored = load_mean_weights(self._writer.root, member, model, desc)
            assert stored is not None
            if fitted_as_published:
                uncorrected, corrected = stored, model.mean_weights()
            else:
                uncorrected, corrected = model.content_weights(), stored
            best = self._best_units(member, model)
            covariance = scatter(uncorrected[best])
            scale = self._scale(covariance)
            before += covariance * scale
            after += scatter(corrected[best]) * scale
        components = principal_axes(before, n_components)
        r, kept = component_axes.compare_components(components, before, after)
        table = pd.DataFrame({"component": np.arange(len(r)) + 1, "r": r, "kept": kept})
        write_table(self._writer, "nuisance", table)

    def write_maps(self, components: FloatArray) -> None:
        """Write each listener's map of each component, and of the first three as colours."""
        for member, model in self._models():
            places = self._weights(model) @ components.T
            maps = [(f"pc{k + 1}", k, values) for k, values in enumerate(places.T)]
            if len(components) >= len(COLOURS):
                colours = component_axes.to_colours(places[:, : len(COLOURS)])
                maps += [(COLOURS[k], k, values) for k, values in enumerate(colours.T)]
            listener = str(member.participant)
            for stat, k, values in maps:
                subject = f"component {k + 1}"
                write_map(self._writer, model.units, values, stat, subject, listener=listener)

    def _models(self) -> Iterator[tuple[Record, SemanticModel]]:
        """Yield each listener's record and model."""
        for member in progress(self._cohort, "group: semantic"):
            yield member, load_listener(self._writer.root, member)

    def _weights(self, model: SemanticModel) -> FloatArray:
        """Return the (n_units, n_features) weights from which the components are found."""
        return model.content_weights() if self.beside_timing else model.mean_weights()

    def _best_units(self, member: Record, model: SemanticModel) -> IntArray:
        """Return the units with the best validation r, the best first. The test has no say."""
        usable = np.flatnonzero(np.isfinite(model.validation + model.test_response[0]))
        if len(usable) < _LEAST_UNITS:
            raise TooLittleData(f"sub-{member.participant} has fewer than {_LEAST_UNITS} units")
        best_first = np.argsort(-model.validation[usable], kind="stable")
        return usable[best_first[: self._settings.n_units]]

    def _tuning(self, member: Record, model: SemanticModel) -> Tuning:
        """Return the tuning of a listener's best units."""
        best = self._best_units(member, model)
        return Tuning(
            weights=self._weights(model)[best],
            stimulus=model.stimulus,
            test_features=model.test_design.mean(axis=1),
            test_response=model.test_response[:, best],
            test_twin=model.test_twin if self.beside_timing else None,
        )

    def _scale(self, covariance: FloatArray) -> float:
        """Return the factor to a trace of 1, so that no listener counts more for a low penalty."""
        return 1.0 if self._published else 1 / max(np.trace(covariance), 1e-300)

    def _covariance(self, tuning: Tuning) -> FloatArray:
        """Return a listener's part in the group's covariance of weights."""
        covariance = scatter(tuning.weights)
        return covariance * self._scale(covariance)

    def _test(
        self, covariance: FloatArray, tuning: Tuning, listener: str, found_in: str
    ) -> ComponentTest:
        """Return the test of a covariance's first components in these units."""
        n_components = min(self._settings.n_tested, len(tuning.weights) - 1)
        seed = self._writer.record.random_seed or 0
        return shared_space.check_components(
            principal_axes(covariance, n_components),
            tuning,
            n_draws=self._settings.n_bootstrap,
            rng=stream(seed, "components", listener, found_in),
            published=self._published,
        )


def _identify_features(model: SemanticModel) -> tuple[str, ...] | int:
    """Return what listeners must agree in: the words of the indicators, or the features' number."""
    if model.recipe["FeatureSpace"]["kind"] == "words" and model.vocabulary is not None:
        return model.vocabulary.words
    return model.weights.shape[1]


def _every_second_unit(tuning: Tuning) -> Tuning:
    """Return the tuning of the second unit, the fourth and so on."""
    return replace(
        tuning, weights=tuning.weights[1::2], test_response=tuning.test_response[:, 1::2]
    )


def _tests_table(tests: _Tests, level: float) -> pd.DataFrame:
    """Return a row for each listener, origin of the components, and component."""
    tables = []
    for listener, by_origin in tests.items():
        for found_in, test in by_origin.items():
            columns: dict[str, Any] = {
                "listener": listener,
                "found_in": found_in,
                "component": np.arange(len(test.n_lost)) + 1,
                "explained": test.explained[0],
                "explained_low": test.explained[1],
                "explained_high": test.explained[2],
                "partner": test.partner[0],
                "partner_low": test.partner[1],
                "partner_high": test.partner[2],
                "n_lost": test.n_lost,
                "p_story": test.p_story,
                "p_signs": test.p_signs,
                "detectable_lead": test.detectable_lead,
            }
            if test.story_null_sd is not None:
                columns["detectable_r"] = detectable_r(test.story_null_sd, level)
            tables.append(pd.DataFrame(columns))
    return pd.concat(tables)
