"""Rotations that share each group's products, against brute force and the Beta distribution."""

from itertools import combinations

import numpy as np
import pytest
from scipy import stats

import hdmc_core as hd
from hdmc_core._design.hypotheses import pair_comparisons
from hdmc_core._features.comparisons.family import FeatureTests
from hdmc_core._features.comparisons.rotated import GroupRotations
from hdmc_core._summary.slabs import slabs_of
from hdmc_core.blockwise import Fit, feature_plan, moments_of

SIZES = (20, 26, 33, 22)


def rotations_of(sizes, p=600, draws=999, moderation="auto", adjusted=False):
    rng, groups = np.random.default_rng(0), np.repeat(np.arange(len(sizes)), sizes)
    x = rng.normal(size=(len(groups), p)) * (1 + groups[:, None]) + 5 * groups[:, None]
    design = {"covariates": rng.normal(size=len(groups))} if adjusted else {}
    moments = moments_of(hd.summarize(x, groups, **design))
    pairs, plan = pair_comparisons(moments, None), feature_plan(draws, 0, 0.05)
    tests = FeatureTests(Fit(moments, slabs_of(x, moments), moderation), pairs, plan)
    return tests.rotations, x, groups


def test_the_largest_cosines_are_those_of_brute_force():
    rotations, x, groups = rotations_of(SIZES)
    x[groups < 2, 3] = 7  # it has no residual in the first pair
    found = rotations.largest_cosines(x)
    for pair, use, cosines in zip(combinations(range(4), 2), rotations.uses, found, strict=True):
        residuals = np.vstack([x[groups == g] - x[groups == g].mean(axis=0) for g in pair])
        residuals = residuals[:, residuals.any(axis=0)]
        directions = np.hstack([rotations._draws[g][use[g]] for g in pair])
        lengths = np.outer(np.linalg.norm(directions, axis=1), np.linalg.norm(residuals, axis=0))
        np.testing.assert_allclose(cosines, np.abs(directions @ residuals / lengths).max(axis=1))


def test_one_features_cosines_are_beta_and_independent_between_comparisons():
    rotations, x, _ = rotations_of(SIZES, p=30, draws=20_000)
    squares = rotations.largest_cosines(x[:, :1]) ** 2
    for (a, b), own in zip(combinations(SIZES, 2), squares, strict=True):
        assert stats.kstest(own, stats.beta(0.5, (a + b - 3) / 2).cdf).pvalue > 0.001
    # Four standard errors of a correlation
    assert np.abs(np.corrcoef(squares) - np.eye(6)).max() < 4 / np.sqrt(20_000)


@pytest.mark.parametrize(
    "setting",
    [
        {"sizes": (20, 20, 19)},
        {"sizes": (20, 20, 60)},
        {"sizes": (30, 30)},
        {"sizes": SIZES, "adjusted": True},
        {"sizes": SIZES, "moderation": "none"},
    ],
)
def test_other_designs_share_nothing(setting):
    assert not isinstance(rotations_of(**setting, p=30)[0], GroupRotations)
