"""The resampled null against explicit relabellings and rotations, and against theory."""

from itertools import combinations, product

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from statsmodels.stats.multitest import multipletests

import hdmc_core as hd
from hdmc_core._design.hypotheses import (
    global_hypothesis,
)
from hdmc_core._design.reduction import reduce_to_units
from hdmc_core._design.relabelling import random_relabellings
from hdmc_core._resampling.matched_rotation import MatchedRotation, Replicates
from hdmc_core._resampling.matching_rule import residual_scatter
from hdmc_core._resampling.permutation import Permutation
from hdmc_core._resampling.plan import Plan
from hdmc_core._resampling.schemes import null_of
from tests.support import brute_ratio, notes_of, one, simulated

approx = pytest.approx


def global_model(moments):
    return reduce_to_units(moments, global_hypothesis(moments)).model


def test_enumerated_p_value_is_the_share_of_all_relabellings():
    x, groups = simulated((4, 7), 25, shift=0.35)
    ratios = [
        brute_ratio(x, np.isin(np.arange(11), chosen)) for chosen in combinations(range(11), 4)
    ]
    row = one(hd.pairwise(hd.summarize(x, groups)), method="resampling")
    assert (row.scheme, row.resamples, row.p_floor) == ("enumeration", 330, 1 / 330)
    assert row.p_value == approx(np.mean(np.array(ratios) >= ratios[0] - 1e-9))
    assert 1 / 330 < row.p_value < 1


def test_paired_design_enumerates_sign_flips():
    x, groups = simulated((9, 9), 12, shift=0.3)
    differences = x[9:] - x[:9]
    signs = np.array(list(product((1, -1), repeat=9)))
    sums = ((signs @ differences) ** 2).sum(axis=1)
    row = one(hd.pairwise(hd.summarize(x, groups, block=np.tile(range(9), 2))), primary=True)
    assert (row.scheme, row.resamples) == ("enumeration", 256)
    assert row.p_value == approx(np.mean(sums >= sums[0] - 1e-9))


@pytest.mark.parametrize(
    ("sizes", "p", "blocked"),
    [
        ((30, 45, 20), 200, False),
        ((30, 45, 20), 4, True),
        ((9, 5), 30, True),
        ((3, 4) * 11, 90, False),
        ((3, 4) * 11, 5, False),
    ],
)
def test_batched_draws_equal_the_ratio_of_the_relabelled_data(sizes, p, blocked):
    x, groups = simulated(sizes, p)
    block = np.arange(len(x)) % 3 == 0 if blocked else None
    moments = hd.summarize(x, groups, block=block)._moments
    model = global_model(moments)
    permuted = Permutation(model, model.geometry(moments), Plan.make(None, 0))
    index = model.relabellings.random(60, np.random.default_rng(0))
    nuisance = block[moments.order] if blocked else None
    expected = np.array([brute_ratio(x[moments.order], moments.codes[i], nuisance) for i in index])
    draws = permuted.relabelled(index)
    assert draws.signal / draws.noise == approx(expected)
    for observed in expected[:5]:  # each is an exact tie, which single precision must not lose
        assert permuted.count_reaching(index, observed) == (expected >= observed).sum()


def test_relabellings_are_uniform_and_stay_within_strata():
    strata = np.array([1, 0, 1, 0, 1])
    index = random_relabellings(strata, 6000, np.random.default_rng(0))
    assert (strata[index] == strata).all()
    counts = np.unique(index, axis=0, return_counts=True)[1]
    assert len(counts) == 12
    assert stats.chisquare(counts).pvalue > 0.01


@pytest.mark.parametrize("sizes", [(3, 3), (3, 6), (5, 45), (4, 20, 24)])
def test_rotation_null_equals_that_of_explicit_rotations(sizes):
    x, groups = simulated(sizes, 60)
    x[:, 0] *= 6
    age = np.random.default_rng(1).standard_normal(len(x))
    nuisance = np.linalg.qr(np.column_stack([np.ones(len(x)), age]), mode="complete")[0]
    free = nuisance[:, 2:]
    turns = stats.ortho_group.rvs(len(x) - 2, 1500, random_state=2)
    expected = [brute_ratio(free @ turn @ free.T @ x, groups, age) for turn in turns]
    moments = hd.summarize(x, groups, covariates=age)._moments
    null = null_of(moments, global_model(moments), Plan.make(None, 0))
    assert null.name == "rotation"
    assert stats.ks_2samp(null.sample(20_000), expected).pvalue > 0.01


