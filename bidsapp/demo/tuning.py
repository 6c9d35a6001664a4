"""Simulated listeners whose semantic tuning is known, fitted as the app fits real ones.

They show whether the test of shared components finds what was planted, and nothing else.
"""

from dataclasses import dataclass
from typing import Literal

import numpy as np
from scipy import signal

from bidsapp.methods.arrays import FloatArray, IntArray, zscore
from bidsapp.methods.banded_ridge import draw_chunks
from bidsapp.methods.component_axes import principal_axes, scatter
from bidsapp.methods.resampling import delay
from bidsapp.methods.shared_space import Tuning, check_components
from bidsapp.methods.wide_ridge import WideRidge

Kind = Literal["noise", "unstructured", "private", "shared"]
_N_FEATURES = 60
_N_TRAIN = 700
_N_TEST = 200
_N_PLANTED = 4
# The response to a feature at each delay.
_RESPONSE_SHAPE = (0.4, 1.0, 0.8, 0.3)
# The SD of what the features drive, where the noise has an SD of 1.
_SIGNAL_SD = 0.3
_AUTOCORRELATION = 0.35
# Sources of noise that reach all of a listener's units.
_N_COMMON_SOURCES = 30
_ALPHAS = np.geomspace(1e2, 1e6, 9)
# The penalty is chosen on this many units.
_N_SEARCH_UNITS = 200


@dataclass(frozen=True)
class _Stimulus:
    """What all listeners hear, ready to be fitted.

    Attributes
    ----------
    features : (n_volumes, n_features) array
    delayed : (n_volumes, n_delays, n_features) array
    ridge : of the training volumes
    splits : the training volumes that each validation split holds out
    """

    features: FloatArray
    delayed: FloatArray
    ridge: WideRidge
    splits: list[IntArray]


def fit_listeners(kind: Kind, seed: int, n_listeners: int = 4, n_units: int = 1500) -> list[Tuning]:
    """Return the fitted tuning of the better half of each listener's units.

    Parameters
    ----------
    kind : str
        What the units are tuned to: nothing (``noise``), each its own direction
        (``unstructured``), four directions of the listener's own (``private``), or four that all
        listeners have (``shared``).
    """
    rng = np.random.default_rng(seed)
    # As in real features, some directions vary much more than others.
    spectrum = np.arange(1, _N_FEATURES + 1) ** -0.5
    sources = _smooth_noise(_N_FEATURES, rng) * spectrum
    features = zscore(sources @ _directions(_N_FEATURES, rng))
    design = delay(features, len(_RESPONSE_SHAPE))
    shared_axes = _directions(_N_PLANTED, rng)
    stimulus = _Stimulus(
        features=features,
        delayed=design.reshape(len(design), len(_RESPONSE_SHAPE), -1),
        ridge=WideRidge(design[:_N_TRAIN]),
        splits=draw_chunks(_N_TRAIN, chunk=20, n_chunks=7, share=0.25, n_repeats=4, rng=rng),
    )
    signal_sd = 0.0 if kind == "noise" else _SIGNAL_SD
    listeners = []
    for _ in range(n_listeners):
        if kind == "shared":
            axes = shared_axes
        else:
            axes = _directions(_N_PLANTED if kind == "private" else _N_FEATURES, rng)
        response = _respond(stimulus, axes, signal_sd, n_units, rng)
        listeners.append(_fit(stimulus, response))
    return listeners


def _smooth_noise(n_columns: int, rng: np.random.Generator) -> FloatArray:
    """Return (n_volumes, n_columns) noise in which each volume is somewhat like the last."""
    white = rng.standard_normal((_N_TRAIN + _N_TEST, n_columns))
    return signal.lfilter([1], [1, -_AUTOCORRELATION], white, axis=0)


def _directions(n: int, rng: np.random.Generator) -> FloatArray:
    """Return ``n`` random orthonormal columns in feature space."""
    return np.linalg.qr(rng.standard_normal((_N_FEATURES, n)))[0]


def _respond(
    stimulus: _Stimulus, axes: FloatArray, signal_sd: float, n_units: int, rng: np.random.Generator
) -> FloatArray:
    """Return the (n_volumes, n_units) response of units that each follow a mix of the axes."""
    along_axes = np.tensordot(_RESPONSE_SHAPE, stimulus.delayed, (0, 1)) @ axes
    driven = along_axes @ rng.standard_normal((axes.shape[1], n_units))
    unit_noise = _smooth_noise(n_units, rng)
    common_sources = 0.1 * _smooth_noise(_N_COMMON_SOURCES, rng)
    noise = unit_noise + common_sources @ rng.standard_normal((_N_COMMON_SOURCES, n_units))
    return zscore(zscore(noise) + signal_sd * driven / driven.std())


def _fit(stimulus: _Stimulus, response: FloatArray) -> Tuning:
    """Return the tuning of the half of the units that validate best."""
    ridge = stimulus.ridge
    train = response[:_N_TRAIN]
    r_by_alpha = ridge.validation_scores(train[:, :_N_SEARCH_UNITS], stimulus.splits, _ALPHAS)
    alpha = _ALPHAS[r_by_alpha.mean(axis=1).argmax()]
    r = ridge.validation_scores(train, stimulus.splits, alpha[None])[0]
    best = np.argsort(-r)[: len(r) // 2]
    weights = ridge.weights(train[:, best], np.full(len(best), alpha))
    by_delay = weights.reshape(len(_RESPONSE_SHAPE), _N_FEATURES, -1)
    return Tuning(
        weights=by_delay.mean(axis=0).T,
        stimulus=np.cov(stimulus.features[:_N_TRAIN].T),
        test_features=stimulus.delayed[_N_TRAIN:].mean(axis=1),
        test_response=response[_N_TRAIN:, best],
    )


def count_components(listeners: list[Tuning], *, published: bool = False) -> list[int]:
    """Return, for each listener, how many of the other listeners' components hold in them."""
    scatters = [scatter(listener.weights) for listener in listeners]
    covariances = [matrix / np.trace(matrix) for matrix in scatters]
    rng = np.random.default_rng(0)
    counts = []
    for listener, covariance in zip(listeners, covariances, strict=True):
        components = principal_axes(sum(covariances) - covariance, 20)
        test = check_components(components, listener, n_draws=1000, rng=rng, published=published)
        counts.append(test.count(level=0.05))
    return counts
