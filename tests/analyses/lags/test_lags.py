"""Controls, networks from the data, length effects and the fit, run as a user runs them."""

import json
import shutil

import nibabel as nib
import numpy as np
import pandas as pd
import pytest
import soundfile

from bidsapp.analyses.all_settings import Settings
from bidsapp.analyses.lags.group_lengths import pool_lengths
from bidsapp.analyses.lags.participant import lag_cleaning
from bidsapp.analyses.lags.report.findings import describe_lengths, who_leads
from bidsapp.analyses.lags.settings import LagSettings
from bidsapp.analyses.simulation.report.sections import fit_finding
from bidsapp.cli.tools import main
from bidsapp.inputs.bids.validation import validate
from bidsapp.inputs.transcripts.story import Transcript, read_story
from bidsapp.methods.cleaning import clean, cosines
from bidsapp.methods.language_units import length_design
from bidsapp.methods.streams import stream
from bidsapp.outputs.records import Record, load_record
from bidsapp.outputs.writer import Writer
from bidsapp.pipeline.listener_timing import check_listener_timing
from bidsapp.settings import CleaningSettings, TimingSettings
from tests.datasets import LABELS, SPACE, TR, Dataset, read, without_participant_pages, write

# The regions are one voxel thick, so the usual 8 mm would mix them.
QUICK = """
[lags]
smoothing_mm = 3
n_bootstrap = 200
[simulation]
n_narratives = 4
[simulation_fit]
n_narratives = 4
length_mean = [2, 3]
pause = [0, 3]
n_splits = 3
[simulation_sweep]
speech_rate = []
length_mean = []
length_variance = []
pause = []
pause_depth = []
integration = ["linear"]
"""


@pytest.fixture(scope="module")
def group(tmp_path_factory, storybold):
    """Six listeners, each with two of three stories at an onset and for a time of their own.

    In the scrambled story only the region speech is shared. At rest nothing is.
    """
    folder = tmp_path_factory.mktemp("lags")
    dataset, rng = Dataset(folder / "bids", volumes=True), np.random.default_rng(0)
    babble = rng.standard_normal(150)

    def add_noise(path, extra=0):
        values = nib.load(path).get_fdata()
        values[0] += extra
        write(path, (values + rng.normal(0, 0.2, values.shape)).astype(np.float32))

    for i, participant in enumerate("123456"):
        for story in "abc".replace("abc"[i % 3], ""):
            path, onset = dataset.add_run(participant, story, onset=2 + 1.3 * i), 2 + 1.3 * i
            write(path, nib.load(path).get_fdata()[..., : 142 - i].astype(np.float32))
            (confounds,) = path.parent.glob(f"*task-{story}_desc-confounds_timeseries.tsv")
            write(confounds, read(confounds)[: 142 - i])
            words = read_story(Transcript(dataset.root / f"stimuli/{story}.TextGrid"))
            parts = words.onsets, words.offsets, np.ones(len(words.words), int), words.sentences
            times = (np.arange(142 - i) + 0.5) * TR - onset
            add_noise(path, length_design(*parts, words.paragraphs, times, TR)[:, 1])
        for task in ("scram", "rest"):
            values = stream(5, participant, task).standard_normal((150, 4))
            values[:, 0] += 2 * babble * (task == "scram")
            add_noise(
                dataset.add_response(
                    f"sub-{participant}/func/sub-{participant}_task-{task}", values
                )
            )
    write(dataset.root / "task-scram_events.tsv", "onset\tstim_file\n0\tascrambled.wav\n")
    soundfile.write(dataset.root / "stimuli/a_audio.wav", np.repeat([0.1, -0.4], 28_000), 200)
    config = write(folder / "c.toml", QUICK + "[networks]\ntop_share = 0.75\nn_networks = 3\n")
    flags = ["--atlas", dataset.atlas, "--denoise", "none", "--analysis", "simulation"]
    flags += ["--rest-task", "rest", "--scrambled-task", "scram", "--length-effect"]
    flags += ["--networks", "kmedians", "trw", "spectrum", "--config-file", config, "--nprocs", 1]
    with without_participant_pages():
        for level in ("participant", "group"):
            assert storybold(dataset.root, folder / "out", level, *flags) == 0
    return folder / "out/group"


