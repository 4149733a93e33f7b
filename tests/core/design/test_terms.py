"""Subjects, second factors and trends, against analyses of variance and explicit scores."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from scipy import stats

import hdmc_core as hd
from tests.support import notes_of, one

approx = pytest.approx


def trial(arms=(6, 6), visits=2, p=40, seed=0, runs=1):
    """Subjects who differ, and a large effect of time."""
    rng, arm = np.random.default_rng(seed), np.repeat(np.arange(len(arms)), arms)
    rows = [(s, f"a{a}", f"t{t}") for s, a in enumerate(arm) for t in range(visits)] * runs
    sheet = pd.DataFrame(rows, columns=["subject", "arm", "time"])
    x = rng.standard_normal((len(sheet), p)) + rng.standard_normal((len(arm), p))[sheet["subject"]]
    return x + 3 * rng.standard_normal((visits, p))[sheet["time"].str[1].astype(int)], sheet


def summarize(x, sheet, group="arm", **columns):
    named = {role: sheet[name] for role, name in columns.items()}
    return hd.summarize(pd.DataFrame(x, sheet.index), sheet[group] if group else None, **named)


def verdicts(summary, **options):
    return hd.term_test(summary, **options).query("method == 'resampling'").set_index("term")


@pytest.mark.parametrize(("arms", "visits"), [((5, 5), 2), ((4, 4, 4), 4)])
def test_one_feature_gives_the_f_ratios_of_a_split_plot(arms, visits):
    x, sheet = trial(arms, visits, p=1)
    data = sheet.assign(y=x[:, 0], within=sheet["subject"] % arms[0])
    squares = sm.stats.anova_lm(smf.ols("y ~ arm * time + arm:C(within)", data).fit())["mean_sq"]
    table = verdicts(summarize(x, sheet, subject="subject", factor="time"))
    assert table["statistic"].to_dict() == approx(
        {
            "arm": squares["arm"] / squares["arm:C(within)"],
            "time": squares["time"] / squares["Residual"],
            "arm:time": squares["arm:time"] / squares["Residual"],
        }
    )
    assert table["tested_against"].tolist() == [
        "between subjects",
        "within subjects",
        "within subjects",
    ]


def test_one_feature_gives_the_f_ratios_and_shares_of_a_two_way_analysis():
    x, sheet = trial((4, 4, 4), 3, p=1)
    expected = sm.stats.anova_lm(smf.ols("y ~ arm * time", sheet.assign(y=x[:, 0])).fit())
    table = verdicts(summarize(x, sheet, factor="time"))
    assert table["statistic"].to_dict() == approx(expected["F"][:3].to_dict())
    assert table["p_value"].to_dict() == approx(expected["PR(>F)"][:3].to_dict(), abs=0.02)
    excess = expected["sum_sq"] - expected["df"] * expected["mean_sq"]["Residual"]
    assert table["share"].tolist() == approx(
        (excess[:3].clip(0) / expected["sum_sq"].sum()).tolist()
    )


def test_the_interaction_is_the_test_of_change_scores():
    x, sheet = trial()
    x[(sheet["arm"] == "a1") & (sheet["time"] == "t1")] += 0.3
    changes = hd.summarize(x[1::2] - x[::2], sheet["arm"][::2].to_numpy())
    table = hd.term_test(summarize(x, sheet, subject="subject", factor="time"))
    columns = ["statistic", "p_value"]
    for row in hd.manova(changes).itertuples():
        ours = one(table, term="arm:time", method=row.method)
        assert ours[columns].tolist() == approx([row.statistic, row.p_value])
    # A change varies twice as much as one sample does within its subject.
    size = one(hd.distances(changes), primary=True).effect_size
    assert one(table, term="arm:time", primary=True).effect_size == approx(size * 2**0.5)


def test_subjects_within_groups_give_every_table_of_their_means():
    x, sheet = trial((5, 7, 6), 3)
    keep = np.random.default_rng(1).random(len(x)) < 0.7
    x, sheet = x[keep], sheet[keep]
    means = pd.DataFrame(x).groupby(sheet["subject"].to_numpy()).mean()
    averaged = hd.summarize(means, sheet.groupby("subject")["arm"].first())
    stated = summarize(x, sheet, subject="subject")
    for test in (hd.manova, hd.pairwise, hd.distances, hd.intervals, hd.covariance_test, hd.power):
        pd.testing.assert_frame_equal(test(stated), test(averaged))
    pd.testing.assert_frame_equal(
        hd.feature_effects(stated, x, moderation="none").drop(
            columns=["lower", "upper", "p_adjusted", "mean"]
        ),
        hd.feature_effects(averaged, means, moderation="none").drop(
            columns=["lower", "upper", "p_adjusted", "mean"]
        ),
    )


def test_pairs_with_replicate_runs_are_a_paired_test_of_their_means():
    x, sheet = trial((10,), 2, p=1, runs=3)
    x[sheet["time"] == "t1"] -= (
        x[sheet["time"] == "t1"].mean() - x[sheet["time"] == "t0"].mean() - 0.4
    )
    means = pd.Series(x[:, 0]).groupby([sheet["subject"], sheet["time"]]).mean().unstack()
    row = one(hd.pairwise(summarize(x, sheet, "time", subject="subject")), primary=True)
    flips = stats.permutation_test(
        [means["t1"] - means["t0"]], np.mean, permutation_type="samples", n_resamples=np.inf
    )
    assert row.statistic == approx(stats.ttest_rel(means["t1"], means["t0"]).statistic ** 2)
    assert (row.scheme, row.p_value) == ("enumeration", approx(flips.pvalue))


@pytest.mark.parametrize("missed", [[1], [0, 4, 8, 9, 13, 17, 18, 22, 26, 27]])
def test_missed_visits_let_no_effect_of_time_into_the_other_terms(missed):
    x, sheet = trial((6, 6), 3)
    time = 50 * np.outer(sheet["time"] == "t1", np.ones(40))
    sheet = sheet.drop(missed)
    small, large = (
        verdicts(summarize(y[sheet.index], sheet, subject="subject", factor="time"), resamples=99)
        for y in (x, x + time)
    )
    for term in ("arm", "arm:time"):
        assert large.loc[term, "statistic"] == approx(small.loc[term, "statistic"])


def test_a_trend_is_the_robust_t_of_a_regression_and_slopes_are_per_unit():
    x, sheet = trial((10, 10), 1, p=3)
    sheet["age"] = np.random.default_rng(2).uniform(30, 60, 20)
    x += 0.1 * sheet[["age"]].to_numpy()
    for group, formula in ((None, "y ~ age"), ("arm", "y ~ arm + age")):
        table = hd.term_effects(summarize(x, sheet, group, trend="age"), x).query("term == 'age'")
        fit = smf.ols(formula, sheet.assign(y=x[:, 0])).fit(cov_type="HC2")
        assert table["difference"].iloc[0] == approx(fit.params["age"])
        row = verdicts(summarize(x[:, :1], sheet, group, trend="age")).loc["age"]
        assert (row.statistic, row.scheme) == (approx(fit.tvalues["age"] ** 2), "permutation")


def test_a_trend_within_subjects_is_the_test_of_their_own_slopes():
    x, sheet = trial((5, 7), 4, p=1)
    sheet["week"] = sheet["time"].str[1].astype(int)
    slopes = np.polyfit(np.arange(4), x.reshape(12, 4).T, 1)[0]
    table = verdicts(summarize(x, sheet, subject="subject", trend="week"))
    welch = stats.ttest_ind(slopes[:5], slopes[5:], equal_var=False)
    assert table.loc["arm:week", "statistic"] == approx(welch.statistic**2)
    alone = verdicts(summarize(x, sheet, None, subject="subject", trend="week"))
    assert alone.loc["week", "statistic"] == approx(stats.ttest_1samp(slopes, 0).statistic ** 2)


def test_groups_within_a_level_are_the_pair_on_that_levels_samples():
    x, sheet = trial((6, 8), 3)
    table = hd.within_levels(summarize(x, sheet, subject="subject", factor="time"))
    rows = (sheet["time"] == "t1").to_numpy()
    alone = one(hd.pairwise(summarize(x[rows], sheet[rows])), primary=True)
    assert one(table, level="t1", primary=True).statistic == approx(alone.statistic)


def test_ids_that_restart_in_each_group_are_read_by_the_data_and_noted():
    x, sheet = trial((4, 4), 3, p=200)
    sheet["number"] = sheet["subject"] % 4
    restarted, unique = (
        summarize(x, sheet, subject=s, factor="time") for s in ("number", "subject")
    )
    assert "8 subjects, not 4" in restarted.notes[0].message
    pd.testing.assert_frame_equal(hd.manova(restarted), hd.manova(unique))
    crossed = summarize(x, sheet, "time", subject="subject")
    assert "each id was read as one subject: 8" in crossed.notes[0].message


def test_an_empty_cell_leaves_the_additive_terms():
    x, sheet = trial((5, 5), 3, p=1)
    sheet = sheet[(sheet["arm"] != "a1") | (sheet["time"] != "t0")]
    table = hd.term_test(summarize(x[sheet.index], sheet, factor="time"))
    fit = smf.ols("y ~ arm + time", sheet.assign(y=x[sheet.index, 0])).fit(cov_type="HC2")
    assert one(table, term="arm", primary=True).statistic == approx(fit.tvalues["arm[T.a1]"] ** 2)
    assert set(table["term"]) == {"arm", "time"} and "each combination" in notes_of(table)


def test_the_order_of_the_samples_and_the_names_of_subjects_change_nothing():
    x, sheet = trial((5, 6), 3)
    sheet = sheet.drop([4])
    mixed = sheet.sample(frac=1, random_state=0).assign(subject=lambda s: -s["subject"])
    first, second = (
        hd.term_test(summarize(x[s.index], s, subject="subject", factor="time"), resamples=499)
        for s in (sheet, mixed)
    )
    pd.testing.assert_frame_equal(first, second)


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ({"subject": "arm"}, "at least 2 subjects"),
        ({"factor": "subject"}, "not crossed"),
        ({"trend": "time"}, "no usable value"),
        ({"block": "pen", "subject": "subject"}, "subject='pen'"),
    ],
)
def test_designs_that_cannot_work_are_refused(columns, message):
    x, sheet = trial((4, 4))
    with pytest.raises(hd.InputError, match=message):
        summarize(x, sheet.assign(pen=sheet["subject"] // 2), **columns)


def test_calibration_simulates_every_term_on_whole_subjects():
    x, sheet = trial((6, 6), 2, runs=2)
    table = hd.calibrate(summarize(x, sheet, subject="subject", factor="time"), draws=200)
    rates = table.query("primary and source == 'simulation'").set_index("setting")["rate"]
    assert set(rates.index) == {"all groups", "time", "arm:time", "a1 vs a0"}
    assert rates.between(0.01, 0.1).all()


def test_the_screen_sees_unequal_spreads_through_a_batch_and_keeps_its_level():
    rng, groups = np.random.default_rng(0), np.repeat([0, 1], 14)
    batch = np.repeat([0, 1, 0, 1], [10, 4, 4, 10])

    def p_value(spread):
        x = rng.standard_normal((28, 60)) * np.where(groups, spread, 1)[:, None]
        summary = hd.summarize(x + 9 * np.outer(batch, x[0]), groups, block=batch)
        return one(hd.covariance_test(summary, resamples=99, rng=rng), primary=True).p_value

    assert np.mean([p_value(1) <= 0.05 for _ in range(150)]) < 0.1
    assert p_value(3) <= 0.05


@pytest.mark.parametrize("group", ["arm", "time"])
def test_the_classifier_leaves_out_whole_subjects(group):
    x, sheet = trial((4, 5), 3, runs=2)
    sheet = sheet.drop([0, 7, 8, 30])
    frame, expected = pd.DataFrame(x).loc[sheet.index], {}
    units = frame.groupby([sheet["subject"], sheet[group]]).mean()
    for subject, rows in frame.groupby(sheet["subject"]):
        rest = units.drop(subject)
        rule = hd.DistanceClassifier().fit(rest.to_numpy(), rest.index.get_level_values(1))
        expected |= zip(rows.index, rule.predict(rows.to_numpy()), strict=True)
        scores = rule.decision_function(rows.to_numpy()[:1])[0]
    table = hd.predictions(summarize(frame, sheet, group, subject="subject")).set_index("sample")
    assert table["predicted"].to_dict() == expected
    margin = abs(scores) if group == "arm" else np.ptp(np.sort(scores)[-2:])
    assert table.loc[rows.index[0], "margin"] == approx(margin)
