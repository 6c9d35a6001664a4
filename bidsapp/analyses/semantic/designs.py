"""Lay a participant's stories out as the rows of a model, and choose which rows are held out.

There is one row for each moment of a story. Hearings of one story are averaged, features and
response alike, so that no story can lie on both sides of any split.

A timing twin is a set of regressors that know when the words fall, but not which words they are.
"""

import itertools
from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from bidsapp.features.story import Story
from bidsapp.features.wide_features import scale_and_delay, spoken, timing_twin
from bidsapp.inputs.hearings import Hearing
from bidsapp.methods.arrays import BoolArray, FloatArray, IntArray, zero_filled, zscore
from bidsapp.methods.clock import to_volumes
from bidsapp.methods.eigenbasis import as_index
from bidsapp.methods.folds import MIN_TEST_VOLUMES, Fold, Rows, TooLittleData, make_folds
from bidsapp.methods.retellings import count_retellings, without_retellings
from bidsapp.pipeline.encoding import common_tr
from bidsapp.pipeline.responses import UNUSABLE, Response
from bidsapp.settings import EncodingSettings

from .settings import SemanticSettings

# Given a hearing and times on its story's clock, returns the (n_times, n_features) features.
Features = Callable[[Hearing, FloatArray], FloatArray]


@dataclass(frozen=True)
class _PlacedHearing:
    """A hearing's place among the rows.

    Attributes
    ----------
    kept : which of its volumes are used
    rows : the row that each of those goes to
    """

    response: Response
    kept: BoolArray
    rows: IntArray

    @property
    def hearing(self) -> Hearing:
        return self.response.hearing

    def read(self, units: slice | IntArray) -> FloatArray:
        """Return the response in the kept volumes, z-scored."""
        # Each unit's volumes lie together on disk, and are quickest to scale in that order.
        return zscore(self.response.read(units, order="F")[as_index(np.flatnonzero(self.kept))])


