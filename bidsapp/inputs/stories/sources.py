"""Give each story a label, and decide where its timed words come from.

In order of preference, they come from a file that the user names, a transcript that is found in the
dataset, the words in a run's events, or a recording that the app will align. A presentation is
one playing of a story in a run.
"""

import hashlib
import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import TypeVar

import numpy as np

from bidsapp.errors import MissingInputError, StoryBoldError, UnusableDataError, UsageError, listed
from bidsapp.features.story import Story
from bidsapp.inputs.bids.entities import to_label
from bidsapp.inputs.bids.presentations import Presentation
from bidsapp.inputs.text import require_file
from bidsapp.inputs.transcripts.story import Transcript, read_story, text_beside
from bidsapp.settings import SharedSettings

from .finder import AUDIO, FOLDERS, TEXTS, StoryFinder, name_key
from .folders import list_files
from .names import StoryName

# Two runs' events are of one recording if the delay between their words varies by no more seconds.
_MAX_DELAY_RANGE = 0.5

_Setting = TypeVar("_Setting")


@dataclass(frozen=True)
class Recording:
    """A story's audio, with its text unless that is to be transcribed."""

    audio: Path
    text: Path | None = None

    @property
    def files(self) -> list[Path]:
        """The files that are read."""
        return [self.audio] if self.text is None else [self.audio, self.text]


def group_by_story(presentations: Sequence[Presentation]) -> list[list[Presentation]]:
    """Return the presentations of each story. A task whose events list other words is another."""
    texts_by_stem: dict[str, set[tuple[str, ...]]] = defaultdict(set)
    for presentation in presentations:
        if presentation.spoken and presentation.source is None:
            texts_by_stem[presentation.stem].add(presentation.spoken.words)
    groups: dict[str, list[Presentation]] = defaultdict(list)
    for presentation in presentations:
        is_ambiguous = len(texts_by_stem[presentation.stem]) > 1
        if presentation.spoken and presentation.source is None and is_ambiguous:
            digest = hashlib.sha256(" ".join(presentation.spoken.words).encode()).hexdigest()
            presentation = replace(presentation, stem=presentation.stem + digest[:6])
        groups[name_key(presentation.stem)].append(presentation)
    return list(groups.values())


def story_label(presentations: Sequence[Presentation], taken: set[str]) -> str:
    """Return the label that a story has in file names. Other stories have those in ``taken``."""
    first = presentations[0]
    label = to_label(first.stem.removeprefix("task-"))
    stim_files = sorted({playing.stim_file for playing in presentations if playing.stim_file})
    folders = {Path(file).parent for file in stim_files}
    if not label or label in taken or len(folders) > 1:
        raise UnusableDataError(
            f"the stimuli {listed(stim_files) or first.stem} give no story name of their own.",
            first.source or first.run.path,
            "Name the stories with letters and digits (A-Z, 0-9) in a table, "
            "and give --story-table.",
        )
    return label


