"""Check that each story has a recording that fits its words, where a feature is made from sound."""

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from bidsapp.errors import MissingInputError, StoryBoldError, UnusableDataError, listed
from bidsapp.features.story import Story
from bidsapp.inputs.audio import duration_of
from bidsapp.inputs.transcripts.story import Transcript

if TYPE_CHECKING:
    from bidsapp.inputs.survey import Survey

# The last word may end this many seconds after the recording does, as subtitles' times are rough.
_SLACK = 2.0


def require_sounds(survey: "Survey", features: Sequence[str]) -> None:
    """Put each story's recording in ``survey.sounds``, or else add the problem with it.

    Parameters
    ----------
    features : the names of those that need the sound, for the messages. With none, nothing is done.
    """
    if not features:
        return
    for label in sorted({*survey.stories, *survey.recordings}):
        runs = [hearing.run.name for hearing in survey.hearings if hearing.story == label]
        with survey.checking(runs):
            survey.sounds[label] = sound_of(survey, label, features)


def sound_of(survey: "Survey", label: str, features: Sequence[str]) -> Path:
    """Return a story's recording, or raise an error that names the features that need it."""
    try:
        return _checked_recording(survey, label)
    except StoryBoldError as error:
        verb = "needs" if len(features) == 1 else "need"
        cause = f"{listed(features)} {verb} the audio of the story {label}, but {error.cause}"
        raise type(error)(cause, error.files, error.cure) from error


def _checked_recording(survey: "Survey", label: str) -> Path:
    if label in survey.recordings:  # Its words are yet to be aligned with it.
        return survey.recordings[label].audio
    if label in survey.audio_problems:
        raise survey.audio_problems[label]
    if label not in survey.audio:
        raise MissingInputError(
            "it is not at hand: the selected runs hold its words under another name.",
            survey.transcripts[label].sources,
            "Set transcripts.merge_stories = false in the config file.",
        )
    path = survey.audio[label]
    require_all_words(path, duration_of(path), survey.stories[label], survey.transcripts[label])
    return path


def require_all_words(path: Path, duration: float, story: Story, transcript: Transcript) -> None:
    """Refuse a recording that ends before its story does."""
    words_end = story.offsets.max()
    if words_end > duration + _SLACK:
        raise UnusableDataError(
            f"it ends at {duration:.1f} s, and the words go on until {words_end:.1f} s.",
            [path, *transcript.sources],
            "Give the whole recording that the transcript is timed by. If it was played in "
            "parts, join them, or give each part its own story name with --story-table.",
        )
