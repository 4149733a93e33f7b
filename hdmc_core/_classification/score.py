"""The distance classifier's score, for the estimator, its error rates and new batches alike.

A sample x scores ‖x − x̄_g‖² − tr S_g/n_g for group g, and goes to the group of least score.
Both terms are sums over features, so the scores of slabs of features add up.
"""

from typing import NamedTuple

import numpy as np

from hdmc_core._util.base import Array
from hdmc_core._util.linalg import row_dots


def distance_score(squared_distance: Array, spread: Array, size: Array) -> Array:
    """Correct a squared distance from a group's mean for the noise in that mean.

    Parameters
    ----------
    squared_distance : array
        ‖x − x̄_g‖², for an x that took no part in the mean.
    spread : array
        tr S_g, the sum of the features' variances in the group.
    size : array
        n_g. The three arguments are broadcast together.

    Returns
    -------
    array
        An unbiased estimate of ‖x − μ_g‖², if the samples are independent. It can be negative.

    References
    ----------
    Aoshima and Yata, "A distance-based, misclassification rate adjusted classifier for
    multiclass, high-dimensional data".

    Examples
    --------
    >>> distance_score(np.array([9.0, 9.0]), np.array([8.0, 8.0]), np.array([2, 8]))
    array([5., 8.])
    """
    return squared_distance - spread / size


def group_moments(x: Array, codes: Array) -> tuple[Array, Array]:
    """Compute each feature's mean and variance in each group.

    Parameters
    ----------
    x : array, samples × features
    codes : array of int
        Each sample's group, numbered from 0. Every group has at least two samples.

    Returns
    -------
    means, variances : array, groups × features

    Examples
    --------
    >>> means, variances = group_moments(np.array([[0], [2], [4], [8]]), np.array([0, 0, 1, 1]))
    >>> means.tolist(), variances.tolist()
    ([[1.0], [6.0]], [[2.0], [8.0]])
    """
    means = np.empty((codes.max() + 1, x.shape[1]))
    variances = np.empty_like(means)
    for g in range(len(means)):
        members = x[codes == g]
        means[g] = members.mean(axis=0)
        variances[g] = members.var(axis=0, ddof=1)
    return means, variances


def score_samples(x: Array, means: Array, spreads: Array, sizes: Array) -> Array:
    """Score new samples for every group, by `distance_score`.

    Parameters
    ----------
    x : array, samples × features
    means : array, groups × features
    spreads, sizes : array, one value per group
        tr S_g over the same features, and n_g.

    Returns
    -------
    array, samples × groups
        Lowest for the predicted group.

    Examples
    --------
    >>> means, spreads, sizes = np.array([[1.0], [6.0]]), np.array([2.0, 8.0]), np.array([2, 2])
    >>> score_samples(np.array([[3.0]]), means, spreads, sizes)
    array([[3., 5.]])
    """
    gaps = (x - mean for mean in means)
    squared_distances = np.column_stack([row_dots(gap, gap) for gap in gaps])
    return distance_score(squared_distances, spreads, sizes)


class Ranking(NamedTuple):
    """Each sample's two best groups, by number, and the difference between their scores."""

    best: Array
    runner_up: Array
    margin: Array


def rank_groups(scores: Array) -> Ranking:
    """Find each sample's two groups of least score. A tie goes to the earlier group.

    `scores` is samples × groups.

    Examples
    --------
    >>> rank_groups(np.array([[5.0, 9.0, 3.0]]))
    Ranking(best=array([2]), runner_up=array([0]), margin=array([2.]))
    """
    order = np.argsort(scores, axis=1, kind="stable")
    ranked = np.take_along_axis(scores, order, axis=1)
    return Ranking(order[:, 0], order[:, 1], ranked[:, 1] - ranked[:, 0])
