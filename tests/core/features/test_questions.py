"""Tests over all levels, along curves, against a fold change and against zero."""

from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from scipy import stats

import hdmc_core as hd
from hdmc_core._features.terms.patterns import higher_levels
from tests.support import one
from tests.tasks.cases import CASES

LIMMA = pd.read_csv(Path(__file__).with_name("limma_questions.csv"), index_col="feature")


def read(case, name):
    x = pd.read_csv(CASES / case / name, sep="\t", index_col=0).T
    return x, pd.read_csv(CASES / case / "samples.csv", index_col=0).iloc[:, 0]


def noise(n, p, seed=0):
    return np.random.default_rng(seed).standard_normal((n, p))


@pytest.mark.parametrize("test", ["groups", "curve", "zero"])
def test_p_values_are_limmas(test):
    """They differ by the groups' estimated spreads, and by the knots of the prior's trend.

    A variance too wild for the prior is hardly shrunk here, which limma does only if asked.
    """
    if test == "zero":
        x, design = read("ratios-against-zero", "log2_ratios.tsv")[0], {"against_zero": True}
    elif test == "curve":
        x, age = read("curved-trend", "expression.tsv.gz")
        design = {"trend": age, "spline": 3}
    else:
        x, groups = read("fold-change-threshold", "expression.tsv.gz")
        design = {"groups": groups[x.index] + np.tile(["1", "0"], 8)}
    ours = hd.feature_tests(hd.summarize(x, **design), x).set_index("feature")["p_value"]
    theirs = LIMMA.query("test == @test")["p_value"]
    usual = x.var().drop(x.var().idxmax()).index if test == "zero" else theirs.index
    np.testing.assert_allclose(np.log10(ours[usual]), np.log10(theirs[usual]), 0.05, 0.05)


def test_the_fold_test_is_limmas_treat():
    x, groups = read("fold-change-threshold", "expression.tsv.gz")
    theirs = LIMMA.query("test == 'fold'")["p_value"]
    table = hd.feature_effects(hd.summarize(x, groups), x, min_fold=2, resamples=19)
    ours = table.set_index("feature")["fold_q_value"][theirs.index]
    expected = stats.false_discovery_control(theirs)
    np.testing.assert_allclose(np.log10(ours), np.log10(expected), 0.05, 0.1)


def test_the_fold_test_counts_both_tails():
    """With a threshold that is small beside the error, the far tail adds to the p-value."""
    x, groups = noise(12, 1) * 4, np.repeat([0, 1], 6)
    x[6:] += 2
    row = hd.feature_effects(hd.summarize(x, groups), x, min_fold=2, resamples=19).iloc[0]
    welch = stats.ttest_ind(x[6:, 0], x[:6, 0], equal_var=False)
    size = abs(x[6:].mean() - x[:6].mean())
    at_threshold = stats.t(welch.df, loc=1, scale=size / abs(welch.statistic))
    assert row["fold_q_value"] == pytest.approx(at_threshold.sf(size) + at_threshold.cdf(-size))


def test_equivalence_is_two_one_sided_t_tests():
    x, groups = noise(12, 1) * 0.4, np.repeat([0, 1], 6)
    row = hd.feature_effects(hd.summarize(x, groups), x, min_fold=2, resamples=19).iloc[0]
    sides = [
        stats.ttest_ind(x[6:, 0] + shift, x[:6, 0], equal_var=False, alternative=side).pvalue
        for shift, side in ((1, "greater"), (-1, "less"))
    ]
    assert row["equivalence_q_value"] == pytest.approx(max(sides))


def test_a_fold_change_is_the_same_on_any_known_scale():
    rng, groups = np.random.default_rng(0), np.repeat([0, 1], 8)
    folds = np.repeat([4, 1.7, 1], [20, 20, 160]) ** groups[:, None]
    raw = rng.poisson(3000 * folds * rng.lognormal(0, 0.05, folds.shape))
    for settings in ({"kind": "counts"}, {"kind": "clr"}, {"kind": "counts", "scale": True}):
        preparation = hd.Preparation(**settings)
        x = preparation.fit_transform(raw, groups)
        table = hd.feature_effects(
            hd.summarize(x, groups), x, min_fold=2, preparation=preparation, resamples=19
        )
        assert table.query("fold_q_value <= 0.05")["feature"].tolist() == list(range(20))
        assert table.query("equivalence_q_value <= 0.05")["feature"].tolist() == [*range(20, 200)]


