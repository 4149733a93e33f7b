"""The trended prior beside limma 3.54.1's eBayes(trend = TRUE), as limma_trend.R prints it."""

import numpy as np
import pytest
from scipy import stats

import hdmc_core as hd
from hdmc_core._features.linear.moderation import Prior

PRIOR_DF = 7.54951
PRIOR_VARIANCES = [
    0.389048,
    0.282204,
    0.227955,
    0.156161,
    0.111755,
    0.0864209,
    0.0587331,
    0.0421792,
    0.030591,
    0.0207878,
]
T = [-2.12929, 0.67883, 1.12956, 2.0052, -1.69937, 0.899564, 1.6621, 0.788601, 0.628127, -0.598102]
UPPER_ENDS = [
    0.0101859,
    0.934805,
    0.928031,
    1.16355,
    0.145786,
    0.552948,
    0.582953,
    0.499233,
    0.346895,
    0.193513,
]


def as_in_r(p=1000):
    """Samples × features whose variance falls 25-fold with the mean, made without a generator."""
    i = np.arange(1, p + 1)
    level = 4 + 8 * (i - 0.5) / p
    chi2 = stats.chi2.ppf(0.02 + 0.96 * (i * 0.6180339887 % 1), 5)
    noise = stats.norm.ppf((np.arange(1, 8 * p + 1) ** 2 * 7919 % 100003 + 0.5) / 100003)
    return level + 0.3 * np.sqrt(np.exp(-0.4 * (level - 8)) * 5 / chi2) * noise.reshape(8, p)


def test_the_trended_prior_and_t_are_close_to_limmas():
    """The splines' knots differ, so the two agree to a few percent and not to every digit."""
    x, shown = as_in_r(), slice(49, None, 100)
    means, variances = x.mean(axis=0), (x[:4].var(axis=0, ddof=1) + x[4:].var(axis=0, ddof=1)) / 2
    prior = Prior.fit(variances, means, 6, 8)
    moderated, df = prior.moderate(variances, means, len(means))
    expected = (moderated * df - 6 * variances) / (df - 6)
    t = (x[4:].mean(axis=0) - x[:4].mean(axis=0)) / np.sqrt(moderated / 2)
    assert prior.df == pytest.approx(PRIOR_DF, rel=0.02)
    assert expected[shown] == pytest.approx(PRIOR_VARIANCES, rel=0.05)
    assert t[shown] == pytest.approx(T, rel=0.02)


def test_a_features_own_interval_is_limmas():
    x = as_in_r()
    table = hd.feature_effects(hd.summarize(x, list("aaaabbbb")), x, resamples=19)[49::100]
    expected = UPPER_ENDS - table["difference"].to_numpy()
    np.testing.assert_allclose(table["ci_upper"] - table["difference"], expected, rtol=0.03)
    np.testing.assert_allclose(table["difference"] - table["ci_lower"], expected, rtol=0.03)


def test_under_a_normal_prior_the_shrinkage_is_the_known_one():
    """With effects of variance 1 and noise of variance 0.5, the posterior mean is 2/3."""
    rng, groups = np.random.default_rng(0), np.repeat([0, 1], 4)
    x = rng.standard_normal((8, 4000)) + np.outer(groups, rng.standard_normal(4000))
    table = hd.feature_effects(hd.summarize(x, groups, weights="none"), x, resamples=19)
    slope = np.polyfit(table["difference"], table["shrunk_difference"], 1)[0]
    assert slope == pytest.approx(2 / 3, abs=0.04)
