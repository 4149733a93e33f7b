import numpy as np
import pytest

import hdmc_core as hd
from hdmc_core._quality.swaps import RIDGE_PENALTY_SHARE, Ridge
from hdmc_core._summary.slabs import InMemory
from hdmc_core._util.linalg import orthonormal
from hdmc_core.blockwise import flag_samples, moments_of


def drawn(*effects, seed=0):
    """Noise, plus for each (codes, size) a random shift of that size for each code."""
    rng = np.random.default_rng(seed)
    x = rng.standard_normal((len(effects[0][0]), 300))
    for codes, size in effects:
        x += size * rng.standard_normal((codes.max() + 1, 300))[codes]
    return x


def flagged(x, groups, **design):
    moments = moments_of(hd.summarize(x, groups, **design))
    detected = np.count_nonzero(x, axis=1)
    table = flag_samples(moments, InMemory(x, np.arange(len(x))), detected, (), "auto")
    return table["resembles"][table["flag"] == "mislabelled"].to_dict()


def exchanged(x, first, second):
    x = x.copy()
    x[first + second] = x[second + first]
    return x


def test_two_swapped_samples_are_named_with_their_true_groups():
    groups = np.tile([0, 1, 2], 5)
    x = drawn((groups, 1))
    assert flagged(x, groups) == {}
    assert flagged(exchanged(x, [0], [5]), groups) == {0: "2", 5: "0"}


def test_one_wrong_label_is_named():
    truth = np.repeat([0, 1], [5, 20])
    assert flagged(drawn((truth, 1)), np.where(np.arange(25) == 9, 0, truth)) == {9: "1"}


@pytest.mark.parametrize("role", ["block", "subject"])
def test_a_swap_within_a_pair_is_found_under_large_pair_effects(role):
    groups, pairs = np.tile([0, 1], 8), np.repeat(np.arange(8), 2)
    x = drawn((groups, 1), (pairs, 5))
    assert flagged(x, groups, **{role: pairs}) == {}
    assert flagged(exchanged(x, [2], [3]), groups, **{role: pairs}) == {2: "1", 3: "0"}


def test_whole_subjects_in_the_wrong_groups_are_named():
    groups, mice = np.repeat([0, 1], 16), np.repeat(np.arange(16), 2)
    x = exchanged(drawn((groups, 1.5), (mice, 1)), [0, 1], [16, 17])
    assert flagged(x, groups, subject=mice) == {0: "1", 1: "1", 16: "0", 17: "0"}


def test_a_sample_is_compared_with_the_cells_of_a_second_factor():
    cells = np.repeat(np.arange(4), 6)
    x = exchanged(drawn((cells, 1)), [0], [12])
    assert flagged(x, cells // 2, factor=cells % 2) == {0: "1, 0", 12: "0, 0"}


def test_overlapping_groups_have_no_mislabelled_samples():
    groups = np.repeat([0, 1], 300)
    x = np.random.default_rng(0).standard_normal((600, 3)) + 2 * groups[:, None]
    assert flagged(x, groups) == {}


def test_left_out_predictions_equal_refitting():
    rng = np.random.default_rng(0)
    nuisance = orthonormal(np.column_stack([np.ones(12), rng.standard_normal(12)]))
    x = rng.standard_normal((12, 20))
    x -= nuisance @ (nuisance.T @ x)
    y, units = np.repeat([1.0, -1.0], 6), np.arange(12) // 2
    design = np.hstack([nuisance, x])
    penalty = np.diag([0, 0, *[RIDGE_PENALTY_SHARE * (x**2).sum() / 12] * 20])
    ridge = Ridge(x, nuisance, units)
    predicted = ridge.left_out(y, ridge.smoother)
    for unit in range(6):
        rest = design[units != unit]
        beta = np.linalg.solve(rest.T @ rest + penalty, rest.T @ y[units != unit])
        assert predicted[units == unit] == pytest.approx(design[units == unit] @ beta)
