"""The survey's step from stories to hearings: in which volumes of a run was each story heard?

A story may have been played twice, volumes may have been cut from the scan's start, and a scan may
have been aborted. Each of these is allowed for, or told to the user.
"""

import math
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

from bidsapp.errors import UnusableDataError, listed
from bidsapp.settings import StorySettings

from .audio import duration_of
from .bids.playback import find_playbacks
from .bids.presentations import Presentation
from .bold.run_reading import RunReading
from .bold.runs import Run
from .bold.scan_lengths import Cut
from .hearings import Hearing, make_hearing
from .survey_results import Labelled, Survey

# A run is a false start if it has room for less than this share of its story,
_ABORTED_SHARE = 0.5
# and holds less than this many seconds of it.
_ABORTED_SECONDS = 60.0
# Where the story's length is not known, a run is a false start if it has fewer volumes than this.
_ABORTED_VOLUMES = 20

# Runs seem to be the parts of a story if each holds less than this share of it,
_PART_SHARE = 0.75
# and together they hold more than this share.
_ALL_PARTS_SHARE = 0.9
# A part whose onset is negative by this share of the story has been placed within the story.
_PLACED_SHARE = 0.1


def add_hearings(
    survey: Survey,
    labelled: Labelled,
    readings: Mapping[Run, RunReading],
    bids_dir: Path,
    settings: StorySettings,
) -> None:
    """Add a hearing for each time that a story was played, or else what keeps it from being one.

    Parameters
    ----------
    readings : of the runs that can be timed; the problems of the others have been told
    """
    lengths = _story_lengths(survey, labelled)
    playbacks_by_run = _playbacks_by_run(survey, labelled, readings, bids_dir, settings)

    false_starts: Labelled = []
    heard: list[tuple[Hearing, Presentation]] = []
    for run in readings:
        playbacks = sorted(playbacks_by_run.get(run, []), key=lambda pair: pair[0].onset)
        onsets = [playback.onset for playback, _ in playbacks]
        for playback, label in playbacks:
            length = lengths.get(label)
            if _is_false_start(playback, length):
                false_starts.append((playback, label))
                continue
            later_onsets = [onset for onset in onsets if onset > playback.onset]
            next_onset = min(later_onsets, default=math.inf)
            with survey.checking([run.name]):
                hearing = make_hearing(
                    playback, label, length=length, tail=settings.tail, limit=next_onset
                )
                retellings = survey.retellings.get(label, ())
                survey.hearings.append(replace(hearing, retellings=retellings))
                heard.append((hearing, playback))
    _tell_false_starts(survey, false_starts)
    _check_coverage(survey, heard, lengths, settings.tail)


def _story_lengths(survey: Survey, labelled: Labelled) -> dict[str, float]:
    """Return each story's length in seconds, where a transcript or a recording tells it."""
    run_names: dict[str, list[str]] = defaultdict(list)
    for presentation, label in labelled:
        run_names[label].append(presentation.run.name)

    lengths = {}
    for label in run_names:
        with survey.checking(run_names[label]):
            if label in survey.stories:
                lengths[label] = float(survey.stories[label].offsets.max())
            elif label in survey.recordings:
                lengths[label] = duration_of(survey.recordings[label].audio)
    return lengths


def _playbacks_by_run(
    survey: Survey,
    labelled: Labelled,
    readings: Mapping[Run, RunReading],
    bids_dir: Path,
    settings: StorySettings,
) -> dict[Run, Labelled]:
    """Return each time that a story was played from its start, on the clock of the response."""
    playbacks_by_run: dict[Run, Labelled] = defaultdict(list)
    for presentation, label in labelled:
        run = presentation.run
        notes = survey.notes[run.participant]
        if run not in readings:
            continue
        story = survey.stories.get(label)
        is_rest = survey.controls.get(label) == "rest"
        with survey.checking([run.name]):
            for playback in find_playbacks(presentation, story, bids_dir, notes):
                if not is_rest:  # Rest starts with the response, whatever was cut.
                    playback = _allow_for_cut(playback, readings[run].cut, settings, notes)
                playbacks_by_run[run].append((playback, label))
    return playbacks_by_run


