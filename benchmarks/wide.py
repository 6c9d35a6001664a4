"""Wide models on Moth beside himalaya, the choice of their penalties, and their memory.

    python -m benchmarks.wide himalaya     the same features and splits: held-out r, and time
    python -m benchmarks.wide penalties    shared, per unit, and per band and unit
    python -m benchmarks.wide folds        the whole command with and without --cross-validate
    python -m benchmarks.wide memory       a fit within --mem 4G, and one that is refused

The first three need the recordings in ../shared/data.
"""

import argparse
import re
import shutil
import subprocess
import tempfile
import time
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from himalaya.backend import get_backend, set_backend
from himalaya.kernel_ridge import solve_multiple_kernel_ridge_random_search
from himalaya.scoring import correlation_score, l2_neg_loss
from scipy import linalg
from sklearn.model_selection import check_cv

from bidsapp.analyses.semantic.fitting.candidates import Band, Candidate
from bidsapp.analyses.semantic.settings import SemanticSettings
from bidsapp.methods.arrays import FloatArray, IntArray, correlate
from bidsapp.methods.eigenbasis import Eigenbasis
from bidsapp.methods.left_out import RidgeFit, Split
from bidsapp.methods.streams import stream
from bidsapp.outputs.files import write_text

from .controls.recordings import RECORDINGS, WORK
from .controls.semantic_study import Study, moth_study
from .controls.wide import make_fitter
from .study import demo_words, write_study
from .timed_runs import run_app

LISTENERS = ("UTS01", "UTS03")
# The nuisance's penalty, relative to the space's, that himalaya tries in turn.
NUISANCE_RATIOS = (1, 0.1, 10, 0.01, 100)
_STORY_VOLUMES = 330


def _by_listener(values: FloatArray) -> FloatArray:
    """Return values whose last axis has both listeners' units, as (..., 2, n_units)."""
    return values.reshape(*values.shape[:-1], len(LISTENERS), -1)


