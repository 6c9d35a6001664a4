"""``storybold-tools words`` and ``align``. Heavy imports wait until a command runs."""

import argparse
import logging
import sys
from typing import Any

from bidsapp.arguments import ReadSettings, absolute_path, positive_int
from bidsapp.errors import UsageError


def add_commands(commands: Any) -> None:
    """Add both commands to the tools' subparsers."""
    _add_words(commands)
    _add_align(commands)


def _add_words(commands: Any) -> None:
    about = "print a transcript as the app reads it: a TSV of word, onset and offset"
    words = commands.add_parser("words", help=about, description=about)
    words.add_argument("file", metavar="FILE", type=absolute_path, help="a transcript")
    add = words.add_argument
    add(
        "--tier",
        action="append",
        metavar="NAME",
        help="a TextGrid's tier of words; may be repeated",
    )
    for what in ("word", "onset", "offset"):
        add(f"--{what}-column", metavar="NAME|N", help=f"a table's column of {what}s")
    add(
        "--section", type=positive_int, metavar="N", help="which part of a file whose times restart"
    )
    add("--time-unit", choices=["s", "ms"], help="the unit of the file's times (default: s)")
    add("--encoding", help="of a file that is not Unicode, such as gbk (default: a guess)")
    add("--punctuate", action="store_true", help="spell the words as the text beside them does")
    words.set_defaults(command=_words)


def _add_align(commands: Any) -> None:
    about = "time each word of a text in a recording, by forced alignment"
    align = commands.add_parser("align", help=about, description=about)
    add = align.add_argument
    add("audio", metavar="AUDIO", type=absolute_path, help="WAV, FLAC, OGG, MP3 or M4A, or a film")
    add("text", metavar="TEXT", type=absolute_path, nargs="?", help="what is said, as plain text")
    add(
        "-o",
        "--output",
        metavar="FILE",
        type=absolute_path,
        required=True,
        help=".TextGrid or .tsv",
    )
    add("--language", metavar="CODE", help="such as fr (default: en)")
    add(
        "--model",
        metavar="NAME|PATH",
        help="mms or a CTC model (default: wav2vec2-base-960h for en, else mms)",
    )
    add("--transcribe", action="store_true", help="have Whisper write the text, in place of TEXT")
    add("--whisper-model", metavar="NAME|PATH", help="(default: openai/whisper-small)")
    add("--min-confidence", type=float, metavar="P", help="refuse a lower median (default: 0.3)")
    add("--encoding", help="of a text that is not Unicode (default: a guess)")
    align.set_defaults(command=_align)


def _words(options: argparse.Namespace, read_settings: ReadSettings) -> None:
    """Print a transcript's words and times as a table."""
    from bidsapp.inputs.transcripts.story import Transcript, read_story, text_beside
    from bidsapp.outputs.formats import table_bytes
    from bidsapp.outputs.words import words_table

    keys = ("word_column", "onset_column", "offset_column", "time_unit", "encoding")
    flags = {key: getattr(options, key) for key in keys} | {"tiers": options.tier}
    settings = read_settings({"transcripts": flags}).transcripts
    text = text_beside(options.file)
    story = read_story(
        Transcript(options.file, text, settings, options.section), written=options.punctuate
    )
    for note in story.notes:
        logging.getLogger(__name__).warning("%s", note)
    sys.stdout.buffer.write(table_bytes(words_table(story)[["word", "onset", "offset"]], 9))
    sys.stdout.flush()


def _align(options: argparse.Namespace, read_settings: ReadSettings) -> None:
    """Time the words of a recording, and write them to the file that the user named."""
    from bidsapp.inputs.audio import duration_of
    from bidsapp.inputs.stories.sources import Recording
    from bidsapp.outputs.alignments import FORMATS, write_alignment
    from bidsapp.outputs.files import make_writable_folder
    from bidsapp.pipeline.alignment import align_recording

    output = options.output
    recording = Recording(options.audio, options.text)
    if options.transcribe == (options.text is not None):
        raise UsageError(
            "there must be a TEXT or --transcribe, and not both.", cure="Give one of them."
        )
    if output.suffix.lower() not in FORMATS or output in recording.files:
        raise UsageError("the output is no new .TextGrid or .tsv file.", output, "Change -o.")
    keys = ("language", "model", "whisper_model", "min_confidence")
    flags = {key: getattr(options, key) for key in keys}
    settings = read_settings({"alignment": flags, "transcripts": {"encoding": options.encoding}})
    make_writable_folder(output.parent, "Name another place with -o.")
    table = align_recording(recording, settings.alignment, settings.transcripts)
    write_alignment(output, table, duration_of(options.audio))
