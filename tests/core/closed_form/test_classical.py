"""Wilks, Hotelling and LDA against statsmodels, scikit-learn, textbook formulas and simulation."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.model_selection import GridSearchCV, LeaveOneOut, cross_val_predict
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from statsmodels.multivariate.manova import MANOVA
from statsmodels.stats import multivariate

import hdmc_core as hd
from hdmc_core._classification import lda_error as _lda
from hdmc_core._classification.normal_cdf import all_below
from tests.support import notes_of, one, simulated

approx = pytest.approx


@pytest.mark.parametrize(("sizes", "p"), [((9, 12), 4), ((9, 12, 7, 10), 5), ((6, 6, 6), 1 + 1)])
def test_wilks_agrees_with_statsmodels(sizes, p):
    x, groups = simulated(sizes, p, shift=0.6)
    design = pd.get_dummies(groups, dtype=float).to_numpy()
    result = MANOVA(x, design).mv_test([("g", np.diff(np.eye(len(sizes))).T)])
    theirs = result.results["g"]["stat"].loc["Wilks' lambda"]
    ours = one(hd.manova(hd.summarize(x, groups), resamples=0), method="wilks")
    assert (ours.statistic, ours.p_value) == approx((theirs["Value"], theirs["Pr > F"]))


def test_hotelling_and_its_intervals_agree_with_the_textbook():
    x, groups = simulated((9, 12), 4, shift=0.6)
    summary, a = hd.summarize(x, groups), np.array([1.0, -2, 0, 3])
    theirs = multivariate.test_mvmean_2indep(x[:9], x[9:])
    ours = one(hd.pairwise(summary, resamples=0), method="hotelling")
    assert (ours.statistic, ours.p_value) == approx((theirs.t2, theirs.pvalue))
    pooled = (8 * np.cov(x[:9].T) + 11 * np.cov(x[9:].T)) / 19
    reach = np.sqrt(19 * 4 / 16 * stats.f.isf(0.05, 4, 16) * (1 / 9 + 1 / 12) * a @ pooled @ a)
    row = one(hd.direction_intervals(summary, a), method="hotelling")
    centre = a @ (x[9:].mean(0) - x[:9].mean(0))
    assert (row.lower, row.upper) == approx((centre - reach, centre + reach))


def test_collinear_features_get_a_note():
    x, groups = simulated((9, 12), 4)
    table = hd.manova(hd.summarize(np.column_stack([x, x[:, 0] + x[:, 1]]), groups), resamples=0)
    assert "wilks was left out: some features are constant or combinations" in notes_of(table)


def test_directions_are_joined_by_name_and_scale_with_their_length(srbct, tumours):
    x, sheet = srbct
    table = hd.direction_intervals(tumours, {"G0007": 3, "G0002": -4}, control="NB")
    row = one(table, target="BL", method="l2_normal")
    means = (3 * x["G0007"] - 4 * x["G0002"]).groupby(sheet["tumour"]).mean()
    radius = one(hd.intervals(tumours, "NB"), target="BL", method="l2_normal").radius
    assert (row.estimate, row.upper - row.estimate) == approx(
        (means["BL"] - means["NB"], 5 * radius)
    )
    with pytest.raises(hd.InputError, match="TP53"):
        hd.direction_intervals(tumours, {"TP53": 1})


def test_lda_error_estimates_track_the_simulated_error():
    rng, (n1, n2, p, distance) = np.random.default_rng(0), (40, 25, 5, 1.6)
    codes, truth, tables, conditional = np.repeat([0, 1], [n1, n2]), [], [], []
    for _ in range(800):
        x = rng.standard_normal((n1 + n2, p))
        x[n1:, 0] += distance
        first, second = x[:n1].mean(0), x[n1:].mean(0)
        w = np.linalg.solve(
            (n1 - 1) * np.cov(x[:n1].T) + (n2 - 1) * np.cov(x[n1:].T), first - second
        )
        truth.append(stats.norm.cdf(w @ (first + second) / 2 / np.linalg.norm(w)))
        conditional.append((63 * w @ (first + second) / 2, 63**2 * w @ w))
        tables.append(hd.classifier_error(hd.summarize(x, codes)))
    error, known = np.mean(truth), (distance**2, n1, n2, p)
    assert _lda.okamoto(*known) == approx(error, abs=0.005)
    assert _lda.lachenbruch(*known) == approx(error, abs=0.01)
    slack = _lda.fujikoshi_bound(*known) - _lda.lachenbruch(*known)
    u, v = np.transpose(conditional)
    expected = 0.121 * u.var() / v.mean() + 0.5 * v.var() / v.mean() ** 2
    assert slack == approx(expected + 0.2 * u.std() * v.std() / v.mean() ** 1.5, rel=0.1)
    means = pd.concat(tables).query("group == 0").groupby("method")["error"].mean()
    assert means["mclachlan"] == approx(error, abs=0.006)
    assert means["lachenbruch"] == approx(error, abs=0.02)


def test_linear_discriminant_agrees_with_scikit_learn():
    x, groups = simulated((20, 30, 25), 4, shift=0.5)
    theirs = LinearDiscriminantAnalysis(solver="svd", priors=[1 / 3] * 3).fit(x, groups)
    assert hd.LinearDiscriminant().fit(x, groups).predict(x).tolist() == theirs.predict(x).tolist()


def test_the_classifier_works_in_scikit_learn():
    x, groups = simulated((8, 12), 30, shift=0.35)
    left_out = cross_val_predict(hd.DistanceClassifier(), x, groups, cv=LeaveOneOut())
    assert left_out.tolist() == hd.predictions(hd.summarize(x, groups))["predicted"].tolist()
    pipeline = make_pipeline(StandardScaler(), hd.DistanceClassifier())
    search = GridSearchCV(
        pipeline, {"standardscaler__with_std": [True, False]}, cv=4, scoring="roc_auc"
    )
    search.fit(x, groups)
    assert ((search.decision_function(x) > 0) == (search.predict(x) == "B")).all()


def test_the_classifier_joins_columns_by_name(srbct):
    x, sheet = srbct
    rule = hd.DistanceClassifier().fit(x, sheet["tumour"])
    assert rule.predict(x.iloc[:, ::-1]).tolist() == rule.predict(x.to_numpy()).tolist()
    with pytest.raises(hd.InputError, match="lacks the features 'G0001'"):
        rule.predict(x.iloc[:, 1:])


@pytest.mark.parametrize(("dimension", "tolerance"), [(1, 1e-12), (3, 5e-5), (8, 5e-4), (49, 2e-3)])
def test_the_normal_integral_agrees_with_scipy(dimension, tolerance):
    rng = np.random.default_rng(0)
    correlation = np.atleast_2d(
        np.corrcoef(rng.standard_normal((dimension, 99)) + rng.standard_normal(99))
    )
    limits = rng.uniform(1, 3, dimension)
    expected = stats.multivariate_normal.cdf(
        limits, cov=correlation, abseps=tolerance / 10, rng=rng
    )
    assert all_below(limits, correlation) == approx(expected, abs=tolerance)