class StorySources:
    """Finds each story's transcript, or the recording to make one from.

    Parameters
    ----------
    aligned : the transcript of each recording that the app has already aligned
    may_align : whether a recording may stand in for a transcript
    """

    def __init__(
        self,
        bids_dir: Path,
        settings: SharedSettings,
        aligned: Mapping[Recording, Path],
        *,
        may_align: bool,
    ) -> None:
        self._bids_dir = bids_dir
        self._settings = settings
        self._aligned = aligned
        self._may_align = may_align
        self._finder = StoryFinder(bids_dir)
        self._named_transcripts = {
            name_key(story): Path(path) for story, path in settings.stories.transcripts.items()
        }
        self._sections = {
            name_key(story): section for story, section in settings.stories.sections.items()
        }

    def find(
        self,
        presentations: list[Presentation],
        task: str | None,
        is_only_story: bool,
        notes: list[str],
    ) -> tuple[Transcript | Recording | None, list[Presentation]]:
        """Return a story's source, and its presentations with the onsets that the source implies.

        Parameters
        ----------
        task : the task's label, if it holds this story and no other
        is_only_story : whether a transcript of any name may be taken for this story's
        notes : gains a warning if that is done
        """
        names = _names(presentations[0].stem, task)
        stim_file = presentations[0].stim_file
        read = partial(self._read_candidate, names)

        in_story_table = (playing.transcript for playing in presentations if playing.transcript)
        path = _look_up(self._named_transcripts, names) or next(in_story_table, None)
        if path and path.suffix.lower() in TEXTS and not _is_timed(self._transcript(names, path)):
            return self._recording(names, stim_file, text=path), presentations

        events_list_words = all(playing.spoken for playing in presentations)
        lacks_onset = any(math.isnan(playing.onset) for playing in presentations)
        # A transcript is of no use without an onset, while the events' own words need none.
        if not path and not (events_list_words and lacks_onset):
            path = self._finder.transcript(names, stim_file, read)
        if path:
            return self._transcript(names, path), presentations
        if events_list_words:
            return self._from_events(presentations, self._finder.text(names))
        if is_only_story and (path := self._finder.lone_transcript(read)):
            notes.append(
                f"{path.relative_to(self._bids_dir)} is taken as the transcript of {names[0]}."
            )
            return self._transcript(names, path), presentations
        recording = self._recording(names, stim_file, text=None)
        if recording is None and self._may_align:
            self._finder.require_no_placeholder(names)
        return recording, presentations

    def transcript_of(self, name: StoryName) -> Transcript | None:
        """Return the transcript file of a story, which no selected run need hold."""
        names = _names(name.stem, name.task)
        read = partial(self._read_candidate, names)
        path = (
            _look_up(self._named_transcripts, names)
            or name.transcript
            or self._finder.transcript(names, name.stim_file, read)
        )
        return self._transcript(names, path) if path else None

    def audio(self, presentations: list[Presentation], task: str | None) -> Path:
        """Return a story's recording, or raise an error unless there is just one, and at hand."""
        first = presentations[0]
        try:
            path = self._finder.audio(_names(first.stem, task), first.stim_file)
        except UsageError as several:
            cure = "Name the right one as stim_file in the events, or move the others away."
            raise UsageError("several files could be it.", several.files, cure) from several
        if path is None:
            is_named = Path(first.stim_file or "").suffix.lower() in AUDIO
            name = str(first.stim_file) if is_named else f"{first.stem}.wav"
            raise MissingInputError(
                "there is no such file.",
                self._bids_dir / "stimuli" / name,
                "Put the recording there, or one of that name as WAV, FLAC, OGG, MP3 or M4A.",
            )
        require_file(path)
        return path

    def _transcript(self, names: list[str], path: Path) -> Transcript:
        """Return a story's transcript file with its text and the user's settings for it."""
        section = _look_up(self._sections, names)
        return Transcript(path, text_beside(path), self._settings.transcripts, section)

    def _read_candidate(self, names: list[str], path: Path) -> Story:
        """Return the bare words of a file that may be the story's transcript."""
        section = _look_up(self._sections, names)
        transcript = Transcript(path, None, self._settings.transcripts, section)
        return read_story(transcript, written=False)

    def _recording(
        self, names: list[str], stim_file: str | None, text: Path | None
    ) -> Transcript | Recording | None:
        """Return the recording to align, or its transcript if that is done, or None."""
        audio = self._finder.audio(names, stim_file) if self._may_align else None
        if audio is None:
            return None
        text = text or self._finder.text(names)
        if text is None and not self._settings.alignment.transcribe:
            return None
        recording = Recording(audio, text)
        for path in recording.files:
            require_file(path)
        if recording not in self._aligned:
            return recording
        # The user's columns and unit are not those of the app's file, but the text is theirs.
        defaults = SharedSettings().transcripts
        settings = defaults.model_copy(update={"encoding": self._settings.transcripts.encoding})
        return Transcript(self._aligned[recording], text, settings, audio=audio)

    def _from_events(
        self, presentations: list[Presentation], text: Path | None
    ) -> tuple[Transcript, list[Presentation]]:
        """Return the first run's events as the transcript, and each run's onset by its clock.

        The other runs must list the same words, at any fixed delay.
        """
        spoken_by_run = [playing.spoken for playing in presentations if playing.spoken]
        first = spoken_by_run[0]
        origin = presentations[0].onset if presentations[0].stim_file else first.onsets[0]
        timed = []
        for presentation, spoken in zip(presentations, spoken_by_run, strict=True):
            has_same_words = spoken.words == first.words
            delays = np.subtract(spoken.onsets, first.onsets) if has_same_words else None
            if delays is None or np.ptp(delays) > _MAX_DELAY_RANGE:
                raise UnusableDataError(
                    f"two runs of the story {presentation.stem} list other words, or other times.",
                    [first.events, spoken.events],
                    "If they are different stories, name them in a table and give --story-table.",
                )
            timed.append(replace(presentation, onset=origin + float(np.median(delays)), end=None))
        return Transcript(first.events, text, self._settings.transcripts, origin=origin), timed


def _names(stem: str, task: str | None) -> list[str]:
    """Return the names that a story's files may have, best first."""
    return [stem, task] if task else [stem]


def _look_up(by_story: Mapping[str, _Setting], names: list[str]) -> _Setting | None:
    """Return what the user set for a story, under the first of its names that they used."""
    keys = [name_key(name) for name in names]
    return next((by_story[key] for key in keys if key in by_story), None)


def _is_timed(transcript: Transcript) -> bool:
    """Return whether a plain text file has times, and so need not be aligned."""
    try:
        read_story(transcript)
    except UnusableDataError:
        return False
    return True


def no_transcript(presentation: Presentation, bids_dir: Path) -> StoryBoldError:
    """Return the error for a story whose words are needed and cannot be had."""
    stem = presentation.stem
    if out_of_reach := list_files(bids_dir, FOLDERS).out_of_reach:
        return MissingInputError(
            f"the story {stem} has no transcript, and a folder that may hold it cannot be opened "
            "or has not been fetched.",
            out_of_reach,
            "Fetch it with datalad get, mend the link or its permissions, or mount its target in "
            f"the container. Or give --transcript {stem}=PATH.",
        )
    return MissingInputError(
        f"the story {stem} has no transcript.",
        bids_dir / "stimuli" / f"{stem}.TextGrid",
        f"Put one there, or its audio and {stem}.txt to be aligned, "
        f"or give --transcript {stem}=PATH. "
        "If runs of one task hold different stories, give --story-table. "
        "To go without, select other tasks with --task-id or run --analysis lags.",
    )


def no_onset(presentation: Presentation) -> StoryBoldError:
    """Return the error for a run whose story has no onset."""
    return MissingInputError(
        f"{presentation.run.name}: no events file with a stim_file says when the story starts.",
        presentation.run.path,
        "Add one to the BIDS dataset, or give --stimulus-onset SECONDS or --story-table.",
    )
