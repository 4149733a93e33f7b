"""Blocks, covariates, features, gene sets, calibration and power."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import stats

import hdmc_core as hd
from tests.support import brute_ratio, notes_of, one, simulated

approx = pytest.approx
BATCH = np.repeat([0, 1, 0, 1], [8, 2, 2, 8])


def test_adjusted_ratio_follows_its_definition_and_ignores_the_nuisance():
    x, groups = simulated((10, 10), 40, shift=0.3)
    age = np.random.default_rng(0).standard_normal(20)
    shifted = x + 30 * np.outer(BATCH, x[0]) + np.outer(age, x[1])
    summary = hd.summarize(shifted, groups, block=BATCH, covariates={"age": age})
    expected = brute_ratio(x, groups, np.column_stack([BATCH, age]))
    tables = hd.manova(summary), hd.pairwise(summary), hd.contrast_test(summary, "A - B")
    for table in tables:
        assert one(table).statistic == approx(expected)
        assert "cannot adjust for 'block', 'age'" in notes_of(table)
    assert "partly confounded" in summary.notes[0].message
    assert hd.intervals(summary).empty and len(hd.covariance_test(summary)) == 2


def test_adjusted_distance_is_unbiased_and_covered():
    rng, groups = np.random.default_rng(0), np.repeat([0, 1], 10)
    rows = pd.DataFrame(
        one(hd.distances(hd.summarize(x, groups, block=BATCH)), primary=True)
        for x in rng.standard_normal((400, 20, 50)) + (0.6 * groups + 5 * BATCH)[:, None]
    )
    assert rows["estimate"].mean() == approx(18, abs=1)
    assert rows["std_error"].mean() == approx(rows["estimate"].std(), rel=0.12)
    assert ((rows["lower"] <= 18) & (rows["upper"] >= 18)).mean() > 0.92


def test_groups_linked_only_through_a_third_can_be_compared():
    x, groups = simulated((4, 8, 4), 30, shift=3)
    table = hd.pairwise(hd.summarize(x, groups, block=np.repeat([0, 1], 8)))
    row = one(table, reference="A", target="C")
    assert row.scheme in ("rotation", "matched_rotation") and row.reject


def test_confounding_is_refused_with_a_cross_table():
    x, groups = simulated((4, 4), 10)
    with pytest.raises(hd.InputError, match=r"(?s)confounded with 'run'.*r1 +4 +0") as refusal:
        hd.summarize(x, groups, block=pd.Series(["r1"] * 4 + ["r2"] * 4, name="run"))
    assert "subject=" not in str(refusal.value)
    with pytest.raises(hd.InputError, match=r"give subject='mouse'\.$"):
        hd.summarize(x, groups, block=pd.Series(np.arange(8) // 2, name="mouse"))


def test_an_incomplete_pair_is_named_and_adds_nothing():
    x, groups = simulated((6, 5), 20)
    subject = np.array([*range(6), *range(5)])
    summary = hd.summarize(x, groups, block=subject)
    assert any("Incomplete pairs: '5'" in note.message for note in summary.notes)
    d = x[6:] - x[:5]
    assert one(hd.pairwise(summary)).statistic == approx(
        (d.mean(0) ** 2).sum() / (d.var(0, ddof=1).sum() / 5)
    )


def test_unmoderated_statistics_are_welchs_and_intervals_match_p_values():
    x, groups = simulated((9, 9, 9), 300)
    x[groups == "B", :20] += np.linspace(1, 9, 20)
    table = hd.feature_effects(hd.summarize(x, groups), x, moderation="none")
    rows = table.query("reference == 'A' and target == 'B'")
    welch, difference = (
        stats.ttest_ind(x[9:18], x[:9], equal_var=False),
        x[9:18].mean(0) - x[:9].mean(0),
    )
    a, b = x[:9].var(0).sum(), x[9:18].var(0).sum()
    df = np.minimum(welch.df, 8 * (a + b) ** 2 / (a**2 + b**2))
    np.testing.assert_allclose(rows["statistic"], welch.statistic)
    np.testing.assert_allclose(rows["p_value"], 2 * stats.t.sf(np.abs(welch.statistic), df))
    np.testing.assert_allclose(rows["share"], difference**2 / (difference**2).sum())
    flagged = table["p_adjusted"] <= 0.05
    assert (flagged == ((table["lower"] > 0) | (table["upper"] < 0))).all()
    assert flagged.sum() > 10 and table.loc[flagged, "feature"].max() < 20


def test_feature_adjustment_follows_the_correlation():
    """Independent features need Šidák's correction; a hundred copies of one feature need none.

    Groups of under 20 are also relabelled, which is stricter.
    """
    rng, groups = np.random.default_rng(3), np.repeat([0, 1], 20)
    independent = rng.standard_normal((40, 100)) + np.outer(groups, np.linspace(0, 1.5, 100))
    for x, tests in ((independent, 100), (np.tile(independent[:, [30]], 100), 1)):
        table = hd.feature_effects(hd.summarize(x, groups), x, resamples=9999)
        np.testing.assert_allclose(
            table["p_adjusted"], 1 - (1 - table["p_value"]) ** tests, atol=0.03
        )


def test_adjusted_feature_statistics_are_those_of_a_robust_regression():
    x, groups = simulated((10, 10), 5, shift=1)
    table = hd.feature_effects(hd.summarize(x, groups, block=BATCH), x)
    design = np.column_stack([groups == "B", BATCH, np.ones(20)])
    fits = [sm.OLS(y, design).fit(cov_type="HC2") for y in x.T]
    assert table["difference"].tolist() == approx([fit.params[0] for fit in fits])
    assert table["statistic"].tolist() == approx([fit.tvalues[0] for fit in fits])


def test_a_feature_without_variation_is_not_judged():
    x, groups = simulated((4, 4), 10)
    x[:, 0] = np.repeat([0.1, 0.7], 4)
    table = hd.feature_effects(hd.summarize(x, groups), x)
    assert table.loc[0, ["upper", "p_adjusted"]].tolist() == [np.inf, 1]
    assert "cannot be judged" in notes_of(table)


@pytest.mark.parametrize(
    "design", [{}, {"block": np.arange(30) % 4}, {"covariates": np.arange(30.0) % 7}]
)
def test_a_gene_set_test_is_the_pairwise_test_of_its_members(design):
    x, groups = simulated((12, 18), 40, shift=0.25)
    x[groups == "B"] /= 1.25  # one spread, so that every set gets the same scheme
    x[groups == "B"] += 1
    sets = {"first": range(8), "overlapping": range(5, 40)}
    table = hd.gene_set_test(hd.summarize(x, groups, **design), x, sets)
    for name, members in sets.items():
        alone = one(hd.pairwise(hd.summarize(x[:, members], groups, **design)), primary=True)
        assert one(table, gene_set=name).statistic == approx(alone.statistic)
        assert one(table, gene_set=name).p_value == approx(alone.p_value, abs=0.02)
    np.testing.assert_allclose(table["q_value"], stats.false_discovery_control(table["p_value"]))


def test_a_lone_true_set_is_not_lost_to_the_resampling_floor():
    x, groups = simulated((15, 15), 2400)
    x[groups == "B", :2] += 9
    table = hd.gene_set_test(
        hd.summarize(x, groups), x, {f"s{i}": [2 * i, 2 * i + 1] for i in range(1200)}
    )
    assert table.loc[0, "q_value"] < 0.05 and table.loc[0, "resamples"] > 24_000
    assert table["resamples"].median() == 999


def test_set_members_match_symbols_in_any_case_and_the_rest_is_reported():
    x, groups = simulated((5, 5), 4)
    frame = pd.DataFrame(x, columns=["ENSG01.4", "p2", "p3", "p4"])
    sets = {"found": ["ENSG01", "TP53", "EGFR", "NOPE"], "lost": ["MYC", "NONE"]}
    table = hd.gene_set_test(
        hd.summarize(frame, groups), frame, sets, symbols=["", "Tp53", "X;EGFR", "MYC"]
    )
    assert table[["gene_set", "size"]].to_numpy().tolist() == [["found", 3]]
    assert all(word in notes_of(table) for word in ("'NOPE'", "letter case", "'lost'"))


def test_calibration_exposes_the_pooled_test_under_unequal_spreads():
    rng, groups = np.random.default_rng(0), np.repeat(["small", "large"], [6, 24])
    x = rng.standard_normal((30, 200)) * np.where(groups == "small", 2, 1)[:, None]
    table = hd.calibrate(hd.summarize(x, groups), draws=600)
    simulation = {"source": "simulation", "test": "pairwise"}
    assert one(table, method="dempster_normal", **simulation).rate > 0.9
    assert one(table, method="dempster_normal", **simulation).liberal
    assert one(table, method="resampling", **simulation).rate < 0.1
    assert one(table, method="resampling", source="split").rate == approx(0.05, abs=0.04)
    assert "'small' allow fewer than" in notes_of(table)


@pytest.mark.parametrize(("size", "spread", "shift"), [(10, 1, 0.25), (4, 2, 0.75)])
def test_predicted_power_is_near_simulated_power(size, spread, shift):
    rng = np.random.default_rng(0)

    def study(n):
        groups = np.repeat([0, 1], n)
        x = rng.standard_normal((2 * n, 100)) * np.repeat([spread, 1], n)[:, None]
        return hd.summarize(x + shift * groups[:, None], groups)

    table = hd.power(study(1000), sizes=[size])
    rejected = [
        hd.manova(study(size), resamples=199, rng=rng)["p_value"][0] <= 0.05 for _ in range(400)
    ]
    assert one(table, assumption="estimate").power == approx(np.mean(rejected), abs=0.08)
    assert one(table, assumption="lower").power < one(table, assumption="estimate").power