def test_a_spline_of_one_feature_is_the_f_test_of_patsys():
    age = np.linspace(20, 80, 30)
    data = pd.DataFrame({"y": noise(30, 1)[:, 0] + np.sin(age / 9), "age": age})
    table = hd.term_test(hd.summarize(data[["y"]], trend=age, spline=3), resamples=9999)
    curve = smf.ols("y ~ cr(age, df=3, constraints='center')", data).fit()
    # The noise is weighted by leverage, so the ratio is near F and not equal to it.
    assert one(table, method="resampling").statistic == pytest.approx(curve.fvalue, rel=0.2)
    summary = hd.summarize(data[["y"]], trend=age, spline=3)
    heights = curve.predict(pd.DataFrame({"age": [20, 40, 60, 80]})).to_numpy()
    rows = hd.term_effects(summary, data[["y"]], resamples=19)
    np.testing.assert_allclose(rows["difference"], heights[1:] - heights[0], atol=1e-9)
    assert rows["contrast"].tolist() == [f"trend {at} vs 20" for at in (40, 60, 80)]


def found(table, term):
    return set(table.query("term == @term and q_value <= 0.05")["feature"])


@pytest.mark.parametrize("has_subjects", [False, True])
def test_curves_that_differ_between_groups_are_found(has_subjects):
    subject, week = np.repeat(np.arange(12), 5), np.tile([0, 1, 2, 4, 8], 12)
    arm, x = subject // 6, noise(60, 300)
    if has_subjects:
        x += 3 * noise(12, 300, 1)[subject]
    x[:, :20] += 4 * (arm * np.isin(week, [1, 2]))[:, None]
    summary = hd.summarize(x, arm, trend=week, spline=3, subject=subject if has_subjects else None)
    features = found(hd.feature_tests(summary, x), "group:trend")
    assert len(features & set(range(20))) >= 17 and len(features - set(range(20))) <= 3
    assert one(hd.term_test(summary, resamples=99), term="group:trend", primary=True).p_value < 0.02


