"""Write docs/reference/files.md from the sidecars in output folders.

    python scripts/list_outputs.py OUTPUT_DIR...

The app describes each file as it writes it, so only a run can tell all that it writes.
scripts/illustrate.py makes such runs, and calls this.
"""

import difflib
import json
import re
import sys
from dataclasses import dataclass, field
from pathlib import Path

from bidsapp.inputs.bids.entities import entities_of
from bidsapp.outputs.names import sidecar_name
from bidsapp.outputs.records import load_records, recorded_participants

PAGE = Path(__file__).parents[1] / "docs/reference/files.md"
_HEAD = """\
# Output files

<!-- Made by scripts/list_outputs.py from the sidecars of runs on the tutorials' data. -->

These are the files that each analysis writes for the tutorials' data, in their own sidecars' words.
Each row describes one file, and names the others that are like it. Options such as `--sweep` add
more, which the analyses' pages list. [Outputs](../outputs.md) explains the names.
"""
# Files whose descriptions are at least this alike share a row.
_ALIKE = 0.6
_MOST_NAMED = 6


@dataclass
class Kind:
    """Files that differ only in what they are of, such as the maps of r of all models."""

    example: str
    description: str
    descs: list[str] = field(default_factory=list)

    def includes(self, name: str, description: str) -> bool:
        """Return whether a file is of this kind."""
        likeness = difflib.SequenceMatcher(None, self.description.split(), description.split())
        return _form(name) == _form(self.example) and likeness.ratio() >= _ALIKE

    def row(self) -> str:
        """Return the kind as a row of the page's table."""
        text = self.description.replace("|", "\\|").replace("<", "&lt;")
        others = [f"`{desc}`" for desc in self.descs[1:]]
        if len(others) > _MOST_NAMED:
            others[_MOST_NAMED:] = ["…"]
        if others:
            text += f" Likewise for {', '.join(others)}."
        return f"| `{self.example}` | {text} |"


def _form(name: str) -> tuple[str | None, str]:
    return entities_of(name).get("stat"), name.rpartition("_")[2]


def _pattern(name: str) -> str:
    """Return a file's name without what depends on the dataset."""
    name = re.sub(r"sub-[^_]+_|space-[^_]+_", "", Path(name).name)
    name = re.sub(r"(story|seg|listener|hemi|contrast|task)-[^_]+", r"\1-*", name)
    return re.sub(r"statmap\..*", "statmap.*", name)


def _add(kinds: list[Kind], root: Path, name: str) -> None:
    """Add a file to its kind, or as a new one."""
    sidecar = json.loads((root / sidecar_name(name)).read_text(encoding="utf-8"))
    description, pattern = sidecar["Description"], _pattern(name)
    kind = next((kind for kind in kinds if kind.includes(pattern, description)), None)
    if kind is None:
        kinds.append(kind := Kind(pattern, description))
    desc = entities_of(name).get("desc")
    if desc and desc not in kind.descs:
        kind.descs.append(desc)


def files_page(roots: list[Path]) -> str:
    """Return the page, with a table for each analysis at each level."""
    tables: dict[str, dict[str, list[Kind]]] = {}
    for root in roots:
        places = {"In `sub-<p>/func/`": recorded_participants(root)[0], "In `group/`": None}
        for place, participant in places.items():
            for analysis, record in load_records(root, participant).items():
                for name in record.files:
                    _add(tables.setdefault(analysis, {}).setdefault(place, []), root, name)
    lines = [_HEAD]
    for analysis, kinds_by_place in tables.items():
        lines += [f"## {analysis.capitalize()}", ""]
        for place, kinds in kinds_by_place.items():
            lines += [f"{place}:", "", "| file | content |", "|---|---|"]
            lines += [*(kind.row() for kind in kinds), ""]
    return "\n".join(lines)


def unlisted(root: Path) -> list[str]:
    """Return the files of an output folder whose statistic and suffix are in no row of the page."""
    first_cell = re.compile(r"^\| `([^`]+)`", re.MULTILINE)
    listed = set(map(_form, first_cell.findall(PAGE.read_text(encoding="utf-8"))))
    return [name for name in first_cell.findall(files_page([root])) if _form(name) not in listed]


if __name__ == "__main__":
    PAGE.write_text(files_page([Path(folder) for folder in sys.argv[1:]]), encoding="utf-8")
