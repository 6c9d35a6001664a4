"""Find the principal components of some weights, and pair, compare, rotate and colour them.

``shared_space`` tests how many of them are real.
"""

import numpy as np
from scipy import linalg

from .arrays import BoolArray, FloatArray, IntArray, finite_mean, zscore

# To stand a correction, a component must keep this r with itself, and this share of its variance.
_SAME_DIRECTION = 0.9
_ENOUGH_KEPT = 0.5


def scatter(values: FloatArray) -> FloatArray:
    """Return the rows' covariance times their degrees of freedom.

    Parameters
    ----------
    values : (n_rows, n_features) array

    Returns
    -------
    (n_features, n_features) float64 array
        The sum of the rows' outer products, about their mean.
    """
    centred = values - values.mean(axis=0)
    return (centred.T @ centred).astype(float)


def principal_axes(covariance: FloatArray, n: int) -> FloatArray:
    """Return the ``n`` directions of most variance, the strongest first.

    Parameters
    ----------
    covariance : (n_features, n_features) array
    n : int

    Returns
    -------
    (min(n, n_features), n_features) array
        Orthonormal rows, each with its largest entry positive.

    Examples
    --------
    >>> principal_axes(np.diag([1.0, 3.0, 2.0]), 2).round(2).tolist()
    [[0.0, 1.0, 0.0], [0.0, 0.0, 1.0]]
    """
    n_features = len(covariance)
    strongest = max(0, n_features - n), n_features - 1
    _, eigenvectors = linalg.eigh(covariance, subset_by_index=strongest)
    axes = eigenvectors.T[::-1]
    largest_entries = axes[np.arange(len(axes)), np.abs(axes).argmax(axis=1)]
    return axes * np.sign(largest_entries)[:, None]


def stable_marriage(liking: FloatArray) -> IntArray:
    """Return a column for each row, such that no row and column would both rather have each other.

    Liking is mutual, so those pairs are found by taking the best pair that is left, in turn.

    Parameters
    ----------
    liking : (n, n) array

    Returns
    -------
    (n,) int array
    """
    unpaired = liking.astype(float)
    partners = np.zeros(len(liking), int)
    for _ in range(len(liking)):
        row, column = np.unravel_index(unpaired.argmax(), unpaired.shape)
        partners[row] = column
        unpaired[row] = -np.inf
        unpaired[:, column] = -np.inf
    return partners


def variance_along(directions: FloatArray, covariance: FloatArray) -> FloatArray:
    """Return the variance along each direction.

    Parameters
    ----------
    directions : (n, n_features) array, whose rows have a length of 1
    covariance : (n_features, n_features) array

    Returns
    -------
    (n,) array
    """
    return (directions @ covariance * directions).sum(axis=1)


def compare_components(
    components: FloatArray, covariance: FloatArray, corrected: FloatArray
) -> tuple[FloatArray, FloatArray]:
    """Return how far each component stands once the weights are corrected for a nuisance.

    Parameters
    ----------
    components : (n_components, n_features) array
        The first principal axes of ``covariance``.
    covariance, corrected : (n_features, n_features) arrays
        Of the weights before and after the correction, on one scale.

    Returns
    -------
    r : (n_components,) array
        The absolute correlation, over features, with its partner among the corrected components.
    kept : (n_components,) array
        The share of the weights' variance along it that the correction leaves. A component can
        keep its direction and lose nearly all its strength.
    """
    n_components = len(components)
    corrected_components = principal_axes(corrected, n_components)
    products = zscore(components.T).T @ zscore(corrected_components.T)
    likeness = np.abs(np.nan_to_num(products)) / len(covariance)
    r = likeness[np.arange(n_components), stable_marriage(likeness)]
    before = variance_along(components, covariance)
    after = variance_along(components, corrected)
    return r, after / np.maximum(before, 1e-300)


def stands(r: FloatArray, kept: FloatArray) -> BoolArray:
    """Return which components keep their direction, and half of their variance or more.

    Parameters
    ----------
    r, kept : (n_components,) arrays, from ``compare_components``

    Returns
    -------
    (n_components,) bool array
    """
    return (r >= _SAME_DIRECTION) & (kept >= _ENOUGH_KEPT)


def varimax(components: FloatArray) -> FloatArray:
    """Return the components rotated among themselves, so that each loads on few features.

    Parameters
    ----------
    components : (n_components, n_features) array, with orthonormal rows

    Returns
    -------
    (n_components, n_features) array
        Each row has the place and the sign of the original that it is most like.
    """
    from statsmodels.multivariate.factor_rotation import rotate_factors  # Slow to import.

    if len(components) < 2:
        return components
    # The search stops at a fixed size of gradient, which suits loadings near 1.
    scale = np.sqrt(components.shape[1])
    loadings, _ = rotate_factors(components.T * scale, "varimax")
    rotated = loadings.T / scale
    rotated = rotated[stable_marriage(np.abs(components @ rotated.T))]
    signs = np.where((rotated * components).sum(axis=1) < 0, -1, 1)
    return rotated * signs[:, None]


def to_colours(places: FloatArray) -> FloatArray:
    """Return a colour for each place on three components. Zero is grey, and 3 SD is the limit.

    Parameters
    ----------
    places : (n, 3) array

    Returns
    -------
    (n, 3) array
        Red, green and blue, from 0 to 1.
    """
    spread = np.sqrt(finite_mean(places**2))
    return (0.5 + places / np.maximum(6 * spread, 1e-30)).clip(0, 1)
