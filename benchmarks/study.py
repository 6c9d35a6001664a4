"""Write a simulated study of any size, in fMRIPrep's layout."""

import functools
import re
from pathlib import Path

import nibabel as nib
import numpy as np
from isal import igzip
from nibabel.affines import from_matvec
from scipy import ndimage

from bidsapp.analyses.all_settings import Settings
from bidsapp.demo.brain import make_confounds
from bidsapp.demo.narration import STORIES, narrate, story_text
from bidsapp.inputs.atlases import harvard_oxford
from bidsapp.inputs.bold.units import Voxels
from bidsapp.inputs.transcripts.story import Transcript, read_story
from bidsapp.methods.arrays import FloatArray, zscore
from bidsapp.methods.hemodynamics import bold_of_steps
from bidsapp.methods.resampling import words_to_volumes
from bidsapp.methods.streams import stream
from bidsapp.outputs.alignments import textgrid
from bidsapp.outputs.files import write_bytes, write_json, write_text
from bidsapp.outputs.formats import table_bytes
from bidsapp.pipeline.feature_cache import feature_path

TR = 1.18
# The coherence study: 13 stories of 21,557 volumes in all.
LENGTHS = [1658 + 37 * (story - 6) + 3 * (story == 0) for story in range(13)]
_WORD = re.compile(r"[A-Za-z']+")


@functools.cache
def brain(n_voxels: int) -> Voxels:
    """Return the 3 mm voxels that are nearest to the atlas's regions, on a grid that just fits."""
    labels, affine = harvard_oxford.most_probable(threshold=10)
    outside = labels[::3, ::3, ::3] == 0
    depth = ndimage.distance_transform_edt(outside) - ndimage.distance_transform_edt(~outside)
    mask = np.zeros(outside.shape, dtype=bool)
    mask.flat[np.argsort(depth, axis=None, kind="stable")[:n_voxels]] = True
    (box,) = ndimage.find_objects(mask.astype(int))
    return Voxels(mask[box], affine @ from_matvec(3 * np.eye(3), [3 * part.start for part in box]))


def demo_words() -> list[str]:
    """Return the words that the stories are drawn from, each as often as the demo has it."""
    return _WORD.findall(" ".join(map(story_text, STORIES)))


def scrambled_text(n_paragraphs: int, rng: np.random.Generator) -> str:
    """Return paragraphs of the demo with every word replaced, so that no two stories are alike."""
    paragraphs = [paragraph for story in STORIES for paragraph in story_text(story).split("\n\n")]
    vocabulary = demo_words()
    text = "\n\n".join(rng.choice(paragraphs, n_paragraphs))
    return _WORD.sub(lambda _: vocabulary[rng.integers(len(vocabulary))], text)


def write_story(root: Path, label: str, n_volumes: int) -> FloatArray:
    """Write a story's transcript. Return the response to its word rate."""
    rng, seconds = stream(0, label), (n_volumes - 10) * TR
    text = scrambled_text(int(seconds / 10), rng)
    words = [word for word in narrate(text, rng) if word.offset < seconds]
    path = write_text(root / f"stimuli/{label}.TextGrid", textgrid({"words": words}, seconds))
    story = read_story(Transcript(path))
    starts = TR * np.arange(n_volumes)
    rate = words_to_volumes(np.ones((len(words), 1)), story.midpoints, starts + TR / 2, TR)
    return zscore(bold_of_steps(starts, rate, n_volumes, TR))[:, 0]


def made_up_features(label: str, n_words: int) -> dict[str, FloatArray]:
    """Return random features of GPT-2's size."""
    rng = stream(0, label, "features")
    return {
        "hidden": rng.standard_normal((n_words, 768), "f4"),
        "boundary": rng.normal(-8, 3, n_words).astype("f4"),
    }


def cache_made_up_features(root: Path, work: Path) -> None:
    """Put features for every story in the working folder, so that no language model is run."""
    cache = work / "features"
    cache.mkdir(parents=True, exist_ok=True)
    for transcript in root.glob("stimuli/*.TextGrid"):
        words = read_story(Transcript(transcript)).words
        path = feature_path(words, Settings().language_model, cache)
        np.savez(path, allow_pickle=False, **made_up_features(transcript.stem, len(words)))


def write_run(root: Path, participant: str, story: str, voxels: Voxels, heard: FloatArray) -> Path:
    """Write float32 noise in which a fifth of the voxels follow the words. Return the image."""
    rng, run = (
        stream(0, participant, story),
        f"sub-{participant}/func/sub-{participant}_task-{story}",
    )
    write_text(
        root / f"{run}_events.tsv", f"onset\tduration\tstim_file\n0\tn/a\t{story}.TextGrid\n"
    )
    stem = f"{root}/derivatives/fmriprep/{run}"
    confounds = make_confounds(len(heard), TR, rng)
    write_bytes(Path(f"{stem}_desc-confounds_timeseries.tsv"), table_bytes(confounds, 9))
    components = {name: {"Mask": "combined"} for name in confounds if "comp_cor" in name}
    write_json(Path(f"{stem}_desc-confounds_timeseries.json"), components)
    stem += f"_space-{harvard_oxford.SPACE}"
    write_json(Path(f"{stem}_desc-preproc_bold.json"), {"RepetitionTime": TR})
    image = nib.Nifti1Image(voxels.mask.astype(np.uint8), voxels.affine)
    image.to_filename(f"{stem}_desc-brain_mask.nii.gz")

    header, n = image.header, len(voxels)
    header.set_data_dtype(np.float32)
    header.set_data_shape((*voxels.shape, len(heard)))
    header.set_data_offset(352)
    gains = np.pad(np.linspace(0, 0.15, n // 5, dtype="f4"), (0, n - n // 5))
    volume, path = np.zeros(voxels.mask.size, "f4"), Path(f"{stem}_desc-preproc_bold.nii.gz")
    places = np.flatnonzero(voxels.mask.T)
    with igzip.open(path, "wb", compresslevel=1) as file:
        file.write(header.binaryblock + bytes(4))
        for value in heard:
            volume[places] = 1000 + 20 * (rng.standard_normal(n, "f4") + float(value) * gains)
            file.write(volume.tobytes())
    return path


def write_study(root: Path, n_listeners: int, n_voxels: int, lengths: list[int]) -> list[Path]:
    """Write the dataset, unless it is there. Return its images."""
    if not (description := root / "dataset_description.json").exists():
        for number, n_volumes in enumerate(lengths):
            heard = write_story(root, f"story{number}", n_volumes)
            for listener in range(n_listeners):
                write_run(root, f"{listener + 1:02d}", f"story{number}", brain(n_voxels), heard)
        write_json(description, {"Name": "Simulated", "BIDSVersion": "1.10.0"})
    return sorted(root.rglob("*_bold.nii.gz"))
