"""What the column `caveat` says of findings that a hidden factor accounts for."""

import numpy as np

import hdmc_core as hd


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
