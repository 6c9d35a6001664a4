"""The sections of the group's page on the shared semantic space and its words."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from bidsapp.analyses.semantic.outputs.maps import COLOURS, DESC, read_table
from bidsapp.inputs.bids.entities import entities_of
from bidsapp.inputs.bold.units import Units
from bidsapp.methods.arrays import FloatArray
from bidsapp.methods.component_axes import stands
from bidsapp.outputs.formats import load_maps
from bidsapp.outputs.reading import map_paths
from bidsapp.outputs.records import Record
from bidsapp.reports.map_figures import Scale
from bidsapp.reports.maps import add_colours, add_values
from bidsapp.reports.sections import Section, format_row

from . import headlines
from .figures import draw_components, draw_words

# The page shows the maps of this many listeners and components, and this many words of a cluster.
_MOST_LISTENERS = 8
_MOST_COMPONENTS = 5
_MOST_WORDS = 12
# A table's columns: each title, with the key of its values in a row and their format.
_NUISANCE_COLUMNS = {
    "component": ("component", ".0f"),
    "r with the corrected component": ("r", ".3f"),
    "variance kept": ("kept", ".0%"),
    "stands": ("stands", ""),
}
_SAMPLING_COLUMNS = {"stories / corpus": ("ratio", ".2f"), "q": ("q", ".1e")}


def shared_sections(root: Path, record: Record) -> list[Section]:
    """Return the sections on a group's shared space, if it has one."""
    if "shared" not in record.summary:
        return []
    return [
        _components_section(root, record),
        *_nuisance_sections(root, record),
        *_cluster_sections(root, record),
        *_sampling_sections(root, record),
    ]


def _components_section(root: Path, record: Record) -> Section:
    """Return the section on how many components hold, with their maps."""
    shared = record.summary["shared"]
    components = read_table(root, record, "components")
    assert components is not None
    titles = {"own": "own components that hold", "others": "the others' components that hold"}
    table = []
    for listener, counts in shared["counts"].items():
        cells = {titles[found_in]: count for found_in, count in counts.items()}
        table.append({"listener": listener} | cells)
    section = Section("The shared semantic space", _describe_components(record), table)
    if shared["n_shared"] is not None and shared.get("beside_timing"):
        section.finding = f"Semantic components that the listeners share: {shared['n_shared']}."
        section.finding += _describe_next_component(components, shared["n_shared"])
    section.findings += headlines.shared_components(shared)
    caption = "A component must explain more than its partner. Thin lines are listeners."
    section.picture(caption, draw_components, components)
    _add_listeners(section, root, record)
    return section


def _describe_components(record: Record) -> str:
    """Return how many components are shared, and how much of the weights' variance they explain."""
    shared = record.summary["shared"]
    text = "With one listener, the components are their own."
    if shared["n_shared"] is not None:
        text = (
            f"Shared components: {shared['n_shared']}. That many, found in the other listeners, "
            f"hold in at least {record.settings['shared_space']['quorum']:.0%} of the listeners."
        )
    if not shared.get("beside_timing"):
        text += " They were not tested beside word timing, so word rate may be among them."
    shares = ", ".join(f"{share:.1%}" for share in shared["explained"])
    text += f" Those mapped explain {shares} of the weights' variance."
    if shared["varimax_r"]:
        correlations = ", ".join(f"{r:.2f}" for r in shared["varimax_r"])
        text += f" They are rotated by varimax, and correlate {correlations} with the originals."
    return text


def _describe_next_component(components: pd.DataFrame, n_shared: int) -> str:
    """Return what the first component that failed would have needed, in the median listener."""
    failed = components.query("found_in == 'others' and component == @n_shared + 1")
    lead = failed["detectable_lead"].median()
    r = failed["detectable_r"].median()
    if not np.isfinite(lead + r):
        return ""
    return (
        f" To pass each test four times in five, {'a further' if n_shared else 'a'} component "
        f"needed {lead:.1%} more of the weights' variance than its partner, and a partial r of "
        f"{r:.2f} on the test story."
    )


def _add_listeners(section: Section, root: Path, record: Record) -> None:
    """Add the first listener's maps of the components, and several listeners' maps in colour."""
    files = record.find("statmap", stat="pc1")
    listeners = list(dict.fromkeys(entities_of(name)["listener"] for name in files))
    n_components = record.summary["shared"]["n_components"]
    numbers = range(1, min(n_components, _MOST_COMPONENTS) + 1)
    for place, listener in enumerate(listeners[:_MOST_LISTENERS]):
        units, weights = _read_listener(root, record, listener, [f"pc{k}" for k in numbers])
        if place == 0:
            caption = f"The components in sub-{listener}."
            in_sds = weights / np.nanstd(weights)
            titles = [f"component {k}" for k in numbers]
            scale = Scale("weight (SD)", 1)
            add_values(section, root, record, units, in_sds, titles, scale, caption)
        if n_components >= len(COLOURS):
            caption = f"sub-{listener}: components 1, 2 and 3 as red, green and blue."
            units, colours = _read_listener(root, record, listener, COLOURS)
            add_colours(section, root, record, units, colours, f"sub-{listener}", caption)