def _allow_for_cut(
    presentation: Presentation, cut: Cut, settings: StorySettings, notes: list[str]
) -> Presentation:
    """Return the presentation on the response's clock, which starts after any cut volumes."""
    run = presentation.run
    seconds_cut = cut.n_volumes * run.tr
    counts_from_scan = presentation.timed_by == "events" or settings.cut_volumes is not None
    if cut.doubt and counts_from_scan:
        raise cut.doubt

    lack = f"{run.name} lacks the scan's first {cut.n_volumes} volumes ({cut.reason})."
    if seconds_cut and counts_from_scan:
        notes.append(
            f"{lack} Its onsets are moved by {-seconds_cut:g} s. If they allow for that already, "
            "set stories.cut_volumes = 0 in the config file."
        )
        return presentation.moved(-seconds_cut)
    if cut.doubt or seconds_cut:
        notes.append(
            f"{cut.doubt.cause if cut.doubt else lack} The onset that you gave, "
            f"{presentation.onset:g} s, is counted from the response's first volume. If it counts "
            'from the raw scan\'s, set stories.cut_volumes = "start" in the config file.'
        )
    return presentation


def _is_false_start(presentation: Presentation, length: float | None) -> bool:
    """Return whether a run is so short for its story that the scan was probably aborted."""
    run = presentation.run
    if length is None and presentation.end is not None:
        length = presentation.end - presentation.onset
    if length is None:
        return run.n_volumes < _ABORTED_VOLUMES
    run_seconds = run.n_volumes * run.tr
    seconds_heard = run_seconds - max(presentation.onset, 0)
    return run_seconds < _ABORTED_SHARE * length and seconds_heard < _ABORTED_SECONDS


def _tell_false_starts(survey: Survey, false_starts: Labelled) -> None:
    """Warn that false starts are left out. If nothing else was found, they are the problem."""
    found_nothing_else = not survey.hearings and not survey.problems
    for presentation, label in false_starts:
        run = presentation.run
        reason = (
            f"its {run.n_volumes} volumes ({run.n_volumes * run.tr:g} s) are too few for {label}"
        )
        if found_nothing_else:
            cure = "If the scan was aborted, select the one that replaced it. Else check the TR."
            error = UnusableDataError(f"{run.name}: {reason}.", run.path, cure)
            survey.add_problem(error, [run.name])
        else:
            # A participant who has nothing else gets no report, so all are told.
            recipient = run.participant if survey.heard_by(run.participant) else None
            survey.notes[recipient].append(
                f"{run.name} is left out, since {reason}. The scan was probably aborted."
            )


def _check_coverage(
    survey: Survey,
    heard: list[tuple[Hearing, Presentation]],
    lengths: Mapping[str, float],
    tail: float,
) -> None:
    """Warn of a story that outlasts its run, and refuse one that seems to go on in the next."""
    # For each participant and story: every hearing, with how many seconds into the story it gets.
    progress: dict[tuple[str, str], list[tuple[Hearing, float]]] = defaultdict(list)
    for hearing, playback in heard:
        if hearing.story not in lengths:
            continue
        run = hearing.run
        words_end = hearing.onset + lengths[hearing.story]
        end = min(run.n_volumes * run.tr, playback.end or math.inf)
        progress[run.participant, hearing.story].append((hearing, end - hearing.onset))
        if words_end > end + tail:
            survey.notes[run.participant].append(
                f"{run.name}: the words of {hearing.story} go on until {words_end:.0f} s, but the "
                f"run or its event ends at {end:.0f} s. Check the onset and the transcript."
            )

    for (_, story), parts in progress.items():
        hearings = [hearing for hearing, _ in parts]
        seconds_reached = [seconds for _, seconds in parts]
        _refuse_unplaced_parts(survey, hearings, seconds_reached, lengths[story])


def _refuse_unplaced_parts(
    survey: Survey, hearings: list[Hearing], seconds_reached: list[float], length: float
) -> None:
    """Add a problem if a listener's hearings are a story's parts, all timed as its beginning."""
    each_is_short = max(seconds_reached) < _PART_SHARE * length
    add_up_to_story = sum(seconds_reached) > _ALL_PARTS_SHARE * length
    none_is_placed = all(hearing.onset > -_PLACED_SHARE * length for hearing in hearings)
    if each_is_short and add_up_to_story and none_is_placed:
        names = [hearing.run.name for hearing in hearings]
        story = hearings[0].story
        error = UnusableDataError(
            f"{listed(names)} each start at the beginning of {story}, and end long before "
            f"its {length:.0f} s are over. It seems to be played in parts.",
            list(dict.fromkeys(hearing.source or hearing.run.path for hearing in hearings)),
            "With --story-table, give each part a story name and a transcript of its own, or "
            "give each later part its onset less the seconds of audio before it. If all were "
            "aborted, keep one, and list the others under stories.exclude in the config file.",
        )
        survey.add_problem(error, names)