def _shared_places(scores: FloatArray) -> np.ndarray:
    """Return, for each unit, the place along the first axis that is best for its listener."""
    best = _by_listener(scores).mean(axis=-1).argmax(axis=0)
    return np.repeat(best, scores.shape[-1] // len(LISTENERS), axis=-1)


def _tell(name: str, r: FloatArray) -> None:
    means = ", ".join(f"{mean:.4f}" for mean in _by_listener(r).mean(axis=1))
    print(f"  {name}: {means}", flush=True)


def _columns(study: Study) -> tuple[FloatArray, int]:
    """Return the space's columns followed by the nuisance's, and the number of the first."""
    bands = [band.reshape(len(band), -1) for band in (study.design, study.speech)]
    return np.hstack(bands), bands[0].shape[1]


def _himalaya_scores(
    kernel: FloatArray, response: FloatArray, alphas: FloatArray, held_out: list[IntArray]
) -> dict[str, FloatArray]:
    """Return one search's (n_alphas, n_units) validation scores, in each of himalaya's two ways."""
    scores: dict[str, list[Any]] = {"r": [], "squared error": []}

    def score_both_ways(measured: Any, predicted: Any) -> Any:
        scores["r"].append(correlation_score(measured, predicted))
        scores["squared error"].append(l2_neg_loss(measured, predicted))
        return scores["r"][-1]

    backend = get_backend()
    all_rows = np.arange(len(kernel))
    solve_multiple_kernel_ridge_random_search(
        backend.asarray(kernel[None]),
        response,
        n_iter=np.ones((1, 1), "f4"),
        alphas=alphas,
        score_func=score_both_ways,
        cv=check_cv([(np.delete(all_rows, rows), rows) for rows in held_out]),
        n_alphas_batch=5,
        progress_bar=False,
    )
    return {
        way: np.concatenate(batches).reshape(len(held_out), len(alphas), -1).mean(axis=0)
        for way, batches in scores.items()
    }


def _test_r(
    study: Study, kernel: FloatArray, test_kernel: FloatArray, alphas: FloatArray
) -> FloatArray:
    """Return the test story's (n_alphas, n_units) r.

    himalaya's own solver would form a kernel's inverse for each unit's penalty, in over 100 GB.
    """
    eigenvalues, eigenvectors = linalg.eigh(kernel, driver="evd")
    rotated, to_test = eigenvectors.T @ study.recorded[~study.test], test_kernel @ eigenvectors
    predictions = [to_test @ (rotated / (eigenvalues[:, None] + alpha)) for alpha in alphas]
    return np.array([correlate(one, study.recorded[study.test]) for one in predictions])


def beside_himalaya(options: argparse.Namespace) -> None:
    """Print the test story's mean r, with penalties chosen by leaving out each other story.

    Both libraries fit the two listeners' 400 components at once. himalaya first has one penalty for
    all columns, and then also tries others for the nuisance, which is its banded ridge.
    """
    study = moth_study()
    print(f"mean r on the test story ({', '.join(LISTENERS)})")
    designs = {Band("space"): study.design, Band("nuisance", is_nuisance=True): study.speech}
    for name, per_unit in (("default", False), ("alpha_per_unit", True)):
        start = time.perf_counter()
        settings = SemanticSettings(alpha_per_unit=per_unit)
        fitter = make_fitter(designs, study.recorded, study.story_of_row, settings)
        (block,) = fitter.fit([[Candidate(tuple(designs), (1.0, 1.0))]])
        r = correlate(block.fits[0].prediction, block.responses[0])
        _tell(f"StoryBOLD, {name}, {time.perf_counter() - start:.1f} s", r)

    set_backend(options.backend)
    start = time.perf_counter()
    columns, n_predicting = _columns(study)
    space, nuisance = np.split(columns[~study.test], [n_predicting], axis=1)
    test_kernel = columns[study.test, :n_predicting] @ space.T
    alphas = fitter.penalties.alphas.astype("f4")
    held_out = [split.scored for split in fitter.hold_out.splits][: options.splits]
    searches, test_r = [], []
    for ratio in NUISANCE_RATIOS:
        kernel = space @ space.T + nuisance @ nuisance.T / np.float32(ratio)
        searches.append(_himalaya_scores(kernel, study.recorded[~study.test], alphas, held_out))
        test_r.append(_test_r(study, kernel, test_kernel, alphas))
        if ratio in (NUISANCE_RATIOS[0], NUISANCE_RATIOS[-1]):
            name = f"himalaya, {len(searches)} ratios, {time.perf_counter() - start:.0f} s"
            _tell_choices(name, searches, np.vstack(test_r))
    print(f"himalaya scored {len(held_out)} splits of {len(fitter.hold_out.splits)}.")


def _tell_choices(name: str, searches: list[dict[str, FloatArray]], test_r: FloatArray) -> None:
    """Print the r of each way to choose among the searches' penalties, which are test_r's rows."""
    for way in searches[0]:
        scores = np.vstack([search[way] for search in searches])
        _tell(f"{name}, by {way}, shared", test_r[scores.mean(axis=1).argmax()])
        by_unit = np.take_along_axis(test_r, scores.argmax(axis=0)[None], axis=0)[0]
        _tell(f"{name}, by {way}, per unit", by_unit)


def penalties(_: argparse.Namespace) -> None:
    """Print the mean r of each way to choose penalties, by nested folds of the training stories.

    The test story plays no part. For time's sake the grids are smaller than the app's: 7 penalties
    and 3 ratios of the nuisance's.
    """
    study = moth_study()
    columns, n_predicting = _columns(study)
    x, y = columns[~study.test], study.recorded[~study.test]
    folds = [
        Split(rows, rows) for rows in np.split(np.arange(len(x)), np.cumsum(study.lengths)[:-2])
    ]
    alphas, ratios = np.geomspace(1e3, 1e6, 7), (1, 0.1, 10)
    nuisance = slice(n_predicting, None)
    validation, held_out = [], []
    for ratio in ratios:
        scaled = np.hstack([x[:, :n_predicting], x[:, nuisance] / np.float32(ratio**0.5)])
        fit = RidgeFit(Eigenbasis(scaled, single=True), y)
        for alpha in alphas:
            validation.append(fit.validate_within(folds, alpha))
            by_fold = []
            for fold in folds:
                full, weights = fit.predict_with_weights(fold, np.full(y.shape[1], alpha), nuisance)
                prediction = full - scaled[fold.scored, nuisance] @ weights
                by_fold.append(correlate(prediction, y[fold.scored]))
            held_out.append(by_fold)

    scores, unbanded = np.array(validation), len(alphas)
    choices = {
        "shared": _shared_places(scores[:unbanded]),
        "per unit": scores[:unbanded].argmax(axis=0),
        "per band, shared": _shared_places(scores),
        "per band and unit": scores.argmax(axis=0),
    }
    print(f"mean r over {len(folds)} nested folds ({', '.join(LISTENERS)})")
    r = {name: np.take_along_axis(np.array(held_out), i[None], 0)[0] for name, i in choices.items()}
    for name, by_fold in r.items():
        n_better = (by_fold.mean(axis=1) > r["shared"].mean(axis=1)).sum()
        _tell(f"{name} (above shared in {n_better} folds)", by_fold.mean(axis=0))


def folds(options: argparse.Namespace) -> None:
    """Print the time of one listener with every story held out, and with one test story."""
    folder = options.scratch / "folds"
    shutil.rmtree(folder, ignore_errors=True)
    (folder / "work").mkdir(parents=True)
    (WORK / "features").mkdir(parents=True, exist_ok=True)
    (folder / "work/features").symlink_to(WORK / "features")
    common = ["--analysis", "coherence", "semantic", "--signal", "surprisal"]
    common += ["--participant-label", LISTENERS[1]]
    seconds = []
    for held_out in (["--test-story", "wheretheressmoke"], ["--cross-validate"]):
        for earlier in (folder / "out", *folder.glob("work/storybold_*")):
            shutil.rmtree(earlier, ignore_errors=True)
        seconds.append(
            run_app(RECORDINGS / "moth", folder, "participant", *common, *held_out).seconds
        )
        print(f"{' '.join(held_out)}: {seconds[-1]:.0f} s", flush=True)
    print(f"which is {seconds[1] / seconds[0]:.1f} times as long, with the features cached")


def memory(options: argparse.Namespace) -> None:
    """Print the peak of a long, wide fit with --mem 4G, and the refusal of a wider one."""
    folder = options.scratch / "memory"
    shutil.rmtree(folder, ignore_errors=True)
    write_study(folder / "bids", 1, options.units, [_STORY_VOLUMES] * options.stories)
    vocabulary = sorted({word.lower() for word in demo_words()})
    for n_features in (options.features, 5000):
        vectors = stream(0, "vectors").standard_normal((len(vocabulary), n_features)).round(3)
        lines = pd.DataFrame(vectors, vocabulary).to_csv(sep=" ", header=False)
        space = write_text(folder / f"space{n_features}.txt", lines)
        flags = ["--analysis", "semantic", "--feature-space", str(space), "--mem", "4G"]
        n_volumes, n_columns = _STORY_VOLUMES * options.stories, 4 * (n_features + 41)
        name = f"{n_volumes:,} volumes × {n_columns:,} columns × {options.units:,} voxels"
        start = time.perf_counter()
        try:
            cost = run_app(folder / "bids", folder, "participant", *flags, "--skip-bids-validation")
            print(f"{name}: {cost.seconds:.0f} s, {cost.peak_gb:.2f} GB", flush=True)
        except subprocess.CalledProcessError:
            needed = re.search(r"needs [\d.]+ GB", (folder / "messages.txt").read_text())
            if needed is None:
                raise
            print(f"{name}: refused after {time.perf_counter() - start:.0f} s, as it {needed[0]}")


def main() -> None:
    """Run one of the benchmarks."""
    parts = {"himalaya": beside_himalaya, "penalties": penalties, "folds": folds, "memory": memory}
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("part", choices=parts)
    parser.add_argument(
        "--splits", type=int, help="himalaya: score only so many, for a quick trial"
    )
    parser.add_argument(
        "--backend", choices=["torch", "numpy"], default="torch", help="himalaya: torch is quicker"
    )
    parser.add_argument("--stories", type=int, default=100, help="memory: how many are heard")
    parser.add_argument("--features", type=int, default=1500, help="memory: of the space that fits")
    parser.add_argument("--units", type=int, default=30_000, help="memory: voxels")
    parser.add_argument("--scratch", type=Path, default=Path(tempfile.gettempdir()) / "wide")
    options = parser.parse_args()
    parts[options.part](options)


if __name__ == "__main__":
    main()