def image(group, name):
    return nib.load(group / f"space-{SPACE}_{name}_statmap.nii.gz").get_fdata()


def matrix(group, name):
    return read(group / f"{name}_lags.tsv").set_index("seed")


def page(group):
    return (group.parent / "group.html").read_text(encoding="utf-8")


def test_every_table_of_peaks_tests_who_leads(group):
    tables = list(group.parent.glob("**/*_peaks.tsv"))
    kinds = {path.name.split("desc-")[1].removesuffix("_peaks.tsv") for path in tables}
    assert kinds == {"isfc", "wsfc", "isfcResidual", "isfcScrambled", "isfcRest", "simulation"}
    for path in tables:
        pairs = read(path).query("seed != target").dropna(subset="lag")
        assert (pairs["q_lead"] >= pairs["p_lead"] * (1 - 1e-6)).all(), path.name
    leads = read(group / "seg-Four_desc-isfc_peaks.tsv").query("q_lead < 0.05")
    assert leads[["seed", "target"]].to_numpy().tolist() == [["A", "B"]]
    assert "B follows A by 4 s" in page(group)


def test_a_lag_without_a_passed_test_is_not_called_a_lead(group):
    peaks = read(group / "seg-Four_desc-isfc_peaks.tsv")
    failed = who_leads(peaks.assign(q_lead=0.2), 0.05, {"smallest_lead": 1.23})
    assert failed.startswith("No network follows another")
    assert "a lag of 1.2 s would have been found" in failed
    assert "follows" not in who_leads(peaks.drop(columns=["p_lead", "q_lead"]), 0.05, {})


def test_a_fit_is_better_than_no_lags_only_with_a_lead():
    held_out = {"error": 0.2, "no_lag_error": 0.4, "share_better": 1.0}
    stored = {"best": {"integration": "linear"}, "held_out": held_out, "too_flat": False}
    assert "and fits better" in fit_finding(stored | {"n_leads": 1})
    assert "cannot be said to fit better" in fit_finding(stored | {"n_leads": 0})
    assert "Run the group level again" in fit_finding(stored)


def test_length_effects_stored_without_series_pool_with_a_warning(group, tmp_path):
    root = shutil.copytree(group.parent, tmp_path / "out")
    cohort = [load_record(root, participant, "lags") for participant in "123456"]
    for member in cohort:
        member.files = [name for name in member.files if "desc-units" not in name]
    writer = Writer(root, Record(analysis="lags", space=SPACE, settings=cohort[0].settings))
    pool_lengths(writer, cohort, LagSettings())
    assert "over listeners alone" in writer.record.notes[0]
    assert "no finding" in describe_lengths(writer.record)
    assert image(root / "group", "stat-q_desc-sentenceLength")[0].max() < 0.05


@pytest.mark.parametrize("record", ["checks", "lags"])
def test_a_listener_with_a_wrong_onset_is_named(group, tmp_path, record):
    """Without the series of the checks, as in older outputs, those of lags serve."""
    root = shutil.copytree(group.parent, tmp_path / "out")
    if record == "lags":
        for path in root.glob("sub-*/func/*desc-checks_record.json"):
            path.unlink()
    assert check_listener_timing(root, "123456", TimingSettings()) == []
    name = "story-b_*desc-networks" if record == "lags" else "desc-timing"
    (sidecar,) = root.glob(f"sub-1/func/*{name}_timeseries.json")
    about = json.loads(sidecar.read_bytes())
    for hearing in about.get("Hearings", [about]):
        hearing["StartTime"] += 20 * (hearing.get("Story", "b") == "b")
    write(sidecar, about)
    (warning,) = check_listener_timing(root, "123456", TimingSettings())
    assert warning.startswith("sub-1_task-b: check the onset of b. The response is 20 s later")
    assert warning.endswith("An onset of 22 s would fit, in place of 2 s.")


