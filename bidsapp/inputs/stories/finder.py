"""Find the files that hold a story, by its name: its transcript, or its audio and its text.

A dataset often has several files for one story: exports of one alignment in many formats, backups,
and the audio's sidecar. Where the choice among them is in doubt, the user is asked to make it.
"""

import os
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path, PurePosixPath

import numpy as np

from bidsapp.errors import MissingInputError, UnusableDataError, UsageError
from bidsapp.features.story import Story
from bidsapp.inputs.text import has_content, require_file
from bidsapp.inputs.transcripts.timed_words import NoWords

from .folders import is_backup, list_files

_STIMULI = "stimuli"
FOLDERS = (_STIMULI, "derivatives", "derivative", "annotation", "annotations")
_SUBTITLES = (".vtt", ".srt", ".ass", ".ssa", ".lrc")
# Of several exports of one alignment, the earliest in this list is read.
_TRANSCRIPTS = (".textgrid", ".json", ".jsonl", ".tsv", ".csv", ".ctm", ".aud", *_SUBTITLES)
_USUAL_AUDIO = (".wav", ".flac", ".ogg", ".mp3", ".aiff", ".aif")
# These are often the source that a usual file beside them was made from, and then give way to it.
_OTHER_AUDIO = (".m4a", ".aac", ".opus", ".wma", ".webm", ".mp4", ".mov", ".mkv")
AUDIO = _USUAL_AUDIO + _OTHER_AUDIO
TEXTS = (".txt", ".lab")
# What tools add to the audio's name: story.wav.json, story.words.srt, story.en.vtt, story_aligned.
_ADDED_TO_NAME = re.compile(
    r"(\.(wav|flac|ogg|mp3|aiff?|m4a|mp4|words?|[a-z]{2}(-[a-z]{2,4})?)|_aligned)+$", re.IGNORECASE
)
_MAX_PLACEHOLDER_BYTES = 4096
_EMPTY_JSON_BYTES = 8
# The search for a transcript of any name: where, in how many files, and what counts as a story.
_FOLDERS_FOR_ANY_NAME = ("code", "annotation", "annotations")
_MAX_FILES_TRIED = 50
_MIN_DIFFERENT_WORDS = 50
# Two exports of one alignment differ by less than this many seconds, which is rounding.
_SAME_ONSET_SECONDS = 0.02

# Reads a transcript with the user's settings.
ReadStory = Callable[[Path], Story]


def name_key(name: str) -> str:
    """Return what is compared when names are matched: no case, no separators, no _audio."""
    name = name.casefold().removesuffix("_audio").removeprefix("task-")
    return "".join(character for character in name if character.isalnum())


def _audio_stem(path: Path) -> str:
    """Return the name of the audio that a file was made from: "story" for story.wav.json."""
    return _ADDED_TO_NAME.sub("", path.stem)


