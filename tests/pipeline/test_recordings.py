"""Real recordings, against figures from an independent script."""

import re
import subprocess
import sys

import numpy as np
import pytest

from tests.datasets import read, without_participant_pages, write

# These tests are of r and of lags, so the nulls can be coarse.
FEW_REFITS = """
[inference]
refits = [20, 20]
n_bootstrap = 50
n_flips = 100
[signals]
twin_shuffles = 1
[encoding]
n_permutations = 100
"""


@pytest.fixture(autouse=True)
def no_participant_pages():
    with without_participant_pages():
        yield


def test_pie_man_painted_into_volumes(shared, storybold, tmp_path):
    """The manual's second tutorial, which has its own test, starts from the same series."""
    dataset, output, volumes = shared / "pieman", tmp_path / "out", tmp_path / "nii"
    painter = shared.parent / "tools/paint_parcels.py"
    subprocess.run([sys.executable, painter, dataset, volumes], check=True)
    flags = ["--analysis", "lags", "--atlas", dataset / "derivatives/atlas/seg-Shen268_dseg.nii.gz"]
    for level in ("participant", "group"):
        assert storybold(dataset, output, level, *flags, "-d", volumes) == 0
    lags = read(output / "group/seg-Shen268_desc-isfc_lags.tsv").set_index("seed")
    for seed, target in (("AUD", "STG"), ("STG", "MTG")):
        assert (lags.loc[seed, target], lags.loc[target, seed]) == (1.5, -1.5)


def test_alice(shared, storybold, tiny_model, tmp_path):
    # Word rate and ISC do not depend on the language model. The reference's ISC is not cropped.
    config = write(tmp_path / "c.toml", "[lags]\ncrop = [0, 0]\n" + FEW_REFITS)
    output, flags = tmp_path / "out", ["--language-model", tiny_model, "--config-file", config]
    flags += ["--analysis", "coherence", "lags"]
    for level in ("participant", "group"):
        assert storybold(shared / "alice", output, level, *flags) == 0
    r = read(output / "group/stat-r_desc-wordrate_statmap.tsv")["value"]
    np.testing.assert_allclose(r, [0.07, 0.08, 0.11, 0.14, 0.11, 0.05], atol=0.01)
    isc = read(output / "group/seg-Brennan6_desc-isfc_peaks.tsv").query("seed == target")["r"]
    np.testing.assert_allclose(isc, [0.29, 0.23, 0.41, 0.27, 0.26, 0.21], atol=0.01)
    counts = read(output / "group/seg-Brennan6_desc-wordrate_counts.tsv")
    assert (counts["n_folds"] == 27 * 5).all()


@pytest.mark.parametrize(
    ("model", "figures"),
    [("wordrate", (0.049, 0.049)), pytest.param("shift", (0.054, 0.052), marks=pytest.mark.slow)],
)
def test_moth(shared, storybold, tiny_model, tmp_path, capfd, model, figures):
    config = write(tmp_path / "c.toml", FEW_REFITS)
    flags = ["--analysis", "coherence", "--config-file", config]
    flags += ["--language-model", tiny_model] * (model == "wordrate")
    assert storybold(shared / "moth", tmp_path / "out", "participant", *flags) == 0
    for name, figure in zip(("sub-UTS01", "sub-UTS03"), figures, strict=True):
        stem = tmp_path / "out" / name / "func" / name
        assert read(f"{stem}_stat-r_desc-{model}_statmap.tsv")["value"].mean() > figure - 0.01
        assert (read(f"{stem}_seg-PCA200_desc-{model}_counts.tsv")["n_folds"] == 15).all()
    assert "check the onset" not in capfd.readouterr().err


def test_moth_with_its_onsets_moved(shared, storybold, tmp_path, capfd):
    table = write(tmp_path / "onsets.tsv", "onset\n10\n")
    flags = ["--analysis", "lags", "--participant-label", "UTS03", "--story-table", table]
    # The check takes every column. Two networks spare the lags between all 200.
    networks = "index\tname\tnetwork\n" + "".join(
        f"{n}\tPC{n:03}\t{'AB'[n % 2]}\n" for n in range(1, 201)
    )
    flags += ["--atlas", write(tmp_path / "seg-PCA200_dseg.tsv", networks)]
    assert storybold(shared / "moth", tmp_path / "out", "participant", *flags) == 0
    fits = re.findall(
        r"sub-UTS03_task-\w+: check the onset.* onset of (\S+) s would fit", capfd.readouterr().err
    )
    assert len(fits) >= 12
    assert all(abs(float(onset) + 10) <= 2 for onset in fits)