def test_the_preset_cleans_lags_by_a_high_pass_alone(volumes, storybold, tmp_path, capfd):
    path = volumes.add_run("01", "a")
    sidecar = path.with_name(path.name.replace(".nii.gz", ".json"))
    write(sidecar, {"RepetitionTime": TR, "SliceTimingCorrected": False})
    flags = ["--preset", "paper", "--analysis", "lags", "--atlas", volumes.atlas, "--nprocs", 1]
    assert storybold(volumes.root, tmp_path / "out", "participant", *flags) == 0
    assert "SliceTimingCorrected is false for sub-01_task-a" in capfd.readouterr().err
    lags, checks = (load_record(tmp_path / "out", "01", name) for name in ("lags", "checks"))
    assert lags.settings["cleaning"]["high_pass_period"] == 140
    assert [r.settings["cleaning"]["denoise"] for r in (lags, checks)] == ["highpass", "staub"]
    stored = read(tmp_path / "out" / lags.find("timeseries", desc="networks")[0])["A"]
    voxels = nib.load(path).get_fdata()[LABELS == 2].T
    expected = clean(voxels, TR, confounds=cosines(len(voxels), TR, 140)).mean(axis=1)
    np.testing.assert_allclose(stored, expected[2 : 2 + len(stored)], atol=1e-4)


@pytest.mark.parametrize(
    ("asked", "resolved", "used"),
    [("auto", "staub", "highpass"), ("staub", "staub", "staub"), ("auto", "none", "none")],
)
def test_a_named_strategy_and_clean_input_beat_the_high_pass(asked, resolved, used):
    settings = Settings(lags={"high_pass_only": 140}, cleaning={"denoise": asked})
    assert lag_cleaning(settings, CleaningSettings(denoise=resolved)).denoise == used


def test_the_planted_lag_its_interval_and_each_listeners_own_curve(group):
    peak = read(group / "seg-Four_desc-isfc_peaks.tsv").set_index(["seed", "target"]).loc["A", "B"]
    assert peak["low"] < peak["fine_lag"] < peak["high"]
    assert peak["fine_lag"] == pytest.approx(4, abs=0.15)
    assert peak["p"] == max(peak["p_shifts"], peak["p_stories"])
    curves = read(group / "seg-Four_desc-isfcListeners_curves.tsv")
    by_listener = curves.query("seed == 'A' and target == 'B'").set_index("participant").iloc[:, 2:]
    assert by_listener.idxmax(axis=1).to_dict() == {f"sub-{p}": "4" for p in "123456"}


def test_the_controls(group):
    assert matrix(group, "seg-Four_desc-isfcRest").isna().all(axis=None)
    assert matrix(group, "seg-Four_desc-isfcScrambled").isna().all(axis=None)
    residual = read(group / "seg-Four_desc-isfcResidual_peaks.tsv").set_index(["seed", "target"])
    assert residual.loc[("A", "B"), "lag"] == 4
    envelope = read(group.parent / "stimuli/story-a_envelope.tsv")["amplitude"]
    assert envelope.iloc[[0, -1]].tolist() == pytest.approx([0.1, 0.4], abs=1e-3)
    assert not list((group.parent / "stimuli").glob("*rest*"))


def test_isc_and_the_reliable_units(group):
    isc = image(group, "stat-r_desc-isc")
    assert (isc[:3].min() > 0.7, abs(isc[3]).max() < 0.2) == (True, True)
    np.testing.assert_array_equal(image(group, "stat-mask_desc-reliable"), LABELS < 4)


