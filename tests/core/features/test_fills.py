"""What the tests of single features make of filled values."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf

import hdmc_core as hd

GROUPS, PLEX = np.tile(np.repeat(list("abc"), 2), 4), np.repeat(list("pqrs"), 6)


def effects(raw, moderation="auto", **design):
    preparation = hd.Preparation(normalise="none")
    x = preparation.fit_transform(raw, GROUPS, **design)
    summary = hd.summarize(x, GROUPS, **design)
    table = hd.feature_effects(
        summary, x, resamples=19, moderation=moderation, preparation=preparation
    )
    return x, table.set_index(["feature", "reference", "target"]).sort_index()


@pytest.mark.parametrize("moderation", ["auto", "none"])
def test_a_feature_with_random_gaps_is_fitted_on_its_measured_values(moderation):
    rng = np.random.default_rng(0)
    raw = pd.DataFrame(
        rng.normal(0, 1, (24, 300)) + 2 * (GROUPS == "b")[:, None] + 5 * (PLEX == "q")[:, None]
    )
    raw.iloc[[0, 2, 3, 9, *range(18, 24)], 0] = np.nan
    row = effects(raw, moderation, block=PLEX)[1].loc[0, "a", "b"]
    data = pd.DataFrame({"y": raw[0], "g": GROUPS, "p": PLEX}).dropna()
    # Without moderation, a pair is fitted on its own two groups, with HC2 errors.
    fit = smf.ols("y ~ g + p", data).fit()
    pair = smf.ols("y ~ g + p", data[data["g"] != "c"]).fit(cov_type="HC2")
    assert min(abs(row["difference"] - own.params["g[T.b]"]) for own in (fit, pair)) < 1e-9
    expected = (
        pair.bse["g[T.b]"]
        if moderation == "none"
        else np.sqrt(fit.normalized_cov_params.loc["g[T.b]", "g[T.b]"])
    )
    assert row["std_error"] == pytest.approx(expected, rel=1e-9 if moderation == "none" else 0.15)


def test_p_values_stay_uniform_with_a_third_of_the_values_missing():
    rng = np.random.default_rng(0)
    raw = pd.DataFrame(rng.normal(0, 1, (24, 4000)))
    raw.iloc[:, 2000:] = raw.iloc[:, 2000:].mask(rng.random((24, 2000)) < 1 / 3)
    p_values = effects(raw)[1].loc[2000:, "p_value"].dropna()
    assert (p_values <= 0.05).mean() == pytest.approx(0.05, abs=0.012)


@pytest.fixture(scope="module")
def censored():
    rng = np.random.default_rng(0)
    logs = rng.normal(20, 2, 400) + rng.normal(0, 0.4, (24, 400))
    logs[:, 0] = np.where(GROUPS == "c", 23 + rng.normal(0, 0.4, 24), 0)
    logs[:, 1] = rng.normal(14, 0.4, 24)  # far under the usual limit, yet mostly seen
    raw = pd.DataFrame(2**logs).mask(logs < 17.5)
    raw.iloc[2:, 1] = 2 ** logs[2:, 1]
    return raw, *effects(raw)


def test_no_fill_lies_above_what_was_measured_of_a_scarce_feature(censored):
    raw, x, _ = censored
    gaps = raw[x.columns].isna()
    scarce = gaps.any()
    assert scarce[1] and scarce.sum() > 20
    assert (x[gaps].max() <= x[~gaps].min())[scarce].all()


def test_fills_alone_give_no_p_value_and_a_finding_on_fills_says_so(censored):
    table = censored[2]
    unmeasured, on_off = table.loc[0, "a", "b"], table.loc[0, "a", "c"]
    assert unmeasured[["p_value", "q_value", "p_adjusted"]].isna().all()
    assert unmeasured["caveat"] == "no measured value to compare"
    assert on_off["q_value"] < 0.01 and on_off["caveat"] == "rests on filled values"
    complete = censored[0].notna().all()
    assert set(table.loc[complete.index[complete], "caveat"]) == {""}


def test_a_group_without_a_measured_value_has_no_mean_and_is_never_the_higher():
    rng, groups = np.random.default_rng(0), np.repeat(list("abc"), 4)
    raw = 2 ** (rng.normal(20, 2, 300) + 0.3 * rng.standard_normal((12, 300)))
    raw[rng.random(raw.shape) < 0.03] = np.nan
    raw[:4, :5], raw[4:8, :5], raw[8:, :5] = np.nan, raw[4:8, :5] * 8, raw[8:, :5] * 64
    preparation = hd.Preparation()
    x = preparation.fit_transform(pd.DataFrame(raw), groups)
    table = hd.feature_effects(hd.summarize(x, groups), x, preparation=preparation, resamples=19)
    rows = table[(table["feature"].astype(int) < 5) & (table["reference"] == "a")]
    assert len(rows) == 10 and (rows["difference"] >= 0).all() and rows["target_mean"].notna().all()
    sizes = rows[["reference_mean", "log2_fold_change", "ci_lower", "shrunk_difference"]]
    assert sizes.isna().all(axis=None)