class StoryFinder:
    """Looks up a story's files in a dataset.

    Its methods take the story's ``names``, best first, and the ``stim_file`` of its events.
    """

    def __init__(self, bids_dir: Path) -> None:
        self._bids_dir = bids_dir

    def transcript(
        self, names: Sequence[str], stim_file: str | None, read: ReadStory
    ) -> Path | None:
        """Return the ``stim_file`` if it is a transcript, or else the best match of the names."""
        if path := self._stim_file_path(stim_file, _TRANSCRIPTS):
            return path
        for group in self._ranked_matches(names, _TRANSCRIPTS):
            if path := _choose_transcript(group, read, names[0]):
                return path
        # Audacity's labels, and the lines that Whisper prints, are saved as plain text.
        for group in self._ranked_matches(names, TEXTS):
            if timed := _try_reading(group, read).stories:
                return _choose_transcript(list(timed), read, names[0])
        return None

    def require_no_placeholder(self, names: Sequence[str]) -> None:
        """Raise an error if a story without a transcript has a file that only looks like one."""
        for group in self._ranked_matches(names, _TRANSCRIPTS):
            if placeholders := [path for path in group if not _is_sidecar(path)]:
                raise UnusableDataError(
                    f"the transcript of the story {names[0]} is empty: it holds no words.",
                    placeholders,
                    "Copy it again, or make it with storybold-tools align.",
                )

    def lone_transcript(self, read: ReadStory) -> Path | None:
        """Return the one transcript under code/ or annotation(s)/, whatever its name."""
        paths = list_files(self._bids_dir, _FOLDERS_FOR_ANY_NAME).files
        paths = [path for path in paths if path.suffix.lower() in _TRANSCRIPTS]
        paths = self._without_backups(paths, story="")
        candidates = _try_reading(_distinct(paths)[:_MAX_FILES_TRIED], read)
        transcripts = [
            path
            for path, story in candidates.stories.items()
            if len(set(story.words)) >= _MIN_DIFFERENT_WORDS
        ]
        if not transcripts and candidates.unfetched:
            require_file(candidates.unfetched[0])
        return transcripts[0] if len(transcripts) == 1 else None

    def audio(self, names: Sequence[str], stim_file: str | None) -> Path | None:
        """Return the story's recording."""
        for suffixes in (_USUAL_AUDIO, _OTHER_AUDIO):
            if path := self._stim_file_path(stim_file, suffixes):
                return path
            if groups := self._ranked_matches(names, suffixes):
                return _only_file(groups[0], "audio", names[0])
        return None

    def text(self, names: Sequence[str]) -> Path | None:
        """Return the story's text without times."""
        for group in self._ranked_matches(names, TEXTS):
            if texts := [path for path in group if not _is_empty(path)]:
                return _only_file(texts, "text", names[0])
        return None

    @cached_property
    def _files(self) -> list[Path]:
        return list_files(self._bids_dir, FOLDERS).files

    def _stim_file_path(self, stim_file: str | None, suffixes: Sequence[str]) -> Path | None:
        """Return the file that the events name, if it is there and has one of these suffixes."""
        if stim_file and PurePosixPath(stim_file).suffix.lower() in suffixes:
            path = self._bids_dir / _STIMULI / stim_file
            return path if os.path.lexists(path) else None
        return None

    def _ranked_matches(self, names: Sequence[str], suffixes: Sequence[str]) -> list[list[Path]]:
        """Return the matching files in groups of equal standing, the best group first.

        A file with the story's name beats one in a folder with that name. Within each of those
        kinds, files under stimuli/ come first.
        """
        files = [path for path in self._files if path.suffix.lower() in suffixes]
        stimuli = self._bids_dir / _STIMULI
        groups = []
        last_resorts = []
        for name in names:
            key = name_key(name)
            named = [path for path in files if _has_name(path, key)]
            in_named_folder = [path for path in files if name_key(path.parent.name) == key]
            for matches in (named, in_named_folder):
                current = self._without_backups(matches, name)
                groups.append([path for path in current if path.is_relative_to(stimuli)])
                groups.append(current)
            # A folder that is called "old" may hold the only copy there is.
            last_resorts.append([path for path in named if not is_backup(Path(path.name), name)])
        return [_distinct(group) for group in groups + last_resorts if group]

    def _without_backups(self, paths: list[Path], story: str) -> list[Path]:
        return [path for path in paths if not is_backup(path.relative_to(self._bids_dir), story)]


def _has_name(path: Path, key: str) -> bool:
    return key in (name_key(path.stem), name_key(_audio_stem(path)))


def _is_empty(path: Path) -> bool:
    """Return whether a file has no bytes. Of one that is not fetched, that is not known."""
    return has_content(path) and path.stat().st_size == 0


def _is_sidecar(path: Path) -> bool:
    """Return whether a file without words is the audio's sidecar: JSON, and more than "{}"."""
    return path.suffix.lower() == ".json" and path.stat().st_size >= _EMPTY_JSON_BYTES