def test_networks_from_the_data_are_the_planted_regions(group):
    labels = image(group, "seg-kmedians_stat-label_desc-networks").reshape(4, -1).astype(int)
    assert np.ptp(labels, axis=1).max() == 0
    assert sorted(labels[:, 0]) == [0, 1, 2, 3]
    lags = matrix(group, "story-a_seg-kmedians_desc-isfc")
    assert lags.loc[f"N{labels[1, 0]}", f"N{labels[2, 0]}"] == 4
    assert len(matrix(group, "seg-kmediansSub_desc-isfc")) == 18
    assert (image(group, "seg-trw_stat-label_desc-networks")[0] == 1).all()
    assert (image(group, "seg-spectrum_stat-label_desc-networks")[0] == 3).all()
    assert "connectivity in rest" in (group.parent / "logs/CITATION.md").read_text(encoding="utf-8")


def test_the_length_effect(group):
    assert image(group, "stat-q_desc-sentenceLength")[0].max() < 0.05
    assert image(group, "stat-beta_desc-sentenceLength")[0].min() > 0.1
    # These two share a strong response that has nothing to do with sentences.
    assert image(group, "stat-p_desc-sentenceLength")[1:3].min() > 0.05
    assert "Sentence length is significant in 6 of 24 units" in page(group)
    assert not list(group.glob("*paragraphLength*"))
    assert validate(group.parent) == []


def test_with_no_reliable_pair_nothing_is_fitted(series, storybold, tmp_path, capfd):
    rng = np.random.default_rng(0)
    for participant in "123":
        path = series.add_run(participant, "a")
        write(path, pd.DataFrame(rng.standard_normal(read(path).shape), columns=list("wxyz")))
    flags = [
        "--analysis",
        "simulation",
        "--config-file",
        write(tmp_path / "c.toml", QUICK),
    ]
    assert storybold(series.root, tmp_path / "out", "participant", *flags, "--rest-task", "x") == 64
    for level in ("participant", "group"):
        assert storybold(series.root, tmp_path / "out", level, *flags, "--networks", "trw") == 0
    fit = json.loads((tmp_path / "out/group/desc-simulation_fit.json").read_bytes())
    assert (fit["fitted"], "best" in fit) == (False, False)
    told = capfd.readouterr().err
    assert "not fitted: no pair of networks has a reliable peak" in told
    assert "no trw networks: no scrambled story" in told


def test_the_simulation_alone(tmp_path, capfd):
    assert main(["simulate", "-o", str(tmp_path)]) == 0
    assert capfd.readouterr().out == f"{tmp_path}/simulation.html\n"
    assert matrix(tmp_path, "desc-simulation").iloc[0, :4].tolist() == [0, 0, 0, 1.5]
    sweep = read(tmp_path / "desc-simulation_sweep.tsv").set_index(["parameter", "value"])[
        "mean_lag"
    ]
    assert sweep["integration", "falling"] < sweep["integration", "boxcar"] == 0
    assert (sweep.drop("integration") > 0).all()
    short = write(tmp_path / "c.toml", "[simulation]\nn_words = 50\n")
    assert main(["simulate", "-o", str(tmp_path), "--config-file", str(short)]) == 64


def test_the_loudness_of_a_recording_that_was_cut_short_is_not_kept(storybold, tmp_path):
    dataset = Dataset(tmp_path / "bids")
    dataset.add_run("1", "a")
    envelope = tmp_path / "out/stimuli/story-a_envelope.tsv"
    for seconds, is_kept in ((280, True), (100, False)):
        soundfile.write(dataset.root / "stimuli/a_audio.wav", np.full(200 * seconds, 0.1), 200)
        with without_participant_pages():
            flags = ["--analysis", "lags", "--nprocs", 1]
            assert storybold(dataset.root, tmp_path / "out", "participant", *flags) == 0
        assert envelope.exists() == is_kept
    logs = (tmp_path / "out/logs").glob("*.log")
    assert any("it ends at 100.0 s" in log.read_text("utf-8") for log in logs)
