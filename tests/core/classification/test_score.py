"""The distance classifier's score, on numbers small enough to work out by hand."""

import numpy as np

from hdmc_core._classification.score import group_moments, rank_groups, score_samples


def test_a_score_is_the_squared_distance_less_the_noise_in_the_mean():
    means, variances = group_moments(np.array([[0], [2], [4], [8]]), np.array([0, 0, 1, 1]))
    assert (means.tolist(), variances.tolist()) == ([[1], [6]], [[2], [8]])
    scores = score_samples(np.array([[3.0]]), means, variances.sum(axis=1), np.array([2, 2]))
    assert scores.tolist() == [[2**2 - 2 / 2, 3**2 - 8 / 2]]


def test_groups_are_ranked_by_least_score_and_a_tie_goes_to_the_earlier():
    best, runner_up, margin = rank_groups(np.array([[5.0, 9.0, 3.0], [1.0, 1.0, 2.0]]))
    assert (best.tolist(), runner_up.tolist(), margin.tolist()) == ([2, 0], [0, 1], [2, 0])
