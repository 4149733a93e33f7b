"""Sample weights, against statsmodels' weighted least squares."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf

import hdmc_core as hd
from hdmc_core._summary.slabs import InMemory
from hdmc_core.blockwise import moments_of, rules_of, weighed

GROUPS, BLOCK = np.repeat(list("abc"), 6), np.tile(list("pq"), 9)


def noise(*deviations):
    return (
        np.random.default_rng(0).normal(size=(18, 1000))
        * np.resize([*deviations, *[1] * 18], 18)[:, None]
    )


@pytest.mark.parametrize("design", [{}, {"block": BLOCK}, {"subject": np.arange(18)}])
def test_a_noisy_sample_gets_the_inverse_of_its_variance_in_a_weighted_fit(design):
    x = noise(3)
    summary = hd.summarize(x, GROUPS, **design)
    assert summary.weights[0] == pytest.approx(1 / 9, rel=0.2) and (summary.weights[1:] == 1).all()
    table = hd.feature_effects(summary, x, resamples=19).query("reference == 'a' and target == 'b'")
    data = pd.DataFrame({"y": x[:, 0], "g": GROUPS, "b": BLOCK})[:12]
    fit = smf.wls(
        "y ~ g + b" if "block" in design else "y ~ g", data, weights=summary.weights[:12].to_numpy()
    ).fit()
    assert table["difference"].iloc[0] == pytest.approx(fit.params["g[T.b]"])
    unit_error = np.sqrt(fit.normalized_cov_params.loc["g[T.b]", "g[T.b]"])
    assert table["std_error"].median() == pytest.approx(unit_error, rel=0.07)


def test_a_whole_group_with_more_spread_keeps_its_weight():
    assert (hd.summarize(noise(*[2] * 6), GROUPS).weights == 1).all()


def test_the_two_samples_on_the_wrong_side_of_a_batch_keep_their_weight():
    batch = np.array([1, 0, 0, 0, 0, 0, 0, 1, 1, 1, 1, 1])
    x = noise()[:12] + 2 * np.outer(batch, noise()[-1])
    assert (hd.summarize(x, GROUPS[:12]).weights == 1).all()


def test_three_and_three_weigh_down_noise_but_not_the_wrong_side_of_a_batch():
    groups = np.repeat(["a", "b"], 3)
    assert hd.summarize(noise(3)[:6], groups).weights[0] == pytest.approx(1 / 9, rel=0.3)
    x = noise()[:6] + 3 * np.outer([1, 0, 0, 1, 1, 1], noise()[-1])
    summary = hd.summarize(x, groups)
    assert (summary.weights == 1).all()
    unchecked, _ = weighed(moments_of(summary), InMemory(x, np.arange(6)), rules_of("v3"))
    assert unchecked.weights.min() < 1 / 3


def test_one_noisy_sample_is_no_hidden_factor():
    x = noise(3)
    assert hd.hidden_factors(hd.summarize(x, GROUPS), x).empty


def test_more_factors_than_the_samples_can_show_are_refused():
    with pytest.raises(hd.InputError, match="which is 5"):
        hd.summarize(noise(), GROUPS, hidden=6)
