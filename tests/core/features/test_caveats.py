"""What the column `caveat` says of findings that a hidden factor accounts for."""

import numpy as np
import pandas as pd
import pytest

import hdmc_core as hd

GROUPS, BATCH = np.repeat([0, 1], 10), np.repeat([0, 1, 0, 1], [8, 2, 2, 8])


def effects(x, groups=GROUPS, schemes="auto", **settings):
    summary = hd.summarize(x, groups, schemes=schemes, **settings)
    return hd.feature_effects(summary, x, resamples=19, schemes=schemes)


def warnings_of(table):
    return [note for note in table.attrs["notes"] if note.level == "warning"]


def with_factor(scores, p=1000, sd=2):
    """The first twentieth of the features truly differ, and half of all follow the `scores`."""
    rng = np.random.default_rng(0)
    x = rng.normal(size=(len(scores), p)) + np.outer(GROUPS, 4 * (np.arange(p) < p / 20))
    return x + np.outer(scores, rng.normal(0, sd, p) * (rng.random(p) < 0.5))


@pytest.mark.parametrize(
    "scores", [BATCH, GROUPS * 0.6 + np.tile(np.linspace(0, 1.1, 10), 2)], ids=["batch", "drift"]
)
def test_a_confounded_factor_is_blamed_until_it_is_adjusted_for(scores):
    x = with_factor(scores, sd=3)
    table, adjusted = effects(x), effects(x, hidden="auto")
    assert [warning.code for warning in warnings_of(table)] == ["hidden-factor"]
    assert not warnings_of(adjusted) and (adjusted["caveat"] == "").all()
    assert (table.query("q_value <= 0.05")["feature"] >= 50).mean() > 0.5
    for listed in (table.query("caveat == ''"), adjusted):
        is_true = listed.query("q_value <= 0.05")["feature"] < 50
        assert is_true.sum() >= 40 and is_true.mean() >= 0.85


def test_a_response_of_varying_strength_is_kept():
    x = with_factor(GROUPS * np.tile(np.linspace(0.6, 1.4, 10), 2), sd=5)
    table = effects(x)
    assert not hd.hidden_factors(hd.summarize(x, GROUPS), x)["adjustable"].all()
    assert not warnings_of(table) and (table["caveat"] == "").all()
    np.testing.assert_allclose(effects(x, hidden="auto")["p_value"], table["p_value"])
    assert (effects(x, schemes="v3")["caveat"] != "").sum() > 300


def test_a_balanced_batch_is_adjusted_for_and_marks_nothing():
    x = with_factor(np.arange(20) % 2)
    assert (effects(x)["caveat"] == "").all()
    assert hd.hidden_factors(hd.summarize(x, GROUPS), x)["adjustable"].tolist() == [True] * 20


def test_the_order_of_samples_and_of_sampled_features_does_not_matter():
    """Whole numbers give many features the same mean."""
    rng, groups = np.random.default_rng(1), pd.Series(GROUPS)
    x = pd.DataFrame(with_factor(BATCH + np.linspace(0, 1, 20) ** 2, p=7000).round())
    shuffled = x.iloc[rng.permutation(20), rng.permutation(7000)]
    first, second = (effects(values, groups).set_index("feature") for values in (x, shuffled))
    assert warnings_of(first) == warnings_of(second) != []
    assert first["caveat"].equals(second["caveat"].sort_index())
    first, second = (
        effects(values, groups, hidden="auto").sort_values("feature") for values in (x, shuffled)
    )
    np.testing.assert_allclose(first["difference"], second["difference"], atol=1e-8)


def test_an_effect_whose_sign_turns_under_a_hidden_factor_has_a_caveat():
    """The batch adds 4 × 0.6 to the first feature's difference, which is truly −1."""
    rng, groups = np.random.default_rng(0), np.repeat([0, 1], 30)
    batch = np.repeat([0, 1, 0, 1], [24, 6, 6, 24])
    x = rng.normal(size=(60, 1000)) + np.outer(batch, rng.normal(0, 2, 1000))
    x[:, :2] = rng.normal(0, 0.1, (60, 2)) + 4 * batch[:, None] + np.outer(groups, [-1, 1])
    table = hd.feature_effects(hd.summarize(x, groups), x, resamples=19)[:2]
    adjusted = hd.feature_effects(hd.summarize(x, groups, hidden="auto"), x, resamples=19)[:2]
    assert (table["q_value"] < 0.05).all() and (adjusted["q_value"] < 0.05).all()
    assert np.sign(table["difference"]).tolist() == [1, 1]
    assert np.sign(adjusted["difference"]).tolist() == [-1, 1]
    assert table["caveat"].tolist() == ["not shown once hidden factors are allowed for", ""]