@dataclass(frozen=True)
class WideRows:
    """The rows of a participant's models. It puts responses and features in their order.

    Attributes
    ----------
    placed : the hearings that are used
    fold : which rows train, and which test
    delays : of the features, in volumes
    """

    placed: list[_PlacedHearing]
    fold: Fold
    delays: tuple[int, ...]
    tr: float

    @property
    def hearings(self) -> list[Hearing]:
        """The hearings that are used."""
        return [placed.hearing for placed in self.placed]

    @property
    def n_rows(self) -> int:
        """The number of rows, whether they train, test or do neither."""
        return len(self.fold.test)

    @property
    def story_of_row(self) -> NDArray[np.str_]:
        """The label of each row's story."""
        labels = np.empty(self.n_rows, object)
        for placed in self.placed:
            labels[placed.rows] = placed.hearing.story
        return labels.astype(str)

    @property
    def retellings(self) -> dict[str, tuple[str, ...]]:
        """For each story, the others that have its words."""
        return {hearing.story: hearing.retellings for hearing in self.hearings}

    def all_folds(self, encoding: EncodingSettings, lobes: int) -> list[Fold]:
        """Return a fold for each story, or for each segment of a story where stories are few."""
        stories = self.story_of_row
        every_row = np.ones(self.n_rows, bool)
        folds = make_folds(
            Rows(stories, np.arange(self.n_rows), every_row, every_row),
            gap=max(self.delays) + lobes,
            n_segments=encoding.n_segments,
            min_stories=encoding.min_stories + count_retellings(self.retellings),
        )
        return [without_retellings(fold, stories, self.retellings) for fold in folds]

    def design(self, features: Features) -> tuple[FloatArray, FloatArray]:
        """Return the (n_rows, n_delays, n_features) design, and each feature's unscaled SD."""
        n_lead_in = max(self.delays)
        sds = []

        def delayed(placed: _PlacedHearing) -> FloatArray:
            values = features(placed.hearing, placed.hearing.times(n_lead_in))
            sds.append(values[n_lead_in:][placed.kept].std(axis=0))
            return scale_and_delay(values, placed.kept, self.delays)[placed.kept]

        design = self._average(delayed)
        return design, np.mean(sds, axis=0)

    def twin(self, stories: Mapping[str, Story], settings: SemanticSettings) -> FloatArray:
        """Return the (n_rows, n_columns) timing twin: series that know only when words fall."""

        def twin_of(placed: _PlacedHearing) -> FloatArray:
            times = placed.hearing.times()[placed.kept]
            return twin_at(stories[placed.hearing.story], times, self.tr, settings)

        return self._average(twin_of)

    def read(self, units: slice | IntArray) -> FloatArray:
        """Return the (n_rows, n_units) response, NaN where a unit has no data."""
        return self._average(lambda placed: placed.read(units))

    def read_repeats(self, units: slice) -> FloatArray:
        """Return each hearing of the test story, as (n_hearings, n_rows, n_units).

        The rows are the test rows that all those hearings have.
        """
        repeats = [placed for placed in self.placed if placed.hearing.story == self.fold.story]
        all_rows = np.concatenate([placed.rows for placed in repeats])
        n_hearings_by_row = np.bincount(all_rows, minlength=self.n_rows)
        is_common = self.fold.test & (n_hearings_by_row == len(repeats))
        return np.array([placed.read(units)[is_common[placed.rows]] for placed in repeats])

    def _average(self, values_of: Callable[[_PlacedHearing], FloatArray]) -> FloatArray:
        """Return each row's mean over the hearings that have a value there, or NaN."""
        means = np.zeros(0, np.float32)
        # A story's hearings follow each other, and so do its rows.
        for _, of_story in itertools.groupby(self.placed, lambda placed: placed.hearing.story):
            repeats = list(of_story)
            first_row = min(placed.rows[0] for placed in repeats)
            n_story_rows = max(placed.rows[-1] for placed in repeats) + 1 - first_row
            if len(repeats) == 1:
                mean = values_of(repeats[0])
            else:
                rows = [placed.rows - first_row for placed in repeats]
                mean = _mean_by_row(zip(rows, map(values_of, repeats), strict=True), n_story_rows)
            if not len(means):  # The first story's values tell the shape.
                means = np.empty((self.n_rows, *mean.shape[1:]), np.float32)
            means[first_row : first_row + n_story_rows] = mean
        return means


def _mean_by_row(parts: Iterable[tuple[IntArray, FloatArray]], n_rows: int) -> FloatArray:
    """Return each row's mean over the parts that have a value there, given rows and values."""
    total = counts = np.zeros(0, np.float32)
    for rows, values in parts:
        if not len(total):
            total = np.zeros((n_rows, *values.shape[1:]), np.float32)
            counts = np.zeros(total.shape, np.uint16)
        total[rows] += zero_filled(values)
        counts[rows] += np.isfinite(values)
    with np.errstate(invalid="ignore"):
        return np.divide(total, counts, out=total)


def delay_volumes(settings: SemanticSettings, tr: float) -> tuple[int, ...]:
    """Return the model's delays, in volumes."""
    return tuple(sorted({to_volumes(seconds, tr) for seconds in settings.delays}))


def twin_at(story: Story, times: FloatArray, tr: float, settings: SemanticSettings) -> FloatArray:
    """Return a story's (n_volumes, n_columns) timing twin, as the settings describe it."""
    earliest, latest = (round(seconds / tr) for seconds in settings.twin_delays)
    return timing_twin(
        story,
        times,
        tr,
        lobes=settings.lobes,
        pause_edges=settings.pause_edges,
        delays=delay_volumes(settings, tr),
        rate_delays=range(earliest, latest + 1),
    )