def test_rotation_of_one_feature_is_students_t_test():
    x, groups = simulated((3, 3), 1, shift=2)
    row = one(hd.pairwise(hd.summarize(x, groups), resamples=99_999), primary=True)
    assert row.scheme == "rotation"
    assert row.p_value == approx(stats.ttest_ind(x[:3], x[3:]).pvalue[0], abs=0.004)


@pytest.mark.parametrize(("sizes", "with_age"), [((3, 7), False), ((9, 12, 10), True)])
def test_replicates_are_independent_of_the_effect_and_share_its_covariance(sizes, with_age):
    x, groups = simulated(sizes, 60)
    age = np.random.default_rng(1).standard_normal(len(x)) if with_age else None
    model = global_model(hd.summarize(x, groups, covariates=age)._moments)
    replicates = Replicates(model)
    assert replicates.count == (3 if with_age else 2)
    for weights in replicates.weights(np.random.default_rng(0)):
        assert np.einsum("if,iaj->faj", model.fitted, weights[..., 1:]) == approx(0, abs=1e-12)
        # Covariances of weighted sums are these products, each times its own group's Σ.
        for g in range(len(sizes)):
            own, effect = weights[model.codes == g], model.effect[model.codes == g]
            expected = np.einsum("ab,jl->ajbl", effect.T @ effect, np.eye(1 + replicates.count))
            assert np.einsum("iaj,ibl->ajbl", own, own) == approx(expected, abs=1e-12)


def test_matched_rotation_against_a_constant_group_is_the_one_sample_t_test():
    values = np.array([2.0, 3.1, 0.4, 1.7, -0.6])
    x = np.concatenate([np.zeros(5), values])[:, None]
    moments = hd.summarize(x, np.repeat([0, 1], 5))._moments
    model = global_model(moments)
    geometry = model.geometry(moments)
    test = MatchedRotation(model, geometry, Plan.make(99_999, 0)).test(
        model.ratio(moments, geometry)
    )
    assert test.p_value == approx(stats.ttest_1samp(values, 0).pvalue, abs=0.004)


def test_unequal_spreads_keep_the_level_and_the_power_of_rotation():
    rng, groups = np.random.default_rng(0), np.repeat([0, 1], 5)

    def verdicts(spread, shift, studies):
        data = rng.standard_normal((studies, 10, 500)) * np.repeat([spread, 1], 5)[:, None]
        summaries = (hd.summarize(x + shift * groups[:, None], groups) for x in data)
        return pd.concat(hd.manova(s, resamples=199, rng=rng).query("primary") for s in summaries)

    assert 0.01 <= (verdicts(2, 0, 300)["p_value"] <= 0.05).mean() <= 0.065
    assert (verdicts(2, 0.7, 20)["p_value"] <= 0.05).all()
    assert (verdicts(1, 0.7, 20)["scheme"] == "rotation").mean() >= 0.8


def test_a_small_group_with_dominant_directions_keeps_the_level_that_v1_loses():
    rng, groups = np.random.default_rng(0), np.repeat([0, 1], [10, 30])
    scales = np.ones((2, 200))
    scales[0, :4] = 7

    def rejections(shift):
        x = rng.standard_normal((40, 200)) * scales[groups] + shift * groups[:, None]
        summary = hd.summarize(x, groups)
        tables = (hd.manova(summary, resamples=199, rng=rng, schemes=s) for s in ("auto", "v1"))
        return [one(table, primary=True).p_value <= 0.05 for table in tables]

    auto, v1 = np.mean([rejections(0) for _ in range(300)], axis=0)
    assert auto <= 0.075 and v1 > 0.1
    assert rejections(2) == [True, True]


def test_the_residual_scatter_is_that_of_an_explicit_regression():
    x, groups = simulated((4, 7, 6), 30)
    age = np.random.default_rng(1).standard_normal(17)
    members = groups[:, None] == np.unique(groups)
    design = np.column_stack([members, age])
    maker = np.eye(17) - design @ np.linalg.pinv(design)
    entries = (maker @ x @ x.T @ maker).ravel()
    forms = np.column_stack([(maker * own @ maker).ravel() for own in members.T])
    uneven, rest = (np.linalg.lstsq(f, entries)[1][0] for f in (maker.reshape(-1, 1), forms))
    moments = hd.summarize(x, groups, covariates=age)._moments
    model = global_model(moments)
    expected = (entries @ entries - uneven, uneven - rest, rest)
    assert residual_scatter(model, model.geometry(moments)) == approx(expected)


