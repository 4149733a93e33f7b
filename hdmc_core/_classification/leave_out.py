"""Exact cross-validation of the distance rule, from the Gram matrix, leaving out whole subjects.

The rule is trained on units, each the mean of one subject's samples in one group. Without stated
subjects each sample is its own, and this is leave-one-out.
"""

import numpy as np

from hdmc_core._classification.score import distance_score
from hdmc_core._summary.moments import Moments
from hdmc_core._util import Array, indicators


def _dot_own_units(moments: Moments, subjects: Array, in_group: Array) -> Array:
    """Samples × groups: each sample's inner product with its subject's unit in that group."""
    dots = moments.geometry.diagonal()[:, None] * in_group
    for subject in np.flatnonzero(np.bincount(subjects) > 1):
        rows = np.flatnonzero(subjects == subject)
        members = in_group[rows]
        dots[rows] = moments.geometry.take(rows).times(members / np.maximum(members.sum(0), 1))
    return dots


def left_out_scores(moments: Moments) -> Array:
    """Samples × groups: each sample's scores by the rule that never saw its subject."""
    subjects, codes, n = moments.subjects, moments.codes, moments.subject_counts
    in_group = indicators(codes)
    counts = np.zeros((subjects.max() + 1, moments.k))
    np.add.at(counts, (subjects, codes), 1)
    in_unit = in_group / counts[subjects, codes][:, None]

    def of_units(values: Array) -> Array:
        """Subjects × groups: the mean, over a unit's samples, of their values for its group."""
        means = np.zeros_like(counts)
        np.add.at(means, subjects, in_unit * values)
        return means

    # With x a sample, y the unit that is left out and m the group's mean of units:
    x_dot_m = moments.geometry.times(in_unit / n)
    x_dot_y = _dot_own_units(moments, subjects, in_group)
    y_dot_m, y_dot_y = of_units(x_dot_m), of_units(x_dot_y)
    m_dot_m = y_dot_m.sum(axis=0) / n
    has_unit = counts > 0
    residuals = (y_dot_y - 2 * y_dot_m + m_dot_m) * has_unit
    scatter = residuals.sum(axis=0)

    left = n - has_unit
    left_scatter = scatter - n / left * residuals
    # One remaining unit has no spread, so a group of two borrows that of the others.
    borrowed = (scatter.sum() - scatter) / ((n - 1).sum() - (n - 1))
    spread = np.where(left > 1, left_scatter / np.maximum(left - 1, 1), borrowed)
    mean_square = (n**2 * m_dot_m - 2 * n * y_dot_m + y_dot_y) / left**2
    x_dot_mean = (n * x_dot_m - x_dot_y) / left[subjects]
    scores = moments.geometry.diagonal()[:, None] - 2 * x_dot_mean
    return scores + distance_score(mean_square, spread, left)[subjects]
