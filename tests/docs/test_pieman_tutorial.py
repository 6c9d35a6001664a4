"""The second tutorial, from the end of its download, on the real recordings."""

import io
import shutil

import numpy as np

from tests.datasets import read, without_participant_pages, write
from tests.page_commands import blocks, run_block, unlisted_files

PAGE = "docs/tutorial-pieman.md"


def lay_out_as_downloaded(shared, folder):
    """Put our copy of the data where the tutorial's download would."""
    published = folder / "published/data_pieman"
    (published / "extract_ts").mkdir(parents=True)
    for path in (shared / "pieman/derivatives/timeseries").rglob("*_timeseries.tsv"):
        name = "space-MNI152NLin2009cAsym_LTR_Z_THP001_LP012_shen268_pauli16_aan9.npy"
        # The published arrays have 25 subcortical regions after Shen's.
        series = np.pad(read(path).to_numpy(), ((0, 0), (0, 25)))
        np.save(published / f"extract_ts/{path.name[:7]}_task-pieman_{name}", series)
    copies = {
        "formats/transcripts/gentle_pieman.csv": published / "01_audio_text/align.csv",
        "formats/layouts/ds002345/participants.tsv": folder / "ds002345/participants.tsv",
    }
    for source, target in copies.items():
        target.parent.mkdir()
        shutil.copyfile(shared / source, target)


def test_the_tutorial_gives_the_results_that_it_describes(shared, tmp_path):
    download, check, both_levels, peaks, comparison = blocks(PAGE)
    assert all(line.startswith("git ") for line in download.splitlines())
    lay_out_as_downloaded(shared, tmp_path)
    write(tmp_path / "layout.py", *blocks(PAGE, "python"))

    assert run_block(check, tmp_path).count("_task-pieman ") == 31
    with without_participant_pages():
        run_block(both_levels, tmp_path)
    assert unlisted_files(tmp_path / "results") == [], "run scripts/illustrate.py"

    pairs = read(io.StringIO(run_block(peaks, tmp_path))).set_index("target")
    assert pairs["lag"].tolist() == [1.5, 1.5]
    assert (pairs["q"] < 0.05).all()
    assert pairs.loc["STG", "q_lead"] < 0.05 < pairs.loc["MTG", "q_lead"]

    measures = read(io.StringIO(run_block(comparison, tmp_path))).set_index("title")
    assert measures.loc["ISC", ["n_participants", "n_tested"]].tolist() == [30, 268]
    assert (measures["n_fdr"] == 0).all()
    assert (measures["p_overall"] > 0.05).all()
