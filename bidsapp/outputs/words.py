"""Each story's words, as the app read them."""

import hashlib
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bidsapp import __version__
from bidsapp.features.story import Story
from bidsapp.inputs.text import read_json
from bidsapp.methods.arrays import FloatArray

from .files import write_bytes, write_json
from .formats import load_table, table_bytes
from .names import sidecar_name, words_name
from .records import FORMAT_VERSION

ENVELOPE_STEP = 0.1


def words_table(story: Story) -> pd.DataFrame:
    """Return the story as a table."""
    columns = {"word": story.words, "onset": story.onsets, "offset": story.offsets}
    return pd.DataFrame(columns | {"sentence": story.sentences, "paragraph": story.paragraphs})


def fingerprint(story: Story, *, timed: bool = True) -> str:
    """Return a digest of the words and, unless they differ a little by run, their times."""
    content = table_bytes(words_table(story)[["word", "onset", "offset"] if timed else ["word"]], 9)
    return hashlib.sha256(content).hexdigest()[:16]


def write_words(
    root: Path,
    label: str,
    story: Story,
    shift: FloatArray | None,
    *,
    sources: list[str],
    settings: dict[str, Any],
    alignment: Path | None = None,
    further: dict[str, Any] | None = None,
) -> None:
    """Write the words, with the phones and the app's own alignment where there are any.

    Without shift, a table of the same words that has it is left alone. ``further`` holds more
    columns from the language model, in nats.
    """
    provenance = {
        "Sources": sources,
        "Settings": settings,
        "SoftwareVersion": __version__,
        "FormatVersion": FORMAT_VERSION,
    }
    phones = pd.DataFrame(story.phones, columns=["phone", "onset", "offset"])
    for suffix, description, content in (
        ("phones", "The transcript's phones.", table_bytes(phones, 9) if story.phones else None),
        ("alignment", "Forced alignment, with confidence.", alignment and alignment.read_bytes()),
    ):
        name = words_name(label, suffix)
        if content:
            units = {"onset": "s", "offset": "s"}
            write_json(
                root / sidecar_name(name), {"Description": description, "Units": units} | provenance
            )
            write_bytes(root / name, content)
        else:
            for outdated in (name, sidecar_name(name)):
                (root / outdated).unlink(missing_ok=True)

    name = words_name(label)
    sidecar = root / sidecar_name(name)
    if shift is None and sidecar.is_file() and (root / name).is_file():
        earlier = read_json(sidecar)
        if earlier.get("Fingerprint") == fingerprint(story) and earlier.get("HasShift"):
            return
    table = words_table(story).assign(shift=np.nan if shift is None else shift.astype(float))
    further = further or {}
    write_bytes(root / name, table_bytes(table.assign(**further), 9))
    about = {
        "Description": "The story's words. shift is the log-probability of a boundary next.",
        "Units": {"onset": "s", "offset": "s", "shift": "natural log of a probability"}
        | dict.fromkeys(further, "nats"),
        "SentencesFrom": story.sentence_source,
        "UntimedWords": story.n_untimed,
        "HasShift": shift is not None,
        "Fingerprint": fingerprint(story),
    }
    write_json(sidecar, about | provenance)


def write_envelope(root: Path, label: str, envelope: FloatArray, sources: list[str]) -> None:
    """Write the loudness of a story's audio."""
    name, onsets = words_name(label, "envelope"), ENVELOPE_STEP * np.arange(len(envelope))
    about = {
        "Description": f"The audio's root mean square in each {ENVELOPE_STEP:g} s.",
        "Units": {"onset": "s", "amplitude": "share of full scale"},
        "Sources": sources,
        "Settings": {"step": ENVELOPE_STEP},
        "SoftwareVersion": __version__,
        "FormatVersion": FORMAT_VERSION,
    }
    write_json(root / sidecar_name(name), about)
    write_bytes(root / name, table_bytes(pd.DataFrame({"onset": onsets, "amplitude": envelope})))


def remove_envelope(root: Path, label: str) -> None:
    """Remove the loudness that an earlier run wrote, which the group would otherwise use."""
    name = words_name(label, "envelope")
    (root / name).unlink(missing_ok=True)
    (root / sidecar_name(name)).unlink(missing_ok=True)


def load_stimulus(root: Path, label: str, suffix: str) -> pd.DataFrame | None:
    """Return a story's table of words or its envelope, if there is one."""
    path = root / words_name(label, suffix)
    return load_table(path, ["word"]) if path.is_file() else None


def load_words(root: Path) -> dict[str, pd.DataFrame]:
    """Return every story's table, by its path in the output folder."""
    paths = sorted(root.glob(words_name("*")))
    return {path.relative_to(root).as_posix(): load_table(path, ["word"]) for path in paths}