def test_a_factor_of_three_visits_is_tested_within_subjects():
    subject, visit = np.repeat(np.arange(12), 3), np.tile(["a", "b", "c"], 12)
    x = noise(36, 300) + 5 * noise(12, 300, 1)[subject]
    x[visit == "b", :20] -= 3
    table = hd.feature_tests(hd.summarize(x, subject // 6, subject=subject, factor=visit), x)
    assert set(range(20)) <= found(table, "factor") and len(found(table, "factor")) <= 23
    assert set(table.query("term == 'factor' and feature < 20")["pattern"]) == {"lower in b"}
    null = table.query("term in ['group:factor', 'group within factor']").groupby("term")
    assert null["p_value"].apply(lambda p: 0.01 < (p <= 0.05).mean() < 0.09).tolist() == [True] * 2


def test_a_small_and_variable_group_gives_uniform_p_values():
    groups = np.repeat([0, 1, 2], [4, 12, 12])
    x = noise(28, 4000) * np.where(groups, 1, 3)[:, None]
    p_values = hd.feature_tests(hd.summarize(x, groups), x)["p_value"]
    assert stats.kstest(p_values, "uniform").pvalue > 0.01


def test_placeholders_are_left_out_of_the_test_over_all_groups():
    rng, groups = np.random.default_rng(1), np.repeat([0, 1, 2], 6)
    raw = np.where(rng.random((18, 3000)) < 0.2, np.nan, noise(18, 3000))
    preparation = hd.Preparation(kind="none")
    x = preparation.fit_transform(raw, groups)
    table = hd.feature_tests(hd.summarize(x, groups), x, preparation=preparation)
    assert 0.03 < (table["p_value"] <= 0.05).mean() < 0.06


def test_the_pattern_is_the_best_of_all_splits():
    for profile in noise(20, 5):
        splits = [np.array(s) for s in product([False, True], repeat=5) if 0 < sum(s) < 5]
        left = [sum(profile[side].var() * side.sum() for side in (s, ~s)) for s in splits]
        best = splits[int(np.argmin(left))]
        best = best if profile[best].mean() > profile.mean() else ~best
        assert (higher_levels(profile[:, None])[:, 0] == best).all()


def test_against_zero_is_the_one_sample_t_test_of_the_subjects_means():
    x, subject = noise(14, 3) + 0.7, np.repeat(np.arange(6), [2, 2, 2, 2, 3, 3])
    summary = hd.summarize(x, against_zero=True, subject=subject)
    expected = stats.ttest_1samp(pd.DataFrame(x).groupby(subject).mean(), 0)
    np.testing.assert_allclose(hd.feature_tests(summary, x)["p_value"], expected.pvalue)
    rows = hd.term_effects(summary, x, resamples=19)
    np.testing.assert_allclose(rows["statistic"], expected.statistic)


def test_against_zero_keeps_its_level_with_gaps_and_a_covariate():
    p_values = []
    for seed in range(60):
        raw, age = noise(8, 100, seed), np.arange(8.0) + 50
        raw[np.random.default_rng(seed).random(raw.shape) < 0.25] = np.nan
        design = {"against_zero": True, "covariates": age if seed % 2 else None}
        x = hd.Preparation(kind="none").fit_transform(raw, **design)
        table = hd.term_test(hd.summarize(x, **design), resamples=99)
        p_values.append(one(table, primary=True).p_value)
    assert stats.kstest(p_values, "uniform").pvalue > 0.01


def test_a_shift_of_every_ratio_is_cautioned_against():
    x = noise(6, 500) + 0.5
    assert f"around {x.mean():.2g}" in hd.summarize(x, against_zero=True).notes[0].message
    assert not hd.summarize(noise(6, 500), against_zero=True).notes


def test_a_sample_that_sets_the_end_of_a_curve_is_named():
    age = np.append(np.linspace(20, 50, 19), 90)
    assert (
        "'19' has high leverage"
        in hd.summarize(noise(20, 30), trend=age, spline=3).notes[0].message
    )
    assert not hd.summarize(noise(15, 30), trend=np.arange(15) // 3, spline=3).notes


@pytest.mark.parametrize(
    ("size", "deviation", "shift", "is_warned"),
    [(10, 2, 20, True), (10, 1, 20, False), (20, 2, 20, False), (10, 2, 0, False)],
)
def test_a_list_of_curves_is_doubted_if_a_small_group_is_variable(
    size, deviation, shift, is_warned
):
    groups = np.repeat([0, 1], [size, 25])
    age = np.concatenate([np.linspace(20, 80, size), np.linspace(20, 80, 25)])
    x = noise(size + 25, 500) * np.where(groups, 1, deviation)[:, None]
    x[:, :20] += shift * (groups * np.sin(age / 10))[:, None]
    notes = hd.feature_tests(hd.summarize(x, groups, trend=age, spline=3), x).attrs["notes"]
    assert [note.code for note in notes] == ["variable-curve"] * is_warned


def test_a_straight_line_that_suffices_gets_no_advice():
    age = np.linspace(20, 80, 30)
    x = noise(30, 500) + np.outer(age / 10, np.arange(500) < 100)
    assert not hd.feature_tests(hd.summarize(x, trend=age), x).attrs["notes"]


@pytest.mark.parametrize(
    ("design", "words"),
    [
        ({"groups": [0, 1] * 6, "spline": 3}, "curve along"),
        ({"trend": [0, 1, 2] * 4, "spline": 3}, "Give at most 2"),
        ({"groups": [0, 1] * 6, "against_zero": True}, "tests one group"),
        (
            {"trend": [0, 9, 1, 8, 2, 7] * 2, "subject": np.arange(12) // 2, "spline": 2},
            "most subjects at 3 different times",
        ),
    ],
)
def test_a_question_that_cannot_be_answered_is_refused(design, words):
    with pytest.raises(hd.InputError, match=words):
        hd.summarize(noise(12, 30), **design)
