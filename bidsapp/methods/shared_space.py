"""How many principal components of listeners' semantic weights are real.

Each unit's weights are a point in feature space. Directions along which those points spread are
candidates for dimensions of meaning. But weights fitted to noise spread too, along the directions
in which the stories' features vary most. So each component of the weights is paired with a
component of the stimulus, its partner, and must explain more than that does (Huth et al., 2016).
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import stats

from .arrays import FloatArray, IntArray, correlate, zscore
from .component_axes import (
    principal_axes,
    scatter,
    stable_marriage,
    to_colours,
    variance_along,
    varimax,
)
from .nulls import one_sided, phase_p
from .partial_correlation import POWER, partial_test

# Those of these names that come from ``component_axes`` were released here, and so must stay.
__all__ = [
    "ComponentTest",
    "Tuning",
    "check_components",
    "principal_axes",
    "scatter",
    "shared_count",
    "stable_marriage",
    "to_colours",
    "varimax",
]

# The ends of a 99 % interval, in per cent.
_INTERVAL = [0.5, 99.5]
# Surrogates with random phases, in the test on the held-out story.
_N_SURROGATES = 5000


@dataclass(frozen=True)
class Tuning:
    """A listener's best units, with what is needed to test components in them.

    Attributes
    ----------
    weights : (n_units, n_features) array, averaged over delays
    stimulus : (n_features, n_features) array
        The covariance of the training features.
    test_features : (n_test, n_features) array
        The held-out story's, averaged over delays.
    test_response : (n_test, n_units) array
    test_twin : (n_test, n_columns) array, optional
        The test story's timing twin: series that know when words fall, and not which they are. A
        component must then predict the story beside it.
    """

    weights: FloatArray
    stimulus: FloatArray
    test_features: FloatArray
    test_response: FloatArray
    test_twin: FloatArray | None = None


@dataclass(frozen=True)
class ComponentTest:
    """The tests of some components in one listener.

    Attributes
    ----------
    explained, partner : (3, n_components) arrays
        The share of the weights' variance that a component explains, and that its partner among
        the stimulus's components does. The rows are the share, and the ends of its 99 % interval.
    n_lost : (n_components,) int array
        The bootstrap draws in which the partner explained as much.
    p_story : (n_components,) array
        For "it adds nothing on the test story to those before it".
    p_signs : (n_components,) array
        For "any direction that is spread alike over the stimulus's components does as well".
    detectable_lead : (n_components,) array, optional
        The lead over the partner, as a share of the variance, that would win every draw four times
        in five.
    story_null_sd : (n_components,) array, optional
        The standard deviation, where there is no effect, of the r behind ``p_story``. NaN without
        a twin.
    """

    explained: FloatArray
    partner: FloatArray
    n_lost: IntArray
    p_story: FloatArray
    p_signs: FloatArray
    detectable_lead: FloatArray | None = None
    story_null_sd: FloatArray | None = None

    def count(self, level: float) -> int:
        """Return how many components pass before the first that fails.

        Parameters
        ----------
        level : float
            For both p-values. One that is NaN was not asked for, and fails nothing.

        Returns
        -------
        int
        """
        failed = (self.n_lost > 0) | (self.p_story >= level) | (self.p_signs >= level)
        return int(np.cumprod(~failed).sum())


def check_components(
    components: FloatArray,
    tuning: Tuning,
    *,
    n_draws: int,
    rng: np.random.Generator,
    published: bool = False,
) -> ComponentTest:
    """Return the tests of components in units that had no part in finding them.

    Parameters
    ----------
    components : (n_components, n_features) array
        Orthonormal rows, the strongest first.
    tuning : Tuning
    n_draws : int
        Bootstrap draws of the units, and draws of signs.
    rng : numpy.random.Generator
    published : bool
        Only compare each with its partner as it stands. Weights fitted to noise often pass that.

    Returns
    -------
    ComponentTest

    Examples
    --------
    Units that are tuned along one direction have one component, and it is found in half of them
    and tested in the rest:

    >>> rng = np.random.default_rng(0)
    >>> weights = rng.standard_normal((400, 1)) * np.ones(20) + rng.standard_normal((400, 20))
    >>> stimulus = np.diag(np.linspace(2, 1, 20))
    >>> features = rng.standard_normal((100, 20))
    >>> tuning = Tuning(weights[200:], stimulus, features, features @ weights[200:].T)
    >>> components = principal_axes(scatter(weights[:200]), 3)
    >>> check_components(components, tuning, n_draws=200, rng=rng).count(level=0.05)
    1
    """
    n_components = len(components)
    stimulus_axes = principal_axes(tuning.stimulus, len(tuning.stimulus))
    partners = _find_partners(components, stimulus_axes, published)
    weights = tuning.weights - tuning.weights.mean(axis=0)
    places = weights @ np.vstack([components, partners]).T
    shares = _bootstrap_shares(places, weights, n_draws, rng)
    component_shares, partner_shares = np.split(shares, 2, axis=1)

    p_story = p_signs = story_null_sd = np.full(n_components, np.nan)
    if not published:
        # Each component's time course in the features, and in the units weighted by their place.
        measured = tuning.test_response @ places[:, :n_components]
        courses = tuning.test_features @ components.T
        if tuning.test_twin is None:
            p_story = _held_out_p(courses, measured, rng)
        else:
            p_story, story_null_sd = _test_beside_twin(courses, measured, tuning.test_twin, rng)
        covariance = stimulus_axes @ scatter(weights) @ stimulus_axes.T
        p_signs = _sign_p(components @ stimulus_axes.T, covariance, n_draws, rng)

    leads = component_shares[1:] - partner_shares[1:]
    # The worst of n draws lies about where one in n + 1 does.
    margin = stats.norm.isf(1 / (n_draws + 1)) + stats.norm.ppf(POWER)
    return ComponentTest(
        explained=_with_interval(component_shares),
        partner=_with_interval(partner_shares),
        n_lost=(partner_shares[1:] >= component_shares[1:]).sum(axis=0),
        p_story=p_story,
        p_signs=p_signs,
        detectable_lead=margin * leads.std(axis=0),
        story_null_sd=story_null_sd,
    )


def _find_partners(
    components: FloatArray, stimulus_axes: FloatArray, published: bool
) -> FloatArray:
    """Return each component's partner among as many of the stimulus's first components."""
    likeness = np.abs(components @ stimulus_axes[: len(components)].T)
    partners = stimulus_axes[stable_marriage(likeness)]
    if published:
        return partners
    # As it stands, a partner wins on what it has of an earlier, stronger component.
    return np.array([_orthogonalise(partner, components[:k]) for k, partner in enumerate(partners)])


def _bootstrap_shares(
    places: FloatArray, weights: FloatArray, n_draws: int, rng: np.random.Generator
) -> FloatArray:
    """Return each direction's share of the weights' variance: in all units, then in each draw.

    ``places`` is (n_units, n_directions), and the shares are (1 + n_draws, n_directions).
    """
    n_units = len(weights)
    # The last column is each unit's part in the whole variance.
    squares = np.column_stack([places**2, (weights**2).sum(axis=1)])
    sums_by_draw = [squares.sum(axis=0)]
    for _ in range(n_draws):
        times_drawn = np.bincount(rng.integers(n_units, size=n_units), minlength=n_units)
        sums_by_draw.append(times_drawn @ squares)
    sums = np.array(sums_by_draw)
    return sums[:, :-1] / np.maximum(sums[:, -1:], 1e-300)


def _with_interval(shares: FloatArray) -> FloatArray:
    """Return the first row, with the two ends of the interval of the draws in the other rows."""
    return np.vstack([shares[0], np.percentile(shares[1:], _INTERVAL, axis=0)])


def _orthogonalise(directions: FloatArray, axes: FloatArray) -> FloatArray:
    """Return unit vectors along what the directions have beside orthonormal axes."""
    remainder = directions - directions @ axes.T @ axes
    return remainder / np.maximum(np.linalg.norm(remainder, axis=-1, keepdims=True), 1e-9)


def _sign_p(
    components: FloatArray, covariance: FloatArray, n_draws: int, rng: np.random.Generator
) -> FloatArray:
    """Return how often a component explains as much once its coordinates have random signs.

    Both arguments are in the coordinates of the stimulus's components.
    """
    signs = rng.choice([-1.0, 1.0], (n_draws + 1, len(covariance)))
    signs[0] = 1  # The first draw is the component itself.
    p = []
    for k, component in enumerate(components):
        flipped = _orthogonalise(signs * component, components[:k])
        variance = variance_along(flipped, covariance)
        p.append(np.mean(variance >= variance[0] * (1 - 1e-9)))
    return np.array(p)


def _held_out_p(courses: FloatArray, measured: FloatArray, rng: np.random.Generator) -> FloatArray:
    """Return the p that each measured series follows its course, beside the earlier courses."""
    courses = courses - courses.mean(axis=0)
    measured = measured - measured.mean(axis=0)
    # From the last, so that the earlier courses are still whole when they are regressed out.
    for k in reversed(range(1, courses.shape[1])):
        earlier = courses[:, :k]
        pair = np.column_stack([courses[:, k], measured[:, k]])
        pair -= earlier @ np.linalg.lstsq(earlier, pair)[0]
        courses[:, k], measured[:, k] = pair.T
    two_sided = phase_p(courses, measured, n_draws=_N_SURROGATES, rng=rng)
    return np.nan_to_num(one_sided(two_sided, correlate(courses, measured)), nan=1)


def _test_beside_twin(
    courses: FloatArray, measured: FloatArray, twin: FloatArray, rng: np.random.Generator
) -> tuple[FloatArray, FloatArray]:
    """Return that p with the twin held constant too, and the SD of r under the null."""
    n_components = courses.shape[1]
    p = np.ones(n_components)
    null_sd = np.ones(n_components)
    # On the twin's scale, so that no course is taken for the rounding error of the others.
    courses = np.nan_to_num(zscore(courses))
    for k in range(n_components):
        held_constant = np.hstack([twin, courses[:, :k]])
        test = partial_test(
            courses[:, [k]], measured[:, [k]], held_constant, n_draws=_N_SURROGATES, rng=rng
        )
        p[k] = test.p[0]
        null_sd[k] = test.null_sd[0]
    return np.nan_to_num(p, nan=1), null_sd


def shared_count(counts: Sequence[int], quorum: float) -> int:
    """Return the most components that pass in enough of the listeners.

    Parameters
    ----------
    counts : sequence of int
        How many pass in each listener.
    quorum : float
        The share of the listeners that is enough.

    Returns
    -------
    int
    """
    n_needed = math.ceil(quorum * len(counts) - 1e-9)
    return sorted(counts, reverse=True)[n_needed - 1]
