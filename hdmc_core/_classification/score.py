"""The distance classifier's score, for the estimator, its error rates and new batches alike.

A sample x scores ‖x − x̄_g‖² − tr S_g/n_g for group g, and goes to the group of least score.
Both terms are sums over features, so the scores of slabs of features add up.

From Aoshima and Yata, "A distance-based, misclassification rate adjusted classifier for
multiclass, high-dimensional data".
"""

from typing import NamedTuple

import numpy as np

from hdmc_core._util import Array, row_dots


def distance_score(squared_distance: Array, spread: Array, size: Array) -> Array:
    """Correct a squared distance from a group's mean for the noise in that mean.

    From ‖x − x̄_g‖² for an x that took no part in the mean, tr S_g and n_g, this estimates
    ‖x − μ_g‖². It is unbiased if the samples are independent, and so can be negative.
    """
    return squared_distance - spread / size


def group_moments(x: Array, codes: Array) -> tuple[Array, Array]:
    """Groups × features of means, and of variances. Every group has at least two samples."""
    means = np.empty((codes.max() + 1, x.shape[1]))
    variances = np.empty_like(means)
    for g in range(len(means)):
        members = x[codes == g]
        means[g] = members.mean(axis=0)
        variances[g] = members.var(axis=0, ddof=1)
    return means, variances


def score_samples(x: Array, means: Array, spreads: Array, sizes: Array) -> Array:
    """Samples × groups of `distance_score`. `spreads` are tr S_g over the features of `x`."""
    gaps = (x - mean for mean in means)
    squared_distances = np.column_stack([row_dots(gap, gap) for gap in gaps])
    return distance_score(squared_distances, spreads, sizes)


class Ranking(NamedTuple):
    """Each sample's two best groups, by number, and the difference between their scores."""

    best: Array
    runner_up: Array
    margin: Array


def rank_groups(scores: Array) -> Ranking:
    """Find the two least `scores` in each sample's row. A tie goes to the earlier group."""
    order = np.argsort(scores, axis=1, kind="stable")
    ranked = np.take_along_axis(scores, order, axis=1)
    return Ranking(order[:, 0], order[:, 1], ranked[:, 1] - ranked[:, 0])