def lay_out_rows(
    responses: Sequence[Response],
    stories: Mapping[str, Story],
    settings: SemanticSettings,
    test_story: str | None,
    notes: list[str],
) -> WideRows:
    """Return the rows: hearings trimmed, those of one story lined up, and some held out.

    Parameters
    ----------
    test_story : by default the story that was heard most often, or the end of the only one
    notes : gets what the participant's page should say of these choices
    """
    kept = _trim(responses, stories, settings, notes)
    usable = [response for response in responses if response in kept]
    tr = common_tr(usable)
    placed: list[_PlacedHearing] = []
    story_of_row: list[str] = []
    for story in sorted({response.hearing.story for response in usable}):
        repeats = [response for response in usable if response.hearing.story == story]
        shifts = _shifts_in_volumes(repeats, tr, notes)
        # A moment is a volume's number on the clock of the story's first hearing.
        moments = [
            np.flatnonzero(kept[response]) + shift
            for response, shift in zip(repeats, shifts, strict=True)
        ]
        story_moments = np.unique(np.concatenate(moments))
        for response, heard_moments in zip(repeats, moments, strict=True):
            rows = len(story_of_row) + np.searchsorted(story_moments, heard_moments)
            placed.append(_PlacedHearing(response, kept[response], rows))
        story_of_row += [story] * len(story_moments)

    n_hearings = Counter(response.hearing.story for response in usable)
    if test_story is None and len(n_hearings) > 1:
        test_story = max(n_hearings, key=lambda story: (n_hearings[story], story))
        choice = f"The semantic model is tested on {test_story}"
        if settings.cross_validate:
            choice = f"Every story is tested, and the saved semantic model leaves out {test_story}"
        notes.append(f"{choice}; --test-story names another.")
    delays = delay_volumes(settings, tr)
    fold = _hold_out(story_of_row, test_story, settings.test_share, max(delays) + settings.lobes)
    retellings = {response.hearing.story: response.hearing.retellings for response in usable}
    return WideRows(placed, without_retellings(fold, story_of_row, retellings), delays, tr)


def _trim(
    responses: Sequence[Response],
    stories: Mapping[str, Story],
    settings: SemanticSettings,
    notes: list[str],
) -> dict[Response, BoolArray]:
    """Return which volumes each hearing keeps, for the hearings that keep enough."""
    kept = {}
    too_short = []
    for response in responses:
        hearing = response.hearing
        is_kept = spoken(stories[hearing.story], hearing.times(), settings.trim)
        if is_kept.sum() >= MIN_TEST_VOLUMES:
            kept[response] = is_kept
        else:
            too_short.append(hearing)
    if not kept:
        reason = "every story is too short once it is trimmed" if responses else UNUSABLE
        raise TooLittleData(reason)
    notes += [
        f"{hearing.run.name}: the story {hearing.story} is too short for semantic."
        for hearing in too_short
    ]
    return kept


def _shifts_in_volumes(repeats: Sequence[Response], tr: float, notes: list[str]) -> list[int]:
    """Return how many whole volumes later in the story each hearing starts than the first does."""
    starts = np.array([response.hearing.times()[0] for response in repeats])
    shifts = (starts - starts[0]) / tr
    slip = tr * np.abs(shifts - shifts.round()).max()
    if slip > tr / 4:
        notes.append(
            f"The hearings of {repeats[0].hearing.story} were sampled up to {slip:.1f} s out of "
            "step. Their mean is blurred, and a noise ceiling from them is too low."
        )
    return [round(shift) for shift in shifts]


def _hold_out(story_of_row: list[str], test_story: str | None, share: float, gap: int) -> Fold:
    """Return the fold that tests on the test story, or with none on the end of the only story.

    Parameters
    ----------
    share : how much of an only story is held out
    gap : how many rows before that end are left out of training, as they share words with it
    """
    if test_story is None:
        only_story = story_of_row[0]
        n_rows = len(story_of_row)
        first_tested = round((1 - share) * n_rows)
        if n_rows - first_tested < MIN_TEST_VOLUMES:
            raise TooLittleData(f"the story {only_story} is too short to hold out its end")
        rows = np.arange(n_rows)
        return Fold(only_story, 1, rows < first_tested - gap, rows >= first_tested)
    is_tested = np.array(story_of_row) == test_story
    if is_tested.all() or not is_tested.any():
        raise TooLittleData(
            f"the test story {test_story} and one more are needed, "
            f"and the usable stories are {', '.join(dict.fromkeys(story_of_row))}"
        )
    return Fold(test_story, None, ~is_tested, is_tested)