def _read_listener(
    root: Path, record: Record, listener: str, stats: Sequence[str]
) -> tuple[Units, FloatArray]:
    """Return a listener's units, and their (n_stats, n_units) maps among the group's outputs."""
    return load_maps(
        [map_paths(root, record, listener=listener, stat=stat, desc=DESC) for stat in stats]
    )


def _nuisance_sections(root: Path, record: Record) -> list[Section]:
    """Return the section on whether the user's nuisance tables account for the components."""
    table = read_table(root, record, "nuisance")
    if table is None:
        return []
    settings = record.settings["semantic"]
    names = ", ".join(settings["nuisance"])
    section = Section("Components and the nuisance tables")
    if settings["test"] == "published":
        section.text = (
            f"The components of a model without {names}, against those of the model with them. "
            "Ridge shrinks the nuisance too, so this can leave in place a component that is "
            "nothing but nuisance."
        )
        section.table = [format_row(row, _NUISANCE_COLUMNS) for row in table.to_dict("records")]
        return [section]
    section.text = (
        f"The components, before any rotation, against those that remain once {names} is "
        "regressed out of the responses. One stands if it keeps its direction and at least half "
        "of its variance."
    )
    is_standing = stands(table["r"].to_numpy(), table["kept"].to_numpy())
    table["stands"] = np.where(is_standing, "yes", "no")
    section.table = [format_row(row, _NUISANCE_COLUMNS) for row in table.to_dict("records")]
    passed = table[: record.summary["shared"]["n_passed"]]
    if len(passed):
        n_standing = (passed["stands"] == "yes").sum()
        section.finding = (
            f"Of the {len(passed)} components that pass their test, {n_standing} stand once "
            f"{names} is regressed out."
        )
    return [section]


def _cluster_sections(root: Path, record: Record) -> list[Section]:
    """Return the section on the clusters of words, if the space has words."""
    words = read_table(root, record, "words")
    clusters = read_table(root, record, "clusters")
    if words is None or clusters is None:
        return []
    shared = record.summary["shared"]
    text = (
        "The words at the edge of the space, clustered. Each list begins with the most typical. "
        "Any space gives such lists, so they tell of the brain only as far as its components pass "
        "their test"
    )
    if shared.get("beside_timing"):
        text += f": {shared['n_passed']} of these {shared['n_components']} do."
    else:
        text += " beside word timing, which was not made."
    table = []
    for number, row in enumerate(clusters.to_dict("records"), start=1):
        members = row["words"].split()
        shown = ", ".join(members[:_MOST_WORDS])
        cells = {"cluster": number, "size": len(members), "words": shown}
        table.append(cells | format_row(row, _SAMPLING_COLUMNS))
    if "q" in clusters:
        text += " " + _describe_sampling(record, clusters.dropna(subset="q"), "clusters")
    section = Section("Word clusters", text, table)
    if "pc2" in words:
        caption = "The vocabulary in the shared space. Numbers are the clusters' centres."
        section.picture(caption, draw_words, words, clusters)
    return [section]


def _sampling_sections(root: Path, record: Record) -> list[Section]:
    """Return the section on words that the stories use more or less than a corpus does."""
    sampling = read_table(root, record, "sampling")
    if sampling is None:
        return []
    level = record.settings["shared_space"]["sampling_fdr"]
    rows = sampling[sampling["q"] < level].to_dict("records")
    columns = {"words": ("words", "")} | _SAMPLING_COLUMNS
    table = [format_row(row, columns) for row in rows]
    text = _describe_sampling(record, sampling, "categories of words")
    return [Section("What the stories sample", text, table)]


def _describe_sampling(record: Record, table: pd.DataFrame, sets_name: str) -> str:
    """Return how many sets of words the stories use less than the corpus does, and more."""
    summary = record.summary["sampling"]
    level = record.settings["shared_space"]["sampling_fdr"]
    ratios = table["ratio"][table["q"] < level]
    text = (
        f"Of {len(table)} {sets_name}, {(ratios < 1).sum()} are rarer in the stories than in "
        f"{summary['against']}, and {(ratios > 1).sum()} are commoner."
    )
    if not summary.get("over_stories"):
        return (
            f"{text} This binomial test takes words as independent, and rejects even for stories "
            "that come from the corpus. It speaks for these stories alone."
        )
    if table.empty:
        return text
    return (
        f"{text} The test allows for each story's own topics. Four times in five it would show "
        f"the median one if that were {table['detectable_ratio'].median():.3g} times as common."
    )
