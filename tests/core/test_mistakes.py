"""Calls that are easy to get wrong are refused or understood, and never answered wrongly."""

import numpy as np
import pandas as pd
import pytest

import hdmc_core as hd

GROUPS = np.repeat(["A", "B"], 10)
X = pd.DataFrame(np.random.default_rng(0).standard_normal((20, 50)) + (GROUPS == "B")[:, None])
SUMMARY = hd.summarize(X, GROUPS)
BLOCKED = hd.summarize(X, GROUPS, block=[0, 1] * 10)
CENTRED = X.sub(X.mean(axis=1), axis=0).to_numpy()
OF_CENTRED = hd.summarize(CENTRED, GROUPS)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: hd.summarize(X.to_numpy(), pd.Series(GROUPS)[::-1]), "no index"),
        (lambda: hd.pairwise(X, GROUPS), "DataFrame. Pass what summarize"),
        (lambda: hd.summarize(np.ma.masked_greater(X.to_numpy(), 2), GROUPS), "masked"),
        (lambda: hd.feature_effects(SUMMARY, X[::-1].reset_index(drop=True)), "other values"),
        (lambda: hd.feature_effects(SUMMARY, 10 * X), "other values"),
        (lambda: hd.feature_effects(OF_CENTRED, CENTRED[::-1]), "other values"),
        (lambda: hd.feature_effects(OF_CENTRED, -CENTRED), "other values"),
        (lambda: hd.contrast_test(SUMMARY, [{"c": "A - B"}, {"c": "B - A"}]), "named 'c'"),
        (lambda: hd.gene_set_test(SUMMARY, X, {"a": "12"}), "list of members"),
        (lambda: hd.ahmad_intervals(SUMMARY, [np.nan]), "finite"),
        (lambda: hd.power(SUMMARY, sizes=10), "list of whole numbers"),
        (lambda: hd.pairwise(BLOCKED, resamples=0), "needs resamples"),
        (lambda: hd.DistanceClassifier().fit(X, GROUPS).score(X, GROUPS[:, None]), "one label"),
        (lambda: hd.LinearDiscriminant().fit(X[[0, 1]].assign(c=0.1), GROUPS), "singular"),
    ],
)
def test_refusals(call, message):
    with pytest.raises(hd.InputError, match=message):
        call()


def test_a_contrast_with_no_baseline_is_left_out_when_there_are_blocks():
    assert hd.contrast_test(BLOCKED, ["A + B", "B - A"])["contrast"].tolist() == ["B - A"]


def test_numbers_held_as_objects_are_still_a_slope():
    age = pd.Series(np.tile([30, 40, 50, 60, 70], 4))
    typed, loose = (
        hd.manova(hd.summarize(X, GROUPS, covariates=a), resamples=99)
        for a in (age, age.astype(object))
    )
    pd.testing.assert_frame_equal(typed, loose)


def test_a_series_of_symbols_is_joined_by_feature():
    symbols = pd.Series([f"s{i}" for i in range(50)])[::-1]
    by_symbol = hd.gene_set_test(SUMMARY, X, {"a": ["s0", "s1", "s2"]}, symbols=symbols)
    assert (
        by_symbol["statistic"][0] == hd.gene_set_test(SUMMARY, X, {"a": [0, 1, 2]})["statistic"][0]
    )


def test_row_order_does_not_matter_for_discrete_data():
    rng = np.random.default_rng(0)
    x, orders = rng.integers(0, 2, (20, 8)), [rng.permutation(20) for _ in range(5)]
    found = {hd.manova(hd.summarize(x[i], GROUPS[i]))["p_value"][0] for i in orders}
    assert len(found) == 1


@pytest.mark.parametrize(("n", "shift", "blocked"), [(5, 0.7, False), (10, 0.4, True)])
def test_power_with_unequal_spreads_agrees_with_simulation(n, shift, blocked):
    rng = np.random.default_rng(0)

    def study(wide, narrow):
        groups = np.repeat([0, 1], [wide, narrow])[:, None]
        x = rng.standard_normal((len(groups), 300)) * (3 - 2 * groups) + shift * groups
        return hd.summarize(x, groups[:, 0], block=np.arange(len(x)) % 2 if blocked else None)

    predicted = [hd.power(study(60, 20), sizes=[n])["power"][0] for _ in range(10)]
    p_values = [hd.manova(study(n, n), resamples=199)["p_value"][0] for _ in range(150)]
    assert np.mean(predicted) == pytest.approx(np.mean(np.array(p_values) <= 0.05), abs=0.12)


def test_a_warning_is_issued_at_the_callers_line_as_well_as_noted():
    with pytest.warns(hd.AnalysisWarning, match="nothing can be rejected") as caught:
        hd.pairwise(SUMMARY, resamples=9)
    assert caught[0].filename == __file__
