"""The steps for the stories, done once whoever hears them: their features and their tables."""

import logging
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from bidsapp.engine.graph import Graph, Result
from bidsapp.errors import UnusableDataError
from bidsapp.inputs.audio import Audio
from bidsapp.inputs.stories.sounds import require_all_words
from bidsapp.inputs.survey import Survey
from bidsapp.inputs.transcripts.story import Transcript, read_story
from bidsapp.outputs.dataset import source_uri
from bidsapp.outputs.words import ENVELOPE_STEP, remove_envelope, write_envelope, write_words
from bidsapp.settings import AlignmentSettings, LanguageModelSettings

from .feature_cache.words import cache_features, cost_of_features, feature_path, load_features
from .job import Job

logger = logging.getLogger(__name__)


@dataclass(frozen=True)
class FeatureFiles:
    """Where each story's ``WordFeatures`` will be.

    Attributes
    ----------
    paths : by story. A file's name changes with the words and the model.
    written_by : the step that a reader of these files must come ``after``
    """

    paths: dict[str, Path]
    written_by: list[Result]


def add_story_steps(steps: Graph, job: Job, survey: Survey, links: dict[str, Path]) -> FeatureFiles:
    """Add the steps that write the stories' words, with the language model's scores if needed."""
    settings = job.settings
    features = FeatureFiles({}, [])
    if any(analysis.needs_word_features for analysis in job.analyses):
        features = _add_language_model(steps, job, survey)
    needs_loudness = any(analysis.needs_loudness for analysis in job.analyses)
    steps.add(
        _write_stories,
        {
            "root": job.output_dir,
            "transcripts": survey.transcripts,
            "feature_paths": features.paths,
            "with_surprisal": settings.needs_surprisal(),
            "audio_paths": survey.audio if needs_loudness else {},
            "sentence_pause": settings.stories.sentence_pause,
            "model": settings.language_model,
            "alignment": settings.alignment,
            "links": links,
        },
        name="words",
        label="tables of words",
        after=features.written_by,
        always=True,
    )
    return features


def _add_language_model(steps: Graph, job: Job, survey: Survey) -> FeatureFiles:
    model = job.settings.language_model
    words = {label: story.words for label, story in survey.stories.items()}
    surprisal = job.settings.needs_surprisal()
    reading = steps.add(
        cache_features,
        {
            "stories": words,
            "model": model,
            "cache": job.cache_dir,
            "surprisal": surprisal,
            "layers": job.settings.hidden_layers(job.analysis_names),
        },
        name="features",
        label="language model",
        always=True,  # It has a cache of its own, story by story, which all jobs share.
        **cost_of_features(words, model, job.cache_dir, surprisal).for_step(job.n_procs),
    )
    paths = {label: feature_path(words[label], model, job.cache_dir) for label in words}
    return FeatureFiles(paths, [reading])


def _write_stories(
    root: Path,
    transcripts: dict[str, Transcript],
    feature_paths: dict[str, Path],
    with_surprisal: bool,
    audio_paths: dict[str, Path],
    sentence_pause: float,
    model: LanguageModelSettings,
    alignment: AlignmentSettings,
    links: dict[str, Path],
) -> None:
    """Write each story's table of words, and its loudness where there is audio."""
    words = {story: read_story(source, sentence_pause) for story, source in transcripts.items()}
    for story, transcript in transcripts.items():
        settings: dict[str, Any] = {"stories": {"sentence_pause": sentence_pause}}
        shift = None
        further = {}
        if story in feature_paths:
            features = load_features(feature_paths[story])
            shift = features.boundary
            if with_surprisal:
                further = {"surprisal": features.surprisal, "entropy": features.entropy}
            settings["language_model"] = model.model_dump()
        was_aligned_here = transcript.audio is not None
        if was_aligned_here:
            settings["alignment"] = alignment.model_dump()
        write_words(
            root,
            story,
            words[story],
            shift,
            sources=[source_uri(path, links) for path in transcript.sources],
            settings=settings,
            further=further,
            alignment=transcript.path if was_aligned_here else None,
        )
    for story, path in audio_paths.items():
        try:
            sound = Audio(path)
            if story in words:
                require_all_words(path, sound.duration, words[story], transcripts[story])
            envelope = sound.envelope(ENVELOPE_STEP)
        except UnusableDataError as error:
            logger.warning("Lags go without the loudness of %s, as %s", path.name, error)
            remove_envelope(root, story)
            continue
        if len(envelope):
            write_envelope(root, story, envelope, [source_uri(path, links)])