def _distinct(paths: Sequence[Path]) -> list[Path]:
    """Return the first path to each file, however many links lead to it, sorted."""
    by_target = {os.path.realpath(path): path for path in reversed(paths)}
    return sorted(by_target.values())


def _only_file(group: list[Path], what: str, story: str) -> Path:
    """Return the story's audio or text among files of equal standing, or refuse to guess."""
    rivals = _plainly_named(group)
    if len(rivals) > 1:
        raise UsageError(
            f"several files could be the {what} of the story {story}.",
            rivals,
            f"Run storybold-tools align on the right ones, and give --transcript {story}=PATH.",
        )
    return rivals[0]


def _plainly_named(paths: list[Path]) -> list[Path]:
    """Return the files to whose names no tool has added, or all if there are none."""
    return [path for path in paths if _audio_stem(path) == path.stem] or paths


@dataclass
class _Candidates:
    """Files by what came of reading them. Those that hold no words are in none of these."""

    stories: dict[Path, Story] = field(default_factory=dict)
    broken: list[Path] = field(default_factory=list)
    unfetched: list[Path] = field(default_factory=list)


def _try_reading(paths: Sequence[Path], read: ReadStory) -> _Candidates:
    """Return the files by what comes of reading them as transcripts."""
    candidates = _Candidates()
    for path in paths:
        try:
            candidates.stories[path] = read(path)
        except NoWords:
            continue
        except MissingInputError:
            candidates.unfetched.append(path)
        except (UnusableDataError, UsageError):
            candidates.broken.append(path)
    return candidates


def _choose_transcript(group: list[Path], read: ReadStory, story: str) -> Path | None:
    """Return the transcript among files of equal standing. Exports of one alignment are one."""
    if len(group) == 1 and _is_more_than_placeholder(group[0]):
        return group[0]  # Which spares reading it twice.
    candidates = _try_reading(group, read)
    with_word_times = [path for path, words in candidates.stories.items() if words.has_word_times]
    # What was not fetched could be the better file, unless it is an export of one that was.
    at_hand = {_export_key(path) for path in with_word_times}
    for path in candidates.unfetched:
        if _export_key(path) not in at_hand:
            require_file(path)

    # Times of whole lines never stand in silently for a file of word times that is broken.
    rivals = with_word_times or candidates.broken or list(candidates.stories)
    if not rivals:
        return None
    not_subtitles = [path for path in rivals if path.suffix.lower() not in _SUBTITLES]
    rivals = _plainly_named(not_subtitles or rivals)
    preference = _TRANSCRIPTS + TEXTS
    best, *rest = sorted(rivals, key=lambda path: preference.index(path.suffix.lower()))
    if not all(_are_same_alignment(best, rival, candidates) for rival in rest):
        raise UsageError(
            f"several files could be the transcript of the story {story}.",
            sorted(rivals),
            f"Name one with --transcript {story}=PATH.",
        )
    return best


def _is_more_than_placeholder(path: Path) -> bool:
    """Return whether a file's size shows that it has words. A sidecar in JSON may be any size."""
    is_large = has_content(path) and path.stat().st_size > _MAX_PLACEHOLDER_BYTES
    return is_large and path.suffix.lower() != ".json"


def _export_key(path: Path) -> tuple[Path, str]:
    """Return what the exports of one alignment have in common: their folder and their audio."""
    return path.parent, _audio_stem(path)


def _are_same_alignment(best: Path, rival: Path, candidates: _Candidates) -> bool:
    """Return whether two files are exports of one alignment.

    Gentle writes align.csv beside align.json, and Whisper writes all its formats at once.
    """
    if _export_key(best) != _export_key(rival):
        return False
    if best in candidates.broken:
        return True  # Reading the first will tell what is wrong with both.
    onsets = candidates.stories[best].onsets
    rival_onsets = candidates.stories[rival].onsets
    if len(onsets) != len(rival_onsets):
        return False
    return bool(np.median(np.abs(onsets - rival_onsets)) < _SAME_ONSET_SECONDS)
