"""The demo, with the real language model, finds what was planted.

The commands of the README, the first tutorial and the guides then run in the demo's folder, so
that they share its dataset and its working folder.
"""

import io
import re
import shlex
import sys
from pathlib import Path

import nibabel as nib
import numpy as np
import pytest

from bidsapp.demo.brain import REGIONS
from bidsapp.inputs.bids.validation import validate
from bidsapp.inputs.text import read_json
from tests.browser import opened
from tests.datasets import ROOT, SPACE, read, without_participant_pages
from tests.page_commands import blocks, run_block, shell, unlisted_files

MODELS = ("drift", "shift", "wordrate")
GUIDES = ("word-rate", "two-groups", "wrong-onset", "language-model")


@pytest.fixture(scope="module")
def demo(tmp_path_factory):
    """The README's first command. Outside its own environment, what that command runs."""
    (folder := tmp_path_factory.mktemp("demo") / "a folder").mkdir()
    first, second = (line.split()[0] for line in blocks("README.md")[0].splitlines())
    assert (first, second) == ("scripts/demo", "scripts/test")
    is_own = Path(sys.prefix) == ROOT / ".venv"
    printed = shell(
        shlex.quote(str(ROOT / first)) if is_own else "storybold-tools demo demo", folder
    )
    assert printed == f"{folder}/demo/output/group.html\n"
    return folder / "demo"


def test_the_manual_lists_each_kind_of_file(demo):
    assert unlisted_files(demo / "output") == [], "run scripts/illustrate.py"


@pytest.mark.parametrize(
    ("number", "region"), list(enumerate(REGIONS, start=1)), ids=[r.name for r in REGIONS]
)
def test_each_region_is_best_predicted_by_its_own_model(demo, number, region):
    in_region = nib.load(demo / "bids/derivatives/atlas/seg-Demo_dseg.nii.gz").get_fdata() == number
    group = demo / "output/group"
    maps = {m: nib.load(group / f"space-{SPACE}_stat-r_desc-{m}_statmap.nii.gz") for m in MODELS}
    r = {model: image.get_fdata()[in_region].mean() for model, image in maps.items()}
    tables = {m: read(group / f"seg-Demo_desc-{m}_counts.tsv").set_index("region") for m in MODELS}
    counts = {model: table.loc[region.name, "count"] for model, table in tables.items()}
    if region.model:
        assert max(r, key=r.get) == region.model
        assert r[region.model] > 0.3
        assert counts[region.model] >= 14
    elif region.lag is None:
        assert max(map(abs, r.values())) < 0.05
        assert max(counts.values()) <= 3
    else:
        assert max(r.values()) < 0.2


@pytest.mark.parametrize(
    ("effect", "expected"),
    [
        ("drift", {"DriftRegion"}),
        ("shift", {"ShiftRegion", "WordRateRegion"}),
        ("shiftBesideWordrate", {"ShiftRegion"}),
    ],
)
def test_unique_effects_and_their_clusters(demo, effect, expected):
    table = read(demo / f"output/group/seg-Demo_desc-{effect}_effects.tsv")
    assert set(table.query("q < 0.05")["region"]) == expected
    clusters = read(demo / f"output/sub-01/func/sub-01_space-{SPACE}_desc-{effect}_clusters.tsv")
    assert clusters["peak_region"][0] in expected
    assert clusters["p"][0] < 0.05


def test_the_lag_gradient(demo):
    planted = np.array([region.lag for region in REGIONS if region.lag is not None])
    lags = read(demo / "output/group/seg-Demo_desc-isfc_lags.tsv").set_index("seed")
    np.testing.assert_array_equal(lags, planted - planted[:, None])


def test_the_simulation_rises(demo):
    lags = read(demo / "output/group/desc-simulation_lags.tsv").set_index("seed")
    upward = lags.to_numpy()[np.triu_indices(6, 1)]
    assert np.nanmean(upward) > 1
    assert np.nanmax(upward) >= 4.5


def test_the_dataset_and_the_output_are_valid_bids(demo):
    assert validate(demo / "bids") == validate(demo / "output") == []


def test_the_pages_have_their_pictures_and_each_is_a_file_with_its_numbers(demo):
    pages = [page.read_text("utf-8") for page in sorted((demo / "output").glob("*.html"))]
    # A card of the first screen may have a picture too, which repeats one of a section's.
    n_pictures = [page.partition('<div id="rest">')[2].count("<img") for page in pages]
    assert n_pictures == [19, 7, 7, 7, 7]
    for page, n_figures in zip(pages, n_pictures, strict=True):
        links = re.findall(r'href="(figures/[^"]+)"', page)
        assert sorted(Path(link).suffix for link in links) == sorted(
            [".png", ".svg", ".tsv"] * n_figures
        )
        assert all((demo / "output" / link).stat().st_size > 20 for link in links)
    assert (demo / "output/logs/CITATION.bib").read_text("utf-8").count("\n  title = ") == 2


