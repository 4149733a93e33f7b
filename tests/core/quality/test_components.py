import numpy as np
import pytest

import hdmc_core as hd
from hdmc_core._util.linalg import indicators
from hdmc_core.blockwise import moments_of, principal_components


def components(x, groups, **design):
    return principal_components(moments_of(hd.summarize(x, groups, **design)))


def assert_components_of(x, table, prefix=""):
    axes, lengths, _ = np.linalg.svd(x - x.mean(axis=0), full_matrices=False)
    for i in range(5):
        scores = table[f"{prefix}pc{i + 1}"].to_numpy()
        assert np.abs(scores) == pytest.approx(np.abs(axes[:, i] * lengths[i]), abs=1e-4)
        share = lengths[i] ** 2 / (lengths**2).sum()
        assert table[f"{prefix}share{i + 1}"][0] == pytest.approx(share, abs=1e-5)


@pytest.mark.parametrize("role", ["block", "subject"])
def test_adjusted_components_are_those_of_the_data_less_the_fitted_blocks(role):
    groups, blocks = np.tile([0, 0, 1], 5)[1:], np.repeat(np.arange(5), 3)[1:]
    x = np.random.default_rng(0).standard_normal((14, 30)) + 3 * blocks[:, None] + groups[:, None]
    beta = np.linalg.lstsq(np.column_stack([groups, indicators(blocks)]), x, rcond=None)[0]
    table = components(x, groups, **{role: blocks})
    assert_components_of(x, table)
    assert_components_of(x - beta[1:][blocks], table, "adjusted_")


def test_subjects_that_are_the_only_noise_are_not_removed():
    x = np.random.default_rng(0).standard_normal((12, 30))
    assert "adjusted_pc1" not in components(x, np.arange(12) // 6, subject=np.arange(12) // 2)


def test_components_that_four_samples_lack_are_zero():
    table = components(np.random.default_rng(0).standard_normal((4, 30)), [0, 0, 1, 1])
    assert table["pc3"].any()
    assert not table[["pc4", "pc5", "share4", "share5"]].to_numpy().any()