def test_a_pair_is_resampled_from_its_own_groups_only():
    x, groups = simulated((9, 9, 9), 40)
    wild = np.where((groups == "C")[:, None], 50 * x, x)
    before, after = (hd.pairwise(hd.summarize(data, groups)).iloc[0] for data in (x, wild))
    assert after.statistic == approx(before.statistic)
    assert after.p_value == approx(before.p_value, abs=0.025)


def test_many_comparisons_get_more_draws_where_p_is_small():
    x, groups = simulated((12,) * 12, 10)
    x[groups == "A"] += 9
    table = hd.pairwise(hd.summarize(x, groups)).query("primary")
    assert set(table.query("reference == 'A'")["resamples"]) == {13_199}
    assert set(table.query("p_value > 0.01")["resamples"]) == {9999}


def test_too_few_resamples_to_reject_is_said(tumours):
    assert "nothing can be rejected" in notes_of(hd.pairwise(tumours, resamples=19))


def test_adjustment_is_holms_and_a_control_is_the_reference():
    x, groups = simulated((6, 7, 8, 9), 30, shift=0.3)
    table = hd.pairwise(hd.summarize(x, groups), control="C", resamples=499)
    assert set(table["reference"]) == {"C"}
    assert table["primary"].sum() == 3
    for _, rows in table.groupby("method"):
        reject, adjusted = multipletests(rows["p_value"], method="holm")[:2]
        assert rows["p_adjusted"].tolist() == approx(adjusted.tolist())
        assert rows["reject"].tolist() == reject.tolist()


def test_identical_samples_in_different_blocks_do_not_make_the_order_matter():
    x, groups = simulated((12, 12), 30)
    x[:12], block = x[12:].mean(axis=0) + 0.55, np.tile(np.repeat([0, 1, 2], [6, 4, 2]), 2)
    forwards, backwards = (
        hd.manova(hd.summarize(x[::step], groups[::step], block=block[::step]))["p_value"][0]
        for step in (1, -1)
    )
    assert 0.01 < forwards == backwards < 0.9


def test_seeds_matter_and_repeat():
    summary = hd.summarize(*simulated((12, 12), 30))
    p = [hd.manova(summary, rng=seed)["p_value"][0] for seed in (1, 1, 2)]
    assert p[0] == p[1] != p[2]


def test_gene_sets_get_the_scheme_and_the_power_of_pairs():
    rng, groups = np.random.default_rng(0), np.repeat([0, 1], 5)
    x = rng.standard_normal((10, 300)) * np.repeat([2, 1], 5)[:, None] + 0.55 * groups[:, None]
    summary = hd.summarize(x, groups)
    pair = one(hd.pairwise(summary), primary=True)
    sets = hd.gene_set_test(summary, x, {"all": range(300), "few": range(3)})
    assert set(sets["scheme"]) == {pair.scheme} == {"matched_rotation"}
    assert one(sets, gene_set="all").p_value == approx(pair.p_value, abs=0.002)
    assert pair.p_value < 0.05


def test_calibrate_measures_the_global_test_that_the_study_gets():
    """Three groups of 3 have enough relabellings for one test, but not for a family of three."""
    rng, groups = np.random.default_rng(0), np.repeat([0, 1, 2], 3)

    def study():
        return hd.summarize(
            rng.standard_normal((9, 200)) * np.repeat([3, 1, 1], 3)[:, None], groups
        )

    rate = np.mean([hd.manova(study(), rng=rng)["p_value"][0] <= 0.05 for _ in range(500)])
    measured = one(hd.calibrate(study(), draws=500), test="global", primary=True)
    assert measured.rate == approx(rate, abs=0.04)


def test_auto_means_the_newest_rules():
    """Of the three, only the newest draws less in a large study."""
    x = np.random.default_rng(0).normal(size=(1000, 2))
    summary = hd.summarize(x, np.repeat([0, 1], 500))
    draws = {
        schemes: hd.manova(summary, schemes=schemes).query("primary")["resamples"].item()
        for schemes in ("v1", "v2", "v3", "auto")
    }
    assert draws["v1"] == draws["v2"] == 9999 and draws["v3"] == draws["auto"] < 1000
