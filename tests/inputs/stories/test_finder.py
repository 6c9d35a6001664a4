"""Which file is taken for a story's transcript."""

import json

import pytest

from bidsapp.analyses.all_settings import Settings
from bidsapp.errors import MissingInputError, UnusableDataError, UsageError
from bidsapp.inputs.bids.presentations import Presentation
from bidsapp.inputs.stories.sources import StorySources, no_transcript
from tests.datasets import write
from tests.inputs.transcripts import exports
from tests.inputs.transcripts.test_exports import LINES

WORDS = exports.mfa_csv(LINES)
OTHER_WORDS = exports.mfa_csv(LINES[1:])
LINES_ONLY = exports.srt(map(exports.cue_of, LINES))


def find(root, story="tale"):
    """Return the path of the story's transcript below the dataset, or raise why there is none."""
    presentation = Presentation(None, story, 0.0, stim_file=f"{story}.wav")
    sources = StorySources(root, Settings(), {}, may_align=True)
    source, _ = sources.find([presentation], None, False, [])
    if source is None:
        raise no_transcript(presentation, root)
    return source.path.relative_to(root).as_posix()


def link(path, target):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.symlink_to(target)


@pytest.fixture
def root(tmp_path):
    return tmp_path / "bids"


@pytest.mark.parametrize(
    ("name", "target", "expected"),
    [
        ("stimuli", "store", "stimuli/tale.csv"),
        ("stimuli/aligned", "store", "stimuli/aligned/tale.csv"),
        ("derivatives/mfa", ".", "derivatives/mfa/store/tale.csv"),
        ("stimuli/tale.csv", "store/tale.csv", "stimuli/tale.csv"),
    ],
)
def test_links_are_followed(root, tmp_path, name, target, expected):
    write(tmp_path / "disk/store/tale.csv", WORDS)
    link(root / name, tmp_path / "disk" / target)
    assert find(root) == expected


def test_a_file_that_many_links_lead_to_is_one_and_loops_end(root):
    write(root / "stimuli/a/tale.csv", WORDS)
    for name, target in {
        "a/up": "..",
        "a/b": "../b",
        "b/a": "../a",
        "top": "..",
        "me": "me",
    }.items():
        link(root / "stimuli" / name, target)
    assert find(root) == "stimuli/a/tale.csv"


@pytest.mark.parametrize(
    "spare",
    [
        "tale/._align.csv",
        "tale/align copy.csv",
        "tale/align (1).csv",
        "tale/align_old.csv",
        "tale/align.csv~",
        "~$tale.csv",
        "tale~.csv",
        "old/tale.csv",
        "backup_2024-01-02/tale.csv",
        ".ipynb_checkpoints/tale.csv",
        "__MACOSX/tale.csv",
    ],
)
def test_spare_copies_are_passed_over(root, spare):
    write(root / "stimuli/tale/align.csv", WORDS)
    write(root / "stimuli" / spare, OTHER_WORDS)
    assert find(root) == "stimuli/tale/align.csv"


def test_a_story_may_be_named_like_a_backup_but_a_backup_is_no_other_story(root):
    for name in ("the_old.csv", "archive/tale.csv", "part (1).csv"):
        write(root / "stimuli" / name, WORDS)
    assert find(root, "the_old") == "stimuli/the_old.csv"
    assert find(root) == "stimuli/archive/tale.csv"
    with pytest.raises(MissingInputError, match="no transcript"):
        find(root, "part1")


@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("tale.TextGrid", ""),
        ("tale.tsv", "word\tonset\toffset\n"),
        ("tale.vtt", "WEBVTT\n\n"),
        ("tale.json", "{}"),
    ],
)
def test_a_placeholder_is_named_and_hides_nothing(root, name, content):
    write(root / "stimuli" / name, content)
    with pytest.raises(UnusableDataError, match=f"(?s)is empty.*{name}"):
        find(root)
    write(root / "derivatives/mfa/tale.csv", WORDS)
    assert find(root) == "derivatives/mfa/tale.csv"


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda path: link(path, "../.git/annex/objects/x"), "datalad get"),
        (lambda path: write(path, "/annex/objects/MD5E-s1--0\n"), "datalad get"),
        (lambda path: write(path, "version https://git-lfs.github.com/spec/v1\n"), "git lfs pull"),
        (lambda path: link(path, path.name), "back to itself"),
    ],
)
def test_lines_never_stand_in_for_word_times_that_are_not_at_hand(root, make, message):
    make(root / "stimuli/tale.json")
    write(root / "stimuli/tale.srt", LINES_ONLY)
    with pytest.raises(MissingInputError, match=message):
        find(root)
    write(root / "stimuli/tale.csv", WORDS)
    assert find(root) == "stimuli/tale.csv"


def test_a_folder_that_is_out_of_reach_is_named(root):
    link(root / "stimuli/aligned", "/not/mounted")
    (root / "derivatives/words").mkdir(parents=True)
    write(root / ".gitmodules", '[submodule "words"]\n\tpath = derivatives/words\n')
    with pytest.raises(MissingInputError, match="not been fetched") as error:
        find(root)
    assert error.value.files == [str(root / "stimuli/aligned"), str(root / "derivatives/words")]


@pytest.mark.parametrize(
    "name",
    ["tale.wav.json", "tale.mp3.words.json", "tale.en.json", "tale_aligned.json", "tale.txt"],
)
def test_the_names_that_tools_give(root, name):
    write(root / "stimuli" / name, exports.whisper_json(LINES))
    assert find(root) == f"stimuli/{name}"


def test_of_all_that_whisper_writes_the_finest_is_taken(root):
    write(root / "stimuli/tale.tsv", exports.whisper_tsv(LINES))
    write(root / "stimuli/tale.srt", LINES_ONLY)
    lines = [
        dict(zip(("text", "start", "end"), exports.cue_of(line), strict=True)) for line in LINES
    ]
    write(root / "stimuli/tale.json", json.dumps({"segments": lines}))
    assert find(root) == "stimuli/tale.json"
    write(root / "stimuli/tale.vtt", exports.whisper_highlighted_vtt(LINES))
    assert find(root) == "stimuli/tale.vtt"
    write(root / "stimuli/tale.json", exports.whisper_json(LINES))
    assert find(root) == "stimuli/tale.json"
    write(root / "stimuli/tale.csv", OTHER_WORDS)
    with pytest.raises(UsageError, match="several files"):
        find(root)


def test_a_broken_json_transcript_is_not_taken_for_a_sidecar(root):
    write(root / "stimuli/tale.json", exports.whisper_json(LINES)[:-20])
    write(root / "stimuli/tale.srt", LINES_ONLY)
    assert find(root) == "stimuli/tale.json"


@pytest.mark.parametrize(
    ("names", "stim_file", "expected"),
    [
        (["tale.m4a"], "tale.wav", "tale.m4a"),
        (["tale.m4a", "tale.mp4"], "tale.mp4", "tale.mp4"),
        (["tale.m4a", "tale.wav"], None, "tale.wav"),
        (["tale.mp4", "tale_audio.flac"], "tale.mp4", "tale_audio.flac"),
    ],
)
def test_a_film_or_an_m4a_is_the_audio_unless_a_usual_file_is_there(
    root, names, stim_file, expected
):
    for name in names:
        write(root / "stimuli" / name, "sound")
    sources = StorySources(root, Settings(), {}, may_align=True)
    presentation = Presentation(None, "tale", 0.0, stim_file=stim_file)
    assert sources.audio([presentation], None).name == expected
