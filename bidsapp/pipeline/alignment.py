"""Timed transcripts for stories that have only audio and a text, or only audio."""

import hashlib
import logging
import re
from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np
import pandas as pd
from filelock import FileLock

from bidsapp.engine.graph import Graph
from bidsapp.errors import UnusableDataError
from bidsapp.features.hub import MMS
from bidsapp.inputs.audio import Audio
from bidsapp.inputs.stories.sources import Recording
from bidsapp.inputs.transcripts.punctuation import written_words
from bidsapp.inputs.transcripts.story import read_content, require_length
from bidsapp.methods.arrays import FloatArray
from bidsapp.outputs.alignments import write_alignment
from bidsapp.settings import AlignmentSettings, TranscriptSettings

from .job import Job

logger = logging.getLogger(__name__)
# Raise this when the same audio, text and settings come to give another alignment.
_ALIGNMENT_FORMAT = 2
_ENGLISH_MODEL = "facebook/wav2vec2-base-960h"
# A word with a lower confidence counts as unsure.
_UNSURE = 0.5
# A text whose words are longer than this on average is written without spaces.
_LONGEST_MEAN_WORD = 12
_BEFORE_KANA_OR_HANZI = r"(?<=\S)(?=[\u3040-\u30ff\u4e00-\u9fff])"
_CHECK_THE_TEXT = "Check that the text is this recording's, and the language and the model."


def align_recording(
    recording: Recording, settings: AlignmentSettings, reading: TranscriptSettings
) -> pd.DataFrame:
    """Return each word as written, with its onset, offset and confidence."""
    sound = Audio(recording.audio)
    notes: list[str] = []
    text = read_content(recording.text, reading, notes) if recording.text else None
    for note in notes:
        logger.warning("%s", note)
    if sound.duration < 0.1:
        raise UnusableDataError("a recording is empty.", recording.audio, "Copy it again.")
    # Imported once the inputs are known to be there, since torch takes seconds.
    from bidsapp.features.alignment import acoustic, forced, spelling, transcription

    if text is None:
        text = transcription.transcribe(sound, settings.whisper_model, settings.language)
    words = _words_to_time(text)
    require_length(len(words), recording.text or recording.audio)
    if not words:
        raise UnusableDataError("there are no words to align.", recording.files, "Check the files.")
    model = acoustic.load_acoustic_model(acoustic_model(settings))
    spellings = [spelling.spell(word, model.letters, settings.language) for word in words]
    columns = [_columns_of(parts, model.letters, model.separator) for parts in spellings]
    try:
        timed = forced.align_words(
            model.emissions(sound),
            columns,
            blank=model.blank,
            separator=model.separator,
            step=model.step,
        )
    except forced.TextTooLong as error:
        cause = f"the text does not fit: {error}."
        raise UnusableDataError(cause, recording.files, _CHECK_THE_TEXT) from error
    _judge_confidence(timed.confidence, recording, settings.min_confidence)
    table = {
        "word": words,
        "onset": timed.onsets,
        "offset": timed.offsets.clip(max=sound.duration),
        "confidence": timed.confidence,
    }
    return pd.DataFrame(table).round(3)


def _words_to_time(text: str) -> list[str]:
    """Return the text's words. In Chinese and Japanese, which have no spaces, each character."""
    if len(text) > _LONGEST_MEAN_WORD * len(text.split()):
        text = re.sub(_BEFORE_KANA_OR_HANZI, " ", text)
    return written_words(text)[0]


def _columns_of(
    parts: Sequence[Sequence[str]], letters: Mapping[str, int], separator: int | None
) -> list[int]:
    """Return the model's columns that spell one written word, which may be several spoken ones."""
    columns: list[int] = []
    for place, part in enumerate(parts):
        if place and separator is not None:
            columns.append(separator)
        columns += [letters[letter] for letter in part]
    return columns


def _judge_confidence(confidence: FloatArray, recording: Recording, least_median: float) -> None:
    """Refuse an alignment that is mostly unsure, and tell how much of any other is."""
    median = np.median(confidence)
    if median < least_median:
        raise UnusableDataError(
            f"the text does not match the audio: the median confidence is {median:.2f}.",
            recording.files,
            _CHECK_THE_TEXT,
        )
    share_unsure = (confidence < _UNSURE).mean()
    logger.log(
        logging.WARNING if share_unsure > 0.1 else logging.INFO,
        "%s: %d words aligned, %.0f%% of them with a confidence below %g.",
        recording.audio.name,
        len(confidence),
        100 * share_unsure,
        _UNSURE,
    )


def alignment_path(job: Job, recording: Recording) -> Path:
    """Return where a recording's alignment is cached, by content and settings, for all jobs."""
    settings = job.settings
    key = hashlib.sha256(
        repr((_ALIGNMENT_FORMAT, settings.alignment, settings.transcripts)).encode()
    )
    for path in recording.files:
        with path.open("rb") as file:
            key.update(hashlib.file_digest(file, "sha256").digest())
    return job.work_dir / "alignments" / f"{key.hexdigest()[:32]}.tsv"


def acoustic_model(settings: AlignmentSettings) -> str:
    """Return the name of the model that aligns a text."""
    return settings.model or (_ENGLISH_MODEL if settings.language == "en" else MMS)


def add_alignment_steps(steps: Graph, job: Job, paths: dict[Recording, Path]) -> None:
    """Add a step for each recording that aligns it into its file of the cache."""
    # Two copies of one recording have the same file.
    recording_of = {path: recording for recording, path in paths.items()}
    for path, recording in recording_of.items():
        steps.add(
            _align_once,
            {
                "recording": recording,
                "path": path,
                "settings": job.settings.alignment,
                "reading": job.settings.transcripts,
            },
            name=f"align_{path.stem}",
            label=f"aligning {recording.audio.name}",
            threads=4,
            mem_gb=3,
            always=True,
        )


def _align_once(
    recording: Recording,
    path: Path,
    settings: AlignmentSettings,
    reading: TranscriptSettings,
    threads: int,
    label: str,
) -> Path:
    """Write the alignment unless a job has done so, and return its path."""
    path.parent.mkdir(parents=True, exist_ok=True)
    with FileLock(path.with_suffix(".lock")):
        if not path.exists():
            import torch

            torch.set_num_threads(threads)
            logger.info("%s", label)
            write_alignment(path, align_recording(recording, settings, reading), 0)
    return path