@pytest.mark.parametrize("name", ["group.html", "sub-01.html"])
def test_a_page_in_a_browser(demo, name):
    with opened(demo / "output" / name) as page:
        parts = ["In short", "The brain", "The results in full", "What went in", "For your paper"]
        assert page.locator("h2").all_text_contents() == parts
        page.click("#unfold")
        for link in page.locator("nav a").all():
            assert page.locator(f'[id="{link.get_attribute("href")[1:]}"]').count() == 1

        table = page.locator("#simes-counts table")
        column = table.locator("th").all_inner_texts().index("drift")
        for falling in (True, False):
            table.locator("th button").nth(column).click()
            counts = list(
                map(float, table.locator(f"td:nth-child({column + 1})").all_inner_texts())
            )
            assert counts == sorted(counts, reverse=falling)
            assert len(set(counts)) > 1

        def plot():
            return page.evaluate("document.getElementById('story-plot').toDataURL()")

        page.select_option("#story-choice", label="piano")
        words, told = (
            page.locator("#story-words span"),
            read(demo / "output/stimuli/story-piano_words.tsv"),
        )
        assert words.all_inner_texts() == told["word"].tolist()
        before = plot()
        words.nth(300).click()
        assert plot() != before
        assert told["onset"][300] < float(page.input_value("#story-time")) < told["offset"][300]
        page.click("#story-plot", position={"x": 700, "y": 100})
        assert words.nth(300).get_attribute("class") == ""
        shades = words.evaluate_all("all => all.map(one => one.style.background)")
        page.select_option("#story-colour", label="drift")
        assert words.evaluate_all("all => all.map(one => one.style.background)") != shades
        r = {}
        page.select_option("#story-model", label="drift")
        for region in ("DriftRegion", "NoiseRegion"):
            page.select_option("#story-region", label=region)
            r[region] = float(re.search(r"r = (-?\d\.\d+)", page.inner_text("#story-status"))[1])
        assert r["DriftRegion"] > 0.5 > 0.3 > abs(r["NoiseRegion"])


def run_all(commands, demo):
    """Return what each block of commands prints. Participants' pages are tested above."""
    with without_participant_pages():
        return [run_block(block, demo) for block in commands]


def printed_table(printed):
    return read(io.StringIO(printed)).dropna(subset="region").set_index("region")


def significant(printed):
    return set(printed_table(printed).query("q < 0.05").index)


def test_the_readmes_commands_for_ones_own_data(demo):
    _, commands = blocks("README.md")
    commands = commands.replace("BIDS_DIR OUTPUT_DIR", "bids output")
    # With the demo's atlas, these are the commands that made its results, so nothing is left to do.
    atlas = "--atlas bids/derivatives/atlas/seg-Demo_dseg.nii.gz"
    commands = re.sub(r" output (participant|group)", rf"\g<0> {atlas}", commands)
    written = (demo / "output/group.html").stat().st_mtime
    assert "Would run: coherence, lags, simulation." in run_block(commands, demo)
    assert (demo / "output/group.html").stat().st_mtime == written


def test_the_tutorial(demo):
    first, *later = blocks("docs/tutorial.md")
    assert first == "storybold-tools demo demo\ncd demo\n"
    dry_run, words, counts, _ = run_all(later, demo)
    assert len(re.findall(r" sub-0\d_task-\w+ .* none$", dry_run, re.MULTILINE)) == 16
    assert words in blocks("docs/tutorial.md", "text")
    assert printed_table(counts).loc["DriftRegion", "count"] == 16
    assert "Lanczos mean" in (demo / "mean/logs/CITATION.md").read_text("utf-8")


def test_every_guide_has_a_test():
    assert {page.stem for page in ROOT.glob("docs/guides/*.md")} == set(GUIDES)


def test_the_guide_to_word_rate(demo):
    counts, shift, frequency = run_all(blocks("docs/guides/word-rate.md"), demo)
    planted = ["DriftRegion", "ShiftRegion", "WordRateRegion"]
    assert (printed_table(counts).loc[planted, "p"] < 0.05).all()
    assert significant(shift) == {"ShiftRegion"}
    assert len(printed_table(frequency)) == len(REGIONS)
    assert not significant(frequency)


def test_the_guide_to_a_wrong_onset(demo):
    _, mended = run_all(blocks("docs/guides/wrong-onset.md"), demo)
    page = (demo / "wrong/group.html").read_text("utf-8")
    warned = set(re.findall(r"(sub-\d+)_task-ferry: check the onset.*?of (\d+) s would fit", page))
    ((participant, onset),) = warned
    assert (participant, int(onset)) == ("sub-02", pytest.approx(9, abs=2))
    assert re.search(r"sub-02_task-ferry +ferry +9 ", mended)


def test_the_guide_to_language_models(demo, tiny_model):
    """A model with random weights stands in for the guide's, which would be a download."""
    (block,) = blocks("docs/guides/language-model.md")
    (printed,) = run_all([block.replace("distilbert/distilgpt2", str(tiny_model))], demo)
    z = {line.partition("/")[0]: float(line.split()[1]) for line in printed.splitlines()}
    assert z["output"] > 2 > z["distilled"]


def test_the_guide_to_two_groups(demo):
    """This one adds to the demo's own results, so it comes last."""
    *_, dry_run, _ = run_all(blocks("docs/guides/two-groups.md"), demo)
    assert "patient" in dry_run
    page = (demo / "output/group.html").read_text("utf-8")
    assert "too few listeners to test group" in page
    assert "Comparing people: group" in page
    about = read_json(
        demo / f"output/group/space-{SPACE}_contrast-group_stat-beta_desc-isc_statmap.json"
    )
    assert (about["Level"], about["ReferenceLevel"]) == ("patient", "control")
